// Usage: npm run soak -- [--from 1] [--seeds 1000] [--keep DIR] [KEPT_DIR...]
// Runs many differential seeds against $TARANTOOL, and upgrades each to $TARANTOOL_TARGET if that is set.
// A seed's files differ from run to run, so --keep saves the failing ones; given those, it judges them again.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { removeScratch, server, targetServer } from '../support/server.js';
import { judge, runSeed } from './seed.js';

const { values, positionals: kept } = parseArgs({
  allowPositionals: true,
  options: {
    from: { type: 'string', default: '1' },
    seeds: { type: 'string', default: '1000' },
    keep: { type: 'string' },
  },
});
if (!server) throw new Error('no server: install tarantool or set $TARANTOOL');

const TOTALS_EVERY = 25;
const totals = {};
function tally(name, n = 1) {
  totals[name] = (totals[name] ?? 0) + n;
}
let failed = 0;
const seeds =
  kept.length > 0
    ? kept.map((dir) => Number(/(\d+)\/?$/.exec(dir)?.[1] ?? 0))
    : Array.from({ length: Number(values.seeds) }, (_, i) => Number(values.from) + i);
const target = targetServer || undefined;
const printTotals = () => console.log(`${server.version}${target ? ` to ${target.version}` : ''}:`, totals);
for (const [i, seed] of seeds.entries()) {
  const rowsBefore = totals.rows ?? 0;
  const { dir, problems } = kept[i]
    ? { problems: await judge(server, kept[i], seed, target, tally) }
    : await runSeed(server, seed, target, tally);
  for (const problem of problems.slice(0, 3)) console.log(`seed ${seed}: ${problem}`);
  if (problems.length > 0) failed++;
  if (problems.length > 0 && values.keep && dir)
    cpSync(dir, join(values.keep, `${server.version}-${seed}`), { recursive: true });
  removeScratch();
  const rows = (totals.rows ?? 0) - rowsBefore;
  const outcome = problems.length > 0 ? 'FAILED' : 'agrees';
  console.log(`[${i + 1}/${seeds.length}] seed ${seed} ${outcome}, ${rows} rows compared; ${failed} failed so far`);
  if ((i + 1) % TOTALS_EVERY === 0 && i + 1 < seeds.length) printTotals();
}
printTotals();
console.log(`${seeds.length - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
