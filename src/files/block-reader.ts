/**
 * The blocks after a file's header.
 *
 *   | d5 ba 0b ab | length | 0 | checksum | padding | rows ... |     plain
 *   | d5 ba 0b ba | length | 0 | checksum | padding | zstd frame |   compressed
 *   |<------------------ 19 bytes ----------------->|
 *   | d5 10 ad ed |                                                  end marker
 *
 * The three numbers are MessagePack integers. The checksum covers the stored bytes after the 19.
 */
import { isBadData } from '../errors.js';
import { UINT, contentAt, i32, kindAt, numberAt } from '../msgpack/cursor.js';
import { MAX_BLOCK_BYTES, checksum, decompress, overLimit } from './codec.js';
import type { DamageCause, DamageSink } from './damage.js';
import { type DataFile, readAt } from './data-file.js';

export const BLOCK_HEADER_BYTES = 19;
export const PLAIN_MAGIC = 0xd5ba0bab | 0;
export const PACKED_MAGIC = 0xd5ba0bba | 0;
export const END_MAGIC = 0xd510aded | 0;
const MAGIC_PREFIX = Buffer.from('d5ba0b', 'hex');
const SEARCH_BYTES = 65536;

/** How the bytes ran out: at the end marker, between blocks, or inside a block. */
export type Ending = 'marker' | 'open' | 'cut';

export class BlockReader {
  /** The current block's rows are `bytes[start..end)`, valid until the next call. */
  bytes: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;
  /** Where the current block starts in the file. */
  offset = 0;
  /** Where the next one does. */
  position: number;
  ending: Ending = 'open';

  #window: Buffer = Buffer.alloc(0);
  #unpacked: Buffer = Buffer.alloc(0);
  #windowOffset = 0;
  #windowLength = 0;
  #length = 0;
  #checksum = 0;
  /** Bytes that searching may still checksum, so that a file full of false block starts cannot stall it. */
  #searchBudget: number;

  /** Reads the blocks that start in `[from, to)`. Damage is reported and passed over. */
  constructor(
    readonly file: DataFile,
    readonly onDamage: DamageSink,
    from = file.bodyOffset,
    public to = file.size,
    readonly readAhead = 262144,
  ) {
    this.position = from;
    this.#searchBudget = 4 * file.size;
  }

  /** Goes on with the blocks that start in `[from, to)`. */
  select(from: number, to: number): this {
    this.position = from;
    this.to = to;
    this.ending = 'open';
    return this;
  }

  /** Reads the `needed` bytes at an offset in one call, and with them up to `wanted`, unless they are at hand. */
  prefetch(offset: number, needed: number, wanted: number): void {
    const isAtHand = offset >= this.#windowOffset && offset + needed <= this.#windowOffset + this.#windowLength;
    if (!isAtHand && offset < this.file.size) this.#load(offset, Math.min(wanted, this.file.size - offset));
  }

  /** Without `unpacks`, the block is only held against its checksum, and its rows cannot be read. */
  next(unpacks = true): boolean {
    while (this.position < this.to) {
      const offset = (this.offset = this.position);
      const magic = this.#magicAt(offset);
      if (magic === END_MAGIC) this.#passMarker();
      else if (!this.#readHeader(offset)) this.#recover(magic);
      else if (this.#length > MAX_BLOCK_BYTES) this.#skip('over-limit', overLimit('the block').message);
      else if (!this.#readBody(offset)) this.#skip('bad-checksum', 'the block does not match its checksum');
      else {
        this.position = offset + BLOCK_HEADER_BYTES + this.#length;
        if (magic === PLAIN_MAGIC || !unpacks || this.#unpack()) return true;
      }
    }
    return false;
  }

  /** Moves past one block without reading its body. False where no whole block starts. */
  skim(): boolean {
    if (!this.#readHeader(this.position)) return false;
    this.position += BLOCK_HEADER_BYTES + this.#length;
    return true;
  }

  #passMarker(): void {
    const { path: file, size } = this.file;
    this.ending = 'marker';
    this.position += 4;
    if (this.position === size) return;
    this.position = this.#search(this.position);
    const holdsNoBlock = this.position >= size - 4 && this.#searchBudget > 0;
    this.onDamage({
      cause: 'bad-block',
      file,
      offset: this.offset,
      message: 'there is data after the end marker',
      ...(holdsNoBlock && { salvage: 'past-the-end' }),
    });
  }

  #damage(cause: DamageCause, message: string): void {
    this.onDamage({ cause, file: this.file.path, offset: this.offset, message });
  }

  readonly #room = (length: number): Buffer =>
    this.#unpacked.length >= length ? this.#unpacked : (this.#unpacked = Buffer.allocUnsafe(length + 4096));

  #unpack(): boolean {
    try {
      this.end = decompress(this.bytes.subarray(this.start, this.end), this.#room);
    } catch (error) {
      if (!isBadData(error)) throw error;
      this.#damage(error.code === 'LIMIT' ? 'over-limit' : 'bad-block', error.message);
      return false;
    }
    this.start = 0;
    this.bytes = this.#unpacked;
    return true;
  }

  #skip(cause: DamageCause, message: string): void {
    this.#damage(cause, message);
    this.position = this.#search(this.offset + 1);
  }

  /** A block that runs past the end is an unfinished write only if nothing valid follows its start. */
  #recover(magic: number): void {
    const left = this.file.size - this.offset;
    const started = magic === PLAIN_MAGIC || magic === PACKED_MAGIC;
    const overruns = left < 4 || (started && (left < BLOCK_HEADER_BYTES || this.#length >= 0));
    this.position = this.#search(this.offset + 1);
    if (overruns && this.position === this.file.size) this.ending = 'cut';
    else this.#damage('bad-block', started ? 'the block header is invalid' : 'no block starts where one should');
  }

  /** The next place where a block with a good checksum or the final end marker starts, else the file's size. */
  #search(from: number): number {
    const { size } = this.file;
    while (from + BLOCK_HEADER_BYTES <= size && this.#searchBudget > 0) {
      const length = Math.min(SEARCH_BYTES, size - from);
      const at = this.#load(from, length);
      const hit = this.#window.subarray(at, at + length).indexOf(MAGIC_PREFIX);
      if (hit < 0) {
        from += length - 2;
        continue;
      }
      from += hit;
      if (this.#readHeader(from) && this.#length > 0 && this.#length <= MAX_BLOCK_BYTES) {
        if (this.#readBody(from)) return from;
        this.#searchBudget -= this.#length;
      }
      from++;
    }
    return from <= size - 4 && this.#magicAt(size - 4) === END_MAGIC ? size - 4 : size;
  }

  #magicAt(offset: number): number {
    if (offset + 4 > this.file.size) return 0;
    const at = this.#load(offset, Math.min(BLOCK_HEADER_BYTES, this.file.size - offset));
    return i32(this.#window, at);
  }

  /** True when a valid header starts at `offset` and its block lies within the file. */
  #readHeader(offset: number): boolean {
    this.#length = -1;
    const magic = this.#magicAt(offset);
    if (offset + BLOCK_HEADER_BYTES > this.file.size || (magic !== PLAIN_MAGIC && magic !== PACKED_MAGIC)) return false;
    const window = this.#window;
    const limit = offset - this.#windowOffset + BLOCK_HEADER_BYTES;
    let length = 0;
    for (let i = 0, at = limit - BLOCK_HEADER_BYTES + 4; i < 3; i++) {
      if (at >= limit || kindAt(window, at) !== UINT || window[at] === 0xcf) return false;
      if (i === 0) length = numberAt(window, at);
      if (i === 2) this.#checksum = numberAt(window, at);
      at = contentAt(window, at) + (window[at]! < 0x80 ? 0 : 1 << (window[at]! & 3));
    }
    this.#length = length;
    return offset + BLOCK_HEADER_BYTES + length <= this.file.size;
  }

  #readBody(offset: number): boolean {
    this.start = this.#load(offset + BLOCK_HEADER_BYTES, this.#length);
    this.end = (this.start + this.#length) | 0;
    this.bytes = this.#window;
    return checksum(this.bytes.subarray(this.start, this.end)) === this.#checksum;
  }

  /** Brings `length` bytes of the file into the window and returns where they start in it. */
  #load(offset: number, length: number): number {
    if (offset < this.#windowOffset || offset + length > this.#windowOffset + this.#windowLength) {
      const wanted = Math.max(length, Math.min(this.readAhead, this.to - offset));
      if (this.#window.length < wanted) this.#window = Buffer.allocUnsafe(wanted);
      const got = readAt(this.file, this.#window, wanted, offset);
      // A file that shrank after it was opened then reads as damaged.
      if (got < wanted) this.#window.fill(0, got, wanted);
      this.#windowOffset = offset;
      this.#windowLength = wanted;
    }
    // Offsets in a file may be doubles. One among the places in a buffer would slow down every function that it reaches.
    return (offset - this.#windowOffset) | 0;
  }

  /** For a file that is complete when it has a name, such as a snapshot: its end marker must be there. */
  requireMarker(): void {
    if (this.ending === 'marker') return;
    this.offset = this.ending === 'cut' ? this.offset : this.file.size;
    this.#damage('truncated', `the file ends ${this.ending === 'cut' ? 'inside a block' : 'without its end marker'}`);
  }
}
