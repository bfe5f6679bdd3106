/** The live rows of spaces of either engine, on this thread. */
import { usage } from '../errors.js';
import { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { compareInTree } from '../rules/hint.js';
import { writeSortKey } from '../rules/sort-key.js';
import { keyOf } from '../schema/keys.js';
import type { Space } from '../schema/model.js';
import { Sorter } from '../scratch/sorter.js';
import { didYouMean } from '../suggest.js';
import type { Instance } from './instance.js';
import type { RowVisitor } from './memtx.js';
import { VinylSpace } from './vinyl/space.js';

/** By name, or else by id. */
export function requireSpace(instance: Instance, name: string): Space {
  const { spaces } = instance;
  const space =
    spaces.find((s) => s.name === name) ??
    spaces.find((s) => s.name.normalize() === name.normalize() || String(s.id) === name);
  if (space) return space;
  throw usage(
    `${instance.files.location.path} has no space "${name}".${didYouMean(
      name,
      spaces.map((s) => s.name),
    )}`,
  );
}

/** In no particular order. */
export async function eachLiveRow(instance: Instance, spaces: Space[], visit: RowVisitor): Promise<void> {
  const memtx = spaces.filter(({ engine }) => engine === 'memtx').map(({ id }) => id);
  instance.workspace.meter.begin('Reading rows', memtx.length > 0 ? instance.files.snapshot.size : 0);
  if (memtx.length > 0) await instance.memtxReader(memtx).readAll(visit);
  for (const space of spaces.filter(({ engine }) => engine === 'vinyl')) {
    await new VinylSpace(instance, space).eachRow((tuple) => visit(space.id, tuple));
  }
}

/** Collects rows and gives them back by space id, then by primary key. */
export class PrimaryOrder {
  readonly #sorter: Sorter;
  readonly #key = new Writer();
  readonly #row = new Writer();
  readonly #view = new TupleView();

  /** `spaces` has the definitions to sort by, which may be new ones. */
  constructor(
    readonly instance: Instance,
    readonly spaces: ReadonlyMap<number, Space>,
    readonly rules = instance.source,
  ) {
    const keyAt = (bytes: Buffer, at: number): Buffer =>
      keyOf(spaces.get(bytes.readUInt32BE(at))!.indexes[0]!.parts, this.#view.load(bytes, at + 4));
    this.#sorter = new Sorter(instance.workspace, (a, i, b, j) =>
      compareInTree(spaces.get(a.readUInt32BE(i))!.indexes[0]!, rules, keyAt(a, i), keyAt(b, j)),
    );
  }

  add(spaceId: number, tuple: TupleView): void {
    const { parts } = this.spaces.get(spaceId)!.indexes[0]!;
    writeSortKey(this.#key.clear().int32(spaceId), parts, this.rules, keyOf(parts, tuple));
    const row = this.#row.clear().int32(spaceId).raw(tuple.bytes, tuple.start, tuple.end);
    this.#sorter.add(this.#key, row.bytes, 0, row.length);
  }

  drain(visit: (spaceId: number, bytes: Buffer, start: number, end: number) => void): Promise<void> {
    return this.#sorter.drain((bytes, _, start, end) => visit(bytes.readUInt32BE(start), bytes, start + 4, end));
  }
}

/** Whether the log holds writes to a space, whose rows then no longer come in the order of the files. */
export const isTouchedByLog = (instance: Instance, space: Space): boolean =>
  instance.history.of(space.id).stages.length > 0;
