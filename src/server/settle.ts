/** Where only the server's collation knows which row a write hit, the source's own binary folds the log into a copy. */
import { SpacecheckError } from '../errors.js';
import { formatVersion } from '../rules/version.js';
import type { Space } from '../schema/model.js';
import type { Instance } from '../storage/instance.js';
import { withInstance } from '../storage/load.js';
import { copyEverything } from './full-copy.js';
import { ServerFailure } from './server-process.js';
import { type Stage, withScratchDir, withServer } from './stage.js';

/** `work` gets the same rows as the source has them, with no log left to replay. */
export function withSettled<T>(
  instance: Instance,
  stage: Stage,
  inDoubt: Space[],
  work: (settled: Instance) => Promise<T>,
): Promise<T> {
  const { path, mvcc, shardIndex } = instance.files.location;
  return withScratchDir(instance, async (dir) => {
    await copyEverything(instance, dir, stage.memory);
    const vinyl = inDoubt.filter(({ engine }) => engine === 'vinyl').map(({ id }) => id);
    try {
      await withServer(instance, stage, dir, (server) => server.ask('settle', { vinyl }));
    } catch (error) {
      if (!(error instanceof ServerFailure)) throw error;
      throw new SpacecheckError('REFUSED', `${stage.binary.build} failed on a copy of ${path}: ${error.message}`);
    }
    const location = { path, snapDir: dir, walDir: dir, vinylDir: dir, mvcc, shardIndex };
    return withInstance(location, { source: formatVersion(instance.release) }, instance.workspace, work);
  });
}
