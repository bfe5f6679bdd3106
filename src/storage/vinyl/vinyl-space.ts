/** The live rows of one vinyl space: its primary runs merged, then the log's undumped writes replayed over them. */
import { RowType } from '../../files/row.js';
import { TupleView } from '../../msgpack/tuple.js';
import { isFloating } from '../../rules/field-types.js';
import { OrderBreakers } from '../../rules/order-breakers.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, either, hasSource } from '../../rules/subset.js';
import type { Traits } from '../../rules/version.js';
import { primaryKeyIn } from '../../schema/keys.js';
import { type Index, type Space, hasCollation } from '../../schema/model.js';
import { type Pages, bytesIn, readPages } from '../../scratch/spool.js';
import { getOrAdd } from '../../util.js';
import type { Instance } from '../instance.js';
import { Diverter, JournalRecord, type Overlay, OverlayBuilder } from '../journal.js';
import type { Layout } from '../layouts.js';
import { joinDiverted } from '../memtx.js';
import type { OtherReleases } from '../other-releases.js';
import { ReadFacts } from '../read-facts.js';
import { type KeyState, replayPartition } from '../replay.js';
import { compareForms, compareUpserts, foreseeDump } from './hazards.js';
import type { KeyedWrites } from './keyed-writes.js';
import { Lookups } from './lookup.js';
import { type VersionsVisitor, eachKey, rowOf } from './merge.js';
import type { Change, Write } from './replayed-write.js';
import { rowHasEntry } from './row-entries.js';
import { type SurveyVisitor, survey } from './survey.js';
import { type Tree, isOneSequence, openTree } from './tree.js';
import { UndumpedWrites } from './undumped-writes.js';

/** Much is kept for each row of a partition. In a small one that is garbage while it is still young, and cheap to collect. */
const PARTITION_BYTES = 32 * 1024;

export interface ReplayObservers {
  onWrite?: (write: Write) => void;
  others?: OtherReleases | undefined;
  /**
   * Takes over the rows in the runs: it diverts those that the log may touch, returns them, and visits the rest in its
   * own way. It is not used when the log writes through a secondary index, which may hit any row.
   */
  readStored?: ((overlay: Overlay, stages: readonly number[]) => Promise<Pages[]>) | undefined;
}

export class VinylSpace {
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

  /** Whether the log holds writes that the primary index has not dumped. */
  get hasUndumpedWrites(): boolean {
    return !this.#undumped().next().done;
  }

  *#undumped(): Generator<[JournalRecord, Layout]> {
    const { workspace, vinylWrites, layouts } = this.instance;
    const [primary] = this.space.indexes;
    const dumped = (primary && this.tree(primary)?.info.dumpLsn) ?? 0;
    const record = new JournalRecord();
    for (const page of readPages(workspace, vinylWrites.get(this.space.id)?.[0])) {
      for (let at = 0; at < page.length; at = record.end) {
        const layout = layouts.all[record.load(page, at).layout]!;
        if (record.signature > dumped && layout.live) yield [record, layout];
      }
    }
  }

  async #findsOwnBytes(primary: Index): Promise<boolean> {
    const tree = this.tree(primary);
    if (tree && hasSource(await this.disorder(tree))) return false;
    // Where whole floats hash apart from integers, a filter also lacks a prefix that equals the previous key's.
    return (
      !primary.parts.some((part) => isFloating(part.type)) &&
      !tree?.runs.some(({ writer }) => writer?.wholeFloatsHashAsIntegers === false)
    );
  }

  /** Spools the writes by primary key, and hands the others to `keyed`. */
  async #sortWrites(keyed: KeyedWrites): Promise<Overlay> {
    const { workspace, vinylWrites } = this.instance;
    const builder = new OverlayBuilder(workspace, bytesIn(vinylWrites.get(this.space.id)?.[0]), PARTITION_BYTES);
    const searched = new Set<number>();
    for (const [record, { space, stage }] of this.#undumped()) {
      const index = space.indexes.find(({ id }) => id === record.indexId);
      if (index?.id === 0) builder.add(stage, record.bytes, record.start, record.end);
      else if (index) {
        keyed.add(index, record);
        searched.add(index.id);
      }
    }
    // Whether such an index can be searched here is known once it is surveyed.
    for (const index of this.space.indexes.filter(
      ({ id, entryParts }) => searched.has(id) && hasCollation(entryParts),
    )) {
      const tree = this.tree(index);
      if (tree) await this.disorder(tree);
    }
    return builder.finish();
  }

  /** Visits every live row, and every stored row that the log deleted. */
  async eachChange(visit: (change: Change) => void, observers: ReplayObservers = {}): Promise<void> {
    const { space, facts } = this;
    const { workspace, source, layouts } = this.instance;
    const { others } = observers;
    const [primary] = space.indexes;
    if (!primary) return;
    const disk = new UndumpedWrites(this, await this.#findsOwnBytes(primary), observers);
    const overlay = await this.#sortWrites(disk.keyed);
    const stages = overlay.writes.length > 0 ? layouts.of(space.id).stages : [];
    const diverter = new Diverter(overlay, layouts.all, workspace, facts.spellings);
    const view = new TupleView();
    /** Tells whether a later stage of the log has taken the row over. */
    const pass = (state: KeyState, stage: number): boolean => {
      const { tuple, signature, stored } = state;
      if (
        tuple &&
        stage < stages.length &&
        diverter.divert(stages, stage, view.load(tuple), signature, signature > 0 ? stored : undefined)
      )
        return true;
      disk.catchUp(state, Infinity);
      if (others && state.signature > 0) foreseeDump(others, source, state);
      if (state.tuple ?? state.stored) visit(state);
      return false;
    };

    const tree = this.tree(primary);
    const layout: Layout = { space, stage: 0, seed: 0, live: true };
    let diverted: Pages[] = [];
    if (observers.readStored && disk.keyed.isEmpty) diverted = await observers.readStored(overlay, stages);
    else if (tree) {
      await this.eachKey(tree, (versions, forms) => {
        if (others && forms) compareForms(others, space, [versions[0]!, ...forms]);
        const tuple = rowOf(space, source, versions);
        if (others && tuple && versions[0]!.type === RowType.upsert) compareUpserts(others, space, tuple, versions);
        if (tuple) pass({ layout, key: versions[0]!.key, tuple, stored: tuple, signature: 0, readsDisk: true }, 0);
      });
    }
    for (let stage = 0; stage < stages.length; stage++) {
      diverted = joinDiverted([diverted, diverter.spools.seal()]);
      for (let partition = 0; partition < overlay.partitions; partition++) {
        const pages = [diverted, overlay.writes].flatMap((byStage) => byStage[stage]?.[partition] ?? []);
        await replayPartition({ workspace, source, facts, others, disk }, { layouts: layouts.all, pages }, (state) =>
          pass(state, stage + 1),
        );
      }
    }
  }

  async eachRow(visit: (tuple: TupleView, change: Change) => void, observers?: ReplayObservers): Promise<void> {
    const view = new TupleView();
    await this.eachChange((change) => {
      if (change.tuple) visit(view.load(change.tuple), change);
    }, observers);
  }
}
