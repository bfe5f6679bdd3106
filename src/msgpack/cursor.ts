/**
 * Reads MessagePack in place. Tuples are never decoded into objects, because decoding loses what this
 * project is about: integer width, float32, digits past 2^53 and invalid UTF-8.
 *
 * `skip` is the only function that checks bounds. The others expect a value that it has passed over.
 */
import { malformed } from '../errors.js';

export const NIL = 0;
export const BOOL = 1;
export const UINT = 2;
export const INT = 3;
export const FLOAT32 = 4;
export const FLOAT64 = 5;
export const STR = 6;
export const BIN = 7;
export const EXT = 8;
export const ARRAY = 9;
export const MAP = 10;
const UNUSED = 11;

/** By first byte: the kind, the header's size, and the whole size where the first byte fixes it (else 0). */
const KIND = new Uint8Array(256).fill(UNUSED);
const HEADER = new Uint8Array(256).fill(1);
const SIZE = new Uint8Array(256);

/** Consecutive first bytes that each fix the size of their value. */
function defineFixed(first: number, kind: number, header: number, payloads: number[]): void {
  payloads.forEach((payload, i) => {
    KIND[first + i] = kind;
    HEADER[first + i] = header;
    SIZE[first + i] = header + payload;
  });
}

/** Consecutive first bytes whose headers hold a length. */
function defineWithLength(first: number, kind: number, headers: number[]): void {
  KIND.fill(kind, first, first + headers.length);
  HEADER.set(headers, first);
}

KIND.fill(UINT, 0, 0x80).fill(MAP, 0x80, 0x90).fill(ARRAY, 0x90, 0xa0).fill(INT, 0xe0);
SIZE.fill(1, 0, 0x80).fill(1, 0xe0);
defineFixed(0xa0, STR, 1, [...Array(32).keys()]);
defineFixed(0xc0, NIL, 1, [0]);
defineFixed(0xc2, BOOL, 1, [0, 0]);
defineWithLength(0xc4, BIN, [2, 3, 5]);
defineWithLength(0xc7, EXT, [3, 4, 6]);
defineFixed(0xca, FLOAT32, 1, [4]);
defineFixed(0xcb, FLOAT64, 1, [8]);
defineFixed(0xcc, UINT, 1, [1, 2, 4, 8]);
defineFixed(0xd0, INT, 1, [1, 2, 4, 8]);
defineFixed(0xd4, EXT, 2, [1, 2, 4, 8, 16]);
defineWithLength(0xd9, STR, [2, 3, 5]);
defineWithLength(0xdc, ARRAY, [3, 5]);
defineWithLength(0xde, MAP, [3, 5]);

export const kindOfTag = (tag: number): number => KIND[tag]!;
export const kindAt = (bytes: Buffer, at: number): number => KIND[bytes[at]!]!;
export const isInteger = (kind: number): boolean => kind === UINT || kind === INT;
export const isFloat = (kind: number): boolean => kind === FLOAT32 || kind === FLOAT64;

/** Where the payload of a string, binary or extension starts, or the first item of an array or map. */
export const contentAt = (bytes: Buffer, at: number): number => at + HEADER[bytes[at]!]!;

const u16 = (b: Buffer, at: number): number => (b[at]! << 8) | b[at + 1]!;
export const i32 = (b: Buffer, at: number): number =>
  (b[at]! << 24) | (b[at + 1]! << 16) | (b[at + 2]! << 8) | b[at + 3]!;

/** Bytes in a string, binary or extension; items in an array; pairs in a map. */
export function lengthAt(bytes: Buffer, at: number): number {
  const tag = bytes[at]!;
  if (tag < 0xc0) return tag & (tag < 0xa0 ? 0x0f : 0x1f);
  if (SIZE[tag] !== 0) return SIZE[tag]! - HEADER[tag]!;
  const width = HEADER[tag]! - (KIND[tag] === EXT ? 2 : 1);
  if (width === 1) return bytes[at + 1]!;
  return width === 2 ? u16(bytes, at + 1) : i32(bytes, at + 1) >>> 0;
}

export const extTypeAt = (bytes: Buffer, at: number): number => (bytes[contentAt(bytes, at) - 1]! << 24) >> 24;

/** Changes whenever `skip` passes an extension value, which spares its caller a second walk to look for one. */
export const skipped = { extensions: 0 };
/** As `SIZE`, but extension values take the slow way, where they are counted. */
const PLAIN_SIZE = SIZE.map((size, tag) => (KIND[tag] === EXT ? 0 : size));

/** The end of the value at `at`. It counts instead of recursing, so nesting depth costs nothing. */
export function skip(bytes: Buffer, at: number, limit: number = bytes.length): number {
  const size = at < limit ? PLAIN_SIZE[bytes[at]!]! : 0;
  return size !== 0 && at + size <= limit ? at + size : skipSlowly(bytes, at, limit);
}

function skipSlowly(bytes: Buffer, at: number, limit: number): number {
  for (let pending = 1; pending > 0; pending--) {
    if (at >= limit) throw cutShort();
    const tag = bytes[at]!;
    const kind = KIND[tag]!;
    if (kind === EXT) skipped.extensions = (skipped.extensions + 1) | 0;
    if (SIZE[tag] !== 0) {
      at += SIZE[tag]!;
      continue;
    }
    if (kind === UNUSED) throw malformed('0xc1 is not a MessagePack value');
    if (at + HEADER[tag]! > limit) throw cutShort();
    const length = lengthAt(bytes, at);
    at += HEADER[tag]!;
    if (kind === ARRAY) pending += length;
    else if (kind === MAP) pending += 2 * length;
    else at += length;
  }
  if (at > limit) throw cutShort();
  return at;
}

const cutShort = (): Error => malformed('a MessagePack value runs past the end of its data');

/** The item count of the array or map at `at`, whose header need not have been bounds-checked. */
export function containerLength(bytes: Buffer, at: number, limit: number, kind: typeof ARRAY | typeof MAP): number {
  if (at >= limit || contentAt(bytes, at) > limit) throw cutShort();
  if (kindAt(bytes, at) !== kind) throw malformed(`expected a MessagePack ${kind === MAP ? 'map' : 'array'}`);
  return lengthAt(bytes, at);
}

const float = new DataView(new ArrayBuffer(8));

/** Any integer or float as a double, rounded as a C cast rounds it. */
export function numberAt(bytes: Buffer, at: number): number {
  const tag = bytes[at]!;
  if (tag < 0x80) return tag;
  switch (tag) {
    case 0xcc:
      return bytes[at + 1]!;
    case 0xcd:
      return u16(bytes, at + 1);
    case 0xce:
      return i32(bytes, at + 1) >>> 0;
    case 0xcf:
      return (i32(bytes, at + 1) >>> 0) * 2 ** 32 + (i32(bytes, at + 5) >>> 0);
    case 0xd0:
      return (bytes[at + 1]! << 24) >> 24;
    case 0xd1:
      return (u16(bytes, at + 1) << 16) >> 16;
    case 0xd2:
      return i32(bytes, at + 1);
    case 0xd3:
      return i32(bytes, at + 1) * 2 ** 32 + (i32(bytes, at + 5) >>> 0);
    case 0xca:
      float.setInt32(0, i32(bytes, at + 1));
      return float.getFloat32(0);
    case 0xcb:
      float.setInt32(0, i32(bytes, at + 1));
      float.setInt32(4, i32(bytes, at + 5));
      return float.getFloat64(0);
    default:
      if (tag < 0xe0) throw malformed('expected a number');
      return tag - 256;
  }
}

/** Any integer or float exactly: a bigint only where a double would round. `<` and `>` compare the two exactly. */
export function exactAt(bytes: Buffer, at: number): number | bigint {
  const value = numberAt(bytes, at);
  if (Math.abs(value) < 2 ** 53) return value;
  if (bytes[at] === 0xcf) return bytes.readBigUInt64BE(at + 1);
  return bytes[at] === 0xd3 ? bytes.readBigInt64BE(at + 1) : value;
}

export function uintAt(bytes: Buffer, at: number): number {
  if (kindAt(bytes, at) !== UINT) throw malformed('expected an unsigned integer');
  return numberAt(bytes, at);
}

export function payloadAt(bytes: Buffer, at: number): Buffer {
  const start = contentAt(bytes, at);
  return bytes.subarray(start, start + lengthAt(bytes, at));
}

export function textAt(bytes: Buffer, at: number): string {
  const start = contentAt(bytes, at);
  return bytes.toString('utf8', start, start + lengthAt(bytes, at));
}

export const valueAt = (bytes: Buffer, at: number): Buffer => bytes.subarray(at, skip(bytes, at));

/** Where each item of an array starts; for a map, each key and each value in turn. */
export function itemsAt(bytes: Buffer, at: number): number[] {
  const items: number[] = [];
  let left = kindAt(bytes, at) === MAP ? 2 * lengthAt(bytes, at) : containerLength(bytes, at, bytes.length, ARRAY);
  for (let next = contentAt(bytes, at); left > 0; left--, next = skip(bytes, next)) items.push(next);
  return items;
}

/** Where each value of a map with unsigned keys starts. */
export function entriesAt(bytes: Buffer, at: number): Map<number, number> {
  containerLength(bytes, at, bytes.length, MAP);
  const items = itemsAt(bytes, at);
  const entries = new Map<number, number>();
  for (let i = 0; i < items.length; i += 2) entries.set(uintAt(bytes, items[i]!), items[i + 1]!);
  return entries;
}

/** `memcmp`, then length. For keys of a few bytes a loop beats the call into `Buffer.compare`. */
export function compareBytes(a: Buffer, i: number, aEnd: number, b: Buffer, j: number, bEnd: number): number {
  for (; i < aEnd && j < bEnd; i++, j++) if (a[i] !== b[j]) return a[i]! - b[j]!;
  return aEnd - i - (bEnd - j);
}

export function copyBytes(from: Buffer, start: number, end: number, to: Buffer, at: number): void {
  if (end - start > 160) return void from.copy(to, at, start, end);
  for (; start + 4 <= end; start += 4, at += 4) {
    to[at] = from[start]!;
    to[at + 1] = from[start + 1]!;
    to[at + 2] = from[start + 2]!;
    to[at + 3] = from[start + 3]!;
  }
  while (start < end) to[at++] = from[start++]!;
}

/** A copy that outlives the buffer it came from. */
export function copyOf(bytes: Buffer, start = 0, end = bytes.length): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  copyBytes(bytes, start, end, copy, 0);
  return copy;
}
