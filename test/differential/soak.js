// Usage: npm run soak -- [--from 1] [--seeds 1000] [--keep DIR]
// Runs many differential seeds against $TARANTOOL, and upgrades each to $TARANTOOL_TARGET if that is set.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { removeScratch, server, targetServer } from '../support/server.js';
import { runSeed } from './seed.js';

const { values } = parseArgs({
  options: {
    from: { type: 'string', default: '1' },
    seeds: { type: 'string', default: '1000' },
    keep: { type: 'string' },
  },
});
if (!server) throw new Error('no server: install tarantool or set $TARANTOOL');

const totals = {};
const tally = (name, n = 1) => (totals[name] = (totals[name] ?? 0) + n);
let failed = 0;
for (let seed = Number(values.from); seed < Number(values.from) + Number(values.seeds); seed++) {
  const { dir, problems } = await runSeed(server, seed, targetServer || undefined, tally);
  for (const problem of problems.slice(0, 3)) console.log(`seed ${seed}: ${problem}`);
  if (problems.length > 0) failed++;
  if (problems.length > 0 && values.keep)
    cpSync(dir, join(values.keep, `${server.version}-${seed}`), { recursive: true });
  removeScratch();
}
console.log(`${server.version}${targetServer ? ` to ${targetServer.version}` : ''}:`, totals);
console.log(`${Number(values.seeds) - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
