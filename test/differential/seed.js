// One differential run: a real server writes random data, then it and spacecheck must say the same of it.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { signatureOf } from '../../dist/src/files/vclock.js';
import { audit } from '../../dist/src/index.js';
import { errorsOf } from '../support/compare.js';
import { fromRoot, scratch } from '../support/server.js';
import { compareAlter, compareRepair } from './plans.js';
import { compareAudit } from './verdict.js';

/** Runs a seed's workload. Returns its directory, and how the server ended. */
export function makeSeed(server, seed) {
  const dir = join(scratch(), 'data');
  mkdirSync(dir);
  return { dir, ...server.file(fromRoot('test/differential/workload.lua'), [dir, String(seed)], { timeout: 5000 }) };
}

/** Returns the disagreements. `target`, if given, is a newer server that the data is upgraded to. */
export async function runSeed(server, seed, target, tally = () => {}) {
  const { dir, stdout, signal, stderr, error } = makeSeed(server, seed);
  if (!stdout.includes('finished') && !signal) return { dir, problems: [`the workload failed: ${stderr.slice(-500)}`] };
  if (signal) tally(signal === 'SIGKILL' && !error ? 'kills' : 'server crashes');
  return { dir, problems: await judge(server, dir, seed, target, tally, !signal) };
}

/** The disagreements about the files that a seed wrote. */
export async function judge(server, dir, seed, target, tally, isWhole = false) {
  async function* compareAll() {
    const report = await audit(dir, { maxRows: 0, targets: [target?.version ?? 'latest'] });
    const damage = errorsOf(report).find(({ kind }) => kind === 'damaged');
    if (damage) return yield `false damage: ${damage.message}`;
    const starts = yield* compareAudit(server, 'source', dir, report, tally);
    if (target) yield* compareAudit(target, target.version, dir, report, tally);
    const names = report.instances[0].spaces.filter(({ id }) => id >= 512).map(({ name }) => name);
    if (signatureOf(report.instances[0].vclock) < 30 && isWhole) yield 'the workload wrote almost nothing';
    const repaired = yield* compareRepair(target ? [server, target] : [server], dir, names, seed, tally, starts);
    if (repaired) yield* compareAlter(server, repaired, seed, tally);
  }
  const problems = [];
  try {
    for await (const problem of compareAll()) problems.push(problem);
  } catch (error) {
    problems.push(error.code ? error.message : error.stack);
  }
  return problems;
}
