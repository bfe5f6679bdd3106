/**
 * Invariants: every live row has its entries in each secondary index, and a lookup of its ordinary key finds it.
 *
 * A suspect row is looked up as a server would look it up, through the real bloom filters and the real pages.
 * Stale extra entries are normal and are not looked for. Rows that the log has not dumped are in a server's
 * memory, where only the comparator matters.
 */
import { probedParts } from '../../files/bloom.js';
import * as mp from '../../msgpack/cursor.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { compareInTree } from '../../rules/hint.js';
import { ordinaryKey } from '../../rules/ordinary.js';
import { type RuleSet, SOURCE_BIT, maskOf } from '../../rules/rule-sets.js';
import { keyOf, primaryKeyIn } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';
import type { VinylSpace } from '../../storage/vinyl/space.js';
import type { Change } from '../../storage/vinyl/tail.js';
import type { Cause } from '../causes.js';
import { lostUnder } from '../reachability.js';
import type { Bucket, Fault, Tally } from '../tally.js';
import type { RuledEntry, Undumped } from './undumped.js';
import type { Watch } from './watch.js';

/** The index's own parts of an entry. */
function ownKey(index: Index, entry: Buffer): Buffer {
  const values = mp.itemsAt(entry, 0);
  return new Writer().array(index.parts.length).raw(entry, values[0], values[index.parts.length]).view();
}

export class Findability {
  constructor(
    readonly vinyl: VinylSpace,
    readonly undumped: Undumped,
    /** The primary's, if it has a tree, and those of the indexes to check. */
    readonly primary: Watch | undefined,
    readonly watches: Watch[],
    readonly rules: readonly RuleSet[],
    readonly tally: Tally,
    /** Whether to look up every row in runs that are out of order. */
    readonly exhaustive: boolean,
  ) {}

  #doubts(watch: Watch, entry: Buffer): boolean {
    return watch.disorder === 0 ? watch.suspects(entry) : this.exhaustive;
  }

  check(tuple: TupleView, change: Change): void {
    const { primary, tally, vinyl, undumped } = this;
    const doubtsPrimary =
      primary !== undefined && change.readsDisk && this.#doubts(primary, keyOf(primary.tree.index.parts, tuple));
    for (const watch of this.watches) {
      const { index } = watch.tree;
      this.#checkReplay(watch, tuple, change);
      const counted = new Set<Bucket>();
      for (const { entry, rules: readers } of undumped.entriesOnDisk(watch, tuple, change)) {
        if (!doubtsPrimary && !this.#doubts(watch, entry)) continue;
        const key = ownKey(index, entry);
        for (const fault of this.#judge(watch, entry, key, change, doubtsPrimary)) {
          const rules = fault.rules & readers;
          if (rules === 0) continue;
          const bucket = tally.bucket({ ...fault, rules, spaceId: vinyl.space.id, indexId: index.id, blocks: 0 });
          if (!counted.has(bucket)) tally.add(bucket, vinyl.space, tuple, { key: () => key });
          counted.add(bucket);
        }
      }
    }
  }

  #checkReplay(watch: Watch, tuple: TupleView, change: Change): void {
    const { tally, vinyl, undumped } = this;
    const { index } = watch.tree;
    const report = (kind: Fault['kind'], cause: Cause, found: RuledEntry | undefined): void => {
      if (!found) return;
      const bucket = tally.bucket({
        kind,
        cause,
        spaceId: vinyl.space.id,
        indexId: index.id,
        rules: found.rules,
        blocks: 0,
      });
      tally.add(bucket, vinyl.space, tuple, { key: () => ownKey(index, found.entry) });
    };
    // Only a warning: a running server's files look like this during every dump, and it loses nothing if it goes on.
    report('risk', 'half-dumped', undumped.erasedEntry(watch, tuple, change));
    report('risk', 'deferred-delete', undumped.doomedEntry(watch, tuple, change));
    report('risk', 'undumped-key', undumped.outdatedEntry(watch, tuple, change));
    report('unreachable', 'former-twin', undumped.stoppedEntry(watch, change));
    report('missing-entry', 'secondary-gap', undumped.cancelledEntry(watch, tuple, change));
  }

  #isBehindRival(watch: Watch, under: RuleSet, bit: number, sought: Buffer, entry: Buffer): boolean {
    if (!under.stopsAtExactKey) return false;
    if (this.undumped.rivals.stoppedOnDisk(watch, entry) & bit) return true;
    const rival = this.vinyl.lookups.rivalOf(watch.tree, under, sought);
    return rival !== undefined && compareInTree(watch.tree.index, under, rival, sought) === 0;
  }

  #judge(
    watch: Watch,
    entry: Buffer,
    key: Buffer,
    change: Change,
    doubtsPrimary: boolean,
  ): Pick<Fault, 'kind' | 'cause' | 'rules'>[] {
    const { rules } = this;
    const { lookups, space } = this.vinyl;
    const { tree, disorder } = watch;
    const { index } = tree;
    const isRow = (under: RuleSet, primaryKey: Buffer, ignoreBlooms?: true): boolean =>
      lookups.row(space, this.primary!.tree, under, primaryKey, { ignoreBlooms })?.equals(change.stored!) ?? false;
    if (
      index.id > 0 &&
      (disorder & SOURCE_BIT) === 0 &&
      !lookups.entry(tree, rules[0]!, entry, { ignoreBlooms: true })
    ) {
      return [{ kind: 'missing-entry', cause: 'secondary-gap', rules: maskOf(rules, () => true) }];
    }
    if (mp.itemsAt(key, 0).some((at) => key[at] === 0xc0)) return [];

    const sought = ordinaryKey(index.parts, entry);
    const causeUnder = (under: RuleSet, bit: number): Cause | undefined => {
      const scan = (disorder & bit) !== 0;
      const found = index.id === 0 ? isRow(under, sought) && entry : lookups.entry(tree, under, sought, { scan });
      if (found && watch.stopsAtRivals && !scan && this.#isBehindRival(watch, under, bit, sought, found))
        return 'former-twin';
      // A bloom filter may hide from lookups a delete that scans and compactions heed.
      if (found && !scan && index.id === 0 && !lookups.row(space, tree, under, sought, { ignoreBlooms: true }))
        return 'shadowed-key';
      if (found) {
        // An entry keeps the bytes that it was written with, although the row's primary key may have others by now.
        const doubtful = doubtsPrimary || (this.primary !== undefined && change.readsDisk && !found.equals(entry));
        return index.id > 0 && doubtful && !isRow(under, primaryKeyIn(space, index, found))
          ? 'primary-lookup'
          : undefined;
      }
      if (scan) return 'run-order';
      const unfiltered =
        index.id === 0 ? isRow(under, sought, true) : lookups.entry(tree, under, sought, { ignoreBlooms: true });
      return !unfiltered
        ? 'shadowed-key'
        : probedParts(index.parts, key) === index.parts
          ? 'bloom-hash'
          : 'bloom-inferred';
    };
    // Where the comparator alone loses the row, it has been reported already.
    const reported = lostUnder(index, rules, key);
    const causes = rules.map((under, i) => (reported & (1 << i) ? undefined : causeUnder(under, 1 << i)));
    return [...new Set(causes)].flatMap((cause) =>
      cause
        ? [
            {
              kind: 'unreachable',
              cause,
              rules: maskOf(rules, (under) => causes[rules.indexOf(under)] === cause),
            },
          ]
        : [],
    );
  }
}
