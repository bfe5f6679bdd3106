/**
 * Tree hints. A tree keeps 64 bits of each key's first part, four for its class and sixty for its value, and
 * compares those first. A hint is meant never to contradict the comparator. For numbers it does in three cases:
 *
 * - an old `unsigned` part: hints go by value while the comparator goes by header;
 * - a positive integer of 2^59 or more under a signed header overflows into the class bits on old releases;
 * - a decimal equals a double after rounding, while their whole parts differ.
 *
 * Hints of the other classes are prefixes of the comparator's order, so they decide nothing differently.
 */
import { isUnsigned } from './field-types.js';
import * as mp from '../msgpack/cursor.js';
import { type Decimal, decimalAt, magnitude } from '../msgpack/decimal.js';
import { order } from '../util.js';
import { Class, type KeyPart, castsToDouble, classAt, compareKeys } from './compare.js';
import type { Traits } from './version.js';

const HALF = 1n << 59n;

export const overflowsHint = (bytes: Buffer, at: number): boolean =>
  bytes[at] === 0xd3 && bytes[at + 1]! >= 0x08 && bytes[at + 1]! < 0x80;

/** A decimal without its sign and its fraction. One that is far beyond every hint is not worked out. */
function wholeDigits(d: Decimal): bigint {
  const size = d.digits === 0n ? 0 : magnitude(d);
  if (size <= 0) return 0n;
  if (size > 20) return HALF * 2n;
  const shift = 10n ** BigInt(Math.abs(d.exponent));
  return d.exponent < 0 ? d.digits / shift : d.digits * shift;
}

function wholePart(part: KeyPart, traits: Traits, bytes: Buffer, at: number): bigint | undefined {
  if (mp.kindAt(bytes, at) === mp.EXT) {
    const d = decimalAt(bytes, at);
    return d.negative ? -wholeDigits(d) : wholeDigits(d);
  }
  const value = castsToDouble(part, traits) ? mp.numberAt(bytes, at) : mp.exactAt(bytes, at);
  if (typeof value === 'bigint') return value;
  return Number.isFinite(value) ? BigInt(Math.trunc(value)) : undefined;
}

/** The hint of a number; NaN and the infinities have none. */
function numberHint(part: KeyPart, traits: Traits, bytes: Buffer, at: number): bigint | undefined {
  const whole = wholePart(part, traits, bytes, at);
  if (whole === undefined) return undefined;
  const overflows = traits.hintOverflow && overflowsHint(bytes, at) && !castsToDouble(part, traits);
  let value = whole + HALF;
  if (whole < -HALF) value = 0n;
  else if (whole >= HALF && !overflows) value = 2n * HALF - 1n;
  return (BigInt(Class.number) << 60n) | value;
}

function compareHints(part: KeyPart, traits: Traits, a: Buffer, i: number, b: Buffer, j: number): number {
  const overflow = traits.hintOverflow && (overflowsHint(a, i) || overflowsHint(b, j));
  if (!overflow && a[i] === b[j]) return 0;
  if (!overflow && traits.unsignedByHeader && isUnsigned(part.type)) {
    if (mp.kindAt(a, i) !== mp.UINT || mp.kindAt(b, j) !== mp.UINT) return 0;
    // Two headers can only tie at the hint's ceiling when both are 64 bits wide, which is ruled out above.
    return mp.numberAt(a, i) - mp.numberAt(b, j);
  }
  const oneDecimal = (mp.kindAt(a, i) === mp.EXT) !== (mp.kindAt(b, j) === mp.EXT);
  if (!overflow && !(oneDecimal && traits.roundsDoubleForDecimal)) return 0;
  const [x, y] = [anyHint(part, traits, a, i), anyHint(part, traits, b, j)];
  return x === undefined || y === undefined ? 0 : order(x, y);
}

/** An overflowed hint lands among other classes, so there theirs are needed too: a prefix of their bytes. */
function anyHint(part: KeyPart, traits: Traits, bytes: Buffer, at: number): bigint | undefined {
  const valueClass = classAt(bytes, at);
  if (valueClass === Class.number) return numberHint(part, traits, bytes, at);
  const prefix = Buffer.alloc(8);
  if (valueClass === Class.string || valueClass === Class.binary) mp.payloadAt(bytes, at).copy(prefix, 1, 0, 7);
  return (BigInt(valueClass) << 60n) | prefix.readBigUInt64BE();
}

/** What a tree's order depends on. */
export interface TreeKey {
  parts: readonly KeyPart[];
  /** False for multikey and functional indexes and under `hint = false`. */
  hinted: boolean;
}

/** The order of two keys in a memtx tree or a vinyl run. */
export function compareInTree({ parts, hinted }: TreeKey, traits: Traits, a: Buffer, b: Buffer): number {
  const first = parts[0]!;
  if (hinted && traits.hints && mp.lengthAt(a, 0) > 0 && mp.lengthAt(b, 0) > 0) {
    const result = compareHints(first, traits, a, mp.contentAt(a, 0), b, mp.contentAt(b, 0));
    if (result !== 0) return first.descending ? -result : result;
  }
  return compareKeys(parts, traits, a, b);
}
