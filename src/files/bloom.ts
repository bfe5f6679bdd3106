/**
 * A run's bloom filter: one table of 512-bit blocks for each prefix of the key.
 *
 *   generation 1 (run info key 6)   [0, blocks, hashes, bits]       one table, over the whole key
 *   generation 2 (key 7)            [[blocks, hashes, bits], ...]   hashed by the old rules
 *   generation 3 (key 9)            the same, hashed by the fixed rules
 */
import { malformed } from '../errors.js';
import * as mp from '../msgpack/cursor.js';
import type { Writer } from '../msgpack/writer.js';
import type { KeyPart } from '../rules/compare.js';
import { hashPrefixes, keyHash, prefixHashes } from '../rules/hash.js';
import type { Traits } from '../rules/version.js';

const BLOCK_SHIFT = 9;
const BLOCK_BITS = 1 << BLOCK_SHIFT;
const MAX_HASHES = 1100;
export const BLOOM_KEYS = [6, 7, 9];

interface Table {
  blocks: number;
  hashes: number;
  bits: Buffer;
}

export interface Bloom {
  generation: number;
  tables: Table[];
}

export function decodeBloom(bytes: Buffer, at: number, generation: number): Bloom {
  const table = ([blocks, hashes, bits, ...rest]: number[]): Table => {
    if (bits === undefined || rest.length > 0 || mp.kindAt(bytes, bits) !== mp.BIN)
      throw malformed('a bloom filter is invalid');
    const result = {
      blocks: mp.uintAt(bytes, blocks!),
      hashes: mp.uintAt(bytes, hashes!),
      bits: mp.payloadAt(bytes, bits),
    };
    if (result.blocks === 0 || result.hashes > MAX_HASHES || result.bits.length * 8 !== result.blocks * BLOCK_BITS) {
      throw malformed('a bloom filter disagrees with its stated size');
    }
    return result;
  };
  const items = mp.itemsAt(bytes, at);
  return {
    generation,
    tables: generation === 1 ? [table(items.slice(1))] : items.map((item) => table(mp.itemsAt(bytes, item))),
  };
}

/** Tests or sets the bits of one hash; true when all were set before. */
function touch({ blocks, hashes, bits }: Table, fullHash: number, set: boolean): boolean {
  const quotient = Math.floor(fullHash / blocks);
  const block = ((fullHash - quotient * blocks) | 0) * (BLOCK_BITS / 8);
  let hash = quotient | 0;
  const step = (hash >>> BLOCK_SHIFT) + 1;
  for (let i = 0; i < hashes; i++) {
    const at = block + ((hash & (BLOCK_BITS - 1)) >> 3);
    if (set) bits[at]! |= 1 << (hash & 7);
    else if ((bits[at]! & (1 << (hash & 7))) === 0) return false;
    hash = (hash + step + i * i) | 0;
  }
  return true;
}

/** The hash that a server probes a generation with; undefined when it does not know that generation. */
export function probeTraits(generation: number, traits: Traits): Traits | undefined {
  if (traits.hash === 'raw') return generation === 3 ? undefined : traits;
  // `rfc` and `java` define no file format, so they probe as the fixed releases do.
  return generation === 2
    ? { ...traits, hash: 'raw', doublePart: 'cast' }
    : { ...traits, hash: 'value', doublePart: 'exact' };
}

/** The parts of a key before its first collated string: from there on the hash needs ICU's sort keys. */
export function probedParts(parts: readonly KeyPart[], key: Buffer): readonly KeyPart[] {
  for (let i = 0, at = mp.contentAt(key, 0); i < parts.length; i++, at = mp.skip(key, at)) {
    if (parts[i]!.collation && mp.kindAt(key, at) === mp.STR) return parts.slice(0, i);
  }
  return parts;
}

/** Whether a filter lets a lookup of `key` through, as far as it can be probed; `traits` come from `probeTraits`. */
export function bloomAdmits(bloom: Bloom, parts: readonly KeyPart[], traits: Traits, key: Buffer): boolean {
  const probed = probedParts(parts, key);
  if (bloom.generation === 1) return probed !== parts || touch(bloom.tables[0]!, keyHash(parts, traits, key), false);
  const hashes = hashPrefixes(probed, traits, key);
  for (let i = 0; i < probed.length; i++) if (!touch(bloom.tables[i]!, hashes[i]!, false)) return false;
  return true;
}

export function emptyBloom(generation: number, partCount: number, keys: number, falsePositiveRate: number): Bloom {
  const hashes = Math.max(1, Math.ceil(-Math.log2(Math.max(falsePositiveRate, 1e-9))));
  const blocks = Math.max(1, Math.ceil((keys * hashes) / Math.LN2 / BLOCK_BITS));
  const table = (): Table => ({ blocks, hashes, bits: Buffer.alloc((blocks * BLOCK_BITS) / 8) });
  return { generation, tables: Array.from({ length: partCount }, table) };
}

export function addToBloom(bloom: Bloom, parts: readonly KeyPart[], traits: Traits, key: Buffer): void {
  prefixHashes(parts, traits, key).forEach((hash, i) => touch(bloom.tables[i]!, hash, true));
}

export function writeBloom(out: Writer, bloom: Bloom): void {
  out.integer(BLOOM_KEYS[bloom.generation - 1]!).array(bloom.tables.length);
  for (const { blocks, hashes, bits } of bloom.tables) out.array(3).integer(blocks).integer(hashes).binary(bits);
}
