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
import type { Traits } from '../../rules/version.js';
import { entriesOf } from '../../schema/keys.js';
import { countOfEntry } from '../../storage/vinyl/row-entries.js';
import { type CheckedTree, type EntryUnder, firstUnder } from './checked-tree.js';
import type { ReplayedRow } from './replayed-entries.js';

interface Pending {
  /** The signature of the transaction's first write. */
  transaction: number;
  /** Whether the index held the entry when the transaction began. */
  existed: boolean;
  last: 'put' | 'delete' | undefined;
  isCancelled: boolean;
}

const isHeld = ({ existed, last, isCancelled }: Pending): boolean => (isCancelled || !last ? existed : last === 'put');

/** The state after a statement whose old row has the entry `deletes` times, and whose new row `puts` times. */
function afterStatement(before: Pending | undefined, transaction: number, deletes: number, puts: number): Pending {
  const existed = before ? isHeld(before) : deletes > 0;
  const state: Pending =
    before?.transaction === transaction ? { ...before } : { transaction, existed, last: undefined, isCancelled: false };
  for (let n = 0; n < deletes + puts; n++) {
    const operation = n < deletes ? 'delete' : 'put';
    state.isCancelled = state.last !== undefined && !state.isCancelled && state.last !== operation;
    state.last = operation;
  }
  return state;
}

export interface PendingEntry {
  entry: Buffer;
  state: Pending;
}

/** Each entry's state after a write that takes a row from the entries `old` to `fresh`. */
export function pendingAfter(
  checked: CheckedTree,
  source: Traits,
  transaction: number,
  old: Buffer[],
  fresh: Buffer[],
  before: readonly PendingEntry[],
): PendingEntry[] {
  const timesIn = (entries: Buffer[], entry: Buffer): number =>
    countOfEntry(checked.tree.index, source, entries, entry);
  const open = before.filter(({ state }) => state.transaction === transaction).map(({ entry }) => entry);
  const all = [...fresh, ...old, ...open];
  const distinct = all.filter((entry, i) => timesIn(all.slice(0, i), entry) === 0);
  return distinct.map((entry) => {
    const puts = timesIn(fresh, entry);
    const known = before.find((other) => timesIn([other.entry], entry) > 0);
    const state = afterStatement(known?.state, transaction, timesIn(old, entry), puts);
    if (puts > 0 && !isHeld(state)) checked.suspect(entry);
    return { entry, state };
  });
}

export function cancelledEntry({ replayed, checked, tuple, change }: ReplayedRow): EntryUnder | undefined {
  const unwritten = replayed.of(checked, change)?.pending.filter(({ state }) => !isHeld(state)) ?? [];
  const own = unwritten.length > 0 ? entriesOf(checked.keys, tuple) : [];
  const found = unwritten.find(({ entry }) => replayed.has(checked, own, entry));
  if (!found) return undefined;
  const counting = where(replayed.vinyl.ruleSets, (under) => under.repeatsMultikey && under.replaysTransactions);
  return firstUnder([found.entry], () => except(counting, replayed.deferring));
}
