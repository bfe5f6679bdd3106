/** Replays one partition of the journal: its diverted rows, then its writes in log order. */
import { isBadData } from '../errors.js';
import { RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { hasWildNan } from '../rules/compare.js';
import { compareInTree } from '../rules/hint.js';
import { areLikelyOneKey, spellingOf } from '../rules/known-text.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { type Space, isCollated } from '../schema/model.js';
import { type Keyed, areOneKey } from '../schema/one-key.js';
import { readPages } from '../scratch/spool.js';
import { PAUSE_BYTES, type Workspace } from '../scratch/workspace.js';
import { DIVERTED, JournalRecord } from './journal.js';
import type { Layout } from './layouts.js';
import { type OtherReleases, matching } from './other-releases.js';
import type { ReadFacts } from './read-facts.js';
import { type Request, applyChecked, applyRequest } from './update/apply.js';
import type { Variants } from './update/variants.js';

/** One primary key and what became of it. */
export interface KeyState extends Keyed {
  layout: Layout;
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

/** For vinyl, where a write sees the rows on disk only through a lookup. */
export interface Disk {
  /** The row that a write of this type would find under `key`, given the state of that key. */
  find(space: Space, type: number, key: Buffer, state: KeyState | undefined, under: RuleSet): Buffer | undefined;
  wrote(space: Space, type: number, state: KeyState, before: Buffer | undefined, transaction: number): void;
  /** Applies the deletes through secondary indexes that came before `signature`. */
  catchUp(state: KeyState, signature: number): void;
}

export interface ReplayContext {
  workspace: Workspace;
  source: RuleSet;
  facts: ReadFacts;
  others?: OtherReleases | undefined;
  disk?: Disk;
}

export interface PartitionInput {
  layouts: readonly Layout[];
  /** Its diverted rows, then its writes. */
  pages: number[];
  wants?: (layout: Layout) => boolean;
}

/** Keys that any rules call equal sort next to each other, so a crowded bucket is searched only this far. */
const NEIGHBOURS = 8;
const NO_KEYS: KeyState[] = [];

class Partition {
  /** By hash. Each bucket is sorted by its layouts' seeds, which tell spaces apart, then by the source's order. */
  readonly buckets = new Map<number, KeyState[]>();

  constructor(readonly context: ReplayContext) {}

  #position(bucket: KeyState[], { space, seed }: Layout, key: Buffer): number {
    let [low, high] = [0, bucket.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const state = bucket[middle]!;
      if ((state.layout.seed - seed || compareInTree(space.indexes[0]!, this.context.source, state.key, key)) <= 0)
        low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #insert(hash: number, state: KeyState): KeyState {
    const bucket = this.buckets.get(hash);
    if (bucket) bucket.splice(this.#position(bucket, state.layout, state.key), 0, state);
    else this.buckets.set(hash, [state]);
    return state;
  }

  addRow(layout: Layout, record: JournalRecord): void {
    const { hash, signature } = record;
    const tuple = record.tuple();
    const stored = signature === 0 ? tuple : record.stored();
    this.#insert(hash, { layout, key: record.key(), tuple, stored, signature, readsDisk: signature === 0 });
  }

  write(layout: Layout, record: JournalRecord): void {
    const { source, others } = this.context;
    const [key, tuple, request] = [record.key(), record.tuple(), record.request()];
    const isWild = hasWildNan(layout.space.indexes[0]!.parts, source, key);
    if (isWild) others?.wildNan(layout, tuple ?? key, tuple ? undefined : key);
    const state = this.#find(record.hash, layout, record.type, { key, tuple }, record.signature);
    const old = this.#rowSeenBy(layout, record.type, key, state, request);
    let result = tuple;
    let variants: Variants | undefined;
    if (old && request) {
      try {
        [result, variants] = this.#apply(layout, old, request, state?.variants);
      } catch (error) {
        if (!isBadData(error)) throw error;
        // With a wild NaN the server applied it to some other row, which is told above.
        if (!isWild) this.#fail(layout, old, request, record.signature, error.message);
        return;
      }
    }
    if (old ?? tuple)
      this.#store(layout, record, this.#stateToWrite(layout, record, key, state), old, result, variants);
  }

  /** The row that a write finds. In vinyl that need not be the one that is there. */
  #rowSeenBy(
    layout: Layout,
    type: number,
    key: Buffer,
    state: KeyState | undefined,
    request: Request | undefined,
  ): Buffer | undefined {
    const { source, disk, others } = this.context;
    if (!disk) return state?.tuple;
    const find = (under: RuleSet): Buffer | undefined => disk.find(layout.space, type, key, state, under);
    const old = find(source);
    // An overwrite that misses its row becomes an insert, which a later delete cancels, and the old row comes back.
    if (type === RowType.replace ? old : type !== RowType.insert) others?.lookups(layout, old, request, find);
    return old;
  }

  #fail(layout: Layout, old: Buffer, request: Request, signature: number, message: string): void {
    const { disk, others, facts } = this.context;
    if (disk) others?.missed(layout, old, request);
    else facts.failedWrites.push({ spaceId: layout.space.id, signature, message });
  }

  #stateToWrite(
    layout: Layout,
    { hash, type, signature }: JournalRecord,
    key: Buffer,
    found: KeyState | undefined,
  ): KeyState {
    // The source itself stops at such an insert. Keeping both rows shows the duplicate and loses neither.
    const repeatsKey = type === RowType.insert && layout.space.engine === 'memtx' && found?.tuple !== undefined;
    if (found && !repeatsKey) return found;
    return this.#insert(hash, { layout, key, tuple: undefined, stored: undefined, signature, readsDisk: false });
  }

  #store(
    { space }: Layout,
    record: JournalRecord,
    state: KeyState,
    old: Buffer | undefined,
    result: Buffer | undefined,
    variants: Variants | undefined,
  ): void {
    const { type } = record;
    const { disk } = this.context;
    const isFirst = state.signature === 0;
    state.tuple = result;
    if (variants ?? state.variants) state.variants = variants;
    state.signature = record.signature;
    state.readsDisk &&= type === RowType.upsert && space.indexes.length === 1;
    if (!disk) return;
    if (isFirst && record.hasTuple && (type === RowType.insert || !old)) state.insertedAgainIn = record.transaction;
    disk.wrote(space, type, state, old, record.transaction);
  }

  #apply(layout: Layout, old: Buffer, request: Request, before: Variants | undefined): [Buffer, Variants | undefined] {
    const { source, disk, others } = this.context;
    let refused = false as boolean;
    const result = (disk ? applyChecked : applyRequest)(layout.space, source, old, request, () => (refused = true));
    return [result, others?.follow(layout, request, { old, result, refused }, before)];
  }

  /** Those of `near` that a collated key may be; see spellings.ts. */
  #spelledAlike({ space, seed, former }: Layout, type: number, key: Buffer, near: KeyState[]): KeyState[] {
    const { parts } = space.indexes[0]!;
    const spelling = spellingOf(parts, key);
    const own = near.filter((state) => state.layout.seed === seed);
    const certain = own.filter((state) => spellingOf(parts, state.key) === spelling);
    // What becomes of rows that the log goes on to drop leaves no doubt about the space.
    const spellings = former === undefined ? this.context.facts.spellings : undefined;
    spellings?.seeKey(space, key);
    if (type === RowType.insert || matching(space, this.context.source, certain, { key }).length > 0) return certain;
    spellings?.seeUnsettledWrite(space, key);
    return own.filter((state) => areLikelyOneKey(parts, state.key, key));
  }

  /** The key that the source takes a write's key for, a live one before a deleted one. */
  #find(hash: number, layout: Layout, type: number, write: Keyed, signature: number): KeyState | undefined {
    const { source, disk, others } = this.context;
    const index = layout.space.indexes[0]!;
    let near = this.buckets.get(hash) ?? NO_KEYS;
    if (near.length > 2 * NEIGHBOURS) {
      const at = this.#position(near, layout, write.key);
      near = near.slice(Math.max(0, at - NEIGHBOURS), at + NEIGHBOURS);
    }
    if (disk) for (const state of near) disk.catchUp(state, signature);
    if (isCollated(index)) near = this.#spelledAlike(layout, type, write.key, near);
    if (near.length === 0) return undefined;
    const only = near.length === 1 && near[0]!.layout.seed === layout.seed ? near[0]! : undefined;
    const sameBytes = only && mp.compareBytes(only.key, 0, only.key.length, write.key, 0, write.key.length) === 0;
    if (sameBytes && (index.kind !== 'hash' || index.parts.length === 1)) return only;

    const own = near.filter((state) => state.layout.seed === layout.seed);
    const [found] = matching(layout.space, source, own, write);
    others?.keys(layout, type, write, own, found);
    return found ?? own.find((state) => !state.tuple && areOneKey(index, source, state, write));
  }
}

/** Visits every key of a partition as the log leaves it. `visit` tells whether it passed the row on to a later stage. */
export async function replayPartition(
  context: ReplayContext,
  { layouts, pages, wants }: PartitionInput,
  visit: (state: KeyState) => boolean,
): Promise<void> {
  const partition = new Partition(context);
  const record = new JournalRecord();
  for (const page of readPages(context.workspace, pages)) {
    for (let at = 0; at < page.length; at = record.end) {
      const layout = layouts[record.load(page, at).layout]!;
      if (!layout.live || wants?.(layout) === false) continue;
      if (record.type === DIVERTED) partition.addRow(layout, record);
      else partition.write(layout, record);
    }
  }
  let passed = 0;
  for (const bucket of partition.buckets.values()) {
    for (const state of bucket) {
      const passedOn = visit(state);
      if (state.tuple && state.variants) context.others?.settle(state.layout, state.tuple, state.variants, !passedOn);
      if ((passed += state.tuple?.length ?? 0) < PAUSE_BYTES) continue;
      passed = 0;
      await context.workspace.pause();
    }
  }
  await context.workspace.pause();
}
