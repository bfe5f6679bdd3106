/** The system spaces that describe the others, kept in memory and up to date while the log is replayed. */
import { malformed } from '../errors.js';
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { show } from '../msgpack/display.js';
import type { Collation } from '../rules/collation.js';
import { type Traits, hasTrait, parseVersion } from '../rules/version.js';
import { decodeCollation, decodeRow, decodeSpace } from '../schema/decode.js';
import { type Space, SystemSpace } from '../schema/model.js';
import { getOrAdd } from '../util.js';
import { applyUpdate } from './update/apply.js';

/** The system spaces that are kept, with the fields of their primary keys. */
const TABLES = new Map<number, number[]>([
  [SystemSpace.schema, [0]],
  [SystemSpace.collation, [0]],
  [SystemSpace.space, [0]],
  [SystemSpace.sequence, [0]],
  [SystemSpace.index, [0, 1]],
  [SystemSpace.func, [0]],
  [SystemSpace.user, [0]],
  [SystemSpace.priv, [1, 2, 3]],
  [SystemSpace.cluster, [0]],
  [SystemSpace.trigger, [0]],
  [SystemSpace.spaceSequence, [0]],
  [SystemSpace.fkConstraint, [0, 1]],
  [SystemSpace.ckConstraint, [0, 1]],
  [SystemSpace.funcIndex, [0, 1]],
  [SystemSpace.gcConsumers, [0]],
]);

export interface SystemRow {
  table: number;
  row: Buffer;
}

export const isCatalogSpace = (id: number): boolean => TABLES.has(id);

export class Catalog {
  /** By system space, then by the first field of the primary key as text, then by the rest of it. */
  readonly #tables = new Map<number, Map<string, Map<string, Buffer>>>();
  readonly #spaces = new Map<number, Space>();
  /** A log asks for one space many times in a row. */
  #last: Space | undefined;

  /** Rows that the log changes or deletes. A starting server still reads each, and may stop at it. */
  readonly retired: SystemRow[] = [];

  constructor(readonly traits: Traits) {}

  #table(id: number): Map<string, Map<string, Buffer>> {
    return getOrAdd(this.#tables, id, () => new Map<string, Map<string, Buffer>>());
  }

  /** In `_index`, the row of the space's primary index. */
  row(table: number, key: number | string): Buffer | undefined {
    return this.#table(table)
      .get(JSON.stringify(key))
      ?.get(table === SystemSpace.index ? '0' : '');
  }

  rows(table: number): Buffer[] {
    return [...this.#table(table).values()].flatMap((group) => [...group.values()]);
  }

  indexRows(spaceId: number): Buffer[] {
    const rows = this.#table(SystemSpace.index).get(String(spaceId)) ?? [];
    return [...rows].sort(([a], [b]) => Number(a) - Number(b)).map(([, row]) => row);
  }

  #placeOf({ bytes, keyAt, tuple, spaceId }: Row): { group: Map<string, Buffer>; rest: string; key: number[] } {
    const values = mp.itemsAt(bytes, keyAt >= 0 ? keyAt : tuple.start);
    const key = TABLES.get(spaceId)!.map((field, i) => values[keyAt >= 0 ? i : field] ?? -1);
    if (key.includes(-1)) throw malformed('a schema row has no key');
    const [first, ...others] = key.map((at) => show(bytes, at));
    return { group: getOrAdd(this.#table(spaceId), first!, () => new Map<string, Buffer>()), rest: others.join(), key };
  }

  /** Whether a write inserts a row that is already there, byte for byte. */
  isRepeat(row: Row): boolean {
    if (row.type !== RowType.insert) return false;
    const { group, rest } = this.#placeOf(row);
    return group.get(rest)?.equals(row.tuple.copy()) ?? false;
  }

  #resultOf(
    { bytes, type, spaceId, tuple, operationsAt, indexBase }: Row,
    before: Buffer | undefined,
  ): Buffer | undefined {
    if (type === RowType.delete) return undefined;
    if (type !== RowType.update && !(type === RowType.upsert && before)) return tuple.copy();
    const operations = type === RowType.update ? tuple.start : operationsAt;
    return before && applyUpdate(this.space(spaceId), this.traits, before, bytes, operations, indexBase);
  }

  /** Applies a write to a catalog space and tells what it changed. */
  apply(row: Row): { id: number; indexId: number; before: Buffer | undefined; after: Buffer | undefined } {
    const { bytes, spaceId } = row;
    const { group, rest, key } = this.#placeOf(row);
    const first = key[0]!;
    const indexId = spaceId === SystemSpace.index ? mp.uintAt(bytes, key[1]!) : 0;
    const before = group.get(rest);
    const after = this.#resultOf(row, before);
    if (after) group.set(rest, after);
    else group.delete(rest);
    if (before && !after?.equals(before)) this.retired.push({ table: spaceId, row: before });

    const id = mp.kindAt(bytes, first) === mp.UINT ? mp.uintAt(bytes, first) : -1;
    this.#last = undefined;
    if (spaceId === SystemSpace.space || spaceId === SystemSpace.index) this.#spaces.delete(id);
    else if (spaceId === SystemSpace.collation || show(bytes, first) === '"version"') this.#spaces.clear();
    return { id, indexId, before, after };
  }

  /** The same object until the space's definition changes. */
  space(id: number): Space | undefined {
    if (this.#last?.id === id) return this.#last;
    let space = this.#spaces.get(id);
    const row = space ? undefined : this.row(SystemSpace.space, id);
    if (row) this.#spaces.set(id, (space = this.decode(row, this.indexRows(id))));
    return (this.#last = space);
  }

  decode(spaceRow: Buffer, indexRows: Buffer[]): Space {
    const version = parseVersion(this.schemaVersion ?? '');
    const space = decodeSpace(spaceRow, indexRows, !version || hasTrait(version, 'enforcesFormats'), this.collation);
    if (!this.traits.obeysSortOrder)
      for (const part of space.indexes.flatMap(({ parts }) => parts)) part.descending = false;
    return space;
  }

  readonly collation = (id: number): Collation | undefined => {
    const row = this.row(SystemSpace.collation, id);
    if (!row) throw malformed(`collation ${id} does not exist`);
    return decodeCollation(row);
  };

  spaceIds(): number[] {
    const ids = [...this.#table(SystemSpace.space)].filter(([, group]) => group.size > 0).map(([key]) => Number(key));
    return ids.filter(Number.isInteger).sort((a, b) => a - b);
  }

  #setting(key: string): string | undefined {
    const row = this.row(SystemSpace.schema, key);
    return row && decodeRow(row).slice(1).join('.');
  }

  get schemaVersion(): string | undefined {
    return this.#setting('version');
  }

  /** The uuids of the replica set's members. A primary knows its anonymous replicas too, from 3.3 on. */
  get members(): string[] {
    const registered = this.rows(SystemSpace.cluster).map((row) => decodeRow(row)[1]);
    const followers = this.rows(SystemSpace.gcConsumers).map((row) => decodeRow(row)[0]);
    return [...new Set([...registered, ...followers].map(String))];
  }

  /** An instance's id in its replica set. */
  replicaIdOf(uuid: string): number | undefined {
    const members = this.rows(SystemSpace.cluster).map(decodeRow);
    return members.find(([, own]) => own === uuid)?.[0] as number | undefined;
  }

  get replicaSet(): string | undefined {
    return this.#setting('replicaset_uuid') ?? this.#setting('cluster');
  }
}
