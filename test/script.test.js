// What a script must do on a server with an application on it. live-migration.test.js kills it at each step.
import { chownSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { cli, describeWithServer, filesIn, findingsOf } from './support/cli.js';
import { recorded } from './support/recorded.js';
import { REPLICA, SESSIONS, altering, ask, repairing, say } from './support/scripts.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';

const SPACES = `box.space._space:pairs({512}, {iterator = 'GE'}):map(function(row) return row[1] .. ' ' .. row[3] end):totable()`;
const twins = () =>
  server.make(`local s = box.schema.space.create('s') s:create_index('pk') s:create_index('code', {parts = {2, 'integer'}, type = 'hash'})
  s:insert{1, 7, 0} mp.insert(s, {2, mp.u32(7), 0}) box.snapshot()`);

describeWithServer('a script', () => {
  it("fires none of the application's triggers, and leaves them firing for its own writes", async () => {
    const dir = server.make(
      `local u = box.schema.space.create('users') u:create_index('pk', {type = 'hash', parts = {1, 'integer'}}) u:insert{1} mp.insert(u, {mp.u32(2)}) box.snapshot()`,
    );
    const lua = `local users, calls = box.space.users, {}
      for _, name in ipairs{'a', 'b'} do
        users:before_replace(function() table.insert(calls, 'before ' .. name) end) users:on_replace(function() table.insert(calls, 'on ' .. name) end)
      end
      users:insert{3} dofile('${await repairing(dir)}') table.insert(calls, 'migrated') users:delete{2}`;
    const [calls, count] = ask(dir, lua, '{calls, users:count()}');
    const firing = ['before b', 'before a', 'on b', 'on a'];
    expect([calls, count]).toEqual([[...firing, 'migrated', ...firing], 2]);
  });

  it('converts rows that came after the plan', async () => {
    const dir = server.make(SESSIONS);
    const lua = `box.space.s:insert{6, '6'} dofile('${await altering(dir, ['s.n=unsigned'], { cast: true })}')`;
    expect(ask(dir, lua, 'box.space.s.index.n:select({5}, {iterator = "GE"})')).toEqual([
      [5, 5],
      [6, 6],
    ]);
  });

  it.each([
    [
      'a late value has no equal',
      `box.space.s:insert{6, '007'}`,
      ['s.n=unsigned'],
      { cast: true },
      'row \\[6\\] of s: .*no equal',
    ],
    [
      'a late value does not fit',
      `box.space.s:insert{7, '-7'}`,
      ['s.n=unsigned'],
      { cast: true },
      'row \\[7\\] of s: .*not fit',
    ],
    [
      'a late row repeats a key',
      `box.space.s:insert{6, 'a'} box.space.s:insert{7, 'A'}`,
      [],
      { collations: ['s.n=unicode_ci'] },
      'Duplicate key',
    ],
  ])('puts everything back when %s', async (_, late, changes, options, cause) => {
    const dir = server.make(SESSIONS);
    const schema = `{box.space._space:get{512}, box.space._index:select{512}, box.space._schema:select(), box.space.s:select()}`;
    const lua = `${late} local before = ${schema} local _, problem = pcall(dofile, '${await altering(dir, changes, options)}')`;
    const [before, after, problem, spaces] = ask(dir, lua, `{before, ${schema}, problem, ${SPACES}}`);
    const withoutCounter = (state) =>
      state.with(
        2,
        state[2].filter(([key]) => key !== 'max_id'),
      );
    expect([withoutCounter(after), spaces]).toEqual([withoutCounter(before), ['512 s']]);
    expect(problem).toMatch(new RegExp(`${cause}.* s is as it was`));
  });

  it('quarantines a row as it is when it is removed, and leaves the index unique', async () => {
    const dir = twins();
    const script = await repairing(dir, { keep: 'first' });
    const lua = `box.space.s:update({2}, {{'+', 3, 9}}) dofile('${script}')`;
    expect(ask(dir, lua, '{box.space.s:select(), (pcall(box.space.s.insert, box.space.s, {3, 7}))}')).toEqual([
      [[1, 7, 0]],
      false,
    ]);
    expect(cli('quarantine', dirname(script), '--json').json.rows).toMatchObject([{ row: '[2, 7 as uint32, 9]' }]);
  });

  it('keeps a row whose twin has gone since the plan', async () => {
    const dir = twins();
    const script = await repairing(dir, { keep: 'first' });
    expect(ask(dir, `box.space.s:delete{1} dofile('${script}')`, 'box.space.s.index.code:select{7}')).toEqual([
      [2, 7, 0],
    ]);
    expect(readFileSync(join(dirname(script), 'quarantine.jsonl'), 'utf8')).toBe('');
  });

  it('writes the line of a removed row again if the quarantine file has lost it', async () => {
    const dir = twins();
    const script = await repairing(dir, { keep: 'first' });
    writeFileSync(join(dirname(script), 'quarantine.jsonl'), '');
    expect(ask(dir, `dofile('${script}')`, 'box.space.s:len()')).toBe(1);
    expect(cli('quarantine', dirname(script), '--json').json.rows).toMatchObject([{ row: '[2, 7 as uint32, 0]' }]);
  });

  it('removes a duplicate that the application keeps updating, with its last update', async () => {
    const dir = twins();
    const script = await repairing(dir, { keep: 'first' });
    const lua = `local s, last = box.space.s, 0
      fiber.create(function() while true do local ok, row = pcall(s.update, s, 2, {{'+', 3, 1}}) last = ok and row and row[3] or last fiber.sleep(0) end end)
      dofile('${script}') fiber.sleep(0.05)`;
    const last = ask(dir, lua, 'last');
    expect(cli('quarantine', dirname(script), '--json').json.rows).toMatchObject([
      { row: `[2, 7 as uint32, ${last}]` },
    ]);
  });

  it('refuses another replica set, and leaves the quarantine file alone', async () => {
    const script = await repairing(twins(), { keep: 'first' });
    expect(ask(twins(), '', `{select(2, pcall(dofile, '${script}')), box.space.s:len()}`)).toEqual([
      expect.stringContaining('planned for replica set'),
      2,
    ]);
    expect(cli('quarantine', dirname(script), '--json').json.rows).toHaveLength(1);
  });

  it("belongs to the data's owner, with its folder and its quarantine file", async ({ skip }) => {
    skip(process.getuid() !== 0, 'only root can change an owner');
    const dir = twins();
    for (const name of filesIn(dir)) chownSync(join(dir, name), 1234, 1234);
    const [lua, putBack] = [join(scratch(), 'new/script.lua'), join(scratch(), 'put-back.lua')];
    await repair(dir, { keep: 'first', lua });
    cli('quarantine', dirname(lua), '--lua', putBack);
    const made = [lua, dirname(lua), join(dirname(lua), 'quarantine.jsonl'), putBack];
    expect(made.map((path) => statSync(path).uid)).toEqual([1234, 1234, 1234, 1234]);
  });

  it('keeps a vinyl index whole when deletes of the old keys were deferred', async () => {
    const dir = server.make(`local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {run_count_per_level = 100}) s:create_index('c', {parts = {2, 'scalar'}, unique = false})
      box.atomic(function() for i = 1, 5000 do s:insert{i, i * 7919 % 100003} end end) box.snapshot()
      box.atomic(function() for i = 1, 2500 do s:replace{i, tostring(i * 7919 % 100003)} end end)`);
    const lua = `local s = box.space.s dofile('${await altering(dir, ['s.2=string'], { cast: true })}')
      s.index.pk:compact() fiber.sleep(0.5) local late = s.index.c:stat().memory.rows
      box.atomic(function() for i = 5001, 7000 do s:insert{i, tostring(i * 7919 % 100003)} end end) box.snapshot()`;
    expect(ask(dir, lua, '{late, s.index.c:count()}', 'vinyl_cache = 0')).toEqual([0, 7000]);
  });

  // gh-10452: a compaction that outlives its index and a snapshot writes a metadata log that no release can read.
  it('leaves a server that starts when it rebuilds a vinyl index that is being compacted', async () => {
    const dir = server.make(`local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk') s:create_index('n', {parts = {2, 'double'}, run_count_per_level = 100})
      box.atomic(function() for i = 2, 4000 do s:insert{i, math.random()} end end) box.snapshot()
      s:insert{1, 0.5} box.snapshot()`);
    const script = await altering(dir, ['s.2=number']);
    // A compaction keeps the rate limit that it began with.
    const lua = `local function tasks() return box.stat.vinyl().scheduler.tasks_inprogress end
      box.cfg{snap_io_rate_limit = 0.02} box.space.s.index.n:compact() fiber.sleep(0.2) box.cfg{snap_io_rate_limit = 0}
      assert(tasks() == 1)
      dofile('${script}')
      while tasks() > 0 do fiber.sleep(0.05) end`;
    server.run(dir, lua, 'checkpoint_count = 1');
    expect(ask(dir, '', 'box.space.s.index.n:count()')).toBe(4000);
  });

  it('builds a vinyl index with every entry while rows are updated, and keeps its id', async () => {
    const dir =
      server.make(`local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk') s:create_index('price', {parts = {2, 'double'}})
      box.atomic(function() for i = 1, 3000 do s:insert{i, i + 0.5} end end) box.snapshot()`);
    const lua = `local s, n = box.space.s, 10000
      for _ = 1, 4 do fiber.create(function() while true do n = n + 1 pcall(s.update, s, n % 3000 + 1, {{'=', 3, n}}) fiber.sleep(0.001) end end) end
      dofile('${await altering(dir, ['s.2=number'])}')`;
    expect(ask(dir, lua, '{s.index.price:count(), s.index.price.id, s.index.price.parts[1].type}')).toEqual([
      3000,
      1,
      'number',
    ]);
  });

  it('builds a memtx index that has nothing of the writes that are rolled back meanwhile', async () => {
    const dir =
      server.make(`local s = box.schema.space.create('s') s:create_index('pk') s:create_index('status', {parts = {2, 'string'}, unique = false})
      box.atomic(function() for i = 1, 30000 do s:insert{i, i % 2 == 0 and 'new' or 'paid'} end end) box.snapshot()`);
    const lua = `local s = box.space.s
      local function fail_to_pay() s:update(2 * math.random(500), {{'=', 2, 'paid'}}) error('not enough money') end
      fiber.create(function() while true do pcall(box.atomic, fail_to_pay) fiber.sleep(0) end end)
      dofile('${await altering(dir, [], { collations: ['s.2=unicode_ci'] })}')`;
    expect(ask(dir, lua, `{s.index.status:count('new'), s.index.status:count('paid')}`)).toEqual([15000, 15000]);
  });

  it('carries SQL foreign keys, checks, views and triggers over', async () => {
    const sql = `local function sql(text) local result, problem = box.execute(text) return problem and 'refused' or result.rows or 'ok' end`;
    const dir =
      server.make(`${sql} sql('CREATE TABLE P (ID INT PRIMARY KEY AUTOINCREMENT, CODE UNSIGNED UNIQUE CHECK (CODE < 99))')
      sql('CREATE TABLE C (ID INT PRIMARY KEY, CODE UNSIGNED REFERENCES P (CODE))') sql('CREATE TABLE LOG (ID INT PRIMARY KEY)')
      sql('CREATE VIEW V AS SELECT ID FROM P') sql('CREATE VIEW W AS SELECT ID FROM V')
      sql('CREATE TRIGGER T AFTER INSERT ON P FOR EACH ROW BEGIN INSERT INTO LOG VALUES (NEW.CODE); END')
      sql('INSERT INTO P VALUES (1, 1)') sql('INSERT INTO C VALUES (1, 1)') box.snapshot()`);
    const lua = `${sql} dofile('${await altering(dir, ['P.CODE=integer', 'C.CODE=integer'])}')`;
    const tries = [
      'INSERT INTO C VALUES (2, -5)',
      'INSERT INTO P VALUES (NULL, 100)',
      'INSERT INTO P VALUES (NULL, -5)',
      'INSERT INTO C VALUES (2, -5)',
      'SELECT COUNT(*) FROM W',
      'SELECT * FROM LOG',
    ];
    expect(ask(dir, lua, `{${tries.map((text) => `sql('${text}')`).join()}}`)).toEqual([
      'refused',
      'refused',
      'ok',
      'ok',
      [[2]],
      [[-5], [1]],
    ]);
  });

  it('is refused for a local space of a replica set', async () => {
    const dir = server.make(`${SESSIONS.replace('{format', '{is_local = true, format')} ${REPLICA}`);
    const plan = await alter(dir, ['s.n=unsigned'], { cast: true, lua: join(scratch(), 'script.lua') });
    expect(plan.blockers).toMatchObject([{ cause: 'needs-out', message: expect.stringContaining('is local') }]);
  });

  it('copies no vinyl space while a replica is away, unless it is told to', async () => {
    const dir = server.make(`${SESSIONS.replace('{format', "{engine = 'vinyl', format")} ${REPLICA}`);
    const script = await altering(dir, ['s.id=string'], { cast: true });
    expect(
      ask(
        dir,
        '',
        `{select(2, pcall(dofile, '${script}')), box.space.s:select()[1][1], loadfile('${script}')('without-replicas'), box.space.s:select()[1][1]}`,
      ),
    ).toEqual([expect.stringContaining('is not following; nothing was changed'), 1, 'spacecheck: 2 steps done', '1']);
  });

  it('refuses first when the copy would not fit in memory', async () => {
    const config = 'memtx_memory = 64 * 2^20';
    const dir = server.make(
      `${SESSIONS} for i = 6, 300 do s:insert{i, tostring(i), ('x'):rep(100000)} end box.snapshot()`,
      config,
    );
    expect(
      ask(dir, '', `{select(2, pcall(dofile, '${await altering(dir, ['s.id=string'], { cast: true })}'))}`, config)[0],
    ).toContain('more of memtx_memory');
  });

  it('is rehearsed with --server, and names its pause', async () => {
    const plan = await alter(server.make(SESSIONS), ['s.n=unsigned'], {
      cast: true,
      servers: [server.binary],
      lua: join(scratch(), 'script.lua'),
    });
    expect(plan).toMatchObject({
      verdict: 'done',
      rehearsals: [{ reached: 'all' }],
      spaces: [{ script: { method: 'in-place', pauseSeconds: 0 } }],
    });
  });

  it('is not handed over if it fails its rehearsal', async () => {
    const dir = server.make(
      `${SESSIONS} box.schema.space.create('other') box.space._schema:insert{'spacecheck_migration_x', 'unfinished'}`,
    );
    const plan = await alter(dir, ['s.n=unsigned'], {
      cast: true,
      servers: [server.binary],
      lua: join(scratch(), 'script.lua'),
    });
    expect([plan.verdict, plan.blockers[0].message]).toEqual(['blocked', expect.stringContaining('failed on a copy')]);
  });
});

describeWithServer('a script that is held halfway', () => {
  /** Runs `lua` with `run`, which gives the script a command, and `try`, which tells whether a call was taken. */
  async function whileHeld(dir, lua, value) {
    const script = await altering(dir, ['s.n=unsigned'], { cast: true });
    const helpers = `local s = box.space.s local function run(...) return loadfile('${script}')(...) end
      local function try(method, ...) return (pcall(s[method], s, ...)) end`;
    return ask(dir, `${helpers} ${lua}`, value);
  }

  it('takes both forms until it is released, and then only the new one', async () => {
    const lua = `run('hold') local said = run() local held = {try('insert', {6, '6'}), try('insert', {7, 7}), try('insert', {8, 'x'}), try('insert', {8, -8})}
      local status, done = run('status'), run('release')`;
    expect(
      await whileHeld(
        server.make(SESSIONS),
        lua,
        `{said, held, status, done, try('insert', {9, '9'}), s:get{6}, #s:before_replace()}`,
      ),
    ).toEqual([
      expect.stringContaining('held'),
      [true, true, false, false],
      expect.stringContaining('Set to hold'),
      'spacecheck: 4 steps done',
      false,
      [6, 6],
      0,
    ]);
  });

  it('stays held after a restart', async () => {
    const dir = server.make(SESSIONS);
    const script = await altering(dir, ['s.n=unsigned'], { cast: true });
    server.run(dir, `loadfile('${script}')('hold') dofile('${script}')`);
    expect(ask(dir, '', `dofile('${script}')`)).toContain('held');
  });

  it('refuses an upsert whose operation the converted row would pass over', async () => {
    const value = `{try('upsert', {1, '1'}, {{':', 2, 1, 0, '7'}, {'=', 3, 'lost'}}), try('upsert', {1, '1'}, {{'+', 2, 70}}), s:get{1}}`;
    expect(await whileHeld(server.make(SESSIONS), `run('hold') run()`, value)).toEqual([false, true, [1, 71]]);
  });

  it('sets its trigger again after a hot reload has removed it', async () => {
    const lua = `run('hold') run() for _, trigger in ipairs(s:before_replace()) do s:before_replace(nil, trigger) end run('guard')`;
    expect(await whileHeld(server.make(SESSIONS), lua, `try('insert', {6, '1'})`)).toBe(false);
  });

  it('survives a vinyl write that is aborted while its other forms are looked up', async () => {
    const dir = server.make(`${SESSIONS.replace("'s', {", "'s', {engine = 'vinyl', ")}
      for i = 6, 300 do s:insert{i, tostring(i)} end box.snapshot()`);
    const lua = `run('hold') run() box.snapshot() box.cfg{vinyl_cache = 0} local refused = 0
      for i = 6, 300 do
        local writer = fiber.new(function()
          box.begin() s:replace{1000, 1000}
          if not pcall(s.replace, s, {i, tostring(i - 1)}) then refused = refused + 1 end
          box.rollback()
        end)
        writer:set_joinable(true)
        for _ = 0, i % 30 do fiber.yield() end
        box.cfg{read_only = true} writer:join() box.cfg{read_only = false} collectgarbage()
      end`;
    expect(await whileHeld(dir, lua, `{refused, s:count(), s:get{7}}`)).toEqual([295, 300, [7, 7]]);
  });

  it('lets no insert replace a row', async () => {
    const value = `{try('insert', {1, '9'}), s:get{1}}`;
    expect(await whileHeld(server.make(SESSIONS), `run('hold') run()`, value)).toEqual([false, [1, 1]]);
  });

  it("converts what the application's own before_replace makes of a row", async () => {
    const lua = `s:before_replace(function(_, new) return new:update{{'=', 2, tostring(100 * new[1])}} end) run('hold') run()`;
    expect(await whileHeld(server.make(SESSIONS), lua, `s:insert{6, 0}`)).toEqual([6, 600]);
  });

  it('keeps a key unique while it has two forms, at the rate that it is given, until it is stopped', async () => {
    const lua = `run('start', 'reads-both-forms', 'rate', 10) while s:get{1}[2] ~= 1 do fiber.sleep(0.01) end
      local names = {} for _, own in pairs(fiber.info()) do names[own.name] = true end
      local running, stopped = run('status'), run('stop')
      local tries = {s:get{5}[2], try('insert', {6, 5}), try('insert', {6, '1'}), try('update', 2, {{'=', 2, 5}}), try('replace', {5, 5})}`;
    expect(
      await whileHeld(
        server.make(SESSIONS),
        lua,
        `{names.spacecheck, running, stopped, tries, run('rate', 0) and run()}`,
      ),
    ).toEqual([
      true,
      expect.stringMatching(/running.*rewriting.*At most 10 rows/),
      expect.stringContaining('stopped on request'),
      ['5', false, false, false, true],
      'spacecheck: 4 steps done',
    ]);
  });
});

describeWithServer('a script that needs the application stopped', () => {
  // While the space is empty, an update finds no row, and says so.
  const WRITER = `local s, taken = box.space.s, 0
    local function is_taken() local ok, row = pcall(s.update, s, 1, {{'=', 3, taken}}) return ok and row ~= nil end
    fiber.create(function() while true do taken = taken + (is_taken() and 1 or 0) fiber.sleep(0.01) end end)`;

  it('says so in the first lines of its plan', () => {
    const { stdout } = cli(
      'alter',
      server.make(SESSIONS),
      's.id=string',
      '--cast',
      '--lua',
      join(scratch(), 'script.lua'),
    );
    expect(stdout.split('\n').slice(1, 3)).toEqual([
      'The application must be stopped while the script runs:',
      '  Primary keys of s change.',
    ]);
  });

  it('changes nothing beside traffic, unless it is told to go on', async () => {
    const dir = server.make(SESSIONS);
    const script = await altering(dir, ['s.id=string'], { cast: true });
    const lua = `${WRITER} local _, problem = pcall(dofile, '${script}') local spaces = ${SPACES} loadfile('${script}')('application-stopped')`;
    const [problem, spaces, id, row, taken] = ask(dir, lua, `{problem, spaces, s.id, s:get{'1'}, taken}`);
    expect([problem, spaces, id]).toEqual([expect.stringContaining('Stop the application'), ['512 s'], 512]);
    expect(row).toEqual(['1', '1', taken - 1]);
  });

  it('is also needed for a unique key that cannot be found from its new form', async () => {
    const dir = server.make(`${SESSIONS} box.space.s:insert{6, '1.50'}`);
    const script = await altering(dir, ['s.n=decimal'], { cast: true });
    expect(ask(copyOf(dir), WRITER, `select(2, pcall(loadfile('${script}'), 'reads-both-forms'))`)).toMatch(
      /row \[6\].*Stop the application.*as it was/,
    );
    expect(ask(dir, `dofile('${script}')`, 'box.space.s:get{6}')).toEqual([6, '1.50']);
  });

  it('overwrites no row that was written to the emptied space after a crash', async () => {
    const dir = server.make(SESSIONS);
    const script = await altering(dir, ['s.id=string'], { cast: true });
    const dying = `local ffi = require('ffi') pcall(ffi.cdef, 'void _exit(int);')
      box.space._truncate:on_replace(function() box.on_commit(function() ffi.C._exit(9) end) end)`;
    expect(server.attempt(dir, `${dying} dofile('${script}')`).status).toBe(9);
    const lua = `box.space.s:insert{2, '22'} local _, problem = pcall(dofile, '${script}')`;
    expect(ask(dir, lua, `{problem, box.space.s:select(), box.space[513]:len()}`)).toEqual([
      expect.stringContaining('row [2] was written to s'),
      [[2, '22']],
      5,
    ]);
    const moving = `pcall(dofile, '${script}') box.space[513]:replace{'2', '22'} box.space.s:delete{2} dofile('${script}')`;
    expect(ask(dir, moving, `{box.space.s:len(), box.space.s:get{'2'}}`)).toEqual([5, ['2', '22']]);
  });
});

describe('a script on newer releases', () => {
  it('converts both sides of a foreign key, which then holds', async () => {
    const data = recorded('script-foreign-key', [
      '2.11.5',
      `local u = box.schema.space.create('users', {format = {{'id', 'unsigned'}}}) u:create_index('pk')
      local o = box.schema.space.create('orders', {format = {{'id', 'unsigned'}, {'user', 'unsigned', foreign_key = {space = 'users', field = 'id'}}}})
      o:create_index('pk') o:create_index('user', {parts = {'user'}, unique = false}) u:insert{1} o:insert{1, 1} box.snapshot()`,
    ]);
    const script = await altering(data.data, ['users.id=string', 'orders.user=string'], { cast: true });
    const after = `{box.space.orders:select(), (pcall(box.space.orders.insert, box.space.orders, {2, '9'})), (pcall(box.space.users.delete, box.space.users, '1')), ${SPACES}}`;
    expect(JSON.parse(data.askScript('2.11.5', script, `dofile(SCRIPT) ${say(after)}`))).toEqual([
      [[1, '1']],
      false,
      false,
      ['512 users', '513 orders'],
    ]);
  });

  it('converts a vinyl space that refers to itself', async () => {
    const data = recorded('script-own-parent', [
      '2.11.5',
      `local s = box.schema.space.create('staff', {engine = 'vinyl', foreign_key = {boss = {field = {boss = 'id'}}},
      format = {{'id', 'unsigned'}, {'boss', 'unsigned', is_nullable = true}, {'pay', 'number'}}}) s:create_index('pk') s:create_index('boss', {parts = {'boss'}, unique = false})
      s:insert{1, box.NULL, 10} s:insert{2, box.NULL, 20.5} s:update(1, {{'=', 'boss', 2}}) box.snapshot()`,
    ]);
    const script = await altering(data.data, ['staff.pay=decimal'], { convert: true });
    const after = `{box.space.staff:select(), (pcall(box.space.staff.delete, box.space.staff, 2))}`;
    expect(JSON.parse(data.askScript('2.11.5', script, `dofile(SCRIPT) ${say(after)}`))).toEqual([
      [
        [1, 2, '10'],
        [2, null, '20.5'],
      ],
      false,
    ]);
  });

  const withDefault = () =>
    recorded('script-default', [
      '3.8.0',
      `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'price', 'number'}}}) s:create_index('pk')
    s:create_index('price', {parts = {{2, 'double'}}, unique = false}) s:insert{1, 1.5} s:insert{2, 2.5, box.NULL}
    s:format{{'id', 'unsigned'}, {'price', 'number'}, {'status', 'string', is_nullable = true, default = 'new'}} box.snapshot()`,
    ]);

  it('fills no old null with a default, and keeps triggers that were set by event', async () => {
    const script = await altering(withDefault().data, ['s.price=decimal'], { convert: true });
    const lua = `local calls = 0 local function count() calls = calls + 1 end
      require('trigger').set('box.space.s.on_replace', 'app', count) box.space.s:on_replace(function() count() end)
      dofile(SCRIPT) box.space.s:insert{3, require('decimal').new(3)} ${say('{box.space.s:select(), calls}')}`;
    expect(JSON.parse(withDefault().askScript('3.8.0', script, lua))).toEqual([
      [
        [1, '1.5'],
        [2, '2.5', null],
        [3, '3', 'new'],
      ],
      2,
    ]);
  });

  it('names box.schema.upgrade() where the server changes no definition without it', async () => {
    const data = recorded(
      'script-old-schema',
      ['2.6.0', SESSIONS],
      ['3.8.0', `box.space.s:insert{6, '6'} box.snapshot()`],
    );
    const lua = join(scratch(), 'script.lua');
    const { notes } = await alter(data.data, ['s.n=unsigned'], { cast: true, lua });
    expect(notes).toContainEqual(expect.stringContaining('Run box.schema.upgrade() first'));
    const tries = `local ok = pcall(dofile, SCRIPT) box.schema.upgrade() dofile(SCRIPT) ${say('{ok, box.space.s:get{6}}')}`;
    expect(JSON.parse(data.askScript('3.8.0', lua, tries))).toEqual([false, [6, 6]]);
  });

  it('leaves no old form in a narrowed index under MVCC', async () => {
    const data = recorded('script-mvcc', ['3.8.0', SESSIONS.replace('1, 5', '1, 1000')]);
    const script = await altering(data.data, ['s.n=unsigned'], { cast: true });
    const lua = `dofile(SCRIPT) ${say('{box.space.s.index.n:len(), #box.space.s.index.n:select()}')}`;
    expect(data.askScript('3.8.0', script, lua, 'memtx_use_mvcc_engine = true')).toBe('[1000,1000]');
  });

  it('builds an index under MVCC beside a writer', async () => {
    const script = await altering(withDefault().data, ['s.price=number']);
    const lua = `local s, n = box.space.s, 5000 box.atomic(function() for i = 3, n do s:insert{i, 0.5} end end)
      fiber.create(function() while true do n = n + 1 pcall(s.insert, s, {n, 0.5}) fiber.sleep(0) end end)
      dofile(SCRIPT) ${say('{s.index.price.parts[1].type, s:count() == s.index.price:count()}')}`;
    expect(JSON.parse(withDefault().askScript('3.8.0', script, lua, 'memtx_use_mvcc_engine = true'))).toEqual([
      'number',
      true,
    ]);
  });
});

describe('what a script of the first format left halfway', () => {
  const halfway = fromRoot('fixtures/formats/script-progress-1');

  it('is an error, and blocks another plan', async () => {
    expect(findingsOf(await audit(join(halfway, 'data')))).toContainEqual(
      expect.objectContaining({ cause: 'unfinished-migration', space: 'acc' }),
    );
    expect((await repair(join(halfway, 'data'))).blockers).toMatchObject([{ cause: 'unfinished-migration' }]);
  });

  it('is no error once that script has been run again', async ({ skip }) => {
    skip(!server, 'tarantool is not installed');
    const dir = copyOf(join(halfway, 'data'));
    expect(ask(dir, `dofile('${join(halfway, 'script.lua')}')`, 'box.space.acc:count()')).toBe(1201);
    expect((await audit(dir)).verdict).toBe('warnings');
  });
});

describe.each([2, 3, 4])('what a script of format %i left halfway', (format) => {
  const halfway = fromRoot(`fixtures/formats/script-progress-${format}`);

  it('is an error, and blocks another plan', async () => {
    expect(findingsOf(await audit(join(halfway, 'data')))).toMatchObject([{ cause: 'unfinished-migration' }]);
    expect((await repair(join(halfway, 'data'))).blockers).toMatchObject([{ cause: 'unfinished-migration' }]);
  });

  it('is clean once that script has been run again', async ({ skip }) => {
    skip(!server, 'tarantool is not installed');
    const dir = copyOf(join(halfway, 'data'));
    expect(
      ask(dir, `dofile('${join(halfway, 'script.lua')}')`, 'box.space.acc.index.code:count(0, {iterator = "GT"})'),
    ).toBe(700);
    expect((await audit(dir)).verdict).toBe('clean');
  });
});
