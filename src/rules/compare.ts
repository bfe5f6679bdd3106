/** The comparators. A key is a MessagePack array with one value for each part. */
import * as mp from '../msgpack/cursor.js';
import {
  DECIMAL_EXT,
  type Decimal,
  compareDecimals,
  decimalAt,
  decimalOfInteger,
  fifteenDigits,
  fitDecimal,
  shortestDecimal,
} from '../msgpack/decimal.js';
import { DATETIME_EXT, UUID_EXT, datetimeAt } from '../msgpack/extensions.js';
import { order } from '../util.js';
import { type Collation, collatorOf } from './collation.js';
import { type FieldType, isUnsigned } from './field-types.js';
import type { Traits } from './version.js';

/** What comparing and hashing need to know of an index part. */
export interface KeyPart {
  type: FieldType;
  collation?: Collation | undefined;
  descending?: boolean;
}

/** The classes of a `scalar` part, in their order. */
export const Class = { nil: 0, bool: 1, number: 2, string: 3, binary: 4, uuid: 5, datetime: 6, other: 7 } as const;
const CLASS_OF_KIND = [0, 1, 2, 2, 2, 2, 3, 4, 7, 7, 7, 7];

export function classAt(bytes: Buffer, at: number): number {
  const kind = mp.kindAt(bytes, at);
  if (kind !== mp.EXT) return CLASS_OF_KIND[kind]!;
  const type = mp.extTypeAt(bytes, at);
  if (type === DECIMAL_EXT) return Class.number;
  if (type === UUID_EXT) return Class.uuid;
  return type === DATETIME_EXT ? Class.datetime : Class.other;
}

/** Widening a float32 makes its NaN quiet, so only a float64 can be signalling. */
export const isQuietNan = (bytes: Buffer, at: number): boolean => bytes[at] === 0xca || (bytes[at + 2]! & 0x08) !== 0;

/** NaN is below every number, and a signalling NaN below a quiet one. */
function compareNan(x: number | bigint, y: number | bigint, a: Buffer, i: number, b: Buffer, j: number): number {
  const level = (value: number | bigint, bytes: Buffer, at: number): number =>
    value === value ? 2 : Number(isQuietNan(bytes, at));
  return level(x, a, i) - level(y, b, j);
}

/** A number as the decimal that it is compared as; undefined for NaN and values beyond every decimal. */
export function asDecimal(traits: Traits, bytes: Buffer, at: number): Decimal | undefined {
  const kind = mp.kindAt(bytes, at);
  if (kind === mp.EXT) return decimalAt(bytes, at);
  if (mp.isInteger(kind)) return decimalOfInteger(mp.exactAt(bytes, at));
  const value = mp.numberAt(bytes, at);
  if (!Number.isFinite(value)) return undefined;
  return traits.roundsDoubleForDecimal ? fitDecimal(fifteenDigits(value), traits.wideDecimals) : shortestDecimal(value);
}

/** One of the two is a decimal. A double beyond every decimal is ordered by its sign, and NaN is below. */
function compareAsDecimals(traits: Traits, a: Buffer, i: number, b: Buffer, j: number): number {
  const x = asDecimal(traits, a, i);
  const y = asDecimal(traits, b, j);
  if (!x) return mp.numberAt(a, i) > 0 ? 1 : -1;
  if (!y) return mp.numberAt(b, j) > 0 ? -1 : 1;
  return compareDecimals(x, y);
}

/** Integers and floats, with no rounding. */
function compareExactly(a: Buffer, i: number, b: Buffer, j: number): number {
  const x = mp.exactAt(a, i);
  const y = mp.exactAt(b, j);
  if (x < y) return -1;
  if (x > y) return 1;
  return x === x && y === y ? 0 : compareNan(x, y, a, i, b, j);
}

/** Whether a part casts its values to a C double before it compares them. */
export const castsToDouble = (part: KeyPart, traits: Traits): boolean =>
  part.type === 'double' ? traits.doublePart !== 'exact' : part.type === 'float32' || part.type === 'float64';

/** Whether a part calls NaN equal to every value, which leaves it with no order. */
const nanEqualsAll = (part: KeyPart, traits: Traits): boolean => castsToDouble(part, traits) && traits.hash !== 'ideal';

export const nanBreaksOrder = (part: KeyPart, traits: Traits): boolean =>
  nanEqualsAll(part, traits) || (traits.nanAboveNegativeIntegers && (part.type === 'number' || part.type === 'scalar'));

/** Whether a key has a NaN in a part that gives NaN no place in its order. */
export const hasWildNan = (parts: readonly KeyPart[], traits: Traits, key: Buffer): boolean =>
  parts.some((part) => nanBreaksOrder(part, traits)) &&
  mp
    .itemsAt(key, 0)
    .some(
      (at, i) =>
        i < parts.length &&
        nanBreaksOrder(parts[i]!, traits) &&
        mp.isFloat(mp.kindAt(key, at)) &&
        Number.isNaN(mp.numberAt(key, at)),
    );

export const isJavaDouble = (part: KeyPart, traits: Traits): boolean =>
  part.type === 'double' && traits.doublePart === 'java';

function compareDoubles(part: KeyPart, traits: Traits, a: Buffer, i: number, b: Buffer, j: number): number {
  const x = mp.numberAt(a, i);
  const y = mp.numberAt(b, j);
  if (x < y) return -1;
  if (x > y) return 1;
  if (isJavaDouble(part, traits))
    return Number(x !== x) - Number(y !== y) || Number(Object.is(y, -0)) - Number(Object.is(x, -0));
  return x === y || nanEqualsAll(part, traits) ? 0 : compareNan(x, y, a, i, b, j);
}

function compareNumbers(part: KeyPart, traits: Traits, a: Buffer, i: number, b: Buffer, j: number): number {
  if (a[i] !== b[j] && traits.unsignedByHeader && isUnsigned(part.type)) return a[i]! - b[j]!;
  if (mp.kindAt(a, i) === mp.EXT || mp.kindAt(b, j) === mp.EXT) return compareAsDecimals(traits, a, i, b, j);
  return castsToDouble(part, traits) ? compareDoubles(part, traits, a, i, b, j) : compareExactly(a, i, b, j);
}

/** Ascending order of two values in a part. Values that do not fit the part compare as scalars. */
export function compareValues(part: KeyPart, traits: Traits, a: Buffer, i: number, b: Buffer, j: number): number {
  // Most keys are integers of one width. Up to 32 bits, no release or type bears on their order.
  if (a[i] === b[j] && a[i]! >= 0xcc && a[i]! <= 0xce) return mp.numberAt(a, i) - mp.numberAt(b, j);
  const valueClass = classAt(a, i);
  const classOrder = valueClass - classAt(b, j);
  if (classOrder !== 0) return classOrder;
  if (valueClass <= Class.bool) return a[i]! - b[j]!;
  if (valueClass === Class.number) return compareNumbers(part, traits, a, i, b, j);
  if (valueClass === Class.string && part.collation) {
    return collatorOf(part.collation).compare(mp.textAt(a, i), mp.textAt(b, j));
  }
  if (valueClass === Class.datetime) {
    const [x, y] = [datetimeAt(a, i), datetimeAt(b, j)];
    return order(x.seconds, y.seconds) || x.nanoseconds - y.nanoseconds;
  }
  if (valueClass === Class.other) return mp.compareBytes(a, i, mp.skip(a, i), b, j, mp.skip(b, j));
  return mp.compareBytes(a, mp.contentAt(a, i), mp.skip(a, i), b, mp.contentAt(b, j), mp.skip(b, j));
}

/** Compares as many parts as `parts` and both keys have. */
export function compareKeys(parts: readonly KeyPart[], traits: Traits, a: Buffer, b: Buffer): number {
  const length = Math.min(parts.length, mp.lengthAt(a, 0), mp.lengthAt(b, 0));
  let i = mp.contentAt(a, 0);
  let j = mp.contentAt(b, 0);
  for (let n = 0; n < length; n++, i = mp.skip(a, i), j = mp.skip(b, j)) {
    const part = parts[n]!;
    const result = compareValues(part, traits, a, i, b, j);
    if (result !== 0) return part.descending ? -result : result;
  }
  return 0;
}
