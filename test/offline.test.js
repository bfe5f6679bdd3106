// What --out must know before it writes: whose files these are, and that a server will start on the result.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { cli, corpus, describeWithServer, findingsOf, shell } from './support/cli.js';
import { errorsOf } from './support/compare.js';
import { recorded } from './support/recorded.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';
import { eachInTiers } from './support/tiers.js';

const newOut = () => join(scratch(), 'out');
const newScript = () => join(scratch(), 'script.lua');
const DIE = `local ffi = require('ffi') pcall(ffi.cdef, 'void _exit(int);') ffi.C._exit(0)`;
const sql = (...statements) => statements.map((text) => `assert(box.execute([[${text} ]]))`).join(' ');

describe('a log that a newer release went on writing', () => {
  const OLD = `local s = box.schema.space.create('accounts') s:create_index('pk') s:insert{1, 100} s:insert{2, 100} box.snapshot() s:insert{3, 100}`;
  const WRITES = `local s = box.space.accounts mp.replace(s, {mp.u64(1), 250}) mp.replace(s, {mp.u64(2), 0}) s:delete{2} ${DIE}`;
  const ROWS = `print(json.encode(box.space.accounts:select()))`;

  it('is known by its schema upgrade', async () => {
    const data = recorded('just-upgraded', ['2.11.5', OLD], ['3.8.0', `box.schema.upgrade() ${WRITES}`]);
    expect(await audit(data.data)).toMatchObject({ verdict: 'clean', instances: [{ source: '3.8.0' }] });
    const out = newOut();
    await repair(data.data, { keep: 'first', out });
    expect(data.ask('3.8.0', out, ROWS)).toBe('[[1,250],[3,100]]');
  });

  it('is refused by both writers where nothing tells, until --source does', async () => {
    const data = recorded('just-started', ['2.11.5', OLD], ['3.8.0', WRITES]);
    const out = newOut();
    for (const writer of [{ out }, { lua: newScript() }])
      expect((await repair(data.data, { keep: 'first', ...writer })).blockers).toMatchObject([
        { cause: 'unknown-writer' },
      ]);
    expect((await audit(data.data)).instances[0].notes).toContainEqual(expect.stringContaining('give it as --source'));
    await repair(data.data, { keep: 'first', source: '3.8.0', out });
    expect(data.ask('3.8.0', out, ROWS)).toBe('[[1,250],[3,100]]');
  });
});

describeWithServer('logs that a config.yaml does not name', () => {
  const CLUSTER = 'groups: {g: {replicasets: {r: {instances: {one: {}}}}}}\n';
  const WAL = "wal: {dir: '../logs/of/{{ instance_name }}'}";
  const FILL = `local s = box.schema.space.create('t') s:create_index('pk') s:insert{1} box.snapshot() for i = 2, 100 do s:insert{i} end`;

  /** `files` are by their path from the application's folder, as are the directories. */
  function application(files, snapDir, walDir) {
    const root = join(scratch(), 'env/app');
    for (const [name, text] of Object.entries({ 'instances.yml': 'one:\n', ...files })) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), text);
    }
    mkdirSync(join(root, walDir), { recursive: true });
    const run = (lua) => server.run(join(root, snapDir), lua, `wal_dir = '${join(root, walDir)}'`);
    run(FILL);
    return { root, run };
  }

  eachInTiers(
    [
      ['tt.yaml', { 'config.yaml': CLUSTER, '../tt.yaml': 'app: {wal_dir: ../logs/of}' }, '../logs/of/one'],
      ['an include', { 'config.yaml': `${CLUSTER}include: ['hosts/*.yaml']`, 'hosts/a.yaml': WAL }, '../logs/of/one'],
      [
        'an include that has the groups',
        { 'config.yaml': `include: [all.yaml]\n${WAL}`, 'all.yaml': CLUSTER },
        '../logs/of/one',
      ],
      [
        'a condition',
        {
          'config.yaml': `${CLUSTER}conditional: [{if: '(tarantool_version >= 3.0.0 && 1.0.0 < 2.0.0) || 1.0.0 == 2.0.0', ${WAL}}, {if: 'tarantool_version > 99.0.0', wal: {dir: other}}]`,
        },
        '../logs/of/one',
      ],
      ['the environment', { 'config.yaml': CLUSTER }, 'var/wal/one'],
    ],
    (_, i) => i === 0,
  )('are read, and swapped, when %s places them', (_, files, walDir) => {
    const { root, run } = application(files, 'var/lib/one', walDir);
    const out = newOut();
    expect(cli('audit', root, '--json').json.instances).toMatchObject([{ name: 'one' }]);
    expect(cli('alter', join(root, 'config.yaml'), 't.1=integer', '--out', out, '--json').json.written.rowsOut).toBe(
      100,
    );
    expect([
      shell(`sh ${out}/swap.sh`).status,
      run('print(box.space.t:count(), box.space.t.index.pk.parts[1].type)'),
    ]).toEqual([0, '100\tinteger']);
  });

  const aliases = Array.from({ length: 120 }, (_, i) => `, r${i}: {labels: *l, instances: {i${i}: {}}}`).join('');
  const IN_CONTEXT = "snapshot: {dir: '{{ context.disk }}/one'}\nwal: {dir: '{{ context.disk }}/one'}";

  it.each([
    ["tt pack's directories", { 'config.yaml': CLUSTER }, 'var/snap/one', 'var/wal/one'],
    ['a work_dir under tt', { 'config.yaml': `${CLUSTER}process: {work_dir: work}` }, 'var/lib/one'],
    [
      'a key that stands twice',
      { 'config.yaml': `${CLUSTER}snapshot: {dir: a}\nsnapshot: {dir: b}\nwal: {dir: b}` },
      'b',
    ],
    [
      'a plain context value',
      { 'config.yaml': `${CLUSTER}config: {context: {disk: data}}\n${IN_CONTEXT}` },
      'data/one',
    ],
    [
      'a context file in the work_dir',
      {
        'config.yaml': `${CLUSTER}process: {work_dir: work}\nconfig: {context: {disk: {from: file, file: disk.txt}}}\n${IN_CONTEXT}`,
        'work/disk.txt': 'data',
      },
      'work/data/one',
    ],
    [
      'one anchor for 120 sets',
      { 'config.yaml': `groups: {g: {replicasets: {r: {labels: &l {dc: a}, instances: {one: {}}}${aliases}}}}` },
      'var/lib/one',
    ],
    ['UTF-16', { 'config.yaml': Buffer.from(`\ufeff${CLUSTER}`, 'utf16le') }, 'var/lib/one'],
  ])('are found with %s', (_, files, snapDir, walDir = snapDir) => {
    const { status, json } = cli('audit', application(files, snapDir, walDir).root, '--target', '2.11', '--json');
    expect([status, json.instances.map(({ name, spaces }) => [name, spaces.at(-1).rows])]).toEqual([0, [['one', 100]]]);
  });

  it('takes yes for true', () => {
    const { root } = application(
      { 'config.yaml': `${CLUSTER}database: {use_mvcc_engine: yes}` },
      'var/lib/one',
      'var/lib/one',
    );
    expect(cli('audit', root, '--json').json.instances[0].layout.mvcc).toBe(true);
  });
});

it('names the file of an error that remains where the result is', async () => {
  const out = newOut();
  const { remaining } = await alter(corpus('vinyl-double-kept@2.11.5'), ['trades.2=number'], { out });
  const files = remaining.flatMap(({ file }) => file ?? []);
  expect([files.length > 0, files.every(existsSync)]).toEqual([true, true]);
});

describeWithServer('a result that is DONE', () => {
  it('says in its first line that only the target can serve it', () => {
    const dir = server.make(
      `local s = box.schema.space.create('s', {is_sync = true}) s:create_index('pk') s:insert{1} s:insert{2}`,
    );
    const out = newOut();
    const { stdout } = cli('alter', dir, 's.1=number', '--out', out);
    expect(server.attempt(copyOf(out), '').stderr).toContain('rolled back during snapshot recovery');
    expect(stdout.split('\n')[0]).toBe(`DONE: wrote ${out}, for the target only`);
  });

  it('has no row from a time when a check was off, unless the source has started on it', async () => {
    const made = (amount) =>
      server.make(
        sql(
          'CREATE TABLE STOCK (ID INT PRIMARY KEY, AMOUNT INT, CONSTRAINT POSITIVE CHECK (AMOUNT > 0))',
          'ALTER TABLE STOCK DISABLE CHECK CONSTRAINT POSITIVE',
          `INSERT INTO STOCK VALUES (1, ${amount})`,
          'ALTER TABLE STOCK ENABLE CHECK CONSTRAINT POSITIVE',
        ),
      );
    const [out, servers] = [newOut(), [server.binary]];
    for (const options of [{}, { servers }])
      expect([(await repair(made(-1), { out, ...options })).verdict, existsSync(out)]).toEqual(['blocked', false]);
    await repair(made(5), { out, servers });
    expect(server.run(out, 'print(box.space.STOCK:count())')).toBe('1');
  });

  it('keeps the doubts of its old schema, and leads to a rehearsal before the swap', async () => {
    const dir = server.make(
      sql(
        'CREATE TABLE ITEM (ID INT PRIMARY KEY, CODE STRING, AMOUNT INT DEFAULT 1)',
        'CREATE VIEW NEXT AS SELECT CODE + 1 FROM ITEM',
      ),
    );
    const out = newOut();
    const { stdout } = cli('repair', dir, '--target', '3.8.0', '--out', out);
    expect(stdout.trim().split('\n').at(-1)).toBe(`Next: spacecheck audit ${out} --server BINARY`);
    expect(await audit(out)).toMatchObject({
      verdict: 'incomplete',
      instances: [{ source: '3.8.0', skipped: [{ space: 'NEXT' }] }],
    });
  });

  it('is one that the target can upgrade', async () => {
    const plan = await repair(fromRoot('fixtures/upgrades/sql-fk-local@2.6.0/data'), { out: newOut() });
    expect(plan).toMatchObject({
      verdict: 'blocked',
      blockers: [{ cause: 'foreign-key-to-local', id: 'f804109d2064' }],
    });
  });

  it('has the index that a foreign key lacked, from either writer', async () => {
    const dir = server.make(
      sql(
        'CREATE TABLE P (ID INT PRIMARY KEY)',
        'CREATE TABLE C (ID INT PRIMARY KEY, P INT, CONSTRAINT F FOREIGN KEY (P) REFERENCES P (ID))',
        'INSERT INTO P VALUES (1), (2)',
        'INSERT INTO C VALUES (1, 2), (2, NULL), (3, 1)',
      ),
    );
    const [out, lua] = [newOut(), newScript()];
    for (const writer of [{ out }, { lua }]) expect((await repair(dir, writer)).remaining).toEqual([]);
    server.run(dir, `dofile('${lua}')`);
    for (const result of [out, dir]) {
      expect(errorsOf(await audit(result))).toEqual([]);
      expect(server.run(result, `print(require('json').encode(box.space.C.index.F_index:select()))`)).toBe(
        '[[2,null],[3,1],[1,2]]',
      );
    }
  });

  it('has a new tailored collation on a unique key only on the word of a server', async () => {
    const made = (name) =>
      server.make(
        `local s = box.schema.space.create('t') s:create_index('pk', {parts = {1, 'string'}}) s:insert{'Janis'} s:insert{'${name}'}`,
      );
    const verdictOn = async (name, servers) =>
      (await alter(made(name), [], { collations: ['t.1=unicode_lv_s1'], out: newOut(), servers })).verdict;
    const areEqual = server.run(
      made('x'),
      `print(require('key_def').new{{fieldno = 1, type = 'string', collation = 'unicode_lv_s1'}}:compare({'Janis'}, {'Jānis'}) == 0)`,
    );
    expect([
      await verdictOn('Anna'),
      await verdictOn('Anna', [server.binary]),
      await verdictOn('Jānis', [server.binary]),
    ]).toEqual(['blocked', 'done', areEqual === 'true' ? 'blocked' : 'done']);
  });

  it('has no decimal that the source cannot hold', async () => {
    const made = (digits) =>
      server.make(`local s = box.schema.space.create('t') s:create_index('pk') s:insert{1, '${'7'.repeat(digits)}'}`);
    for (const writer of [{ out: newOut() }, { lua: newScript() }])
      expect((await alter(made(39), ['t.2=decimal'], { cast: true, ...writer })).blockers).toMatchObject([
        { cause: 'lossy-conversion' },
      ]);
    const out = newOut();
    await alter(made(38), ['t.2=decimal'], { cast: true, out });
    expect(server.run(out, 'print(box.space.t:get{1}[2])')).toBe('7'.repeat(38));
  });

  it('cures a metadata log that tells of the dump of a dropped space', async () => {
    const dir = server.make(
      `local kept = box.schema.space.create('kept', {engine = 'vinyl'}) kept:create_index('pk') for i = 1, 20 do kept:insert{i} end
      box.backup.start()
      local gone = box.schema.space.create('gone', {engine = 'vinyl'}) gone:create_index('pk') gone:insert{0} box.snapshot()
      for i = 1, 20 do gone:insert{i, require('digest').urandom(1000)} end
      box.cfg{snap_io_rate_limit = 0.01}
      local checkpoint = fiber.new(box.snapshot) checkpoint:set_joinable(true) fiber.sleep(0.5)
      gone:drop() box.backup.stop() checkpoint:join() kept:insert{21}`,
      'checkpoint_count = 1',
    );
    expect(server.attempt(copyOf(dir), '').status).not.toBe(0);
    for (const { remedy } of findingsOf(await audit(dir)).filter(({ kind }) => kind === 'damaged'))
      expect(remedy).toContain('no backup is needed');
    const out = newOut();
    await repair(dir, { out });
    expect(server.run(out, 'print(box.space.kept:count())')).toBe('21');
  });
});
