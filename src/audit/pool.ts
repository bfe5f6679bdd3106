import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { type ErrorCode, SpacecheckError } from '../errors.js';
import { packageFile } from '../package-file.js';
import type { Workspace } from '../scratch/workspace.js';
import { type ScanSetup, Scanner } from './scanner.js';

type Step = 'scan' | 'sealKeys' | 'collide' | 'collect' | 'confirm' | 'result';

export interface StepRequest {
  step: Step;
  args: unknown[];
}

export type Reply = { value: unknown } | { code: ErrorCode; message: string };

/** The main thread's scanner and one in each worker. The main thread works too, which saves a thread's memory. */
export class Pool {
  readonly #own: Scanner;
  readonly #workers: Worker[];

  constructor(
    readonly setup: ScanSetup,
    workspace: Workspace,
    jobs: number,
  ) {
    this.#workers = Array.from({ length: jobs - 1 }, () => {
      const workerData = { setup, shared: workspace.forWorkers() };
      return new Worker(packageFile('dist/src/audit/worker.js'), {
        workerData,
        execArgv: [],
        resourceLimits: { maxYoungGenerationSizeMb: 12 },
      });
    });
    this.#own = new Scanner(setup, workspace);
  }

  /** Runs one step on every thread and returns what each gave. */
  async all<S extends Step>(step: S, ...args: Parameters<Scanner[S]>): Promise<Awaited<ReturnType<Scanner[S]>>[]> {
    Atomics.store(this.setup.taken, 0, 0);
    const remote = this.#workers.map(async (worker) => {
      worker.postMessage({ step, args } satisfies StepRequest);
      const [reply] = (await once(worker, 'message')) as [Reply];
      if ('code' in reply) throw new SpacecheckError(reply.code, reply.message);
      return reply.value;
    });
    const own = (this.#own[step] as (...rest: unknown[]) => Promise<unknown>).apply(this.#own, args);
    // No thread may still be using the files when a failure closes them.
    await Promise.allSettled([own, ...remote]);
    return (await Promise.all([own, ...remote])) as Awaited<ReturnType<Scanner[S]>>[];
  }

  async close(): Promise<void> {
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }
}
