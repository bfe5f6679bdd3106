// What an operator reads, and where it leads. Everything here goes through the real CLI.
import { cpSync, existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import stringWidth from 'string-width';
import { describe, expect, it } from 'vitest';
import { CASES, cli, corpus, describeWithServer, fileWith, findingsOf, observed, shell } from './support/cli.js';
import { answersFor } from './support/recorded.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';
import { eachInTiers, everyNth } from './support/tiers.js';

const FAULTY = corpus('hash-integer-widths@2.11.5');
const CLEAN = corpus('clean-wide@2.11.5');
const flat = ({ stdout }) => stdout.replace(/\s+/g, ' ');
const HASHED = `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'n', 'integer'}}}) s:create_index('pk') s:create_index('n', {type = 'hash', parts = {'n'}})`;

describe('the text', () => {
  it('fits the whole corpus in 300 lines, names each instance that will not start, and ends with the verdict', () => {
    const args = ['audit', fromRoot('fixtures/corpus/cases')];
    const lines = cli(...args).stdout.split('\n');
    const stopped = cli(...args, '--json').json.instances.filter(({ findings }) =>
      findings.some(({ blocksStartup }) => blocksStartup.length > 0),
    );
    expect(lines.length).toBeLessThan(300);
    expect(
      lines
        .filter((line) => / {2}will not start on 3.8.0$/.test(line))
        .map((line) => corpus(line.trim().split('/')[0])),
    ).toEqual(stopped.map(({ path }) => path));
    expect(lines.filter((line) => line.startsWith('Can we upgrade?'))).toEqual(
      Array(2).fill(`Can we upgrade? No. 3.8.0 will not start on 13 of ${CASES.length} instances (modelled).`),
    );
    const verbose = cli(...args, '--verbose').stdout;
    expect(
      stopped.flatMap(({ findings }) => findings).filter(({ id, rows }) => rows.length > 0 && !verbose.includes(id)),
    ).toEqual([]);
  });

  it('puts each remedy under its own finding', () => {
    const text = flat(cli('audit', FAULTY, '--verbose'));
    const findings = findingsOf(cli('audit', FAULTY, '--json').json).filter(({ id }) => text.includes(`[${id}]`));
    expect(new Set(findings.map(({ remedy }) => remedy)).size).toBeGreaterThan(1);
    for (const { id, remedy } of findings)
      expect(text.split(`[${id}]`)[1].split('Remedy: ')[1].slice(0, remedy.length)).toBe(remedy);
  });

  it('keeps the parts of its words out of JSON', () => {
    for (const args of [
      ['audit', FAULTY],
      ['repair', FAULTY],
      ['repair', fromRoot('fixtures/cluster')],
    ]) {
      const { stdout } = cli(...args, '--json');
      expect(stdout).toContain('"remedy"');
      expect(stdout).not.toContain('wordParts');
    }
  });

  it.each(['corpus/cases/hash-integer-widths@2.11.5', 'upgrades/sql-default-int@2.11.5'])(
    'lays a stored report of %s out as the audit does',
    (name) => {
      const [dir, stored] = [fromRoot('fixtures', name, 'data'), join(scratch(), 'host.json')];
      writeFileSync(stored, cli('audit', dir, '--json').stdout);
      expect(cli('report', stored).stdout).toBe(cli('audit', dir).stdout);
    },
  );

  it('leads from a stored report to the repair of damage that holds no row', () => {
    const [dir, stored] = [fromRoot('fixtures/upgrades/empty-last-log@2.6.0/data'), join(scratch(), 'host.json')];
    writeFileSync(stored, cli('audit', dir, '--json').stdout);
    expect(cli('report', stored).stdout).toContain(`Next: spacecheck repair ${dir}\n`);
  });

  it("counts the user's rows apart from system rows", () => {
    const rows = Object.values(observed('hash-integer-widths@2.11.5').spaces).reduce(
      (total, space) => total + (space.count ?? space.rows),
      0,
    );
    expect(flat(cli('audit', FAULTY))).toContain(`, ${rows} rows and `);
  });

  it('says when, by the numbers of releases', () => {
    expect(flat(cli('audit', FAULTY))).toContain(
      'Broken now, on 2.11.5, and after the upgrade to 3.8.0. 3.8.0 will not start.',
    );
    expect(flat(cli('audit', '--help'))).toMatch(/No release ships rfc.*java/);
    expect(cli('audit', CLEAN, '--json').json).toMatchObject({
      version: JSON.parse(readFileSync(fromRoot('package.json'))).version,
      releases: { latest: '3.8.0' },
    });
  });

  it.each([
    [FAULTY, '2.11', 'No. 2.11.9 will not start'],
    [FAULTY, '3.2', 'No. 3.2.4 will not start'],
    [CLEAN, '2.10.8', 'No. 1 error would remain or appear on 2.10.8'],
    [CLEAN, '3.0.0-beta1', 'Not known. 3.0.0-dev is not a release'],
    [CLEAN, '4.2.0', 'Not known. 4.2.0 is not a release that this spacecheck knows'],
    [CLEAN, '3.8', 'Yes. Nothing stands in the way of 3.8.0 (modelled).'],
  ])('answers for %s with --target %s', (dir, target, answer) =>
    expect(flat(cli('audit', dir, '--target', target))).toContain(`Can we upgrade? ${answer}`),
  );

  it('has help as a command', () =>
    expect([cli('help').stdout, cli('help', 'audit').stdout]).toEqual([
      cli('--help').stdout,
      cli('audit', '--help').stdout,
    ]));

  it('confirms each file that it writes, and makes its folder', () => {
    const files = ['a/page.html', 'b/baseline.json', 'c/metrics.prom'].map((name) => join(scratch(), name));
    const { stdout } = cli('audit', CLEAN, '--html', files[0], '--write-baseline', files[1], '--prometheus', files[2]);
    expect(files.filter((file) => existsSync(file) && stdout.includes(`Wrote ${file}.`))).toEqual(files);
  });
});

describeWithServer('the text, on made data', () => {
  it('tells 500 duplicates once, within a narrow terminal, whatever the width of their characters', () => {
    const dir =
      server.make(`local s = box.schema.space.create('s') s:create_index('pk') s:create_index('n', {type = 'hash', parts = {2, 'string', 3, 'integer'}})
      for i = 1, 500 do local name = ('名前'):rep(20) s:insert{i, name, i} mp.insert(s, {1000 + i, name, mp.u64(i)}) end`);
    const lines = cli('audit', '.', { cwd: dir, env: { COLUMNS: '72' } }).stdout.split('\n');
    expect([
      lines.length < 70,
      lines.filter((line) => stringWidth(line) > 72),
      lines.join().includes('500 groups of duplicates'),
    ]).toEqual([true, [], true]);
  });

  it('says Yes of a fault that only rfc has, and that no release ships those rules', () => {
    const dir = server.make(
      `local s = box.schema.space.create('s') s:create_index('pk', {parts = {1, 'number'}}) s:insert{2^53} s:insert{9007199254740993ULL}`,
    );
    const out = join(scratch(), 'out');
    cli('alter', dir, 's.1=double', '--target', '3.8.0', '--out', out);
    const run = cli('audit', out);
    expect([run.status, flat(run)]).toEqual([
      1,
      expect.stringMatching(/Can we upgrade\? Yes\..*Only under rfc, rules that no release ships: 1 error/),
    ]);
  });

  it('names the instance in progress', () => {
    const slow = server.make(`${HASHED} for i = 1, 9 do s:insert{i, i} end`);
    const { stderr } = shell(
      `script -qec "stty cols 200; node ${fromRoot('bin/run.js')} audit ${slow} ${corpus('random-memtx-11@2.11.5')} --server ${server.binary} --rehearse full >/dev/null" /dev/null >&2`,
      { env: { ...process.env, TERM: 'xterm' } },
    );
    expect(stderr).toMatch(/data \([12] of 2\): /);
  });
});

describe('the Next: lines', () => {
  eachInTiers(
    [
      'corpus/cases/hash-integer-widths@2.11.5',
      'corpus/cases/vinyl-double-kept@2.11.5',
      'upgrades/sql-default-int@2.11.5',
      'upgrades/empty-last-log@2.6.0',
    ],
    everyNth(3),
  )('lead from the first audit of %s to a clean, upgraded server', (name) => {
    const dir = copyOf(fromRoot('fixtures', name, 'data'));
    const cwd = scratch();
    let run = cli('audit', dir);
    expect(run.status).toBe(1);
    for (let steps = 0, next; (next = /^Next: (.*)$/m.exec(run.stdout)?.[1]); steps++) {
      expect(steps).toBeLessThan(6);
      run = shell(next, { cwd });
    }
    expect([run.status, flat(run)]).toEqual([0, expect.stringMatching(/Can we upgrade\? Yes.*To upgrade: /)]);
    expect(
      answersFor(`next-${name.split('/').at(-1)}`).ask(
        '3.8.0',
        dir,
        `box.schema.upgrade() print(box.space._schema:get{'version'}[2])`,
      ),
    ).toBe('3');
  });

  it('has repair describe a duplicate as the audit does', () => {
    const pick = ({ id, cause, rules, blocksStartup }) => ({ id, cause, rules, blocksStartup });
    const duplicates = findingsOf(cli('audit', FAULTY, '--json').json).filter(({ kind }) => kind === 'duplicate');
    expect(cli('repair', FAULTY, '--json').json.blockers.map(pick)).toEqual(duplicates.map(pick));
  });
});

describeWithServer('choosing among duplicates', () => {
  const twins = () =>
    server.make(`box.execute('CREATE TABLE USERS (ID INT PRIMARY KEY, CODE INT, NAME STRING, CITY STRING)') box.execute('CREATE TABLE ORDERS (ID INT PRIMARY KEY, BUYER INT REFERENCES USERS (ID))')
      local s = box.space.USERS s:create_index('code', {type = 'hash', parts = {{2, 'integer', is_nullable = false}}})
      s:insert{1, 7, 'Ann', 'Oslo'} mp.insert(s, {2, mp.u32(7), 'Anne', 'Oslo'}) for i = 1, 3 do box.space.ORDERS:insert{i, 1} end box.snapshot()`);

  it('shows values, the fields that differ, and children', () => {
    const file = join(scratch(), 'new/choices.json');
    expect(cli('repair', twins(), '--target', '2.6.0', '--target', 'rfc', '--write-choices', file).stdout).toMatch(
      /^Next: spacecheck repair .* --keep \S+choices.json$/m,
    );
    expect(JSON.parse(readFileSync(file)).choices).toMatchObject([
      {
        differIn: ['ID', 'NAME'],
        rows: [
          { values: { ID: 1, NAME: 'Ann' }, children: { ORDERS: 3 } },
          { values: { CODE: 7 }, children: { ORDERS: 0 } },
        ],
      },
    ]);
  });

  it('lists the quarantine, and puts a row back only where it is told to', () => {
    const [out, lua] = [join(scratch(), 'out'), join(scratch(), 'back.lua')];
    cli(
      'repair',
      server.make(`${HASHED} s:insert{1, 7} mp.insert(s, {2, mp.u32(7)})`),
      '--keep',
      'first',
      '--out',
      out,
    );
    expect(cli('quarantine', out).stdout).toMatch(/1 +s\.n +\[1\] +\[2, 7 as uint32\]/);
    const run = (...flags) =>
      cli('quarantine', out, '--row', '1', '--lua', lua, ...flags) &&
      server.run(out, `print(select(2, pcall(dofile, '${lua}')), box.space.s.index.n:get{7}, box.space.s:len())`);
    expect(run()).toMatch(/0 of 1 rows put back.*has its key.*\[1, 7\]\t1$/);
    expect(run('--instead')).toMatch(/1 of 1 rows put back.*\[2, 7\]\t1$/);
    expect(cli('quarantine', join(out, 'spacecheck-quarantine.jsonl'), '--json').json.rows).toMatchObject([
      { row: '[1, 7]' },
    ]);
    expect(cli('quarantine', out, '--row', '2')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('from 1 to 1'),
    });
  });

  it('opens a version 1 quarantine, and names the line of a broken one', () => {
    const sample = fromRoot('fixtures/formats/quarantine-1.jsonl');
    const lines = readFileSync(sample, 'utf8').trim().split('\n');
    expect(cli('quarantine', sample, '--json').json.rows).toMatchObject(lines.map((line) => JSON.parse(line)));
    const broken = join(scratch(), 'broken.jsonl');
    writeFileSync(broken, `${lines[0]}\n${lines[1].slice(0, -9)}`);
    expect(cli('quarantine', broken)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('line 2: it is not JSON'),
    });
  });
});

describeWithServer("a cluster's config.yaml", () => {
  const CONFIG = `wal: {dir: 'var/journal/{{ instance_name }}'}
groups:
  g:
    process: {work_dir: work}
    replicasets:
      r:
        vinyl: {dir: 'vy/{{ group_name }}-{{ replicaset_name }}/{{ instance_name }}'}
        instances:
          one: {database: {use_mvcc_engine: true}}
          two: {snapshot: {dir: elsewhere}}
          far: {}
`;
  function cluster() {
    const root = scratch();
    for (const [name, snaps] of [
      ['one', 'var/lib/one'],
      ['two', 'elsewhere'],
    ]) {
      const [wal, vinyl] = [`var/journal/${name}`, `vy/g-r/${name}`].map((dir) => join(root, 'work', dir));
      for (const dir of [wal, vinyl]) mkdirSync(dir, { recursive: true });
      server.run(
        join(root, 'work', snaps),
        `local v = box.schema.space.create('v', {engine = 'vinyl'}) v:create_index('pk') v:insert{1} box.snapshot() v:insert{2}
        local s = box.schema.space.create('s') s:create_index('pk') s:create_index('tags', {parts = {{2, 'string', path = '[*]'}}})`,
        `wal_dir = '${wal}', vinyl_dir = '${vinyl}'`,
      );
    }
    writeFileSync(join(root, 'config.yaml'), CONFIG);
    return root;
  }

  it("gives this host's instances their names, directories and settings, as a file or in its folder", () => {
    const root = cluster();
    for (const path of [root, join(root, 'config.yaml')]) {
      const { instances } = cli('audit', path, '--json').json;
      expect(
        instances.map(({ name, spaces, findings }) => [
          name,
          spaces.find(({ id }) => id === 512).rows,
          findings.map(({ cause }) => cause),
        ]),
      ).toEqual([
        ['one', 2, ['mvcc-multikey', 'config-lacks-uuids']],
        // Each was started alone, so they are no replica set.
        ['two', 2, ['other-replica-set']],
      ]);
    }
  });

  it('reports an instance that instances.yml has and the disk lacks', () => {
    const root = cluster();
    writeFileSync(join(root, 'instances.yml'), 'one:\ntwo:\nfar:\n');
    expect(cli('audit', root, '--json').json.instances[2]).toMatchObject({
      name: 'far',
      findings: [{ kind: 'unchecked' }],
    });
  });

  it.each([
    ['groups:\n  g: [\n', 'line 3'],
    [CONFIG.replace('{{ group_name }}', '{{ grp }}'), 'unknown variable {{ grp }}'],
    [CONFIG, 'none of its instances has files on this host'],
    ['name: other', 'has no "groups"'],
  ])('refuses %j', (text, message) => {
    const path = join(scratch(), 'config.yaml');
    writeFileSync(path, text);
    expect(cli('audit', path)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  });
});

describeWithServer('a nightly run', () => {
  it.each([
    [
      '--state',
      (work) => [
        ['--state', work],
        ['--state', work],
        ['--state', work, '--accept-missing'],
      ],
    ],
    [
      '--baseline',
      (work) => [
        ['--write-baseline', `${work}/b`],
        ['--baseline', `${work}/b`],
        ['--write-baseline', `${work}/b`],
      ],
    ],
  ])('with %s fails on an instance that is gone or empty, until that is accepted', (_, flagsIn) => {
    const [folder, [first, nightly, accepting]] = [scratch(), flagsIn(scratch())];
    for (const name of ['a', 'b', 'c']) renameSync(server.make(`${HASHED} s:insert{1, 1}`), join(folder, name));
    const causes = (flags) => findingsOf(cli('audit', folder, ...flags, '--json').json).map(({ cause }) => cause);
    expect(causes(first)).toEqual([]);
    rmSync(join(folder, 'a'), { recursive: true });
    server.run(join(folder, 'b'), 'box.space.s:truncate()');
    for (let night = 0; night < 2; night++) expect(causes(nightly)).toEqual(['instance-emptied', 'instance-vanished']);
    expect([cli('audit', folder, ...nightly).status, causes(accepting), causes(nightly)]).toEqual([1, [], []]);
  });

  it('marks the findings and the rows that are new', () => {
    const [dir, state] = [server.make(`${HASHED} mp.insert(s, {1, mp.u32(1)})`), scratch()];
    expect(cli('audit', dir, '--state', state).stdout).not.toContain('NEW');
    server.run(dir, 'mp.insert(box.space.s, {2, mp.u32(2)}) box.space.s:insert{3, 1}');
    const { stdout } = cli('audit', dir, '--state', state);
    expect([
      /- NEW s\.n: 2 rows share/.test(stdout),
      /- 1 row NEW s\.n/.test(stdout),
      /\[2\] +\[2 as uint32\] +NEW/.test(stdout),
    ]).toEqual([true, true, true]);
    expect(cli('audit', dir, '--state', state).stdout).not.toContain('NEW');
  });
});

describeWithServer('a lone log', () => {
  it("is dumped as the server's own reader gives it, and inspected", () => {
    const log = join(scratch(), 'copy.xlog');
    cpSync(
      fileWith(
        server.make(`${HASHED} s:insert{1, 1} s:update(1, {{'+', 2, 1}}) s:upsert({2, 5}, {{'=', 2, 6}}) s:delete{1}`),
        '0.xlog',
      ),
      log,
    );
    const theirs = server.run(
      scratch(),
      `for lsn, row in require('xlog').pairs('${log}') do if row.BODY.space_id == 512 then
      print(require('json').encode{lsn, row.HEADER.type:lower(), row.BODY.key or box.NULL, row.BODY.tuple or box.NULL}) end end`,
    );
    const own = cli('dump', log, '--space', '512')
      .stdout.trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(
      own.map(({ lsn, type, key = null, tuple, operations }) => [lsn, type, key, tuple ?? operations ?? null]),
    ).toEqual(theirs.split('\n').map((line) => JSON.parse(line)));
    expect(cli('inspect', log, '--json').json.writes.filter(({ spaceId }) => spaceId === 512)).toHaveLength(4);
    expect(readdirSync(join(log, '..'))).toEqual(['copy.xlog']);
  });
});
