/**
 * Deletes through a secondary index, and updates that found no row there. The log has only their secondary key, so
 * the row is found by asking each row, before its next write, whether one of them hit it meanwhile.
 *
 *   run   {1, "a"}
 *   10    delete "a" through the index     hits row 1, if a lookup of "a" in that index's runs finds it
 *   11    insert {1, "b"}                  before this is replayed, row 1 catches up with 10
 *
 * A replay can miss what the server once hit: a bloom filter may deny the key, half a dump may have hidden the
 * entry, or the log may go on to drop the index. The row then comes back, as it does on a server.
 */
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { TupleView } from '../../msgpack/tuple.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { compareInTree } from '../../rules/hint.js';
import { hasUnknownText } from '../../rules/known-text.js';
import { NONE, SOURCE } from '../../rules/subset.js';
import type { Traits } from '../../rules/version.js';
import { KeyReader, primaryKeyIn } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';
import { getOrAdd } from '../../util.js';
import { JournalRecord } from '../journal.js';
import type { OtherReleases } from '../other-releases.js';
import type { KeyState } from '../replay.js';
import type { Request } from '../update/apply.js';
import { type Write, entriesHiddenBy, hasDumped } from './replayed-write.js';
import { countOfEntry, entriesOfRow, rowHasEntry } from './row-entries.js';
import type { SpaceTrees } from './space-trees.js';
import type { Tree } from './tree.js';

interface KeyedWrite {
  /** Undefined for a delete. */
  request: Request | undefined;
  key: Buffer;
  signature: number;
  transaction: number;
  /** The index is dropped later in the log, so a replay finds nothing in it but what upserts made. */
  isIndexDropped: boolean;
  /** It has deleted its one row. */
  isSpent: boolean;
  /** How the releases differ on it has been told. */
  isReported: boolean;
}

/** One logged write whose key is close to one entry of a row. */
interface Meeting {
  index: Index;
  write: KeyedWrite;
  state: KeyState;
  /** The row's own key in the index, and its whole entry. */
  key: Buffer;
  entry: Buffer;
}

export class KeyedWrites {
  readonly #byIndex = new Map<Index, { keys: KeyReader; byHash: Map<number, KeyedWrite[]> }>();
  /** The rows that upserts made. Their entries are replayed even into an index that has dumped them. */
  readonly #upserted = new WeakMap<KeyState, Buffer>();
  /** Each row's writes since the first that overwrote a version in memory unread. */
  readonly #overwrites = new WeakMap<KeyState, Write[]>();
  readonly #fingerprint = new Fingerprint();
  readonly #view = new TupleView();

  constructor(
    readonly vinyl: SpaceTrees,
    readonly others: OtherReleases | undefined,
  ) {}

  get isEmpty(): boolean {
    return this.#byIndex.size === 0;
  }

  /** `index` is as it was defined when the write was logged. */
  add(index: Index, logged: JournalRecord): void {
    const record = new JournalRecord().load(mp.copyOf(logged.bytes, logged.start, logged.end), 0);
    const { signature, transaction } = record;
    const key = record.key();
    const { keys, byHash } = getOrAdd(this.#byIndex, index, () => ({
      keys: new KeyReader(index.parts),
      byHash: new Map<number, KeyedWrite[]>(),
    }));
    if (hasUnknownText(index.parts, key)) this.vinyl.doubtRows();
    const hash = this.#fingerprint.start(0).key(keys.grains, key).finish().high;
    const isIndexDropped = this.vinyl.isDropped(index, signature);
    getOrAdd(byHash, hash, () => []).push({
      request: record.request(),
      key,
      signature,
      transaction,
      isIndexDropped,
      isSpent: false,
      isReported: false,
    });
  }

  /** Keeps what a later keyed write needs to know of a write by primary key. */
  remember(state: KeyState, write: Write): void {
    if (this.#byIndex.size === 0) return;
    if (write.type === RowType.upsert && !write.before) this.#upserted.set(state, state.tuple!);
    if (write.overwritten ?? this.#overwrites.has(state)) getOrAdd(this.#overwrites, state, () => []).push(write);
  }

  *#meetings(state: KeyState, tuple: Buffer): Generator<Meeting> {
    const view = this.#view.load(tuple);
    for (const [index, { keys, byHash }] of this.#byIndex) {
      for (let more = keys.first(view), nth = 0; more; more = keys.next(), nth++) {
        for (const write of byHash.get(keys.fingerprint(this.#fingerprint, 0).high) ?? [])
          if (write.signature > state.signature)
            yield { index, write, state, key: keys.key(), entry: entriesOfRow(index, tuple)[nth]! };
      }
    }
  }

  /** The first delete that hit the row since its last write and before `until`. It is spent on this row. */
  takeDelete(state: KeyState, until: number): KeyedWrite | undefined {
    const { tuple } = state;
    if (!tuple || this.#byIndex.size === 0) return undefined;
    let first: KeyedWrite | undefined;
    const updates: Meeting[] = [];
    for (const meeting of this.#meetings(state, tuple)) {
      const { index, write, key } = meeting;
      if (write.signature >= (first?.signature ?? until)) continue;
      if (hasUnknownText(index.parts, key)) this.vinyl.doubtRows();
      if (write.request) updates.push(meeting);
      else if (this.#deletes(meeting, tuple)) first = write;
    }
    for (const update of updates)
      if (update.write.signature <= (first?.signature ?? until)) this.#compareUpdate(update, tuple);
    if (first) first.isSpent = true;
    return first;
  }

  #deletes(meeting: Meeting, tuple: Buffer): boolean {
    const isHit = this.#hits(meeting, this.vinyl.instance.source);
    this.#compareDelete(meeting, tuple, isHit);
    // A bloom filter can let a second row into a unique index. Rows are not met here in the server's order.
    if (isHit && meeting.write.isSpent) this.vinyl.doubt ??= 'twins-in-delete';
    return isHit && !meeting.write.isSpent;
  }

  #compareDelete(meeting: Meeting, tuple: Buffer, isHit: boolean): void {
    const { others, vinyl } = this;
    const { write } = meeting;
    if (!others || write.isReported) return;
    const isLost = !isHit && this.#matches(meeting, vinyl.instance.source) && this.#hasLostEntry(meeting);
    const differing = others.where(
      (under, itself) => isLost || (itself !== SOURCE && this.#hits(meeting, under) !== isHit),
    );
    write.isReported = differing !== NONE;
    others.report('other-row', vinyl, tuple, differing);
  }

  /** The update found no row when it ran, or it would have been logged under the primary key. */
  #compareUpdate(meeting: Meeting, tuple: Buffer): void {
    const { others, vinyl } = this;
    const { write } = meeting;
    if (!others || write.isReported) return;
    const finding = others.where((under) => this.#hits(meeting, under));
    write.isReported = finding !== NONE;
    others.missed(vinyl, tuple, write.request, finding, true);
  }

  #matches({ index, write, key }: Meeting, under: Traits): boolean {
    return compareInTree(index, under, write.key, key) === 0;
  }

  /** Whether the write's key finds the row's entry, and the entry the row: bloom filters deny a key in another encoding. */
  #hits(meeting: Meeting, under: Traits): boolean {
    if (!this.#matches(meeting, under)) return false;
    const { index, write, state, entry } = meeting;
    const { vinyl } = this;
    if (entriesOfRow(index, this.#upserted.get(state)).some((made) => made.equals(entry))) return true;
    if (write.isIndexDropped) return false;
    const tree = this.#treeOf(index);
    if (tree && this.#isHidden(tree, under, meeting)) return false;
    if (!tree || !hasDumped(tree, state)) return true;
    const found = vinyl.searchIn(tree).entry(tree, under, entry, { filterKey: write.key });
    const primary = vinyl.tree(vinyl.space.indexes[0]!);
    if (!found || !primary || !state.readsDisk) return found !== undefined;
    return (
      vinyl.searchIn(primary).row(vinyl.space, primary, under, primaryKeyIn(vinyl.space, tree.index, found)) !==
      undefined
    );
  }

  /** `index` is as it was defined when a write was logged. */
  #treeOf(index: Index): Tree | undefined {
    const current = this.vinyl.space.indexes.find(({ id, name }) => id === index.id && name === index.name);
    return current && this.vinyl.tree(current);
  }

  /** Whether a replay lacks an entry that the delete did find: the index is dropped later, or half a dump took it. */
  #hasLostEntry(meeting: Meeting): boolean {
    const { index, write, entry } = meeting;
    const { lookups, instance } = this.vinyl;
    const tree = this.#treeOf(index);
    if (write.isIndexDropped || !tree) return write.isIndexDropped;
    const isDeleteDumped =
      hasDumped(tree, write) && !lookups.entry(tree, instance.source, entry, { ignoreBlooms: true });
    return isDeleteDumped || this.#isHidden(tree, instance.source, meeting);
  }

  /** An entry that half a dump hides stays hidden until a write that the index has not dumped makes it anew. */
  #isHidden(tree: Tree, under: Traits, { state, entry }: Meeting): boolean {
    let isHidden = false;
    for (const write of this.#overwrites.get(state) ?? []) {
      if (hasDumped(tree, write)) isHidden ||= countOfEntry(tree.index, under, entriesHiddenBy(tree, write), entry) > 0;
      else isHidden &&= rowHasEntry(tree.index, under, write.before, entry);
    }
    return isHidden && this.vinyl.defersDeletes(this.vinyl.space, under);
  }
}
