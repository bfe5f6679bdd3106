/** Replays one partition of the journal: its diverted rows, then its writes in log order. */
import { isBadData } from '../errors.js';
import { RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { hasWildNan } from '../rules/compare.js';
import { compareInTree } from '../rules/hint.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { type Space, isCollated } from '../schema/model.js';
import { type Keyed, sameSlot } from '../schema/slots.js';
import { readPages } from '../scratch/spool.js';
import { PAUSE_BYTES, type Workspace } from '../scratch/workspace.js';
import { type ConflictSink, Conflicts, matching } from './conflicts.js';
import { DIVERTED, type Layout, RecordAt } from './journal.js';
import { type Request, applyChecked, applyRequest } from './update/apply.js';
import type { Variants } from './update/variants.js';
import { areLikelyOneKey, spellingOf } from '../rules/known-text.js';
import type { Spellings } from './spellings.js';

/** One primary key and what became of it. */
export interface Slot extends Keyed {
  space: Space;
  /** Undefined once deleted. */
  tuple: Buffer | undefined;
  /** The row on disk that it started from. */
  stored: Buffer | undefined;
  /** Of the last write that changed it; 0 when none did. */
  signature: number;
  /** Whether a lookup still needs the row on disk: it is untouched, or vinyl has only queued upserts on it. */
  readsDisk: boolean;
  variants?: Variants | undefined;
  /** The transaction that inserted its key although it was on disk, because a bloom filter denied it. */
  insertedAgainIn?: number | undefined;
  /** The last transaction that wrote to it in vinyl, and the version that was in memory when that began. */
  begun?: { transaction: number; tuple: Buffer | undefined };
}

export interface ReplayContext extends ConflictSink {
  workspace: Workspace;
  layouts: readonly Layout[];
  spellings: Spellings;
  /** The spaces to replay; all when absent. */
  wanted?: ReadonlySet<number>;
  onFailure(spaceId: number, signature: number, message: string): void;
  /** For vinyl, where a write sees the rows on disk only through a lookup. */
  disk?: {
    /** The row that a write of this type would find under `key`, given the slot that holds that key. */
    find(space: Space, type: number, key: Buffer, slot: Slot | undefined, under: RuleSet): Buffer | undefined;
    wrote(space: Space, type: number, slot: Slot, before: Buffer | undefined, transaction: number): void;
    /** Applies the deletes through secondary indexes that came before `signature`. */
    catchUp(slot: Slot, signature: number): void;
  };
}

/** Keys that any rules call equal sort next to each other, so a crowded bucket is searched only this far. */
const NEIGHBOURS = 8;
const NO_SLOTS: Slot[] = [];

class Partition {
  /** Each bucket is sorted by space, then by the source's order. */
  readonly buckets = new Map<number, Slot[]>();
  readonly conflicts: Conflicts;
  readonly #source: RuleSet;

  constructor(readonly context: ReplayContext) {
    this.#source = context.rules[0]!;
    this.conflicts = new Conflicts(context);
  }

  #position(bucket: Slot[], space: Space, key: Buffer): number {
    let [low, high] = [0, bucket.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const slot = bucket[middle]!;
      if ((slot.space.id - space.id || compareInTree(space.indexes[0]!, this.#source, slot.key, key)) <= 0)
        low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #insert(hash: number, slot: Slot): Slot {
    const bucket = this.buckets.get(hash);
    if (bucket) bucket.splice(this.#position(bucket, slot.space, slot.key), 0, slot);
    else this.buckets.set(hash, [slot]);
    return slot;
  }

  record(bytes: Buffer, start: number, end: number): void {
    const { space, live } = this.context.layouts[mp.i32(bytes, start + RecordAt.layout)]!;
    if (!live || this.context.wanted?.has(space.id) === false) return;
    const hash = mp.i32(bytes, start + RecordAt.hash);
    const type = bytes[start + RecordAt.type]!;
    const signature = mp.numberAt(bytes, start + RecordAt.signature);
    const keyAt = mp.skip(bytes, start + RecordAt.signature);
    const tupleAt = mp.skip(bytes, keyAt);
    const key = mp.copyOf(bytes, keyAt, tupleAt);
    const hasTuple = type !== RowType.update && type !== RowType.delete;
    const mayHaveMore = type === RowType.upsert || (type === DIVERTED && signature > 0);
    const moreAt = !hasTuple ? tupleAt : mayHaveMore ? mp.skip(bytes, tupleAt) : end;
    const tuple = hasTuple ? mp.copyOf(bytes, tupleAt, moreAt) : undefined;
    if (type === DIVERTED) {
      const stored = signature === 0 ? tuple : moreAt < end ? mp.copyOf(bytes, moreAt, end) : undefined;
      this.#insert(hash, { space, key, tuple, stored, signature, readsDisk: signature === 0 });
      return;
    }

    const isWild = hasWildNan(space.indexes[0]!.parts, this.#source, key);
    if (isWild) this.conflicts.wildNan(space, tuple ?? key, tuple ? undefined : key);
    const { disk } = this.context;
    let slot = this.#find(hash, space, type, { key, tuple }, signature);
    const old = disk ? disk.find(space, type, key, slot, this.#source) : slot?.tuple;
    const request =
      type === RowType.update || type === RowType.upsert
        ? { isUpsert: hasTuple, bytes, at: moreAt, indexBase: bytes[start + RecordAt.indexBase]! }
        : undefined;
    // An overwrite that misses its row becomes an insert, which a later delete cancels, and the old row comes back.
    if (disk && (type === RowType.replace ? old : type !== RowType.insert))
      this.conflicts.lookups(space, old, request, (under) => disk.find(space, type, key, slot, under));
    let result = tuple;
    let variants: Variants | undefined;
    if (old && request) {
      try {
        [result, variants] = this.#apply(space, old, request, slot?.variants);
      } catch (error) {
        if (!isBadData(error)) throw error;
        // With a wild NaN the server applied it to some other row, which is reported above.
        if (isWild) return;
        if (disk) this.conflicts.missed(space, old, request);
        else this.context.onFailure(space.id, signature, error.message);
        return;
      }
    }
    if (!old && !hasTuple) return;
    // The source itself stops at such an insert. Keeping both rows shows the duplicate and loses neither.
    if (old && type === RowType.insert && space.engine === 'memtx') slot = undefined;
    slot ??= this.#insert(hash, { space, key, tuple: undefined, stored: undefined, signature, readsDisk: false });
    const isFirst = slot.signature === 0;
    slot.tuple = result;
    if (variants ?? slot.variants) slot.variants = variants;
    slot.signature = signature;
    slot.readsDisk &&= type === RowType.upsert && space.indexes.length === 1;
    if (!disk) return;
    const transaction = signature - mp.i32(bytes, start + RecordAt.step);
    if (isFirst && hasTuple && (type === RowType.insert || !old)) slot.insertedAgainIn = transaction;
    disk.wrote(space, type, slot, old, transaction);
  }

  #apply(space: Space, old: Buffer, request: Request, before: Variants | undefined): [Buffer, Variants | undefined] {
    let refused = false as boolean;
    const result = (this.context.disk ? applyChecked : applyRequest)(
      space,
      this.#source,
      old,
      request,
      () => (refused = true),
    );
    return [result, this.conflicts.follow(space, request, { old, result, refused }, before)];
  }

  /** Those of `near` that a collated key may be; see spellings.ts. */
  #spelledAlike(space: Space, type: number, key: Buffer, near: Slot[]): Slot[] {
    const { parts } = space.indexes[0]!;
    const { spellings } = this.context;
    const spelling = spellingOf(parts, key);
    const own = near.filter((slot) => slot.space.id === space.id);
    const certain = own.filter((slot) => spellingOf(parts, slot.key) === spelling);
    spellings.seeKey(space, key);
    if (type === RowType.insert || matching(space, this.#source, certain, { key }).length > 0) return certain;
    spellings.seeUnsettledWrite(space, key);
    return own.filter((slot) => areLikelyOneKey(parts, slot.key, key));
  }

  /** The slot that the source takes a write's key for, a live one before a deleted one. */
  #find(hash: number, space: Space, type: number, write: Keyed, signature: number): Slot | undefined {
    let near = this.buckets.get(hash) ?? NO_SLOTS;
    const index = space.indexes[0]!;
    const { disk } = this.context;
    if (near.length > 2 * NEIGHBOURS) {
      const at = this.#position(near, space, write.key);
      near = near.slice(Math.max(0, at - NEIGHBOURS), at + NEIGHBOURS);
    }
    if (disk) for (const slot of near) disk.catchUp(slot, signature);
    if (isCollated(index)) near = this.#spelledAlike(space, type, write.key, near);
    if (near.length === 0) return undefined;
    const only = near.length === 1 && near[0]!.space.id === space.id ? near[0]! : undefined;
    const sameBytes = only && mp.compareBytes(only.key, 0, only.key.length, write.key, 0, write.key.length) === 0;
    if (sameBytes && (index.kind !== 'hash' || index.parts.length === 1)) return only;

    const own = near.filter((slot) => slot.space.id === space.id);
    const [found] = matching(space, this.#source, own, write);
    this.conflicts.keys(space, type, write, own, found);
    return found ?? own.find((slot) => !slot.tuple && sameSlot(index, this.#source, slot, write));
  }
}

/**
 * Visits every slot of a partition as the log leaves it. `pages` are its diverted rows, then its writes. `visit`
 * tells whether it passed the row on to a later stage.
 */
export async function replayPartition(
  context: ReplayContext,
  pages: number[],
  visit: (slot: Slot) => boolean,
): Promise<void> {
  const partition = new Partition(context);
  for (const page of readPages(context.workspace, pages)) {
    for (let at = 0; at < page.length; at += mp.i32(page, at)) partition.record(page, at, at + mp.i32(page, at));
  }
  let passed = 0;
  for (const bucket of partition.buckets.values()) {
    for (const slot of bucket) {
      const passedOn = visit(slot);
      if (slot.tuple && slot.variants) partition.conflicts.settle(slot.space, slot.tuple, slot.variants, !passedOn);
      if ((passed += slot.tuple?.length ?? 0) < PAUSE_BYTES) continue;
      passed = 0;
      await context.workspace.pause();
    }
  }
  await context.workspace.pause();
}
