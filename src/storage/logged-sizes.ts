/** The largest things that the log writes. A start must find room for each, even if a later write deletes it. */
import { type Row, RowType } from '../files/row.js';
import type { Space } from '../schema/model.js';
import { getOrAdd } from '../util.js';

/** More than vinyl adds to an ordinary statement. */
const STATEMENT_OVERHEAD = 64;

export class LoggedSizes {
  /** By each definition that a space has had. */
  readonly largestRows = new Map<Space, { bytes: number }>();
  /** About the most that vinyl may charge for one transaction: each statement, once for each index. */
  largestVinylTransaction = 0;
  #space: Space | undefined;
  #largest = { bytes: 0 };
  #isVinyl = false;
  #transaction = -1;
  #transactionBytes = 0;

  observe(space: Space, row: Row, transaction: number): void {
    if (space !== this.#space) {
      this.#space = space;
      this.#largest = getOrAdd(this.largestRows, space, () => ({ bytes: 0 }));
      this.#isVinyl = space.engine === 'vinyl';
    }
    // The tuple of an update is its operations.
    const bytes = row.hasTuple && row.type !== RowType.update ? row.tuple.end - row.tuple.start : 0;
    if (bytes > this.#largest.bytes) this.#largest.bytes = bytes;
    if (!this.#isVinyl) return;
    if (transaction !== this.#transaction) [this.#transaction, this.#transactionBytes] = [transaction, 0];
    this.#transactionBytes += (bytes + STATEMENT_OVERHEAD) * space.indexes.length;
    this.largestVinylTransaction = Math.max(this.largestVinylTransaction, this.#transactionBytes);
  }
}
