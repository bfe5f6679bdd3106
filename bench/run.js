// Usage: npm run bench -- [--data DIR] [--runs 3] [--scale 1] [WORKLOAD...]
// Makes each workload with a real server, then times spacecheck and its baselines in turn, as whole processes.
// --data keeps the generated files for the next run. Needs GNU time, and about 12 GB of memory to make `large`.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { fromRoot, luaEnv, scratch, server } from '../test/support/server.js';

const options = {
  data: { type: 'string' },
  runs: { type: 'string', default: '3' },
  scale: { type: 'string', default: '1' },
};
const { values, positionals } = parseArgs({ options, allowPositionals: true });
if (!server) throw new Error('no server: install tarantool or set $TARANTOOL');
const root = resolve(values.data ?? scratch());
const million = 1e6 * Number(values.scale);

function data(workload, rows, startFrom, maker = 'make') {
  const dir = join(root, `${maker === 'make' ? '' : 'shape-'}${workload}-${rows}`);
  if (existsSync(dir)) return dir;
  console.error(`making ${workload} with ${rows} rows`);
  rmSync(`${dir}.new`, { recursive: true, force: true });
  if (startFrom) cpSync(startFrom, `${dir}.new`, { recursive: true });
  else mkdirSync(`${dir}.new`, { recursive: true });
  const { status, stderr } = server.file(fromRoot(`bench/${maker}.lua`), [`${dir}.new`, workload, String(rows)], {
    timeout: 3_600_000,
  });
  if (status !== 0) throw new Error(stderr);
  renameSync(`${dir}.new`, dir);
  return dir;
}

const snapshotIn = (dir) =>
  join(
    dir,
    readdirSync(dir).findLast((name) => name.endsWith('.snap')),
  );
const lua = (script, path) => ({ command: [server.binary, fromRoot('bench', script), path] });
const node = (...args) => ({ command: [process.execPath, ...args] });
const spacecheck = (...args) => node(fromRoot('bin/run.js'), ...args);

/** A fast wrong answer is no result, so each audit must find the rows and duplicate groups that were planted. */
function audit(dir, { rows, groups }, ...flags) {
  const check = (stdout) => {
    const [{ spaces, findings }] = JSON.parse(stdout).instances;
    const found = {
      rows: spaces.reduce((sum, space) => sum + (space.id >= 512 ? space.rows : 0), 0),
      groups: findings.reduce((sum, { kind, groupCount = 1 }) => sum + (kind === 'duplicate' ? groupCount : 0), 0),
    };
    if ((rows ?? found.rows) !== found.rows || groups !== found.groups)
      throw new Error(`wrong answer for ${dir}: ${JSON.stringify(found)}`);
  };
  return { ...spacecheck('audit', dir, '--json', ...flags), status: Number(groups > 0), check };
}

/** For each shape of shapes.lua, the cause of the fault that is planted in it, and its rows if they are known. */
const SHAPES = {
  names: { cause: 'collation-lookalike', rows: (made) => made + 2 },
  logins: { cause: 'collation-lookalike', rows: (made) => made + 2 },
  counters: { cause: 'log-upsert', rows: () => 1000 },
  sessions: { cause: 'integer-width' },
  shop: { cause: 'integer-width', rows: (made) => made + 2001 },
  queue: { cause: 'integer-width', rows: () => 1001 },
  vinyl: { cause: 'bloom-hash', rows: (made) => made + 1 },
  ledger: { cause: 'integer-width', rows: (made) => made + 1 },
  money: { cause: 'contradictory-keys', rows: (made) => made + 3 },
  documents: { cause: 'integer-width', rows: (made) => made + 1 },
};

const shape = (name, rows) => data(name, rows, undefined, 'shapes');

function auditShape(name, made) {
  const { cause, rows } = SHAPES[name];
  const check = (stdout) => {
    const [{ spaces, findings }] = JSON.parse(stdout).instances;
    const found = spaces.reduce((sum, space) => sum + (space.id >= 512 ? space.rows : 0), 0);
    if (!findings.some((finding) => finding.cause === cause) || found !== (rows?.(made) ?? found))
      throw new Error(`wrong answer for ${name}: ${found} rows, and ${findings.map((finding) => finding.cause)}`);
  };
  return { ...spacecheck('audit', shape(name, made), '--json', '--strict'), status: 1, check };
}

const shapeAgainstStart = (name, ratio) => ({
  target: { ratio, megabytes: 300 },
  runs: () => ({
    spacecheck: auditShape(name, 2 * million),
    'server start': lua(name === 'vinyl' ? 'boot-and-scan.lua' : 'boot.lua', shape(name, 2 * million)),
  }),
});

const tenfold = (name, rows) => ({
  target: { ratio: 12, megabytes: 512 },
  runs: () => ({ spacecheck: auditShape(name, 10 * rows), 'a tenth of the rows': auditShape(name, rows) }),
});

/** The server looks up every row, through an index that has only three keys too. */
function rehearseInFull(rows) {
  const run = auditShape('money', rows);
  return { ...run, command: [...run.command, '--server', server.binary, '--rehearse', 'full'] };
}

function convertNulls(rows) {
  const out = join(root, 'out');
  const changes = ['memtx.1=double', 'vinyl.1=double', '--convert'];
  return {
    ...spacecheck('alter', shape('nulls', rows), ...changes, '--out', out),
    after: () => rmSync(out, { recursive: true }),
  };
}

function repairBlobs() {
  const [dir, out] = [shape('blobs', 1.8 * million), join(root, 'out')];
  const check = (stdout) => {
    const { rowsOut } = JSON.parse(stdout).written;
    if (rowsOut !== 1.8 * million + 3) throw new Error(`wrong answer for blobs: ${rowsOut} rows`);
  };
  const repair = spacecheck('repair', dir, '--out', out, '--json');
  return {
    spacecheck: { ...repair, check, after: () => rmSync(out, { recursive: true }) },
    'an audit': { ...spacecheck('audit', dir), status: 1 },
  };
}

function manyInstances() {
  const [one, folder] = [data('spaces', 2000), join(root, 'instances')];
  for (let i = 0; i < 800; i++) cpSync(one, join(folder, String(i)), { recursive: true });
  return { spacecheck: spacecheck('audit', folder), 'one job': spacecheck('audit', folder, '--jobs', '1') };
}

/** A live cast, as the server times it. Each run has its own copy of the files. */
function castLive() {
  const [dir, script] = [data('codes', 0.3 * million), join(root, 'cast.lua')];
  rmSync(script, { force: true });
  measure(spacecheck('alter', dir, 'codes.code=unsigned', '--cast', '--lua', script));
  const timed = (...how) => ({ command: [server.binary, fromRoot('bench/cast.lua'), dir, ...how], timesItself: true });
  return { spacecheck: timed(script), 'a plain loop': timed() };
}

const reference = () => data('reference', 5 * million);
const auditReference = (...flags) => audit(reference(), { rows: 5 * million + 1, groups: 1 }, ...flags);
const againstStart = (dir, expected) => ({ spacecheck: audit(dir, expected), 'server start': lua('boot.lua', dir) });

function rebuild(...change) {
  const out = join(root, 'out');
  const run = {
    ...spacecheck('alter', reference(), ...change, '--out', out),
    after: () => rmSync(out, { recursive: true }),
  };
  return { spacecheck: run, 'server start': lua('boot.lua', reference()) };
}

/** The first of each workload is measured against the others. `target` bounds its ratio to the second, or its lead in seconds. */
const WORKLOADS = {
  names: shapeAgainstStart('names', 1.5),
  logins: shapeAgainstStart('logins', 1.5),
  counters: shapeAgainstStart('counters', 1),
  shop: shapeAgainstStart('shop', 1),
  queue: shapeAgainstStart('queue', 1),
  sessions: shapeAgainstStart('sessions', 1),
  events: shapeAgainstStart('vinyl', 2),
  ledger: shapeAgainstStart('ledger', 0.6),
  money: { ...shapeAgainstStart('money'), target: { megabytes: 300 } },
  documents: shapeAgainstStart('documents', 0.4),
  'tenfold-names': tenfold('names', 2 * million),
  'tenfold-queue': tenfold('queue', 2 * million),
  'tenfold-events': tenfold('vinyl', million / 5),
  nulls: {
    target: { ratio: 12 },
    runs: () => ({ spacecheck: convertNulls(million / 10), 'a tenth of the rows': convertNulls(million / 100) }),
  },
  instances: { target: { ratio: 1 }, runs: manyInstances },
  rehearsal: {
    target: { megabytes: 300 },
    runs: () => ({
      spacecheck: auditReference('--server', server.binary, '--target', 'latest'),
      'no rehearsal': auditReference('--target', 'latest'),
    }),
  },
  'tenfold-lookups': {
    target: { ratio: 12, megabytes: 512 },
    runs: () => ({ spacecheck: rehearseInFull(million), 'a tenth of the rows': rehearseInFull(million / 10) }),
  },
  reference: {
    target: { ratio: 0.25, megabytes: 300 },
    runs: () => ({
      spacecheck: auditReference(),
      'server start': lua('boot.lua', reference()),
      'server xlog scan': lua('scan.lua', snapshotIn(reference())),
      floor: node(fromRoot('bench/floor.js'), snapshotIn(reference())),
      'one job': auditReference('--jobs', '1'),
    }),
  },
  large: {
    target: { ratio: 15, megabytes: 512 },
    runs: () => ({
      spacecheck: audit(
        data('reference', 50 * million),
        { rows: 50 * million + 1, groups: 1 },
        '--memory-limit',
        '512MB',
      ),
      'a tenth of the rows': auditReference(),
    }),
  },
  log: {
    target: { ratio: 0.75, megabytes: 512 },
    runs: () => againstStart(data('log', 5 * million, reference()), { groups: 1 }),
  },
  wide: {
    target: { ratio: 3, megabytes: 512 },
    runs: () => ({
      spacecheck: audit(data('wide', 5 * million), { rows: 5 * million, groups: million }),
      'clean run': auditReference(),
    }),
  },
  collated: {
    target: { ratio: 1 },
    runs: () => againstStart(data('collated', 2 * million), { rows: 2 * million, groups: 0 }),
  },
  spaces: {
    target: { ratio: 1 },
    runs: () => againstStart(data('spaces', million / 2), { rows: million / 2, groups: 0 }),
  },
  vinyl: {
    target: { ratio: 1, megabytes: 512 },
    runs: () => ({
      spacecheck: audit(data('vinyl', 5 * million), { rows: 5 * million, groups: 0 }),
      'server start and scans': lua('scan-indexes.lua', data('vinyl', 5 * million)),
    }),
  },
  rebuild: { target: { ratio: 3, megabytes: 600 }, runs: () => rebuild('payments.amount=double', '--convert') },
  'rebuild-primary': { target: { ratio: 3, megabytes: 600 }, runs: () => rebuild('payments.id=double', '--convert') },
  script: { target: { ratio: 3 }, runs: castLive },
  blobs: { target: { megabytes: 512 }, runs: repairBlobs },
  'small-memory': {
    target: { megabytes: 128 },
    runs: () => ({
      spacecheck: auditReference('--memory-limit', '128MB'),
      'server start': lua('boot.lua', reference()),
    }),
  },
  fixture: {
    target: { lead: 0.25 },
    repeat: 5,
    runs: () => ({
      spacecheck: { ...spacecheck('audit', fromRoot('fixtures/corpus/cases/wal-tail@2.6.0/data')), status: 1 },
      'bare node': node('-e', ''),
    }),
  },
  help: {
    target: { lead: 0.25 },
    repeat: 5,
    runs: () => ({ spacecheck: spacecheck('--help'), 'bare node': node('-e', '') }),
  },
};

function measure({ command, status: expected = 0, check, after, timesItself }) {
  const usage = join(scratch(), 'usage');
  const started = performance.now();
  const { status, stdout, stderr } = spawnSync('/usr/bin/time', ['-q', '-f', '%M', '-o', usage, ...command], {
    encoding: 'utf8',
    env: luaEnv,
    maxBuffer: 2 ** 30,
  });
  const seconds = (performance.now() - started) / 1000;
  if (status !== expected)
    throw new Error(`${command.join(' ')} exited with ${status}: ${stdout.slice(0, 500)}${stderr}`);
  check?.(stdout);
  after?.();
  const megabytes = Math.ceil(Number(readFileSync(usage, 'utf8')) / 1024);
  return { seconds, megabytes, ...(timesItself && JSON.parse(stdout)) };
}

console.log(`Node ${process.versions.node}, Tarantool ${server.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of positionals.length > 0 ? positionals : Object.keys(WORKLOADS)) {
  const { target, runs, repeat = 1 } = WORKLOADS[name];
  const contenders = Object.entries(runs());
  const rounds = Array.from({ length: repeat * Number(values.runs) }, () => contenders.map(([, run]) => measure(run)));
  const results = contenders.map(([label], i) => ({
    label,
    seconds: rounds.map((round) => round[i].seconds).sort((a, b) => a - b)[rounds.length >> 1],
    megabytes: Math.max(...rounds.map((round) => round[i].megabytes)),
    longestWait: Math.max(...rounds.map((round) => round[i].longestWait ?? 0)),
  }));
  const [own, baseline] = results;
  const measured = {
    ratio: own.seconds / baseline.seconds,
    lead: own.seconds - baseline.seconds,
    megabytes: own.megabytes,
  };
  const verdicts = Object.entries(target).map(
    ([what, most]) =>
      `${what} ${+measured[what].toFixed(2)} (at most ${most}: ${measured[what] <= most ? 'met' : 'MISSED'})`,
  );
  console.log(`\n${name}: ${verdicts.join(', ')}`);
  for (const { label, seconds, megabytes, longestWait } of results) {
    console.log(
      `  ${label.padEnd(24)}${seconds.toFixed(2).padStart(7)} s${String(megabytes).padStart(7)} MB${label === own.label ? '' : `   ratio ${(own.seconds / seconds).toFixed(2)}`}`,
    );
    if (longestWait > 0) console.log(`    other fibers waited for at most ${Math.round(longestWait * 1000)} ms`);
  }
}
