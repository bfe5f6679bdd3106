/** The checksum and the compression of blocks. */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type * as Zstd from '@bokuweb/zstd-wasm';
import type * as Crc from '@node-rs/crc32';
import { SpacecheckError, loadModule, malformed } from '../errors.js';
import { asBuffer } from '../util.js';

// Both are CommonJS; `import` would parse them a second time to find their exports.
const load = createRequire(import.meta.url);
const { crc32c } = await loadModule('the checksum module @node-rs/crc32', () => load('@node-rs/crc32') as typeof Crc);
/** The package's own `decompress` allocates for every block; its WebAssembly module can unpack in place. */
interface ZstdModule {
  HEAPU8: Uint8Array;
  _malloc(size: number): number;
  _free(pointer: number): void;
  _ZSTD_decompress(to: number, capacity: number, from: number, length: number): number;
}

const { zstd, wasm } = await loadModule('the WebAssembly module @bokuweb/zstd-wasm', async () => {
  if (!('WebAssembly' in globalThis)) throw new Error('this Node has WebAssembly turned off');
  // Each `init()` swaps the module's memory under those who use it already, so this copy is shared with no one.
  const folder = dirname(load.resolve('@bokuweb/zstd-wasm'));
  const takeFromCache = (): [string, NodeModule | undefined][] => {
    const cached = Object.entries(load.cache).filter(([path]) => path.startsWith(folder));
    for (const [path] of cached) delete load.cache[path];
    return cached;
  };
  const others = takeFromCache();
  const zstd = load('@bokuweb/zstd-wasm') as typeof Zstd;
  const wasm = (load(join(folder, 'module.js')) as { Module: ZstdModule }).Module;
  takeFromCache();
  Object.assign(load.cache, Object.fromEntries(others));
  await zstd.init();
  return { zstd, wasm };
});

/** Stored and unpacked. A block is one transaction or about 128 KiB of a snapshot, plus at most one more tuple. */
export const MAX_BLOCK_BYTES = 512 * 2 ** 20;

export const overLimit = (what: string): SpacecheckError =>
  new SpacecheckError('LIMIT', `${what} is larger than the limit of ${MAX_BLOCK_BYTES / 2 ** 20} MiB`);

/** CRC-32C with a zero start and no final inversion; the package inverts at both ends, so that is undone. */
export const checksum = (bytes: Buffer): number => ~crc32c(bytes, 0xffffffff) >>> 0;

/**
 * The most that a zstd frame can unpack to. Servers do not record the size, but each of a frame's inner blocks
 * gives at most 128 KiB (RFC 8878, 3.1.1.2), so walking their headers bounds it before any memory is taken.
 */
function unpackedBound(frame: Buffer): number {
  if (frame.length < 9 || frame.readUInt32LE(0) !== 0xfd2fb528) throw malformed('the block is not a zstd frame');
  const flags = frame[4]!;
  const singleSegment = (flags >> 5) & 1;
  const sizeWidth = [singleSegment, 2, 4, 8][flags >> 6]!;
  let bound = 0;
  for (let at = 6 - singleSegment + [0, 1, 2, 4][flags & 3]! + sizeWidth, last = 0; !last;) {
    if (at + 3 > frame.length) throw malformed('the zstd frame is cut short');
    const header = frame.readUIntLE(at, 3);
    const [type, size] = [(header >> 1) & 3, header >> 3];
    last = header & 1;
    bound += type === 2 ? 2 ** 17 : size;
    at += 3 + (type === 1 ? 1 : size);
  }
  return bound;
}

/** Unpacks a frame into what `room` returns for its length, and returns that length. */
export function decompress(frame: Buffer, room: (length: number) => Buffer): number {
  const bound = unpackedBound(frame);
  if (bound > MAX_BLOCK_BYTES) throw overLimit('the unpacked block');
  const from = wasm._malloc(frame.length + bound);
  if (from === 0) throw new SpacecheckError('HOST', 'there is not enough memory to unpack a block');
  try {
    const to = from + frame.length;
    wasm.HEAPU8.set(frame, from);
    const length = wasm._ZSTD_decompress(to, bound, from, frame.length);
    if (length < 0) throw malformed('the zstd frame does not unpack');
    room(length).set(wasm.HEAPU8.subarray(to, to + length));
    return length;
  } finally {
    wasm._free(from);
  }
}

export const compress = (bytes: Buffer): Buffer => asBuffer(zstd.compress(bytes, 1));
