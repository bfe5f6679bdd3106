import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { decode } from '@msgpack/msgpack';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { PLAN_REMEDIES } from '../../src/causes/plan-remedies.js';
import { SpaceChange } from '../../src/migrate/change.js';
import { chooseRows, readChoices } from '../../src/migrate/keep.js';
import { define, pack } from './migrate-spaces.js';

const users = define({ id: 'integer' }, { pk: ['id'] });
const listing = (...ids) => ids.map((id) => ({ tupleHex: pack([id]).toString('hex') }));

/** `groups` has the primary keys of each group's rows. Tells which row each removed one gives way to. */
function choose(groups, policy) {
  const change = new SpaceChange(users);
  const located = Object.entries(groups).map(([id, keys]) => ({
    finding: { id, index: id },
    fault: { samples: keys.map((key) => ({ tuple: pack([key]) })) },
  }));
  const undecided = chooseRows(change, located, typeof policy === 'object' ? new Map(Object.entries(policy)) : policy);
  return {
    removed: new Map([...change.removals.values()].map(({ tuple, kept }) => [decode(tuple)[0], decode(kept)[0]])),
    undecided: undecided.map(([{ finding }, remedy]) => [finding.id, remedy]),
  };
}

describe('a policy', () => {
  it('is needed for any row to go', () => {
    expect(choose({ email: [1, 2] })).toEqual({
      removed: new Map(),
      undecided: [['email', PLAN_REMEDIES.noKeepPolicy]],
    });
  });

  it('goes by the value of the primary key, and not by its bytes', () => {
    expect([...choose({ email: [5, -1] }, 'first').removed]).toEqual([[5, -1]]);
    expect([...choose({ email: [5, -1] }, 'last').removed]).toEqual([[-1, 5]]);
  });

  it('leaves no duplicates, and removes a row only for one that stays and shares its key', () => {
    const group = fc.uniqueArray(fc.integer({ min: 1, max: 8 }), { minLength: 2, maxLength: 4 });
    const property = fc.property(
      fc.array(group, { minLength: 1 }),
      fc.constantFrom('first', 'last'),
      (groups, policy) => {
        const { removed, undecided } = choose({ ...groups }, policy);
        expect(undecided).toEqual([]);
        for (const rows of groups) expect(rows.filter((row) => !removed.has(row)).length).toBeLessThan(2);
        for (const [row, kept] of removed) {
          expect(removed.has(kept)).toBe(false);
          expect(groups.some((rows) => rows.includes(row) && rows.includes(kept))).toBe(true);
        }
      },
    );
    fc.assert(property, { seed: 1 });
  });

  it('cannot name one of two rows with the same bytes', () => {
    expect(choose({ pk: [1, 1] }, 'first').undecided).toEqual([['pk', PLAN_REMEDIES.identicalRows]]);
  });
});

describe('a choice', () => {
  it('counts rows as its file lists them', () => {
    expect([...choose({ email: [1, 2] }, { email: { keep: 1, rows: listing(2, 1) } }).removed]).toEqual([[1, 2]]);
  });

  it.each([
    ['is missing', {}, 'noChoice'],
    ['is not made', { email: { keep: null, rows: listing(1, 2) } }, 'noChoice'],
    ['has not seen one of the rows', { email: { keep: 'first', rows: listing(1, 3) } }, 'staleChoice'],
    ['keeps a row that is gone', { email: { keep: 3, rows: listing(1, 2, 3) } }, 'staleChoice'],
  ])('removes nothing if it %s', (_, choices, remedy) => {
    expect(choose({ email: [1, 2] }, choices)).toEqual({
      removed: new Map(),
      undecided: [['email', PLAN_REMEDIES[remedy]]],
    });
  });

  it('is undecided if another choice removes its row', () => {
    const first = { keep: 'first', rows: [] };
    const { undecided } = choose({ email: [1, 2], phone: [2, 3] }, { email: first, phone: first });
    expect(undecided).toEqual([['phone', PLAN_REMEDIES.contraryChoices('email')]]);
  });
});

describe('a choices file', () => {
  const dir = mkdtempSync(join(tmpdir(), 'choices-'));
  afterAll(() => rmSync(dir, { recursive: true }));
  const read = (...choices) => {
    writeFileSync(join(dir, 'choices.json'), JSON.stringify({ format: 'spacecheck-choices', version: 1, choices }));
    return readChoices(join(dir, 'choices.json'));
  };
  const reordered = listing(7, 8).map((row, i) => ({ ...row, row: 2 - i }));

  it.each([
    [2, 1],
    ['1', 2],
    [' Last ', 'last'],
    [null, null],
  ])('reads keep: %j by the numbers that its rows carry', (keep, meant) => {
    expect(read({ id: 'a', keep, rows: reordered }).get('a').keep).toBe(meant);
  });

  it.each([0, 3, true, 'both'])('refuses keep: %j', (keep) => {
    expect(() => read({ id: 'a', keep, rows: reordered })).toThrow('choice 1 keeps');
  });

  it('refuses two choices for one group', () => {
    expect(() => read({ id: 'a' }, { id: 'a' })).toThrow('choice 2 needs a finding id of its own');
  });
});
