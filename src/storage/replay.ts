/** Replays one partition of the journal: its diverted rows, then its writes in log order. */
import { isBadData } from '../errors.js';
import { RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { hasWildNan } from '../rules/compare.js';
import { compareInTree } from '../rules/hint.js';
import { type RuleSet, SOURCE_BIT, maskOf, releasesOf } from '../rules/rule-sets.js';
import type { Space } from '../schema/model.js';
import { type Keyed, sameSlot } from '../schema/slots.js';
import { readPages } from '../scratch/spool.js';
import { PAUSE_BYTES, type Workspace } from '../scratch/workspace.js';
import { type Conflict, keyConflict, matching } from './conflicts.js';
import { DIVERTED, type Layout, RecordAt } from './journal.js';
import { type Request, applyChecked, applyRequest } from './update/apply.js';
import { type Variants, follow } from './update/variants.js';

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
}

export interface ReplayContext {
  workspace: Workspace;
  layouts: readonly Layout[];
  /** The source first. */
  rules: readonly RuleSet[];
  /** The spaces to replay; all when absent. */
  wanted?: ReadonlySet<number>;
  onConflict(conflict: Conflict): void;
  onFailure(spaceId: number, signature: number, message: string): void;
  /** For vinyl, where a write sees the rows on disk only through a lookup. */
  disk?: {
    /** The row that a write of this type would find under `key`, given the slot that holds that key. */
    find(space: Space, type: number, key: Buffer, slot: Slot | undefined, under: RuleSet): Buffer | undefined;
    wrote(space: Space, type: number, slot: Slot, before: Buffer | undefined): void;
    /** Applies the deletes through secondary indexes that came before `signature`. */
    catchUp(slot: Slot, signature: number): void;
  };
}

/** Keys that any rules call equal sort next to each other, so a crowded bucket is searched only this far. */
const NEIGHBOURS = 8;

class Partition {
  /** Each bucket is sorted by space, then by the source's order. */
  readonly buckets = new Map<number, Slot[]>();
  readonly #source: RuleSet;

  constructor(readonly context: ReplayContext) {
    this.#source = context.rules[0]!;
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
    if (isWild) this.#reportNan(space, tuple ?? key, tuple ? undefined : key);
    const { disk } = this.context;
    let slot = this.#find(hash, space, type, { key, tuple }, signature);
    const old = disk ? disk.find(space, type, key, slot, this.#source) : slot?.tuple;
    if (disk && type === RowType.delete) this.#compareLookups(space, type, key, slot, old);
    let result = tuple;
    let variants: Variants | undefined;
    if (type === RowType.update || type === RowType.upsert) {
      const request = { isUpsert: hasTuple, bytes, at: moreAt, indexBase: bytes[start + RecordAt.indexBase]! };
      if (disk) this.#compareLookups(space, type, key, slot, old, request);
      try {
        if (old) [result, variants] = this.#apply(space, old, request, slot?.variants);
      } catch (error) {
        if (!isBadData(error)) throw error;
        // With a wild NaN the server applied it to some other row, which is reported above.
        if (isWild) return;
        if (disk) this.#reportMissed(space, old!, request, releasesOf(this.context.rules));
        else this.context.onFailure(space.id, signature, error.message);
        return;
      }
    }
    if (!old && !hasTuple) return;
    // The source itself stops at such an insert. Keeping both rows shows the duplicate and loses neither.
    if (old && type === RowType.insert && space.engine === 'memtx') slot = undefined;
    slot ??= this.#insert(hash, { space, key, tuple: undefined, stored: undefined, signature, readsDisk: false });
    slot.tuple = result;
    if (variants ?? slot.variants) slot.variants = variants;
    slot.signature = signature;
    slot.readsDisk &&= type === RowType.upsert && space.indexes.length === 1;
    disk?.wrote(space, type, slot, old);
  }

  /** Such a key may have hit any row. Here, as on the fixed releases, it hits only another NaN. */
  #reportNan(space: Space, tuple: Buffer, key: Buffer | undefined): void {
    const rules = releasesOf(this.context.rules);
    if (space.indexes[0]!.kind === 'tree')
      this.context.onConflict({ cause: 'log-nan', spaceId: space.id, rules, blocks: 0, tuple, key });
  }

  #apply(space: Space, old: Buffer, request: Request, before: Variants | undefined): [Buffer, Variants | undefined] {
    const { rules, disk } = this.context;
    let refused = false as boolean;
    const result = (disk ? applyChecked : applyRequest)(space, this.#source, old, request, () => (refused = true));
    const { variants, stops = 0 } = follow(space, rules, request, { old, result, refused }, before) ?? {};
    if (stops)
      this.context.onConflict({ cause: 'log-upsert', spaceId: space.id, rules: stops, blocks: stops, tuple: result });
    return [result, variants];
  }

  /**
   * Vinyl logs an update even when its lookup misses the row. If the replay finds the row after all, because the runs
   * or the rules are others by then, operations that were never tried on it may fail. The row stays as it was.
   */
  #reportMissed(space: Space, tuple: Buffer, request: Request | undefined, finders: number): void {
    const fails = (under: RuleSet): boolean => {
      try {
        if (request) applyChecked(space, under, tuple, request);
        return false;
      } catch (error) {
        if (isBadData(error)) return true;
        throw error;
      }
    };
    const blocks = maskOf(this.context.rules, (under, bit) => (finders & bit) !== 0 && fails(under));
    if (finders) this.context.onConflict({ cause: 'log-update', spaceId: space.id, rules: finders, blocks, tuple });
  }

  /** A target's lookup in the runs may find a row that the source's misses, or miss one that it finds. */
  #compareLookups(
    space: Space,
    type: number,
    key: Buffer,
    slot: Slot | undefined,
    old: Buffer | undefined,
    request?: Request,
  ): void {
    const { rules, disk } = this.context;
    const blind = maskOf(rules, (under, bit) => {
      if (bit === SOURCE_BIT || !under.release) return false;
      const own = disk!.find(space, type, key, slot, under);
      if (own && !old) this.#reportMissed(space, own, request, bit);
      return old !== undefined && !own;
    });
    if (blind) this.context.onConflict({ cause: 'log-keys', spaceId: space.id, rules: blind, blocks: 0, tuple: old! });
  }

  /** Reports a row that some releases are left with in another form. */
  settle({ space, tuple, variants }: Slot, isLast: boolean): void {
    if (!tuple || !variants) return;
    const rules = variants.reduce((mask, variant, i) => (variant ? mask | (1 << i) : mask), 0);
    const instead = isLast ? variants.filter((variant) => variant !== undefined) : undefined;
    this.context.onConflict({ cause: 'log-upsert', spaceId: space.id, rules, blocks: 0, tuple, instead });
  }

  /** The slot that the source takes a write's key for, a live one before a deleted one. */
  #find(hash: number, space: Space, type: number, write: Keyed, signature: number): Slot | undefined {
    let near = this.buckets.get(hash);
    if (!near) return undefined;
    const index = space.indexes[0]!;
    const { disk, rules } = this.context;
    if (near.length > 2 * NEIGHBOURS) {
      const at = this.#position(near, space, write.key);
      near = near.slice(Math.max(0, at - NEIGHBOURS), at + NEIGHBOURS);
    }
    if (disk) for (const slot of near) disk.catchUp(slot, signature);
    const only = near.length === 1 && near[0]!.space.id === space.id ? near[0]! : undefined;
    const sameBytes = only && mp.compareBytes(only.key, 0, only.key.length, write.key, 0, write.key.length) === 0;
    if (sameBytes && (index.kind !== 'hash' || index.parts.length === 1)) return only;

    const own = near.filter((slot) => slot.space.id === space.id);
    const [found] = matching(space, this.#source, own, write);
    const conflict = keyConflict(space, rules, type, write, own, found);
    if (conflict) this.context.onConflict(conflict);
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
      partition.settle(slot, !passedOn);
      if ((passed += slot.tuple?.length ?? 0) < PAUSE_BYTES) continue;
      passed = 0;
      await context.workspace.pause();
    }
  }
  await context.workspace.pause();
}
