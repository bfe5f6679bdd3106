import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseLiteral } from '../dist/src/msgpack/literal.js';
import { Writer } from '../dist/src/msgpack/writer.js';
import { BUILT_IN_COLLATIONS } from '../dist/src/rules/collation.js';
import { compareKeys } from '../dist/src/rules/compare.js';
import { fits } from '../dist/src/rules/field-types.js';
import { Fingerprint, grainOf } from '../dist/src/rules/fingerprint.js';
import { alphabet, fold, foldBySearch } from '../dist/src/rules/fold.js';
import { keyHash, murmur3 } from '../dist/src/rules/hash.js';
import { compareInTree } from '../dist/src/rules/hint.js';
import { writeSortKey } from '../dist/src/rules/sort-key.js';
import { explain, ruleSet } from '../dist/src/index.js';
import { fromRoot } from './support/server.js';

const SEEDED = { seed: 11017, numRuns: 1500 };
const key = (literal) => new Writer().array(1).raw(parseLiteral(literal)).take();
const compare = (type, rules, a, b) => Math.sign(compareKeys([{ type }], ruleSet(rules), key(a), key(b))) + 0;

const WIDTHS = [8n, 16n, 32n, 64n];
const encodingsOf = (n) => [
  String(n),
  ...WIDTHS.filter((bits) => BigInt.asUintN(Number(bits), n) === n).map((bits) => `uint${bits}:${n}`),
  ...WIDTHS.filter((bits) => BigInt.asIntN(Number(bits), n) === n).map((bits) => `int${bits}:${n}`),
];
const near = (...centres) =>
  fc.tuple(fc.constantFrom(...centres), fc.bigInt(-2n, 2n)).map(([centre, step]) => centre + step);
const integers = near(
  0n,
  127n,
  -128n,
  2n ** 32n,
  10n ** 15n,
  2n ** 53n,
  -(2n ** 53n),
  2n ** 59n,
  2n ** 63n - 3n,
  3n - 2n ** 63n,
  2n ** 64n - 3n,
);
const floats = fc.constantFrom(
  '0.0',
  '-0.0',
  '0.1',
  '0.3',
  '0.30000000000000004',
  '14.5',
  '1e-50',
  '1e300',
  'inf',
  '-inf',
  'nan',
);
const literals = fc.oneof(
  integers.chain((n) =>
    fc.constantFrom(
      ...encodingsOf(n),
      `float64:${n}`,
      `float32:${n}`,
      `decimal:${n}`,
      `decimal:${n}.00`,
      `decimal:${n}.5`,
    ),
  ),
  floats.chain((x) => fc.constantFrom(`float64:${x}`, `float32:${x}`)),
  fc.constantFrom(
    'hex:cb7ff0000000000001',
    'hex:cbfff8000000000000',
    'decimal:0.3',
    'decimal:0.1',
    'decimal:-0',
    'decimal:1e300',
    'decimal:1e400',
    'decimal:-1e-400',
  ),
  fc.constantFrom(
    'true',
    'false',
    'a',
    'hex:d90161',
    'ab',
    'hex:a26100',
    'binary:61',
    'hex:c5000161',
    'uuid:00000000-0000-4000-8000-000000000001',
  ),
  fc.constantFrom(
    'datetime:2024-03-01T12:00:00Z',
    'datetime:2024-03-01T15:00:00+03:00',
    'datetime:1960-01-01T00:00:00.5Z',
  ),
);
const keysOf = (type) => literals.map(key).filter((bytes) => fits(type, ruleSet('latest'), bytes, 1));
const TYPES = ['unsigned', 'integer', 'number', 'double', 'decimal', 'scalar'];

describe.each(['rfc', 'java'])('the laws under %s', (name) => {
  const rules = ruleSet(name);

  it.each(TYPES)('%s has a total order in which equal keys hash alike and sort keys agree', (type) => {
    const parts = [{ type }];
    const sign = (a, b) => Math.sign(compareKeys(parts, rules, a, b)) + 0;
    const sortKey = (bytes) => writeSortKey(new Writer(), parts, rules, bytes).take();
    fc.assert(
      fc.property(fc.array(keysOf(type), { minLength: 8, maxLength: 8 }), (keys) => {
        keys.sort(sign).forEach((a, i) => {
          for (const b of keys.slice(i)) {
            const order = sign(a, b);
            const consistent =
              order <= 0 && order + sign(b, a) === 0 && order === Buffer.compare(sortKey(a), sortKey(b));
            expect(consistent && (order !== 0 || keyHash(parts, rules, a) === keyHash(parts, rules, b))).toBe(true);
            expect(Math.sign(compareInTree({ parts, hinted: true }, rules, a, b)) + 0).toBe(order);
          }
        });
      }),
      { ...SEEDED, numRuns: 200 },
    );
  });

  it('orders integers as bigints do, whatever their encoding', () => {
    const encoded = integers.chain((n) => fc.tuple(fc.constant(n), fc.constantFrom(...encodingsOf(n))));
    fc.assert(
      fc.property(
        encoded,
        encoded,
        ([x, a], [y, b]) => compare('integer', name, a, b) === (x < y ? -1 : x > y ? 1 : 0),
      ),
      SEEDED,
    );
  });
});

describe('fingerprints', () => {
  it.each(TYPES)('are equal for %s keys that any rule set calls equal', (type) => {
    const parts = [{ type }];
    const all = ['2.6.0', '2.11.5', 'latest', 'rfc', 'java'].map(ruleSet);
    const print = (bytes) => ({ ...new Fingerprint().start(0).key(parts.map(grainOf), bytes).finish() });
    // The old double comparator calls NaN equal to everything; that is reported as a broken order instead.
    const keys = fc
      .sample(keysOf(type), { ...SEEDED, numRuns: 300 })
      .filter((bytes) => type !== 'double' || !/^91c[ab](7f|ff)(f[1-9a-f]|c0|f0.*1$)/.test(bytes.toString('hex')));
    const pairs = keys.flatMap((a) =>
      keys.filter((b) => !a.equals(b) && all.some((rules) => compareKeys(parts, rules, a, b) === 0)).map((b) => [a, b]),
    );
    expect(pairs.length).toBeGreaterThan(10);
    for (const [a, b] of pairs) expect(print(a), `${a.toString('hex')} ${b.toString('hex')}`).toEqual(print(b));
  });

  it('fold strings as the collator itself would', () => {
    const { compare: base } = new Intl.Collator('en', { sensitivity: 'base' });
    const letters = alphabet();
    expect(letters.filter((letter, i) => i > 0 && base(letters[i - 1], letter) >= 0)).toEqual([]);
    const pieces = fc.constantFrom(
      ...'aAáÆæßẞsSlL·ŀİıиЙйёЕеς Σ東㈱Ａǆ😀\0\t-_1①',
      '\u0301',
      '\u0306',
      '\u200d',
      'ش',
      '\ufffd',
    );
    const strings = fc.array(pieces, { maxLength: 4 }).map((list) => list.join(''));
    fc.assert(
      fc.property(strings, (text) => fold(text) === foldBySearch(text)),
      SEEDED,
    );
    for (let code = 0; code < 0x3400; code++)
      expect(fold(`a${String.fromCharCode(code)}b`), `U+${code.toString(16)}`).toBe(
        foldBySearch(`a${String.fromCharCode(code)}b`),
      );
    const grains = [grainOf({ type: 'string', collation: BUILT_IN_COLLATIONS.unicode_ci })];
    const print = (text) =>
      new Fingerprint()
        .start(0)
        .key(grains, key(`string:${text}`))
        .finish().high;
    expect(new Set(['Strasse', 'straße', 'STRASSE\0', 'stra\u0301sse'].map(print)).size).toBe(1);
    expect(print('strasse')).not.toBe(print('strasze'));
  });
});

describe('the rule sets', () => {
  it('java agrees with OpenJDK', () => {
    const lines = readFileSync(fromRoot('fixtures/corpus/java-doubles.tsv'), 'utf8')
      .trim()
      .split('\n')
      .slice(1)
      .map((line) => line.split('\t'));
    const { values } = explain(
      lines.map(([bits]) => `hex:cb${bits}`),
      { type: 'double', targets: ['java'] },
    );
    expect(values.map(({ rules }) => [rules.java.rank, rules.java.hash])).toEqual(
      lines.map(([, rank, , hash]) => [Number(rank), Number(hash)]),
    );
    expect(lines.map((line) => parseLiteral(line[4]).toString('hex'))).toEqual(
      lines.map(([, , canonical]) => `cb${canonical}`),
    );
  });

  it('hash with MurmurHash3, by its published vectors', () => {
    const hash = (text, seed) => murmur3(Buffer.from(text), text.length, seed);
    expect([hash('', 1), hash('abc', 0), hash('Hello, world!', 0x9747b28c)]).toEqual([
      0x514e28b7, 0xb3dd93fa, 0x24884cba,
    ]);
  });

  it.each([
    ['unsigned', '2.11.5', 'uint64:1', '2', 1],
    ['unsigned', '2.11.6', 'uint64:1', '2', -1],
    ['double', '2.11.5', '9007199254740992', '9007199254740993', 0],
    ['double', 'rfc', '9007199254740992', '9007199254740993', 0],
    ['double', '3.8.0', '9007199254740992', '9007199254740993', -1],
    ['number', '2.6.0', '9007199254740993', '9007199254740992.0', 1],
    ['double', '2.6.0', 'nan', '1.0', 0],
    ['number', '2.6.0', 'nan', '-inf', -1],
    ['number', 'rfc', 'hex:cb7ff0000000000001', 'nan', -1],
    ['number', 'latest', '-0.0', '0', 0],
    ['double', 'java', '-0.0', '0.0', -1],
    ['number', 'latest', 'decimal:0.3', '0.30000000000000004', 0],
    ['number', 'latest', 'decimal:1.00000000000000e15', '1000000000000005.0', 0],
    ['number', 'latest', 'float32:0.1', '0.1', 1],
    ['scalar', 'latest', 'true', '0', -1],
    ['scalar', 'latest', 'binary:00', 'z', 1],
  ])('%s under %s: %s against %s is %i', (type, rules, a, b, expected) =>
    expect(compare(type, rules, a, b)).toBe(expected),
  );

  it.each([
    [
      'hash',
      {
        '2.11.5': 'raw',
        '2.11.6': 'value',
        '3.0.0': 'raw',
        '3.2.1': 'raw',
        '3.2.2': 'value',
        '3.3.1': 'raw',
        '3.3.2': 'value',
        '3.4.0-entrypoint-26-gb4b2079f16': 'raw',
        3.4: 'value',
      },
    ],
    ['doublePart', { '2.11.0': 'float64', 'v2.11.1': 'cast', 'Tarantool Enterprise 3.8.0-0-gabc': 'exact' }],
    [
      'hashMisreadsPaths',
      { '2.11.6': true, '2.11.7': false, '3.2.2': false, '3.3.2': true, '3.4.0': true, '3.4.1': false, '3.5.0': false },
    ],
    [
      'hashSticksOnDouble',
      {
        '2.11.0': false,
        '2.11.3': true,
        '2.11.4': false,
        '3.0.2': true,
        '3.1.0': true,
        '3.1.1': false,
        '3.2.0': false,
      },
    ],
  ])('%s follows the releases', (trait, byVersion) => {
    expect(Object.fromEntries(Object.keys(byVersion).map((version) => [version, ruleSet(version)[trait]]))).toEqual(
      byVersion,
    );
  });
});
