/** Starts a binary on a scratch directory, and takes both away afterwards. */
import { randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { io } from '../errors.js';
import { hasTrait } from '../rules/version.js';
import { decodeRow } from '../schema/decode.js';
import { SystemSpace } from '../schema/model.js';
import { MIB } from '../scratch/budget.js';
import { removeOnExit } from '../scratch/cleanup.js';
import type { Instance } from '../storage/instance.js';
import type { Binary } from './binary.js';
import { ServerProcess } from './server-process.js';

/** What a rehearsal is given, besides the instance. */
export interface Stage {
  binary: Binary;
  seconds: number;
  /** About what the server needs to hold all the memtx rows. */
  memory: number;
}

export async function withScratchDir<T>({ workspace }: Instance, work: (dir: string) => Promise<T>): Promise<T> {
  const dir = resolve(join(workspace.shared.tempDir, `spacecheck-rehearsal-${randomUUID()}`));
  const remove = removeOnExit(dir);
  try {
    io('create', dir, () => mkdirSync(dir, { recursive: true, mode: 0o700 }));
    return await work(dir);
  } finally {
    remove();
  }
}

/** An anonymous replica is not in `_cluster`. It must be told so, and can never be written to. */
export const isAnonymous = ({ catalog, files }: Instance): boolean =>
  !catalog.rows(SystemSpace.cluster).some((row) => decodeRow(row)[1] === files.snapshot.instance);

/** Limits are set high, since memory is taken only as it is used. Nothing here listens or replicates. */
function optionsFor(instance: Instance, { binary: { release }, memory }: Stage): object {
  return {
    memtx_memory: Math.ceil(2 * memory + 512 * MIB),
    memtx_max_tuple_size: 256 * MIB,
    vinyl_max_tuple_size: 256 * MIB,
    vinyl_memory: 64 * MIB,
    vinyl_cache: 0,
    checkpoint_interval: 0,
    log_level: 4,
    ...(hasTrait(release, 'synchronousSpaces') && { replication_synchro_quorum: 1 }),
    ...(hasTrait(release, 'mvcc') && instance.files.location.mvcc && { memtx_use_mvcc_engine: true }),
    ...(hasTrait(release, 'anonymousReplicas') && isAnonymous(instance) && { replication_anon: true, read_only: true }),
  };
}

/** `work` gets a server that has started. Throws a `ServerFailure` if it does not. */
export function withServer<T>(
  instance: Instance,
  stage: Stage,
  dir: string,
  work: (server: ServerProcess) => Promise<T>,
): Promise<T> {
  return ServerProcess.with(stage.binary, dir, stage.seconds, async (server) => {
    await server.ask('start', { options: optionsFor(instance, stage) });
    return work(server);
  });
}
