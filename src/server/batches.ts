/** Rows come through synchronous callbacks, and a server answers later. Reading pauses between blocks, and that is when a full batch is sent. */
import type { Workspace } from '../scratch/workspace.js';

const BATCH_BYTES = 256 * 1024;

export class Batches<Item> {
  readonly #waiting: Item[][] = [[]];
  #bytes = 0;

  constructor(
    readonly workspace: Workspace,
    readonly send: (items: Item[]) => Promise<void>,
  ) {}

  add(item: Item, bytes: number): void {
    this.#waiting.at(-1)!.push(item);
    this.#bytes += bytes;
    if (this.#bytes < BATCH_BYTES) return;
    this.#waiting.push([]);
    this.#bytes = 0;
  }

  /** Runs `read`, which adds items, and ends when all of them have been sent. */
  async fill(read: () => Promise<void>): Promise<void> {
    const stop = this.workspace.onPause(async () => {
      while (this.#waiting.length > 1) await this.send(this.#waiting.shift()!);
    });
    try {
      await read();
    } finally {
      stop();
    }
    for (const batch of this.#waiting) await this.send(batch);
  }
}
