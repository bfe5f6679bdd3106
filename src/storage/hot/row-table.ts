/**
 * Rows by their key's bytes, in one block of memory, so that a write makes no object.
 *
 *   entry   next | hash | space | flags | key length | row length | room for the row | key | row
 *
 * The seven numbers are 32-bit words, and an entry is known by the place of its first word. A row that outgrows its
 * room gets a new entry. When the block is full, the entries that are still in use move to a new one.
 */
import { copyBytes } from '../../msgpack/cursor.js';
import { powerOfTwo } from '../../util.js';

const [NEXT, HASH, SPACE, FLAGS, KEY_LENGTH, ROW_LENGTH, ROOM, HEADER_WORDS] = [0, 1, 2, 3, 4, 5, 6, 7] as const;
export const NO_ENTRY = 0;
/** The snapshot has the key; the log has written to it. */
export const [IN_SNAPSHOT, WRITTEN] = [1, 2] as const;
/** No flags: the log made the row and deleted it. The entry waits for its key to come back, until the next move. */
export const VACANT = 0;
const FIRST_BYTES = 64 * 1024;
/** An integer that grows can do so in place. */
const SPARE_BYTES = 4;

export class RowTable {
  bytes = Buffer.alloc(FIRST_BYTES);
  #words = new Int32Array(this.bytes.buffer, this.bytes.byteOffset, FIRST_BYTES / 4);
  #buckets = new Int32Array(FIRST_BYTES / 64);
  /** The first free word. */
  #top = 1;

  constructor(readonly mostBytes: number) {}

  find(hash: number, space: number, key: Buffer, keyLength: number): number {
    const words = this.#words;
    const { bytes } = this;
    for (
      let entry = this.#buckets[hash & (this.#buckets.length - 1)]!;
      entry !== NO_ENTRY;
      entry = words[entry + NEXT]!
    ) {
      if (words[entry + HASH] !== hash || words[entry + SPACE] !== space || words[entry + KEY_LENGTH] !== keyLength)
        continue;
      const at = 4 * (entry + HEADER_WORDS);
      let same = 0;
      while (same < keyLength && bytes[at + same] === key[same]) same++;
      if (same === keyLength) return entry;
    }
    return NO_ENTRY;
  }

  flags(entry: number): number {
    return this.#words[entry + FLAGS]!;
  }

  keyStart(entry: number): number {
    return 4 * (entry + HEADER_WORDS);
  }

  rowStart(entry: number): number {
    return this.keyStart(entry) + this.#words[entry + KEY_LENGTH]!;
  }

  /** Zero for a deleted row. */
  rowLength(entry: number): number {
    return this.#words[entry + ROW_LENGTH]!;
  }

  /** False if the row does not fit the entry's room. */
  overwrite(entry: number, flags: number, from: Buffer, start: number, end: number): boolean {
    if (end - start > this.#words[entry + ROOM]!) return false;
    copyBytes(from, start, end, this.bytes, this.rowStart(entry));
    this.#words[entry + ROW_LENGTH] = end - start;
    this.#words[entry + FLAGS] = flags;
    return true;
  }

  /** False when the table has reached its limit. Entries that were found before are no longer valid. */
  makeRoom(bytes: number): boolean {
    const needed = 4 * HEADER_WORDS + bytes + SPARE_BYTES + 4;
    if (4 * this.#top + needed <= this.bytes.length) return true;
    let used = 0;
    this.forEach((entry) => (used += this.flags(entry) === VACANT ? 0 : 4 * this.#size(entry)));
    if (1.5 * (used + needed) > this.mostBytes) return false;
    this.#moveTo(Math.min(this.mostBytes, Math.max(16 * FIRST_BYTES, 3 * (used + needed))) & ~3);
    return true;
  }

  /** There must be room. */
  add(
    hash: number,
    space: number,
    flags: number,
    key: Buffer,
    keyLength: number,
    from: Buffer,
    start: number,
    end: number,
  ): void {
    const words = this.#words;
    const entry = this.#top;
    words[entry + HASH] = hash;
    words[entry + SPACE] = space;
    words[entry + KEY_LENGTH] = keyLength;
    words[entry + ROOM] = end - start + SPARE_BYTES;
    copyBytes(key, 0, keyLength, this.bytes, this.keyStart(entry));
    this.overwrite(entry, flags, from, start, end);
    this.#link(entry);
  }

  remove(entry: number): void {
    const words = this.#words;
    const bucket = words[entry + HASH]! & (this.#buckets.length - 1);
    let before = this.#buckets[bucket]!;
    if (before === entry) {
      this.#buckets[bucket] = words[entry + NEXT]!;
      return;
    }
    while (words[before + NEXT] !== entry) before = words[before + NEXT]!;
    words[before + NEXT] = words[entry + NEXT]!;
  }

  /** `visit` may remove its entry. */
  forEach(visit: (entry: number, space: number) => void): void {
    const words = this.#words;
    for (const first of this.#buckets)
      for (let entry = first; entry !== NO_ENTRY; entry = words[entry + NEXT]!) visit(entry, words[entry + SPACE]!);
  }

  #size(entry: number): number {
    return HEADER_WORDS + ((this.#words[entry + KEY_LENGTH]! + this.#words[entry + ROOM]! + 3) >> 2);
  }

  #link(entry: number): void {
    const bucket = this.#words[entry + HASH]! & (this.#buckets.length - 1);
    this.#words[entry + NEXT] = this.#buckets[bucket]!;
    this.#buckets[bucket] = entry;
    this.#top = entry + this.#size(entry);
  }

  #moveTo(size: number): void {
    const bytes = Buffer.allocUnsafeSlow(size);
    const words = new Int32Array(bytes.buffer, 0, size / 4);
    let top = 1;
    this.forEach((entry) => {
      if (this.flags(entry) === VACANT) return;
      for (let i = 0, length = this.#size(entry); i < length; i++) words[top++] = this.#words[entry + i]!;
    });
    [this.bytes, this.#words, this.#buckets] = [bytes, words, new Int32Array(powerOfTwo(size / 96, 1024, 2 ** 22))];
    for (this.#top = 1; this.#top < top;) this.#link(this.#top);
  }
}
