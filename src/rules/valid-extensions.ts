/**
 * From 2.10.1 on, a server checks every extension value in every row that it reads, in any field and at any depth.
 * Earlier ones check only what an index compares, so a connector could store `ext 1` with any bytes in it.
 */
import { isBadData } from '../errors.js';
import * as mp from '../msgpack/cursor.js';
import { DECIMAL_EXT } from '../msgpack/decimal.js';
import { DATETIME_EXT, INTERVAL_EXT, UUID_EXT, datetimeAt } from '../msgpack/extensions.js';

/**
 * Each is refused by more releases than the one before it. `reserved` is a uuid whose ninth byte begins with the bits
 * 111, as one MD5 hash in eight does. `wide` is a decimal of 39 to 76 digits.
 */
const VALIDITIES = ['valid', 'reserved', 'wide', 'invalid'] as const;
export type Validity = (typeof VALIDITIES)[number];

export const worseOf = (a: Validity, b: Validity): Validity => (VALIDITIES.indexOf(a) < VALIDITIES.indexOf(b) ? b : a);

const ERROR_EXT = 3;
const DAY = 86_400n;
const YEAR_ONE = 719_163n * DAY;
const [FIRST_SECOND, LAST_SECOND] = [-(2n ** 31n) * DAY - YEAR_ONE, (2n ** 31n - 1n) * DAY - YEAR_ONE];
const LAST_INTERVAL_FIELD = 8;

function decimalValidity(bytes: Buffer, start: number, end: number): Validity {
  if (start === end || !mp.isInteger(mp.kindAt(bytes, start))) return 'invalid';
  const digitsAt = mp.skip(bytes, start, end);
  if (digitsAt === end || (bytes[end - 1]! & 15) < 10 || bytes[end - 1]! >> 4 > 9) return 'invalid';
  for (let at = digitsAt; at < end - 1; at++) if (bytes[at]! >> 4 > 9 || (bytes[at]! & 15) > 9) return 'invalid';
  const digits = 2 * (end - digitsAt) - (bytes[digitsAt]! >> 4 === 0 ? 2 : 1);
  const scale = mp.numberAt(bytes, start);
  if (digits <= 38 && scale <= 38 && scale > -38) return 'valid';
  return digits <= 76 && Math.abs(scale) < 1_000_000 ? 'wide' : 'invalid';
}

function isDatetime(bytes: Buffer, at: number): boolean {
  const { seconds, nanoseconds, offset, zone } = datetimeAt(bytes, at);
  const isInRange = seconds >= FIRST_SECOND && seconds <= LAST_SECOND && nanoseconds >= 0 && nanoseconds < 1e9;
  return isInRange && offset >= -12 * 60 && offset <= 14 * 60 && zone >= 0 && zone <= 1024;
}

/** A count, then that many pairs of a field's number and an integer. */
function isInterval(bytes: Buffer, start: number, end: number): boolean {
  let at = start + 1;
  for (let left = start < end ? bytes[start]! : 1; left > 0; left--) {
    if (at + 2 > end || bytes[at]! > LAST_INTERVAL_FIELD || !mp.isInteger(mp.kindAt(bytes, at + 1))) return false;
    at = mp.skip(bytes, at + 1, end);
  }
  return at === end;
}

function validityAt(bytes: Buffer, at: number): Validity {
  const type = mp.extTypeAt(bytes, at);
  const start = mp.contentAt(bytes, at);
  const end = mp.skip(bytes, at);
  let isValid = true;
  if (type === DECIMAL_EXT) return decimalValidity(bytes, start, end);
  if (type === UUID_EXT && end - start === 16 && bytes[start + 8]! >= 0xe0) return 'reserved';
  if (type === UUID_EXT) isValid = end - start === 16;
  else if (type === DATETIME_EXT) isValid = isDatetime(bytes, at);
  else if (type === INTERVAL_EXT) isValid = isInterval(bytes, start, end);
  else if (type === ERROR_EXT)
    isValid = start < end && mp.kindAt(bytes, start) === mp.MAP && mp.skip(bytes, start, end) === end;
  return isValid ? 'valid' : 'invalid';
}

/** The worst of the extension values among whole MessagePack values in `bytes[start..end)`. */
export function validityIn(bytes: Buffer, start: number, end: number): Validity {
  let worst: Validity = 'valid';
  try {
    for (let at = start; at < end && worst !== 'invalid';) {
      const kind = mp.kindAt(bytes, at);
      const own = kind === mp.EXT ? validityAt(bytes, at) : 'valid';
      if (own !== 'valid') worst = worseOf(worst, own);
      at = kind === mp.ARRAY || kind === mp.MAP ? mp.contentAt(bytes, at) : mp.skip(bytes, at, end);
    }
  } catch (error) {
    if (isBadData(error)) return 'invalid';
    throw error;
  }
  return worst;
}
