/** The hashes of hash indexes and bloom filters: 32-bit MurmurHash3, seed 13, over bytes that the rules choose. */
import * as mp from '../msgpack/cursor.js';
import { Writer, integerWidth, isWhole } from '../msgpack/writer.js';
import { collatorOf } from './collation.js';
import { type KeyPart, isJavaDouble } from './compare.js';
import { fold } from './fold.js';
import { writeWidened } from './ordinary.js';
import { writeSortable } from './sort-key.js';
import type { Traits } from './version.js';

const SEED = 13;

function scramble(word: number): number {
  const k = Math.imul(word, 0xcc9e2d51);
  return Math.imul((k << 15) | (k >>> 17), 0x1b873593);
}

export function murmur3(bytes: Buffer, length: number, seed = SEED): number {
  let h = seed;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    h ^= scramble(bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24));
    h = (Math.imul((h << 13) | (h >>> 19), 5) + 0xe6546b64) | 0;
  }
  let tail = 0;
  for (let i = length - 1; i >= at; i--) tail = (tail << 8) | bytes[i]!;
  return avalanche(h ^ scramble(tail) ^ length) >>> 0;
}

export function avalanche(h: number): number {
  h = Math.imul(h ^ (h >>> 16), 0x85ebca6b);
  h = Math.imul(h ^ (h >>> 13), 0xc2b2ae35);
  return h ^ (h >>> 16);
}

/** Whether a part's values are hashed as the float64 that they cast to. */
const hashesAsFloat64 = (part: KeyPart, traits: Traits): boolean =>
  part.type === 'double' && traits.doublePart === 'cast';

/**
 * Appends what a server feeds its hasher for one value. For a collated string that is ICU's sort key, which
 * is not to be had here; the stand-in is alike for equal strings, which is all that a hash index needs.
 */
export function writeHashed(out: Writer, part: KeyPart, traits: Traits, bytes: Buffer, at: number): Writer {
  const kind = mp.kindAt(bytes, at);
  if (kind === mp.STR) {
    if (!part.collation) return out.raw(bytes, mp.contentAt(bytes, at), mp.skip(bytes, at));
    return collatorOf(part.collation).refinesRoot ? out.string(fold(mp.textAt(bytes, at))) : out;
  }
  if (traits.hash === 'ideal') return writeSortable(out, part, traits, bytes, at);
  if (!mp.isInteger(kind) && !mp.isFloat(kind)) return out.value(bytes, at);
  if (hashesAsFloat64(part, traits)) return writeWidened(out, bytes, at);
  return traits.hash === 'raw'
    ? writeNumberAsStored(out, traits, bytes, at)
    : writeNumberByValue(out, traits, bytes, at);
}

/** The old rules: the stored bytes, header and all. A whole float may go as the shortest integer. */
function writeNumberAsStored(out: Writer, traits: Traits, bytes: Buffer, at: number): Writer {
  if (mp.isInteger(mp.kindAt(bytes, at))) return out.value(bytes, at);
  const value = mp.numberAt(bytes, at);
  return traits.wholeFloatsHashAsIntegers && isWhole(value) ? out.integer(value) : out.value(bytes, at);
}

/** The fixed rules: no header; a whole number in its fewest bytes, and any other as a float64. */
function writeNumberByValue(out: Writer, traits: Traits, bytes: Buffer, at: number): Writer {
  const value = mp.exactAt(bytes, at);
  const whole = mp.isInteger(mp.kindAt(bytes, at)) || (traits.wholeFloatsHashAsIntegers && isWhole(Number(value)));
  if (whole) return out.bigEndian(value, integerWidth(value));
  const start = out.length;
  writeWidened(out, bytes, at).bytes.copyWithin(start, start + 1, start + 9);
  out.length--;
  return out;
}

/** Whether the hasher stays on this part's value when it should move to the next. */
export const sticksOn = (part: KeyPart, traits: Traits): boolean => traits.hashSticksOnDouble && part.type === 'double';

export const sticksBeforeEnd = (parts: readonly KeyPart[], traits: Traits): boolean =>
  parts.slice(0, -1).some((part) => sticksOn(part, traits));

const input = new Writer();

let hashes = new Uint32Array(16);

/** The hash of each prefix of a key, as a bloom filter takes them, in an array that the next call overwrites. */
export function hashPrefixes(parts: readonly KeyPart[], traits: Traits, key: Buffer): Uint32Array {
  if (hashes.length < parts.length) hashes = new Uint32Array(parts.length);
  input.clear();
  for (let i = 0, at = mp.contentAt(key, 0); i < parts.length; i++) {
    writeHashed(input, parts[i]!, traits, key, at);
    hashes[i] = murmur3(input.bytes, input.length);
    if (!sticksOn(parts[i]!, traits)) at = mp.skip(key, at);
  }
  return hashes;
}

export const prefixHashes = (parts: readonly KeyPart[], traits: Traits, key: Buffer): number[] => [
  ...hashPrefixes(parts, traits, key).subarray(0, parts.length),
];

/** The hash of a lookup key in a hash index. */
export function keyHash(parts: readonly KeyPart[], traits: Traits, key: Buffer): number {
  const first = parts[0]!;
  const at = mp.contentAt(key, 0);
  if (parts.length === 1 && isJavaDouble(first, traits) && mp.kindAt(key, at) !== mp.NIL) {
    return javaHashCode(mp.numberAt(key, at));
  }
  if (parts.length === 1 && first.type === 'unsigned' && traits.loneUnsignedHash && mp.kindAt(key, at) === mp.UINT) {
    const value = mp.exactAt(key, at);
    if (value < 2 ** 32) return Number(value);
    const wide = BigInt(value);
    return Number(BigInt.asUintN(32, (wide >> 33n) ^ wide ^ (wide << 11n)));
  }
  return prefixHashes(parts, traits, key).at(-1)!;
}

/** `Double.hashCode`: the two halves of the canonical bits, exclusive-ored, as a signed integer. */
function javaHashCode(value: number): number {
  if (Number.isNaN(value)) return 0x7ff80000;
  const { bytes } = input.clear().float64(value);
  return mp.i32(bytes, 1) ^ mp.i32(bytes, 5);
}
