/** The ordinary form of a key, and the ways in which a stored value can stand out from it. */
import * as mp from '../msgpack/cursor.js';
import { DECIMAL_EXT } from '../msgpack/decimal.js';
import { DATETIME_EXT } from '../msgpack/extensions.js';
import { Writer, isWhole } from '../msgpack/writer.js';
import type { KeyPart } from './compare.js';
import { isFloating } from './field-types.js';
import { overflowsHint } from './hint.js';

/**
 * Values of one shape behave alike under every rule set, so a verdict for one row holds for all rows of the
 * same shapes. Shapes from `wide` to `nan32` are the ones whose ordinary form is other bytes.
 */
export const Shape = {
  plain: 0,
  wide: 1,
  signedHeader: 2,
  signedHeaderHuge: 3,
  float32Whole: 4,
  float32: 5,
  negativeZero: 6,
  nan32: 7,
  nan: 8,
  /** Minus infinity, or a float beyond the 38 digits of an old decimal. */
  huge: 9,
  /** An integer that a cast to double may round. */
  big: 10,
  decimal: 11,
  datetime: 12,
  null: 13,
  /** A varbinary with a longer header than it needs, which hashes with that header. */
  wideBinary: 14,
  infinity: 15,
} as const;

export const isUnusual = (shape: number): boolean => shape >= Shape.wide && shape <= Shape.nan32;
export const isNanShape = (shape: number): boolean => shape === Shape.nan || shape === Shape.nan32;

/** Every release hashes these by their bytes, so equal values may hash apart. */
export const RAW_HASHED: number[] = [Shape.decimal, Shape.datetime, Shape.nan, Shape.nan32, Shape.wideBinary];

/** A set of shapes as bits. */
export const shapeBits = (...shapes: number[]): number => shapes.reduce((mask, shape) => mask | (1 << shape), 0);

/**
 * Whether a value of a key is plain: every rule set orders it alike, and calls it equal to no other plain bytes. So 2.0
 * is not, since 2 is, and nor is a string or a uuid with a longer header than it needs.
 */
export function isPlainValue({ type }: KeyPart, bytes: Buffer, at: number): boolean {
  const tag = bytes[at]!;
  const shape = shapeAt(bytes, at);
  if (shape === Shape.big) return type === 'unsigned' || type === 'integer';
  if (shape !== Shape.plain) return shape === Shape.null;
  if (isFloating(type)) return tag === 0xcb;
  if (tag >= 0xc7 && tag <= 0xc9) return false;
  if (tag === 0xcb) return !Number.isInteger(mp.numberAt(bytes, at));
  return tag < 0xd9 || tag > 0xdb || mp.lengthAt(bytes, at) >= LEAST_STRING_LENGTHS[tag - 0xd9]!;
}

/** For each of the longer headers of a string. */
const LEAST_STRING_LENGTHS = [32, 2 ** 8, 2 ** 16];

export function isPlainKey(parts: readonly KeyPart[], key: Buffer): boolean {
  for (let i = 0, at = mp.contentAt(key, 0); i < mp.lengthAt(key, 0); i++, at = mp.skip(key, at))
    if (!parts[i] || !isPlainValue(parts[i]!, key, at)) return false;
  return true;
}

/** Integers in more bytes than they need, or under a signed header. */
export const WIDE_INTEGERS = shapeBits(Shape.wide, Shape.signedHeader, Shape.signedHeaderHuge);

export function shapeAt(bytes: Buffer, at: number): number {
  const tag = bytes[at]!;
  if (tag < 0xc0 || tag >= 0xd9) return Shape.plain;
  if (tag === 0xce) return (bytes[at + 1]! | bytes[at + 2]!) === 0 ? Shape.wide : Shape.plain;
  if (tag === 0xcb) {
    const top = bytes[at + 1]!;
    if (top !== 0x80 && (top & 0x7f) < 0x47) return Shape.plain;
  }
  return decodedShape(bytes, at, tag);
}

/** The least absolute value that needs 1, 2, 4 and 8 bytes after its header. */
const LEAST_UNSIGNED = [2 ** 7, 2 ** 8, 2 ** 16, 2 ** 32];
const LEAST_NEGATIVE = [33, 2 ** 7 + 1, 2 ** 15 + 1, 2 ** 31 + 1];

/** The shape of a value whose first bytes do not tell it. */
function decodedShape(bytes: Buffer, at: number, tag: number): number {
  const kind = mp.kindOfTag(tag);
  if (mp.isInteger(kind)) return integerShape(bytes, at, tag);
  if (kind === mp.NIL) return Shape.null;
  if (kind === mp.BOOL) return Shape.plain;
  if (kind === mp.BIN)
    return tag > 0xc4 && mp.lengthAt(bytes, at) < 256 ** (tag - 0xc4) ? Shape.wideBinary : Shape.plain;
  if (kind === mp.EXT) return extensionShape(mp.extTypeAt(bytes, at));
  return floatShape(bytes, at, kind);
}

function extensionShape(type: number): number {
  if (type === DECIMAL_EXT) return Shape.decimal;
  return type === DATETIME_EXT ? Shape.datetime : Shape.plain;
}

function integerShape(bytes: Buffer, at: number, tag: number): number {
  const value = mp.numberAt(bytes, at);
  const isSigned = mp.kindOfTag(tag) === mp.INT;
  if (isSigned && value >= 0) return overflowsHint(bytes, at) ? Shape.signedHeaderHuge : Shape.signedHeader;
  const least = (isSigned ? LEAST_NEGATIVE : LEAST_UNSIGNED)[tag & 3]!;
  if (Math.abs(value) < least) return Shape.wide;
  return Math.abs(value) >= 2 ** 53 ? Shape.big : Shape.plain;
}

function floatShape(bytes: Buffer, at: number, kind: number): number {
  const value = mp.numberAt(bytes, at);
  if (Object.is(value, -0)) return Shape.negativeZero;
  if (value !== value) return kind === mp.FLOAT32 ? Shape.nan32 : Shape.nan;
  if (kind === mp.FLOAT32) return isWhole(value) ? Shape.float32Whole : Shape.float32;
  if (value === Infinity) return Shape.infinity;
  return Math.abs(value) >= 1e38 ? Shape.huge : Shape.plain;
}

/** A float as float64 with the bits that a C cast gives, NaN payloads included. */
export function writeWidened(out: Writer, bytes: Buffer, at: number): Writer {
  if (bytes[at] === 0xcb) return out.raw(bytes, at, at + 9);
  const value = mp.numberAt(bytes, at);
  if (value === value) return out.float64(value);
  const bits = mp.i32(bytes, at + 1);
  return out
    .byte(0xcb)
    .bigEndian((bits & 0x80000000) | 0x7ff80000 | ((bits & 0x7fffff) >> 3), 4)
    .bigEndian(bits << 29, 4);
}

/** Shortest integers, floats as float64 unless the part is `float32`, zero without a sign, all else as stored. */
export function writeOrdinary(out: Writer, part: KeyPart, bytes: Buffer, at: number): Writer {
  const shape = shapeAt(bytes, at);
  if (!isUnusual(shape)) return out.value(bytes, at);
  if (mp.isInteger(mp.kindAt(bytes, at))) return out.integer(mp.exactAt(bytes, at));
  if (part.type === 'float32') return shape === Shape.negativeZero ? out.float32(0) : out.value(bytes, at);
  return shape === Shape.negativeZero ? out.float64(0) : writeWidened(out, bytes, at);
}

const scratch = new Writer();

/** Values past `parts`, such as the primary key in a secondary entry, stay as stored. */
export function ordinaryKey(parts: readonly KeyPart[], key: Buffer): Buffer {
  const length = mp.lengthAt(key, 0);
  scratch.clear().array(length);
  for (let i = 0, at = mp.contentAt(key, 0); i < length; i++, at = mp.skip(key, at)) {
    if (i < parts.length) writeOrdinary(scratch, parts[i]!, key, at);
    else scratch.value(key, at);
  }
  return scratch.take();
}
