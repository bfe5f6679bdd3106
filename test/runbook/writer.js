// A client that writes one row after another to a `Cluster`, and remembers which were acknowledged.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, vi } from 'vitest';

/** The ids of a member's rows. */
export const rowsOf = (cluster, name) =>
  cluster.run(name, 'return box.space.rows:pairs():map(function(row) return row[1] end):totable()');

export class Writer {
  acknowledged = [];
  #cluster;
  #lastId = 0;
  #isOn = false;
  #done;

  constructor(cluster) {
    this.#cluster = cluster;
  }

  start() {
    this.#isOn = true;
    this.#done = (async () => {
      for (; this.#isOn; await sleep(3))
        for (const name of this.#cluster.isSharded ? ['router'] : this.#cluster.members) await this.#offerRowTo(name);
    })();
  }

  async #offerRowTo(name) {
    const id = ++this.#lastId;
    if (await this.#cluster.run(name, `return put(${id})`).catch(() => false)) this.acknowledged.push(id);
  }

  async stop() {
    this.#isOn = false;
    await this.#done;
  }

  /** app.lua puts a row in the bucket of its last digit, and each shard has five buckets. */
  #belongsOn = (name, id) => !this.#cluster.isSharded || name[0] === (id % 10 < 5 ? 'a' : 'b');

  /** Waits until every replica set has acknowledged some more rows. */
  async writeMore() {
    const before = this.acknowledged.length;
    const hasMore = (name) => this.acknowledged.slice(before).filter((id) => this.#belongsOn(name, id)).length >= 5;
    await vi.waitUntil(() => this.#cluster.members.every(hasMore), 60_000);
  }

  /** Those of `ids` that a member should have, and lacks. */
  async missingOn(name, ids = [...this.acknowledged]) {
    const held = new Set(await rowsOf(this.#cluster, name));
    return ids.filter((id) => this.#belongsOn(name, id) && !held.has(id));
  }

  /** The cluster takes writes, and each of these members comes to have every row that was acknowledged. */
  async expectNoLoss(members = this.#cluster.members) {
    await this.writeMore();
    const ids = [...this.acknowledged];
    for (const name of members)
      await expect.poll(() => this.missingOn(name, ids), { timeout: 30_000, message: name }).toEqual([]);
  }
}
