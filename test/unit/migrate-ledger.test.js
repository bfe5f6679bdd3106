import { expect, it } from 'vitest';
import { addToDigest, emptySpaceTally } from '../../src/audit/tally.js';
import { SpaceChange } from '../../src/migrate/change.js';
import { Ledger } from '../../src/migrate/directory/ledger.js';
import { viewOf } from '../../src/msgpack/tuple.js';
import { SPACE_ID, define, draftOf, pack } from './migrate-spaces.js';

function examined(...ids) {
  const tally = emptySpaceTally();
  for (const id of ids) addToDigest(tally, viewOf(pack([id])));
  return { spaces: new Map([[SPACE_ID, tally]]) };
}

/** For a plan that removes the second of the rows 1, 2 and 3. */
function ledger() {
  const change = new SpaceChange(define({ id: 'unsigned' }, { pk: ['id'] }));
  const input = examined(1, 2, 3);
  change.counts = input.spaces.get(SPACE_ID);
  change.removals.set(pack([2]).toString('latin1'), { tuple: pack([2]) });
  const draft = draftOf(change);
  draft.instance.history = { unreplayed: new Map() };
  return new Ledger({ ...draft, input, systemEdits: () => [], newIndexRows: () => [] });
}

it('takes the planned rows in any order', () => expect(ledger().discrepancy(examined(3, 1))).toBeUndefined());

it.each([
  ['a lost row', examined(1), 'users has 1 rows where 2 were expected'],
  ['a row that was not removed', examined(1, 2, 3), 'users has 3 rows where 2 were expected'],
  ['the wrong row removed', examined(1, 2), 'the rows of users are not the expected ones'],
  ['a lost space', { spaces: new Map() }, 'users has 0 rows where 2 were expected'],
])('notices %s', (_, output, words) => expect(ledger().discrepancy(output)).toBe(words));
