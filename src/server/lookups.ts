/**
 * Has a server look each row up by its ordinary key, in every tree and hash index.
 *
 * The keys are sorted first, so that the server searches once for each key and not once for each row. Otherwise a
 * column of few values would take quadratic time. A row is known by the checksum of its bytes.
 *
 *   sort key   the index's place in a list, u32 | key
 *   payload    checksum u32
 *   lookup     number of rows u32 | their checksums, u32 each | key      in the host's byte order, as Lua reads them
 */
import { isBadData } from '../errors.js';
import { checksum } from '../files/codec.js';
import * as mp from '../msgpack/cursor.js';
import { type TupleView, viewOf } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { ordinaryKey } from '../rules/ordinary.js';
import { KeyReader, entriesOf } from '../schema/keys.js';
import { type Index, type Space, isKeyed } from '../schema/model.js';
import { Sorter } from '../scratch/sorter.js';
import type { Workspace } from '../scratch/workspace.js';
import { Batches } from './batches.js';
import type { ServerProcess } from './server-process.js';
import { KEPT_ROWS, type RefusedRows } from './streams.js';

/** A server holds the checksums of one lookup in memory. A key with more rows is looked up several times. */
const ROWS_PER_LOOKUP = 2 ** 20;
/** Past this many in one index, missed rows are no longer counted. */
const MOST_MISSED = 2 ** 20;

export interface MissedRows extends RefusedRows {
  index: Index;
  /** What each of `tuples` was looked up by. */
  keys: Buffer[];
}

/** Visits the rows that the server has in some spaces. It may be called more than once. */
export type RowSource = (spaces: Space[], visit: (spaceId: number, tuple: TupleView) => void) => Promise<void>;

export const canLookUp = (index: Index): boolean => isKeyed(index) || (index.functional && index.kind === 'tree');

interface Searched {
  space: Space;
  index: Index;
  /** By the checksum of each row that was not found, the key that it was looked up by. */
  missed: Map<number, Buffer>;
}

interface Lookup {
  /** Of its index, among those that are searched. */
  place: number;
  key: Buffer;
  /** The checksums of the rows that it must find. */
  rows: number[];
}

const checksumOf = ({ bytes, start, end }: TupleView): number => checksum(bytes.subarray(start, end)) >>> 0;

/** The keys that a client would send for a row. One with a null is tried only if it is stored as a client sends it. */
function keysToTry(keys: KeyReader, tuple: TupleView): Buffer[] {
  try {
    return entriesOf(keys, tuple).flatMap((stored) => {
      const ordinary = ordinaryKey(keys.parts, stored);
      return ordinary.equals(stored) || mp.itemsAt(stored, 0).every((at) => stored[at] !== 0xc0) ? [ordinary] : [];
    });
  } catch (error) {
    // The audit reports a value that is too broken to be a key.
    if (isBadData(error)) return [];
    throw error;
  }
}

class Lookups {
  readonly #sorter: Sorter;
  readonly #sortKey = new Writer();
  readonly #checksum = new Writer();
  #bytes = 0;

  constructor(
    readonly workspace: Workspace,
    readonly server: ServerProcess,
    readonly rows: RowSource,
    readonly searched: Searched[],
  ) {
    this.#sorter = new Sorter(workspace, undefined, 0.5);
  }

  #add(place: number, key: Buffer, row: number): void {
    this.#sorter.add(this.#sortKey.clear().int32(place).raw(key), this.#checksum.clear().int32(row).view());
    this.#bytes += key.length;
  }

  async addStoredKeys(): Promise<void> {
    const bySpace = new Map<number, { place: number; keys: KeyReader }[]>();
    this.searched.forEach(({ space, index }, place) => {
      if (!index.functional)
        bySpace.set(space.id, [...(bySpace.get(space.id) ?? []), { place, keys: new KeyReader(index.parts) }]);
    });
    const spaces = [...new Set(this.searched.map(({ space }) => space))];
    await this.rows(spaces, (spaceId, tuple) => {
      const row = checksumOf(tuple);
      for (const { place, keys } of bySpace.get(spaceId) ?? [])
        for (const key of keysToTry(keys, tuple)) this.#add(place, key, row);
    });
  }

  /** Only the server can run the function of an index. A row that it fails on is reported when rows are written. */
  async addComputedKeys({ space, index }: Searched, place: number): Promise<void> {
    const batches = new Batches<Buffer>(this.workspace, async (tuples) => {
      const request = { space: space.id, index: index.id };
      const { keys } = await this.server.ask<{ keys: [number, string][] }>('compute_keys', request, tuples);
      for (const [position, hex] of keys)
        this.#add(place, Buffer.from(hex, 'hex'), checksumOf(viewOf(tuples[position]!)));
    });
    await batches.fill(() => this.rows([space], (_, tuple) => batches.add(tuple.copy(), tuple.end - tuple.start)));
  }

  async #send(lookups: Lookup[]): Promise<void> {
    for (const place of new Set(lookups.map((lookup) => lookup.place))) {
      const { space, index, missed } = this.searched[place]!;
      const own = lookups.filter((lookup) => lookup.place === place);
      const items = own.map(({ key, rows }) =>
        Buffer.concat([
          Buffer.from(Uint32Array.of(rows.length).buffer),
          Buffer.from(Uint32Array.from(rows).buffer),
          key,
        ]),
      );
      const answer = await this.server.ask<{ missed: [lookup: number, row: number][] }>(
        'look_up',
        { space: space.id, index: index.id },
        items,
      );
      for (const [lookup, row] of answer.missed) if (missed.size < MOST_MISSED) missed.set(row, own[lookup]!.key);
      for (const { key, rows } of own) this.workspace.meter.add(key.length * rows.length, rows.length);
    }
  }

  async run(): Promise<void> {
    const batches = new Batches<Lookup>(this.workspace, (lookups) => this.#send(lookups));
    let open: Lookup | undefined;
    const close = (): void => open && batches.add(open, open.key.length + 4 * open.rows.length);
    this.workspace.meter.begin(`Looking rows up on ${this.server.binary.build}`, this.#bytes);
    await batches.fill(async () => {
      await this.#sorter.drain((bytes, sortKey, payload) => {
        const place = mp.i32(bytes, sortKey);
        const isSameKey = open?.place === place && open.key.compare(bytes, sortKey + 4, payload) === 0;
        if (!isSameKey || open!.rows.length === ROWS_PER_LOOKUP) {
          close();
          open = { place, key: mp.copyOf(bytes, sortKey + 4, payload), rows: [] };
        }
        open!.rows.push(bytes.readUInt32BE(payload));
      });
      close();
    });
  }

  async missedRows(): Promise<MissedRows[]> {
    const failed = this.searched
      .filter(({ missed }) => missed.size > 0)
      .map((own) => ({ ...own, tuples: [] as Buffer[] }));
    if (failed.length === 0) return [];
    await this.rows([...new Set(failed.map(({ space }) => space))], (spaceId, tuple) => {
      for (const { space, missed, tuples } of failed)
        if (space.id === spaceId && tuples.length < KEPT_ROWS && missed.has(checksumOf(tuple)))
          tuples.push(tuple.copy());
    });
    return failed.map(({ space, index, missed, tuples }) => ({
      space,
      index,
      said: `lookups miss ${missed.size} of the rows`,
      count: missed.size,
      tuples,
      keys: tuples.map((tuple) => missed.get(checksumOf(viewOf(tuple)))!),
    }));
  }
}

export function lookUpRows(
  workspace: Workspace,
  server: ServerProcess,
  rows: RowSource,
  indexes: { space: Space; index: Index }[],
): Promise<MissedRows[]> {
  return workspace.scope(async () => {
    const searched = indexes.map((own) => ({ ...own, missed: new Map<number, Buffer>() }));
    const lookups = new Lookups(workspace, server, rows, searched);
    await lookups.addStoredKeys();
    for (const [place, own] of searched.entries()) if (own.index.functional) await lookups.addComputedKeys(own, place);
    await lookups.run();
    return lookups.missedRows();
  });
}
