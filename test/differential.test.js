import { expect, it } from 'vitest';
import { runSeed } from './differential/seed.js';
import { describeWithServer } from './support/cli.js';
import { server, targetServer } from './support/server.js';

describeWithServer('random workloads on a real server', () => {
  it.each([1, 2, 3, 4, 5, 6, 18, 20, 23, 27, 33, 36])('seed %i gives no disagreement', async (seed) => {
    let rows = 0;
    const { problems } = await runSeed(server, seed, targetServer || undefined, (name, n) => {
      if (name === 'rows') rows += n;
    });
    expect(problems).toEqual([]);
    expect(rows).toBeGreaterThan(0);
  });
});
