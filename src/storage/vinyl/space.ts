/** The live rows of one vinyl space: its primary runs merged, then the log's undumped writes replayed over them. */
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { TupleView, viewOf } from '../../msgpack/tuple.js';
import { isFloating } from '../../rules/field-types.js';
import { compareInTree } from '../../rules/hint.js';
import { OrderBreakers } from '../../rules/order-breakers.js';
import { type RuleSet, SOURCE_BIT } from '../../rules/rule-sets.js';
import type { Traits } from '../../rules/version.js';
import { KeyReader, entriesOf, primaryKeyIn } from '../../schema/keys.js';
import { type Index, type Space, hasCollation } from '../../schema/model.js';
import { type Pages, bytesIn, readPages } from '../../scratch/spool.js';
import { getOrAdd } from '../../util.js';
import { Conflicts } from '../conflicts.js';
import type { Instance } from '../instance.js';
import { Diverter, OverlayBuilder, RecordAt } from '../journal.js';
import { joinDiverted } from '../memtx.js';
import { type ReplayContext, type Slot, replayPartition } from '../replay.js';
import { judgeDump, judgeForms, judgeUpserts } from './hazards.js';
import { Lookups } from './lookup.js';
import { type VersionsVisitor, eachKey, rowOf } from './merge.js';
import { type SurveyVisitor, survey } from './survey.js';
import { type Change, Tail, type Write } from './tail.js';
import { type Tree, isOneSequence, openTree } from './tree.js';

export class VinylSpace {
  readonly lookups: Lookups;
  /** False when a run is in no known order, so that overwritten or deleted rows may have been taken for live. */
  certain = true;
  #storesUpserts = false;
  readonly #conflicts: Conflicts;
  readonly #trees = new Map<Index, Tree | null>();
  /** For each surveyed tree, the mask of rule sets under which it is out of order. */
  readonly #disorder = new Map<Tree, number>();
  /** The surveyed trees whose strings are not in the order of Node's ICU, so that a search here may miss a key. */
  readonly foreignOrder = new Set<Tree>();
  readonly #breakers = new Map<Index, OrderBreakers>();

  constructor(
    readonly instance: Instance,
    readonly space: Space,
    readonly context: ReplayContext = instance.replayContext,
  ) {
    this.#conflicts = new Conflicts(context);
    this.lookups = new Lookups(instance.source);
  }

  /** Undefined when nothing of the index is on disk. */
  tree(index: Index): Tree | undefined {
    return getOrAdd(this.#trees, index, () => openTree(this.instance, this.space, index) ?? null) ?? undefined;
  }

  /** It has seen the keys on disk once the tree is surveyed. */
  breakersOf(index: Index): OrderBreakers {
    const order = { parts: index.entryParts, hinted: index.hinted };
    return getOrAdd(this.#breakers, index, () => new OrderBreakers(order, this.context.rules));
  }

  /** Surveys a tree, once, and returns the rule sets under which it is out of order. */
  async disorder(tree: Tree, visitor?: SurveyVisitor): Promise<number> {
    let mask = this.#disorder.get(tree);
    if (mask !== undefined) return mask;
    mask = 0;
    const breakers = this.breakersOf(tree.index);
    for (const { begin } of tree.ranges) if (begin) breakers.see(begin);
    await survey(tree, this.context.rules, this.context.workspace, {
      statement: (statement, run) => {
        if (statement.type === RowType.upsert) this.#storesUpserts = true;
        breakers.see(statement.key);
        visitor?.statement?.(statement, run);
      },
      inversion: (inversion) => {
        if (inversion.isCertain) mask! |= inversion.rules;
        else this.foreignOrder.add(tree);
        visitor?.inversion(inversion);
      },
    });
    mask |= breakers.cycle?.rules ?? 0;
    this.#disorder.set(tree, mask);
    return mask;
  }

  /** Whether an overwrite or a delete leaves the old row unread. It is known once the primary is surveyed. */
  defersDeletes(space: Space, under: Traits): boolean {
    return (space.defersDeletes ?? under.defersDeletes) && !(under.upsertsEndDeferring && this.#storesUpserts);
  }

  get #source(): RuleSet {
    return this.instance.source;
  }

  async eachKey(tree: Tree, visit: VersionsVisitor): Promise<void> {
    const disorder = (await this.disorder(tree)) | (this.breakersOf(tree.index).nan?.rules ?? 0);
    const ordered = (disorder & SOURCE_BIT) === 0 && (!this.foreignOrder.has(tree) || isOneSequence(tree));
    const certain = await eachKey(tree, this.#source, ordered, this.context.workspace, visit, () => {
      if (tree.index.id === 0) this.context.spellings.doubt(this.space);
    });
    if (tree.index.id === 0) this.certain &&= certain;
  }

  /** Whether another row on disk has the same key as an entry of a unique secondary index. */
  hasStoredTwin(tree: Tree, entry: Buffer): boolean {
    const { space, lookups } = this;
    const primary = this.tree(space.indexes[0]!);
    return lookups.sharingKey(tree, this.#source, entry).some((other) => {
      const key = primaryKeyIn(space, tree.index, other);
      const row = primary && lookups.row(space, primary, this.#source, key, { ignoreBlooms: true });
      const entries = row ? entriesOf(new KeyReader(tree.index.entryParts), viewOf(row)) : [];
      return entries.some((own) => compareInTree(tree, this.#source, own, other) === 0);
    });
  }

  /** Whether the log holds writes that the primary index has not dumped. */
  get hasTail(): boolean {
    return !this.#undumped().next().done;
  }

  *#undumped(): Generator<[page: Buffer, start: number]> {
    const [primary] = this.space.indexes;
    const dumped = (primary && this.tree(primary)?.info.dumpLsn) ?? 0;
    for (const page of readPages(this.context.workspace, this.instance.vinylWrites.get(this.space.id)?.[0])) {
      for (let at = 0; at < page.length; at += mp.i32(page, at)) {
        const signature = mp.numberAt(page, at + RecordAt.signature);
        if (signature > dumped && this.context.layouts[mp.i32(page, at + RecordAt.layout)]!.live) yield [page, at];
      }
    }
  }

  /** Visits every live row, and every stored row that the log deleted. */
  async eachChange(visit: (change: Change) => void, onWrite?: (write: Write) => void): Promise<void> {
    const { space, instance, lookups } = this;
    const { workspace, layouts } = this.context;
    const [primary] = space.indexes;
    if (!primary) return;
    const tree = this.tree(primary);
    const ordered = !tree || ((await this.disorder(tree)) & SOURCE_BIT) === 0;
    // Where whole floats hash apart from integers, a filter also lacks a prefix that equals the previous key's.
    const dependable =
      ordered &&
      !primary.parts.some((part) => isFloating(part.type)) &&
      !tree?.runs.some(({ writer }) => writer?.wholeFloatsHashAsIntegers === false);
    const tail = new Tail(space, {
      source: this.#source,
      conflicts: this.#conflicts,
      lookups,
      dependable,
      onWrite,
      onUnknownText: () => this.context.spellings.doubt(space),
      onSearch: (searched) => {
        if (this.foreignOrder.has(searched)) this.context.spellings.doubt(space);
      },
      tree: (index) => this.tree(index),
      defersDeletes: (defined, under) => this.defersDeletes(defined, under),
      isDropped: ({ id }, signature) =>
        instance.files.vylog?.state
          .treesOf(space.id, id)
          .findLast(({ createLsn }) => createLsn >= 0 && createLsn < signature)?.dropped ?? false,
    });

    const builder = new OverlayBuilder(workspace, bytesIn(instance.vinylWrites.get(space.id)?.[0]));
    for (const [page, at] of this.#undumped()) {
      const layout = layouts[mp.i32(page, at + RecordAt.layout)]!;
      const index = layout.space.indexes.find(({ id }) => id === page[at + RecordAt.indexId]);
      if (index?.id === 0) builder.add(layout.stage, page, at, at + mp.i32(page, at));
      else if (index) {
        // Which entry a write through a secondary index met turns on that index's order and collation.
        const secondary = space.indexes.find(({ id }) => id === index.id);
        const searched = secondary && hasCollation(secondary.entryParts) && this.tree(secondary);
        if (searched) await this.disorder(searched);
        tail.addKeyedWrite(index, mp.copyOf(page, at, at + mp.i32(page, at)));
      }
    }
    const overlay = builder.finish();
    const stages = overlay.writes.length > 0 ? instance.history.of(space.id).stages : [];
    const diverter = new Diverter(overlay, layouts, workspace, this.context.spellings);
    const view = new TupleView();
    const pass = (slot: Slot, stage: number): boolean => {
      const diverted =
        slot.tuple &&
        stage < stages.length &&
        diverter.divert(
          stages,
          stage,
          view.load(slot.tuple),
          slot.signature,
          slot.signature > 0 ? slot.stored : undefined,
        );
      if (diverted) return true;
      tail.catchUp(slot, Infinity);
      if (slot.signature > 0) judgeDump(this.#conflicts, this.#source, slot);
      if (slot.tuple ?? slot.stored) visit(slot);
      return false;
    };

    if (tree) {
      await this.eachKey(tree, (versions, forms) => {
        if (forms) judgeForms(this.#conflicts, space, [versions[0]!, ...forms]);
        const tuple = rowOf(space, this.#source, versions);
        if (tuple && versions[0]!.type === RowType.upsert) judgeUpserts(this.#conflicts, space, tuple, versions);
        if (tuple) pass({ space, key: versions[0]!.key, tuple, stored: tuple, signature: 0, readsDisk: true }, 0);
      });
    }
    let diverted: Pages[] = [];
    for (let stage = 0; stage < stages.length; stage++) {
      diverted = joinDiverted([diverted, diverter.spools.seal()]);
      for (let partition = 0; partition < overlay.partitions; partition++) {
        const pages = [diverted, overlay.writes].flatMap((byStage) => byStage[stage]?.[partition] ?? []);
        await replayPartition({ ...this.context, disk: tail }, pages, (slot) => pass(slot, stage + 1));
      }
    }
  }

  async eachRow(visit: (tuple: TupleView, change: Change) => void, onWrite?: (write: Write) => void): Promise<void> {
    const view = new TupleView();
    await this.eachChange((change) => change.tuple && visit(view.load(change.tuple), change), onWrite);
  }
}
