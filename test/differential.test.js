import { afterAll, expect, it } from 'vitest';
import { runSeed } from './differential/seed.js';
import { describeWithServer } from './support/cli.js';
import { server, targetServer } from './support/server.js';

describeWithServer('random workloads on a real server', () => {
  // A kill lands at another moment in each run, and may leave one seed with no rows to compare. Most must have some.
  const seeds = { run: 0, withRows: 0 };
  afterAll(() => expect(seeds.withRows).toBeGreaterThanOrEqual(0.75 * seeds.run));

  it.each([1, 2, 3, 4, 5, 6, 18, 20, 23, 27, 33, 36])('seed %i gives no disagreement', async (seed) => {
    let rows = 0;
    const { problems } = await runSeed(server, seed, targetServer || undefined, (name, n) => {
      if (name === 'rows') rows += n;
    });
    expect(problems).toEqual([]);
    seeds.run++;
    if (rows > 0) seeds.withRows++;
  });
});
