/**
 * Picks out the keys of one vinyl index that a lookup might not find; the rest need no lookup.
 *
 * In runs that are in order, a lookup can only go wrong for a key that some run's bloom filter denies, that has a
 * version in an unusual form which other rules may take for it, whose entry is not there byte for byte,
 * or that another row has or had too in a unique index.
 */
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { compareKeys } from '../../rules/compare.js';
import { isFloating } from '../../rules/field-types.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { Shape, isUnusual, shapeAt } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset } from '../../rules/subset.js';
import { KeyReader } from '../../schema/keys.js';
import { type BitFilter, addToFilter, filterHas, newFilter } from '../../scratch/bit-filter.js';
import { MIB } from '../../scratch/budget.js';
import { type Pages, joinPages, partitionsFor } from '../../scratch/spool.js';
import type { Workspace } from '../../scratch/workspace.js';
import { hashesOtherwise, probeFor, runAdmits } from '../../storage/vinyl/lookup.js';
import type { Run, Statement } from '../../storage/vinyl/run.js';
import type { Tree } from '../../storage/vinyl/tree.js';
import { getOrAdd, sum } from '../../util.js';
import { matchEntries } from '../keys/collisions.js';
import { EntryTag, ExpectedEntries, TAG_MASK, entryFingerprint } from './expected-entries.js';

export const statementsIn = ({ runs }: Tree): number => sum(runs.map((run) => run.index.statements));

export const entryPartitions = (tree: Tree): number =>
  Math.max(TAG_MASK + 1, partitionsFor(16 * statementsIn(tree), MIB));

const hasDouble = ({ owner }: Run): boolean => owner.parts.some((part) => part.type === 'double');

/** One rule set for each distinct way in which a run's bloom filter is probed. */
export function probingWays(run: Run, ruleSets: readonly RuleSet[]): RuleSet[] {
  const wayOf = (under: RuleSet): string => {
    const traits = probeFor(run, under);
    if (!traits) return '';
    const loneUnsigned = run.index.bloom!.generation === 1 && traits.loneUnsignedHash;
    return [
      traits.hash,
      traits.wholeFloatsHashAsIntegers,
      loneUnsigned,
      hasDouble(run) && [traits.doublePart, traits.hashSticksOnDouble],
    ].join();
  };
  return [...new Map(ruleSets.map((under) => [wayOf(under), under])).values()];
}

export class CheckedTree {
  /** Of whole entries. */
  readonly keys: KeyReader;
  /** The rule sets under which the runs are out of order. */
  disorder = NONE;
  hasSuspects = false;
  /** Whether any key on disk is not plain. */
  hasOddKeys = false;
  /** Whether some rule set's lookup is stopped by another row's entry with the same unique key. */
  readonly stopsAtTwins: boolean;
  #previous: Buffer | undefined;
  readonly #suspects: BitFilter;
  readonly expected: ExpectedEntries;
  readonly #fingerprint = new Fingerprint();
  readonly #ways = new Map<Run, RuleSet[]>();
  /** From the plain survey, in place of `present`. */
  surveyed: Pages = [];
  /** From other threads. */
  readonly expectedElsewhere: Pages[] = [];

  constructor(
    readonly tree: Tree,
    readonly ruleSets: readonly RuleSet[],
    readonly workspace: Workspace,
  ) {
    this.keys = new KeyReader(tree.index.entryParts);
    this.stopsAtTwins =
      tree.index.id > 0 && tree.index.unique && ruleSets.some(({ stopsAtExactKey }) => stopsAtExactKey);
    this.#suspects = newFilter(statementsIn(tree) / 4);
    this.expected = new ExpectedEntries(tree.index, workspace, entryPartitions(tree));
  }

  #byValue(key: Buffer): number {
    return this.#fingerprint.start(0).key(this.keys.grains, key).finish().high;
  }

  #byBytes(key: Buffer): Fingerprint {
    return entryFingerprint(this.#fingerprint, key, key.length);
  }

  #addSuspect(hash: number): void {
    addToFilter(this.#suspects, hash);
    this.hasSuspects = true;
  }

  /** Has an entry looked up, in whatever form a row holds it. */
  suspect(entry: Buffer): void {
    this.#addSuspect(this.#byValue(entry));
  }

  isSuspect(key: Buffer): boolean {
    return (
      this.hasSuspects &&
      (filterHas(this.#suspects, this.#byValue(key)) || filterHas(this.#suspects, this.#byBytes(key).high))
    );
  }

  /** Each statement of each run. */
  inspect({ key, type }: Statement, run: Run): void {
    const { parts } = this.tree;
    let unusual = false;
    for (let i = 0, at = mp.contentAt(key, 0); i < parts.length && at < key.length; i++, at = mp.skip(key, at)) {
      const shape = shapeAt(key, at);
      const odd = shape !== Shape.plain && shape !== Shape.null;
      this.hasOddKeys ||= odd;
      // An upsert may name its row in another form, and the row keeps its own.
      unusual ||= odd && type === RowType.upsert;
      unusual ||= isUnusual(shape) || shape === Shape.nan || (shape === Shape.big && isFloating(parts[i]!.type));
    }
    const ways = getOrAdd(this.#ways, run, () => probingWays(run, this.ruleSets));
    // A lookup may then hash a stored key's own bytes otherwise than the run's writer did.
    const mayHashOtherwise = hasDouble(run) || run.writer?.wholeFloatsHashAsIntegers === false;
    const isDenied = (under: RuleSet): boolean =>
      !runAdmits(run, under, key) || (mayHashOtherwise && hashesOtherwise(run, under, key, key));
    if (unusual || ways.some(isDenied)) this.suspect(key);
  }

  /** The newest statement of each entry of a secondary index, in order. All must come before the first expected one. */
  present({ key, type }: Statement, hasDeferredDelete: boolean): void {
    if (type !== RowType.delete && !hasDeferredDelete)
      this.expected.spool.add(this.#byBytes(key), EntryTag.present, TAG_MASK);
    const previous = this.#previous;
    this.#previous = key;
    if (!this.stopsAtTwins || !this.hasOddKeys || !previous) return;
    if (compareKeys(this.tree.index.parts, this.ruleSets.at(-1)!, previous, key) === 0)
      for (const entry of [previous, key]) this.suspect(entry);
  }

  /** Suspects the entries that are expected and not present. */
  async suspectAbsent(): Promise<void> {
    const see = (high: number, low: number, earlier: number | undefined): void => {
      const isPresent = earlier !== undefined && (earlier & TAG_MASK) === EntryTag.present;
      if ((low & TAG_MASK) === EntryTag.expected && !isPresent) this.#addSuspect(high);
    };
    for (const pages of joinPages([this.surveyed, this.expected.spool.seal(), ...this.expectedElsewhere])) {
      matchEntries(this.workspace, pages, TAG_MASK, see, true);
      await this.workspace.pause();
    }
  }
}

/** An entry, and the rule sets of which something holds. */
export interface EntryUnder {
  entry: Buffer;
  holdsUnder: RuleSubset;
}

/** The first of `entries` of which something holds under any rule set. */
export const firstUnder = (
  entries: readonly Buffer[],
  holdsUnder: (entry: Buffer) => RuleSubset,
): EntryUnder | undefined =>
  entries.map((entry) => ({ entry, holdsUnder: holdsUnder(entry) })).find((found) => found.holdsUnder !== NONE);
