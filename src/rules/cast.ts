/** Turns a value into one of another kind, if it would come back the same. lua/values/convert.lua has the same rules. */
import * as mp from '../msgpack/cursor.js';
import {
  type Decimal,
  decimalOfInteger,
  decimalToInteger,
  formatDecimal,
  parseDecimal,
  writeDecimal,
} from '../msgpack/decimal.js';
import { DATETIME_EXT, datetimePayload } from '../msgpack/extensions.js';
import { Writer, fitsInteger } from '../msgpack/writer.js';
import { asDecimal } from './compare.js';
import { convert } from './convert.js';
import { type FieldType, fits } from './field-types.js';
import { ruleSet } from './rule-sets.js';
import type { Traits } from './version.js';

const EXACT = ruleSet('rfc');
/** How many digits a count of each unit lacks to be one of nanoseconds. */
export const TIME_UNITS = { s: 9, ms: 6, us: 3, ns: 0 };
export type TimeUnit = keyof typeof TIME_UNITS;
const BILLION = 10n ** 9n;
/** The years 1 to 9999. A time outside them is likely in another unit. */
const [FIRST_SECOND, LAST_SECOND] = [-62_135_596_800n, 253_402_300_799n];

/** With no exponent, and with the zeros that it has after the point. */
function textOf(number: Decimal): string | undefined {
  if (Math.abs(number.exponent) > 80) return undefined;
  if (number.exponent <= 0) return formatDecimal(number);
  return formatDecimal({ ...number, digits: number.digits * 10n ** BigInt(number.exponent), exponent: 0 });
}

/** What a cast is told besides the type. */
export interface CastOptions {
  /** Of a fixed-point decimal. */
  scale?: number | undefined;
  unit?: TimeUnit | undefined;
  /** How many digits a decimal may have, before its point and after it. */
  mostDigits?: number | undefined;
}

/** How many digits a decimal may have if each of these is to hold it. */
export const digitsHeldBy = (releases: readonly Traits[]): number =>
  releases.every(({ wideDecimals }) => wideDecimals) ? 76 : 38;

function asNumber(type: FieldType, number: Decimal, { scale = 0, mostDigits = 38 }: CastOptions): Buffer | undefined {
  const packed = writeDecimal(new Writer(), number).take();
  const whole = decimalToInteger(number);
  if (type === 'number' && number.exponent === 0 && whole !== undefined && fitsInteger(whole))
    return new Writer().integer(whole).take();
  const result = convert(type === 'number' ? 'double' : type, packed, 0, scale);
  const isHeld = String(number.digits).length <= mostDigits && -number.exponent <= mostDigits;
  if (result === 'same') return isHeld ? packed : undefined;
  return result !== 'lossy' && fits('number', EXACT, result, 0) ? result : undefined;
}

function asDatetime(number: Decimal, unit: TimeUnit): Buffer | undefined {
  const total = decimalToInteger({ ...number, exponent: number.exponent + TIME_UNITS[unit] });
  if (total === undefined) return undefined;
  const nanoseconds = ((total % BILLION) + BILLION) % BILLION;
  const seconds = (total - nanoseconds) / BILLION;
  if (seconds < FIRST_SECOND || seconds > LAST_SECOND) return undefined;
  return new Writer()
    .extension(DATETIME_EXT, datetimePayload({ seconds, nanoseconds: Number(nanoseconds), offset: 0, zone: 0 }))
    .take();
}

function castString(type: FieldType, text: string, options: CastOptions): Buffer | undefined {
  if (text.length > 80 || text === '-0' || !/^-?\d+(\.\d+)?$/.test(text)) return undefined;
  const result = asNumber(type, parseDecimal(text)!, options);
  // 007 would come back as 7.
  return result && textOf(asDecimal(EXACT, result, 0)!) === text ? result : undefined;
}

function asBoolean(number: Decimal): Buffer | undefined {
  const whole = decimalToInteger(number);
  if (whole === 0n) return Buffer.from([0xc2]);
  return whole === 1n ? Buffer.from([0xc3]) : undefined;
}

function castNumber(type: FieldType, number: Decimal, options: CastOptions): Buffer | undefined {
  if (type === 'datetime') return asDatetime(number, options.unit ?? 's');
  if (type === 'boolean') return asBoolean(number);
  const text = type === 'string' ? textOf(number) : undefined;
  return text === undefined ? undefined : new Writer().string(text).take();
}

/** The casts that `convert` does not make, by the kind of the value. */
function castOther(type: FieldType, bytes: Buffer, at: number, options: CastOptions): Buffer | undefined {
  const kind = mp.kindAt(bytes, at);
  if (kind === mp.BOOL) return asNumber(type, decimalOfInteger(bytes[at] === 0xc3 ? 1 : 0), options);
  if (kind === mp.STR) return castString(type, mp.payloadAt(bytes, at).toString('latin1'), options);
  const isNumber = fits('number', EXACT, bytes, at) && !(mp.isFloat(kind) && Object.is(mp.numberAt(bytes, at), -0));
  const number = isNumber ? asDecimal(EXACT, bytes, at) : undefined;
  return number && castNumber(type, number, options);
}

/** As `convert`, which it tries first. */
export function cast(type: FieldType, bytes: Buffer, at: number, options: CastOptions = {}): Buffer | 'same' | 'lossy' {
  const converted = convert(type, bytes, at, options.scale);
  return converted === 'lossy' ? (castOther(type, bytes, at, options) ?? 'lossy') : converted;
}
