/**
 * Invariants: every live row has its entries in each secondary index, and a lookup of its ordinary key finds it.
 *
 * A suspect row is looked up as a server would look it up, through the real bloom filters and the real pages.
 * Stale extra entries are normal and are not looked for. Rows that the log has not dumped are in a server's
 * memory, where only the comparator matters.
 */
import type { Cause } from '../../causes/catalogue.js';
import type { FindingKind } from '../../causes/entry.js';
import { probedParts } from '../../files/bloom.js';
import * as mp from '../../msgpack/cursor.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { compareInTree } from '../../rules/hint.js';
import { areOnlyLookalikes } from '../../rules/known-text.js';
import { ordinaryKey } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, both, either, everyOne, hasSource, onlyAt, overlap } from '../../rules/subset.js';
import { keyOf, primaryKeyIn } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';
import type { LookupOptions } from '../../storage/vinyl/lookup.js';
import type { Change } from '../../storage/vinyl/replayed-write.js';
import { lostUnder } from '../keys/reachability.js';
import type { Bucket, Tally } from '../tally.js';
import { cancelledEntry } from './cancelled-entry.js';
import { type CheckedTree, type EntryUnder, firstUnder } from './checked-tree.js';
import { entryBeforeDeferredDelete } from './deferred-delete.js';
import { entryHiddenByHalfDump } from './half-dump.js';
import { entryWithOutdatedKey } from './outdated-entry.js';
import type { ReplayedEntries, ReplayedRow } from './replayed-entries.js';

/** The index's own parts of an entry. */
function ownKey(index: Index, entry: Buffer): Buffer {
  const values = mp.itemsAt(entry, 0);
  return new Writer().array(index.parts.length).raw(entry, values[0], values[index.parts.length]).view();
}

/** See twin-in-memory.ts. */
const entryBehindTwin = ({ replayed, checked, change }: ReplayedRow): EntryUnder | undefined =>
  firstUnder(replayed.of(checked, change)?.inMemory ?? [], (entry) => replayed.twins.stoppedInMemory(checked, entry));

/** What the replay of the log does to a live row's entries. Each has a file of its own. */
const REPLAY_INVARIANTS: [FindingKind, Cause, (row: ReplayedRow) => EntryUnder | undefined][] = [
  ['risk', 'half-dumped', entryHiddenByHalfDump],
  ['risk', 'deferred-delete', entryBeforeDeferredDelete],
  ['risk', 'undumped-key', entryWithOutdatedKey],
  ['unreachable', 'former-twin', entryBehindTwin],
  ['missing-entry', 'secondary-gap', cancelledEntry],
];

/** One entry of a live row that is to be looked up. */
interface Sought {
  checked: CheckedTree;
  entry: Buffer;
  /** The index's own parts of it. */
  key: Buffer;
  change: Change;
  isRowSuspect: boolean;
}

export class Findability {
  constructor(
    readonly replayed: ReplayedEntries,
    /** The primary's, if it has a tree, and those of the indexes to check. */
    readonly primary: CheckedTree | undefined,
    readonly trees: CheckedTree[],
    readonly tally: Tally,
    /** Whether to look up every row in runs that are out of order. */
    readonly exhaustive: boolean,
  ) {}

  #isSuspect(checked: CheckedTree, entry: Buffer): boolean {
    return checked.disorder === NONE ? checked.isSuspect(entry) : this.exhaustive;
  }

  check(tuple: TupleView, change: Change): void {
    const { primary, tally, replayed } = this;
    const { space } = replayed.vinyl;
    const isRowSuspect =
      primary !== undefined && change.readsDisk && this.#isSuspect(primary, keyOf(primary.tree.index.parts, tuple));
    for (const checked of this.trees) {
      const { index } = checked.tree;
      const bucketOf = (kind: FindingKind, cause: Cause, holdsUnder: RuleSubset): Bucket =>
        tally.bucket({ kind, cause, holdsUnder, spaceId: space.id, indexId: index.id, blocks: NONE });
      for (const [kind, cause, find] of REPLAY_INVARIANTS) {
        const found = find({ replayed, checked, tuple, change });
        if (found)
          tally.add(bucketOf(kind, cause, found.holdsUnder), space, tuple, { key: () => ownKey(index, found.entry) });
      }
      // A multikey row counts once.
      const counted = new Set<Bucket>();
      for (const { entry, holdsUnder: onDiskUnder } of replayed.onDisk(checked, tuple, change)) {
        if (!isRowSuspect && !this.#isSuspect(checked, entry)) continue;
        const key = ownKey(index, entry);
        for (const [cause, missedUnder] of this.#lookUp({ checked, entry, key, change, isRowSuspect })) {
          if (!overlap(missedUnder, onDiskUnder)) continue;
          const bucket = bucketOf(
            cause === 'secondary-gap' ? 'missing-entry' : 'unreachable',
            cause,
            both(missedUnder, onDiskUnder),
          );
          if (!counted.has(bucket)) tally.add(bucket, space, tuple, { key: () => key });
          counted.add(bucket);
        }
      }
    }
  }

  /** Why the entry is not found, and under which rule sets. */
  #lookUp(sought: Sought): Map<Cause, RuleSubset> {
    const { lookups, ruleSets, instance } = this.replayed.vinyl;
    const { checked, entry, key } = sought;
    const { tree, disorder } = checked;
    const causes = new Map<Cause, RuleSubset>();
    if (
      tree.index.id > 0 &&
      !hasSource(disorder) &&
      !lookups.entry(tree, instance.source, entry, { ignoreBlooms: true })
    )
      return causes.set('secondary-gap', everyOne(ruleSets));
    if (mp.itemsAt(key, 0).some((at) => key[at] === 0xc0)) return causes;
    // Where the comparator alone loses the row, it has been reported already.
    const reported = lostUnder(tree.index, ruleSets, key);
    ruleSets.forEach((under, place) => {
      const cause = overlap(reported, onlyAt(place)) ? undefined : this.#whyLost(sought, under, onlyAt(place));
      if (cause) causes.set(cause, either(causes.get(cause) ?? NONE, onlyAt(place)));
    });
    return causes;
  }

  #whyLost(sought: Sought, under: RuleSet, itself: RuleSubset): Cause | undefined {
    const { checked, entry, key } = sought;
    const { index } = checked.tree;
    const ordinary = ordinaryKey(index.parts, entry);
    const scan = overlap(checked.disorder, itself);
    const found = this.#find(sought, under, ordinary, { scan });
    if (!found) {
      if (scan) return 'run-order';
      if (!this.#find(sought, under, ordinary, { ignoreBlooms: true })) return 'shadowed-key';
      return probedParts(index.parts, key) === index.parts ? 'bloom-hash' : 'bloom-inferred';
    }
    if (checked.stopsAtTwins && !scan && this.#isBehindTwin(checked, under, itself, ordinary, found))
      return 'former-twin';
    if (index.id > 0) return this.#missesRow(sought, under, found) ? 'primary-lookup' : undefined;
    // A bloom filter may hide from lookups a delete that scans and compactions heed.
    const { lookups, space } = this.replayed.vinyl;
    return scan || lookups.row(space, checked.tree, under, ordinary, { ignoreBlooms: true })
      ? undefined
      : 'shadowed-key';
  }

  /** The entry as the runs have it. In the primary index, only the row itself counts as found. */
  #find({ checked, entry, change }: Sought, under: RuleSet, key: Buffer, options: LookupOptions): Buffer | undefined {
    if (checked.tree.index.id > 0) return this.replayed.vinyl.lookups.entry(checked.tree, under, key, options);
    return this.#findsRow(change, under, key, options) ? entry : undefined;
  }

  #findsRow({ stored }: Change, under: RuleSet, primaryKey: Buffer, options: LookupOptions = {}): boolean {
    const { lookups, space } = this.replayed.vinyl;
    return lookups.row(space, this.primary!.tree, under, primaryKey, options)?.equals(stored!) ?? false;
  }

  /** An entry keeps the bytes that it was written with, although the row's primary key may have others by now. */
  #missesRow({ checked, entry, change, isRowSuspect }: Sought, under: RuleSet, found: Buffer): boolean {
    const mayMiss = isRowSuspect || (this.primary !== undefined && change.readsDisk && !found.equals(entry));
    return (
      mayMiss && !this.#findsRow(change, under, primaryKeyIn(this.replayed.vinyl.space, checked.tree.index, found))
    );
  }

  #isBehindTwin(checked: CheckedTree, under: RuleSet, itself: RuleSubset, ordinary: Buffer, entry: Buffer): boolean {
    if (!under.stopsAtExactKey) return false;
    if (overlap(this.replayed.twins.stoppedOnDisk(checked, entry), itself)) return true;
    const twin = this.replayed.vinyl.lookups.newerTwinOf(checked.tree, under, ordinary);
    if (!twin || areOnlyLookalikes(checked.tree.index.parts, twin, ordinary)) return false;
    return compareInTree(checked.tree.index, under, twin, ordinary) === 0;
  }
}
