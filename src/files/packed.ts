/** Snapshots and logs that an archive keeps as `.gz` or `.zst`. They are read from an unpacked temporary file. */
import { closeSync, createReadStream, openSync, statfsSync, unlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type * as Zlib from 'node:zlib';
import type * as Fzstd from 'fzstd';
import { SpacecheckError, io, ioError } from '../errors.js';
import { scratchName } from '../scratch/abandoned.js';
import { MIB } from '../scratch/budget.js';
import { readFully, writeFully } from '../scratch/fd.js';
import { asBuffer, breathe } from '../util.js';

// Few runs meet a packed file, so the others do not pay for loading these.
const load = createRequire(import.meta.url);
const zlib = (): typeof Zlib => load('node:zlib') as typeof Zlib;
const fzstd = (): typeof Fzstd => load('fzstd') as typeof Fzstd;

export type Packing = 'gzip' | 'zstd';

const CHUNK_BYTES = 65536;
/** A live server may share the disk, so unpacking never takes the last of it. */
const SPARE_BYTES = 64 * MIB;
/** fzstd may give wrong bytes past this window, which only `--long` and `--ultra` exceed. */
const MAX_ZSTD_WINDOW = 32 * MIB;

export function packingOf(path: string, start: Buffer): Packing | undefined {
  if (!/\.(snap|xlog)\.(gz|zst)$/.test(path) || start.length < 4) return undefined;
  if (start.readUInt16BE(0) === 0x1f8b) return 'gzip';
  // pzstd starts with a frame that is to be skipped.
  const magic = start.readUInt32LE(0);
  return magic === 0xfd2fb528 || magic >>> 4 === 0x184d2a5 ? 'zstd' : undefined;
}

function* chunksOf(fd: number): Generator<Buffer> {
  for (let at = 0; ; at += CHUNK_BYTES) {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    const length = readFully(fd, chunk, 0, CHUNK_BYTES, at);
    if (length === 0) return;
    yield chunk.subarray(0, length);
  }
}

/** RFC 8878, 3.1.1.1. A frame of a single segment has its whole content for a window. */
function windowOf(frame: Buffer): number {
  if (frame.length < 16 || frame.readUInt32LE(0) !== 0xfd2fb528) return 0;
  const flags = frame[4]!;
  if ((flags & 0x20) === 0) return 2 ** (10 + (frame[5]! >> 3));
  return flags >> 6 >= 2 ? frame.readUInt32LE(5 + [0, 1, 2, 4][flags & 3]!) : 0;
}

function requireSmallWindow(path: string, frame: Buffer): void {
  if (windowOf(frame) <= MAX_ZSTD_WINDOW) return;
  const cure = 'Unpack it with `zstd -d --long=31`, and run this again';
  throw new SpacecheckError(
    'REFUSED',
    `${path} was compressed with --long or --ultra, which is not read here. ${cure}`,
  );
}

/** At least the header of the file inside, or nothing if it does not unpack. `start` is the packed file's. */
export function unpackStart(path: string, fd: number, packing: Packing, start: Buffer): Buffer {
  if (packing === 'zstd') requireSmallWindow(path, start);
  let first: Buffer | undefined;
  try {
    if (packing === 'gzip') return zlib().gunzipSync(start, { finishFlush: zlib().constants.Z_SYNC_FLUSH });
    const stream = new (fzstd().Decompress)((block) => {
      if (block.length > 0) first ??= Buffer.from(block);
    });
    for (const chunk of chunksOf(fd)) {
      stream.push(chunk);
      if (first) break;
    }
  } catch {
    // The caller finds no header, and says so.
  }
  return first ?? Buffer.alloc(0);
}

async function eachUnpacked(fd: number, packing: Packing, take: (bytes: Buffer) => void): Promise<void> {
  if (packing === 'gzip') {
    const source = createReadStream('', { fd, start: 0, autoClose: false });
    const gunzip = source.pipe(zlib().createGunzip({ chunkSize: CHUNK_BYTES }));
    source.once('error', (error) => gunzip.destroy(error));
    for await (const bytes of gunzip) take(bytes as Buffer);
    return;
  }
  const stream = new (fzstd().Decompress)((block) => take(asBuffer(block)));
  for (const chunk of chunksOf(fd)) {
    stream.push(chunk);
    await breathe();
  }
  stream.push(new Uint8Array(0), true);
}

function requireRoom(path: string, tempDir: string, unpacked: number): void {
  const { bavail, bsize } = io('use', tempDir, () => statfsSync(tempDir));
  if (bavail * bsize >= SPARE_BYTES) return;
  throw new SpacecheckError(
    'DISK_FULL',
    `there is no room to unpack ${path} in ${tempDir}: after ${Math.ceil(unpacked / MIB)} MB, less than ${SPARE_BYTES / MIB} MB is free. Give another --temp-dir`,
  );
}

export interface Unpacked {
  /** Of a file that has no name, so not even SIGKILL leaves it behind. */
  fd: number;
  size: number;
  /** Why it ends early, if it does. */
  problem: string | undefined;
}

export async function unpack(path: string, from: number, packing: Packing, tempDir: string): Promise<Unpacked> {
  const fd = io('create a temporary file in', tempDir, () => {
    const name = join(tempDir, `${scratchName('spill')}.unpacked`);
    const made = openSync(name, 'wx+', 0o600);
    unlinkSync(name);
    return made;
  });
  let size = 0;
  let nextCheck = 0;
  try {
    await eachUnpacked(from, packing, (bytes) => {
      if (size >= nextCheck) {
        requireRoom(path, tempDir, size);
        nextCheck = size + SPARE_BYTES / 8;
      }
      io('write a temporary file in', tempDir, () => writeFully(fd, bytes));
      size += bytes.length;
    });
    return { fd, size, problem: undefined };
  } catch (error) {
    const isOfHost = error instanceof SpacecheckError || 'syscall' in (error as Error);
    if (!isOfHost) return { fd, size, problem: `it does not unpack past this point (${(error as Error).message})` };
    closeSync(fd);
    throw ioError('read', path, error);
  }
}
