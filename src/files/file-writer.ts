import { closeSync, fsyncSync, openSync } from 'node:fs';
import { io } from '../errors.js';
import { Writer } from '../msgpack/writer.js';
import { writeFully } from '../scratch/fd.js';
import { BLOCK_HEADER_BYTES, END_MAGIC, PACKED_MAGIC, PLAIN_MAGIC } from './block-reader.js';
import { checksum, compress } from './codec.js';
import { type Header, formatHeader } from './data-file.js';

/** A server's own thresholds. */
const BLOCK_BYTES = 128 * 1024;
const COMPRESS_FROM_BYTES = 2 * 1024;

export function frameBlock(stored: Buffer, packed: boolean): Buffer {
  const header = new Writer(BLOCK_HEADER_BYTES).bigEndian(packed ? PACKED_MAGIC : PLAIN_MAGIC, 4);
  header.integer(stored.length).integer(0).integer(checksum(stored));
  header.string(Buffer.alloc(BLOCK_HEADER_BYTES - header.length - 1));
  return Buffer.concat([header.view(), stored]);
}

/** Writes a new file in the framing that `BlockReader` reads. Rows are appended to `rows`. */
export class FileWriter {
  readonly rows = new Writer(4096);
  /** Where the next block will start. */
  offset = 0;
  readonly #fd: number;

  constructor(
    readonly path: string,
    readonly header: Header,
    mode: number,
  ) {
    this.#fd = io('create', path, () => openSync(path, 'wx', mode));
    this.#write(formatHeader(header));
  }

  #write(bytes: Buffer): void {
    try {
      io('write', this.path, () => writeFully(this.#fd, bytes));
    } catch (error) {
      closeSync(this.#fd);
      throw error;
    }
    this.offset += bytes.length;
  }

  endBlock(): void {
    if (this.rows.length === 0) return;
    const packed = this.header.format !== '0.12' && this.rows.length >= COMPRESS_FROM_BYTES;
    this.#write(frameBlock(packed ? compress(this.rows.view()) : this.rows.view(), packed));
    this.rows.clear();
  }

  endBlockIfFull(): void {
    if (this.rows.length >= BLOCK_BYTES) this.endBlock();
  }

  /** Adds the end marker and syncs. */
  close(): void {
    this.endBlock();
    this.#write(new Writer().bigEndian(END_MAGIC, 4).view());
    try {
      io('write', this.path, () => fsyncSync(this.#fd));
    } finally {
      closeSync(this.#fd);
    }
  }
}
