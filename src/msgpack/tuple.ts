import { malformed } from '../errors.js';
import { ARRAY, containerLength, contentAt, copyOf, skip, skipped } from './cursor.js';

const NO_BYTES: Buffer = Buffer.alloc(0);

/** One tuple in someone else's buffer, with the start of each field. Readers reuse one view for all rows. */
export class TupleView {
  bytes = NO_BYTES;
  start = 0;
  end = 0;
  fieldCount = 0;
  /** Up to 64 bytes, an array is made on the heap, which is many times cheaper. */
  offsets = new Int32Array(16);
  /** Whether there is an extension value in it, at any depth. */
  hasExtension = false;

  /** Checks the tuple's bounds and points the view at it. */
  load(bytes: Buffer, start = 0, limit = bytes.length): this {
    const fieldCount = containerLength(bytes, start, limit, ARRAY);
    if (fieldCount > limit - start) throw malformed('a tuple has more fields than bytes');
    if (fieldCount > this.offsets.length) this.offsets = new Int32Array(fieldCount);
    const { offsets } = this;
    const extensions = skipped.extensions;
    let at = contentAt(bytes, start);
    for (let i = 0; i < fieldCount; i++) {
      offsets[i] = at;
      at = skip(bytes, at, limit);
    }
    this.hasExtension = skipped.extensions !== extensions;
    this.bytes = bytes;
    this.start = start;
    this.end = at;
    this.fieldCount = fieldCount;
    return this;
  }

  /** Writes what `load` found as numbers, and returns the word after them. */
  save(words: Int32Array, at: number): number {
    words[at++] = this.start;
    words[at++] = this.end;
    words[at++] = Number(this.hasExtension);
    words[at++] = this.fieldCount;
    for (let i = 0; i < this.fieldCount; i++) words[at++] = this.offsets[i]!;
    return at;
  }

  /** The reverse of `save`, for the same bytes. */
  restore(bytes: Buffer, words: Int32Array, at: number): number {
    this.bytes = bytes;
    this.start = words[at++]!;
    this.end = words[at++]!;
    this.hasExtension = words[at++] === 1;
    this.fieldCount = words[at++]!;
    if (this.fieldCount > this.offsets.length) this.offsets = new Int32Array(this.fieldCount);
    for (let i = 0; i < this.fieldCount; i++) this.offsets[i] = words[at++]!;
    return at;
  }

  /** Where a zero-based field starts, or -1 past the tuple's end. */
  field(number: number): number {
    return number < this.fieldCount ? this.offsets[number]! : -1;
  }

  copy(): Buffer {
    return copyOf(this.bytes, this.start, this.end);
  }
}

export const viewOf = (tuple: Buffer): TupleView => new TupleView().load(tuple);
