/**
 * Follows the numbers of the log's transactions, as a server does from 2.6.3 on.
 *
 *   lsn 1, local,     tsn 1          a trigger's write to a local space came first
 *   lsn 9, replica 1, tsn 1, commit  wrong: a transaction has the number of its first replicated row, here 9
 */
import { type Row, RowType } from '../files/row.js';

export class Numbering {
  /** Zero between transactions. */
  #tsn = 0;
  #firstLsn = 0;
  #hasReplicatedRow = false;

  /** What is wrong with a row at this point, if anything. */
  follow(row: Row): string | undefined {
    const { tsn, lsn, type, commits } = row;
    const open = this.#tsn;
    if (open === 0 && commits && tsn === lsn) return undefined;
    this.#tsn = commits ? 0 : tsn;
    if (open === 0) [this.#firstLsn, this.#hasReplicatedRow] = [lsn, false];
    else if (tsn !== open || type >= RowType.raft) return 'a transaction starts before the one before it is committed';
    if (!this.#hasReplicatedRow && !row.isLocal) {
      this.#hasReplicatedRow = true;
      if (tsn !== lsn) return 'a transaction does not have the number of its first replicated row';
    }
    if (commits && !this.#hasReplicatedRow && tsn !== this.#firstLsn)
      return 'a local transaction does not have the number of its first row';
    return undefined;
  }

  get isInTransaction(): boolean {
    return this.#tsn !== 0;
  }
}
