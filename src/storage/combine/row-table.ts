/**
 * Rows by their key's bytes, in one block of memory, so that a write makes no object.
 *
 *   entry   next | hash | space | state | key length | row length | room for the row | key | row
 *
 * The seven numbers are 32-bit words, and an entry is known by the place of its first word. A row that outgrows its
 * room gets a new entry. When the block is full, the entries that are still in use move to a new one.
 */
import { copyBytes, i32 } from '../../msgpack/cursor.js';
import { powerOfTwo } from '../../util.js';

const [NEXT, HASH, SPACE, STATE, KEY_LENGTH, ROW_LENGTH, ROOM, HEADER_WORDS] = [0, 1, 2, 3, 4, 5, 6, 7] as const;
export const NO_ENTRY = 0;
const NO_SPACE = -1;
const FIRST_BYTES = 64 * 1024;
/** An integer that grows can do so in place. */
const SPARE_BYTES = 4;

export const State = {
  /** There is no row, and nothing to tell the journal. The entry goes at the next move. */
  vacant: 0,
  /** The row is as the snapshot has it. */
  stored: 1,
  /** The log has made the row, where there was none. */
  inserted: 2,
  /** The log has changed the row, or deleted it. */
  written: 3,
  /** Only the journal has the row. */
  unknown: 4,
} as const;

export class RowTable {
  bytes = Buffer.alloc(FIRST_BYTES);
  #words = new Int32Array(this.bytes.buffer, this.bytes.byteOffset, FIRST_BYTES / 4);
  #buckets = new Int32Array(FIRST_BYTES / 64);
  /** The first free word. */
  #top = 1;
  /** The key at hand, which `find` and `put` are about. */
  #key = { space: 0, hash: 0, bytes: this.bytes as Buffer, start: 0, end: 0 };

  constructor(readonly mostBytes: number) {}

  seek(space: number, bytes: Buffer, start: number, end: number): void {
    let hash = space;
    let at = start;
    for (; at + 4 <= end; at += 4) hash = Math.imul((hash ^ (hash >>> 15)) + i32(bytes, at), 0x9e3779b1);
    for (; at < end; at++) hash = Math.imul((hash ^ (hash >>> 15)) + bytes[at]!, 0x9e3779b1);
    const key = this.#key;
    key.space = space;
    key.hash = hash ^ (hash >>> 15);
    key.bytes = bytes;
    key.start = start;
    key.end = end;
  }

  find(): number {
    const { space, hash, bytes: key, start, end } = this.#key;
    const words = this.#words;
    const { bytes } = this;
    let entry = this.#buckets[hash & (this.#buckets.length - 1)]!;
    for (; entry !== NO_ENTRY; entry = words[entry + NEXT]!) {
      if (words[entry + HASH] !== hash || words[entry + SPACE] !== space || words[entry + KEY_LENGTH] !== end - start)
        continue;
      let from = start;
      for (let at = this.keyStart(entry); from < end && bytes[at] === key[from]; at++) from++;
      if (from === end) break;
    }
    return entry;
  }

  state(entry: number): number {
    return this.#words[entry + STATE]!;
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

  /** `found` is what `find` gave. False, with nothing changed, when the table has reached its limit. */
  put(found: number, state: number, from: Buffer, start: number, end: number): boolean {
    let entry = found;
    if (entry === NO_ENTRY || end - start > this.#words[entry + ROOM]!) {
      if (!this.#makeRoom(this.#key.end - this.#key.start + end - start)) return false;
      const outgrown = entry === NO_ENTRY ? entry : this.find();
      if (outgrown !== NO_ENTRY) this.forget(outgrown);
      entry = this.#add(end - start + SPARE_BYTES);
    }
    copyBytes(from, start, end, this.bytes, this.rowStart(entry));
    this.#words[entry + ROW_LENGTH] = end - start;
    this.#words[entry + STATE] = state;
    return true;
  }

  forget(entry: number): void {
    this.#words[entry + SPACE] = NO_SPACE;
    this.#words[entry + STATE] = State.vacant;
  }

  /** All that are not vacant, in the order in which they were added. */
  forEach(visit: (entry: number, space: number) => void): void {
    for (let entry = 1; entry < this.#top; entry += this.#size(entry))
      if (this.state(entry) !== State.vacant) visit(entry, this.#words[entry + SPACE]!);
  }

  #makeRoom(bytes: number): boolean {
    const needed = 4 * HEADER_WORDS + bytes + SPARE_BYTES + 4;
    if (4 * this.#top + needed <= this.bytes.length) return true;
    let used = 0;
    this.forEach((entry) => (used += 4 * this.#size(entry)));
    if (1.5 * (used + needed) > this.mostBytes) return false;
    this.#moveTo(Math.min(this.mostBytes, Math.max(16 * FIRST_BYTES, 3 * (used + needed))) & ~3);
    return true;
  }

  #add(room: number): number {
    const { space, hash, bytes, start, end } = this.#key;
    const words = this.#words;
    const entry = this.#top;
    words[entry + HASH] = hash;
    words[entry + SPACE] = space;
    words[entry + KEY_LENGTH] = end - start;
    words[entry + ROOM] = room;
    copyBytes(bytes, start, end, this.bytes, this.keyStart(entry));
    this.#link(entry);
    return entry;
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
      for (let i = 0, length = this.#size(entry); i < length; i++) words[top++] = this.#words[entry + i]!;
    });
    [this.bytes, this.#words, this.#buckets] = [bytes, words, new Int32Array(powerOfTwo(size / 96, 1024, 2 ** 22))];
    for (this.#top = 1; this.#top < top;) this.#link(this.#top);
  }
}
