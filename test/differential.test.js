import { TestRunner, expect } from 'vitest';
import { runSeed } from './differential/seed.js';
import { describeWithServer } from './support/cli.js';
import { server, targetServer } from './support/server.js';
import { eachInTiers } from './support/tiers.js';

const SEEDS = [1, 2, 3, 4, 5, 6, 18, 20, 23, 27, 33, 36];
/** On 2.6.0 these have a refused repair, a blocked script, and a kill with both kinds of script. */
const QUICK_SEEDS = [1, 2, 4];

describeWithServer('random workloads on a real server', () => {
  eachInTiers(SEEDS, (seed) => QUICK_SEEDS.includes(seed))('seed %i gives no disagreement', async (seed) => {
    const { meta } = TestRunner.getCurrentTest();
    function tally(name) {
      // For gaps-reporter.js.
      if (/^(planned kills|seeds) that /.test(name)) meta.gap = name;
    }
    const { problems } = await runSeed(server, seed, targetServer || undefined, tally);
    expect(problems).toEqual([]);
  });
});
