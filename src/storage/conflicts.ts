/** What a release would make of the log where that is not what the source made of it. */
import { RowType } from '../files/row.js';
import { type RuleSet, SOURCE_BIT, maskOf, releasesOf } from '../rules/rule-sets.js';
import type { Space } from '../schema/model.js';
import { type Keyed, sameSlot } from '../schema/slots.js';
import { getOrAdd } from '../util.js';
import type { Request } from './update/apply.js';
import { type Outcome, type Variants, attempt, follow } from './update/variants.js';

/** Masks index the rule sets of the replay, the source first. */
export interface Conflict {
  cause:
    | 'log-keys'
    | 'log-nan'
    | 'log-upsert'
    | 'log-update'
    | 'log-alter'
    | 'run-upsert'
    | 'split-key'
    | 'undumped-upsert'
    | 'revived-row';
  spaceId: number;
  rules: number;
  blocks: number;
  tuple: Buffer;
  /** When the write has only a key, which `tuple` then repeats. */
  key?: Buffer | undefined;
  /** The rows that `rules` are left with instead of `tuple`, if they were followed to the end of the log. */
  instead?: Buffer[] | undefined;
}

export interface ConflictSink {
  /** The source first. */
  rules: readonly RuleSet[];
  onConflict(conflict: Conflict): void;
}

/** The live rows that a rule set takes a write's key for. */
export const matching = <S extends Keyed>(space: Space, under: RuleSet, rows: S[], write: Keyed): S[] =>
  rows.filter((row) => row.tuple && sameSlot(space.indexes[0]!, under, row, write));

export class Conflicts {
  readonly releases: number;

  constructor(readonly sink: ConflictSink) {
    this.releases = releasesOf(sink.rules);
  }

  /** The releases, the source among them, of which something holds. */
  where(holds: (under: RuleSet, bit: number) => boolean): number {
    return maskOf(this.sink.rules, (under, bit) => (this.releases & bit) !== 0 && holds(under, bit));
  }

  report(cause: Conflict['cause'], space: Space, tuple: Buffer, rules: number, more?: Partial<Conflict>): void {
    if (rules !== 0) this.sink.onConflict({ cause, spaceId: space.id, rules, blocks: 0, tuple, ...more });
  }

  /** Such a key may have hit any row. Here, as on the fixed releases, it hits only another NaN. */
  wildNan(space: Space, tuple: Buffer, key: Buffer | undefined): void {
    if (space.indexes[0]!.kind === 'tree') this.report('log-nan', space, tuple, this.releases, { key });
  }

  /** `near` are the rows whose keys are close to the write's, and `found` is the one that the source took. */
  keys(space: Space, type: number, write: Keyed, near: Keyed[], found: Keyed | undefined): void {
    const matched = new Map<RuleSet, Keyed[]>();
    const matches = (under: RuleSet): Keyed[] => getOrAdd(matched, under, () => matching(space, under, near, write));
    const known = Math.max(1, matches(this.sink.rules[0]!).length);
    // Which of two twins a write meets depends on the tree's shape.
    const differs = this.where((under) => matches(under)[0] !== found || matches(under).length > known);
    // A hash index cannot be loaded with two equal keys, even if the log goes on to delete one of them. In a tree,
    // an update of one twin may meet the other; that is taken to stop it too.
    const meetsTwin = space.indexes[0]!.kind === 'hash' || type === RowType.update || type === RowType.upsert;
    const tolerated = type === RowType.insert ? 0 : meetsTwin ? 1 : Infinity;
    const blocks = space.engine === 'memtx' ? this.where((under) => matches(under).length > tolerated) : 0;
    const tuple = write.tuple ?? (found ?? near.find((row) => row.tuple))?.tuple;
    if (tuple) this.report('log-keys', space, tuple, differs | blocks, { blocks });
  }

  /** A target's lookup in the runs may find a row that the source's misses, or miss one that it finds. */
  lookups(
    space: Space,
    old: Buffer | undefined,
    request: Request | undefined,
    find: (under: RuleSet) => Buffer | undefined,
  ): void {
    const blind = this.where((under, bit) => {
      const own = bit === SOURCE_BIT ? old : find(under);
      if (own && !old) this.missed(space, own, request, bit);
      return !own;
    });
    if (old) this.report('log-keys', space, old, blind);
  }

  /**
   * Vinyl logs a write even when its lookup misses the row. If a replay finds the row after all, because the runs or
   * the rules are others by then, operations that were never tried on it may fail. `isKeyed` is for an update
   * through a secondary index.
   */
  missed(space: Space, tuple: Buffer, request: Request | undefined, finders = this.releases, isKeyed = false): void {
    const blocks = this.where(
      (under, bit) =>
        (finders & bit) !== 0 &&
        request !== undefined &&
        ((isKeyed && under.stopsAtKeyedUpdate) || !attempt(space, under, tuple, request)),
    );
    this.report('log-update', space, tuple, finders, { blocks });
  }

  /** The variants of a row after a request. */
  follow(space: Space, request: Request, outcome: Outcome, before: Variants | undefined): Variants | undefined {
    const { variants, stops = 0 } = follow(space, this.sink.rules, request, outcome, before) ?? {};
    if (stops !== 0) this.report('log-upsert', space, outcome.result, stops, { blocks: stops });
    return variants;
  }

  /** A row that some releases are left with in another form; `isFinal` when no later stage may write to it. */
  settle(space: Space, tuple: Buffer, variants: Variants, isFinal: boolean): void {
    const rules = variants.reduce((mask, variant, i) => (variant ? mask | (1 << i) : mask), 0);
    const instead = isFinal ? variants.filter((variant) => variant !== undefined) : undefined;
    this.report('log-upsert', space, tuple, rules, { instead });
  }
}
