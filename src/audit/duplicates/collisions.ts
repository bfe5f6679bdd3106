/**
 * The first look for duplicates: eight bytes for each unique key, and no sort.
 *
 * Equal keys have equal fingerprints under every rule set, so only rows whose fingerprint occurs twice can be
 * duplicates. Each entry also names the unit of work it came from, so the second look reads only those units.
 */
import { i32 } from '../../msgpack/cursor.js';
import type { Fingerprint } from '../../rules/fingerprint.js';
import { type BitFilter, addToFilter, newFilter } from '../../scratch/bit-filter.js';
import { Spool, bytesIn, readPages } from '../../scratch/spool.js';
import type { Workspace } from '../../scratch/workspace.js';
import { powerOfTwo } from '../../util.js';

const ENTRY_BYTES = 8;

/** Where collisions were seen; shared between threads. */
export interface Suspects {
  /** Of the high half of a fingerprint. */
  filter: BitFilter;
  /** 1 for a unit to read again. Its length is a power of two, and unit numbers wrap around it. */
  units: Uint8Array;
}

export const newSuspects = (units: number, keys: number): Suspects => ({
  filter: newFilter(keys),
  units: new Uint8Array(new SharedArrayBuffer(powerOfTwo(units, 2, 2 ** 16))),
});

export class KeySpool extends Spool {
  /** The low bits pick the partition, which frees them to hold `tag`. */
  add({ high, low }: Fingerprint, tag: number, tagMask: number): void {
    const page = this.append(low, ENTRY_BYTES);
    page.int32(high).int32((low & ~tagMask) | (tag & tagMask));
  }
}

let table = new Int32Array(0);

/** Calls `visit` with each entry of a partition and the low half of the first equal entry before it, if any. */
export function matchEntries(
  workspace: Workspace,
  pages: number[] | undefined,
  tagMask: number,
  visit: (high: number, low: number, earlier: number | undefined) => void,
  visitsFirsts = false,
): void {
  const slots = powerOfTwo((1.5 * bytesIn(pages)) / ENTRY_BYTES + 1, 2, 2 ** 30);
  if (table.length < 2 * slots) table = new Int32Array(2 * slots);
  else table.fill(0, 0, 2 * slots);
  const entries = table;
  for (const page of readPages(workspace, pages)) {
    for (let at = 0; at < page.length; at += ENTRY_BYTES) {
      const high = i32(page, at);
      const low = i32(page, at + 4);
      // Zero marks an empty slot, so a zero half is stored as one.
      const stored = high || 1;
      let slot = 2 * (high & (slots - 1));
      while (entries[slot] !== 0 && (entries[slot] !== stored || ((entries[slot + 1]! ^ low) & ~tagMask) !== 0))
        slot = (slot + 2) & (2 * slots - 1);
      if (entries[slot] !== 0) visit(high, low, entries[slot + 1]);
      else {
        entries[slot] = stored;
        entries[slot + 1] = low;
        if (visitsFirsts) visit(high, low, undefined);
      }
    }
  }
}

export function markCollisions(workspace: Workspace, pages: number[] | undefined, { filter, units }: Suspects): void {
  const mask = units.length - 1;
  matchEntries(workspace, pages, mask, (high, low, earlier) => {
    addToFilter(filter, high);
    units[low & mask] = units[earlier! & mask] = 1;
  });
}
