/**
 * What a transaction leaves of one secondary entry (gh-10869).
 *
 * A put and a delete of an entry cancel out, and the next operation on it counts again. Where a multikey row repeats
 * a value, old releases count each repeat, so the count can end on a cancelled put of an entry that was never written.
 */
export interface Pending {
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
export function afterStatement(
  before: Pending | undefined,
  transaction: number,
  deletes: number,
  puts: number,
): Pending {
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
