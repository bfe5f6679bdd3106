// What the model says where it cannot know, of upgrades that stopped halfway, and of targets that are not ahead.
import { readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { cli, describeWithReleases, describeWithServer, filesIn, findingsOf } from './support/cli.js';
import { errorsOf } from './support/compare.js';
import { recorded } from './support/recorded.js';
import { needReleases } from './support/releases.js';
import { copyOf, fromRoot, scratch, server, serverOf } from './support/server.js';
import { LONG, eachInTiers, everyNth } from './support/tiers.js';

const fixture = (name) => fromRoot('fixtures/upgrades', name, 'data');
const sql = (...statements) => statements.map((text) => `assert(box.execute([[${text} ]]))`).join(' ');
const answerOf = async (dir, target, options) => (await audit(dir, { targets: [target], ...options })).upgrade[0];
const statementsOf = (report, when) =>
  findingsOf(report)
    .flatMap(({ statements }) => statements?.[when] ?? [])
    .join('\n');
const SPACE = `local s = box.schema.space.create('s') s:create_index('pk') s:insert{1}`;

describeWithServer('a system row', () => {
  eachInTiers(
    [
      [
        'a key that a later release reads',
        `${SPACE} s:format{{name = 'id', constraint = setmetatable({}, {__serialize = 'map'})}}`,
        's has the key "constraint"',
      ],
      [
        'a field too many',
        `box.space._user:update(1, {{'=', 6, {}}, {'=', 7, 0}, {'=', 8, box.NULL}, {'=', 9, 'mine'}})`,
        '_user has a row of 9 fields',
      ],
      [
        'an index on a system space',
        `box.space._user:create_index('kind', {parts = {4, 'string'}, unique = false})`,
        '_user has an index of its own',
      ],
      ['a version of no release', `box.space._schema:replace{'version', 2, 4, 9}`, '_schema has the version 2.4.9'],
      [
        'a version whose spaces are missing',
        `box.space._schema:replace{'version', 2, 10, 5}`,
        '_vspace_sequence is missing',
      ],
    ],
    everyNth(3),
  )('is not known with %s', (_, lua, words) => {
    const { status, json } = cli('audit', server.make(`${lua} box.snapshot()`), '--json');
    expect([status, json.upgrade]).toEqual([3, [{ target: '3.8.0', answer: 'unknown', ground: 'not known' }]]);
    expect(json.instances[0].skipped[0].reason).toMatch(new RegExp(`^${words}.*--server`));
  });

  it("stays clean with an application's harmless habits", async () => {
    const dir = server.make(`${SPACE} s:format{{name = 'id', type = 'unsigned', comment = 'the key'}}
      box.once('init', function() end) box.space._schema:replace{'vshard_version', 0, 1, 16, 0}
      box.schema.func.create('queue.put', {setuid = true}) box.schema.space.create('_queue', {temporary = true})
      box.schema.user.create('app', {password = 'x'}) box.schema.sequence.create('ids')`);
    expect(await answerOf(dir, 'latest')).toEqual({ target: '3.8.0', answer: 'yes', ground: 'modelled' });
  });
});

describeWithServer('a table with a trigger that was renamed from Lua', () => {
  const renamed = () =>
    server.make(
      `${sql(
        'CREATE TABLE A (ID INT PRIMARY KEY)',
        'CREATE TABLE B (ID INT PRIMARY KEY)',
        'CREATE TRIGGER T AFTER INSERT ON A FOR EACH ROW BEGIN INSERT INTO B VALUES (NEW.ID); END',
      )} box.snapshot() box.space.A:rename('OLD')`,
    );
  const FIRE = `${sql('INSERT INTO "OLD" VALUES (7)')} print(box.space.B:count())`;

  it('is an error before the snapshot that would stop the server, and blocks both writers', async () => {
    const dir = renamed();
    expect(errorsOf(await audit(dir))).toMatchObject([
      { cause: 'trigger-on-renamed-table', severity: 'error', blocksStartup: [] },
    ]);
    for (const writer of ['out', 'lua'])
      expect((await alter(dir, ['B.ID=number'], { [writer]: join(scratch(), 'new') })).verdict).toBe('blocked');
    server.run(dir, 'box.snapshot()');
    expect(server.attempt(dir, '').status).not.toBe(0);
  });

  it('is cured by its statements, and by a repair', async () => {
    const [dir, out] = [renamed(), join(scratch(), 'out')];
    await repair(dir, { out, targets: [server.version] });
    server.run(dir, statementsOf(await audit(dir), 'before'));
    expect([dir, out].map((own) => server.run(own, FIRE))).toEqual(['1', '1']);
  });
});

describeWithServer('an SQL foreign key of two fields', () => {
  it('stops the schema upgrade at a row with NULL in one of them', async () => {
    const own = recorded('partly-null', [
      '2.6.0',
      sql(
        'CREATE TABLE P (A INT, B INT, PRIMARY KEY (A, B))',
        'CREATE TABLE C (ID INT PRIMARY KEY, A INT, B INT, UNIQUE (A, B), FOREIGN KEY (A, B) REFERENCES P (A, B))',
        'INSERT INTO C VALUES (1, 1, NULL), (2, NULL, NULL)',
      ),
    ]);
    expect(own.ask('3.8.0', own.data, 'box.schema.upgrade()')).toMatch(/^FAILED/);
    expect(errorsOf(await audit(own.data))).toMatchObject([{ cause: 'unchecked-rows', rows: [{ primaryKey: '[1]' }] }]);
  });
});

describeWithServer('a view that is made again', () => {
  it('keeps its grants', async () => {
    const dir = server.make(`${sql('CREATE TABLE T (ID INT PRIMARY KEY)', 'create view v as select id from t')}
      box.schema.user.create('app') box.schema.user.grant('app', 'read', 'space', 'V')`);
    const GRANTS = `print(#box.space._priv.index.object:select{'space', box.space.V.id})`;
    expect(server.run(dir, `${statementsOf(await audit(dir), 'before')} ${GRANTS}`)).toBe('1');
  });
});

describeWithServer('a reserved word', () => {
  it.each([
    ['COLUMN_REF', '2.6.3', '2.8.4'],
    ['WILDCARD', '2.8.4', '2.10.8'],
    ['SEQSCAN', '2.10.8', '2.11.5'],
  ])('%s does not stop %s, and stops %s', async (word, ...targets) => {
    const dir = server.make(
      sql(`CREATE TABLE T (ID INT PRIMARY KEY, ${word} INT)`, `CREATE VIEW V AS SELECT ${word} FROM T`),
    );
    expect(findingsOf(await audit(dir, { targets }))).toMatchObject([{ blocksStartup: [targets[1]] }]);
  });
});

describeWithServer('a target that is not simply newer', () => {
  it('is refused by a schema that was not downgraded', () => {
    const { status, json } = cli('audit', fixture('old-log-empty@3.8.0'), '--target', '2.11.5', '--json');
    expect(status).toBe(1);
    expect(statementsOf(json, 'before')).toContain("box.schema.downgrade('2.11.5')");
  });

  it('is not known when it is older with the same schema, or a release that nobody has read', () => {
    for (const target of ['2.5.3', '3.9.0'])
      expect(cli('audit', server.make(SPACE), '--target', target).status).toBe(3);
  });

  it('cannot upgrade the schema of 1.6 unless it goes by way of 1.10', async () => {
    const dir = server.make(`box.space._schema:replace{'version', 1, 6, 8}`);
    const report = await audit(dir, { source: '1.6.9', targets: ['1.10.15', '2.6.0', '2.11.5'] });
    expect(findingsOf(report)).toContainEqual(
      expect.objectContaining({ cause: 'schema-too-old', blocksStartup: ['2.6.0'] }),
    );
  });
});

describeWithReleases(['2.11.5', '3.8.0'], 'a downgrade', () => {
  it('is a Yes once its statement has run and the older release has been rehearsed', async () => {
    const dir = serverOf('3.8.0').make(SPACE);
    serverOf('3.8.0').run(dir, statementsOf(await audit(dir, { targets: ['2.11.5'] }), 'before'));
    expect(await answerOf(dir, '2.11.5')).toMatchObject({ answer: 'unknown' });
    const servers = [serverOf('2.11.5').binary];
    expect(await answerOf(dir, '2.11.5', { servers, rehearse: 'full' })).toMatchObject({
      answer: 'yes',
      ground: 'rehearsed',
    });
  });
});

describe('a promoted instance', () => {
  it('stops 2.10, until its statement has run', async () => {
    const own = recorded('promoted', ['2.8.4', `${SPACE} box.ctl.promote() box.snapshot()`]);
    const report = await audit(own.data, { targets: ['2.10.8', '2.11.5'] });
    expect(report.upgrade.map(({ answer }) => answer)).toEqual(['no', 'yes']);
    expect(own.ask('2.10.8', own.data, 'print(1)')).toMatch(/^FAILED/);
    const after = `${statementsOf(report, 'after')} print(box.space.s:insert{2})`;
    expect(own.askInTurn(own.data, ['2.8.4', statementsOf(report, 'before')], ['2.10.8', after])).toBe('[2]');
  });
});

describe('a fixed-size unsigned part', () => {
  it('loses a wide key as `unsigned` does', async () => {
    const own = recorded('fixed-size', [
      '3.2.1',
      `local s = box.schema.space.create('s', {format = {{'id', 'uint32'}}})
      s:create_index('pk') s:insert{1} s:insert{9} mp.insert(s, {mp.u32(5)})`,
    ]);
    expect(own.ask('3.2.1', own.data, 'print(box.space.s:get{5} == nil)')).toBe('true');
    expect(findingsOf(await audit(own.data))).toMatchObject([{ kind: 'unreachable', rules: ['source'] }]);
  });
});

describe('a logged update of a vinyl row whose newest version a bloom filter hides', () => {
  it('is named, since the target applies it to an older version', async () => {
    const own = recorded('older-version', [
      '2.6.0',
      `local s, key = box.schema.space.create('s', {engine = 'vinyl'}), require('ffi').cast('double', 7)
      s:create_index('pk', {parts = {1, 'double'}, bloom_fpr = 1, run_count_per_level = 10})
      for i = 1, 500 do s:insert{require('ffi').cast('double', i), 10} end box.snapshot()
      s.index.pk:alter{bloom_fpr = 0.0001} s:replace{key, 20} box.snapshot() s:update({key}, {{'+', 2, 1}})`,
    ]);
    const GET = `print(box.space.s:get{require('ffi').cast('double', 7)}[2])`;
    expect(['2.6.0', '3.8.0'].map((version) => own.ask(version, own.data, GET))).toEqual(['21', '11']);
    expect(findingsOf(await audit(own.data))).toContainEqual(
      expect.objectContaining({
        kind: 'replay-conflict',
        rules: ['latest'],
        rows: [expect.objectContaining({ primaryKey: '[7.0]' })],
      }),
    );
  });
});

describe.each([
  ['1.10.15', '2.11.5', `${SPACE} box.schema.func.create('mine')`],
  [
    '2.6.0',
    '3.8.0',
    sql(
      'CREATE TABLE P (ID INT PRIMARY KEY, N INT, CONSTRAINT C CHECK (N > 0))',
      'CREATE TABLE K (ID INT PRIMARY KEY, P INT UNIQUE REFERENCES P (ID))',
      'INSERT INTO P VALUES (1, 1)',
    ),
  ],
])('a schema upgrade from %s to %s that was killed', (from, to, lua) => {
  const [old, current] = [serverOf(from), serverOf(to)];
  const BLOCK_MARK = Buffer.from('d5ba0bab', 'hex');

  needReleases(from, to);

  it('is never a false Yes, and its statements let it finish', { ...LONG, timeout: 600_000 }, async () => {
    const before = old.make(`${lua} box.snapshot()`);
    current.run(before, 'box.snapshot() box.schema.upgrade()');
    const logs = filesIn(before).filter((name) => name.endsWith('.xlog'));
    const log = logs.findLast((name) => readFileSync(join(before, name)).includes(BLOCK_MARK));
    const bytes = readFileSync(join(before, log));
    const cuts = [];
    for (let at = bytes.indexOf(BLOCK_MARK); at >= 0; at = bytes.indexOf(BLOCK_MARK, at + 1)) cuts.push(at);
    const stride = process.env.SPACECHECK_SWEEP === 'all' ? 1 : Math.ceil(cuts.length / 12);
    for (const cut of cuts.filter((_, i) => i % stride === 0)) {
      const dir = copyOf(before);
      for (const later of logs.filter((name) => name > log)) rmSync(join(dir, later));
      truncateSync(join(dir, log), cut);
      const report = await audit(dir, { targets: [to] });
      const statements = statementsOf(report, 'before');
      if (statements)
        expect(current.attempt(copyOf(dir), 'box.schema.upgrade()').status, `cut at ${cut}: ${statements}`).not.toBe(0);
      const { status, stderr } = current.attempt(dir, `${statements} box.schema.upgrade()`);
      expect
        .soft(status, `cut at ${cut}: ${report.upgrade[0].answer} ${statements.slice(0, 80)} ${stderr.slice(0, 300)}`)
        .toBe(0);
    }
  });
});
