/** The live rows of spaces of either engine, on this thread. */
import { usage } from '../errors.js';
import { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { compareInTree } from '../rules/hint.js';
import { writeSortKey } from '../rules/sort-key.js';
import { KeyReader, keyOf } from '../schema/keys.js';
import type { Space } from '../schema/model.js';
import { Sorter } from '../scratch/sorter.js';
import { didYouMean } from '../suggest.js';
import { getOrAdd } from '../util.js';
import type { Instance } from './instance.js';
import { MemtxReader, type RowVisitor } from './memtx.js';
import { ReadFacts } from './read-facts.js';
import { VinylSpace } from './vinyl/vinyl-space.js';

/** By name, or else by id. */
export const findSpace = ({ spaces }: Instance, name: string): Space | undefined =>
  spaces.find((s) => s.name === name) ??
  spaces.find((s) => s.name.normalize() === name.normalize() || String(s.id) === name);

export function requireSpace(instance: Instance, name: string): Space {
  const { spaces } = instance;
  const space = findSpace(instance, name);
  if (space) return space;
  throw usage(
    `${instance.files.location.path} has no space "${name}".${didYouMean(
      name,
      spaces.map((s) => s.name),
    )}`,
  );
}

/** In no particular order. */
export async function eachLiveRow(
  instance: Instance,
  spaces: Space[],
  visit: RowVisitor,
  facts = new ReadFacts(),
): Promise<void> {
  const { workspace, source } = instance;
  const memtx = spaces.filter(({ engine }) => engine === 'memtx').map(({ id }) => id);
  workspace.meter.begin('Reading rows', memtx.length > 0 ? instance.files.snapshot.size : 0);
  if (memtx.length > 0)
    await new MemtxReader(instance.memtx, { spaceIds: new Set(memtx) }, { workspace, source, facts }).readAll(visit);
  for (const space of spaces.filter(({ engine }) => engine === 'vinyl')) {
    await new VinylSpace(instance, space, facts).eachRow((tuple) => visit(space.id, tuple));
  }
}

/** Collects rows and gives them back by space id, then by primary key. */
export class PrimaryOrder {
  readonly #sorter: Sorter;
  readonly #key = new Writer();
  readonly #sortKey = new Writer();
  readonly #readers = new Map<number, KeyReader>();
  readonly #view = new TupleView();

  /** `spaces` has the definitions to sort by, which may be new ones. */
  constructor(
    readonly instance: Instance,
    readonly spaces: ReadonlyMap<number, Space>,
    readonly under = instance.source,
  ) {
    this.#sorter = new Sorter(instance.workspace, (a, i, b, j, keyAt) => {
      const primary = spaces.get(a.readUInt32BE(keyAt))!.indexes[0]!;
      return compareInTree(
        primary,
        under,
        keyOf(primary.parts, this.#view.load(a, i)),
        keyOf(primary.parts, this.#view.load(b, j)),
      );
    });
  }

  add(spaceId: number, tuple: TupleView): void {
    this.#sorter.add(this.#sortKeyOf(spaceId, tuple), tuple.bytes, tuple.start, tuple.end);
  }

  /** The row comes back with one more byte, which is `tag`. */
  addTagged(spaceId: number, tuple: TupleView, tag: number): void {
    const tagged = Buffer.concat([tuple.bytes.subarray(tuple.start, tuple.end), Buffer.of(tag)]);
    this.#sorter.add(this.#sortKeyOf(spaceId, tuple), tagged, 0, tagged.length);
  }

  #sortKeyOf(spaceId: number, tuple: TupleView): Writer {
    const keys = getOrAdd(this.#readers, spaceId, () => new KeyReader(this.spaces.get(spaceId)!.indexes[0]!.parts));
    keys.first(tuple);
    writeSortKey(this.#sortKey.clear().int32(spaceId), keys.parts, this.under, keys.write(this.#key.clear()).bytes);
    return this.#sortKey;
  }

  drain(visit: (spaceId: number, bytes: Buffer, start: number, end: number) => void): Promise<void> {
    return this.#sorter.drain((bytes, key, start, end) => visit(bytes.readUInt32BE(key), bytes, start, end));
  }
}

/** Whether the log holds writes to a space, whose rows then no longer come in the order of the files. */
export const isTouchedByLog = (instance: Instance, space: Space): boolean =>
  instance.layouts.of(space.id).stages.length > 0;
