/**
 * Order-preserving keys: bytes that sort with `memcmp` as their values compare by value, and that are equal
 * exactly when the values are. They leave out the old releases' faults, which ordinary keys do not meet.
 */
import * as mp from '../msgpack/cursor.js';
import {
  type Decimal,
  compareDecimals,
  decimalToDouble,
  magnitude,
  shortestDecimal,
  trimmed,
} from '../msgpack/decimal.js';
import { datetimeAt } from '../msgpack/extensions.js';
import type { Writer } from '../msgpack/writer.js';
import { Class, type KeyPart, asDecimal, castsToDouble, classAt, isJavaDouble, isQuietNan } from './compare.js';
import type { Traits } from './version.js';

/** The byte after a double. It is one less for a number below that double, and one more for a number above. */
const SAME_AS_DOUBLE = 1;

function invert(out: Writer, from: number): void {
  for (let i = from; i < out.length; i++) out.bytes[i] = ~out.bytes[i]!;
}

/**
 * A number is its nearest double, with the bits turned so that they sort, then one byte for the side on which
 * the exact value lies from that double, and the exact digits if it is not the double itself.
 */
function writeNumber(out: Writer, part: KeyPart, traits: Traits, bytes: Buffer, at: number): void {
  const isDecimal = mp.kindAt(bytes, at) === mp.EXT;
  const exact = isDecimal ? trimmed(asDecimal(traits, bytes, at)!) : undefined;
  const java = isJavaDouble(part, traits);
  const value = exact ? decimalToDouble(exact) : mp.numberAt(bytes, at);
  if (value !== value) {
    out.byte(java ? 0xff : 0).byte(java ? 0xff : Number(isQuietNan(bytes, at)));
    return;
  }
  const start = out.claim(8);
  out.bytes.writeDoubleBE(value === 0 && !java ? 0 : value, start);
  if (out.bytes[start]! & 0x80) invert(out, start);
  else out.bytes[start]! |= 0x80;

  const mayRound = Math.abs(value) >= 2 ** 53 && mp.isInteger(mp.kindAt(bytes, at)) && !castsToDouble(part, traits);
  if (exact) writeExactValue(out, exact, value);
  else if (mayRound) writeExactValue(out, trimmed(asDecimal(traits, bytes, at)!), value);
  else out.byte(SAME_AS_DOUBLE);
}

/** Tells apart the numbers that have one `nearest` double, such as 2^53 and 2^53 + 1. */
function writeExactValue(out: Writer, digits: Decimal, nearest: number): void {
  const side = Number.isFinite(nearest) ? compareDecimals(digits, shortestDecimal(nearest)) : -nearest;
  out.byte(SAME_AS_DOUBLE + Math.sign(side));
  if (side === 0) return;
  const from = out.length;
  out
    .bigEndian(magnitude(digits) + 2 ** 30, 4)
    .raw(Buffer.from(String(digits.digits)))
    .byte(0);
  if (digits.negative) invert(out, from);
}

/** One value in ascending order, strings by their bytes. */
export function writeSortable(out: Writer, part: KeyPart, traits: Traits, bytes: Buffer, at: number): Writer {
  const valueClass = classAt(bytes, at);
  out.byte(valueClass);
  if (valueClass <= Class.bool) return out.byte(bytes[at]!);
  if (valueClass === Class.number) {
    writeNumber(out, part, traits, bytes, at);
    return out;
  }
  if (valueClass === Class.datetime) {
    const { seconds, nanoseconds } = datetimeAt(bytes, at);
    return out.bigEndian(seconds + 2n ** 63n, 8).bigEndian(nanoseconds ^ 0x80000000, 4);
  }
  // A zero byte is doubled as 00 ff so that 00 00 can end the string.
  const end = mp.skip(bytes, at);
  for (let i = valueClass === Class.other ? at : mp.contentAt(bytes, at); i < end; i++) {
    out.byte(bytes[i]!);
    if (bytes[i] === 0) out.byte(0xff);
  }
  return out.byte(0).byte(0);
}

/** A key up to its first collated part. Keys that tie on that must be ordered by the comparator. */
export function writeSortKey(out: Writer, parts: readonly KeyPart[], traits: Traits, key: Buffer): Writer {
  let at = mp.contentAt(key, 0);
  for (const part of parts) {
    if (part.collation) break;
    const start = out.length;
    writeSortable(out, part, traits, key, at);
    if (part.descending) invert(out, start);
    at = mp.skip(key, at);
  }
  return out;
}
