import * as mp from '../msgpack/cursor.js';
import { decimalAt, decimalToDouble, fifteenDigits, shortDecimalToDouble } from '../msgpack/decimal.js';
import { datetimeAt } from '../msgpack/extensions.js';
import { type Collation, collatorOf } from './collation.js';
import { Class, type KeyPart, classAt } from './compare.js';
import { type FieldType, isFloating } from './field-types.js';
import { FOLD_LENGTH, fold } from './fold.js';
import { avalanche } from './hash.js';
import type { TailoredFold } from './tailored-fold.js';

// A part's *grain* is a set of these bits. It says how much of a value a fingerprint may depend on.
const EXACT = 0;
const CAST = 1; // a double part: some rules compare the cast value
const ROUNDED = 2; // a decimal may equal a double that is rounded to 15 digits
const FOLDED = 4; // a collated string counts only by its fold; see fold.ts
/** From this bit up, a grain has the place of its fold in `tailoredFolds`, counted from 1. */
const TAILORED_SHIFT = 3;
const tailoredFolds: TailoredFold[] = [];

function numberGrain(type: FieldType): number {
  if (isFloating(type)) return CAST;
  return type === 'number' || type === 'scalar' ? ROUNDED : EXACT;
}

function stringGrain(collation: Collation | undefined): number {
  if (!collation) return EXACT;
  if (collatorOf(collation).refinesRoot) return FOLDED;
  const tailored = collatorOf(collation).tailoredFold();
  if (!tailoredFolds.includes(tailored)) tailoredFolds.push(tailored);
  return (tailoredFolds.indexOf(tailored) + 1) << TAILORED_SHIFT;
}

export const grainOf = ({ type, collation }: KeyPart): number => numberGrain(type) | stringGrain(collation);

/**
 * The double nearest to a finite value's first 15 digits. Most fractions are sums of money, which are far closer to a
 * number with four decimal places than to the next of 15 digits, and need no decimal arithmetic.
 */
export function toFifteenDigits(value: number): number {
  const size = Math.abs(value);
  const money = Math.round(value * 1e4) / 1e4;
  return size < 1e10 && Math.abs(money - value) <= 3e-16 * size ? money : decimalToDouble(fifteenDigits(value));
}

let viewed: Buffer | undefined;
let lastView: DataView | undefined;

/** A DataView reads a word in one step, but is worth making only for a block of many rows. */
function viewOver(bytes: Buffer): DataView | undefined {
  if (bytes === viewed) return lastView;
  if (bytes.length < 4096) return undefined;
  viewed = bytes;
  return (lastView = new DataView(bytes.buffer, bytes.byteOffset, bytes.length));
}

const bits = new Int32Array(2);
const double = new Float64Array(bits.buffer);

/**
 * A 64-bit hash in two lanes. Through `value`, keys that any rule set calls equal get the same fingerprint,
 * so rows with different fingerprints need no comparing. The converse does not hold: a match proves nothing.
 */
export class Fingerprint {
  high = 0;
  low = 0;

  start(seed: number): this {
    this.high = seed ^ 0x243f6a88;
    this.low = Math.imul(seed, 0x9e3779b1) ^ 0x13198a2e;
    return this;
  }

  word(word: number): this {
    const high = Math.imul(this.high ^ word, 0x9e3779b1);
    const low = Math.imul((this.low + word) | 0, 0x85ebca77);
    this.high = (high << 15) | (high >>> 17);
    this.low = (low << 13) | (low >>> 19);
    return this;
  }

  bytes(bytes: Buffer, at: number, end: number): this {
    let { high, low } = this;
    const length = end - at;
    const view = viewOver(bytes);
    for (; at + 4 <= end; at += 4) {
      const word = view
        ? view.getInt32(at, true)
        : bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
      high = Math.imul(high ^ word, 0x9e3779b1);
      low = Math.imul((low + word) | 0, 0x85ebca77);
      high = (high << 15) | (high >>> 17);
      low = (low << 13) | (low >>> 19);
    }
    this.high = high;
    this.low = low;
    let tail = length;
    for (; at < end; at++) tail = (tail << 8) | bytes[at]!;
    return this.word(tail);
  }

  value(grain: number, bytes: Buffer, at: number): this {
    const kind = mp.kindAt(bytes, at);
    if (mp.isInteger(kind)) {
      const value = mp.numberAt(bytes, at);
      if (Math.abs(value) < 1e15) return this.#double(value);
      return grain & (CAST | ROUNDED) ? this.#number(grain, value) : this.bytes(bytes, at + 1, at + 9);
    }
    if (kind === mp.STR && grain >= FOLDED)
      return grain & FOLDED
        ? this.#folded(bytes, at)
        : this.#tailored(tailoredFolds[(grain >> TAILORED_SHIFT) - 1]!, bytes, at);
    if (kind === mp.STR || kind === mp.BIN) return this.bytes(bytes, mp.contentAt(bytes, at), mp.skip(bytes, at));
    if (mp.isFloat(kind)) return this.#number(grain, mp.numberAt(bytes, at));
    switch (classAt(bytes, at)) {
      case Class.number: {
        // Rounding to 15 digits would leave it as it is.
        const short = shortDecimalToDouble(bytes, at);
        return short === short ? this.#double(short + 0) : this.#number(grain, decimalToDouble(decimalAt(bytes, at)));
      }
      case Class.datetime: {
        const { seconds, nanoseconds } = datetimeAt(bytes, at);
        return this.#double(Number(seconds)).word(nanoseconds);
      }
      case Class.uuid:
        return this.bytes(bytes, mp.contentAt(bytes, at), mp.skip(bytes, at));
      default:
        return this.bytes(bytes, at, mp.skip(bytes, at));
    }
  }

  key(grains: readonly number[], bytes: Buffer, start = 0): this {
    let at = mp.contentAt(bytes, start);
    const length = Math.min(grains.length, mp.lengthAt(bytes, start));
    for (let i = 0; i < length; i++, at = mp.skip(bytes, at)) this.value(grains[i]!, bytes, at);
    return this;
  }

  finish(): this {
    const high = avalanche(this.high);
    this.low = avalanche(this.low ^ high);
    this.high = avalanche((high + this.low) | 0);
    return this;
  }

  #double(value: number): this {
    double[0] = value;
    return this.word(bits[1]!).word(bits[0]!);
  }

  #number(grain: number, value: number): this {
    if (value !== value) return this.word(1);
    if (grain & ROUNDED && Number.isFinite(value) && !(Number.isInteger(value) && Math.abs(value) < 1e15)) {
      value = toFifteenDigits(value);
      // A 38-digit decimal has no digit below 1e-38, so tiny doubles are rounded further still.
      if (Math.abs(value) < 1e-22) value = 0;
    }
    return this.#double(value + 0);
  }

  #text(text: string): this {
    for (let i = 0; i < text.length; i++) this.word(text.charCodeAt(i));
    return this;
  }

  /** Latin, Greek and Cyrillic letters are read straight from their one or two bytes. */
  #tailored(fold: TailoredFold, bytes: Buffer, at: number): this {
    const { high, low } = this;
    const start = mp.contentAt(bytes, at);
    const end = mp.skip(bytes, at);
    for (let i = start; i < end; i++) {
      let unit = bytes[i]!;
      if (unit >= 0xc2 && unit <= 0xd4 && i + 1 < end && bytes[i + 1]! >> 6 === 2)
        unit = ((unit & 31) << 6) | (bytes[++i]! & 63);
      else if (unit >= 0x80) unit = -1;
      const isMark = (unit >= 0x300 && unit < 0x370) || (unit >= 0x483 && unit < 0x48a);
      if (unit < 0 || isMark) {
        this.high = high;
        this.low = low;
        return this.#text(fold.fold(bytes.toString('utf8', start, end))).word(0);
      }
      this.#text(fold.codesOf(unit));
    }
    return this.word(0);
  }

  #folded(bytes: Buffer, at: number): this {
    const [start, end] = [mp.contentAt(bytes, at), mp.skip(bytes, at)];
    let ascii = start;
    while (ascii < end && bytes[ascii]! >= 0x20 && bytes[ascii]! < 0x7f) ascii++;
    if (ascii < end) this.#text(fold(bytes.toString('utf8', start, end)));
    else {
      for (let i = start; i < end && i < start + FOLD_LENGTH; i++) {
        this.word(bytes[i]! >= 0x41 && bytes[i]! <= 0x5a ? bytes[i]! + 0x20 : bytes[i]!);
      }
    }
    return this.word(0);
  }
}
