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

it('says that the upgrade cures only what is broken on the source alone, and no duplicate', () => {
  const remedyIf = (more) => remedyFor('integer-width', { ...unreachable, ...more });
  for (const engine of ['memtx', 'vinyl']) {
    expect(remedyIf({ engine, holdsUnderTargets: false })).toContain('The upgrade cures it');
    expect(remedyIf({ engine })).not.toContain('The upgrade cures it');
    expect(remedyIf({ engine, holdsUnderTargets: false, kind: 'duplicate' })).not.toContain('The upgrade cures it');
  }
});

it('never denies that an upgrade cures what no target has', () => {
  const denying = (holdsUnderTargets) =>
    Object.keys(CAUSES).filter((cause) =>
      remedyFor(cause, { ...unreachable, engine: 'vinyl', holdsUnderTargets }).includes('upgrade does not cure'),
    );
  expect(denying(true)).toContain('secondary-gap');
  expect(denying(false)).toEqual([]);
});

it('reports a NaN only where it has other rows to hide', () => {
  expect([1, 2].map((spaceRows) => isHarmless('nan-order', { ...unreachable, spaceRows }))).toEqual([true, false]);
});

it('gives no severity to a kind that an entry does not list', () => {
  expect(() => severityOf('raw-hash', 'duplicate')).toThrow('does not list duplicate');
});
