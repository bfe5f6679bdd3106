/**
 * Unpacks the blocks of logs and splits them into rows on a second thread, a few batches ahead of their replay.
 *
 * That thread judges nothing. At the first thing that is amiss in a file, or a block too large for a batch, it goes on
 * to the next file, and the replay reads the rest of this one itself.
 */
import { on } from 'node:events';
import { Worker } from 'node:worker_threads';
import { packageFile } from '../../package-file.js';
import type { DataFile } from '../data-file.js';
import type { Batch } from './batch.js';

/** Plain data. */
export interface ReadAheadSetup {
  logs: readonly DataFile[];
  /** How many batches the replay is done with, so that their memory may be filled again. */
  finished: Int32Array;
}

export class ReadAhead {
  readonly #finished = new Int32Array(new SharedArrayBuffer(4));
  readonly #worker: Worker;
  /** The batches of each file, and then a null. */
  readonly #messages: AsyncIterator<unknown>;

  constructor(logs: readonly DataFile[]) {
    this.#worker = new Worker(packageFile('dist/src/files/read-ahead/worker.js'), {
      workerData: { logs, finished: this.#finished } satisfies ReadAheadSetup,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    this.#messages = on(this.#worker, 'message');
  }

  /** Of the next file in `logs`. Each batch is valid until the next is asked for. */
  async *batchesOfNextLog(): AsyncGenerator<Batch> {
    for (;;) {
      const [batch] = (await this.#messages.next()).value as [Batch | null];
      if (!batch) return;
      yield batch;
      Atomics.add(this.#finished, 0, 1);
      Atomics.notify(this.#finished, 0);
    }
  }

  async stop(): Promise<void> {
    await this.#worker.terminate();
  }
}
