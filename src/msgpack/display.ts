/** Values as text, without loss: 64-bit integers keep every digit and invalid UTF-8 keeps every byte. */
import { isUtf8 } from 'node:buffer';
import { isBadData } from '../errors.js';
import * as mp from './cursor.js';
import { DECIMAL_EXT, decimalAt, formatDecimal } from './decimal.js';
import { DATETIME_EXT, UUID_EXT, datetimeAt, formatDatetime, uuidAt } from './extensions.js';
import { Writer } from './writer.js';

/** A value nested deeper than this is shown as its bytes. */
const MAX_SHOWN_DEPTH = 200;

const INTEGER_NAMES = ['uint8', 'uint16', 'uint32', 'uint64', 'int8', 'int16', 'int32', 'int64'];
const QUIET_NAN = 'cb7ff8000000000000';

const hexOf = (bytes: Buffer, at: number): string => mp.valueAt(bytes, at).toString('hex');

function floatText(value: number): string {
  const text = Object.is(value, -0) ? '-0' : String(value);
  return /^-?\d+$/.test(text) ? `${text}.0` : text;
}

/** A value that JSON has no form for, as a type name and its text. */
function tagged(bytes: Buffer, at: number): [string, string] {
  const kind = mp.kindAt(bytes, at);
  if (kind === mp.BIN) return ['binary', mp.payloadAt(bytes, at).toString('hex')];
  if (kind === mp.STR) return ['stringHex', mp.payloadAt(bytes, at).toString('hex')];
  try {
    const type = kind === mp.EXT ? mp.extTypeAt(bytes, at) : undefined;
    if (type === DECIMAL_EXT) return ['decimal', formatDecimal(decimalAt(bytes, at))];
    if (type === UUID_EXT) return ['uuid', uuidAt(bytes, at)];
    const instant = type === DATETIME_EXT && formatDatetime(datetimeAt(bytes, at));
    if (instant) return ['datetime', instant];
  } catch (error) {
    if (!isBadData(error)) throw error;
  }
  return ['hex', hexOf(bytes, at)];
}

const isText = (bytes: Buffer, at: number): boolean =>
  mp.kindAt(bytes, at) === mp.STR && isUtf8(mp.payloadAt(bytes, at));

function plain(bytes: Buffer, at: number): string | undefined {
  const kind = mp.kindAt(bytes, at);
  if (kind === mp.NIL) return 'null';
  if (kind === mp.BOOL) return String(bytes[at] === 0xc3);
  if (mp.isInteger(kind)) return String(mp.exactAt(bytes, at));
  if (mp.isFloat(kind)) return floatText(mp.numberAt(bytes, at));
  return isText(bytes, at) ? JSON.stringify(mp.textAt(bytes, at)) : undefined;
}

function pairs(items: string[], join: (key: string, value: string) => string): string[] {
  return items.flatMap((item, i) => (i % 2 ? [] : [join(item, items[i + 1]!)]));
}

const isContainer = (kind: number, depth: number): boolean =>
  (kind === mp.ARRAY || kind === mp.MAP) && depth < MAX_SHOWN_DEPTH;

/** For people. With `encodings`, a number that a client would send otherwise reads `5 as uint32`. */
export function show(bytes: Buffer, at = 0, encodings = false, depth = 0): string {
  const kind = mp.kindAt(bytes, at);
  if (isContainer(kind, depth)) {
    const items = mp.itemsAt(bytes, at).map((item) => show(bytes, item, encodings, depth + 1));
    return kind === mp.ARRAY ? `[${items.join(', ')}]` : `{${pairs(items, (k, v) => `${k}: ${v}`).join(', ')}}`;
  }
  const text = plain(bytes, at);
  if (text === undefined) return tagged(bytes, at).join(':');
  if (!encodings) return text;
  if (text === 'NaN' && hexOf(bytes, at) !== QUIET_NAN) return `NaN as hex:${hexOf(bytes, at)}`;
  if (kind === mp.FLOAT32) return `${text} as float32`;
  const unusual = mp.isInteger(kind) && new Writer().integer(mp.exactAt(bytes, at)).bytes[0] !== bytes[at];
  return unusual ? `${text} as ${INTEGER_NAMES[bytes[at]! - 0xcc]}` : text;
}

/**
 * For programs. What a JSON parser would round or cannot hold becomes an object with one `$type` key,
 * such as `{"$int": "18446744073709551615"}`; so does a map whose own keys could be taken for that.
 */
export function toJson(bytes: Buffer, at = 0, depth = 0): string {
  const kind = mp.kindAt(bytes, at);
  if (isContainer(kind, depth)) {
    const positions = mp.itemsAt(bytes, at);
    const items = positions.map((item) => toJson(bytes, item, depth + 1));
    if (kind === mp.ARRAY) return `[${items.join(',')}]`;
    const keys = pairs(items, (key) => key);
    const object = keys.every((key) => /^"(?!\$)/.test(key)) && new Set(keys).size === keys.length;
    return object
      ? `{${pairs(items, (k, v) => `${k}:${v}`).join(',')}}`
      : `{"$map":[${pairs(items, (k, v) => `[${k},${v}]`).join(',')}]}`;
  }
  const text = plain(bytes, at);
  const wrap = ([type, value]: [string, string]): string => `{"$${type}":"${value}"}`;
  if (text === undefined) return wrap(tagged(bytes, at));
  if (mp.isInteger(kind) && typeof mp.exactAt(bytes, at) === 'bigint') return wrap(['int', text]);
  if (text === 'NaN' && hexOf(bytes, at) !== QUIET_NAN) return wrap(['hex', hexOf(bytes, at)]);
  return mp.isFloat(kind) && !Number.isFinite(mp.numberAt(bytes, at)) ? wrap(['float', text]) : text;
}
