import { powerOfTwo } from '../util.js';

/** A set of 32-bit hashes, shared between threads, that may claim a hash it was never given but forgets none. */
export type BitFilter = Int32Array;

export const newFilter = (expected: number): BitFilter =>
  new Int32Array(new SharedArrayBuffer(powerOfTwo(expected * 8, 1024, 2 ** 23)));

export function addToFilter(filter: BitFilter, hash: number): void {
  if (!filterHas(filter, hash)) Atomics.or(filter, (hash >>> 5) & (filter.length - 1), 1 << hash);
}

export const filterHas = (filter: BitFilter, hash: number): boolean =>
  (filter[(hash >>> 5) & (filter.length - 1)]! & (1 << hash)) !== 0;
