/** The system spaces that describe the others, kept in memory and up to date while the log is replayed. */
import { malformed } from '../errors.js';
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { show } from '../msgpack/display.js';
import type { Collation } from '../rules/collation.js';
import { type Traits, parseVersion, since } from '../rules/version.js';
import { decodeCollation, decodeRow, decodeSpace } from '../schema/decode.js';
import { type Space, SystemSpace } from '../schema/model.js';
import { getOrAdd } from '../util.js';
import { applyUpdate } from './update/apply.js';

/** The system spaces that are kept, with the fields of their primary keys after the first. */
const TABLES = new Map<number, number[]>([
  [SystemSpace.schema, []],
  [SystemSpace.collation, []],
  [SystemSpace.space, []],
  [SystemSpace.sequence, []],
  [SystemSpace.index, [1]],
  [SystemSpace.func, []],
  [SystemSpace.cluster, []],
  [SystemSpace.trigger, []],
  [SystemSpace.spaceSequence, []],
  [SystemSpace.fkConstraint, [1]],
  [SystemSpace.ckConstraint, [1]],
  [SystemSpace.gcConsumers, []],
]);

export const isCatalogSpace = (id: number): boolean => TABLES.has(id);

export class Catalog {
  /** By system space, then by the first field of the primary key as text, then by the rest of it. */
  readonly #tables = new Map<number, Map<string, Map<string, Buffer>>>();
  readonly #spaces = new Map<number, Space>();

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

  /** Applies a write to a catalog space and tells what it changed. */
  apply(row: Row): { id: number; indexId: number; before: Buffer | undefined; after: Buffer | undefined } {
    const { bytes, type, spaceId } = row;
    const values = mp.itemsAt(bytes, row.keyAt >= 0 ? row.keyAt : row.tuple.start);
    const [first] = values;
    const others = TABLES.get(spaceId)!.map((field, i) => values[row.keyAt >= 0 ? i + 1 : field]);
    if (first === undefined || others.includes(undefined)) throw malformed('a schema row has no key');
    const indexId = spaceId === SystemSpace.index ? mp.uintAt(bytes, others[0]!) : 0;
    const rest = others.map((at) => show(bytes, at)).join();
    const group = getOrAdd(this.#table(spaceId), show(bytes, first), () => new Map<string, Buffer>());
    const before = group.get(rest);
    let after: Buffer | undefined;
    if (type === RowType.update || (type === RowType.upsert && before)) {
      const operations = type === RowType.update ? row.tuple.start : row.operationsAt;
      after = before && applyUpdate(this.space(spaceId), this.traits, before, bytes, operations, row.indexBase);
    } else if (type !== RowType.delete) after = row.tuple.copy();
    if (after) group.set(rest, after);
    else group.delete(rest);

    const id = mp.kindAt(bytes, first) === mp.UINT ? mp.uintAt(bytes, first) : -1;
    if (spaceId === SystemSpace.space || spaceId === SystemSpace.index) this.#spaces.delete(id);
    else if (spaceId === SystemSpace.collation || show(bytes, first) === '"version"') this.#spaces.clear();
    return { id, indexId, before, after };
  }

  /** The same object until the space's definition changes. */
  space(id: number): Space | undefined {
    let space = this.#spaces.get(id);
    const row = space ? undefined : this.row(SystemSpace.space, id);
    if (row) this.#spaces.set(id, (space = this.decode(row, this.indexRows(id))));
    return space;
  }

  decode(spaceRow: Buffer, indexRows: Buffer[]): Space {
    const version = parseVersion(this.schemaVersion ?? '');
    return decodeSpace(spaceRow, indexRows, !version || since(version, '1.7.6'), this.collation);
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

  get replicaSet(): string | undefined {
    return this.#setting('replicaset_uuid') ?? this.#setting('cluster');
  }
}
