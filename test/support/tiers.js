// `npm test` runs the quick tier. `npm run test:long` runs the tests with the tag `long`, and no others.
// Each kind of check keeps a case in the quick tier; only more cases of the same kind, and huge inputs, are long.
import { it } from 'vitest';

/** Options for `it` or `describe`. */
export const LONG = { tags: ['long'] };
export const longUnless = (isQuick) => (isQuick ? {} : LONG);

/** As `it.each(cases)`, where only the cases that `isQuick(case, position)` picks are in the quick tier. */
export const eachInTiers = (cases, isQuick) => (name, test) => {
  for (const [i, own] of cases.entries()) it.each([own])(name, longUnless(isQuick(own, i)), test);
};

export const everyNth = (n) => (_, i) => i % n === 0;

/**
 * A test of many places, such as the bytes of a file or the steps of a script, as one test in each tier.
 * `test` is given `takes(i)`, which says whether the place numbered i is its own.
 * With n = 3 the quick test takes places 0, 3, 6, ... and the long one 1, 2, 4, 5, ...
 */
export function sweepInTiers(name, n, test, options = {}) {
  it(`${name} (1 in ${n})`, options, () => test((i) => i % n === 0));
  it(`${name} (the rest)`, { ...options, ...LONG }, () => test((i) => i % n !== 0));
}
