// One differential run: a real server writes random data, then it and spacecheck must say the same of it.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { signatureOf } from '../../dist/src/files/vclock.js';
import { audit } from '../../dist/src/index.js';
import { errorsOf } from '../support/compare.js';
import { fromRoot, scratch } from '../support/server.js';
import { compareAlter, compareRepair } from './plans.js';
import { compareAudit } from './verdict.js';

/** What may be tallied in place of a comparison of rows. */
const REASONS_FOR_NO_ROWS = /^(refused starts|server crashes in|spaces |repairs refused|invalid rows)/;

/** Old releases crash or hang on some workloads. The files that they leave are judged all the same. */
function endingOf({ stdout, signal, error }) {
  if (stdout.includes('planned kill')) return 'planned kill';
  if (stdout.includes('finished')) return 'finished';
  if (error?.code === 'ETIMEDOUT') return 'hang';
  return signal ? 'crash' : 'error';
}

/** Runs a seed's workload. Returns its directory, and how the server ended. */
export function makeSeed(server, seed) {
  const dir = join(scratch(), 'data');
  mkdirSync(dir);
  const outcome = server.file(fromRoot('test/differential/workload.lua'), [dir, String(seed)]);
  return { dir, ending: endingOf(outcome), stderr: outcome.stderr };
}

/** Returns the disagreements. `target`, if given, is a newer server that the data is upgraded to. */
export async function runSeed(server, seed, target, tally = () => {}) {
  const { dir, ending, stderr } = makeSeed(server, seed);
  if (ending === 'error') return { dir, problems: [`the workload failed: ${stderr.slice(-500)}`] };
  if (ending !== 'finished') tally(`workloads ended by a ${ending}`);
  return { dir, problems: await judge(server, dir, seed, target, tally, ending) };
}

/**
 * A seed that compares no rows shows nothing, so it fails. Only a planned kill excuses it.
 * That kill lands at another moment in each run, and inside a checkpoint it can leave files that the server refuses
 * with "Can't find snapshot". The server then witnesses only the repaired copy, which is counted apart.
 * `counts` is what this one seed tallied.
 */
function* requireRows(counts, ending, tally) {
  if (counts.rows > 0) return;
  const reasons = Object.keys(counts).filter((name) => REASONS_FOR_NO_ROWS.test(name));
  const why = reasons.join(', ') || 'empty spaces';
  if (counts['repaired rows'] > 0) tally(`seeds that compared only repaired rows (${why})`);
  else if (ending === 'planned kill') tally(`planned kills that left no rows to compare (${why})`);
  else yield `no rows were compared (${why})`;
}

/** The disagreements about the files that a seed wrote. `ending` is not known of files that were kept. */
export async function judge(server, dir, seed, target, tallyTotal, ending) {
  const counts = {};
  function tally(name, n = 1) {
    counts[name] = (counts[name] ?? 0) + n;
    tallyTotal(name, n);
  }
  async function* compareAll() {
    const report = await audit(dir, { maxRows: 0, targets: [target?.version ?? 'latest'] });
    const damage = errorsOf(report).find(({ kind }) => kind === 'damaged');
    if (damage) return yield `false damage: ${damage.message}`;
    const starts = yield* compareAudit(server, 'source', dir, report, tally);
    if (target) yield* compareAudit(target, target.version, dir, report, tally);
    const names = report.instances[0].spaces.filter(({ id }) => id >= 512).map(({ name }) => name);
    if (signatureOf(report.instances[0].vclock) < 30 && ending === 'finished')
      yield 'the workload wrote almost nothing';
    const repaired = yield* compareRepair(target ? [server, target] : [server], dir, names, seed, tally, starts);
    if (repaired) yield* compareAlter(server, repaired, seed, tally);
    yield* requireRows(counts, ending, tally);
  }
  const problems = [];
  try {
    for await (const problem of compareAll()) problems.push(problem);
  } catch (error) {
    problems.push(error.code ? error.message : error.stack);
  }
  return problems;
}
