/** The VALUE arguments of `explain`: `5`, `-0.0`, `0x1.8p1`, `uint64:5`, `decimal:1.00`, `hex:cb7ff8000000000000`. */
import { isBadData, usage } from '../errors.js';
import { didYouMean } from '../suggest.js';
import { skip } from './cursor.js';
import { fitDecimal, parseDecimal, writeDecimal } from './decimal.js';
import { DATETIME_EXT, UUID_EXT, datetimePayload } from './extensions.js';
import { Writer, fitsInteger } from './writer.js';

type Parser = (text: string, out: Writer) => Writer | undefined;

function parseInteger(text: string): bigint | undefined {
  const match = /^([+-]?)(\d+|0x[\da-f]+)$/i.exec(text);
  return match ? (match[1] === '-' ? -1n : 1n) * BigInt(match[2]!) : undefined;
}

function parseFloating(text: string): number | undefined {
  const sign = text.startsWith('-') ? -1 : 1;
  const body = text.replace(/^[+-]/, '').toLowerCase();
  if (body === 'nan') return NaN;
  if (body === 'inf' || body === 'infinity') return sign * Infinity;
  const hex = /^0x([\da-f]{1,200})(?:\.([\da-f]{0,50}))?p([+-]?\d{1,4})$/.exec(body);
  if (!hex) return /^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/.test(body) ? sign * Number(body) : undefined;
  const [, whole, fraction = '', power] = hex;
  const exponent = Number(power) - 4 * fraction.length;
  const digits = Number(BigInt(`0x${whole}${fraction}`));
  // Two steps, because 2 ** exponent alone underflows for subnormal values.
  return sign * (digits && digits * 2 ** Math.ceil(exponent / 2) * 2 ** Math.floor(exponent / 2));
}

const hexBytes = (text: string): Buffer | undefined =>
  /^([\da-f]{2})*$/i.test(text) ? Buffer.from(text, 'hex') : undefined;

function sized(tag: number, width: number): Parser {
  const wrap = (value: bigint): bigint =>
    tag < 0xd0 ? BigInt.asUintN(8 * width, value) : BigInt.asIntN(8 * width, value);
  return (text, out) => {
    const value = parseInteger(text);
    return value !== undefined && wrap(value) === value ? out.byte(tag).bigEndian(value, width) : undefined;
  };
}

function floating(width: 'float32' | 'float64'): Parser {
  return (text, out) => {
    const value = parseFloating(text);
    if (!Number.isNaN(value)) return value === undefined ? undefined : out[width](value);
    return out.raw(Buffer.from(width === 'float32' ? 'ca7fc00000' : 'cb7ff8000000000000', 'hex'));
  };
}

const ENCODINGS: Record<string, Parser> = {
  ...Object.fromEntries([1, 2, 4, 8].map((width, i) => [`uint${8 * width}`, sized(0xcc + i, width)])),
  ...Object.fromEntries([1, 2, 4, 8].map((width, i) => [`int${8 * width}`, sized(0xd0 + i, width)])),
  float32: floating('float32'),
  float64: floating('float64'),
  double: floating('float64'),
  string: (text, out) => out.string(text),
  binary(text, out) {
    const bytes = hexBytes(text);
    return bytes && out.binary(bytes);
  },
  decimal(text, out) {
    const parsed = parseDecimal(text);
    const value = parsed && fitDecimal(parsed, true);
    return value && writeDecimal(out, value);
  },
  uuid(text, out) {
    const bytes = hexBytes(text.replaceAll('-', ''));
    return bytes?.length === 16 ? out.extension(UUID_EXT, bytes) : undefined;
  },
  datetime(text, out) {
    const match = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|([+-])(\d\d):(\d\d))$/.exec(text);
    const time = match ? Date.parse(`${match[1]}${match[3]}`) : NaN;
    if (!match || Number.isNaN(time)) return undefined;
    const offset = match[4] ? Number(`${match[4]}1`) * (60 * Number(match[5]) + Number(match[6])) : 0;
    const nanoseconds = Number((match[2] ?? '').padEnd(9, '0'));
    return out.extension(DATETIME_EXT, datetimePayload({ seconds: BigInt(time / 1000), nanoseconds, offset, zone: 0 }));
  },
  hex(text, out) {
    const bytes = hexBytes(text.replaceAll(' ', ''));
    try {
      return bytes && skip(bytes, 0) === bytes.length ? out.raw(bytes) : undefined;
    } catch (error) {
      if (isBadData(error)) return undefined;
      throw error;
    }
  },
};

const WORDS = new Map([
  ['null', 0xc0],
  ['nil', 0xc0],
  ['false', 0xc2],
  ['true', 0xc3],
]);

/** The MessagePack of one literal. Text that reads as nothing else is a string. */
export function parseLiteral(input: string): Buffer {
  const out = new Writer();
  const [, prefix, text] = /^([a-z][a-z\d]*):(.*)$/is.exec(input) ?? [];
  if (prefix !== undefined) {
    const name = prefix.toLowerCase();
    if (!Object.hasOwn(ENCODINGS, name)) {
      const hint = didYouMean(name, Object.keys(ENCODINGS));
      throw usage(`"${input}": there is no encoding "${prefix}".${hint} For a string, write string:${input}`);
    }
    if (ENCODINGS[name]!(text!, out)) return out.take();
    throw usage(`"${input}": "${text}" is not ${name === 'hex' ? 'one whole MessagePack value' : `a valid ${name}`}`);
  }
  const integer = parseInteger(input);
  if (integer !== undefined && !fitsInteger(integer)) {
    throw usage(`"${input}" does not fit 64 bits; write float64:${input} or decimal:${input}`);
  }
  if (integer !== undefined) return out.integer(integer).take();
  const word = WORDS.get(input.toLowerCase());
  if (word) return out.byte(word).take();
  return (ENCODINGS.float64!(input, out) ?? out.string(input.replace(/^"(.*)"$/s, '$1'))).take();
}
