import { copyBytes, copyOf, skip } from './cursor.js';

/** Appends MessagePack to a growing buffer. Headers and integers take their shortest form. */
export class Writer {
  bytes: Buffer;
  length = 0;

  constructor(capacity = 64) {
    this.bytes = Buffer.allocUnsafe(capacity);
  }

  /** Makes room for `size` more bytes and returns where they start. */
  claim(size: number): number {
    const at = this.length;
    this.length += size;
    if (this.length > this.bytes.length) {
      const grown = Buffer.allocUnsafe(Math.max(this.length, 2 * this.bytes.length));
      this.bytes.copy(grown, 0, 0, at);
      this.bytes = grown;
    }
    return at;
  }

  clear(): this {
    this.length = 0;
    return this;
  }

  /** What has been written, valid until the next write. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** A copy of what has been written; the writer starts again. */
  take(): Buffer {
    const copy = copyOf(this.bytes, 0, this.length);
    this.length = 0;
    return copy;
  }

  byte(value: number): this {
    const at = this.claim(1);
    this.bytes[at] = value;
    return this;
  }

  raw(bytes: Buffer, start = 0, end = bytes.length): this {
    const at = this.claim(end - start);
    copyBytes(bytes, start, end, this.bytes, at);
    return this;
  }

  append({ bytes, length }: Writer): this {
    return this.raw(bytes, 0, length);
  }

  /** Copies one MessagePack value. */
  value(bytes: Buffer, at: number): this {
    return this.raw(bytes, at, skip(bytes, at));
  }

  /** The low `width` bytes of an integer, big-endian, with no header. */
  bigEndian(value: number | bigint, width: number): this {
    const at = this.claim(width);
    if (width === 8) this.bytes.writeBigUInt64BE(BigInt.asUintN(64, BigInt(value)), at);
    else for (let i = width - 1, rest = Number(value); i >= 0; i--, rest >>= 8) this.bytes[at + i] = rest;
    return this;
  }

  int32(value: number): this {
    const at = this.claim(4);
    const { bytes } = this;
    bytes[at] = value >> 24;
    bytes[at + 1] = value >> 16;
    bytes[at + 2] = value >> 8;
    bytes[at + 3] = value;
    return this;
  }

  integer(value: number | bigint): this {
    if (value >= -32 && value < 128) return this.byte(Number(value));
    const width = integerWidth(value);
    return this.byte((value < 0 ? 0xd0 : 0xcc) + 31 - Math.clz32(width)).bigEndian(value, width);
  }

  float32(value: number): this {
    const at = this.byte(0xca).claim(4);
    this.bytes.writeFloatBE(value, at);
    return this;
  }

  float64(value: number): this {
    const at = this.byte(0xcb).claim(8);
    this.bytes.writeDoubleBE(value, at);
    return this;
  }

  array(length: number): this {
    return length < 16 ? this.byte(0x90 + length) : this.#long(0xdc, length);
  }

  map(length: number): this {
    return length < 16 ? this.byte(0x80 + length) : this.#long(0xde, length);
  }

  string(text: Buffer | string): this {
    const bytes = typeof text === 'string' ? Buffer.from(text) : text;
    return (bytes.length < 32 ? this.byte(0xa0 + bytes.length) : this.#sized(0xd9, bytes.length)).raw(bytes);
  }

  binary(bytes: Buffer): this {
    return this.#sized(0xc4, bytes.length).raw(bytes);
  }

  extension(type: number, payload: Buffer): this {
    const fixed = [1, 2, 4, 8, 16].indexOf(payload.length);
    return (fixed >= 0 ? this.byte(0xd4 + fixed) : this.#sized(0xc7, payload.length)).byte(type).raw(payload);
  }

  #sized(tag8: number, length: number): this {
    return length < 256 ? this.byte(tag8).byte(length) : this.#long(tag8 + 1, length);
  }

  #long(tag16: number, length: number): this {
    return length < 65536 ? this.byte(tag16).bigEndian(length, 2) : this.byte(tag16 + 1).bigEndian(length, 4);
  }
}

/** The fewest bytes that hold `value`: unsigned when it is not negative. */
export function integerWidth(value: number | bigint): number {
  if (value >= 0) {
    if (value < 2 ** 8) return 1;
    if (value < 2 ** 16) return 2;
    return value < 2 ** 32 ? 4 : 8;
  }
  if (value >= -(2 ** 7)) return 1;
  if (value >= -(2 ** 15)) return 2;
  return value >= -(2 ** 31) ? 4 : 8;
}

export const fitsInteger = (value: number | bigint): boolean => value >= -(2 ** 63) && value < 2 ** 64;

/** True for a double that some 64-bit integer equals. */
export const isWhole = (value: number): boolean => Number.isInteger(value) && fitsInteger(value);
