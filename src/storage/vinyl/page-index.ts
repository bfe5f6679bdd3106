/** A run's page index holds nothing that the run lacks, but for its bloom filter. So it can be worked out again. */
import { malformed } from '../../errors.js';
import { BlockReader } from '../../files/block-reader.js';
import type { DamageSink } from '../../files/damage.js';
import type { DataFile } from '../../files/data-file.js';
import { Row, RowType, eachRow } from '../../files/row.js';
import { RunIndex } from '../../files/run-index.js';
import type { Index } from '../../schema/model.js';
import { decodeStatement } from './run.js';

/** It has the pages that can be read, and is undefined if none can. */
export function pageIndexFrom(run: DataFile, owner: Index, onDamage: DamageSink): RunIndex | undefined {
  const index = new RunIndex();
  const blocks = new BlockReader(run, onDamage);
  const row = new Row();
  const keyAt = (start: number): Buffer => Buffer.from(decodeStatement(owner, blocks.bytes, start, blocks.end).key);
  while (blocks.next()) {
    const { offset, position, start, end } = blocks;
    let rowCount = 0;
    let last = start;
    eachRow(blocks, row, () => {
      if (row.type !== RowType.rowIndex) {
        [rowCount, last] = [rowCount + 1, row.start];
        if (row.end === end) throw malformed('the page has no row index');
        return;
      }
      const [minKey, maxKey] = [keyAt(start), keyAt(last)];
      index.addPage({
        offset,
        size: position - offset,
        unpackedSize: end - start,
        rowCount,
        rowIndexAt: row.start - start,
        minKey,
      });
      if (index.pageCount === 1) index.minKey = minKey;
      index.maxKey = maxKey;
    });
  }
  blocks.requireMarker();
  if (index.pageCount > 0) return index;
  onDamage({ cause: 'bad-block', file: run.path, offset: run.bodyOffset, message: 'no page can be read from it' });
  return undefined;
}
