// One differential run: a real server writes random data, then it and spacecheck must say the same of it.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from '../../dist/src/audit/inspect.js';
import { signatureOf } from '../../dist/src/files/vclock.js';
import { alter, audit, repair } from '../../dist/src/index.js';
import { compareLosses, compareSound, difference, dumpHex, errorsOf, rowsBySpace, rowsOf } from '../support/compare.js';
import { copyOf, fromRoot, scratch } from '../support/server.js';

const ALTER_TYPES = ['unsigned', 'integer', 'number', 'double', 'scalar', 'string'];
const RETURNING = ['bloom-hash', 'bloom-inferred', 'primary-lookup', 'run-upsert'];
const ALL = { maxRows: 0 };

/** `rule` is how the report names the server's rules. Returns whether it starts. */
async function* compareAudit(server, rule, dir, report, tally) {
  const errors = errorsOf(report).filter(({ rules }) => rules.includes(rule));
  const warnings = report.instances[0].findings.filter(
    ({ severity, rules }) => severity === 'warning' && rules.includes(rule),
  );
  const halfDumped = warnings.filter(({ cause }) => cause === 'half-dumped');
  const seen = server.witness(dir);
  const blocked = errors.some(({ blocksStartup }) => blocksStartup.includes(rule));
  if (blocked) tally('refused starts');
  // Whether an update in the log meets its twin depends on the shape of the tree, and a primary twin that the log
  // made overwrites the other; the audit says that both stop the server.
  const conflicted = errors.filter(({ cause }) => cause === 'log-keys').map(({ space }) => space);
  const mayStart = errors.every(
    ({ cause, space, index, blocksStartup }) =>
      cause === 'log-keys' ||
      cause === 'log-emptied' ||
      (index === 'pk' && conflicted.includes(space)) ||
      !blocksStartup.includes(rule),
  );
  if (seen.started && errors.some(({ kind }) => kind === 'misordered')) tally('server crashes');
  else if (!blocked && seen.failure && errors.some(({ cause }) => cause.startsWith('log-')))
    tally('refused starts after a replay conflict');
  else if (blocked && mayStart && !seen.failure) tally('starts despite twins in the log');
  else if (blocked !== Boolean(seen.failure))
    yield `${rule}: blocksStartup is ${blocked}, and the server ${seen.failure ?? 'starts'}`;
  for (const [name, space] of Object.entries(seen.spaces ?? {})) {
    const own = errors.filter((finding) => finding.space === name);
    // A scan of a primary index that is out of order, or has lost a row to a twin, is no witness.
    const primaryFaulty = own.some(
      ({ kind, cause, index }) =>
        (kind === 'replay-conflict' && !['log-emptied', 'run-upsert'].includes(cause)) ||
        (index === 'pk' && (kind === 'misordered' || (space.engine === 'vinyl' && rule !== 'source'))),
    );
    if (primaryFaulty) {
      tally('spaces with no sound scan');
      continue;
    }
    const rows = await dumpHex(dir, name);
    const changed = rowsOf(
      [...own, ...warnings].filter((finding) => finding.space === name && /^(log|run)-upsert$/.test(finding.cause)),
    );
    const problem = difference(rows, space.rows);
    if (
      problem &&
      rows.length === space.rows.length &&
      rows.every((row) => space.rows.includes(row) || changed.includes(row))
    ) {
      tally('spaces changed by upserts');
      continue;
    }
    if (problem) yield `${rule}: rows of ${name} (${space.engine}): ${problem}`;
    tally('rows', space.rows.length);
    for (const [index, { missed }] of problem ? [] : Object.entries(space.indexes)) {
      tally('lost rows', missed.length);
      if (
        warnings.some(
          (finding) => finding.cause === 'decimal-vs-nan' && finding.space === name && finding.index === index,
        )
      )
        continue;
      yield* compareLosses(
        `${rule}: ${name}.${index} (${space.engine})`,
        [...own, ...halfDumped.filter((finding) => finding.space === name)].filter(
          (finding) => finding.index === index,
        ),
        missed,
        // Twins in a vinyl primary index share their entries.
        rowsOf(
          own.filter(
            (finding) =>
              finding.kind === 'duplicate' &&
              (finding.index === index || (finding.index === 'pk' && space.engine === 'vinyl')),
          ),
        ),
      );
    }
  }
  return !seen.failure;
}

/** The script must bring a live copy to the same rows as the new directory, and do nothing the second time. */
async function* compareScript(label, server, dir, plan, expected, tally) {
  tally(`scripts ${plan.verdict}`);
  if (plan.verdict !== 'done') return;
  const live = copyOf(dir);
  const { stdout, stderr } = server.attempt(
    live,
    `dofile('${plan.written.path}') print(dofile('${plan.written.path}'))`,
    'vinyl_cache = 0',
  );
  if (!stdout.includes(' 0 steps')) return yield `${label} script: ${stderr.trim().split('\n').slice(-3).join(' ')}`;
  const seen = server.witness(live);
  const errors = errorsOf(await audit(live, { targets: plan.targets }));
  // A plan says where the server's own runs may bring a fault back; the audit must then find it.
  const foreseen = plan.notes.some((note) => note.includes('Audit again'))
    ? errors.filter(({ cause }) => RETURNING.includes(cause))
    : [];
  for (const { space, index } of foreseen) delete seen.spaces?.[space].indexes[index];
  if (foreseen.length > 0) tally('scripts with a foreseen fault');
  yield* compareSound(`${label} script`, seen, expected);
  const error = errors.find((finding) => !foreseen.includes(finding));
  if (error) yield `${label} script leaves an error in ${error.space}.${error.index}: ${error.cause}`;
}

async function* compareRepair(servers, dir, names, seed, tally, starts) {
  const out = join(scratch(), 'repaired');
  const keep = seed % 2 ? 'first' : 'last';
  const targets = [...new Set(['rfc', 'latest', ...servers.slice(1).map(({ version }) => version)])];
  const plan = await repair(dir, { keep, out, targets });
  // Old vinyl stores the result of an upsert unchecked; such a row is for the operator to correct.
  if (plan.blockers.length > 0 && plan.blockers.every(({ kind }) => kind === 'type-mismatch'))
    return void tally('invalid rows');
  if (plan.verdict !== 'done') return yield `repair is blocked: ${plan.blockers[0].message}`;
  const [before, after] = [await rowsBySpace(dir, names), await rowsBySpace(out, names)];
  const quarantined = readFileSync(join(out, 'quarantine.jsonl'), 'utf8').split('\n').length - 1;
  tally('quarantined rows', quarantined);
  if (Object.values(before).flat().length !== Object.values(after).flat().length + quarantined)
    yield 'repair loses rows';
  for (const server of servers) yield* compareSound(`repaired, on ${server.version}`, server.witness(out), after);
  if (starts)
    yield* compareScript(
      'repair',
      servers[0],
      dir,
      await repair(dir, { keep, targets, lua: join(scratch(), 'plan.lua') }),
      after,
      tally,
    );
  return out;
}

async function* compareAlter(server, dir, seed, tally) {
  const spaces = (await inspect(dir)).spaces.filter(({ id }) => id >= 512);
  const space = spaces[seed % spaces.length];
  const fields = space.indexes.flatMap(({ parts }) => parts.filter(({ path }) => !path).map(({ field }) => field));
  const [field, type] = [fields[(seed >> 2) % fields.length], ALTER_TYPES[(seed >> 1) % ALTER_TYPES.length]];
  if (type === 'double' && server.version.startsWith('1.')) return;
  const change = `${space.name}.${field}=${type}`;
  const label = `alter ${change}`;
  const out = join(scratch(), 'altered');
  const plan = await alter(dir, [change], { ...ALL, targets: [server.version], out });
  const fresh = server.file(fromRoot('test/differential/fresh-index.lua'), [
    copyOf(dir),
    space.name,
    String(field),
    type,
  ]);
  if (fresh.status !== 0) return yield `${label}: the server failed: ${fresh.stderr.slice(-500)}`;
  const { misfits, colliding } = JSON.parse(fresh.stdout);
  const of = (kind) => plan.blockers.filter((finding) => finding.kind === kind);
  const problem = difference([...new Set(rowsOf(of('type-mismatch')))], misfits);
  if (problem) yield `${label}: rows that do not fit: ${problem}`;
  // A NaN that equals everything collides with whatever it meets first.
  if (misfits.length === 0 && !plan.blockers.some(({ cause }) => cause === 'nan-order')) {
    const collisions = difference([...new Set(of('duplicate').map(({ index }) => index))], colliding);
    if (collisions) yield `${label}: indexes with collisions: ${collisions}`;
  }
  tally(`alters ${plan.verdict}`);
  if (plan.verdict !== 'done') return;
  const rows = await rowsBySpace(
    dir,
    spaces.map(({ name }) => name),
  );
  yield* compareSound(label, server.witness(out), rows);
  const script = await alter(dir, [change], { targets: [server.version], lua: join(scratch(), 'plan.lua') });
  yield* compareScript(label, server, dir, script, rows, tally);
}

/** Returns the disagreements. `target`, if given, is a newer server that the data is upgraded to. */
export async function runSeed(server, seed, target, tally = () => {}) {
  const dir = join(scratch(), 'data');
  mkdirSync(dir);
  const { stdout, signal, stderr, error } = server.file(
    fromRoot('test/differential/workload.lua'),
    [dir, String(seed)],
    { timeout: 5000 },
  );
  if (!stdout.includes('finished') && !signal) return { dir, problems: [`the workload failed: ${stderr.slice(-500)}`] };
  if (signal) tally(signal === 'SIGKILL' && !error ? 'kills' : 'server crashes');
  return { dir, problems: await judge(server, dir, seed, target, tally, !signal) };
}

/** The disagreements about the files that a seed wrote. */
export async function judge(server, dir, seed, target, tally, isWhole = false) {
  async function* compareAll() {
    const report = await audit(dir, { ...ALL, targets: [target?.version ?? 'latest'] });
    const damage = errorsOf(report).find(({ kind }) => kind === 'damaged');
    if (damage) return yield `false damage: ${damage.message}`;
    if (report.instances[0].notes.some((note) => note.includes('newer than the snapshot')))
      return void tally('kills inside a checkpoint');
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
