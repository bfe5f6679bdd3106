/**
 * The writes in the logs, set aside to be replayed over the rows they touch.
 *
 * They are not applied in one pass, which would need every touched row in memory. Each is spooled under a hash
 * of its primary key; a stored row whose hash the filter knows is diverted: set aside in the same partition, and not
 * passed on as live. Each partition is then replayed alone.
 * When a primary key is altered mid-log, a new stage begins under the new key.
 *
 *   record   size u32 | hash u32 | layout u32 | type | index base | index id | step | signature | key | tuple | more
 *
 * `step` (u32) is how far the write is into its transaction. `more` is an upsert's operations, or the stored row that a diverted one descends from.
 */
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import type { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { Fingerprint } from '../rules/fingerprint.js';
import { KeyReader } from '../schema/keys.js';
import { isCollated } from '../schema/model.js';
import { type BitFilter, addToFilter, filterHas, newFilter } from '../scratch/bit-filter.js';
import { MIB } from '../scratch/budget.js';
import { type Pages, Spool, partitionsFor } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import type { Layout } from './layouts.js';
import type { Spellings } from './spellings.js';
import type { Request } from './update/apply.js';

/** Spooled writes, by stage. Plain data. */
export interface Overlay {
  filter: BitFilter;
  partitions: number;
  writes: Pages[];
}

/** The type of a record that is a row diverted to its partition, not a write. */
export const DIVERTED = 0;
const RecordAt = {
  size: 0,
  hash: 4,
  layout: 8,
  type: 12,
  indexBase: 13,
  indexId: 14,
  step: 15,
  signature: 19,
} as const;

/** One record in someone else's buffer. A reader loads one view with each record in turn. */
export class JournalRecord {
  bytes: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;
  hash = 0;
  layout = 0;
  type = 0;
  indexId = 0;
  signature = 0;
  keyAt = 0;
  /** Where the key ends, and the tuple or an update's operations start. */
  tupleAt = 0;

  load(bytes: Buffer, start: number): this {
    this.bytes = bytes;
    this.start = start;
    this.end = start + mp.i32(bytes, start + RecordAt.size);
    this.hash = mp.i32(bytes, start + RecordAt.hash);
    this.layout = mp.i32(bytes, start + RecordAt.layout);
    this.type = bytes[start + RecordAt.type]!;
    this.indexId = bytes[start + RecordAt.indexId]!;
    this.signature = mp.numberAt(bytes, start + RecordAt.signature);
    this.keyAt = mp.skip(bytes, start + RecordAt.signature);
    this.tupleAt = mp.skip(bytes, this.keyAt);
    return this;
  }

  /** The signature of its transaction's first write. */
  get transaction(): number {
    return this.signature - mp.i32(this.bytes, this.start + RecordAt.step);
  }

  get hasTuple(): boolean {
    return this.type !== RowType.update && this.type !== RowType.delete;
  }

  get #moreAt(): number {
    if (!this.hasTuple) return this.tupleAt;
    const mayHaveMore = this.type === RowType.upsert || (this.type === DIVERTED && this.signature > 0);
    return mayHaveMore ? mp.skip(this.bytes, this.tupleAt) : this.end;
  }

  key(): Buffer {
    return mp.copyOf(this.bytes, this.keyAt, this.tupleAt);
  }

  tuple(): Buffer | undefined {
    return this.hasTuple ? mp.copyOf(this.bytes, this.tupleAt, this.#moreAt) : undefined;
  }

  /** For a diverted row that the log has already changed: the row on disk that it descends from. */
  stored(): Buffer | undefined {
    return this.#moreAt < this.end ? mp.copyOf(this.bytes, this.#moreAt, this.end) : undefined;
  }

  /** The operations of an update or an upsert. They are valid as long as `bytes` is. */
  request(): Request | undefined {
    if (this.type !== RowType.update && this.type !== RowType.upsert) return undefined;
    const indexBase = this.bytes[this.start + RecordAt.indexBase]!;
    return { isUpsert: this.hasTuple, bytes: this.bytes, at: this.#moreAt, indexBase };
  }
}

const record = new Writer();
const fingerprint = new Fingerprint();

function beginRecord(
  hash: number,
  layout: number,
  type: number,
  indexBase: number,
  indexId: number,
  signature: number,
  step = 0,
): Writer {
  record.clear().claim(4);
  return record
    .bigEndian(hash, 4)
    .bigEndian(layout, 4)
    .byte(type)
    .byte(indexBase)
    .byte(indexId)
    .int32(step)
    .integer(signature);
}

function endRecord(): Writer {
  record.bytes.writeUInt32BE(record.length);
  return record;
}

/** Reads primary keys under each layout. */
export class PrimaryKeys {
  readonly #readers: KeyReader[] = [];

  constructor(readonly layouts: readonly Layout[]) {}

  reader(layout: number): KeyReader {
    return (this.#readers[layout] ??= new KeyReader(this.layouts[layout]!.space.indexes[0]!.parts));
  }

  hashOf(layout: number, tuple: TupleView): number {
    const reader = this.reader(layout);
    reader.first(tuple);
    return reader.fingerprint(fingerprint, this.layouts[layout]!.seed).high;
  }

  /** The record of a logged write, valid until the next record is made. */
  encode(row: Row, layout: number, signature: number, transaction: number): Writer {
    const { bytes, keyAt, tuple, type } = row;
    const byKey = type === RowType.update || type === RowType.delete;
    const reader = this.reader(layout);
    const hash = byKey
      ? fingerprint.start(this.layouts[layout]!.seed).key(reader.grains, bytes, keyAt).finish().high
      : this.hashOf(layout, tuple);
    const out = beginRecord(hash, layout, type, row.indexBase, row.indexId, signature, signature - transaction);
    if (byKey) out.value(bytes, keyAt);
    else reader.write(out);
    if (type !== RowType.delete) out.raw(bytes, tuple.start, tuple.end);
    if (type === RowType.upsert) out.value(bytes, row.operationsAt);
    return endRecord();
  }
}

/** A spool for each stage. Partitions go by a hash's high bits, because the filter uses its low ones. */
export class StageSpools {
  readonly #spools: (Spool | undefined)[] = [];

  constructor(
    readonly workspace: Workspace,
    readonly partitions: number,
  ) {}

  add(stage: number, bytes: Buffer, start: number, end: number): void {
    const spool = (this.#spools[stage] ??= new Spool(this.workspace, this.partitions));
    spool.append(mp.i32(bytes, start + RecordAt.hash) >>> 21, end - start).raw(bytes, start, end);
  }

  seal(): Pages[] {
    return Array.from(this.#spools, (spool) => spool?.seal() ?? []);
  }
}

export class OverlayBuilder {
  readonly #spools: StageSpools;
  readonly #filter: BitFilter;

  /** `bytes` is about how much will be added. Partitions are small because the rows they touch may be large. */
  constructor(workspace: Workspace, bytes: number, partitionBytes = MIB / 4) {
    this.#spools = new StageSpools(workspace, partitionsFor(bytes, partitionBytes));
    this.#filter = newFilter(bytes / 400);
  }

  add(stage: number, bytes: Buffer, start: number, end: number): void {
    addToFilter(this.#filter, mp.i32(bytes, start + RecordAt.hash));
    this.#spools.add(stage, bytes, start, end);
  }

  finish(): Overlay {
    return { filter: this.#filter, partitions: this.#spools.partitions, writes: this.#spools.seal() };
  }
}

/** Sends rows that a logged write may touch to their partition. */
export class Diverter {
  readonly spools: StageSpools;
  readonly #keys: PrimaryKeys;
  /** False on a second scan, when the partitions already hold their rows. */
  keeps = true;

  constructor(
    readonly overlay: Overlay,
    readonly layouts: readonly Layout[],
    workspace: Workspace,
    readonly spellings: Spellings,
  ) {
    this.spools = new StageSpools(workspace, overlay.partitions);
    this.#keys = new PrimaryKeys(layouts);
  }

  /** False when no write from stage `from` on can touch the row, so that it is live as it stands. */
  divert(stages: readonly number[], from: number, tuple: TupleView, signature = 0, stored?: Buffer): boolean {
    for (let stage = from; stage < stages.length; stage++) {
      const layout = stages[stage]!;
      const hash = this.#keys.hashOf(layout, tuple);
      const { space, former } = this.layouts[layout]!;
      if (former === undefined && isCollated(space.indexes[0]!))
        this.spellings.seeKey(space, this.#keys.reader(layout).key());
      if (!filterHas(this.overlay.filter, hash)) continue;
      if (this.keeps) {
        const out = this.#keys.reader(layout).write(beginRecord(hash, layout, DIVERTED, 0, 0, signature));
        out.raw(tuple.bytes, tuple.start, tuple.end);
        if (stored) out.raw(stored);
        this.spools.add(stage, endRecord().bytes, 0, out.length);
      }
      return true;
    }
    return false;
  }
}
