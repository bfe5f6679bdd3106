/**
 * Looks for a way around damage. A server keeps two checkpoints by default, with their vinyl runs and every log since
 * the older one. So the same rows can be had from several starts:
 *
 *   1000.snap   1000.xlog   2000.snap   2000.xlog
 *
 *   2000.snap is damaged              start from 1000.snap, and replay both logs
 *   a run dumped since is damaged     take the runs of checkpoint 2000, and replay 2000.xlog into them
 *
 * A detour is taken only if it meets no loss itself, and its logs reach the newest snapshot.
 */
import { basename } from 'node:path';
import { SpacecheckError, isHostFault } from '../../errors.js';
import { BlockReader } from '../../files/block-reader.js';
import { type Damage, losesRows } from '../../files/damage.js';
import type { DataFile } from '../../files/data-file.js';
import type { Location } from '../../files/locate.js';
import type { Detour } from '../../files/pin.js';
import type { Space } from '../../schema/model.js';
import type { Workspace } from '../../scratch/workspace.js';
import { type Instance, newReading, readableSpaces } from '../../storage/instance.js';
import { type Reading, withInstance } from '../../storage/load.js';
import { openTree } from '../../storage/vinyl/tree.js';
import { breathe } from '../../util.js';
import { damageIn } from './damage.js';

/** Holds every block that the spaces' rows are in against its checksum, which is much quicker than reading the rows. */
export async function damageOnDisk(instance: Instance, spaces: Space[]): Promise<Damage[]> {
  const facts = newReading(instance);
  async function check(file: DataFile, owner?: { spaceId: number; indexId: number }): Promise<void> {
    const blocks = new BlockReader(file, (damage) => facts.onDamage({ ...damage, ...owner }));
    while (blocks.next(false)) await breathe();
    blocks.requireMarker();
  }
  instance.workspace.meter.begin('Checking the files');
  if (spaces.some(({ engine }) => engine === 'memtx')) await check(instance.files.snapshot);
  for (const space of spaces.filter(({ engine }) => engine === 'vinyl')) {
    for (const index of space.indexes) {
      const runs = openTree(instance, space, index, facts.onDamage)?.runs ?? [];
      for (const { file } of runs) await check(file, { spaceId: space.id, indexId: index.id });
    }
  }
  return damageIn(instance, facts);
}

const isInVinyl = ({ file, cause }: Damage, { files }: Instance): boolean =>
  /\.(vylog|run|index)$/.test(file) || cause === 'bad-metadata' || file === files.location.vinylDir;

/** Those that replay less come first. */
function* detoursAround(instance: Instance, damage: Damage[]): Generator<Detour> {
  const { snapshot, olderSnapshots, usesCheckpointRuns } = instance.files;
  const inSnapshot = damage.filter(({ file }) => file === snapshot.path);
  const inVinyl = damage.filter((own) => losesRows(own) && isInVinyl(own, instance));
  const isSnapshotLost = inSnapshot.some(losesRows);
  if (!isSnapshotLost && inVinyl.length === 0) return;
  for (const path of isSnapshotLost ? olderSnapshots : [snapshot.path, ...olderSnapshots]) {
    const from = `. The rows were read from ${basename(path)} and the logs since`;
    const bypassed = (own: Damage[], salvage: Damage['salvage']): Damage[] =>
      own.map((found) => ({ ...found, salvage, message: found.message + from }));
    // Snapshots that did not even open are passed over by every detour.
    const unopened = instance.files.snapshotDamage.filter(({ file }) => file !== snapshot.path);
    const around = [...unopened, ...bypassed(path === snapshot.path ? [] : inSnapshot, 'older-snapshot')];
    if (path !== snapshot.path) yield { snapshot: path, usesCheckpointRuns: false, around };
    if (inVinyl.length > 0 && !(path === snapshot.path && usesCheckpointRuns))
      yield { snapshot: path, usesCheckpointRuns: true, around: [...around, ...bypassed(inVinyl, 'checkpoint-runs')] };
  }
}

/** The two halves of a job on an instance. */
export interface Job<Look extends { damage: Damage[] }, T> {
  /** It changes nothing, since it may be done twice. */
  look: (instance: Instance) => Promise<Look>;
  finish: (instance: Instance, look: Look) => Promise<T>;
  /** The spaces that a detour must give whole; all by default. */
  needs?: (instance: Instance) => Space[];
}

/** As `withInstance`, but where the first look meets a loss, the job is done on a detour if there is one. */
export function withWholeInstance<Look extends { damage: Damage[] }, T>(
  location: Location,
  { source, until }: Reading,
  workspace: Workspace,
  { look, finish, needs = readableSpaces }: Job<Look, T>,
): Promise<T> {
  const isWhole = (detour: Detour): Promise<boolean> =>
    withInstance(location, { source, until, detour }, workspace, async (other) => {
      const damage = await damageOnDisk(other, needs(other));
      return !damage.some(losesRows);
    }).catch((error: unknown) => {
      if (error instanceof SpacecheckError && !isHostFault(error.code)) return false;
      throw error;
    });
  return withInstance(location, { source, until }, workspace, async (instance) => {
    const first = await look(instance);
    for (const detour of detoursAround(instance, first.damage)) {
      if (!(await isWhole(detour))) continue;
      return withInstance(location, { source, until, detour }, workspace, async (other) =>
        finish(other, await look(other)),
      );
    }
    return finish(instance, first);
  });
}
