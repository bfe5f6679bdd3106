/** The entry point of a worker thread: it runs a `Scanner`'s steps as the pool asks. */
import { parentPort, workerData } from 'node:worker_threads';
import { SpacecheckError } from '../errors.js';
import { type SharedWorkspace, Workspace } from '../scratch/workspace.js';
import type { Reply, StepRequest } from './pool.js';
import { type ScanSetup, Scanner } from './scanner.js';

const { setup, shared } = workerData as { setup: ScanSetup; shared: SharedWorkspace };
const workspace = new Workspace(shared);
const scanner = new Scanner(setup, workspace);

async function answer({ step, args }: StepRequest): Promise<Reply> {
  try {
    return { value: await (scanner[step] as (...rest: unknown[]) => Promise<unknown>).apply(scanner, args) };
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
