// What the system spaces hold: the rows of ordinary instances are recognised, and leftovers get no Yes.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { audit } from '../dist/src/index.js';
import { hasTrait, parseVersion, schemaVersionOf } from '../dist/src/rules/version.js';
import { describeWithServer, findingsOf } from './support/cli.js';
import { answersFor, recorded } from './support/recorded.js';
import { copyOf, fromRoot, scratch, server, serverOf } from './support/server.js';

const answersOf = ({ upgrade }) => upgrade.map(({ answer }) => answer);
const answersIn = async (dir, targets, options) => answersOf(await audit(dir, { targets, ...options }));
const reasonsOf = ({ instances }) => instances.flatMap(({ skipped }) => skipped.map(({ reason }) => reason)).join('\n');
const UPGRADE = `box.schema.upgrade() print('upgraded')`;

/** `write` goes past the server's own checks, as the faults of old releases did. */
const SETUP = `local function write(name, method, ...) local space = box.space[name]
    space:run_triggers(false) space[method](space, ...) space:run_triggers(true) end
  local s = box.schema.space.create('t') s:create_index('pk') s:insert{1}
  local q = box.schema.sequence.create('q')
  box.schema.role.create('app') box.schema.user.create('ann')
  local APP, ANN = 32, 33 `;
const DROP_SPACE = `write('_index', 'delete', {512, 0}) write('_space', 'delete', 512)`;

describe('users from config.yaml', () => {
  const CONFIG = `app: {file: app.lua}
feedback: {enabled: false}
credentials:
  roles: {reader: {privileges: [{permissions: [read], spaces: [t]}]}}
  users:
    replicator: {password: example, roles: [replication]}
    client: {password: example, roles: [reader], privileges: [{permissions: [execute], lua_call: [hello], sql: [all]}]}
groups: {g: {replicasets: {r: {instances: {one: {}}}}}}`;

  function configured(version) {
    const data = fromRoot('fixtures/recorded', `config-users-${version}`, 'data');
    if (!existsSync(data) && process.env.RECORD) {
      const cwd = scratch();
      writeFileSync(join(cwd, 'config.yaml'), CONFIG);
      writeFileSync(join(cwd, 'app.lua'), `box.schema.space.create('t'):create_index('pk') box.snapshot() os.exit(0)`);
      spawnSync(serverOf(version).binary, ['--name', 'one', '--config', 'config.yaml'], { cwd });
      cpSync(join(cwd, 'var/lib/one'), data, { recursive: true });
    }
    return answersFor(`config-users-${version}`, data);
  }

  // 3.6 is the first to mark users as well as grants, and the files of 3.8.0 stand in for it.
  it.each([
    ['3.2.1', '3.2.1'],
    ['3.8.0', '3.6.0'],
  ])('that %s wrote get a modelled Yes', async (version, source) => {
    const files = configured(version);
    expect(files.ask('3.8.0', files.data, UPGRADE)).toBe('upgraded');
    expect(await answersIn(files.data, ['3.8.0'], { source })).toEqual(['yes']);
  });
});

describe('the version of the schema', () => {
  // As in each release's bootstrap.snap.
  it.each(
    `1.6.8:1.6.0 1.6.9:1.6.8 1.7.1:1.7.0 1.7.4:1.7.2 1.7.7:1.7.6 1.9.2:1.7.7 1.10.1:1.10.0 1.10.15:1.10.2 2.1.1:2.1.0
    2.1.2:2.1.3 2.2.3:2.2.1 2.5.2:2.3.1 2.5.3:2.5.3 2.6.1:2.3.1 2.6.2:2.6.2 2.6.3:2.6.2 2.7.0:2.3.1 2.8.4:2.7.1
    2.10.0:2.10.1 2.11.9:2.11.5 3.2.4:3.1.0 3.7.1:3.3.0`
      .split(/\s+/)
      .map((pair) => pair.split(':')),
  )('of %s is %s', (release, schema) => expect(schemaVersionOf(parseVersion(release))).toBe(schema));

  it.each(['2.5.3', '2.6.2'])('%s, which only its series writes, is recognised', async (version) => {
    const lua = `box.space._schema:replace{'version', ${version.replaceAll('.', ', ')}} box.snapshot()`;
    const files = recorded(`schema-of-${version}`, ['2.6.0', lua]);
    for (const release of ['2.6.0', '3.8.0']) expect(files.ask(release, files.data, UPGRADE)).toBe('upgraded');
    expect(await answersIn(files.data, ['2.6.0', '2.6.3', '3.8.0'])).toEqual(['yes', 'yes', 'yes']);
  });

  it('of 2.6.3 comes with the step that it took from 2.7.1', async () => {
    const data = fromRoot('fixtures/upgrades/func-grant-lua@2.6.0/data');
    expect(await answersIn(data, ['2.6.1', '2.6.3'])).toEqual(['yes', 'no']);
  });

  it('from before 1.6.8 leads through 1.10, although 3.8.0 raises no error', async () => {
    const files = recorded('schema-of-1.6', ['2.6.0', `box.space._schema:replace{'version', 1, 6} box.snapshot()`]);
    const lua = `box.schema.upgrade() print(box.space._schema:get('version'))`;
    expect(files.ask('3.8.0', files.data, lua)).toBe(`['version', 1, 6]`);
    for (const servers of serverOf('3.8.0') ? [[], [serverOf('3.8.0').binary]] : [[]])
      expect(findingsOf(await audit(files.data, { targets: ['3.8.0'], servers }))).toContainEqual(
        expect.objectContaining({ cause: 'schema-too-old', rules: ['3.8.0'] }),
      );
  });
});

describe('a row that refers to nothing', () => {
  it.each([
    ['grant', `write('_priv', 'insert', {1, APP, 'space', 519, 1}) box.snapshot()`],
    ['truncate', `s:truncate() ${DROP_SPACE}`],
    ['sequence', `write('_sequence_data', 'insert', {7, 10})`],
  ])('stops 3.8.0 until the statements have run: %s', async (name, lua) => {
    const files = recorded(`leftover-${name}`, ['2.11.5', SETUP + lua]);
    expect(files.ask('3.8.0', files.data, UPGRADE)).toMatch(/^FAILED/);
    const findings = findingsOf(await audit(files.data, { targets: ['3.8.0'] }));
    expect(findings).toMatchObject([{ cause: 'leftover-system-row', blocksStartup: ['3.8.0'] }]);

    // The old server is still running when it gets them.
    const cured = recorded(`leftover-${name}-cured`, [
      '2.11.5',
      [SETUP + lua, ...findings[0].statements.before].join('\n'),
    ]);
    expect(cured.ask('3.8.0', cured.data, UPGRADE)).toBe('upgraded');
    expect(await answersIn(cured.data, ['3.8.0'])).toEqual(['yes']);
  });

  it('in the `_truncate` of a snapshot stops only older releases', async () => {
    const files = recorded('leftover-in-snapshot', ['2.6.0', `${SETUP} s:truncate() ${DROP_SPACE} box.snapshot()`]);
    expect(files.ask('2.8.4', files.data, UPGRADE)).toMatch(/^FAILED/);
    expect(files.ask('3.8.0', files.data, UPGRADE)).toBe('upgraded');
    const findings = findingsOf(await audit(files.data, { targets: ['2.8.4', '3.8.0'] }));
    expect(findings).toMatchObject([{ cause: 'leftover-system-row', rules: ['2.8.4'] }]);
  });
});

describeWithServer('a leftover, or a row that no API wrote, on the server at hand', () => {
  const starts = (dir, lua = '') => server.attempt(dir, lua).status === 0;
  const auditOf = (dir, options) => audit(dir, { targets: [server.version], ...options });
  const insert = (space, row) => `write('${space}', 'insert', {${row}})`;

  it.each([
    ['a grant on a function', insert('_priv', `1, APP, 'function', 600, 4`)],
    ['a grant on a sequence', insert('_priv', `1, APP, 'sequence', 600, 1`)],
    ['a grant of a role', insert('_priv', `1, ANN, 'role', 60, 4`)],
    ['a grantor', insert('_priv', `60, APP, 'space', 512, 1`)],
    ['a grantee', insert('_priv', `1, 60, 'space', 512, 1`)],
    ['a truncated space', `s:truncate() ${DROP_SPACE}`],
    ['a space truncated before the snapshot', `s:truncate() box.snapshot() ${DROP_SPACE}`],
    ["a sequence's value", `q:next() write('_sequence', 'delete', q.id)`],
    ["a space's sequence", insert('_space_sequence', `512, 60, false, 0, ''`)],
    ["a sequence's space", insert('_space_sequence', `600, q.id, false, 0, ''`)],
    ["an index's space", insert('_index', `600, 0, 'pk', 'tree', {unique = true}, {{0, 'unsigned'}}`)],
    ["an index's function", insert('_func_index', '512, 0, 600')],
    ["a function's index", insert('_func_index', '512, 5, 1')],
  ])('%s: a start stops at it, and the cure works', async (_, lua) => {
    const dir = server.make(SETUP + lua);
    expect(starts(copyOf(dir))).toBe(false);
    const findings = findingsOf(await auditOf(dir));
    expect(findings).toMatchObject([{ cause: 'leftover-system-row', blocksStartup: [server.version] }]);
    const cured = server.make([SETUP + lua, ...findings[0].statements.before].join('\n'));
    expect(starts(copyOf(cured))).toBe(true);
    expect(answersOf(await auditOf(cured))).toEqual(['yes']);
  });

  it.each([
    ['a _truncate record', `s:truncate() ${DROP_SPACE} write('_truncate', 'delete', 512)`],
    ["a sequence's value", `${insert('_sequence_data', '7, 10')} write('_sequence_data', 'delete', 7)`],
    [
      'a grant whose space id is taken again',
      `box.schema.role.grant('app', 'read', 'space', 't') ${DROP_SPACE} box.schema.space.create('u', {id = 512})`,
    ],
  ])('%s stops a start and a schema rehearsal, though the log goes on to mend it', async (_, lua) => {
    const dir = server.make(SETUP + lua);
    expect(starts(copyOf(dir))).toBe(false);
    expect(findingsOf(await auditOf(dir, { servers: [server.binary] }))).toContainEqual(
      expect.objectContaining({ cause: 'retired-definition', confirmedBy: [expect.anything()] }),
    );
  });

  it('a grant on a dropped user stops the start after the next snapshot', async () => {
    const dir = server.make(`${SETUP} box.schema.role.grant('app', 'alter', 'user', 'ann')
      box.schema.user.drop('ann')`);
    const report = await auditOf(dir);
    expect(findingsOf(report)).toMatchObject([{ cause: 'leftover-system-row', severity: 'error', blocksStartup: [] }]);
    expect([starts(dir, 'box.snapshot()'), starts(dir)]).toEqual([true, false]);
  });

  it('what the API makes and drops leaves nothing', async () => {
    const dir = server.make(`${SETUP} s:truncate() q:next() box.schema.user.grant('ann', 'app')
      box.schema.func.create('f', {is_deterministic = true, is_sandboxed = true, body = 'function(t) return {t[1]} end'})
      s:create_index('f', {func = 'f', parts = {{1, 'unsigned'}}})
      for kind, name in pairs{space = 't', sequence = 'q'} do box.schema.user.grant('ann', 'read', kind, name) end
      box.schema.user.grant('ann', 'execute', 'function', 'f') box.schema.user.grant('ann', 'read', 'space')
      local a = box.schema.space.create('a') a:create_index('pk', {sequence = true}) a:insert{box.NULL} a:truncate()
      assert(box.execute('CREATE TABLE X (I INT PRIMARY KEY AUTOINCREMENT, P INT REFERENCES X (I), CHECK (P > 0))'))
      assert(box.execute('CREATE TRIGGER TR AFTER INSERT ON X FOR EACH ROW BEGIN SELECT 1; END'))
      box.snapshot() a:insert{box.NULL} a:truncate() q:reset() q:next()
      box.space.X:drop() a:drop() s:drop() q:drop() box.schema.func.drop('f')
      box.schema.role.drop('app') box.schema.user.drop('ann')`);
    expect(starts(copyOf(dir))).toBe(true);
    expect(await answersIn(dir, [server.version, '3.8.0'])).toEqual(['yes', 'yes']);
  });

  const format = (space, edit) => `local f = box.space._space:get(box.space.${space}.id):totable()[7] ${edit}
    write('_space', 'update', box.space.${space}.id, {{'=', 7, f}})`;
  it.each([
    ['whose owner is the missing user or role 60', `write('_space', 'update', 512, {{'=', 2, 60}})`],
    ['whose space is the missing space 600', insert('_ck_constraint', `600, 'c', false, 'SQL', '1 > 0', true`)],
    ['has the object type "table"', insert('_priv', `1, APP, 'table', 512, 1`)],
    ['has options that no release writes in a grant', insert('_priv', `1, APP, 'space', 512, 1, {until_ = 5}`)],
    [
      'has options that no release writes in the user ann',
      `write('_user', 'update', ANN, {{'=', 6, {}}, {'=', 7, 0}, {'=', 8, {origins = 'x'}}})`,
    ],
    ['t has a type that no release knows', format('t', `f[1] = {name = 'id', type = 'int'}`)],
    ['t has no name of its own for field 2', format('t', `f = {{name = 'a'}, {name = 'a'}}`)],
    ['_vuser has 4 fields in its format', format('_vuser', 'f = {unpack(f, 1, 4)}')],
    ['_cluster has a field 2 in its format', format('_cluster', `f[2].name = 'guid'`)],
    ['_vspace lacks its index owner', `write('_index', 'delete', {281, 1})`],
    ['_vspace has the engine memtx', `write('_space', 'update', 281, {{'=', 4, 'memtx'}})`],
    ['_vpriv is missing', `write('_space', 'update', 313, {{'=', 3, 'grants'}})`],
    ['has the version 1.8.4', `box.space._schema:replace{'version', 1, 8, 4}`],
  ])('the answer is not known for what no API wrote: %s', async (words, lua) => {
    const report = await audit(server.make(`${SETUP} ${lua} box.snapshot()`), { targets: ['3.8.0'] });
    expect(reasonsOf(report)).toContain(words);
    expect(answersOf(report)).not.toEqual(['yes']);
  });
});

describe('MVCC', () => {
  const MVCC = 'memtx_use_mvcc_engine = true';
  const TARGETS = ['2.11.6', '2.11.7', '2.11.9', '3.2.1', '3.2.2', '3.3.1', '3.3.2', '3.4.0', '3.8.0'];

  it.each([
    [true, ['2.11.7', '2.11.9', '3.2.2', '3.3.2', '3.4.0', '3.8.0']],
    [false, ['2.11.7', '2.11.9', '3.2.2', '3.3.2']],
  ])('is refused with a functional index whose is_multikey is %s', async (isMultikey, refusing) => {
    const files = recorded(`mvcc-functional-${isMultikey ? 'multikey' : 'plain'}`, [
      '2.11.5',
      `local s = box.schema.space.create('users') s:create_index('pk')
      box.schema.func.create('lower', {is_deterministic = true, is_sandboxed = true, opts = {is_multikey = ${isMultikey}},
        body = 'function(t) local key = {t[2]:lower()} return ${isMultikey ? '{key}' : 'key'} end'})
      s:create_index('by_name', {func = 'lower', unique = false, parts = {{1, 'string'}}})
      s:insert{1, 'Ann'} box.snapshot()`,
      MVCC,
    ]);
    for (const release of ['2.11.9', '3.2.1', '3.8.0'])
      expect(files.ask(release, files.data, UPGRADE, MVCC) === 'upgraded').toBe(!refusing.includes(release));
    const blocked = async (options) =>
      findingsOf(await audit(files.data, { targets: TARGETS, ...options })).flatMap((own) => own.blocksStartup);
    expect(await blocked({ mvcc: true })).toEqual(refusing);
    expect(await blocked({})).toEqual([]);
  });
});

it.each([
  ['excludeNull', '2.7.3', '2.8.1'],
  ['buildsVinylBesideWriters', '3.0.2', '3.2.1'],
])('%s is not in %s, and is in %s', (trait, ...releases) =>
  expect(releases.map((release) => hasTrait(parseVersion(release), trait))).toEqual([false, true]),
);
