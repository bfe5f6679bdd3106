/**
 * What the log's undumped writes leave in a secondary index's memory, and so which entries still depend on its runs.
 *
 * Each index has its own dump point, and a write that leaves an entry as it was does not write it again.
 */
import { RowType } from '../../files/row.js';
import { type TupleView, viewOf } from '../../msgpack/tuple.js';
import { compareKeys } from '../../rules/compare.js';
import { prefixHashes } from '../../rules/hash.js';
import { type RuleSet, SOURCE_BIT, maskOf } from '../../rules/rule-sets.js';
import { entriesOf, keyOf, primaryKeyIn } from '../../schema/keys.js';
import type { VinylSpace } from '../../storage/vinyl/space.js';
import type { Change, Write } from '../../storage/vinyl/tail.js';
import { Rivals } from './rivals.js';
import type { Watch } from './watch.js';
import { type Pending, afterStatement, isHeld } from './write-set.js';

/** An entry, and the rule sets of which something holds. */
export interface RuledEntry {
  entry: Buffer;
  rules: number;
}

/** Of one row in one index. */
interface Entries {
  /** Those that are only on disk. */
  onDisk: RuledEntry[];
  /** Those that the replay of the log hides behind a delete in memory. */
  erased: Buffer[];
  /** Those that the log wrote, in the form that they had then. */
  inMemory: Buffer[];
  pending: { entry: Buffer; state: Pending }[];
  /** The transaction, dumped here, whose replay overwrites the row on disk unread and so defers a delete of its entries. */
  defersAt?: number | undefined;
}

const entriesIn = ({ keys }: Watch, tuple: Buffer | undefined): Buffer[] =>
  tuple ? entriesOf(keys, viewOf(tuple)) : [];

export class Undumped {
  readonly rivals: Rivals;
  /** For each row that the log touched, by watch. */
  readonly #entries = new WeakMap<Change, Entries[]>();
  readonly #rules: readonly RuleSet[];
  readonly #all: number;
  /** The rule sets that overwrite a row without reading it. */
  readonly #blind: number;

  constructor(
    readonly vinyl: VinylSpace,
    readonly secondaries: Watch[],
  ) {
    this.#rules = vinyl.context.rules;
    this.rivals = new Rivals(vinyl);
    this.#all = maskOf(this.#rules, () => true);
    this.#blind = maskOf(this.#rules, (under) => vinyl.defersDeletes(vinyl.space, under));
  }

  readonly onWrite = (write: Write): void => {
    const known = this.#entries.get(write.row);
    const remaining = this.secondaries.map((watch, i): Entries => {
      const [old, fresh] = [entriesIn(watch, write.before), entriesIn(watch, write.row.tuple)];
      const onDisk = old.map((entry) => ({ entry, rules: this.#all }));
      const before = known?.[i] ?? { onDisk, erased: [], inMemory: [], pending: [] };
      // An upsert that makes a row is replayed even into an index that has dumped it.
      const isSkipped = write.signature <= watch.tree.info.dumpLsn && !(write.type === RowType.upsert && !write.before);
      const defers = isSkipped && !known && !write.looksUp && write.before !== undefined;
      if (defers) for (const entry of old) watch.doubt(entry);
      const after = isSkipped
        ? this.#skip(watch, write, old, fresh, before)
        : this.#replay(watch, write, old, fresh, before, known !== undefined);
      after.defersAt = defers ? write.transaction : before.defersAt;
      return after;
    });
    this.#entries.set(write.row, remaining);
  };

  /** A write that the index has dumped. The deferred delete of a version in memory is replayed all the same. */
  #skip(watch: Watch, write: Write, old: Buffer[], fresh: Buffer[], before: Entries): Entries {
    const { createLsn } = watch.tree.info;
    const erased = createLsn >= 0 && write.signature > createLsn ? entriesIn(watch, write.overwritten) : [];
    for (const entry of erased) this.rivals.noteReplayed(watch, entry, this.#blind);
    const rulesOf = (entry: Buffer): number =>
      this.#count(watch, old, entry) > 0 ? this.#rulesIn(watch, before.onDisk, entry) : this.#all;
    return {
      onDisk: fresh.map((entry) => ({ entry, rules: rulesOf(entry) })).filter(({ rules }) => rules !== 0),
      erased: [...before.erased.filter((entry) => this.#count(watch, erased, entry) === 0), ...erased],
      inMemory: [],
      pending: [],
    };
  }

  #replay(watch: Watch, write: Write, old: Buffer[], fresh: Buffer[], before: Entries, isInMemory: boolean): Entries {
    const isIn = (list: Buffer[], entry: Buffer): boolean => this.#count(watch, list, entry) > 0;
    // A version in memory is known without a lookup.
    const knowers =
      write.looksUp || isInMemory ? this.#all : this.#keepsKeyBytes(write) ? ~this.#blind & ~SOURCE_BIT : 0;
    // A put cancels the delete of the same entry, but the second put of a repeated multikey value may be written.
    const keepers = (entry: Buffer): number =>
      knowers &
      maskOf(
        this.#rules,
        (under) =>
          this.#count(watch, old, entry, under) > 0 &&
          !(under.repeatsMultikey && this.#count(watch, fresh, entry, under) > 1),
      );
    const puts = fresh.filter((entry) => !(keepers(entry) & SOURCE_BIT));
    const readers = write.type === RowType.insert ? knowers : knowers | ~this.#blind;
    const deleters = (entry: Buffer): number =>
      readers & maskOf(this.#rules, (under) => this.#count(watch, fresh, entry, under) === 0);
    const note = (entry: Buffer, writers: number): void => {
      if (writers === 0) return;
      if (write.signature <= watch.tree.info.dumpLsn) this.rivals.noteReplayed(watch, entry, writers);
      else this.rivals.note(watch, entry, write.signature, writers);
    };
    for (const entry of fresh) note(entry, this.#all & ~keepers(entry));
    for (const entry of old) note(entry, deleters(entry));
    const kept = before.inMemory.filter((entry) => isIn(fresh, entry) && !isIn(puts, entry));
    for (const entry of kept) if (!fresh.some((other) => other.equals(entry))) watch.doubt(entry);
    return {
      onDisk: fresh
        .map((entry) => ({ entry, rules: keepers(entry) & this.#rulesIn(watch, before.onDisk, entry) }))
        .filter(({ rules }) => rules !== 0),
      erased: before.erased.filter((entry) => isIn(old, entry) || !isIn(fresh, entry)),
      inMemory: [...kept, ...puts],
      pending: watch.tree.index.multikey ? this.#pendingAfter(watch, write, old, fresh, before.pending) : [],
    };
  }

  #pendingAfter(
    watch: Watch,
    { transaction }: Write,
    old: Buffer[],
    fresh: Buffer[],
    before: Entries['pending'],
  ): Entries['pending'] {
    const open = before.filter(({ state }) => state.transaction === transaction).map(({ entry }) => entry);
    const all = [...fresh, ...old, ...open];
    const distinct = all.filter((entry, i) => this.#count(watch, all.slice(0, i), entry) === 0);
    return distinct.map((entry) => {
      const [deletes, puts] = [this.#count(watch, old, entry), this.#count(watch, fresh, entry)];
      const known = before.find((other) => this.#count(watch, [other.entry], entry) > 0);
      const state = afterStatement(known?.state, transaction, deletes, puts);
      if (puts > 0 && !isHeld(state)) watch.doubt(entry);
      return { entry, state };
    });
  }

  /** Then a lookup of the new row's key finds the old row. */
  #keepsKeyBytes({ before, row }: Write): boolean {
    const { parts } = this.vinyl.space.indexes[0]!;
    return (
      before !== undefined &&
      row.tuple !== undefined &&
      keyOf(parts, viewOf(before)).equals(keyOf(parts, viewOf(row.tuple)))
    );
  }

  #count({ tree }: Watch, list: Buffer[], entry: Buffer, under = this.#rules[0]!): number {
    return list.filter((other) => compareKeys(tree.parts, under, entry, other) === 0).length;
  }

  #rulesIn(watch: Watch, list: RuledEntry[], entry: Buffer): number {
    return list.find((other) => this.#count(watch, [other.entry], entry) > 0)?.rules ?? 0;
  }

  #of(watch: Watch, change: Change): Entries | undefined {
    return change.signature === 0 ? undefined : this.#entries.get(change)?.[this.secondaries.indexOf(watch)];
  }

  /** The entries of a live row that a lookup must find on disk. */
  entriesOnDisk(watch: Watch, tuple: TupleView, change: Change): RuledEntry[] {
    if (watch.tree.index.id === 0 ? change.readsDisk : change.signature === 0)
      return entriesOf(watch.keys, tuple).map((entry) => ({ entry, rules: this.#all }));
    return this.#of(watch, change)?.onDisk ?? [];
  }

  /** An entry that names its row by another form of the primary key than the row now has, and its next run will know. */
  outdatedEntry(watch: Watch, tuple: TupleView, change: Change): RuledEntry | undefined {
    const entries = change.readsDisk ? undefined : this.#of(watch, change);
    if (!entries) return undefined;
    const { space, lookups, instance } = this.vinyl;
    const { tree } = watch;
    const { parts } = space.indexes[0]!;
    const hashOf = (key: Buffer): string => prefixHashes(parts, instance.source, key).join();
    const stored = entries.onDisk
      .filter(({ entry, rules }) => rules & SOURCE_BIT && watch.suspects(entry))
      .flatMap(({ entry }) => lookups.entry(tree, instance.source, entry, { ignoreBlooms: true }) ?? []);
    const entry = [...stored, ...entries.inMemory].find(
      (own) => hashOf(primaryKeyIn(space, tree.index, own)) !== hashOf(keyOf(parts, tuple)),
    );
    return entry && { entry, rules: SOURCE_BIT };
  }

  /** An entry of a live row that some servers lose when they start from these files, because they are half dumped. */
  erasedEntry(watch: Watch, tuple: TupleView, change: Change): RuledEntry | undefined {
    const erased = this.#of(watch, change)?.erased ?? [];
    if (erased.length === 0 && !this.rivals.hasReplayed) return undefined;
    const onDisk = this.entriesOnDisk(watch, tuple, change);
    const losers = (entry: Buffer): number =>
      (this.#count(watch, erased, entry) > 0 ? this.#blind : 0) |
      (this.#rulesIn(watch, onDisk, entry) & this.rivals.stoppedByReplay(watch, entry));
    return entriesOf(watch.keys, tuple)
      .map((entry) => ({ entry, rules: losers(entry) }))
      .find(({ rules }) => rules !== 0);
  }

  /** An entry on disk that compactions will take, because the overwrite that defers its delete did not write it again. */
  doomedEntry(watch: Watch, tuple: TupleView, change: Change): RuledEntry | undefined {
    if (watch.tree.index.id === 0 || watch.disorder & SOURCE_BIT) return undefined;
    const isDoomed = (entry: Buffer, signature: number): boolean =>
      watch.suspects(entry) && this.vinyl.lookups.isDoomed(watch.tree, entry, signature);
    const defersAt = this.#of(watch, change)?.defersAt;
    return this.entriesOnDisk(watch, tuple, change)
      .map(({ entry, rules }) => ({
        entry,
        rules: isDoomed(entry, 0) ? rules : defersAt && isDoomed(entry, defersAt) ? rules & this.#blind : 0,
      }))
      .find(({ rules }) => rules !== 0);
  }

  /** An entry in memory whose lookup stops at another row's. */
  stoppedEntry(watch: Watch, change: Change): RuledEntry | undefined {
    return this.#of(watch, change)
      ?.inMemory.map((entry) => ({ entry, rules: this.rivals.stoppedInMemory(watch, entry) }))
      .find(({ rules }) => rules !== 0);
  }

  /** An entry of a live row that a logged transaction never writes. */
  cancelledEntry(watch: Watch, tuple: TupleView, change: Change): RuledEntry | undefined {
    const unwritten = this.#of(watch, change)?.pending.filter(({ state }) => !isHeld(state)) ?? [];
    const own = unwritten.length > 0 ? entriesOf(watch.keys, tuple) : [];
    const found = unwritten.find(({ entry }) => this.#count(watch, own, entry) > 0);
    const rules = found
      ? maskOf(this.#rules, (under) => under.repeatsMultikey && under.replaysTransactions) & ~this.#blind
      : 0;
    return rules === 0 ? undefined : { entry: found!.entry, rules };
  }
}
