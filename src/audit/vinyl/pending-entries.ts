/** What a transaction has done so far to each entry of a multikey index; cancelled-entry.ts has the history. */
import type { Traits } from '../../rules/version.js';
import { countOfEntry } from '../../storage/vinyl/row-entries.js';
import type { CheckedTree } from './checked-tree.js';

interface Pending {
  /** The signature of the transaction's first write. */
  transaction: number;
  /** Whether the index held the entry when the transaction began. */
  existed: boolean;
  last: 'put' | 'delete' | undefined;
  isCancelled: boolean;
}

export const isHeld = ({ existed, last, isCancelled }: Pending): boolean =>
  isCancelled || !last ? existed : last === 'put';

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
