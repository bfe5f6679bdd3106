/** Finds the keys that a tuple has in an index. */
import * as mp from '../msgpack/cursor.js';
import { ANY, follow } from '../msgpack/path.js';
import type { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { type Fingerprint, grainOf } from '../rules/fingerprint.js';
import { type Index, type Part, type Place, type Space, samePlace } from './model.js';

export const NULL = Buffer.from([0xc0]);

/** Where a place without `[*]` is in a tuple, or -1. */
export function locate(tuple: TupleView, { field, path }: Place): number {
  const at = tuple.field(field);
  return path.length === 0 ? at : follow(tuple.bytes, at, path);
}

/** Every position of a place: one for each element under `[*]`, -1 where the value is absent. */
export function locateAll(tuple: TupleView, place: Place): number[] {
  const star = place.path.indexOf(ANY);
  if (star < 0) return [locate(tuple, place)];
  const array = follow(tuple.bytes, tuple.field(place.field), place.path, 0, star);
  if (array < 0 || mp.kindAt(tuple.bytes, array) !== mp.ARRAY) return [];
  return mp.itemsAt(tuple.bytes, array).map((element) => follow(tuple.bytes, element, place.path, star + 1));
}

const scratch = new Writer();

/** The values at a place as an array, with null for an absent one. */
export function valuesAt(tuple: TupleView, place: Place): Buffer {
  const positions = locateAll(tuple, place);
  scratch.clear().array(positions.length);
  for (const at of positions) scratch.value(at < 0 ? NULL : tuple.bytes, Math.max(at, 0));
  return scratch.take();
}

/** Steps through a tuple's keys without allocating: `for (let more = keys.first(t); more; more = keys.next())`. */
export class KeyReader {
  /** Where each part of the current key is in `bytes`; -1 for an absent value, which counts as null. */
  readonly at: Int32Array;
  bytes: Buffer = NULL;
  readonly grains: number[];
  readonly #stars: number[];
  readonly #multikeyPart: number;
  readonly #excludesNull: boolean;
  #element = 0;
  #elementsLeft = 0;

  constructor(readonly parts: readonly Part[]) {
    this.at = new Int32Array(parts.length);
    this.grains = parts.map(grainOf);
    this.#stars = parts.map((part) => part.path.indexOf(ANY));
    this.#multikeyPart = this.#stars.findIndex((star) => star >= 0);
    this.#excludesNull = parts.some((part) => part.excludeNull);
  }

  first(tuple: TupleView): boolean {
    const { parts, at } = this;
    this.bytes = tuple.bytes;
    this.#elementsLeft = 0;
    for (let i = 0; i < parts.length; i++) at[i] = locate(tuple, parts[i]!);
    if (this.#multikeyPart < 0) return !this.#excludesNull || !this.#excluded();
    const { field, path } = parts[this.#multikeyPart]!;
    const array = follow(tuple.bytes, tuple.field(field), path, 0, this.#stars[this.#multikeyPart]);
    if (array < 0 || mp.kindAt(tuple.bytes, array) !== mp.ARRAY) return false;
    this.#element = mp.contentAt(tuple.bytes, array);
    this.#elementsLeft = mp.lengthAt(tuple.bytes, array);
    return this.next();
  }

  next(): boolean {
    while (this.#elementsLeft > 0) {
      for (let i = 0; i < this.parts.length; i++) {
        if (this.#stars[i]! >= 0)
          this.at[i] = follow(this.bytes, this.#element, this.parts[i]!.path, this.#stars[i]! + 1);
      }
      this.#element = mp.skip(this.bytes, this.#element);
      this.#elementsLeft--;
      if (!this.#excluded()) return true;
    }
    return false;
  }

  isNull(part: number): boolean {
    return this.at[part]! < 0 || this.bytes[this.at[part]!] === 0xc0;
  }

  hasNull(): boolean {
    for (let i = 0; i < this.parts.length; i++) if (this.isNull(i)) return true;
    return false;
  }

  #excluded(): boolean {
    return this.parts.some((part, i) => part.excludeNull && this.isNull(i));
  }

  write(out: Writer): Writer {
    out.array(this.at.length);
    for (const at of this.at) {
      if (at < 0) out.byte(0xc0);
      else out.value(this.bytes, at);
    }
    return out;
  }

  key(): Buffer {
    return this.write(scratch.clear()).take();
  }

  /** The one key of an index that is neither multikey nor excludes null, such as a primary. */
  keyOf(tuple: TupleView): Buffer {
    this.first(tuple);
    return this.key();
  }

  fingerprint(into: Fingerprint, seed: number): Fingerprint {
    const { at, grains } = this;
    into.start(seed);
    for (let i = 0; i < at.length; i++) {
      if (at[i]! < 0) into.value(0, NULL, 0);
      else into.value(grains[i]!, this.bytes, at[i]!);
    }
    return into.finish();
  }
}

/** Every key that a tuple has in an index. */
export function entriesOf(keys: KeyReader, tuple: TupleView): Buffer[] {
  // An array that starts with its one element takes a fifth of the memory of one that grows.
  const entries = keys.first(tuple) ? [keys.key()] : [];
  while (keys.next()) entries.push(keys.key());
  return entries;
}

const readers = new WeakMap<readonly Part[], KeyReader>();

/** A shared reader, for callers that take one key and do not hold their place. */
export function keyOf(parts: readonly Part[], tuple: TupleView): Buffer {
  let reader = readers.get(parts);
  if (!reader) readers.set(parts, (reader = new KeyReader(parts)));
  return reader.keyOf(tuple);
}

/** The primary key that an entry of `index` ends in. */
export function primaryKeyIn(space: Space, index: Index, entry: Buffer): Buffer {
  const { parts } = space.indexes[0]!;
  const values = mp.itemsAt(entry, 0);
  const out = new Writer().array(parts.length);
  for (const part of parts) {
    const at = values[index.entryParts.findLastIndex((own) => samePlace(own, part))];
    if (at === undefined) out.byte(0xc0);
    else out.value(entry, at);
  }
  return out.view();
}
