/** Starts a binary on a scratch directory, and takes both away afterwards. */
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { io, usage } from '../errors.js';
import { DEFAULT_ALLOCATOR, settingsOn } from '../files/cluster-config.js';
import { hasTrait } from '../rules/version.js';
import { scratchName } from '../scratch/abandoned.js';
import { MIB } from '../scratch/budget.js';
import { removeOnExit } from '../scratch/cleanup.js';
import { type Instance, membershipOf } from '../storage/instance.js';
import type { Binary } from './binary.js';
import { ServerFailure, ServerProcess } from './server-process.js';

/** What a rehearsal is given, besides the instance. */
export interface Stage {
  binary: Binary;
  seconds: number;
  /** A file of Lua to run before the start. */
  preload: string | undefined;
  /** About what the server needs to hold all the memtx rows. */
  memory: number;
}

export async function withScratchDir<T>({ workspace }: Instance, work: (dir: string) => Promise<T>): Promise<T> {
  const dir = resolve(join(workspace.shared.tempDir, scratchName('rehearsal')));
  const remove = removeOnExit(dir);
  try {
    io('create', dir, () => mkdirSync(dir, { recursive: true, mode: 0o700 }));
    return await work(dir);
  } finally {
    remove();
  }
}

/** A release that will read a config.yaml gets its limits. The memory matters only to a server that gets every row. */
function configuredLimits({ files }: Instance, { binary, memory }: Stage): Record<string, number> {
  if (!files.location.configured || !hasTrait(binary.release, 'namedInstances')) return {};
  const configured = settingsOn(files.location.configured, binary.release);
  const { allocator = DEFAULT_ALLOCATOR } = configured;
  const unlessDefault = (key: keyof typeof allocator): number | undefined =>
    allocator[key] === DEFAULT_ALLOCATOR[key] ? undefined : allocator[key];
  const limits = {
    memtx_memory: memory > 0 ? configured.memtxMemory : undefined,
    memtx_max_tuple_size: memory > 0 ? configured.memtxMaxTupleSize : undefined,
    vinyl_max_tuple_size: configured.vinylMaxTupleSize,
    vinyl_memory: configured.vinylMemory,
    memtx_min_tuple_size: unlessDefault('minTupleSize'),
    slab_alloc_factor: unlessDefault('factor'),
    slab_alloc_granularity: unlessDefault('granularity'),
  };
  return Object.fromEntries(
    Object.entries(limits).filter((entry): entry is [string, number] => entry[1] !== undefined),
  );
}

/** Other limits are set high, since memory is taken only as it is used. Nothing here listens or replicates. */
function optionsFor(instance: Instance, { binary: { release }, memory }: Stage): object {
  return {
    memtx_memory: Math.ceil(2 * memory + 512 * MIB),
    memtx_max_tuple_size: 256 * MIB,
    vinyl_max_tuple_size: 256 * MIB,
    vinyl_memory: 64 * MIB,
    vinyl_cache: 0,
    checkpoint_interval: 0,
    log_level: 4,
    // An instance with replicas does not upgrade its schema inside box.cfg, as a lone one may.
    read_only: instance.catalog.members.length > 1,
    ...(hasTrait(release, 'synchronousSpaces') && { replication_synchro_quorum: 1 }),
    ...(hasTrait(release, 'mvcc') && instance.files.location.mvcc && { memtx_use_mvcc_engine: true }),
    ...(hasTrait(release, 'anonymousReplicas') &&
      membershipOf(instance) === 'anonymous' && { replication_anon: true, read_only: true }),
  };
}

async function preload(server: ServerProcess, path: string): Promise<void> {
  try {
    await server.ask('preload', { path });
  } catch (error) {
    if (!(error instanceof ServerFailure) || error.how === 'timed-out') throw error;
    throw usage(`--preload ${path} failed on ${server.binary.build}, where it runs before box.cfg: ${error.message}`);
  }
}

/** `work` gets a server that has started. Throws a `ServerFailure` if it does not. */
export function withServer<T>(
  instance: Instance,
  stage: Stage,
  dir: string,
  work: (server: ServerProcess) => Promise<T>,
): Promise<T> {
  return ServerProcess.with(stage.binary, dir, stage.seconds, async (server) => {
    if (stage.preload !== undefined) await preload(server, stage.preload);
    const limits = configuredLimits(instance, stage);
    server.hasRealLimits = limits.memtx_memory !== undefined;
    await server.ask('start', { options: { ...optionsFor(instance, stage), ...limits } });
    return work(server);
  });
}
