/** Cuts a space's runs into ranges of pages, has all threads try the plain survey on them, and tells which trees it has proved. */
import { runsOf } from '../../files/vylog.js';
import { isPlainKey } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { hasCollation } from '../../schema/model.js';
import { threadsFor } from '../../scratch/budget.js';
import { joinPages } from '../../scratch/spool.js';
import type { Workspace } from '../../scratch/workspace.js';
import { shortcuts } from '../../shortcuts.js';
import type { Instance } from '../../storage/instance.js';
import { comparatorOf, openSlice } from '../../storage/vinyl/merge.js';
import { surveyBounds } from '../../storage/vinyl/survey.js';
import type { Tree } from '../../storage/vinyl/tree.js';
import { sum } from '../../util.js';
import { Pool, newCounter, share } from '../pool.js';
import { entryPartitions, statementsIn } from './checked-tree.js';
import { PlainSurvey, type Proof, type PageRange, positionOf } from './plain-survey.js';

const LEAST_RANGE_PAGES = 1000;
const PAGE_RANGES_PER_TREE = 16;
/** With fewer than this, starting a thread takes longer than it saves. */
const STATEMENTS_PER_JOB = 500_000;

export const jobsFor = (workspace: Workspace, trees: Tree[]): number =>
  threadsFor(workspace.shared.budget, sum(trees.map(statementsIn)) / STATEMENTS_PER_JOB);

export class SurveyWorker {
  readonly #survey: PlainSurvey;

  constructor(
    readonly setup: { pageRanges: PageRange[]; ruleSets: readonly RuleSet[]; taken: Int32Array },
    readonly workspace: Workspace,
  ) {
    this.#survey = new PlainSurvey(setup.ruleSets, workspace);
  }

  /** By the place of each range that this thread took, its proof. */
  async survey(): Promise<Map<number, Proof | undefined>> {
    const { pageRanges, taken } = this.setup;
    const proofs = new Map<number, Proof | undefined>();
    const givenUp = new Set<number>();
    await share(taken, pageRanges.length, this.workspace, (place) => {
      const pages = pageRanges[place]!;
      proofs.set(place, givenUp.has(pages.index.id) ? undefined : this.#survey.survey(pages));
      if (!proofs.get(place)) givenUp.add(pages.index.id);
    });
    return proofs;
  }
}

/** The newest run comes first, so that the first statement met for an entry is the one that counts. */
function pageRangesOf({ files, source }: Instance, tree: Tree): PageRange[] | undefined {
  const lsns = new Map(runsOf(tree.info).map(({ id, dumpLsn }) => [id, dumpLsn]));
  const isOrderClear = tree.ranges.every(
    ({ slices }) => new Set(slices.map(({ run }) => lsns.get(run.id))).size === slices.length,
  );
  if (
    !tree.whole ||
    !isOrderClear ||
    hasCollation(tree.index.entryParts) ||
    tree.runs.some(({ index }) => index.pageCount === 0)
  )
    return undefined;
  const compare = comparatorOf(tree, source);
  const size = Math.max(
    LEAST_RANGE_PAGES,
    Math.ceil(sum(tree.runs.map(({ index }) => index.pageCount)) / PAGE_RANGES_PER_TREE),
  );
  return tree.runs
    .toSorted((a, b) => lsns.get(b.id)! - lsns.get(a.id)!)
    .flatMap((run) => {
      const slices = tree.ranges.flatMap((range) => range.slices.filter((slice) => slice.run === run));
      const visible = slices
        .map((slice) => openSlice(slice, compare))
        .map(({ cursor, stop }): [number, number] => [positionOf(cursor), positionOf(stop)]);
      const common = {
        index: tree.index,
        runId: run.id,
        files: files.runs.get(run.id)!,
        visible,
        partitions: entryPartitions(tree),
      };
      const { pageCount } = run.index;
      return Array.from({ length: Math.ceil(pageCount / size) }, (_, i) => ({
        ...common,
        firstPage: i * size,
        endPage: Math.min(pageCount, (i + 1) * size),
      }));
    });
}

/** Bounds are keys too, and some may be of rows that have gone from the runs. */
function hasPlainBounds(tree: Tree, ruleSets: readonly RuleSet[]): boolean {
  let isSound = true;
  surveyBounds(tree, ruleSets, { inversion: () => (isSound = false) });
  const bounds = tree.ranges.flatMap(({ begin }) => begin ?? []);
  return isSound && bounds.every((key) => isPlainKey(tree.parts, key));
}

export async function provePlain(
  instance: Instance,
  trees: Tree[],
  ruleSets: readonly RuleSet[],
): Promise<Map<Tree, Proof>> {
  const { workspace } = instance;
  const tried = trees.flatMap((tree) => {
    const own = shortcuts.areOn ? pageRangesOf(instance, tree) : undefined;
    return own ? [{ tree, own }] : [];
  });
  const pageRanges = tried.flatMap(({ own }) => own);
  const wanted = Math.min(
    pageRanges.length,
    jobsFor(
      workspace,
      tried.map(({ tree }) => tree),
    ),
  );
  const results = await Pool.with(
    SurveyWorker,
    'survey',
    { pageRanges, ruleSets, taken: newCounter() },
    workspace,
    wanted,
    (pool) => pool.all('survey'),
  );
  const byPlace = new Map(results.flatMap((proofs) => [...proofs]));
  const proved = new Map<Tree, Proof>();
  let place = 0;
  for (const { tree, own } of tried) {
    const proofs = own.map(() => byPlace.get(place++));
    if (proofs.every((proof) => proof !== undefined) && hasPlainBounds(tree, ruleSets) && tree.whole)
      proved.set(tree, {
        hasUpserts: proofs.some(({ hasUpserts }) => hasUpserts),
        entries: joinPages(proofs.map(({ entries }) => entries)),
      });
  }
  return proved;
}
