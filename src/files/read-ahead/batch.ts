/**
 * Whole blocks of a log, unpacked and split into rows, in memory that two threads share.
 *
 *   bytes   the rows, as the blocks have them
 *   words   for each block: its length in the file | the word that follows it | each row, as `Row.save` writes it
 */
import { isBadData } from '../../errors.js';
import type { BlockReader } from '../block-reader.js';
import type { DamageSink } from '../damage.js';
import type { DataFile } from '../data-file.js';
import { type Row, rowDamage } from '../row.js';

const BLOCK_HEADER_WORDS = 2;

/** Plain data. `length` counts the words in use. */
export interface Batch {
  bytes: SharedArrayBuffer;
  words: SharedArrayBuffer;
  length: number;
}

export class BatchWriter {
  readonly #bytes: Buffer;
  readonly #words: Int32Array;
  #usedBytes = 0;

  constructor(readonly batch: Batch) {
    this.#bytes = Buffer.from(batch.bytes);
    this.#words = new Int32Array(batch.words);
    batch.length = 0;
  }

  /** Adds the reader's current block. False, with nothing added, if there is no room. It throws at a malformed row. */
  add(blocks: BlockReader, row: Row): boolean {
    const start = this.#usedBytes;
    const end = start + blocks.end - blocks.start;
    if (end > this.#bytes.length) return false;
    // `fill` is a plain memcpy, where `copy` into shared memory goes byte by byte.
    if (end > start) this.#bytes.fill(blocks.bytes.subarray(blocks.start, blocks.end), start, end);
    const header = this.batch.length;
    let word = header + BLOCK_HEADER_WORDS;
    for (let at = start; at < end && word <= this.#words.length; at = row.end)
      word = row.load(this.#bytes, at, end).save(this.#words, word);
    if (word > this.#words.length) return false;
    this.#words[header] = blocks.position - blocks.offset;
    this.#words[header + 1] = word;
    this.batch.length = word;
    this.#usedBytes = end;
    return true;
  }
}

/** Goes through the batches of one file, as a `BlockReader` goes through the file itself. */
export class BatchReader {
  /** Where the current block starts in the file. */
  offset = 0;
  /** Where the next one does. */
  position: number;

  constructor(
    readonly file: DataFile,
    readonly onDamage: DamageSink,
  ) {
    this.position = file.bodyOffset;
  }

  /** A row that `visit` rejects as malformed is reported as damage. */
  eachRow(batch: Batch, row: Row, visit: (row: Row) => void): void {
    const bytes = Buffer.from(batch.bytes);
    const words = new Int32Array(batch.words);
    for (let word = 0; word < batch.length;) {
      const blockEnd = words[word + 1]!;
      this.offset = this.position;
      this.position += words[word]!;
      for (word += BLOCK_HEADER_WORDS; word < blockEnd;) {
        word = row.restore(bytes, words, word);
        try {
          visit(row);
        } catch (error) {
          if (!isBadData(error)) throw error;
          this.onDamage(rowDamage(this, error));
        }
      }
    }
  }
}
