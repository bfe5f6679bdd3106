// What ordinary instances meet in an upgrade: limits, grants, sequences and stored functions.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { alter, audit, repair, runbookOf } from '../dist/src/index.js';
import { cli, describeWithReleases, describeWithServer, findingsOf } from './support/cli.js';
import { recorded } from './support/recorded.js';
import { disguised } from './support/rehearsed.js';
import { copyOf, scratch, server, serverOf } from './support/server.js';
import { pairOf } from './support/shards.js';
import { LONG } from './support/tiers.js';

const MIB = 2 ** 20;
const [SET, ONE] = ['0000000a-0000-4000-8000-000000000000', '0000000a-0000-4000-8000-000000000001'];
const UUIDS = `instance_uuid = '${ONE}', replicaset_uuid = '${SET}'`;
const ROOMY = `${UUIDS}, memtx_max_tuple_size = 2^23, vinyl_max_tuple_size = 2^23`;

const ofCause = (report, cause) => findingsOf(report).filter((finding) => finding.cause === cause);
const answerOf = (report) => report.upgrade[0].answer;
const spaceIn = (engine) => `local s = box.schema.space.create('s', {engine = '${engine}'}) s:create_index('pk')
  s:create_index('i', {parts = {2, 'unsigned'}})`;

/** A config.yaml with these settings at its top, whose one instance has a copy of `data`. */
function configured(data, settings, others = {}) {
  const folder = scratch();
  cpSync(data, join(folder, 'var/lib/one'), { recursive: true });
  const instances = { one: { database: { instance_uuid: ONE } }, ...others };
  const groups = { g: { replicasets: { r: { database: { replicaset_uuid: SET }, instances } } } };
  writeFileSync(join(folder, 'config.yaml'), stringify({ ...settings, groups }));
  return join(folder, 'config.yaml');
}

const auditWith = (data, settings, target = '3.8.0', options = {}) =>
  audit(configured(data, settings), { targets: [target], ...options });

describe('a limit of config.yaml', () => {
  const LARGE = `s:insert{1, 1, ('x'):rep(2e6)}`;
  const READ = 'print((pcall(box.space.s.select, box.space.s)))';
  const made = (name, engine, lua) => recorded(`limit-${name}`, ['2.11.5', `${spaceIn(engine)} ${lua}`, ROOMY]);
  const large = () => made('memtx-row', 'memtx', `${LARGE} box.snapshot()`);

  it.each([
    ['memtx-row', 'memtx', 'max_tuple_size', 2000022, `${LARGE} box.snapshot()`],
    ['memtx-logged-row', 'memtx', 'max_tuple_size', 2000022, `${LARGE} s:delete{1} s:drop() ${spaceIn('memtx')}`],
    ['memtx-deleted-row', 'memtx', 'max_tuple_size', 2000022, `${LARGE} box.snapshot() s:delete{1}`],
    ['vinyl-row', 'vinyl', 'max_tuple_size', 20034, `s:insert{1, 1, ('x'):rep(2e4)} box.snapshot()`],
    ['vinyl-logged-row', 'vinyl', 'max_tuple_size', 2000036, `${LARGE} s:delete{1}`],
  ])('is held against a %s to the byte', async (name, engine, key, need, lua) => {
    const own = made(name, engine, lua);
    for (const limit of [need - 1, need]) {
      const seen = own.ask('3.8.0', own.data, READ, `${engine}_${key} = ${limit}`);
      expect(seen === 'true').toBe(limit === need);
      const report = await auditWith(own.data, { [engine]: { [key]: limit } });
      expect(answerOf(report)).toBe(seen === 'true' ? 'yes' : 'no');
      expect(findingsOf(report).flatMap(({ blocksStartup }) => blocksStartup)).toEqual(
        seen.startsWith('FAILED') ? ['3.8.0'] : [],
      );
    }
  });

  it('on vinyl memory is held against the rows and transactions of the log', async () => {
    const own = made(
      'vinyl-transaction',
      'vinyl',
      `box.begin() for i = 1, 9 do s:insert{i, i, ('x'):rep(5e5)} end box.commit()`,
    );
    const cases = [
      [4e5, '3.8.0', false, 'no'],
      [4e6, '3.2.1', false, 'unknown'],
      [1e7, '3.2.1', true, 'yes'],
    ];
    for (const [memory, release, starts, answer] of cases) {
      expect(own.ask(release, own.data, READ, `vinyl_memory = ${memory}`) === 'true').toBe(starts);
      expect(answerOf(await auditWith(own.data, { vinyl: { memory } }, release))).toBe(answer);
    }
  });

  it.each(['4MiB', '3.5 mib', '4194304', '4MB', '4_000_000', '4194304.5B', 4194304.5, '{{ context.size }}', 4e6])(
    'written as %j is taken where the release takes it',
    async (size) => {
      const own = large();
      const validate = `local schema = require('internal.config.instance_config')
        print((pcall(schema.validate, schema, {memtx = {max_tuple_size = ${JSON.stringify(size)}}})))`;
      for (const release of ['3.2.1', '3.8.0']) {
        const isTaken = own.ask(release, own.data, validate, 'memtx_max_tuple_size = 2^23') === 'true';
        const report = await auditWith(own.data, { memtx: { max_tuple_size: size } }, release);
        expect(findingsOf(report)).toMatchObject(isTaken ? [] : [{ cause: 'config-size', blocksStartup: [release] }]);
      }
    },
  );

  // 3.8.0 says 'Unable to parse a number from "0o40000000"', and 'Unexpected field "<<"'.
  it('is not passed in the parts of YAML that a server lacks', async () => {
    const written = (text) => {
      const path = configured(large().data, { memtx: { max_tuple_size: 'SIZE' } });
      writeFileSync(path, readFileSync(path, 'utf8').replace(/"?max_tuple_size"?: ?"?SIZE"?/, text));
      return path;
    };
    expect(findingsOf(await audit(written('max_tuple_size: 0o40000000')))).toMatchObject([{ cause: 'config-size' }]);
    await expect(audit(written('<<: {max_tuple_size: 8000000}'))).rejects.toThrow('memtx.<< is a merge key');
  });

  it('is read with its unit', async () => {
    const report = await auditWith(large().data, { memtx: { max_tuple_size: '1.5MiB' } });
    expect(findingsOf(report)).toMatchObject([{ cause: 'config-limit', message: expect.stringContaining('1572864') }]);
  });

  it("stops the start from another instance's section", async () => {
    const path = configured(large().data, { memtx: { max_tuple_size: 4e6 } }, { two: { vinyl: { cache: '1GB' } } });
    expect(findingsOf(await audit(path))).toMatchObject([{ cause: 'config-size' }]);
  });

  it('is the one that the conditions give each target', async () => {
    const conditional = [{ if: 'tarantool_version >= 3.8.0', memtx: { max_tuple_size: '4MiB' } }];
    const report = await audit(configured(large().data, { conditional }), { targets: ['3.2.1', '3.8.0'] });
    expect(findingsOf(report)).toMatchObject([{ cause: 'config-limit', rules: ['3.2.1'] }]);
  });

  it('is never lowered by a runbook', async () => {
    const limitsIn = (report, release = '3.8.0') =>
      runbookOf(report, release).steps.flatMap(({ config }) => config?.memtx ?? []);
    const report = await auditWith(large().data, { memtx: { max_tuple_size: '64MiB' } });
    expect([answerOf(report), limitsIn(report)]).toEqual(['yes', []]);
    const unread = await auditWith(large().data, { memtx: { max_tuple_size: '1GB' } }, '9.1.0');
    expect(limitsIn(unread, '9.1.0')).toEqual([]);
    const conditional = [{ if: 'tarantool_version < 3.8.0', memtx: { max_tuple_size: 64 * MIB } }];
    expect(limitsIn(await auditWith(large().data, { conditional }, '3.2.1'), '3.2.1')).toEqual([]);
    expect(limitsIn(await audit(large().data, { targets: ['3.8.0'] }))).toEqual([{ max_tuple_size: 2 * MIB }]);
  });

  describeWithServer('in a rehearsal', () => {
    const rehearsed = (data, settings, release) =>
      auditWith(data, settings, release, { servers: [disguised(release)], rehearse: 'full' });

    it('is not overruled for its spelling, which no rehearsal reads', async () => {
      const data = server.make(spaceIn('memtx'), UUIDS);
      expect(answerOf(await rehearsed(data, { memtx: { memory: '1GiB' } }, '3.2.1'))).toBe('no');
      expect(answerOf(await rehearsed(data, { memtx: { memory: '1GB' } }, '9.1.0'))).toBe('unknown');
      expect(answerOf(await rehearsed(data, { memtx: { memory: '1GiB' } }, '9.1.0'))).toBe('yes');
    });

    it('is given to the server', async () => {
      const data = server.make(`${spaceIn('vinyl')} s:insert{1, 1, ('x'):rep(9e5)}`, UUIDS);
      const conditional = [{ if: 'tarantool_version < 3.8.0', vinyl: { memory: 5e5 } }];
      expect(findingsOf(await rehearsed(data, { conditional }, '3.2.1'))).toMatchObject([
        { cause: 'config-limit', confirmedBy: [{ said: expect.stringContaining('vinyl transaction') }] },
      ]);
    });
  });

  const MILLION = `${spaceIn('memtx')} for i = 0, 999 do
    box.begin() for j = i * 1000, i * 1000 + 999 do s:insert{j, j, ('x'):rep(20)} end box.commit() end box.snapshot()`;

  describeWithServer('on memtx memory', () => {
    it('counts headers and indexes', LONG, async () => {
      const data = server.make(MILLION, UUIDS);
      const answerAt = async (mib) => answerOf(await auditWith(data, { memtx: { memory: mib * MIB } }));
      expect([await answerAt(64), await answerAt(80), await answerAt(160)]).toEqual(['no', 'unknown', 'yes']);
    });

    // On 3.8.0 these 17 MB need 96 MiB, and with 64 it does not start.
    it('counts a slab for each size of row', async () => {
      const dir = server.make(
        `${spaceIn('memtx')} for i = 1, 260 do s:insert{i, i, ('x'):rep(1.054^i)} end`,
        `${UUIDS}, memtx_memory = 2^30`,
      );
      expect(answerOf(await auditWith(dir, { memtx: { memory: 2 ** 26 } }))).toBe('unknown');
    });

    it('is never below what a server raises it to', async () => {
      expect(answerOf(await auditWith(server.make(spaceIn('memtx'), UUIDS), { memtx: { memory: MIB } }))).toBe('yes');
    });
  });

  describeWithReleases(['2.11.5', '3.8.0'], 'that leaves no room for an index', () => {
    it('gets no Yes from a rehearsal, although the server starts', LONG, async () => {
      const [data, target] = [serverOf('2.11.5').make(MILLION, UUIDS), serverOf('3.8.0')];
      expect(target.run(copyOf(data), 'print(box.space.s.index.i:len())', `memtx_memory = ${80 * MIB}`)).toBe('0');
      const options = { servers: [target.binary], rehearse: 'full' };
      expect(answerOf(await auditWith(data, { memtx: { memory: 80 * MIB } }, '3.8.0', options))).toBe('no');
    });
  });
});

describe('a user who sends SQL', () => {
  const USERS = ['direct', 'by_role', 'reader', 'every_space', 'owner', "o'neil", 'runner', 'boss', 'by_super'];
  const users = () =>
    recorded('sql-users', [
      '2.11.5',
      `box.execute('CREATE TABLE T (ID INT PRIMARY KEY)') box.space.T:insert{1}
      local user, role = box.schema.user, box.schema.role
      for _, name in ipairs{${[...USERS, 'idle', 'replicator', 'disabled'].map((name) => `"${name}"`)}} do
        user.create(name, {password = 'pw'})
      end
      role.create('inner') role.grant('inner', 'read', 'space', 'T') role.create('outer') role.grant('outer', 'inner')
      role.create('chief') role.grant('chief', 'super')
      for _, name in ipairs{'direct', "o'neil", 'runner', 'disabled'} do user.grant(name, 'read', 'space', 'T') end
      user.grant('by_role', 'outer') user.grant('reader', 'read', 'universe') user.grant('every_space', 'read', 'space')
      user.grant('runner', 'execute', 'universe') user.grant('boss', 'super') user.grant('by_super', 'chief')
      user.grant('replicator', 'replication') user.disable('disabled')
      local own = box.schema.space.create('OWN', {user = 'owner', format = {{'ID', 'integer'}}}) own:create_index('pk')
      box.snapshot()`,
    ]);
  const REFUSED = `local socket, refused = require('fio').tempdir() .. '/s', {} box.cfg{listen = 'unix/:' .. socket}
    for _, name in ipairs{${USERS.map((name) => `"${name}"`)}} do
      local c = require('net.box').connect('unix/:' .. socket, {user = name, password = 'pw'})
      local sql = 'SELECT * FROM ' .. (name == 'owner' and 'OWN' or 'T') .. ' WHERE ID = 1'
      if not pcall(c.execute, c, sql) then table.insert(refused, name) end
    end print(table.concat(refused, ' '))`;

  it('is warned of exactly where 3.x refuses it, with a grant that lets it in', async () => {
    const own = users();
    const found = ofCause(await audit(own.data, { targets: ['2.11.9', '3.8.0'] }), 'sql-grant');
    expect(new Set(found.map(({ severity, rules }) => `${severity} ${rules}`))).toEqual(new Set(['warning 3.8.0']));
    const named = found.map(({ message }) => /The user (\S+)/.exec(message)[1]).join(' ');
    const grants = found.map(({ remedy }) => remedy.split('After the upgrade: ')[1]).join(' ');
    expect(own.ask('2.11.5', own.data, REFUSED)).toBe('');
    for (const release of ['3.2.1', '3.8.0']) {
      expect(own.ask(release, own.data, `box.schema.upgrade() ${REFUSED}`)).toBe(named);
      expect(own.ask(release, own.data, `box.schema.upgrade() ${grants} ${REFUSED}`)).toBe('');
      expect(own.ask(release, own.data, `require('compat').sql_priv = 'old' ${REFUSED}`)).toBe('');
    }
  });

  it('is named in the runbook', async () => {
    const { warnings } = runbookOf(await audit(users().data, { targets: ['3.8.0'] }), '3.8.0');
    expect(warnings.join()).toContain("box.schema.user.grant('direct', 'execute', 'sql')");
  });

  describeWithServer('in a schema with no sign of SQL', () => {
    it('is not looked for', async () => {
      const lua = `${spaceIn('memtx')} s:format{{'id', 'unsigned'}} box.schema.user.grant('guest', 'read', 'space', 's')`;
      expect(findingsOf(await audit(server.make(lua)))).toEqual([]);
    });
  });
});

describe('a stored function', () => {
  const functions = () =>
    recorded('stored-functions', [
      '2.11.5',
      `box.execute('CREATE TABLE T (ID INT PRIMARY KEY, B VARBINARY)') box.execute("INSERT INTO T VALUES (1, X'616263')")
      local create = box.schema.func.create
      create('total', {body = "function() return assert(box.execute('SELECT COUNT(B) FROM T')).rows[1][1] end"})
      create('prefix', {body = 'function() return box.space.T:get(1)[2]:sub(1, 2) end'})
      create('bodiless')
      create('positive', {body = 'function(n) return n > 0 end', is_deterministic = true})
      create('key', {body = 'function(t) return {t[1]} end', is_deterministic = true, is_sandboxed = true})
      local s = box.schema.space.create('s', {format = {{'id', 'unsigned', constraint = 'positive'}}})
      s:create_index('pk') s:create_index('f', {func = 'key', parts = {{1, 'unsigned'}}}) box.snapshot()`,
    ]);
  const CALL = `for _, name in ipairs{'total', 'prefix'} do io.write(tostring((pcall(box.func[name].call, box.func[name]))), ' ') end`;

  it('is named where the target changes what reaches it, unless the schema runs it', async () => {
    const own = functions();
    expect(own.ask('2.11.5', own.data, CALL)).toBe('true true');
    expect(own.ask('3.8.0', own.data, `box.schema.upgrade() ${CALL}`)).toBe('false false');
    const report = await audit(own.data, { targets: ['2.11.9', '3.8.0'] });
    expect(ofCause(report, 'stored-function')).toMatchObject([
      { severity: 'warning', rules: ['3.8.0'], message: expect.stringMatching(/SQL.*: total\.$/) },
      { severity: 'warning', rules: ['3.8.0'], message: expect.stringMatching(/Binary.*: total, prefix\.$/) },
    ]);
    expect(runbookOf(report, '3.8.0').warnings.join()).toContain('total, prefix');
  });

  it('works as before under the settings that the remedy names', () => {
    const own = functions();
    const compat = `local compat = require('compat') compat.sql_seq_scan_default = 'old' compat.binary_data_decoding = 'old'`;
    const inNewSession = `local f = fiber.new(function() ${CALL} end) f:set_joinable(true) f:join()`;
    expect(own.ask('3.8.0', own.data, `${compat} ${inNewSession}`)).toBe('true true');
  });
});

describeWithServer('a sequence', () => {
  /** Each space has these keys before its sequence is attached. `then` runs afterwards, on the sequence `q`. */
  const SPACES = {
    unused: { keys: '1, 2, 3', is: 'error' },
    vinyl: { keys: '1, 2, 3', engine: 'vinyl', is: 'error' },
    hashed: { keys: '1, 2, 3', index: `type = 'hash'`, is: 'error' },
    by_path: { keys: '1, 2', row: '{{id = k}}', index: `parts = {{1, 'integer', path = 'id'}}`, is: 'error' },
    set_back: { keys: '1, 2, 3', then: 'q:set(2)', is: 'error' },
    later: { keys: '3, 7', is: 'warning' },
    descending: { keys: '-1, -2, 5', options: 'step = -1', is: 'error' },
    to_zero: { keys: '8, 9', options: 'step = -1, max = 9, min = -9', index: `parts = {1, 'unsigned'}`, is: 'error' },
    below_min: { keys: '10', options: 'min = 10', then: 'q:set(1)', is: 'error' },
    huge: { keys: '2LL^62 + 1, 2LL^62 + 2', then: 'q:set(2LL^62)', is: 'error' },
    huge_later: { keys: '2LL^62 + 2', then: 'q:set(2LL^62)', is: 'warning' },
    partly_outside: { keys: '1, 2, 500', options: 'max = 100', is: 'error' },
    two_parts: { keys: '1', row: '{k, 0}', index: `parts = {{1, 'integer'}, {2, 'unsigned'}}`, is: 'warning' },
    level: { keys: '1, 2, 3', then: 'q:set(3)' },
    huge_level: { keys: '2LL^62 + 1', then: 'q:set(2LL^62 + 1)' },
    outside: { keys: '-1, 500, 2ULL^63', options: 'max = 100' },
    other_steps: { keys: '2, 4', options: 'step = 2' },
    cycling: { keys: '1, 2, 3', options: 'max = 5, cycle = true' },
    moved_by_insert: { keys: '', then: 's:insert{50}' },
  };
  const luaOf = ([name, { keys, engine = 'memtx', index = '', row = '{k}', options = '', then = '' }]) => `do
    local s, q = box.schema.space.create('${name}', {engine = '${engine}'}), box.schema.sequence.create('${name}', {${options}})
    local options = {${index}} options.parts = options.parts or {1, 'integer'} s:create_index('pk', options)
    for _, k in ipairs{${keys}} do s:insert(${row}) end s.index.pk:alter{sequence = '${name}'} ${then} end`;
  const ALL = Object.entries(SPACES).map(luaOf).join('\n');
  const BEHIND = Object.entries(SPACES).filter(([, { is }]) => is);
  /** Prints the spaces in which one of the next `n` generated inserts fails. */
  const failing = (n) =>
    Object.entries(SPACES)
      .filter(([name]) => name !== 'cycling')
      .map(
        ([name, { row = '{k}' }]) => `for _ = 1, ${n} do local k, s = box.NULL, box.space.${name}
          if not pcall(s.insert, s, ${name === 'two_parts' ? '{k, 1}' : row}) then print('${name}') break end end`,
      )
      .join('\n');
  const curesIn = (report) =>
    findingsOf(report)
      .flatMap(({ statements }) => statements.before)
      .join('\n');

  const spacesWith = (report, holds) =>
    findingsOf(report)
      .filter(holds)
      .map(({ space }) => space)
      .join('\n');

  it('is an error just where the next insert fails, and is cured', async () => {
    const data = server.make(ALL);
    const report = await audit(data);
    expect(findingsOf(report).map(({ cause, space, severity }) => [cause, space, severity])).toEqual(
      BEHIND.map(([name, { is }]) => ['sequence-behind', name, is]),
    );
    expect(server.run(copyOf(data), failing(1))).toBe(spacesWith(report, ({ severity }) => severity === 'error'));
    expect(server.run(copyOf(data), `${curesIn(report)} ${failing(7)}`)).toBe('');
    server.run(data, curesIn(report));
    expect(findingsOf(await audit(data))).toEqual([]);
  });

  it('in a snapshot stays behind on the releases that do not move it as they start', async () => {
    const own = recorded('sequences', ['2.11.5', `${ALL} box.snapshot()`]);
    const report = await audit(own.data, { targets: ['3.2.1', '3.8.0'] });
    const errorsOn = (release) =>
      spacesWith(report, ({ severity, rules }) => severity === 'error' && rules.includes(release));
    expect(own.ask('3.8.0', own.data, `box.schema.upgrade() ${failing(1)}`)).toBe(errorsOn('3.8.0'));
    expect(own.ask('3.8.0', own.data, `box.schema.upgrade() ${curesIn(report)} ${failing(7)}`)).toBe('');
    // A key above its range moves a sequence too, which has then run out.
    expect(own.ask('3.2.1', own.data, `box.schema.upgrade() ${failing(1)}`)).toBe(
      `${errorsOn('3.2.1')}\npartly_outside\noutside`,
    );
  });

  const SHARED = `box.schema.sequence.create('q')
    for name, last in pairs{a = 9, b = 3} do local s = box.schema.space.create(name) s:create_index('pk')
      for i = 1, last do s:insert{i} end s.index.pk:alter{sequence = 'q'} end`;

  it('is cured in its own steps, and is left alone if that would use it up', async () => {
    const odd = server.make(luaOf(['odd', { keys: '1, 3, 6', options: 'step = 2' }]));
    expect(server.run(odd, `${curesIn(await audit(odd))} print(box.sequence.odd:next())`)).toBe('7');
    const full = server.make(luaOf(['full', { keys: '1, 9', options: 'max = 9' }]));
    expect(server.attempt(full, curesIn(await audit(full))).stderr).toContain('set it by hand');
  });

  it('that is shared is cured for all its spaces, in any order', async () => {
    const data = server.make(SHARED);
    const cures = findingsOf(await audit(data)).map(({ statements }) => statements.before[0]);
    for (const order of [cures, cures.toReversed()])
      expect(Number(server.run(copyOf(data), `${order.join(' ')} print(box.sequence.q:next())`))).toBeGreaterThan(9);
  });

  const FILLED = `local s = box.schema.space.create('s') s:create_index('pk', {sequence = true})
    for _ = 1, 5 do s:insert{box.NULL} end`;

  it('is only a warning after a reset that a restart undoes', async () => {
    for (const [between, next, severity] of [
      ['', '6', 'warning'],
      ['box.snapshot()', '1', 'error'],
    ]) {
      const data = server.make(`${FILLED} ${between} box.sequence.s_seq:reset()`);
      expect(findingsOf(await audit(data))).toMatchObject([{ cause: 'sequence-behind', severity }]);
      expect(server.run(data, 'print(box.sequence.s_seq:next())')).toBe(next);
    }
  });

  it('is level on a replica', async () => {
    expect(findingsOf(await audit(await pairOf(FILLED, '', '')))).toEqual([]);
  });

  const SECRET = `${spaceIn('memtx')} s:insert{7654321, 1}
    box.schema.sequence.create('q'):set(7654320) s.index.pk:alter{sequence = 'q'}`;

  it('shows no key under --redact', () => {
    const data = server.make(SECRET);
    expect(cli('audit', data).stdout).toContain('7654321');
    for (const flags of [[], ['--json']])
      expect(cli('audit', data, '--redact', ...flags).stdout).not.toContain('765432');
  });

  it('blocks no plan', async () => {
    const data = server.make(SECRET);
    expect((await repair(data, { out: join(scratch(), 'out') })).blockers).toEqual([]);
    expect((await alter(data, ['s.2=number'], { out: join(scratch(), 'out') })).blockers).toEqual([]);
  });

  it('is shown by inspect', () => {
    const data = server.make(SECRET);
    expect(cli('inspect', data).stdout).toContain('sequence 1 q: at 7654320, next 7654321');
    expect(cli('inspect', data, '--json').json.sequences).toMatchObject([
      { name: 'q', max: '9223372036854775807', value: '7654320', next: '7654321', feeds: [{ space: 's', field: '1' }] },
    ]);
  });
});
