/** Whether an index, under a rule set, takes two keys for one: the question behind every lookup and insert. */
import * as mp from '../msgpack/cursor.js';
import { viewOf } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { compareKeys } from '../rules/compare.js';
import { keyHash, murmur3, sticksBeforeEnd, sticksOn, writeHashed } from '../rules/hash.js';
import { compareInTree } from '../rules/hint.js';
import type { Traits } from '../rules/version.js';
import { NULL, locate } from './keys.js';
import type { Index } from './model.js';

/** A key, with its tuple when it is stored rather than looked up: old servers hash the two differently. */
export interface Keyed {
  key: Buffer;
  tuple?: Buffer | undefined;
}

const followsOn = ({ parts }: Index, i: number): boolean => i > 0 && parts[i - 1]!.field + 1 === parts[i]!.field;

/** Whether hashing a stored tuple may read other bytes than those of its key. */
export function misreadsTuples(index: Index, traits: Traits): 'paths' | 'double' | undefined {
  const { parts } = index;
  if (index.kind !== 'hash' || parts.length === 1) return undefined;
  const path = parts.some((part, i) => followsOn(index, i) && part.path.length + parts[i - 1]!.path.length > 0);
  if (path && traits.hashMisreadsPaths) return 'paths';
  return sticksBeforeEnd(parts, traits) ? 'double' : undefined;
}

const input = new Writer();

/** When a part is in the field after the previous part's, the old hasher reads on from where it stopped. */
function storedHash(index: Index, traits: Traits, tuple: Buffer): number {
  const view = viewOf(tuple);
  input.clear();
  let at = 0;
  index.parts.forEach((part, i) => {
    if (!followsOn(index, i)) at = locate(view, part);
    if (at < 0 || at >= tuple.length) {
      input.raw(NULL);
      return;
    }
    writeHashed(input, part, traits, tuple, at);
    if (!sticksOn(part, traits)) at = mp.skip(tuple, at);
  });
  return murmur3(input.bytes, input.length);
}

export const hashOf = (index: Index, traits: Traits, { key, tuple }: Keyed): number =>
  tuple && misreadsTuples(index, traits) ? storedHash(index, traits, tuple) : keyHash(index.parts, traits, key);

export function areOneKey(index: Index, traits: Traits, a: Keyed, b: Keyed): boolean {
  if (index.kind !== 'hash') return compareInTree(index, traits, a.key, b.key) === 0;
  return compareKeys(index.parts, traits, a.key, b.key) === 0 && hashOf(index, traits, a) === hashOf(index, traits, b);
}
