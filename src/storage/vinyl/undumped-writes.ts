/**
 * What the log's undumped writes to a vinyl space find in its runs.
 *
 *   run   {5 as uint32, "old"}
 *   10    update 5, "new"       looks the row up. The run's bloom filter denies 5, so nothing changes
 *   11    replace {5, "new"}    with no secondary index it looks nothing up, and overwrites the row
 *
 * So a write sees a stored row only if its kind of write looks, and then only if the lookup finds it.
 */
import { RowType } from '../../files/row.js';
import type { Traits } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import type { Disk, KeyState } from '../replay.js';
import { KeyedWrites } from './keyed-writes.js';
import type { Write, WriteObservers } from './replayed-write.js';
import type { SpaceTrees } from './space-trees.js';

export class UndumpedWrites implements Disk {
  readonly keyed: KeyedWrites;

  /** With `findsOwnBytes`, a lookup of a stored key's own bytes is sure to find it, and need not be made. */
  constructor(
    readonly vinyl: SpaceTrees,
    readonly findsOwnBytes: boolean,
    readonly observers: WriteObservers,
  ) {
    this.keyed = new KeyedWrites(vinyl, observers.others);
  }

  #looksUp(space: Space, type: number, under: Traits): boolean {
    if (type === RowType.update) return true;
    const overwrites = type === RowType.delete || type === RowType.replace;
    return (
      space.indexes.length > 1 && (type === RowType.upsert || (overwrites && !this.vinyl.defersDeletes(space, under)))
    );
  }

  find(space: Space, type: number, key: Buffer, state: KeyState | undefined, under: Traits): Buffer | undefined {
    const { vinyl } = this;
    const looksUp = this.#looksUp(space, type, under) && (type !== RowType.replace || state !== undefined);
    const tree = vinyl.tree(vinyl.space.indexes[0]!);
    if (!looksUp || !tree || (state && state.signature > 0)) return state?.tuple;
    if (state && this.findsOwnBytes && state.key.equals(key)) return state.tuple;
    // A key that no row has is missed by a search in any order.
    return (state ? vinyl.searchIn(tree) : vinyl.lookups).row(space, tree, under, key);
  }

  wrote(space: Space, type: number, row: KeyState, before: Buffer | undefined, transaction: number): void {
    this.#finish(row, { before, type, transaction, looksUp: this.#looksUp(space, type, this.vinyl.instance.source) });
  }

  catchUp(state: KeyState, until: number): void {
    const before = state.tuple;
    const deletion = this.keyed.takeDelete(state, until);
    if (!deletion) return;
    state.tuple = undefined;
    state.signature = deletion.signature;
    this.#finish(state, { before, type: RowType.delete, transaction: deletion.transaction, looksUp: true });
  }

  #finish(row: KeyState, made: Omit<Write, 'row' | 'signature' | 'overwritten'>): void {
    const { source } = this.vinyl.instance;
    const { transaction, before, type, looksUp } = made;
    if (!source.replaysTransactions || row.begun?.transaction !== transaction)
      row.begun = { transaction, tuple: row.begun && before };
    const overwritten = looksUp ? undefined : row.begun.tuple;
    const write = { row, before, type, signature: row.signature, transaction, looksUp, overwritten };
    this.keyed.remember(row, write);
    this.observers.onWrite?.(write);
    if (!row.tuple && row.insertedAgainIn === transaction) this.#cancelInsert(row);
  }

  /** An insert and a delete in one transaction cancel out, and leave the row on disk that the insert overlooked. */
  #cancelInsert(row: KeyState): void {
    const { replaysTransactions } = this.vinyl.instance.source;
    const { others } = this.observers;
    others?.report(
      'other-row',
      this.vinyl,
      row.stored!,
      others.where((under) => under.replaysTransactions !== replaysTransactions),
    );
    if (replaysTransactions)
      Object.assign(row, { tuple: row.stored, signature: 0, readsDisk: true, insertedAgainIn: undefined });
  }
}
