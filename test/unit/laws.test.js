// The laws of an index, on nearly equal values of every encoding. Where a rule set breaks one, an audit must say so.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Reachability } from '../../src/audit/keys/reachability.js';
import { CloseNumbers } from '../../src/audit/keys/close-numbers.js';
import { GroupJudge } from '../../src/audit/keys/duplicates.js';
import { Tally } from '../../src/audit/tally.js';
import { ruleSet } from '../../src/index.js';
import { isFloat, kindAt, numberAt } from '../../src/msgpack/cursor.js';
import { decimalToDouble, fifteenDigits } from '../../src/msgpack/decimal.js';
import { viewOf } from '../../src/msgpack/tuple.js';
import { compareKeys } from '../../src/rules/compare.js';
import { NumberKinds, disputedByHints, numberKindsIn } from '../../src/rules/contradiction.js';
import { fits } from '../../src/rules/field-types.js';
import { toFifteenDigits } from '../../src/rules/fingerprint.js';
import { keyHash } from '../../src/rules/hash.js';
import { compareInTree } from '../../src/rules/hint.js';
import { KeyReader } from '../../src/schema/keys.js';
import { Workspace } from '../../src/scratch/workspace.js';
import { SEEDED, TYPES, encodingsOf, key } from './values.js';

const RULE_SETS = ['1.10.15', '2.3.3', '2.6.0', '2.11.5', '3.2.1', '3.8.0', 'rfc', 'java'];
const CENTRES = [
  0,
  0.1,
  0.3,
  3,
  -3,
  200,
  1234567.89,
  1e15,
  2 ** 53,
  -(2 ** 53),
  2 ** 59,
  -(2 ** 60),
  2 ** 63,
  1e20,
  1e-39,
];

/** The doubles next to a number, and the integers and decimals that are nearly the same. */
function literalsNear(centre) {
  const doubles = [0, 1, -1, 3, 40].map((step) => centre * (1 + step * 2 ** -52));
  const isInteger = Number.isInteger(centre) && Math.abs(centre) <= 2 ** 63;
  const integers = isInteger ? [0n, 1n, 3n].map((step) => BigInt(centre) + step) : [];
  return [
    ...doubles.flatMap((x) => [`float64:${x}`, `float32:${x}`, `decimal:${x}`, `decimal:${x.toPrecision(15)}`]),
    ...integers.flatMap((n) => [...encodingsOf(n), `decimal:${n}`, `decimal:${n}.0`]),
    `decimal:${Math.fround(centre).toPrecision(15)}`,
    ...(centre === 0 ? ['float64:-0.0', 'nan', 'hex:cbfff8000000000000', '-1', '1.5'] : []),
    ...(centre === 2 ** 59 ? ['inf', 'string:zzzzzzzz', 'string:a'] : []),
  ];
}

function familiesFor(type, under) {
  const hasDecimals = under.hints;
  const fitting = (bytes) => fits(type, under, bytes, 1) && (hasDecimals || bytes[1] < 0xc7 || !isExtension(bytes));
  const pools = CENTRES.map((centre) => literalsNear(centre).map(key).filter(fitting)).filter(
    ({ length }) => length > 2,
  );
  if (pools.length === 0) return [];
  const family = fc
    .constantFrom(...pools)
    .chain((pool) => fc.shuffledSubarray(pool, { maxLength: Math.min(6, pool.length) }));
  return fc.sample(family, { ...SEEDED, numRuns: 150 });
}

const isExtension = (bytes) => bytes[1] === 0xc7 || (bytes[1] >= 0xd4 && bytes[1] <= 0xd8);

const indexOf = (type, kind, hinted) => {
  const parts = [{ type, field: 0, path: [] }];
  return { id: 1, kind, hinted, parts, entryParts: parts };
};

/** The causes that the first look at each row reports under the rule set. */
function causesOfEach(index, under, keys) {
  const tally = new Tally({ maxRows: 1, maxGroups: 1, identifyRows: false });
  const check = new Reachability({ id: 512, engine: 'memtx', indexes: [index] }, index, [under], tally);
  const reader = new KeyReader(index.parts);
  for (const [i, bytes] of keys.entries()) {
    const row = viewOf(bytes);
    reader.first(row);
    check.check(reader, row, row, i);
  }
  return [...tally.data.buckets.values()].map(({ kind, cause }) => ({ kind, cause }));
}

function causesOfPair(index, under, keys) {
  const tally = new Tally({ maxRows: 1, maxGroups: 1, identifyRows: false });
  const members = keys.map((bytes) => ({ key: bytes, tuple: bytes, original: bytes }));
  new GroupJudge({ id: 512, engine: 'memtx', indexes: [index] }, [under], tally).judge(index, members);
  return [...tally.data.buckets.values()].map(({ cause }) => cause);
}

async function contradicts(workspace, index, under, keys) {
  const numbers = new CloseNumbers(index, 'memtx', workspace, 0.01);
  for (const bytes of keys) numbers.add(bytes);
  await numbers.judge([under]);
  return numbers.example.length > 0;
}

/** By trying every three of them. */
function isTransitive(compare, keys) {
  const breaks = (a, b, c) => compare(a, b) <= 0 && compare(b, c) <= 0 && compare(a, c) > 0;
  return !keys.some((a) => keys.some((b) => keys.some((c) => breaks(a, b, c))));
}

/** A key, and the integer that Lua sends when it looks up a large whole float. */
function asLuaSendsIt(bytes) {
  const value = isFloat(kindAt(bytes, 1)) ? numberAt(bytes, 1) : NaN;
  const isSentAsInteger = Number.isInteger(value) && Math.abs(value) >= 1e15 && value >= -(2 ** 63) && value < 2 ** 64;
  return isSentAsInteger ? [bytes, key(String(BigInt(value)))] : [bytes];
}

const pairsOf = (keys) => keys.flatMap((a) => keys.map((b) => [a, b]));
const hexOf = (keys) => keys.map((bytes) => bytes.toString('hex')).join(' ');

describe.each(RULE_SETS)('under %s', (name) => {
  const under = ruleSet(name);
  const families = TYPES.flatMap((type) => familiesFor(type, under).map((keys) => ({ type, keys })));

  it('a comparison is antisymmetric', () => {
    for (const { type, keys } of families)
      for (const hinted of [true, false]) {
        const sign = (a, b) => Math.sign(compareInTree(indexOf(type, 'tree', hinted), under, a, b));
        expect(
          pairsOf(keys).every(([a, b]) => sign(a, b) + sign(b, a) === 0),
          hexOf(keys),
        ).toBe(true);
      }
  });

  it('a tree has an order, or is reported to have none, and never both', () =>
    Workspace.with({}, async (workspace) => {
      let broken = 0;
      for (const { type, keys } of families)
        for (const hinted of [true, false]) {
          const index = indexOf(type, 'tree', hinted);
          if (causesOfEach(index, under, keys).some(({ kind }) => kind === 'misordered')) continue;
          const hasOrder = isTransitive((a, b) => compareInTree(index, under, a, b), keys.flatMap(asLuaSendsIt));
          const isMixed =
            keys.reduce((kinds, bytes) => kinds | numberKindsIn(index.parts, bytes), 0) === NumberKinds.both;
          const isReported = isMixed && (await contradicts(workspace, index, under, keys));
          expect(isReported, `${type}, hints ${hinted}: ${hexOf(keys)}`).toBe(!hasOrder);
          if (!hasOrder) broken++;
        }
      expect(broken > 0).toBe(under.hints && under.roundsDoubleForDecimal);
    }));

  it('a hint agrees with the comparator, or a key is reported', () => {
    for (const { type, keys } of families) {
      const index = indexOf(type, 'tree', true);
      for (const [a, b] of pairsOf(keys)) {
        if (Math.sign(compareInTree(index, under, a, b)) === Math.sign(compareKeys(index.parts, under, a, b))) continue;
        // A float beside a decimal is `mixed-numbers` at the least.
        const isMixed = (numberKindsIn(index.parts, a) | numberKindsIn(index.parts, b)) === NumberKinds.both;
        const isLost = causesOfEach(index, under, [a, b]).some(({ kind }) => kind === 'unreachable');
        expect(isMixed || isLost, `${type}: ${hexOf([a, b])}`).toBe(true);
      }
    }
  });

  if (under.searchesPagesWithoutHints)
    it('a hint that a vinyl search would miss is found among any keys', () => {
      for (const { type, keys } of families) {
        const index = indexOf(type, 'tree', true);
        const differ = ([a, b]) =>
          Math.sign(compareInTree(index, under, a, b)) !== Math.sign(compareKeys(index.parts, under, a, b));
        expect(disputedByHints(index, under, keys) !== undefined, hexOf(keys)).toBe(pairsOf(keys).some(differ));
      }
    });

  it('equal keys hash alike, or one of them is reported', () => {
    for (const { type, keys } of families) {
      const index = indexOf(type, 'hash', false);
      for (const [a, b] of pairsOf(keys)) {
        if (compareKeys(index.parts, under, a, b) !== 0) continue;
        if (keyHash(index.parts, under, a) === keyHash(index.parts, under, b)) continue;
        if (causesOfEach(index, under, [a, b]).length > 0) continue;
        // Each of them is found by its own key. The old hash lets both into the index, and that is reported.
        expect(causesOfPair(index, under, [a, b]), `${type}: ${hexOf([a, b])}`).toEqual(['integer-float']);
      }
    }
  });
});

it('the quick rounding of money is the exact one', () => {
  const noisy = fc
    .tuple(fc.integer({ min: -1e14, max: 1e14 }), fc.integer({ min: 0, max: 12 }), fc.integer({ min: -30, max: 30 }))
    .map(([digits, cut, step]) => (Math.round(digits / 10 ** cut) / 1e4) * (1 + step * 2 ** -53));
  fc.assert(
    fc.property(noisy, (value) => toFifteenDigits(value) === decimalToDouble(fifteenDigits(value))),
    { ...SEEDED, numRuns: 20_000 },
  );
});
