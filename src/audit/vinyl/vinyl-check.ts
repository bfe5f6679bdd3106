/** Leads the audit of one vinyl space: survey each tree, check the live rows, then look again at the suspects. */
import { NumberKinds } from '../../rules/contradiction.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, either, where } from '../../rules/subset.js';
import { type Index, type Space, isCollated } from '../../schema/model.js';
import { MIB } from '../../scratch/budget.js';
import { type Pages, bytesIn, joinPages, partitionsFor } from '../../scratch/spool.js';
import type { Instance } from '../../storage/instance.js';
import { joinDiverted } from '../../storage/memtx.js';
import { OtherReleases } from '../../storage/other-releases.js';
import type { ReadFacts } from '../../storage/read-facts.js';
import type { Write } from '../../storage/vinyl/replayed-write.js';
import { entriesOfRow } from '../../storage/vinyl/row-entries.js';
import { spansOf } from '../../storage/vinyl/spans.js';
import { type Tree, isOneSequence } from '../../storage/vinyl/tree.js';
import { type ReplayObservers, VinylSpace } from '../../storage/vinyl/vinyl-space.js';
import { sum } from '../../util.js';
import { KeySpool, type Suspects, markCollisions, newSuspects } from '../keys/collisions.js';
import { GroupJudge } from '../keys/duplicates.js';
import { SuspectSpool, confirmSuspects } from '../keys/suspects.js';
import { Pool, newCounter } from '../pool.js';
import { countDivergence } from '../recovery/divergences.js';
import type { Skipped } from '../report-types.js';
import { SpaceCheck, type Subject, checkedIndexes } from '../space-check.js';
import { type Tally, addNumberKinds } from '../tally.js';
import { CheckedTree, entryPartitions, statementsIn } from './checked-tree.js';
import { Findability } from './findability.js';
import { OrderCheck } from './order.js';
import { jobsFor, provePlain } from './plain-trees.js';
import { ReplayedEntries } from './replayed-entries.js';
import { StoredRows, type StoredRowsSetup } from './stored-rows.js';

/** In runs that are out of order any row may be lost; up to this many rows, each is looked up to name them. */
const MAX_EXHAUSTIVE_ROWS = 100_000;

const DOUBTS = {
  'unordered-runs': 'its primary runs are in no known order, so which rows are live is uncertain',
  'twins-in-delete':
    'a logged delete names a key that two rows have in a unique index, so which of them is live is uncertain. Run box.snapshot() on the server first',
};

export interface VinylRemarks {
  /** By space id, why its rows are uncertain. */
  uncertain: Map<number, string>;
  notes: string[];
  skipped: Skipped[];
}

/** For a space whose primary keys contradict each other. The versions of a row in several runs may then not meet. */
export function doubtUnorderedRows(instance: Instance, space: Space, remarks: VinylRemarks): void {
  const tree = new VinylSpace(instance, space).tree(space.indexes[0]!);
  if (!tree || isOneSequence(tree) || remarks.uncertain.has(space.id)) return;
  const reason = `${DOUBTS['unordered-runs']}. Run box.snapshot() on the server, then compact its primary index`;
  remarks.skipped.push({ space: space.name, index: null, reason });
  remarks.uncertain.set(space.id, reason);
}

/** A fault of the schema, whatever the runs hold today. */
function checkDoubleBlooms(subject: Subject, ruleSets: readonly RuleSet[], tally: Tally): void {
  if (ruleSets[0]!.doublePart !== 'float64') return;
  const holdsUnder = where(ruleSets, (under) => under.doublePart !== 'float64');
  for (const { id, parts, bloomRate } of holdsUnder === NONE ? [] : checkedIndexes(subject)) {
    if (bloomRate < 1 && parts.some(({ type }) => type === 'double'))
      tally.bucket({
        kind: 'risk',
        cause: 'double-bloom',
        spaceId: subject.space.id,
        indexId: id,
        holdsUnder,
        blocks: NONE,
      });
  }
}

export class VinylCheck {
  readonly #vinyl: VinylSpace;
  readonly #rows: SpaceCheck;
  /** The primary tree, if it is proved plain and holds no upserts. */
  #plainPrimary: Tree | undefined;
  /** The unique keys that the threads found in it. */
  readonly #storedKeys: Pages[] = [];

  constructor(
    instance: Instance,
    readonly facts: ReadFacts,
    readonly subject: Subject,
    readonly ruleSets: readonly RuleSet[],
    readonly tally: Tally,
    readonly remarks: VinylRemarks,
  ) {
    const stored = instance.spaces.find(({ id }) => id === subject.space.id)!;
    this.#vinyl = new VinylSpace(instance, stored, facts, ruleSets);
    this.#rows = new SpaceCheck(subject, ruleSets, tally);
  }

  /** With `rowsOnly`, as in a plan's trial, the files are read for their rows and not judged themselves. */
  async run(rowsOnly: boolean): Promise<void> {
    const vinyl = this.#vinyl;
    const { space, instance } = vinyl;
    const { workspace } = instance;
    const surveyed = rowsOnly ? [] : await this.#surveyTrees();
    checkDoubleBlooms(this.subject, this.ruleSets, this.tally);
    const primaryTree = space.indexes[0] && vinyl.tree(space.indexes[0]);
    // With the primary damaged, an overwritten row may look live, and its entries are rightly gone.
    const trees = primaryTree?.whole === false ? [] : surveyed;
    const replayed = new ReplayedEntries(
      vinyl,
      trees.filter(({ tree }) => tree.index.id > 0),
    );

    const estimate =
      (primaryTree ? statementsIn(primaryTree) : 0) + bytesIn(instance.vinylWrites.get(space.id)?.[0]) / 50;
    const keys = new KeySpool(workspace, partitionsFor(8 * estimate * space.indexes.length, MIB));
    await this.#checkRows(replayed, keys, rowsOnly ? [] : checkedIndexes(this.subject));
    if (vinyl.doubt) {
      this.remarks.skipped.push({ space: space.name, index: null, reason: DOUBTS[vinyl.doubt] });
      this.remarks.uncertain.set(space.id, DOUBTS[vinyl.doubt]);
    }

    if (replayed.twins.hasTwinsInLog) await vinyl.eachRow(() => undefined, replayed);
    const suspects = newSuspects(1, estimate);
    for (const pages of joinPages([keys.seal(), ...this.#storedKeys])) markCollisions(workspace, pages, suspects);
    for (const checked of replayed.secondaries) await checked.suspectAbsent();
    await this.#lookAgain(replayed, suspects, this.#findabilityIn(trees, replayed));
  }

  /** Returns the trees whose files are whole. */
  async #surveyTrees(): Promise<CheckedTree[]> {
    const { ruleSets, tally } = this;
    const vinyl = this.#vinyl;
    const { space } = vinyl;
    const { workspace } = vinyl.instance;
    const trees: CheckedTree[] = [];
    const reported = checkedIndexes(this.subject);
    const wanted = space.indexes.flatMap(
      (index) => ((reported.includes(index) || index.id === 0) && vinyl.tree(index)) || [],
    );
    const bytesOf = ({ runs }: Tree): number => sum(runs.map(({ file }) => file.size));
    workspace.meter.begin(`Reading ${space.name}`, sum(wanted.map(bytesOf)));
    const proofs = await provePlain(vinyl.instance, wanted, ruleSets);
    for (const tree of wanted) {
      const { index } = tree;
      const isReported = reported.includes(index);
      const checked = new CheckedTree(tree, ruleSets, workspace);
      const proof = proofs.get(tree);
      if (proof) {
        vinyl.takeAsOrdered(tree, proof.hasUpserts);
        checked.surveyed = proof.entries;
        // Plain keys are not looked at one by one. They hold no decimal, but may hold floats.
        addNumberKinds(tally.space(space.id), index.id, NumberKinds.floats);
        if (index.id === 0 && !proof.hasUpserts) this.#plainPrimary = tree;
        trees.push(checked);
        continue;
      }
      workspace.meter.begin(`Reading ${space.name}.${index.name}`, bytesOf(tree));
      const order = isReported ? new OrderCheck(space, index, ruleSets, tally) : undefined;
      const inverted = await vinyl.disorder(tree, {
        inversion: (inversion) => order?.add(inversion),
        statement: (statement, run) => checked.inspect(statement, run),
      });
      checked.disorder = either(inverted, vinyl.breakersOf(index).nan?.holdsUnder ?? NONE);
      if (isReported && isCollated(index) && tree.runs.some((run) => run.index.bloom)) {
        this.remarks.notes.push(
          `${space.name}.${index.name}: bloom filters were not probed from a collated string on, whose hash needs the server's ICU; the numbers after it were judged by their encoding.`,
        );
      }
      if (!tree.whole) continue;
      if (index.id > 0)
        await vinyl.eachKey(tree, ([newest], _, hasDeferredDelete) => checked.present(newest!, hasDeferredDelete));
      trees.push(checked);
    }
    return trees;
  }

  /** The first look at the rows, and the only one that asks what other releases would make of the log. */
  async #checkRows(replayed: ReplayedEntries, keys: KeySpool, indexes: Index[]): Promise<void> {
    const { ruleSets, tally, subject } = this;
    const vinyl = this.#vinyl;
    const breakable = indexes.filter((index) => vinyl.breakersOf(index).isAtRisk);
    const onWrite = (write: Write): void => {
      replayed.onWrite(write);
      for (const index of breakable)
        for (const entry of entriesOfRow(index, write.row.tuple)) vinyl.breakersOf(index).see(entry);
    };
    const others = new OtherReleases(ruleSets, (divergence) => countDivergence(tally, subject.space, divergence));
    const plain = this.#plainPrimary;
    const readStored: ReplayObservers['readStored'] =
      plain &&
      (async (overlay, stages) => {
        const layouts = vinyl.instance.layouts.all;
        return this.#checkStored(plain, replayed.secondaries, keys.partitions, { overlay, layouts, stages });
      });
    vinyl.instance.workspace.meter.begin(`Checking ${vinyl.space.name}`);
    await vinyl.eachRow(
      (tuple, change) => {
        this.#rows.check(tuple, keys, 0, 1);
        if (tuple.hasExtension) this.facts.seeValues(this.subject.space.id, tuple.bytes, tuple.start, tuple.end);
        for (const checked of replayed.secondaries) {
          if (change.signature === 0) checked.expected.addRow(tuple);
          else for (const { entry } of replayed.onDisk(checked, tuple, change)) checked.expected.add(entry);
        }
      },
      { onWrite, onPartitionEnd: replayed.onPartitionEnd, others, readStored },
    );
    for (const index of breakable) {
      new OrderCheck(vinyl.space, index, ruleSets, tally).addBreakers(vinyl.breakersOf(index));
      addNumberKinds(tally.space(vinyl.space.id), index.id, vinyl.breakersOf(index).numberKinds);
    }
  }

  async #checkStored(
    primary: Tree,
    secondaries: CheckedTree[],
    keyPartitions: number,
    log: StoredRowsSetup['log'],
  ): Promise<Pages[]> {
    const { subject, ruleSets, tally } = this;
    const { instance } = this.#vinyl;
    const spans = spansOf(instance, primary);
    const setup = {
      subject,
      primary: primary.index,
      spans,
      ruleSets,
      listing: tally.listing,
      keyPartitions,
      secondaries: secondaries.map(({ tree }) => ({ index: tree.index, partitions: entryPartitions(tree) })),
      log,
      taken: newCounter(),
    };
    const jobs = Math.min(spans.length, jobsFor(instance.workspace, [primary]));
    const results = await Pool.with(StoredRows, 'rows', setup, instance.workspace, jobs, (pool) => pool.all('check'));
    for (const result of results) {
      tally.merge(result.tally);
      this.facts.add(result.facts);
      this.#storedKeys.push(result.keys);
      secondaries.forEach((checked, i) => checked.expectedElsewhere.push(result.expected[i]!));
    }
    return joinDiverted(results.map(({ diverted }) => diverted));
  }

  /** Undefined when no row needs looking up. */
  #findabilityIn(trees: CheckedTree[], replayed: ReplayedEntries): Findability | undefined {
    const { space, foreignOrder } = this.#vinyl;
    const { skipped, notes } = this.remarks;
    // The server sorted such runs by its own ICU, and Node cannot search them. That matters only if a row needs a search.
    for (const { tree, hasSuspects, disorder } of trees) {
      if (foreignOrder.has(tree) && (hasSuspects || disorder !== NONE))
        skipped.push({
          space: space.name,
          index: tree.index.name,
          reason: "its runs cannot be searched with this machine's ICU",
        });
    }
    const searchable = trees.filter(({ tree }) => !foreignOrder.has(tree));
    const exhaustive = this.tally.space(space.id).rows <= MAX_EXHAUSTIVE_ROWS;
    for (const { tree } of searchable.filter(({ disorder }) => disorder !== NONE && !exhaustive))
      notes.push(
        `${space.name}.${tree.index.name} is out of order and too large to look up each row, so the rows that it loses are not named.`,
      );
    if (!searchable.some((checked) => (checked.disorder === NONE ? checked.hasSuspects : exhaustive))) return undefined;
    const reported = searchable.filter(({ tree }) => checkedIndexes(this.subject).includes(tree.index));
    const primary = searchable.find(({ tree }) => tree.index.id === 0);
    return new Findability(replayed, primary, reported, this.tally, exhaustive);
  }

  async #lookAgain(replayed: ReplayedEntries, suspects: Suspects, findability: Findability | undefined): Promise<void> {
    const { space, instance } = this.#vinyl;
    const { workspace } = instance;
    const hasCollisions = suspects.units[0] === 1;
    if (!findability && !hasCollisions) return;
    const spool = new SuspectSpool(workspace, partitionsFor(this.tally.space(space.id).bytes, 2 * MIB));
    workspace.meter.begin(`Looking again at ${space.name}`);
    await this.#vinyl.eachRow((tuple, change) => {
      if (hasCollisions) this.#rows.collect(tuple, suspects.filter, spool, 0);
      findability?.check(tuple, change);
    }, replayed);
    const judges = [new GroupJudge(this.subject.space, this.ruleSets, this.tally)];
    for (const pages of spool.seal()) await confirmSuspects(workspace, pages, judges);
  }
}
