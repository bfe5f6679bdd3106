/** How many bytes a 3.x server needs for a row, and for all of memtx (memtx_engine.cc, vy_stmt.c, tuple_format.c). */
import { DEFAULT_ALLOCATOR } from '../../files/cluster-config.js';
import { formatPath } from '../../msgpack/path.js';
import { type Index, type Space, isSystemId } from '../../schema/model.js';
import { MIB } from '../../scratch/budget.js';
import type { Examination } from '../examine.js';

const [MEMTX_HEADER, COMPACT_HEADER, VINYL_HEADER, OFFSET_BYTES] = [10, 6, 24, 4];
/** What the allocator keeps beside each row. */
const ALLOCATOR_HEADER = 4;
/** Rows and indexes each take memory in whole slabs. */
const SLAB = 16 * MIB;
/** A lower memtx.memory is raised to this. */
export const LEAST_MEMTX_MEMORY = 4 * SLAB;

/**
 * A row keeps the offset of each indexed field, except the first, and except for an index of the first fields in order.
 * Indexes on (1, 2) need none; on (1), (3) and (2, 3) they need two.
 */
function fieldMapBytes({ indexes }: Space): number {
  const scattered = indexes.filter(
    ({ parts, functional }) => !functional && parts.some(({ field, path }, i) => field !== i || path.length > 0),
  );
  const places = scattered.flatMap(({ parts }) => parts).filter(({ field, path }) => field > 0 || path.length > 0);
  return OFFSET_BYTES * new Set(places.map(({ field, path }) => `${field}${formatPath(path)}`)).size;
}

/** What max_tuple_size is held against. */
export const storedSize = (space: Space, rowBytes: number): number =>
  rowBytes + fieldMapBytes(space) + (space.engine === 'vinyl' ? VINYL_HEADER : MEMTX_HEADER);

/** For each row. An index that may leave rows out, or is of a rarer kind, counts as nothing. */
function leastEntryBytes({ kind, hinted, multikey, functional, parts }: Index): number {
  if (multikey || functional || parts.some(({ excludeNull }) => excludeNull)) return 0;
  if (kind === 'tree') return hinted ? 16 : 8;
  return kind === 'hash' ? 16 : 0;
}

/** For each row. The log may leave a tree's blocks a third empty. The files' counts do not tell a row's many keys. */
function ampleEntryBytes({ kind, multikey, functional, dimension }: Index, rowBytes: number): number {
  if (kind === 'rtree') return 3 * (8 + 16 * dimension);
  if (functional) return 64 + rowBytes;
  return multikey ? 26 * Math.max(1, rowBytes / 4) : 26;
}

/** A size of row has slabs of its own, each for a hundred or two of such rows, up to this. */
const MOST_POOL_SLAB = 4 * MIB;

/** The most that partly empty slabs may take: one for each size, from the largest down, as far as the rows go. */
function spareSlabBytes(
  { rows, bytes, largest }: { rows: number; bytes: number; largest: number },
  factor: number,
): number {
  let spare = 0;
  for (let size = largest; size > ALLOCATOR_HEADER && rows > 0 && bytes > 0; size /= Math.max(factor, 1.01)) {
    if (size > bytes) continue;
    spare += Math.min(MOST_POOL_SLAB, 200 * size);
    [rows, bytes] = [rows - 1, bytes - size];
  }
  return spare;
}

export interface MemtxNeed {
  /** The rows cannot take less. */
  rows: number;
  /** Nor can the rows and their indexes. */
  least: number;
  /** An estimate that errs on the high side. */
  ample: number;
}

export function memtxNeed({ spaces, subjects }: Examination, allocator = DEFAULT_ALLOCATOR): MemtxNeed {
  const { minTupleSize, granularity, factor } = allocator;
  const all = { rows: 0, bytes: 0, largest: 0 };
  let [leastRows, leastIndexes, ampleRows, ampleIndexes] = [0, 0, SLAB / 2, 0];
  for (const [id, { rows, bytes, largest }] of spaces) {
    const space = subjects.get(id)?.space;
    if (space?.engine !== 'memtx' || rows === 0) continue;
    const bare = bytes + rows * (ALLOCATOR_HEADER + fieldMapBytes(space));
    // The system spaces have rows of many sizes too, for which half a slab is counted.
    if (!isSystemId(id))
      Object.assign(all, { rows: all.rows + rows, bytes: all.bytes + bytes, largest: Math.max(all.largest, largest) });
    leastRows += bare + rows * COMPACT_HEADER;
    ampleRows += 1.05 * factor * (bare + rows * Math.max(MEMTX_HEADER + granularity, minTupleSize));
    for (const index of space.indexes) {
      leastIndexes += rows * leastEntryBytes(index);
      ampleIndexes += rows * ampleEntryBytes(index, bytes / rows);
    }
  }
  const inSlabs = (bytes: number): number => Math.ceil(bytes / SLAB) * SLAB;
  return {
    rows: leastRows,
    least: leastRows + inSlabs(leastIndexes),
    ample: inSlabs(ampleRows + spareSlabBytes(all, factor)) + inSlabs(ampleIndexes),
  };
}
