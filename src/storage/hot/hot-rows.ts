/**
 * Applies the log's writes in memory while there is nothing in them for releases to differ on.
 *
 *   log   insert {1, 'r'}, update 1, delete 1, upsert {2, 1} a million times
 *   out   replace {2, 1000000}
 *
 * That holds while every key of a memtx space, in the snapshot and in the log, is a shortest integer, a string or a
 * uuid, and every update is simple. At anything else the space's outcome so far is handed over as replaces and
 * deletes, and its later writes take the long way, through the journal.
 */
import { BlockReader } from '../../files/block-reader.js';
import type { DataFile } from '../../files/data-file.js';
import { Key, Row, RowType, eachRow } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { UUID_EXT } from '../../msgpack/extensions.js';
import { Writer } from '../../msgpack/writer.js';
import { isFloating } from '../../rules/field-types.js';
import { Shape, shapeAt } from '../../rules/ordinary.js';
import { holdsRows } from '../../schema/decode.js';
import { type Space, isSystemId, primaryOf } from '../../schema/model.js';
import { requirementsOf } from '../../schema/validate.js';
import type { Catalog } from '../catalog.js';
import { IN_SNAPSHOT, NO_ENTRY, RowTable, VACANT, WRITTEN } from './row-table.js';
import { MOST_FIELDS, SimpleUpdate } from './simple-update.js';

const MOST_RELEASES = 32;

interface HotSpace {
  space: Space;
  /** The fields of its primary key. */
  keyFields: number[];
  /** As a mask, those and the floating-point ones, which a simple update leaves alone. */
  fixedFields: number;
  hasEntries: boolean;
}

function hotSpaceOf(space: Space | undefined): HotSpace | null {
  const parts = space && primaryOf(space)?.parts;
  if (!parts || space.engine !== 'memtx' || isSystemId(space.id) || space.unchecked || !holdsRows(space)) return null;
  if (
    parts.some(
      ({ collation, path, type, field }) =>
        collation !== undefined || path.length > 0 || isFloating(type) || field >= MOST_FIELDS,
    )
  )
    return null;
  const floating = requirementsOf(space)
    .map(({ demand }) => demand)
    .filter(({ type, field }) => isFloating(type) && field < MOST_FIELDS);
  const fixedFields = [...parts, ...floating].reduce((mask, { field }) => mask | (1 << field), 0);
  return { space, keyFields: parts.map(({ field }) => field), fixedFields, hasEntries: false };
}

/** Whether every rule set calls a value equal to no other bytes of the kinds that are taken here. */
function isPlain(bytes: Buffer, at: number): boolean {
  const tag = bytes[at]!;
  if (tag < 0x80 || (tag >= 0xa0 && tag < 0xc0)) return true;
  if (tag === 0xd9) return bytes[at + 1]! >= 32;
  if (tag === 0xd8) return bytes[at + 1] === UUID_EXT;
  return mp.isInteger(mp.kindOfTag(tag)) && (shapeAt(bytes, at) === Shape.plain || shapeAt(bytes, at) === Shape.big);
}

export class HotRows {
  readonly #table: RowTable;
  readonly #update: SimpleUpdate;
  /** Null for a space that takes the long way. */
  readonly #spaces = new Map<number, HotSpace | null>();
  /** The values of the key at hand, one after another, and their hash. */
  readonly #key = new Writer();
  #hash = 0;
  /** The spaces that have had rows which are not in the table. They never come back to it. */
  readonly #withRows = new Set<number>();
  #releases = 0;
  #isOff = false;

  /** `handOver` gets the writes that stand for a space's outcome. */
  constructor(
    readonly catalog: Catalog,
    mostBytes: number,
    readonly handOver: (space: Space, row: Row) => void,
  ) {
    this.#table = new RowTable(mostBytes);
    this.#update = new SimpleUpdate(catalog.traits);
  }

  #hotSpace(id: number): HotSpace | null {
    let hot = this.#spaces.get(id);
    if (hot === undefined) this.#spaces.set(id, (hot = this.#isOff ? null : hotSpaceOf(this.catalog.space(id))));
    return hot;
  }

  #readKey({ space, keyFields }: HotSpace, { bytes, keyAt, tuple, type }: Row): boolean {
    const key = this.#key.clear();
    const isGiven = type === RowType.update || type === RowType.delete;
    if (isGiven && mp.lengthAt(bytes, keyAt) !== keyFields.length) return false;
    let hash = space.id;
    for (let i = 0, next = isGiven ? mp.contentAt(bytes, keyAt) : 0; i < keyFields.length; i++) {
      const at = isGiven ? next : tuple.field(keyFields[i]!);
      if (at < 0 || !isPlain(bytes, at)) return false;
      next = mp.skip(bytes, at);
      for (let from = at, to = key.claim(next - at); from < next; from++, to++)
        hash = Math.imul(hash ^ (key.bytes[to] = bytes[from]!), 0x01000193);
    }
    this.#hash = hash ^ (hash >>> 15);
    return true;
  }

  #store(hot: HotSpace, entry: number, flags: number, bytes: Buffer, start: number, end: number): boolean {
    const table = this.#table;
    const key = this.#key;
    if (entry !== NO_ENTRY && table.overwrite(entry, flags, bytes, start, end)) return true;
    if (!table.makeRoom(key.length + end - start)) {
      this.finish();
      return false;
    }
    const outgrown = entry === NO_ENTRY ? entry : table.find(this.#hash, hot.space.id, key.bytes, key.length);
    if (outgrown !== NO_ENTRY) table.remove(outgrown);
    table.add(this.#hash, hot.space.id, flags, key.bytes, key.length, bytes, start, end);
    return (hot.hasEntries = true);
  }

  /** `mark` says where the row comes from. */
  #apply(hot: HotSpace, row: Row, mark: number): boolean {
    if (!this.#readKey(hot, row)) return false;
    const table = this.#table;
    const { type, bytes, tuple } = row;
    const entry = table.find(this.#hash, hot.space.id, this.#key.bytes, this.#key.length);
    const exists = entry !== NO_ENTRY && table.rowLength(entry) > 0;
    const flags = mark | (entry === NO_ENTRY ? 0 : table.flags(entry));
    if (type === RowType.delete) {
      if (exists) table.overwrite(entry, flags & IN_SNAPSHOT ? flags : VACANT, bytes, 0, 0);
      return true;
    }
    if (type === RowType.update && !exists) return true;
    if (type === RowType.insert && exists) return false;
    if (type === RowType.replace || !exists) return this.#store(hot, entry, flags, bytes, tuple.start, tuple.end);
    const operationsAt = type === RowType.update ? tuple.start : row.operationsAt;
    const update = this.#update;
    return (
      update.apply(
        hot.space,
        hot.fixedFields,
        table.bytes,
        table.rowStart(entry),
        bytes,
        operationsAt,
        row.indexBase,
      ) && this.#store(hot, entry, flags, update.out.bytes, 0, update.out.length)
    );
  }

  /** Before any write. A damaged snapshot turns all of this off. */
  loadSnapshot(snapshot: DataFile): void {
    const blocks = new BlockReader(snapshot, () => this.finish());
    const row = new Row();
    while (!this.#isOff && blocks.next()) {
      eachRow(blocks, row, ({ type, spaceId }) => {
        if (type === RowType.raft || type === RowType.promote || isSystemId(spaceId)) return;
        const hot = this.#hotSpace(spaceId);
        if (hot && !(type === RowType.insert && this.#apply(hot, row, IN_SNAPSHOT))) this.release(spaceId);
        else if (!hot) this.#withRows.add(spaceId);
      });
    }
  }

  /** False when the write must take the long way. */
  take(row: Row): boolean {
    const hot = this.#hotSpace(row.spaceId);
    if (hot && this.#apply(hot, row, WRITTEN)) return true;
    if (hot) this.release(row.spaceId);
    else this.#withRows.add(row.spaceId);
    return false;
  }

  /** Before a space is redefined or emptied. One that has had no row yet can still come here under its new definition. */
  schemaChanges(spaceId: number): void {
    if (this.#spaces.get(spaceId)?.hasEntries) this.release(spaceId);
    else if (!this.#withRows.has(spaceId)) this.#spaces.delete(spaceId);
  }

  release(spaceId: number): void {
    // Each release walks the whole table, so a log that needs many is better off without it.
    if (this.#spaces.get(spaceId)?.hasEntries && ++this.#releases > MOST_RELEASES) return this.finish();
    if (this.#spaces.get(spaceId)?.hasEntries) this.#handOver((id) => id === spaceId);
    this.#spaces.set(spaceId, null);
    this.#withRows.add(spaceId);
  }

  finish(): void {
    if (!this.#isOff) this.#handOver(() => true);
    this.#isOff = true;
    this.#spaces.clear();
  }

  #handOver(isLeaving: (spaceId: number) => boolean): void {
    const [table, out, row] = [this.#table, new Writer(), new Row()];
    table.forEach((entry, spaceId) => {
      if (!isLeaving(spaceId)) return;
      table.remove(entry);
      if (!(table.flags(entry) & WRITTEN)) return;
      const { space, keyFields } = this.#spaces.get(spaceId)!;
      const [start, length] = [table.rowStart(entry), table.rowLength(entry)];
      out
        .clear()
        .map(1)
        .byte(Key.type)
        .byte(length > 0 ? RowType.replace : RowType.delete)
        .map(1);
      if (length > 0) out.byte(Key.tuple).raw(table.bytes, start, start + length);
      else out.byte(Key.key).array(keyFields.length).raw(table.bytes, table.keyStart(entry), start);
      this.handOver(space, row.load(out.bytes, 0, out.length));
    });
  }
}
