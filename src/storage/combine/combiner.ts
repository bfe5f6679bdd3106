/**
 * Stands before the journal, and combines the writes to each key of a memtx space into one.
 *
 *   log       insert {1, 'r'}, update 1, delete 1, replace {2, 0}, a million of update 2 + 1, update 3
 *   journal   update 3, replace {2, 1000000}
 *
 * It knows a row once the log has written all of it. A write that needs a row which it does not know, as `update 3`
 * does, goes on to the journal. When its table is full, it hands everything over and starts again.
 *
 * Releases differ in nothing here while every key of the space is plain, those in the snapshot too. So it first reads
 * that part of the snapshot: at once if it is small, and then it keeps the rows; otherwise when the log has written
 * enough to repay that, and not at all if its keys hold no numbers.
 */
import { isBadData } from '../../errors.js';
import type { DataFile } from '../../files/data-file.js';
import { Key, Row, RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { Writer } from '../../msgpack/writer.js';
import { isFloating } from '../../rules/field-types.js';
import { isPlainValue } from '../../rules/ordinary.js';
import { type Part, type Space, primaryOf } from '../../schema/model.js';
import { type Budget, MIB } from '../../scratch/budget.js';
import { shortcuts } from '../../shortcuts.js';
import type { Catalog } from '../catalog.js';
import { applyFlat } from '../update/flat.js';
import { decodeOperations } from '../update/operation.js';
import { NO_ENTRY, RowTable, State } from './row-table.js';
import { type SnapshotPart, everyRowIn, partsOf } from './snapshot-parts.js';

/** Reading this many bytes of a snapshot takes about as long as one write does in the journal. */
const BYTES_PER_WRITE = 400;
/** Handing one space over walks the whole table, so a log that needs many of those is better off without it. */
const MOST_HANDOVERS = 32;
const MOST_BYTES = 64 * MIB;
/** A shorter log is replayed before combining its writes would pay. */
const LEAST_LOG_BYTES = MIB;

interface Combined {
  space: Space;
  parts: Part[];
  /** How many more whole rows go to the journal before its part of the snapshot is read; 0 once that is done. */
  waiting: number;
  /** The table has every row of the space, so a key that is not there has none. */
  isWhole: boolean;
}

function partsToCombineBy(space: Space): Part[] | undefined {
  const { parts } = primaryOf(space)!;
  const isPlain = parts.every(({ collation, path, type }) => !collation && path.length === 0 && !isFloating(type));
  return space.engine === 'memtx' && isPlain ? parts : undefined;
}

/** A row that the log has made and deleted again leaves nothing to tell. */
function stateAfter(type: number, state: number): number {
  const isNew =
    state === State.vacant || state === State.inserted || (type === RowType.insert && state === State.unknown);
  if (!isNew) return State.written;
  return type === RowType.delete ? State.vacant : State.inserted;
}

export class Combiner {
  #table: RowTable;
  /** Null for a space whose writes all go to the journal. */
  readonly #spaces = new Map<number, Combined | null>();
  #last: Combined | undefined;
  /** The spaces whose rows in the snapshot the log may have dropped. */
  readonly #redefined = new Set<number>();
  readonly #joined = new Writer();
  readonly #out = new Writer();
  readonly #row = new Row();
  /** Since the table was last empty. */
  #writes = 0;
  #handovers = 0;
  #isOff = false;

  /** Undefined where combining would not pay. `toJournal` gets the writes that stand for others. */
  static ifWorthIt(
    catalog: Catalog,
    { file, bounds }: { file: DataFile; bounds: number[] },
    logBytes: number,
    { scratchBytes }: Budget,
    toJournal: Combiner['toJournal'],
  ): Combiner | undefined {
    if (!shortcuts.areOn || (logBytes < LEAST_LOG_BYTES && !shortcuts.areForced)) return undefined;
    const mostBytes = Math.min(MOST_BYTES, scratchBytes / 2);
    const repaid = shortcuts.areForced ? Infinity : logBytes;
    const parts = partsOf(file, bounds, repaid);
    const spareBytes = Math.min(repaid, mostBytes / 4);
    return parts && new Combiner(catalog, { file, parts, spareBytes }, mostBytes, toJournal);
  }

  /** `spareBytes` is how much of the snapshot it may read at once. */
  private constructor(
    readonly catalog: Catalog,
    readonly snapshot: { file: DataFile; parts: Map<number, SnapshotPart>; spareBytes: number },
    mostBytes: number,
    readonly toJournal: (space: Space, row: Row) => void,
  ) {
    this.#table = new RowTable(mostBytes);
  }

  /** False when the write must go to the journal. */
  take(space: Space, row: Row): boolean {
    if (this.#isOff) return false;
    let own = this.#last?.space === space ? this.#last : this.#spaces.get(space.id);
    if (own === undefined) own = this.#begin(space);
    if (!own) return false;
    this.#last = own;
    const isWholeRow = row.type === RowType.insert || row.type === RowType.replace;
    if (isWholeRow && own.waiting > 0 && --own.waiting === 0 && !this.#readSnapshot(own, false))
      return this.leave(space.id);
    if (!this.#seek(own, row)) return this.leave(space.id);
    this.#writes++;
    return own.waiting === 0 && this.#apply(own, row);
  }

  #begin(space: Space): Combined | null {
    const parts = partsToCombineBy(space);
    const part = this.snapshot.parts.get(space.id);
    const own = parts ? { space, parts, waiting: 0, isWhole: true } : null;
    this.#spaces.set(space.id, own);
    if (!own || !part) return own;
    const { bytes } = part;
    if (bytes > this.snapshot.spareBytes || this.#redefined.has(space.id)) {
      const holdsNumbers = own.parts.some(({ type }) => type !== 'string' && type !== 'uuid');
      return Object.assign(own, { waiting: holdsNumbers ? Math.ceil(bytes / BYTES_PER_WRITE) : 0, isWhole: false });
    }
    this.snapshot.spareBytes -= bytes;
    if (!this.#readSnapshot(own, true)) this.leave(space.id);
    return this.#spaces.get(space.id) ?? null;
  }

  /** Tells whether all the keys are plain, and one of each. */
  #readSnapshot(own: Combined, keeps: boolean): boolean {
    const { file, parts } = this.snapshot;
    return everyRowIn(file, parts.get(own.space.id)!, own.space.id, (row) => {
      if (!this.#seek(own, row)) return false;
      if (!keeps || !own.isWhole) return true;
      if (this.#table.find() !== NO_ENTRY) return false;
      own.isWhole = this.#table.put(NO_ENTRY, State.stored, row.bytes, row.tuple.start, row.tuple.end);
      return true;
    });
  }

  /** Points the table at a write's key. False if that is not plain. */
  #seek({ space, parts }: Combined, { bytes, keyAt, tuple, type }: Row): boolean {
    const isGiven = type === RowType.update || type === RowType.delete;
    if (isGiven && mp.lengthAt(bytes, keyAt) !== parts.length) return false;
    const joined = this.#joined.clear();
    for (let i = 0, end = isGiven ? mp.contentAt(bytes, keyAt) : 0; i < parts.length; i++) {
      const at = isGiven ? end : tuple.field(parts[i]!.field);
      if (at < 0 || !isPlainValue(parts[i]!, bytes, at)) return false;
      end = mp.skip(bytes, at);
      if (parts.length === 1) this.#table.seek(space.id, bytes, at, end);
      else joined.raw(bytes, at, end);
    }
    if (parts.length > 1) this.#table.seek(space.id, joined.bytes, 0, joined.length);
    return true;
  }

  #apply(own: Combined, row: Row): boolean {
    const table = this.#table;
    const { type, bytes, tuple } = row;
    const entry = table.find();
    const absent = own.isWhole ? State.vacant : State.unknown;
    const state = entry === NO_ENTRY ? absent : table.state(entry);
    const exists = state !== State.unknown && entry !== NO_ENTRY && table.rowLength(entry) > 0;
    // The source itself stops at this, and the journal keeps both rows to show it.
    if (type === RowType.insert && exists) return this.leave(own.space.id);
    const after = stateAfter(type, state);
    if (type === RowType.delete) return state === State.vacant || this.#put(entry, after, bytes, 0, 0);
    if (type === RowType.insert || type === RowType.replace)
      return this.#put(entry, after, bytes, tuple.start, tuple.end);
    if (exists) return this.#change(own.space, row, entry, after);
    if (state === State.unknown) return false;
    return type === RowType.update || this.#put(entry, after, bytes, tuple.start, tuple.end);
  }

  /** An update or an upsert of a row that is in the table. */
  #change(space: Space, row: Row, entry: number, after: number): boolean {
    const updated = this.#update(space, row, entry);
    if (updated) return this.#put(entry, after, updated.bytes, 0, updated.length);
    // Releases may differ on these operations, so the journal applies them, and has the row from here on.
    this.#handOver(entry, space.id);
    this.#table.put(entry, State.unknown, row.bytes, 0, 0);
    return false;
  }

  #update(space: Space, { type, bytes, tuple, operationsAt, indexBase }: Row, entry: number): Writer | undefined {
    const table = this.#table;
    const start = table.rowStart(entry);
    try {
      const at = type === RowType.update ? tuple.start : operationsAt;
      const operations = decodeOperations(bytes, at, indexBase, space.format);
      return applyFlat(space, this.catalog.traits, operations, table.bytes, start, start + table.rowLength(entry));
    } catch (error) {
      if (isBadData(error)) return undefined;
      throw error;
    }
  }

  /** If the table is full, the write follows everything else to the journal. */
  #put(entry: number, state: number, bytes: Buffer, start: number, end: number): boolean {
    if (this.#table.put(entry, state, bytes, start, end)) return true;
    const handedOver = this.#handOverAll();
    // Keys that are each written once gain nothing.
    this.#isOff = handedOver > 0.75 * this.#writes;
    this.#writes = 0;
    for (const own of this.#spaces.values()) if (own) own.isWhole = false;
    return false;
  }

  /** Before a space is redefined or emptied. */
  redefine(spaceId: number): void {
    this.#redefined.add(spaceId);
    if (this.#spaces.has(spaceId)) this.leave(spaceId);
  }

  /** The space's writes go to the journal from now on. */
  leave(spaceId: number): false {
    if (this.#spaces.get(spaceId)?.waiting === 0) {
      if (++this.#handovers > MOST_HANDOVERS) this.finish();
      this.#table.forEach((entry, own) => {
        if (own !== spaceId) return;
        this.#handOver(entry, own);
        this.#table.forget(entry);
      });
    }
    this.#spaces.set(spaceId, null);
    this.#last = undefined;
    return false;
  }

  finish(): void {
    this.#handOverAll();
    this.#isOff = true;
  }

  #handOverAll(): number {
    let count = 0;
    this.#table.forEach((entry, spaceId) => (count += Number(this.#handOver(entry, spaceId))));
    this.#table = new RowTable(this.#table.mostBytes);
    return count;
  }

  /** Tells whether the entry stood for any write. */
  #handOver(entry: number, spaceId: number): boolean {
    const table = this.#table;
    const state = table.state(entry);
    if (state !== State.inserted && state !== State.written) return false;
    const { space, parts } = this.#spaces.get(spaceId)!;
    const [start, length] = [table.rowStart(entry), table.rowLength(entry)];
    const whole = state === State.inserted ? RowType.insert : RowType.replace;
    const out = this.#out
      .clear()
      .map(1)
      .byte(Key.type)
      .byte(length > 0 ? whole : RowType.delete)
      .map(1);
    if (length > 0) out.byte(Key.tuple).raw(table.bytes, start, start + length);
    else out.byte(Key.key).array(parts.length).raw(table.bytes, table.keyStart(entry), start);
    this.toJournal(space, this.#row.load(out.bytes, 0, out.length));
    return true;
  }
}
