// Holds repairs and alters, through --out and --lua, against what servers then find.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from '../../dist/src/audit/inspect.js';
import { alter, audit, repair } from '../../dist/src/index.js';
import { compareSound, difference, errorsOf, rowsBySpace, rowsOf } from '../support/compare.js';
import { copyOf, fromRoot, scratch } from '../support/server.js';

const ALTER_TYPES = ['unsigned', 'integer', 'number', 'double', 'scalar', 'string'];
/** 3.8.0 can hang as it shuts down during a compaction. */
const EXIT_AT_ONCE = `local ffi = require('ffi') pcall(ffi.cdef, 'void _exit(int);') ffi.C._exit(0)`;
const RETURNING = ['bloom-hash', 'bloom-inferred', 'primary-lookup', 'run-upsert'];

/** Leaves out the indexes that an audit lists as not checked, or warns that this server searches at random. */
async function witnessOf(server, dir) {
  const seen = server.witness(dir);
  const loses = Object.values(seen.spaces ?? {}).some(({ indexes }) =>
    Object.values(indexes).some(({ missed }) => missed.length > 0),
  );
  const { findings = [], skipped = [] } = loses ? (await audit(dir, { targets: [server.version] })).instances[0] : {};
  for (const { space, index } of skipped) delete seen.spaces[space].indexes[index];
  for (const { cause, rules, space, index } of findings)
    if (cause === 'decimal-vs-nan' && rules.includes(server.version)) delete seen.spaces[space].indexes[index];
  return seen;
}

/** The script must bring a live copy to the same rows as the new directory, and do nothing the second time. */
async function* compareScript(label, server, dir, plan, expected, tally) {
  tally(`scripts ${plan.verdict}`);
  if (plan.verdict !== 'done') return;
  const live = copyOf(dir);
  const { stdout, stderr, signal } = server.attempt(
    live,
    `dofile('${plan.written.path}') print(dofile('${plan.written.path}')) io.flush() ${EXIT_AT_ONCE}`,
    'vinyl_cache = 0',
  );
  if (!stdout.includes(' 0 steps'))
    return yield `${label} script: ${signal ?? ''} ${stderr.trim().split('\n').slice(-3).join(' ')}`;
  const seen = await witnessOf(server, live);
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

/** Each row must be in `out` or in its quarantine, and each server must find those in `out`. Returns them. */
async function* compareRepaired(servers, dir, out, names, plan, tally) {
  const [before, after] = [await rowsBySpace(dir, names), await rowsBySpace(out, names)];
  // Where our rows are said to be a guess, the server's own are the ones that the result must keep.
  const guessed = plan.skipped.filter(({ index }) => index === null).map(({ space }) => space);
  for (const space of guessed)
    before[space] = after[space] = servers[0].witness(dir).spaces?.[space].rows ?? after[space];
  const quarantined = readFileSync(join(out, 'quarantine.jsonl'), 'utf8').split('\n').length - 1;
  tally('quarantined rows', quarantined);
  if (Object.values(before).flat().length !== Object.values(after).flat().length + quarantined)
    yield 'repair loses rows';
  for (const server of servers)
    yield* compareSound(`repaired, on ${server.version}`, await witnessOf(server, out), after);
  tally('repaired rows', names.flatMap((name) => (guessed.includes(name) ? [] : after[name])).length);
  return after;
}

export async function* compareRepair(servers, dir, names, seed, tally, starts, isCured = false) {
  const out = join(scratch(), 'repaired');
  // A killed server leaves nothing to tell that no newer one went on with its log.
  const source = servers[0].version;
  const keep = seed % 2 ? 'first' : 'last';
  const targets = [...new Set(['rfc', 'latest', ...servers.slice(1).map(({ version }) => version)])];
  let plan = await repair(dir, { keep, out, targets, source });
  // Old vinyl stores the result of an upsert unchecked; such a row is for the operator to correct.
  if (plan.blockers.length > 0 && plan.blockers.every(({ kind }) => kind === 'type-mismatch'))
    return tally('invalid rows');
  if (plan.blockers.some(({ cause }) => cause === 'contradictory-keys'))
    return tally('repairs refused for contradictory keys');
  // `rfc` orders a float beside a decimal otherwise than any release, and the remedy is to leave it out.
  if (plan.blockers.some(({ cause }) => cause === 'no-common-order')) {
    targets.shift();
    plan = await repair(dir, { keep, out, targets, source });
  }
  if (plan.blockers.some(({ cause }) => cause === 'unknown-collation')) {
    tally('repairs refused for a collation');
    if (!starts || isCured) return;
    const cured = copyOf(dir);
    if (servers[0].attempt(cured, `box.snapshot() ${EXIT_AT_ONCE}`).status !== 0) return;
    return yield* compareRepair(servers, cured, names, seed, tally, starts, true);
  }
  if (plan.verdict !== 'done') return yield `repair is blocked: ${plan.blockers[0].message}`;
  const after = yield* compareRepaired(servers, dir, out, names, plan, tally);
  if (starts)
    yield* compareScript(
      'repair',
      servers[0],
      dir,
      await repair(dir, { keep, targets, source, lua: join(scratch(), 'plan.lua') }),
      after,
      tally,
    );
  return out;
}

export async function* compareAlter(server, dir, seed, tally) {
  const spaces = (await inspect(dir)).spaces.filter(({ id }) => id >= 512);
  const space = spaces[seed % spaces.length];
  const fields = space.indexes.flatMap(({ parts }) => parts.filter(({ path }) => !path).map(({ field }) => field));
  const [field, type] = [fields[(seed >> 2) % fields.length], ALTER_TYPES[(seed >> 1) % ALTER_TYPES.length]];
  if (type === 'double' && server.version.startsWith('1.')) return;
  const change = `${space.name}.${field}=${type}`;
  const label = `alter ${change}`;
  const out = join(scratch(), 'altered');
  const plan = await alter(dir, [change], { maxRows: 0, targets: [server.version], out });
  if (plan.blockers.some(({ cause }) => cause === 'unknown-collation')) return tally('alters refused for a collation');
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
  for (const { space: name } of (await audit(dir)).instances[0].skipped.filter(({ index }) => index === null))
    rows[name] = server.witness(dir).spaces[name].rows;
  yield* compareSound(label, await witnessOf(server, out), rows);
  const script = await alter(dir, [change], { targets: [server.version], lua: join(scratch(), 'plan.lua') });
  yield* compareScript(label, server, dir, script, rows, tally);
}
