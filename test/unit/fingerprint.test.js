import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BUILT_IN_COLLATIONS } from '../../src/rules/collation.js';
import { compareKeys } from '../../src/rules/compare.js';
import { Fingerprint, grainOf } from '../../src/rules/fingerprint.js';
import { alphabet, fold, foldBySearch } from '../../src/rules/fold.js';
import { ruleSet } from '../../src/index.js';
import { SEEDED, key, keysOf, TYPES } from './values.js';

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
