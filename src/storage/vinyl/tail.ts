/** What the log's undumped writes to a vinyl space need from its runs. */
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { TupleView, viewOf } from '../../msgpack/tuple.js';
import { compareKeys } from '../../rules/compare.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { compareInTree } from '../../rules/hint.js';
import { SOURCE_BIT } from '../../rules/rule-sets.js';
import type { Traits } from '../../rules/version.js';
import { KeyReader, entriesOf, primaryKeyIn } from '../../schema/keys.js';
import type { Index, Space } from '../../schema/model.js';
import { getOrAdd } from '../../util.js';
import type { Conflicts } from '../conflicts.js';
import { RecordAt } from '../journal.js';
import type { Slot } from '../replay.js';
import type { Request } from '../update/apply.js';
import type { Lookups } from './lookup.js';
import type { Tree } from './tree.js';
import { hasUnknownText } from '../../rules/known-text.js';

/** A delete through a secondary index, or an update that found no row there: the log has only its key. */
interface KeyedWrite {
  /** Undefined for a delete. */
  request: Request | undefined;
  key: Buffer;
  signature: number;
  transaction: number;
  /** The index is dropped later in the log, so a replay finds nothing in it but what upserts made. */
  isBlind: boolean;
  spent: boolean;
  disputed?: true;
}

/** What the log did to a row: `signature` is 0 when it is as on disk, and `tuple` undefined when it was deleted. */
export type Change = Pick<Slot, 'tuple' | 'stored' | 'signature' | 'readsDisk'>;

export interface Write {
  /** As the write leaves it; the same object for each write to one row. */
  row: Change;
  before: Buffer | undefined;
  type: number;
  signature: number;
  /** The signature of its transaction's first write. */
  transaction: number;
  /** Whether the server read the old row first, and so knew which entries change. */
  looksUp: boolean;
  /** If it did not: the version in memory whose entries it deletes, even from an index that has dumped the write. */
  overwritten: Buffer | undefined;
}

export interface DiskAccess {
  source: Traits;
  conflicts: Conflicts;
  lookups: Lookups;
  /** Whether a lookup of a stored key's own bytes is sure to find it. */
  dependable: boolean;
  tree(index: Index): Tree | undefined;
  defersDeletes(space: Space, under: Traits): boolean;
  /** Whether the metadata log says that the tree which an index had at a signature has been dropped since. */
  isDropped(index: Index, signature: number): boolean;
  /** Told of each tree whose lookup decides what a write does. */
  onSearch(tree: Tree): void;
  /** Told when a write through a secondary index meets a key that only the server's ICU can compare. */
  onUnknownText(): void;
  onWrite?: ((write: Write) => void) | undefined;
}

export class Tail {
  readonly #keyed = new Map<Index, { keys: KeyReader; byHash: Map<number, KeyedWrite[]> }>();
  /** The rows that upserts made. Their entries are replayed even into an index that has dumped them. */
  readonly #upserted = new WeakMap<Slot, Buffer>();
  /** Each row's writes since the first that overwrote a version in memory unread. */
  readonly #overwrites = new WeakMap<Slot, Write[]>();
  readonly #fingerprint = new Fingerprint();
  readonly #view = new TupleView();

  constructor(
    readonly space: Space,
    readonly disk: DiskAccess,
  ) {}

  /** `record` is the write as the journal has it. */
  addKeyedWrite(index: Index, record: Buffer): void {
    const signature = mp.numberAt(record, RecordAt.signature);
    const keyAt = mp.skip(record, RecordAt.signature);
    const key = mp.valueAt(record, keyAt);
    const request = { isUpsert: false, bytes: record, at: keyAt + key.length, indexBase: record[RecordAt.indexBase]! };
    const { keys, byHash } = getOrAdd(this.#keyed, index, () => ({
      keys: new KeyReader(index.parts),
      byHash: new Map<number, KeyedWrite[]>(),
    }));
    if (hasUnknownText(index.parts, key)) this.disk.onUnknownText();
    const hash = this.#fingerprint.start(0).key(keys.grains, key).finish().high;
    getOrAdd(byHash, hash, () => []).push({
      request: record[RecordAt.type] === RowType.update ? request : undefined,
      key,
      signature,
      transaction: signature - mp.i32(record, RecordAt.step),
      isBlind: this.disk.isDropped(index, signature),
      spent: false,
    });
  }

  catchUp(slot: Slot, until: number): void {
    const { tuple } = slot;
    if (!tuple || this.#keyed.size === 0) return;
    const { source, conflicts } = this.disk;
    const view = this.#view.load(tuple);
    let first: KeyedWrite | undefined;
    const updates: [KeyedWrite, finders: number][] = [];
    for (const [index, { keys, byHash }] of this.#keyed) {
      for (let more = keys.first(view), nth = 0; more; more = keys.next(), nth++) {
        for (const candidate of byHash.get(keys.fingerprint(this.#fingerprint, 0).high) ?? []) {
          if (candidate.signature <= slot.signature || candidate.signature >= (first?.signature ?? until)) continue;
          const entry = entriesOf(new KeyReader(index.entryParts), view)[nth]!;
          const matches = (under: Traits): boolean => compareInTree(index, under, candidate.key, keys.key()) === 0;
          if (hasUnknownText(index.parts, keys.key())) this.disk.onUnknownText();
          const hits = (under: Traits): boolean =>
            matches(under) && this.#reaches(index, under, candidate, slot, entry);
          if (candidate.request) {
            updates.push([candidate, conflicts.where(hits)]);
            continue;
          }
          const hit = hits(source);
          const isLost = !hit && matches(source) && this.#hasLostEntry(index, candidate, slot, entry);
          this.#compare(candidate, tuple, (under, bit) => isLost || (bit !== SOURCE_BIT && hits(under) !== hit));
          if (hit && !candidate.spent) first = candidate;
        }
      }
    }
    for (const [update, finders] of updates) {
      if (update.disputed || finders === 0 || update.signature > (first?.signature ?? until)) continue;
      update.disputed = true;
      conflicts.missed(this.space, tuple, update.request, finders, true);
    }
    if (!first) return;
    first.spent = true;
    slot.tuple = undefined;
    slot.signature = first.signature;
    this.#finish(slot, { before: tuple, type: RowType.delete, transaction: first.transaction, looksUp: true });
  }

  #compare(keyed: KeyedWrite, tuple: Buffer, differs: (under: Traits, bit: number) => boolean): void {
    const { conflicts } = this.disk;
    const rules = keyed.disputed ? 0 : conflicts.where(differs);
    if (rules !== 0) keyed.disputed = true;
    conflicts.report('log-keys', this.space, tuple, rules);
  }

  /** Whether `key` finds the row's entry, and the entry the row: bloom filters deny a key in another encoding. */
  #reaches(index: Index, under: Traits, { key, isBlind }: KeyedWrite, slot: Slot, entry: Buffer): boolean {
    const { lookups } = this.disk;
    const keys = new KeyReader(index.entryParts);
    const made = this.#upserted.get(slot);
    if (made && entriesOf(keys, viewOf(made)).some((other) => other.equals(entry))) return true;
    if (isBlind) return false;
    const tree = this.#treeOf(index);
    if (tree && this.#isErased(tree, under, slot, entry)) return false;
    if (!tree || slot.signature > tree.info.dumpLsn) return true;
    const found = lookups.entry(tree, under, entry, { filterKey: key });
    const primary = this.disk.tree(this.space.indexes[0]!);
    this.disk.onSearch(tree);
    if (primary) this.disk.onSearch(primary);
    if (!found || !primary || !slot.readsDisk) return found !== undefined;
    return lookups.row(this.space, primary, under, primaryKeyIn(this.space, tree.index, found)) !== undefined;
  }

  /** `index` is as it was defined when a write was logged. */
  #treeOf(index: Index): Tree | undefined {
    const current = this.space.indexes.find(({ id, name }) => id === index.id && name === index.name);
    return current && this.disk.tree(current);
  }

  /** Whether a replay lacks an entry that the delete did find: the index is dropped later, or half a dump took it. */
  #hasLostEntry(index: Index, { isBlind, signature }: KeyedWrite, slot: Slot, entry: Buffer): boolean {
    const { source, lookups } = this.disk;
    const tree = this.#treeOf(index);
    if (isBlind || !tree) return isBlind;
    const isDumped = signature <= tree.info.dumpLsn && !lookups.entry(tree, source, entry, { ignoreBlooms: true });
    return isDumped || this.#isErased(tree, source, slot, entry);
  }

  /** After half a dump, the replay deletes an entry that the runs hold for a newer version, until it is written anew. */
  #isErased({ index, info }: Tree, under: Traits, slot: Slot, entry: Buffer): boolean {
    const keys = new KeyReader(index.entryParts);
    const holds = (tuple: Buffer | undefined): boolean =>
      tuple !== undefined &&
      entriesOf(keys, viewOf(tuple)).some((own) => compareKeys(index.entryParts, under, own, entry) === 0);
    let erased = false;
    for (const { signature, before, overwritten } of this.#overwrites.get(slot) ?? []) {
      if (signature > info.dumpLsn) erased &&= holds(before);
      else erased ||= info.createLsn >= 0 && signature > info.createLsn && holds(overwritten);
    }
    return erased && this.disk.defersDeletes(this.space, under);
  }

  #looksUp(space: Space, type: number, under = this.disk.source): boolean {
    const overwrites = type === RowType.delete || type === RowType.replace;
    return (
      type === RowType.update ||
      (space.indexes.length > 1 && (type === RowType.upsert || (overwrites && !this.disk.defersDeletes(space, under))))
    );
  }

  wrote(space: Space, type: number, row: Slot, before: Buffer | undefined, transaction: number): void {
    if (type === RowType.upsert && !before && this.#keyed.size > 0) this.#upserted.set(row, row.tuple!);
    this.#finish(row, { before, type, transaction, looksUp: this.#looksUp(space, type) });
  }

  /** An insert and a delete in one transaction cancel out, and leave the row on disk that the insert overlooked. */
  #finish(row: Slot, made: Omit<Write, 'row' | 'signature' | 'overwritten'>): void {
    const { source, conflicts, onWrite } = this.disk;
    const { transaction, before, looksUp } = made;
    if (!source.replaysTransactions || row.begun?.transaction !== transaction)
      row.begun = { transaction, tuple: row.begun && before };
    const write = { ...made, row, signature: row.signature, overwritten: looksUp ? undefined : row.begun.tuple };
    if (this.#keyed.size > 0 && (write.overwritten ?? this.#overwrites.has(row)))
      getOrAdd(this.#overwrites, row, () => []).push(write);
    onWrite?.(write);
    if (row.tuple || row.insertedAgainIn !== transaction) return;
    const differs = conflicts.where((under) => under.replaysTransactions !== source.replaysTransactions);
    conflicts.report('log-keys', this.space, row.stored!, differs);
    if (!source.replaysTransactions) return;
    Object.assign(row, { tuple: row.stored, signature: 0, readsDisk: true, insertedAgainIn: undefined });
  }

  find(space: Space, type: number, key: Buffer, slot: Slot | undefined, under: Traits): Buffer | undefined {
    const { lookups, dependable } = this.disk;
    const looksUp = this.#looksUp(space, type, under) && (type !== RowType.replace || slot !== undefined);
    const tree = this.disk.tree(this.space.indexes[0]!);
    if (!looksUp || !tree || (slot && slot.signature > 0)) return slot?.tuple;
    if (slot && dependable && mp.compareBytes(slot.key, 0, slot.key.length, key, 0, key.length) === 0)
      return slot.tuple;
    // A key that no row has is missed by a search in any order.
    if (slot) this.disk.onSearch(tree);
    return lookups.row(space, tree, under, key);
  }
}
