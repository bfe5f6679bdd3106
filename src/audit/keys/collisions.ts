/**
 * The first look for duplicates: eight bytes for each unique key, and no sort.
 *
 * Equal keys have equal fingerprints under every rule set, so only rows whose fingerprint occurs twice can be
 * duplicates. Each entry also names the unit of work it came from, so the second look reads only those units.
 */
import type { Fingerprint } from '../../rules/fingerprint.js';
import { type BitFilter, addToFilter, newFilter } from '../../scratch/bit-filter.js';
import { type Pages, bytesIn, readPages } from '../../scratch/spool.js';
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

/** A spool of entries. Its open pages lie side by side in one array, since it is written three times a row. */
export class KeySpool {
  readonly #pages: Pages = [];
  readonly #pageWords: number;
  readonly #words: Int32Array;
  readonly #filled: Int32Array;

  constructor(
    readonly workspace: Workspace,
    readonly partitions: number,
  ) {
    // Not a power of two, or all the pages would compete for the same cache lines.
    this.#pageWords = (partitions > 256 ? 512 : 1024) + 16;
    this.#words = new Int32Array(partitions * this.#pageWords);
    this.#filled = new Int32Array(partitions);
  }

  /** The low bits pick the partition, which frees them to hold `tag`. */
  add({ high, low }: Fingerprint, tag: number, tagMask: number): void {
    const partition = low & (this.partitions - 1);
    const filled = this.#filled[partition]!;
    const at = partition * this.#pageWords + filled;
    this.#words[at] = high;
    this.#words[at + 1] = (low & ~tagMask) | (tag & tagMask);
    this.#filled[partition] = filled + 2;
    if (filled + 2 === this.#pageWords) this.#flush(partition);
  }

  #flush(partition: number): void {
    const page = Buffer.from(this.#words.buffer, 4 * partition * this.#pageWords, 4 * this.#filled[partition]!);
    if (page.length > 0) (this.#pages[partition] ??= []).push(this.workspace.put(page, page.length), page.length);
    this.#filled[partition] = 0;
  }

  seal(): Pages {
    for (let partition = 0; partition < this.partitions; partition++) this.#flush(partition);
    return this.#pages;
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
    const words = new Int32Array(page.buffer, page.byteOffset, page.length / 4);
    for (let at = 0; at < words.length; at += 2) {
      const high = words[at]!;
      const low = words[at + 1]!;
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
