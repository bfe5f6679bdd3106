/** Re-encodes a value for another field type when nothing is lost. */
import { isUtf8 } from 'node:buffer';
import * as mp from '../msgpack/cursor.js';
import {
  type Decimal,
  compareDecimals,
  decimalToDouble,
  decimalToInteger,
  fitDecimal,
  shortestDecimal,
  writeDecimal,
} from '../msgpack/decimal.js';
import { UUID_EXT, uuidAt } from '../msgpack/extensions.js';
import { Writer, fitsInteger } from '../msgpack/writer.js';
import { Class, asDecimal, classAt } from './compare.js';
import { type FieldType, fits, holdsKind, isFloating } from './field-types.js';
import { writeWidened } from './ordinary.js';
import { ruleSet } from './rule-sets.js';

const EXACT = ruleSet('rfc');
const out = new Writer();

/** The double that an integer or a decimal equals, if there is one. */
function equalDouble(exact: Decimal): number | undefined {
  const value = decimalToDouble(exact);
  return Number.isFinite(value) && compareDecimals(shortestDecimal(value), exact) === 0 ? value : undefined;
}

function toFloating(type: FieldType, bytes: Buffer, at: number): Writer | undefined {
  const isFloat = mp.isFloat(mp.kindAt(bytes, at));
  const value = isFloat ? mp.numberAt(bytes, at) : equalDouble(asDecimal(EXACT, bytes, at)!);
  if (value === undefined) return undefined;
  if (type === 'float32') return Math.fround(value) === value ? out.float32(value) : undefined;
  return isFloat ? writeWidened(out, bytes, at) : out.float64(value);
}

function toInteger(exact: Decimal): Writer | undefined {
  const whole = decimalToInteger(exact);
  return whole !== undefined && fitsInteger(whole) ? out.integer(whole) : undefined;
}

function toDecimal(exact: Decimal): Writer | undefined {
  const decimal = fitDecimal(exact, false);
  return decimal && compareDecimals(decimal, exact) === 0 ? writeDecimal(out, decimal) : undefined;
}

function convertNumber(type: FieldType, bytes: Buffer, at: number): Writer | undefined {
  // Most values are small whole numbers, which need no decimal arithmetic.
  const small = mp.kindAt(bytes, at) === mp.EXT ? NaN : mp.numberAt(bytes, at);
  if (Number.isSafeInteger(small) && !Object.is(small, -0)) {
    if (type === 'double' || type === 'float64') return out.float64(small);
    if (!isFloating(type) && holdsKind(type, mp.UINT, EXACT)) return out.integer(small);
  }
  if (isFloating(type)) return toFloating(type, bytes, at);
  const exact = asDecimal(EXACT, bytes, at);
  if (!exact) return undefined;
  return holdsKind(type, mp.UINT, EXACT) ? toInteger(exact) : toDecimal(exact);
}

function convertText(type: FieldType, bytes: Buffer, at: number): Writer | undefined {
  const valueClass = classAt(bytes, at);
  if (valueClass === Class.uuid)
    return type === 'string' && bytes[at] === 0xd8 ? out.string(uuidAt(bytes, at)) : undefined;
  if (valueClass !== Class.string && valueClass !== Class.binary) return undefined;
  const payload = mp.payloadAt(bytes, at);
  if (type === 'varbinary') return out.binary(payload);
  if (type === 'string') return isUtf8(payload) ? out.string(payload) : undefined;
  // The case of its letters is no part of a uuid.
  const text = payload.toString('latin1');
  const isUuid = type === 'uuid' && /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);
  return isUuid ? out.extension(UUID_EXT, Buffer.from(text.replaceAll('-', ''), 'hex')) : undefined;
}

/**
 * The value as `type` holds it on every release: `same` when it already is, `lossy` when no such value equals it.
 * A `double` becomes a float64, the one encoding that the oldest releases take.
 */
export function convert(type: FieldType, bytes: Buffer, at: number, scale = 0): Buffer | 'same' | 'lossy' {
  if (bytes[at] === 0xc0 || fits(type === 'double' ? 'float64' : type, EXACT, bytes, at, scale)) return 'same';
  out.clear();
  const isNumber = classAt(bytes, at) === Class.number && fits('number', EXACT, bytes, at);
  const result = (isNumber ? convertNumber(type, bytes, at) : convertText(type, bytes, at))?.take();
  return result && fits(type, EXACT, result, 0, scale) ? result : 'lossy';
}
