/**
 * Invariant: a lookup in a unique index is not stopped by another row's entry in memory.
 *
 *   run  (1.0, row 1)
 *   10   insert {2, 1.00}    the run's bloom filter denies 1.00, so the uniqueness check lets it in
 *   11   delete row 2        memory now holds a delete of (1.00, row 2)
 *        since 2.11.5, get(1.0) meets that equal key in memory, takes it for the answer, and never reads the run
 *
 * Memory is itself a stack of trees, with a new one after each change of the schema, so a twin can hide an entry in
 * an older tree too. Only a key in an unusual form gets past a uniqueness check, so only those are looked for.
 */
import * as mp from '../../msgpack/cursor.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { compareInTree } from '../../rules/hint.js';
import { areOnlyLookalikes } from '../../rules/known-text.js';
import { Shape, shapeAt } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, either, onlyAt, overlap, where } from '../../rules/subset.js';
import { type Write, hasDumped } from '../../storage/vinyl/replayed-write.js';
import type { VinylSpace } from '../../storage/vinyl/vinyl-space.js';
import { getOrAdd } from '../../util.js';
import type { CheckedTree } from './checked-tree.js';

const nameOf = ({ tree }: CheckedTree, entry: Buffer): string => `${tree.index.id} ${entry.toString('hex')}`;

const fingerprint = new Fingerprint();

/** The same for all the entries that have one unique key. */
function uniqueKeyOf({ tree, keys }: CheckedTree, entry: Buffer): string {
  const grains = keys.grains.slice(0, tree.index.parts.length);
  return `${tree.index.id} ${fingerprint.start(0).key(grains, entry).finish().high}`;
}

function hasOnlyPlainShapes(entry: Buffer): boolean {
  for (let at = mp.contentAt(entry, 0); at < entry.length; at = mp.skip(entry, at))
    if (shapeAt(entry, at) !== Shape.plain) return false;
  return true;
}

export class TwinsInMemory {
  /** By entry on disk: the rule sets for which memory has a twin of it. */
  readonly #behindWritten = new Map<string, RuleSubset>();
  /** The same, where the twin is there only because it is replayed into an index that has dumped it. */
  readonly #behindReplayed = new Map<string, RuleSubset>();
  /** By unique key, for those that the log writes in an unusual form: when it last writes each entry. */
  readonly #lastWrites = new Map<string, Map<string, { entry: Buffer; signature: number }>>();

  constructor(readonly vinyl: VinylSpace) {}

  get hasReplayed(): boolean {
    return this.#behindReplayed.size > 0;
  }

  /** Then the log must be read once more, for the writes of those keys that came before them. */
  get hasTwinsInLog(): boolean {
    return this.#lastWrites.size > 0;
  }

  #lastWritesOf(checked: CheckedTree, entry: Buffer) {
    return this.hasTwinsInLog ? this.#lastWrites.get(uniqueKeyOf(checked, entry)) : undefined;
  }

  /** Marks the entries on disk whose lookup stops at `entry`, for the rule sets that have it in memory. */
  #markBehind(marks: Map<string, RuleSubset>, checked: CheckedTree, entry: Buffer, inMemoryUnder: RuleSubset): void {
    this.vinyl.ruleSets.forEach((under, place) => {
      if (!checked.stopsAtTwins || !under.stopsAtExactKey || !overlap(inMemoryUnder, onlyAt(place))) return;
      for (const other of this.vinyl.lookups.sharingKey(checked.tree, under, entry)) {
        if (areOnlyLookalikes(checked.tree.index.parts, entry, other)) continue;
        checked.suspect(other);
        const name = nameOf(checked, other);
        marks.set(name, either(marks.get(name) ?? NONE, onlyAt(place)));
      }
    });
  }

  /** A put or a delete of an entry that a write leaves in memory under some rule sets. */
  addWritten(checked: CheckedTree, entry: Buffer, write: Write, writtenUnder: RuleSubset): void {
    if (writtenUnder === NONE) return;
    if (hasDumped(checked.tree, write)) return this.addReplayed(checked, entry, writtenUnder);
    const { signature } = write;
    const isPlain = hasOnlyPlainShapes(entry);
    if (!isPlain && this.vinyl.instance.history.changesSchemaBetween(0, Infinity))
      getOrAdd(this.#lastWrites, uniqueKeyOf(checked, entry), () => new Map<string, never>());
    const twins = this.#lastWritesOf(checked, entry);
    if (twins && signature > (twins.get(nameOf(checked, entry))?.signature ?? 0))
      twins.set(nameOf(checked, entry), { entry, signature });
    if (twins && twins.size > 1) checked.suspect(entry);
    if (checked.hasOddKeys || !isPlain) this.#markBehind(this.#behindWritten, checked, entry, writtenUnder);
  }

  addReplayed(checked: CheckedTree, entry: Buffer, replayedUnder: RuleSubset): void {
    checked.suspect(entry);
    this.#markBehind(this.#behindReplayed, checked, entry, replayedUnder);
  }

  /** The rule sets whose lookup of an entry on disk stops at another row's in memory. */
  stoppedOnDisk(checked: CheckedTree, entry: Buffer): RuleSubset {
    return this.#behindWritten.get(nameOf(checked, entry)) ?? NONE;
  }

  stoppedByReplay(checked: CheckedTree, entry: Buffer): RuleSubset {
    return this.#behindReplayed.get(nameOf(checked, entry)) ?? NONE;
  }

  /** The rule sets whose lookup of an entry in memory stops at another row's, in a newer tree there. */
  stoppedInMemory(checked: CheckedTree, entry: Buffer): RuleSubset {
    const twins = this.#lastWritesOf(checked, entry);
    const own = twins?.get(nameOf(checked, entry));
    if (!twins || !own) return NONE;
    const { tree } = checked;
    const newer = [...twins.values()].filter(({ signature }) =>
      this.vinyl.instance.history.changesSchemaBetween(own.signature, signature),
    );
    const isTwin = (under: RuleSet, other: Buffer): boolean =>
      compareInTree(tree.index, under, entry, other) === 0 && compareInTree(tree, under, entry, other) !== 0;
    return where(
      this.vinyl.ruleSets,
      (under) => under.stopsAtExactKey && newer.some((other) => isTwin(under, other.entry)),
    );
  }
}
