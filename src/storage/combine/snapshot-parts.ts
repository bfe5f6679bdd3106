/**
 * Where each space's rows lie in a snapshot. A space is in one piece, so a unit that begins with the same space as the
 * next one holds no other, and only the remaining units have to be read.
 */
import { BlockReader } from '../../files/block-reader.js';
import type { DataFile } from '../../files/data-file.js';
import { Row, RowType, eachRow } from '../../files/row.js';
import { UNIT_BYTES } from '../memtx.js';

/** The blocks that start in `[from, to)`. The first and the last may have rows of other spaces too. */
export interface SnapshotPart {
  from: number;
  to: number;
  /** About how many they have, unpacked. */
  bytes: number;
}

/** Undefined if the snapshot is damaged, or if finding out means reading more than `mostBytes`. */
export function partsOf(
  snapshot: DataFile,
  bounds: number[],
  mostBytes: number,
): Map<number, SnapshotPart> | undefined {
  const parts = new Map<number, SnapshotPart>();
  let isDamaged = false as boolean;
  const [blocks, row] = [new BlockReader(snapshot, () => (isDamaged = true)), new Row()];
  const extend = (spaceId: number, from: number, to: number, bytes: number): void => {
    const known = parts.get(spaceId) ?? { from, bytes: 0 };
    parts.set(spaceId, { from: known.from, to, bytes: known.bytes + bytes });
  };
  const firstIds = bounds.map((start) => {
    let first: number | undefined;
    if (blocks.select(start, Math.min(start + 1, snapshot.size)).next())
      eachRow(blocks, row, ({ type, spaceId }) => (first ??= type === RowType.insert ? spaceId : undefined));
    return first;
  });
  for (let unit = 0, read = 0; unit + 1 < bounds.length; unit++) {
    const [from, to, first] = [bounds[unit]!, bounds[unit + 1]!, firstIds[unit]];
    if (first !== undefined && first === firstIds[unit + 1]) {
      extend(first, from, to, UNIT_BYTES);
      continue;
    }
    if ((read += to - from) > mostBytes) return undefined;
    for (blocks.select(from, to); blocks.next();) {
      let last = -1;
      eachRow(blocks, row, ({ spaceId }) => {
        if (spaceId !== last) extend(spaceId, blocks.offset, blocks.position, blocks.end - blocks.start);
        last = spaceId;
      });
    }
  }
  return isDamaged ? undefined : parts;
}

/** Tells whether `visit` took every row, and the part was whole. */
export function everyRowIn(
  snapshot: DataFile,
  { from, to }: SnapshotPart,
  spaceId: number,
  visit: (row: Row) => boolean,
): boolean {
  let isTaken = true as boolean;
  const [blocks, row] = [new BlockReader(snapshot, () => (isTaken = false), from, to), new Row()];
  while (isTaken && blocks.next())
    eachRow(
      blocks,
      row,
      () => void (isTaken &&= row.spaceId !== spaceId || (row.type === RowType.insert && visit(row))),
    );
  return isTaken;
}
