/** What a release would make of the log where that is not what the source made of it. */
import { RowType } from '../files/row.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { NONE, type RuleSubset, SOURCE, either, overlap, releasesOf, where } from '../rules/subset.js';
import type { Space } from '../schema/model.js';
import { type Keyed, areOneKey } from '../schema/one-key.js';
import { getOrAdd } from '../util.js';
import type { Layout } from './layouts.js';
import type { Request } from './update/apply.js';
import { type Outcome, type Variants, attempt, follow } from './update/variants.js';

/** One row that some releases would end up with otherwise than the source did. */
export interface Divergence {
  what:
    | 'other-row' // a write hits another row, or none
    | 'nan-key' // a write's key is a NaN that may have hit any row
    | 'other-result' // an update or upsert gives another row, or fails
    | 'missed-write' // a write that missed its row when it ran now finds it
    | 'upsert-in-run' // upserts that wait in the runs give another row
    | 'upsert-in-memory' // the next dump writes upserts in a form that they drop
    | 'key-in-two-forms' // an overwritten row has a key that they tell from the newer one
    | 'cancelled-delete'; // the next dump cancels a delete with the insert before it
  owner: RowOwner;
  holdsUnder: RuleSubset;
  /** The releases whose replay stops at it. */
  stops: RuleSubset;
  tuple: Buffer;
  /** When the write has only a key, which `tuple` then repeats. */
  key?: Buffer | undefined;
  /** The rows that they are left with instead of `tuple`, if those were followed to the end of the log. */
  instead?: Buffer[] | undefined;
}

export type RowOwner = Pick<Layout, 'space' | 'former'>;

/** The live rows that a rule set takes a write's key for. */
export const matching = <S extends Keyed>(space: Space, under: RuleSet, rows: S[], write: Keyed): S[] =>
  rows.filter((row) => row.tuple && areOneKey(space.indexes[0]!, under, row, write));

/** A reading that is given one of these also asks, at each write, what each release would have done. */
export class OtherReleases {
  readonly releases: RuleSubset;

  /** `ruleSets` starts with the source. */
  constructor(
    readonly ruleSets: readonly RuleSet[],
    readonly onDivergence: (divergence: Divergence) => void,
  ) {
    this.releases = releasesOf(ruleSets);
  }

  /** The releases, the source among them, of which something holds. */
  where(holds: (under: RuleSet, itself: RuleSubset) => boolean): RuleSubset {
    return where(this.ruleSets, (under, itself) => overlap(this.releases, itself) && holds(under, itself));
  }

  report(
    what: Divergence['what'],
    owner: RowOwner,
    tuple: Buffer,
    holdsUnder: RuleSubset,
    more?: Partial<Divergence>,
  ): void {
    if (holdsUnder !== NONE) this.onDivergence({ what, owner, holdsUnder, stops: NONE, tuple, ...more });
  }

  /** Such a key may have hit any row. Here, as on the fixed releases, it hits only another NaN. */
  wildNan(owner: RowOwner, tuple: Buffer, key: Buffer | undefined): void {
    if (owner.space.indexes[0]!.kind === 'tree') this.report('nan-key', owner, tuple, this.releases, { key });
  }

  /** `near` are the rows whose keys are close to the write's, and `found` is the one that the source took. */
  keys(owner: RowOwner, type: number, write: Keyed, near: Keyed[], found: Keyed | undefined): void {
    const { space } = owner;
    const matched = new Map<RuleSet, Keyed[]>();
    const matches = (under: RuleSet): Keyed[] => getOrAdd(matched, under, () => matching(space, under, near, write));
    const known = Math.max(1, matches(this.ruleSets[0]!).length);
    // Which of two twins a write meets depends on the tree's shape.
    const differs = this.where((under) => matches(under)[0] !== found || matches(under).length > known);
    // A hash index cannot be loaded with two equal keys, even if the log goes on to delete one of them. In a tree,
    // an update of one twin may meet the other; that is taken to stop it too.
    const meetsTwin = space.indexes[0]!.kind === 'hash' || type === RowType.update || type === RowType.upsert;
    const toleratedByChange = meetsTwin ? 1 : Infinity;
    const tolerated = type === RowType.insert ? 0 : toleratedByChange;
    const stops = space.engine === 'memtx' ? this.where((under) => matches(under).length > tolerated) : NONE;
    const tuple = write.tuple ?? (found ?? near.find((row) => row.tuple))?.tuple;
    if (tuple) this.report('other-row', owner, tuple, either(differs, stops), { stops });
  }

  /** A target's lookup in the runs may find a row that the source's misses, or miss one that it finds. */
  lookups(
    owner: RowOwner,
    old: Buffer | undefined,
    request: Request | undefined,
    find: (under: RuleSet) => Buffer | undefined,
  ): void {
    let stops = NONE;
    const missing = this.where((under, itself) => {
      const own = itself === SOURCE ? old : find(under);
      if (own && !old) this.missed(owner, own, request, itself);
      // Where a bloom filter hides the newest version of the row, an older one is found in its place.
      const isOlder = own !== undefined && old !== undefined && !own.equals(old);
      if (isOlder && request && !attempt(owner.space, under, own, request)) stops = either(stops, itself);
      return !own || isOlder;
    });
    if (old) this.report('other-row', owner, old, missing, { stops });
  }

  /**
   * Vinyl logs a write even when its lookup misses the row. If a replay finds the row after all, because the runs or
   * the rules are others by then, operations that were never tried on it may fail. `isKeyed` is for an update
   * through a secondary index.
   */
  missed(owner: RowOwner, tuple: Buffer, request: Request | undefined, finders = this.releases, isKeyed = false): void {
    const fails = (under: RuleSet): boolean =>
      request !== undefined && ((isKeyed && under.stopsAtKeyedUpdate) || !attempt(owner.space, under, tuple, request));
    const stops = this.where((under, itself) => overlap(finders, itself) && fails(under));
    this.report('missed-write', owner, tuple, finders, { stops });
  }

  /** The variants of a row after a request. */
  follow(owner: RowOwner, request: Request, outcome: Outcome, before: Variants | undefined): Variants | undefined {
    const followed = follow(owner.space, this.ruleSets, request, outcome, before);
    if (followed) this.report('other-result', owner, outcome.result, followed.stops, { stops: followed.stops });
    return followed?.variants;
  }

  /** A row that some releases are left with in another form; `isFinal` when no later stage may write to it. */
  settle(owner: RowOwner, tuple: Buffer, variants: Variants, isFinal: boolean): void {
    const differing = where(this.ruleSets, (under) => variants[this.ruleSets.indexOf(under)] !== undefined);
    const instead = isFinal ? variants.filter((variant) => variant !== undefined) : undefined;
    this.report('other-result', owner, tuple, differing, { instead });
  }
}
