/** Runs the steps of one kind of work on several threads, each with an object of its own for it. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { type ErrorCode, SpacecheckError } from '../errors.js';
import { packageFile } from '../package-file.js';
import type { Workspace } from '../scratch/workspace.js';

/** worker.ts has the class for each. */
export type WorkName = 'memtx' | 'survey' | 'rows' | 'instances';

export interface StepRequest {
  step: string;
  args: unknown[];
}

export type Reply = { value: unknown } | { code: ErrorCode; message: string };

/** Plain data. `taken` counts the items of the current step that threads have taken. */
interface Setup {
  taken: Int32Array;
}

type Step = (...args: never[]) => Promise<unknown>;
type StepOf<T> = { [K in keyof T]: T[K] extends Step ? K : never }[keyof T] & string;

export const newCounter = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));

/** Takes items in turn with the other threads, until none is left. */
export async function share(
  taken: Int32Array,
  count: number,
  workspace: Workspace,
  work: (item: number) => Promise<void> | void,
): Promise<void> {
  try {
    for (let item = Atomics.add(taken, 0, 1); item < count; item = Atomics.add(taken, 0, 1)) {
      await work(item);
      await workspace.pause();
    }
  } catch (error) {
    Atomics.store(taken, 0, count);
    throw error;
  }
}

/** The main thread works too, which saves a thread's memory. */
export class Pool<T> {
  private constructor(
    readonly own: T,
    readonly workers: Worker[],
    readonly taken: Int32Array,
  ) {}

  static async with<T, S extends Setup, R>(
    Work: new (setup: S, workspace: Workspace) => T,
    name: WorkName,
    setup: S,
    workspace: Workspace,
    jobs: number,
    use: (pool: Pool<T>) => Promise<R>,
  ): Promise<R> {
    const start = (): Worker =>
      new Worker(packageFile('dist/src/audit/worker.js'), {
        workerData: { name, setup, shared: workspace.forWorkers() },
        execArgv: [],
        resourceLimits: { maxYoungGenerationSizeMb: 12 },
      });
    const workers = Array.from({ length: Math.max(0, jobs - 1) }, start);
    try {
      return await use(new Pool(new Work(setup, workspace), workers, setup.taken));
    } finally {
      await Promise.all(workers.map((worker) => worker.terminate()));
    }
  }

  /** Runs one step on every thread and returns what each gave. */
  async all<K extends StepOf<T>>(
    step: K,
    ...args: Parameters<Extract<T[K], Step>>
  ): Promise<Awaited<ReturnType<Extract<T[K], Step>>>[]> {
    Atomics.store(this.taken, 0, 0);
    const remote = this.workers.map(async (worker) => {
      worker.postMessage({ step, args } satisfies StepRequest);
      const [reply] = (await once(worker, 'message')) as [Reply];
      if ('code' in reply) throw new SpacecheckError(reply.code, reply.message);
      return reply.value;
    });
    const own = (this.own[step] as (...rest: unknown[]) => Promise<unknown>).apply(this.own, args);
    // No thread may still be using the files when a failure closes them.
    await Promise.allSettled([own, ...remote]);
    return (await Promise.all([own, ...remote])) as Awaited<ReturnType<Extract<T[K], Step>>>[];
  }
}
