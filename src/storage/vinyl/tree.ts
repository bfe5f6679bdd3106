/** The LSM tree of one index: which one the metadata log means, and its runs, opened. */
import { isBadData } from '../../errors.js';
import type { DamageSink } from '../../files/damage.js';
import type { RunFiles } from '../../files/pin-vinyl.js';
import { RunIndex } from '../../files/run-index.js';
import { type Interval, type TreeInfo, runsOf } from '../../files/vylog.js';
import type { TreeKey } from '../../rules/hint.js';
import { decodeParts, decodeRow } from '../../schema/decode.js';
import { type Index, type Space, sameParts } from '../../schema/model.js';
import type { Instance } from '../instance.js';
import type { IndexHistory } from '../log-history.js';
import { pageIndexFrom } from './page-index.js';
import { Run } from './run.js';

export interface Slice extends Interval {
  run: Run;
}

export interface Range extends Interval {
  /** Newest first. */
  slices: Slice[];
}

export interface Tree extends TreeKey {
  index: Index;
  info: TreeInfo;
  runs: Run[];
  /** In key order. */
  ranges: Range[];
  /** Whether every file could be read so far. If not, a row that seems absent may only be unreadable. */
  whole: boolean;
}

function hasPartsOf(instance: Instance, space: Space, index: Index, { parts }: TreeInfo): boolean {
  try {
    return sameParts(decodeParts(decodeRow(parts), space.format, instance.catalog.collation), index.parts);
  } catch (error) {
    if (isBadData(error)) return false;
    throw error;
  }
}

/** What the metadata log has for an index. There is no `info` if a server would build the index from the log instead. */
type Choice = { info?: TreeInfo; problem?: 'no-tree' | 'other-parts' };

/** The tree that a starting server would use. It may have stopped before the metadata log caught up with a schema change. */
function chooseTree(
  trees: TreeInfo[],
  index: Index,
  { born, altered }: IndexHistory,
  matches: (tree: TreeInfo) => boolean,
): Choice {
  const created = trees.findLast((tree) => tree.createLsn >= 0);
  const prepared = trees.findLast((tree) => tree.createLsn < 0 && !tree.dropped);
  const isBehind = !created || born > created.createLsn || (altered > created.modifyLsn && !matches(created));
  if (isBehind && prepared && matches(prepared)) return { info: prepared };
  if (!created) return born > 0 ? {} : { problem: 'no-tree' };
  if (born > created.createLsn) return {};
  if (created.dropped) return altered > created.modifyLsn ? {} : { problem: 'no-tree' };
  return fromCreated(created, index, isBehind, matches);
}

function fromCreated(info: TreeInfo, index: Index, isBehind: boolean, matches: (tree: TreeInfo) => boolean): Choice {
  // The parts of a primary index change without a rebuild.
  if (isBehind) return index.id === 0 ? { info } : {};
  return matches(info) ? { info } : { info, problem: 'other-parts' };
}

/**
 * For a secondary index that the metadata log lacks, as when a backup is given the logs since. A start replays its
 * creation, but does not read the primary's runs for it.
 */
function isLeftUnbuilt(instance: Instance, space: Space, index: Index): boolean {
  const { files } = instance;
  if (index.id === 0 || files.usesCheckpointRuns || files.hasVylogGrown) return false;
  const primary = treeInfoOf(instance, space, space.indexes[0]!, () => undefined);
  return primary !== undefined && runsOf(primary).length > 0;
}

function treeInfoOf(instance: Instance, space: Space, index: Index, report: DamageSink): TreeInfo | undefined {
  const { vylog, location } = instance.files;
  const trees = vylog?.state.treesOf(space.id, index.id) ?? [];
  const history = instance.history.ofIndex(space.id, index.id);
  const { info, problem } = chooseTree(trees, index, history, (tree) => hasPartsOf(instance, space, index, tree));
  if (!problem && !info && isLeftUnbuilt(instance, space, index)) {
    const message = 'it is older than this index, so a server would give the index only the rows that are in the logs';
    report({
      cause: 'bad-metadata',
      file: vylog!.file.path,
      offset: 0,
      spaceId: space.id,
      indexId: index.id,
      message,
      salvage: 'secondary-index',
    });
  }
  if (!problem) return info;
  const messages = {
    'other-parts': 'the key parts in the metadata log disagree with those in _index',
    'no-tree': vylog
      ? 'the metadata log has no tree for this index'
      : 'there is no metadata log (.vylog); if vinyl files are kept elsewhere, give --vinyl-dir',
  };
  report({
    ...(trees.length === 0 && { stopsStart: true }),
    cause: 'bad-metadata',
    file: vylog?.file.path ?? location.vinylDir!,
    offset: 0,
    spaceId: space.id,
    indexId: index.id,
    message: messages[problem],
  });
  return info;
}

/** Ranges are put in order by their shared bounds, which needs no comparator. */
function chain<R extends Interval>(ranges: R[]): R[] | undefined {
  const byBegin = new Map(ranges.map((range) => [range.begin?.toString('hex'), range]));
  const ordered: R[] = [];
  for (
    let range = byBegin.get(undefined);
    range && ordered.length < ranges.length;
    range = range.end && byBegin.get(range.end.toString('hex'))
  ) {
    ordered.push(range);
  }
  return ordered.length === ranges.length && ordered.length > 0 && !ordered.at(-1)!.end ? ordered : undefined;
}

function openRun(id: number, owner: Index, files: RunFiles, onDamage: DamageSink): Run | undefined {
  const stored = files.index && RunIndex.read(files.index, (damage) => onDamage({ ...damage, salvage: 'page-index' }));
  const bloom = stored?.bloom;
  if (bloom && bloom.generation > 1 && bloom.tables.length !== owner.parts.length) {
    const message = `its bloom filter has ${bloom.tables.length} parts and the index ${owner.parts.length}`;
    onDamage({ cause: 'bad-page-index', file: files.index!.path, offset: files.index!.bodyOffset, message });
    stored.bloom = undefined;
  }
  const pages = stored ?? pageIndexFrom(files.data, owner, onDamage);
  return pages && new Run(id, owner, files.data, pages, onDamage);
}

export function openTree(instance: Instance, space: Space, index: Index, report: DamageSink): Tree | undefined {
  const info = treeInfoOf(instance, space, index, report);
  if (!info) return undefined;
  const tree: Tree = { index, info, parts: index.entryParts, hinted: index.hinted, runs: [], ranges: [], whole: true };
  const onDamage: DamageSink = (damage) => {
    tree.whole = false;
    report({ ...damage, spaceId: space.id, indexId: index.id });
  };
  const runs = new Map<number, Run>();
  for (const { id } of runsOf(info)) {
    const files = instance.files.runs.get(id);
    const run = files && openRun(id, index, files, onDamage);
    if (run) runs.set(id, run);
    if (!run || !files.index) tree.whole = false;
  }
  const ranges = chain(info.ranges);
  if (!ranges)
    onDamage({
      cause: 'bad-metadata',
      file: instance.files.vylog!.file.path,
      offset: 0,
      message: 'the ranges leave a gap or overlap',
    });
  tree.runs = [...runs.values()];
  tree.ranges = (ranges ?? info.ranges).map((range) => ({
    ...range,
    slices: range.slices.flatMap((slice) =>
      runs.has(slice.run.id) ? [{ ...slice, run: runs.get(slice.run.id)! }] : [],
    ),
  }));
  return tree;
}

/** Whether each range is at most one whole run. Its keys can then be read in the server's order without comparing them. */
export const isOneSequence = ({ ranges }: Tree): boolean =>
  ranges.every(({ slices }) => slices.length <= 1 && slices.every(({ begin, end }) => !begin && !end));
