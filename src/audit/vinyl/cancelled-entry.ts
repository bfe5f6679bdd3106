/**
 * Invariant: a logged transaction writes every multikey entry that its rows end up with (gh-10869).
 *
 *   10  insert {1, ["b", "b"]}    put "b", put "b"
 *   11  update to {1, ["b"]}      delete "b" cancels with a put; the second delete counts; put "b" cancels with it
 *       commit                    nothing is written for "b", although the row has it
 *
 * A put and a delete of an entry cancel out, and the next operation on it counts again. Old releases count each
 * repeat of a value, so the count can end on a cancelled put.
 */
import { except, where } from '../../rules/subset.js';
import { entriesOf } from '../../schema/keys.js';
import { type EntryUnder, firstUnder } from './checked-tree.js';
import { isHeld } from './pending-entries.js';
import type { ReplayedRow } from './replayed-entries.js';

export function cancelledEntry({ replayed, checked, tuple, change }: ReplayedRow): EntryUnder | undefined {
  const unwritten = replayed.of(checked, change)?.pending.filter(({ state }) => !isHeld(state)) ?? [];
  const own = unwritten.length > 0 ? entriesOf(checked.keys, tuple) : [];
  const found = unwritten.find(({ entry }) => replayed.has(checked, own, entry));
  if (!found) return undefined;
  const counting = where(replayed.vinyl.ruleSets, (under) => under.repeatsMultikey && under.replaysTransactions);
  return firstUnder([found.entry], () => except(counting, replayed.deferring));
}
