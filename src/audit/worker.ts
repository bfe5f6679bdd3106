/** The entry point of a worker thread: it runs the steps of one kind of work as the pool asks. */
import { parentPort, workerData } from 'node:worker_threads';
import { SpacecheckError } from '../errors.js';
import { type SharedWorkspace, Workspace } from '../scratch/workspace.js';
import type { Reply, StepRequest, WorkName } from './pool.js';

/** A thread loads only what its work needs. */
const WORK = {
  memtx: async () => (await import('./scanner.js')).Scanner,
  survey: async () => (await import('./vinyl/plain-trees.js')).SurveyWorker,
  rows: async () => (await import('./vinyl/stored-rows.js')).StoredRows,
  instances: async () => (await import('./locations.js')).LocationWorker,
} satisfies Record<WorkName, unknown>;

const { name, setup, shared } = workerData as { name: WorkName; setup: never; shared: SharedWorkspace };
const workspace = new Workspace(shared);
const work = new (await WORK[name]())(setup, workspace) as unknown as Record<
  string,
  (...args: unknown[]) => Promise<unknown>
>;

async function answer({ step, args }: StepRequest): Promise<Reply> {
  try {
    return { value: await work[step]!(...args) };
  } catch (error) {
    if (error instanceof SpacecheckError) return { code: error.code, message: error.message };
    throw error;
  } finally {
    await workspace.closeStore();
  }
}

parentPort!.on(
  'message',
  (request: StepRequest) => void answer(request).then((reply) => parentPort!.postMessage(reply)),
);
