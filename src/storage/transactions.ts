/**
 * Turns logged rows into the writes that took effect. A synchronous transaction, and every one after it, waits
 * in a queue until the log confirms it or rolls it back, as it did on the server.
 *
 * Nearly every other transaction takes effect, so the first reading applies its rows as they come and keeps no copy.
 * If one turns out to be synchronous or unfinished, the reading starts again and holds rows until their commit.
 */
import { Row, RowType, WAIT_ACK_FLAG } from '../files/row.js';
import { copyOf } from '../msgpack/cursor.js';
import { decodeSynchro } from './consensus.js';
import type { UndoneWrite } from './undone-writes.js';

interface Transaction {
  rows: { bytes: Buffer; signature: number; kind: UndoneWrite }[];
  synchronous: boolean;
  /** Not all its rows are NOPs. */
  hasWrite: boolean;
  /** Of its last replicated row, which is what confirms and rollbacks name. */
  lsn: number;
}

export type SynchronousWrites = Record<'flagged' | 'unflagged' | 'rolledBack', boolean>;

export class AppliedTooSoon extends Error {}

export class Transactions {
  #open: Transaction | undefined;
  #queue: Transaction[] = [];
  /** A transaction is open whose rows so far have been applied. */
  #isApplying = false;
  readonly #row = new Row();
  /** Of the synchronous writes: whether there were any with the flag that says so, any without, and a rollback of some. */
  readonly seen: SynchronousWrites = { flagged: false, unflagged: false, rolledBack: false };

  constructor(
    readonly isSynchronous: (spaceId: number) => boolean,
    readonly apply: (row: Row, signature: number) => void,
    readonly undo: (row: Row, kind: UndoneWrite) => void,
    readonly appliesAtOnce = false,
  ) {}

  write(row: Row, signature: number): void {
    const isFlagged = (row.flags & WAIT_ACK_FLAG) !== 0;
    // A deposed leader's write is logged as NOPs with its flag. Nothing ever confirms those, and nothing waits for them.
    const synchronous =
      row.type === RowType.nop
        ? isFlagged && (this.#isApplying || this.#open?.hasWrite === true)
        : isFlagged || this.isSynchronous(row.spaceId);
    if ((row.commits || this.appliesAtOnce) && !synchronous && !this.#open && this.#queue.length === 0) {
      this.#isApplying = !row.commits;
      return this.apply(row, signature);
    }
    if (this.#isApplying) throw new AppliedTooSoon();
    this.#hold(row, signature, synchronous);
  }

  #hold(row: Row, signature: number, synchronous: boolean): void {
    const open = (this.#open ??= { rows: [], synchronous: false, hasWrite: false, lsn: 0 });
    open.hasWrite ||= row.type !== RowType.nop;
    open.synchronous ||= synchronous;
    const kind = open.synchronous || this.#queue.length > 0 ? 'queued' : 'early';
    open.rows.push({ bytes: copyOf(row.bytes, row.start, row.end), signature, kind });
    if (row.replica !== 0) open.lsn = row.lsn;
    if (row.commits && open.synchronous) this.seen[(row.flags & WAIT_ACK_FLAG) === 0 ? 'unflagged' : 'flagged'] = true;
    if (row.commits) this.commit();
  }

  commit(): void {
    this.#isApplying = false;
    const open = this.#open;
    this.#open = undefined;
    if (open && (open.synchronous || this.#queue.length > 0)) this.#queue.push(open);
    else if (open) this.#applyAll([open]);
  }

  /** A confirm, rollback, promote or demote. Returns how many transactions it undoes. */
  settle(row: Row): number {
    const { lsn } = decodeSynchro(row);
    const firstFrom = (least: number): number => {
      const at = this.#queue.findIndex((transaction) => transaction.synchronous && transaction.lsn >= least);
      return at < 0 ? this.#queue.length : at;
    };
    if (row.type === RowType.rollback) {
      const undone = this.#queue.splice(firstFrom(lsn));
      this.#rollBack(undone);
      return undone.length;
    }
    this.#applyAll(this.#queue.splice(0, firstFrom(lsn + 1)));
    return row.type === RowType.confirm ? 0 : this.#queue.splice(0).length;
  }

  /** Drops a transaction that the log does not finish, and tells whether there was one. */
  abandon(): boolean {
    if (this.#isApplying) throw new AppliedTooSoon();
    const open = this.#open;
    this.#open = undefined;
    return open !== undefined;
  }

  /** A started server shows the writes that still wait. Returns how many transactions those are. */
  finish(): number {
    const waiting = this.#queue.splice(0);
    this.#applyAll(waiting);
    return waiting.length;
  }

  #rollBack(transactions: Transaction[]): void {
    this.seen.rolledBack ||= transactions.length > 0;
    for (const { rows } of transactions) for (const { bytes, kind } of rows) this.undo(this.#row.load(bytes), kind);
  }

  #applyAll(transactions: Transaction[]): void {
    for (const { rows } of transactions)
      for (const { bytes, signature } of rows) this.apply(this.#row.load(bytes), signature);
  }
}
