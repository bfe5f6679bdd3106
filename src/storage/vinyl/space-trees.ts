/** What one vinyl space has on disk: the tree of each index, and what a survey has found out about its order. */
import { RowType } from '../../files/row.js';
import { OrderBreakers } from '../../rules/order-breakers.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, either, hasSource } from '../../rules/subset.js';
import type { Traits } from '../../rules/version.js';
import { primaryKeyIn } from '../../schema/keys.js';
import type { Index, Space } from '../../schema/model.js';
import { getOrAdd } from '../../util.js';
import type { Instance } from '../instance.js';
import { ReadFacts } from '../read-facts.js';
import { Lookups } from './lookup.js';
import { type VersionsVisitor, eachKey } from './merge.js';
import { rowHasEntry } from './row-entries.js';
import { type SurveyVisitor, hasGuessedSlice, survey } from './survey.js';
import { type Tree, isOneSequence, openTree } from './tree.js';

export class SpaceTrees {
  readonly lookups: Lookups;
  /** Why overwritten or deleted rows may have been taken for live. */
  doubt: 'unordered-runs' | 'twins-in-delete' | undefined;
  /** The surveyed trees whose strings are not in the order of Node's ICU, so that a search here may miss a key. */
  readonly foreignOrder = new Set<Tree>();
  #storesUpserts = false;
  readonly #trees = new Map<Index, Tree | null>();
  /** For each surveyed tree, the rule sets under which it is out of order. */
  readonly #disorder = new Map<Tree, RuleSubset>();
  readonly #breakers = new Map<Index, OrderBreakers>();

  /** The order of the runs is surveyed under `ruleSets`, which start with the source. */
  constructor(
    readonly instance: Instance,
    readonly space: Space,
    readonly facts = new ReadFacts(),
    readonly ruleSets: readonly RuleSet[] = [instance.source],
  ) {
    this.lookups = new Lookups(instance.source);
  }

  /** Undefined when nothing of the index is on disk. */
  tree(index: Index): Tree | undefined {
    return (
      getOrAdd(this.#trees, index, () => openTree(this.instance, this.space, index, this.facts.onDamage) ?? null) ??
      undefined
    );
  }

  /** It has seen the keys on disk once the tree is surveyed. */
  breakersOf(index: Index): OrderBreakers {
    const order = { parts: index.entryParts, hinted: index.hinted };
    return getOrAdd(this.#breakers, index, () => new OrderBreakers(order, this.ruleSets));
  }

  /** Surveys a tree, once, and returns the rule sets under which it is out of order. */
  async disorder(tree: Tree, visitor?: SurveyVisitor): Promise<RuleSubset> {
    const known = this.#disorder.get(tree);
    if (known !== undefined) return known;
    let inverted = NONE;
    const breakers = this.breakersOf(tree.index);
    for (const { begin } of tree.ranges) if (begin) breakers.see(begin);
    await survey(tree, this.ruleSets, this.instance.workspace, {
      statement: (statement, run) => {
        if (statement.type === RowType.upsert) this.#storesUpserts = true;
        breakers.see(statement.key);
        visitor?.statement?.(statement, run);
      },
      inversion: (inversion) => {
        if (inversion.isCertain) inverted = either(inverted, inversion.holdsUnder);
        else this.foreignOrder.add(tree);
        visitor?.inversion(inversion);
      },
    });
    if (hasGuessedSlice(tree, this.instance.source)) {
      this.foreignOrder.add(tree);
      if (tree.index.id === 0) this.doubtRows();
    }
    const disorder = either(inverted, breakers.cycle?.holdsUnder ?? NONE);
    this.#disorder.set(tree, disorder);
    return disorder;
  }

  /** In place of a survey, for a tree whose keys have been seen to be plain and in order. */
  takeAsOrdered(tree: Tree, hasUpserts: boolean): void {
    this.#disorder.set(tree, NONE);
    this.#storesUpserts ||= hasUpserts;
  }

  /** Whether an overwrite or a delete leaves the old row unread. It is known once the primary is surveyed. */
  defersDeletes(space: Space, under: Traits): boolean {
    return (space.defersDeletes ?? under.defersDeletes) && !(under.upsertsEndDeferring && this.#storesUpserts);
  }

  /** Whether the metadata log says that the tree which an index had at a signature has been dropped since. */
  isDropped({ id }: Index, signature: number): boolean {
    const trees = this.instance.files.vylog?.state.treesOf(this.space.id, id);
    return trees?.findLast(({ createLsn }) => createLsn >= 0 && createLsn < signature)?.dropped ?? false;
  }

  /** Notes that the rows turn on the server's own collation. */
  doubtRows(): void {
    this.facts.spellings.doubt(this.space);
  }

  /** For a lookup that decides what a write does. */
  searchIn(tree: Tree): Lookups {
    if (this.foreignOrder.has(tree)) this.doubtRows();
    return this.lookups;
  }

  async eachKey(tree: Tree, visit: VersionsVisitor): Promise<void> {
    const { source, workspace } = this.instance;
    const disorder = either(await this.disorder(tree), this.breakersOf(tree.index).nan?.holdsUnder ?? NONE);
    const ordered = !hasSource(disorder) && (!this.foreignOrder.has(tree) || isOneSequence(tree));
    const isPrimary = tree.index.id === 0;
    const certain = await eachKey(tree, source, ordered, workspace, visit, () => {
      if (isPrimary) this.doubtRows();
    });
    if (isPrimary && !certain) this.doubt = 'unordered-runs';
  }

  /** Whether another row on disk has the same key as an entry of a unique secondary index. */
  hasStoredTwin(tree: Tree, entry: Buffer): boolean {
    const { space, lookups } = this;
    const { source } = this.instance;
    const primary = this.tree(space.indexes[0]!);
    return lookups.sharingKey(tree, source, entry).some((other) => {
      const key = primaryKeyIn(space, tree.index, other);
      return rowHasEntry(
        tree.index,
        source,
        primary && lookups.row(space, primary, source, key, { ignoreBlooms: true }),
        other,
      );
    });
  }
}
