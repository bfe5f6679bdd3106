import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ruleSet } from '../../src/rules/rule-sets.js';
import { both, either, except, hasSource, hasTarget, namesOf, where } from '../../src/rules/subset.js';

const NAMES = ['2.6.0', 'rfc', 'latest', 'java'];
const ruleSets = NAMES.map(ruleSet);
const subsetOf = (names) => where(ruleSets, ({ name }) => names.includes(name));

it('behaves as a set of names does', () => {
  const holds = (a, b) => {
    const [x, y] = [subsetOf(a), subsetOf(b)];
    expect(namesOf(ruleSets, either(x, y))).toEqual(NAMES.filter((name) => a.includes(name) || b.includes(name)));
    expect(namesOf(ruleSets, both(x, y))).toEqual(a.filter((name) => b.includes(name)));
    expect(namesOf(ruleSets, except(x, y))).toEqual(a.filter((name) => !b.includes(name)));
    expect([hasSource(x), hasTarget(x)]).toEqual([a[0] === NAMES[0], a.some((name) => name !== NAMES[0])]);
  };
  fc.assert(fc.property(fc.subarray(NAMES), fc.subarray(NAMES), holds), { seed: 1 });
});
