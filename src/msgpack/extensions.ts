/** Tarantool's extension types other than decimal. */
import { malformed } from '../errors.js';
import { EXT, extTypeAt, kindAt, payloadAt } from './cursor.js';

export const UUID_EXT = 2;
export const DATETIME_EXT = 4;
export const COMPRESSED_EXT = 5;
export const INTERVAL_EXT = 6;

export const isExtension = (bytes: Buffer, at: number, type: number): boolean =>
  kindAt(bytes, at) === EXT && extTypeAt(bytes, at) === type;

/** Little-endian: i64 seconds, then, unless all are zero, i32 nanoseconds, i16 offset in minutes, i16 zone. */
export interface Datetime {
  seconds: bigint;
  nanoseconds: number;
  offset: number;
  zone: number;
}

export function datetimeAt(bytes: Buffer, at: number): Datetime {
  const payload = payloadAt(bytes, at);
  if (payload.length !== 8 && payload.length !== 16) throw malformed('a datetime is neither 8 nor 16 bytes long');
  const long = payload.length === 16;
  return {
    seconds: payload.readBigInt64LE(0),
    nanoseconds: long ? payload.readInt32LE(8) : 0,
    offset: long ? payload.readInt16LE(12) : 0,
    zone: long ? payload.readInt16LE(14) : 0,
  };
}

export function datetimePayload({ seconds, nanoseconds, offset, zone }: Datetime): Buffer {
  const payload = Buffer.alloc(16);
  payload.writeBigInt64LE(seconds);
  payload.writeInt32LE(nanoseconds, 8);
  payload.writeInt16LE(offset, 12);
  payload.writeInt16LE(zone, 14);
  return nanoseconds || offset || zone ? payload : payload.subarray(0, 8);
}

/** ISO 8601 in the value's own offset, or undefined where that text would lose something. */
export function formatDatetime({ seconds, nanoseconds, offset, zone }: Datetime): string | undefined {
  const local = new Date((Number(seconds) + offset * 60) * 1000);
  if (Number.isNaN(local.getTime()) || nanoseconds < 0 || nanoseconds > 999_999_999) return undefined;
  const pad = (n: number, width: number): string => String(n).padStart(width, '0');
  const minutes = Math.abs(offset);
  const fraction = nanoseconds ? `.${pad(nanoseconds, 9)}` : '';
  const suffix = offset ? `${offset < 0 ? '-' : '+'}${pad(Math.floor(minutes / 60), 2)}:${pad(minutes % 60, 2)}` : 'Z';
  return `${local.toISOString().slice(0, -5)}${fraction}${suffix}${zone ? `[zone ${zone}]` : ''}`;
}

export function uuidAt(bytes: Buffer, at: number): string {
  const payload = payloadAt(bytes, at);
  if (payload.length !== 16) throw malformed('a uuid is not 16 bytes long');
  return payload.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
