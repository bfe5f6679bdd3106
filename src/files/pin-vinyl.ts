/** Opens a metadata log and the runs that it names. */
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Damage, DamageSink } from './damage.js';
import type { DataFile } from './data-file.js';
import { listDirectory } from './directory.js';
import type { OpenFiles } from './open-files.js';
import { fileName } from './vclock.js';
import { type TreeInfo, type Vylog, runsOf } from './vylog.js';

export interface RunFiles {
  data: DataFile;
  /** Undefined if it is missing or has a bad header. */
  index: DataFile | undefined;
}

export const runPath = (dir: string, tree: TreeInfo, run: number, extension: 'run' | 'index'): string =>
  join(dir, String(tree.spaceId), String(tree.indexId), fileName(run, extension));

/** By run id. A run whose data cannot be opened is absent. */
export async function openRuns(
  files: OpenFiles,
  dir: string,
  state: Vylog,
  onDamage: DamageSink,
): Promise<Map<number, RunFiles>> {
  const runs = new Map<number, RunFiles>();
  for (const tree of state.trees.values()) {
    const { spaceId, indexId } = tree;
    const inRun = (damage: Damage): void => onDamage({ ...damage, spaceId, indexId });
    const inIndex = (damage: Damage): void => inRun({ ...damage, salvage: 'page-index' });
    for (const { id } of tree.dropped ? [] : runsOf(tree)) {
      const index = await files.tryOpen(runPath(dir, tree, id, 'index'), 'INDEX', inIndex);
      const data = await files.tryOpen(runPath(dir, tree, id, 'run'), 'RUN', inRun, index);
      if (data) runs.set(id, { data, index });
    }
  }
  return runs;
}

/** The files of runs that the metadata log does not know. */
export function orphansIn(dir: string, state: Vylog, depth = 0): string[] {
  let names: string[];
  try {
    names = listDirectory(dir);
  } catch (error) {
    if (existsSync(dir) && statSync(dir).isDirectory()) throw error;
    return [];
  }
  return names.flatMap((name) => {
    if (depth < 2) return /^\d+$/.test(name) ? orphansIn(join(dir, name), state, depth + 1) : [];
    const isOrphan = /^\d+\.(run|index)$/.test(name) && !state.knownRuns.has(Number.parseInt(name, 10));
    return isOrphan ? [join(dir, name)] : [];
  });
}
