/**
 * Tarantool's decimal (extension 1): a MessagePack integer scale, then packed BCD digits and a sign nibble.
 *
 *   -12.34   02 | 01 23 4d
 */
import { malformed } from '../errors.js';
import { order } from '../util.js';
import { contentAt, isInteger, kindAt, lengthAt, numberAt, payloadAt, skip } from './cursor.js';
import { Writer, isWhole } from './writer.js';

export const DECIMAL_EXT = 1;
/** No release holds more digits or a larger scale; the limits keep bigint work on bad bytes small. */
const MAX_PACKED_BYTES = 48;
const MAX_SCALE = 2_000_000;

/** `digits` times ten to `exponent`. The sign is apart because -0 exists. */
export interface Decimal {
  negative: boolean;
  digits: bigint;
  exponent: number;
}

export function decimalAt(bytes: Buffer, at: number): Decimal {
  const payload = payloadAt(bytes, at);
  const start = skip(payload, 0);
  const packed = payload.length - start > MAX_PACKED_BYTES ? '' : payload.toString('hex', start);
  if (!isInteger(kindAt(payload, 0)) || !/^\d+[a-f]$/.test(packed) || Math.abs(numberAt(payload, 0)) > MAX_SCALE) {
    throw malformed('a decimal is not validly packed');
  }
  return { negative: /[bd]$/.test(packed), digits: BigInt(packed.slice(0, -1)), exponent: 0 - numberAt(payload, 0) };
}

/** A quick yes for the usual valid decimal, which every release can hold; it decodes nothing. */
export function isShortDecimal(bytes: Buffer, at: number): boolean {
  const start = contentAt(bytes, at);
  const last = start + lengthAt(bytes, at) - 1;
  if (bytes[start - 1] !== DECIMAL_EXT || last <= start || last - start > 19 || bytes[start]! > 38) return false;
  for (let i = start + 1; i < last; i++) if (bytes[i]! > 0x99 || (bytes[i]! & 0x0f) > 9) return false;
  return bytes[last]! < 0xa0 && (bytes[last]! & 0x0f) > 9;
}

const POWERS_OF_TEN = Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

/**
 * A decimal of up to 15 digits as the nearest double, with no bigint; else NaN. The digits and the power of ten are
 * both exact doubles, so their quotient is rounded once.
 */
export function shortDecimalToDouble(bytes: Buffer, at: number): number {
  const start = contentAt(bytes, at);
  const last = start + lengthAt(bytes, at) - 1;
  if (last - start > 8 || !isShortDecimal(bytes, at) || bytes[start]! >= POWERS_OF_TEN.length) return NaN;
  let digits = 0;
  for (let i = start + 1; i < last; i++) digits = digits * 100 + (bytes[i]! >> 4) * 10 + (bytes[i]! & 0x0f);
  const value = (digits * 10 + (bytes[last]! >> 4)) / POWERS_OF_TEN[bytes[start]!]!;
  const sign = bytes[last]! & 0x0f;
  return sign === 0xb || sign === 0xd ? -value : value;
}

export function writeDecimal(out: Writer, { negative, digits, exponent }: Decimal): Writer {
  const packed = `${digits}${negative ? 'd' : 'c'}`;
  const payload = new Writer().integer(-exponent).raw(Buffer.from(packed.length % 2 ? `0${packed}` : packed, 'hex'));
  return out.extension(DECIMAL_EXT, payload.view());
}

export function parseDecimal(text: string): Decimal | undefined {
  const match = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,6}))?$/i.exec(text);
  if (!match) return undefined;
  const [, sign, whole = '', fraction = '', exponent = '0'] = match;
  return { negative: sign === '-', digits: BigInt(whole + fraction), exponent: Number(exponent) - fraction.length };
}

export function formatDecimal({ negative, digits, exponent }: Decimal): string {
  const sign = negative ? '-' : '';
  if (exponent > 0 || exponent < -80) return `${sign}${digits}e${exponent}`;
  if (exponent === 0) return `${sign}${digits}`;
  const text = String(digits).padStart(1 - exponent, '0');
  return `${sign}${text.slice(0, exponent)}.${text.slice(exponent)}`;
}

export const decimalToDouble = (d: Decimal): number => Number(`${d.negative ? '-' : ''}${d.digits}e${d.exponent}`);

export function decimalOfInteger(value: number | bigint): Decimal {
  return { negative: value < 0, digits: BigInt(value < 0 ? -value : value), exponent: 0 };
}

/**
 * A finite double as the integer that it equals, or else as the shortest digits that read back as it.
 * Distinct doubles give distinct decimals in the same order, so comparing through this is transitive.
 */
export const shortestDecimal = (value: number): Decimal =>
  isWhole(value) ? decimalOfInteger(value) : parseDecimal(String(value))!;

/** How many digits stand before the point; negative for 0.0x. */
export const magnitude = (d: Decimal): number => String(d.digits).length + d.exponent;

const scaled = (d: Decimal, exponent: number): bigint =>
  (d.negative ? -d.digits : d.digits) * 10n ** BigInt(d.exponent - exponent);

/** The same value with no trailing zeros. */
export function trimmed({ negative, digits, exponent }: Decimal): Decimal {
  if (digits === 0n) return { negative, digits, exponent: 0 };
  for (; digits % 10n === 0n; exponent++) digits /= 10n;
  return { negative, digits, exponent };
}

export function decimalToInteger(d: Decimal): bigint | undefined {
  const whole = trimmed(d);
  return whole.exponent >= 0 && magnitude(whole) <= 80 ? scaled(whole, 0) : undefined;
}

function signOf({ negative, digits }: Decimal): number {
  if (digits === 0n) return 0;
  return negative ? -1 : 1;
}

export function compareDecimals(a: Decimal, b: Decimal): number {
  const sign = signOf(a);
  if (sign !== signOf(b) || sign === 0) return sign - signOf(b);
  if (magnitude(a) !== magnitude(b)) return sign * (magnitude(a) - magnitude(b));
  const exponent = Math.min(a.exponent, b.exponent);
  return order(scaled(a, exponent), scaled(b, exponent));
}

/** Drops the digits below ten to `exponent`. */
function roundAt(d: Decimal, exponent: number, ties: 'up' | 'even'): Decimal {
  if (exponent <= d.exponent) return d;
  const unit = 10n ** BigInt(exponent - d.exponent);
  const [kept, twiceRest] = [d.digits / unit, (d.digits % unit) * 2n];
  const up = twiceRest > unit || (twiceRest === unit && (ties === 'up' || kept % 2n === 1n));
  return { negative: d.negative, digits: up ? kept + 1n : kept, exponent };
}

/** A finite double as C's `%.15g` prints it, which is how a server turns it into a decimal. */
export function fifteenDigits(value: number): Decimal {
  // JavaScript rounds an exact tie up and C rounds it to even, so a possible tie is rounded from more digits.
  const tie = /5e/.test(value.toExponential(15));
  const long = parseDecimal(value.toExponential(tie ? 60 : 14))!;
  const d = trimmed(roundAt(long, magnitude(long) - 15, 'even'));
  const plain = d.exponent > 0 && magnitude(d) <= 15;
  const negative = value < 0 || Object.is(value, -0);
  return plain ? { negative, digits: d.digits * 10n ** BigInt(d.exponent), exponent: 0 } : { ...d, negative };
}

/** Rounds into a server's decimal range; undefined when the value is too large for it. */
export function fitDecimal(d: Decimal, wide: boolean): Decimal | undefined {
  const precision = wide ? 76 : 38;
  let fitted = roundAt(d, Math.max(magnitude(d) - precision, wide ? -1_000_074 : -38), 'up');
  fitted = roundAt(fitted, magnitude(fitted) - precision, 'up');
  return fitted.digits !== 0n && magnitude(fitted) > (wide ? 1_000_000 : 38) ? undefined : fitted;
}

export function addDecimals(a: Decimal, b: Decimal, wide: boolean): Decimal | undefined {
  const exponent = Math.min(a.exponent, b.exponent);
  const total = scaled(a, exponent) + scaled(b, exponent);
  const negative = total === 0n ? a.negative && b.negative : total < 0n;
  return fitDecimal({ negative, digits: total < 0n ? -total : total, exponent }, wide);
}
