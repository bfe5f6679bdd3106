/**
 * The log's changes to the rows of the system spaces, in order.
 *
 * `_truncate` and `_sequence_data` hold a counter for a space or a sequence, and a log may move one millions of times.
 * So of a counter only its coming and going are kept, as a row that has just the id.
 */
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { Writer } from '../msgpack/writer.js';
import { SystemSpace } from '../schema/model.js';
import { getOrAdd } from '../util.js';
import type { Catalog } from './catalog.js';

export interface SchemaChange {
  table: number;
  before: Buffer | undefined;
  after: Buffer | undefined;
}

export const isCounterSpace = (id: number): boolean => id === SystemSpace.truncate || id === SystemSpace.sequenceData;

/** The first field of the key that a write names, or else of its tuple. */
export const idNamedBy = ({ bytes, keyAt, tuple }: Row): number =>
  mp.uintAt(bytes, mp.contentAt(bytes, keyAt >= 0 ? keyAt : tuple.start));

const counterRow = (id: number): Buffer => new Writer().array(1).integer(id).take();

export class SchemaChanges {
  readonly all: SchemaChange[] = [];
  readonly #counters = new Map<number, Map<number, Buffer>>();

  #countersIn(table: number): Map<number, Buffer> {
    return getOrAdd(this.#counters, table, () => new Map<number, Buffer>());
  }

  add(table: number, before: Buffer | undefined, after: Buffer | undefined): void {
    this.all.push({ table, before, after });
  }

  addSnapshotCounter(row: Row): void {
    const id = idNamedBy(row);
    this.#countersIn(row.spaceId).set(id, counterRow(id));
  }

  /** Tells whether the write makes or removes its counter. */
  takeCounterWrite(row: Row): boolean {
    const counters = this.#countersIn(row.spaceId);
    const id = idNamedBy(row);
    const before = counters.get(id);
    if (before ? row.type !== RowType.delete : row.type === RowType.delete || row.type === RowType.update) return false;
    if (before) counters.delete(id);
    else counters.set(id, counterRow(id));
    this.add(row.spaceId, before, counters.get(id));
    return true;
  }

  /** The rows as they were before the first change. */
  snapshotRows(table: number, catalog: Catalog): Buffer[] {
    const rows = new Set(isCounterSpace(table) ? this.#countersIn(table).values() : catalog.rows(table));
    for (const { before, after } of this.all.filter((change) => change.table === table).reverse()) {
      if (after) rows.delete(after);
      if (before) rows.add(before);
    }
    return [...rows];
  }
}
