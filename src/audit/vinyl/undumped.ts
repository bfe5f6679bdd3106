/**
 * What the log's undumped writes leave in a secondary index's memory, and so which entries still depend on its runs.
 *
 * Each index has its own dump point, and a write that leaves an entry as it was does not write it again.
 */
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { TupleView, viewOf } from '../../msgpack/tuple.js';
import { compareKeys } from '../../rules/compare.js';
import { prefixHashes } from '../../rules/hash.js';
import { Shape, shapeAt } from '../../rules/ordinary.js';
import { type RuleSet, maskOf } from '../../rules/rule-sets.js';
import { entriesOf, keyOf, primaryKeyIn } from '../../schema/keys.js';
import type { VinylSpace } from '../../storage/vinyl/space.js';
import type { Change, Write } from '../../storage/vinyl/tail.js';
import type { Watch } from './watch.js';

interface Entries {
  /** Those of the row's entries that are only on disk. */
  onDisk: Buffer[];
  /** Those that a blind write puts in memory, and a release that reads the old row first leaves on disk. */
  unlessBlind: Buffer[];
  /** Those that the replay of the log hides behind a delete in memory. */
  erased: Buffer[];
  /** Those that the log wrote, in the form that they had then. */
  inMemory: Buffer[];
}

const nameOf = ({ tree }: Watch, entry: Buffer): string => `${tree.index.id} ${entry.toString('hex')}`;

export class Undumped {
  /** The rule sets that read the old row before they overwrite it. */
  readonly lookers: number;
  /** For each row that the log touched, by watch. */
  readonly #entries = new WeakMap<Change, Entries[]>();
  /** By index id and entry: the key in memory that another row has, or had, in common with it. */
  readonly #rivals = new Map<string, Buffer>();
  /** The same where the key is in memory only because it is replayed into an index that has dumped it: for which rules. */
  readonly #stopped = new Map<string, number>();
  readonly #view = new TupleView();

  constructor(
    readonly vinyl: VinylSpace,
    readonly secondaries: Watch[],
  ) {
    this.lookers = maskOf(vinyl.context.rules, (under) => !(vinyl.space.defersDeletes ?? under.defersDeletes));
  }

  readonly onWrite = ({ row, before, type, signature, looksUp }: Write): void => {
    const known = this.#entries.get(row);
    const { parts } = this.vinyl.space.indexes[0]!;
    const hasKeyBytes = (other: Buffer | undefined): boolean =>
      other !== undefined && keyOf(parts, viewOf(other)).equals(keyOf(parts, viewOf(row.tuple!)));
    const remaining = this.secondaries.map((watch, i): Entries => {
      const { keys, tree } = watch;
      const [old, fresh] = [before, row.tuple].map((tuple) =>
        tuple ? entriesOf(keys, this.#view.load(tuple)) : [],
      ) as [Buffer[], Buffer[]];
      const { onDisk = old, unlessBlind = [], erased = [], inMemory = [] } = known?.[i] ?? {};
      const isIn = (list: Buffer[], entry: Buffer): boolean => this.#countIn(watch, list, entry) > 0;
      // An upsert that makes a row is replayed even into an index that has dumped it.
      if (signature <= tree.info.dumpLsn && !(type === RowType.upsert && !before)) {
        // So is the deferred delete of a version in memory, without the write that would cancel it.
        const erases = known && !looksUp && tree.info.createLsn >= 0 && signature > tree.info.createLsn;
        for (const entry of erases ? old : []) this.#noteReplayed(watch, entry, ~this.lookers);
        return {
          onDisk: fresh.filter((entry) => !isIn(old, entry) || isIn(onDisk, entry)),
          erased: erases ? [...erased.filter((entry) => !isIn(old, entry)), ...old] : erased,
          inMemory: [],
          unlessBlind: [],
        };
      }
      // A version in memory is known without a lookup.
      const knowsOld = looksUp || known !== undefined;
      // A put cancels the delete of the same entry, but the second put of a repeated multikey value is written.
      const isPut = (entry: Buffer): boolean => !isIn(old, entry) || this.#countIn(watch, fresh, entry) > 1;
      const written = knowsOld ? [...fresh.filter(isPut), ...old.filter((entry) => !isIn(fresh, entry))] : fresh;
      for (const entry of written) {
        if (signature <= tree.info.dumpLsn) this.#noteReplayed(watch, entry, ~0);
        else this.#noteRivals(watch, entry);
      }
      const kept = inMemory.filter((entry) => isIn(fresh, entry) && !isIn(written, entry));
      for (const entry of kept) if (!fresh.some((other) => other.equals(entry))) watch.doubt(entry);
      return {
        onDisk: knowsOld ? fresh.filter((entry) => isIn(onDisk, entry) && !isPut(entry)) : [],
        erased: erased.filter((entry) => isIn(old, entry) || !isIn(fresh, entry)),
        unlessBlind: fresh.filter(
          (entry) => !isPut(entry) && (knowsOld ? isIn(unlessBlind, entry) : this.lookers !== 0 && hasKeyBytes(before)),
        ),
        inMemory: [...kept, ...fresh.filter((entry) => isIn(written, entry))],
      };
    });
    this.#entries.set(row, remaining);
  };

  #countIn({ tree }: Watch, list: Buffer[], entry: Buffer): number {
    return list.filter((other) => compareKeys(tree.parts, this.vinyl.instance.source, entry, other) === 0).length;
  }

  /** Only a key in an unusual form gets past a uniqueness check, so only those are looked for. */
  #noteRivals(watch: Watch, entry: Buffer): void {
    const { tree } = watch;
    const isPlain = (): boolean => mp.itemsAt(entry, 0).every((at) => shapeAt(entry, at) === Shape.plain);
    if (!watch.stopsAtRivals || (!watch.hasOddKeys && isPlain())) return;
    for (const other of this.vinyl.lookups.sharingKey(tree, this.vinyl.instance.source, entry)) {
      this.#rivals.set(nameOf(watch, other), entry);
      watch.doubt(other);
    }
  }

  #noteReplayed(watch: Watch, entry: Buffer, replayers: number): void {
    const { lookups, context } = this.vinyl;
    watch.doubt(entry);
    for (const other of watch.stopsAtRivals ? lookups.sharingKey(watch.tree, context.rules[0]!, entry) : []) {
      const name = nameOf(watch, other);
      this.#stopped.set(
        name,
        (this.#stopped.get(name) ?? 0) | (replayers & maskOf(context.rules, (under) => under.stopsAtExactKey)),
      );
      watch.doubt(other);
    }
  }

  rivalOf(watch: Watch, entry: Buffer): Buffer | undefined {
    return this.#rivals.get(nameOf(watch, entry));
  }

  /** The entries of a live row that a lookup must find on disk. */
  entriesOnDisk(watch: Watch, tuple: TupleView, change: Change): Buffer[] {
    if (watch.tree.index.id === 0 ? change.readsDisk : change.signature === 0) return entriesOf(watch.keys, tuple);
    return this.#of(watch, change)?.onDisk ?? [];
  }

  /** The rule sets that leave an entry on disk. One that tells it from the stored row's, as from a NaN, writes it. */
  keepers({ tree, keys }: Watch, entry: Buffer, { signature, stored }: Change): number {
    const { rules } = this.vinyl.context;
    const old = stored && tree.index.id > 0 && signature > tree.info.dumpLsn ? entriesOf(keys, viewOf(stored)) : [];
    const isOld = (under: RuleSet): boolean => old.some((other) => compareKeys(tree.parts, under, entry, other) === 0);
    return maskOf(rules, (under) => !isOld(rules[0]!) || isOld(under));
  }

  /** The further entries that only `lookers` must find on disk. */
  entriesOfLookers(watch: Watch, change: Change): Buffer[] {
    return this.#of(watch, change)?.unlessBlind ?? [];
  }

  /** An entry that names its row by another form of the primary key than the row now has, and its next run will know. */
  outdatedEntry(watch: Watch, tuple: TupleView, change: Change): Buffer | undefined {
    const entries = change.readsDisk ? undefined : this.#of(watch, change);
    if (!entries) return undefined;
    const { space, lookups, instance } = this.vinyl;
    const { tree } = watch;
    const { parts } = space.indexes[0]!;
    const hashOf = (key: Buffer): string => prefixHashes(parts, instance.source, key).join();
    const stored = entries.onDisk
      .filter((entry) => watch.suspects(entry))
      .flatMap((entry) => lookups.entry(tree, instance.source, entry, { ignoreBlooms: true }) ?? []);
    return [...stored, ...entries.inMemory].find(
      (entry) => hashOf(primaryKeyIn(space, tree.index, entry)) !== hashOf(keyOf(parts, tuple)),
    );
  }

  /** An entry of a live row that some servers lose when they start from these files. */
  erasedEntry(watch: Watch, tuple: TupleView, change: Change): { entry: Buffer; rules: number } | undefined {
    const erased = this.#of(watch, change)?.erased ?? [];
    if (erased.length === 0 && this.#stopped.size === 0) return undefined;
    const onDisk = this.entriesOnDisk(watch, tuple, change);
    const losers = (entry: Buffer): number =>
      (this.#countIn(watch, erased, entry) > 0
        ? maskOf(this.vinyl.context.rules, (_, bit) => !(this.lookers & bit))
        : 0) | (this.#countIn(watch, onDisk, entry) > 0 ? (this.#stopped.get(nameOf(watch, entry)) ?? 0) : 0);
    return entriesOf(watch.keys, tuple)
      .map((entry) => ({ entry, rules: losers(entry) }))
      .find(({ rules }) => rules !== 0);
  }

  #of(watch: Watch, change: Change): Entries | undefined {
    return this.#entries.get(change)?.[this.secondaries.indexOf(watch)];
  }
}
