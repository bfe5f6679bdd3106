import { expect, it } from 'vitest';
import {
  CAUSES,
  CAUSE_GROUPS,
  isHarmless,
  plainCircumstances,
  plainIndex,
  remedyFor,
  severityOf,
} from '../../src/causes/catalogue.js';

const unreachable = { ...plainCircumstances('unreachable'), engine: 'memtx', index: plainIndex(false), rows: 1 };

it('has each cause in one group', () => {
  expect(Object.values(CAUSE_GROUPS).flatMap(Object.keys)).toEqual(Object.keys(CAUSES));
});

it('says that the upgrade cures only what is in memtx and broken on the source alone', () => {
  const remedyIf = (more) => remedyFor('integer-width', { ...unreachable, ...more });
  expect(remedyIf({ holdsUnderTargets: false })).toContain('The upgrade cures it');
  for (const other of [
    {},
    { holdsUnderTargets: false, engine: 'vinyl' },
    { holdsUnderTargets: false, kind: 'duplicate' },
  ])
    expect(remedyIf(other)).not.toContain('The upgrade cures it');
});

it('reports a NaN only where it has other rows to hide', () => {
  expect([1, 2].map((spaceRows) => isHarmless('nan-order', { ...unreachable, spaceRows }))).toEqual([true, false]);
});

it('gives no severity to a kind that an entry does not list', () => {
  expect(() => severityOf('raw-hash', 'duplicate')).toThrow('does not list duplicate');
});
