/** The memtx rows that a start puts into its indexes, with those that the log goes on to change or delete. */
import { BlockReader } from '../files/block-reader.js';
import { Row, RowType, eachRow } from '../files/row.js';
import type { TupleView } from '../msgpack/tuple.js';
import type { Instance } from './instance.js';

/** Every row of the snapshot, and every whole row that the log writes. Damage is passed over; an audit has reported it. */
export async function eachLoadedRow(
  { files, workspace }: Instance,
  visit: (spaceId: number, tuple: TupleView) => void,
): Promise<void> {
  const row = new Row();
  for (const file of [files.snapshot, ...files.logs]) {
    for (const blocks = new BlockReader(file, () => undefined); blocks.next(); await workspace.pause())
      eachRow(blocks, row, ({ type, spaceId, tuple }) => {
        if (type === RowType.insert || type === RowType.replace || type === RowType.upsert) visit(spaceId, tuple);
      });
  }
}
