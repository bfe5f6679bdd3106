/**
 * Follows each entry of a secondary index through the log's undumped writes: is it in memory, or only in the runs?
 *
 *   run   ("a", 1)
 *   10    update {1, "a", y}     reads the old row, sees that the entry stays, and writes nothing: only in the runs
 *   11    replace {1, "a", z}    the version of 10 is in memory, so the same
 *   12    replace {1, "b"}       ("b", 1) is in memory now, where no bloom filter can deny it
 *
 * Each index has its own dump point, and releases differ in which writes read the old row. This file judges nothing;
 * the invariants beside it do.
 */
import { RowType } from '../../files/row.js';
import type { TupleView } from '../../msgpack/tuple.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import {
  NONE,
  type RuleSubset,
  SOURCE,
  both,
  either,
  everyOne,
  except,
  hasSource,
  overlap,
  where,
} from '../../rules/subset.js';
import { entriesOf } from '../../schema/keys.js';
import { type Change, type Write, entriesHiddenBy, hasDumped } from '../../storage/vinyl/replayed-write.js';
import { countOfEntry, entriesOfRow } from '../../storage/vinyl/row-entries.js';
import type { VinylSpace } from '../../storage/vinyl/vinyl-space.js';
import { type PendingEntry, pendingAfter } from './pending-entries.js';
import type { CheckedTree, EntryUnder } from './checked-tree.js';
import { TwinsInMemory } from './twin-in-memory.js';

/** Of one row in one index. */
export interface Entries {
  /** Those that are only in the runs. */
  onDisk: readonly EntryUnder[];
  /** Those that the replay hides behind a delete in memory; see half-dump.ts. */
  hidden: readonly Buffer[];
  /** Those that the log wrote, in the form that they had then. */
  inMemory: readonly Buffer[];
  /** See pending-entries.ts. */
  pending: readonly PendingEntry[];
  /** The transaction, dumped here, whose replay overwrites the row on disk unread and so defers a delete of its entries. */
  defersAt?: number | undefined;
}

/** One write as one index sees it. */
interface Step {
  checked: CheckedTree;
  write: Write;
  old: Buffer[];
  fresh: Buffer[];
  before: Entries;
}

/** Every row that the log touches has these lists for each index, and most are empty, so they share one. */
const NO_ENTRIES: readonly never[] = [];

const keep = (entries: readonly Buffer[], test: (entry: Buffer) => boolean): readonly Buffer[] =>
  entries.length === 0 ? entries : entries.filter(test);

export class ReplayedEntries {
  readonly twins: TwinsInMemory;
  /** The rule sets that overwrite a row without reading it, and delete its entries later. */
  readonly deferring: RuleSubset;
  readonly #all: RuleSubset;
  /** For each row of the partition at hand that the log touched, in the order of `secondaries`. */
  readonly #entriesOf = new Map<Change, Entries[]>();

  constructor(
    readonly vinyl: VinylSpace,
    readonly secondaries: CheckedTree[],
  ) {
    this.twins = new TwinsInMemory(vinyl);
    this.#all = everyOne(vinyl.ruleSets);
    this.deferring = where(vinyl.ruleSets, (under) => vinyl.defersDeletes(vinyl.space, under));
  }

  /** Undefined for a row that is as it is on disk. */
  of(checked: CheckedTree, change: Change): Entries | undefined {
    return change.signature === 0 ? undefined : this.#entriesOf.get(change)?.[this.secondaries.indexOf(checked)];
  }

  /** The entries of a live row that a lookup must find on disk. */
  onDisk(checked: CheckedTree, tuple: TupleView, change: Change): readonly EntryUnder[] {
    const isUntouched = checked.tree.index.id === 0 ? change.readsDisk : change.signature === 0;
    if (isUntouched) return entriesOf(checked.keys, tuple).map((entry) => ({ entry, holdsUnder: this.#all }));
    return this.of(checked, change)?.onDisk ?? [];
  }

  count({ tree }: CheckedTree, entries: readonly Buffer[], entry: Buffer, under = this.vinyl.instance.source): number {
    return countOfEntry(tree.index, under, entries, entry);
  }

  has(checked: CheckedTree, entries: readonly Buffer[], entry: Buffer): boolean {
    return this.count(checked, entries, entry) > 0;
  }

  /** The rule sets that a list gives for an entry. */
  listedUnder(checked: CheckedTree, list: readonly EntryUnder[], entry: Buffer): RuleSubset {
    return list.find((other) => this.has(checked, [other.entry], entry))?.holdsUnder ?? NONE;
  }

  readonly onWrite = (write: Write): void => {
    if (this.secondaries.length === 0) return;
    const known = this.#entriesOf.get(write.row);
    const seeing = this.#seeingOldRow(write, known !== undefined);
    const afterwards = this.secondaries.map((checked, i): Entries => {
      const { tree } = checked;
      const [old, fresh] = [entriesOfRow(tree.index, write.before), entriesOfRow(tree.index, write.row.tuple)];
      const before = known?.[i] ?? {
        onDisk: old.map((entry) => ({ entry, holdsUnder: this.#all })),
        hidden: NO_ENTRIES,
        inMemory: NO_ENTRIES,
        pending: NO_ENTRIES,
      };
      const step = { checked, write, old, fresh, before };
      // An upsert that makes a row is replayed even into an index that has dumped it.
      const isSkipped = hasDumped(tree, write) && !(write.type === RowType.upsert && !write.before);
      const defers = isSkipped && !known && !write.looksUp && write.before !== undefined;
      if (defers) for (const entry of old) checked.suspect(entry);
      const after = isSkipped ? this.#skip(step) : this.#replay(step, seeing);
      after.defersAt = defers ? write.transaction : before.defersAt;
      return after;
    });
    this.#entriesOf.set(write.row, afterwards);
  };

  readonly onPartitionEnd = (): void => this.#entriesOf.clear();

  /** A write that the index has dumped. The deferred delete of a version in memory is replayed all the same. */
  #skip({ checked, write, old, fresh, before }: Step): Entries {
    const hidden = entriesHiddenBy(checked.tree, write);
    for (const entry of hidden) this.twins.addReplayed(checked, entry, this.deferring);
    const onDiskUnder = (entry: Buffer): RuleSubset =>
      this.has(checked, old, entry) ? this.listedUnder(checked, before.onDisk, entry) : this.#all;
    return {
      onDisk: fresh
        .map((entry) => ({ entry, holdsUnder: onDiskUnder(entry) }))
        .filter(({ holdsUnder }) => holdsUnder !== NONE),
      hidden: [...before.hidden.filter((entry) => !this.has(checked, hidden, entry)), ...hidden],
      inMemory: [],
      pending: [],
    };
  }

  /** The rule sets for which a write has the old row at hand. A version in memory is at hand without a lookup. */
  #seeingOldRow({ looksUp, before, row }: Write, isInMemory: boolean): RuleSubset {
    if (looksUp || isInMemory) return this.#all;
    // The source did not look. A target that does is sure to find the row only by the very bytes of its key.
    const primary = this.vinyl.space.indexes[0]!;
    const [[oldKey], [newKey]] = [entriesOfRow(primary, before), entriesOfRow(primary, row.tuple)];
    const keepsKeyBytes = oldKey && newKey?.equals(oldKey);
    return keepsKeyBytes ? except(this.#all, either(this.deferring, SOURCE)) : NONE;
  }

  /** Tells the twins of each put and delete that a write leaves in memory. `unwritten` is by the place in `fresh`. */
  #leaveInMemory({ checked, write, old, fresh }: Step, seeing: RuleSubset, unwritten: RuleSubset[]): void {
    fresh.forEach((entry, i) => this.twins.addWritten(checked, entry, write, except(this.#all, unwritten[i]!)));
    const deletingAtOnce = write.type === RowType.insert ? seeing : either(seeing, except(this.#all, this.deferring));
    for (const entry of old) {
      const losing = where(this.vinyl.ruleSets, (under) => this.count(checked, fresh, entry, under) === 0);
      this.twins.addWritten(checked, entry, write, both(deletingAtOnce, losing));
    }
  }

  #replay(step: Step, seeing: RuleSubset): Entries {
    const { checked, write, old, fresh, before } = step;
    // A put cancels the delete of the same entry, but the second put of a repeated multikey value may be written.
    const staysAsItIs = (under: RuleSet, entry: Buffer): boolean =>
      this.count(checked, old, entry, under) > 0 &&
      !(under.repeatsMultikey && this.count(checked, fresh, entry, under) > 1);
    const unwritten = fresh.map((entry) =>
      where(this.vinyl.ruleSets, (under, itself) => overlap(seeing, itself) && staysAsItIs(under, entry)),
    );
    if (checked.stopsAtTwins || hasDumped(checked.tree, write)) this.#leaveInMemory(step, seeing, unwritten);

    let onDisk: readonly EntryUnder[] = NO_ENTRIES;
    let written: readonly Buffer[] = NO_ENTRIES;
    fresh.forEach((entry, i) => {
      if (!hasSource(unwritten[i]!)) written = written.concat([entry]);
      const holdsUnder =
        unwritten[i] === NONE ? NONE : both(unwritten[i]!, this.listedUnder(checked, before.onDisk, entry));
      if (holdsUnder !== NONE) onDisk = onDisk.concat([{ entry, holdsUnder }]);
    });
    const kept = keep(
      before.inMemory,
      (entry) => this.has(checked, fresh, entry) && !this.has(checked, written, entry),
    );
    for (const entry of kept) if (!fresh.some((other) => other.equals(entry))) checked.suspect(entry);
    return {
      onDisk,
      hidden: keep(before.hidden, (entry) => this.has(checked, old, entry) || !this.has(checked, fresh, entry)),
      inMemory: kept.length > 0 ? kept.concat(written) : written,
      pending: checked.tree.index.multikey
        ? pendingAfter(checked, this.vinyl.instance.source, write.transaction, old, fresh, before.pending)
        : NO_ENTRIES,
      defersAt: undefined,
    };
  }
}

/** A live row, as the invariants about one index's entries are given it. */
export interface ReplayedRow {
  replayed: ReplayedEntries;
  checked: CheckedTree;
  tuple: TupleView;
  change: Change;
}
