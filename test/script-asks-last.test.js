// What a script asks the servers before it says "done", and how long its guard stays.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { audit, repair } from '../dist/src/index.js';
import { describeWithServer, findingsOf } from './support/cli.js';
import { REPLICA, SESSIONS, altering, ask, casting, running } from './support/scripts.js';
import { copyOf, scratch, server } from './support/server.js';

describeWithServer('a script that has taken its last step', () => {
  /** No sound plan damages an index, so the index's own methods give the answers of a damaged one. */
  it.each([
    ['counts an entry too many', `s.index.n.len = function() return 6 end`, 'has 6 entries for 5 rows'],
    ['misses a row', `s.index.n.select = function() return {} end`, 'does not find the row [1] by its key'],
  ])('is not done while an index %s', async (_, damage, problem) => {
    const dir = server.make(SESSIONS);
    const script = running(await casting(dir));
    const lua = `${script} said('hold') said()
      box.space._schema:on_replace(function(_, new) if new[3]:find('"is_done":true') then ${damage} end end)`;
    expect(ask(dir, lua, `{said('release'), said('status')}`)).toEqual([
      expect.stringContaining(`not done: every step has been taken, but the index n of s ${problem}`),
      expect.stringContaining('the servers have not agreed'),
    ]);
    expect(findingsOf(await audit(dir))).toMatchObject([{ cause: 'unfinished-migration' }]);
    expect(ask(dir, script, `{said(), said('status')}`)[1]).toMatch(/^spacecheck: done/);
  });

  it('tells how to close the migration of a vinyl space, after which a repair is planned', async () => {
    const dir = server.make(SESSIONS.replace("'s', {", "'s', {engine = 'vinyl', "));
    const lua = `${running(await casting(dir))} said('hold') said()
      box.space._schema:on_replace(function(_, new) if new and new[3]:find('"is_done":true') then s.index.n.select = function() return {} end end end)
      loadstring(said('release'):match('box%.space%._schema:delete%b()'))()`;
    expect(ask(dir, lua, 's:format()[2].type')).toBe('unsigned');
    expect((await repair(dir)).blockers).toEqual([]);
  });

  it('is not done when the triggers are not as it found them', async () => {
    const dir = server.make(SESSIONS);
    const lua = `${running(await casting(dir))} local own = s:on_replace(function() end)
      box.space._space:on_replace(function() pcall(s.on_replace, s, nil, own) end)`;
    expect(ask(dir, lua, 'said()')).toContain('the triggers of s are not as the script found them');
  });

  it('is not done when a replica has stopped, and names it', async () => {
    const [primary, socket] = [join(scratch(), 'data'), join(scratch(), 'primary.sock')];
    server.run(primary, `${SESSIONS} box.schema.user.grant('guest', 'replication')`);
    const [ready, result] = [join(scratch(), 'ready'), join(scratch(), 'result')];
    const leading = await server.start(
      primary,
      `${running(await casting(primary))} print('up') io.stdout:flush()
      local function is_followed() return ((box.info.replication[2] or {}).downstream or {}).vclock end
      while not (require('fio').path.exists('${ready}') and is_followed()) do fiber.sleep(0.01) end
      local answers = {box.info.replication[2].uuid, said(), said('without-replicas')}
      local file = io.open('${result}', 'w') file:write(require('json').encode(answers)) file:close()`,
      `listen = 'unix/:${socket}', replication_timeout = 0.05, log_level = 0`,
    );
    // It passes over every rewrite, and so refuses the narrowing.
    const replica = await server.start(
      join(scratch(), 'data'),
      `box.space.s:before_replace(function(old) return old end) print('up') io.stdout:flush() fiber.sleep(100)`,
      `read_only = true, replication = 'unix/:${socket}', replication_timeout = 0.05, log_level = 0`,
    );
    writeFileSync(ready, '');
    await leading.exited;
    await replica.kill();
    const [uuid, first, second] = JSON.parse(readFileSync(result, 'utf8'));
    expect(first).toMatch(new RegExp(`not done: .* replica .*${uuid}.* was following, and has stopped`));
    expect(second).toContain('steps done');
  });
});

describeWithServer('the guard of a script', () => {
  const GUARDS = `#s:before_replace()`;

  it('stays through a failed run, is shown, and goes with an undo', async () => {
    const dir = server.make(SESSIONS);
    const lua = `${running(await casting(dir))} s:insert{6, 'x'} said('guard')`;
    expect(ask(dir, lua, `{said(), said('status'), ${GUARDS}, said('undo'), ${GUARDS}}`)).toEqual([
      expect.stringContaining('row [6]'),
      expect.stringContaining('Guarding s'),
      1,
      expect.stringContaining('s is as it was'),
      0,
    ]);
  });

  // A replica gets the record by replication. Here the test writes what the leader wrote.
  const afterLeader = async (words, lua) => {
    const dir = server.make(`${SESSIONS} ${REPLICA}`);
    const script = running(await casting(dir));
    const record = `box.space._schema:pairs():filter(function(row) return row[1]:find('^spacecheck') end):totable()[1]`;
    const written = ask(copyOf(dir), `${script} ${words}`, record);
    const arrive = `box.space._schema:replace{${written.map((field) => `[==[${field}]==]`).join()}}`;
    return ask(dir, `${script} said('guard') ${lua(arrive)} fiber.sleep(0.2)`, GUARDS);
  };

  it('stays on another server while the work is halfway, and goes when the leader has undone it', async () => {
    expect(await afterLeader(`said('hold') said()`, (arrive) => arrive)).toBe(1);
    expect(
      await afterLeader(`assert(said('undo'):find("give 'guard' on the replicas again"))`, (arrive) => arrive),
    ).toBe(0);
  });

  it('goes when the work is done, though a hot reload has cancelled its fiber', async () => {
    const reload = `for id, own in pairs(fiber.info()) do if own.name == 'spacecheck guard' then fiber.kill(id) end end`;
    const lua = (arrive) => `fiber.sleep(0.1) ${reload} fiber.sleep(0.1) ${arrive} s:insert{6, '6'}`;
    expect(await afterLeader('said()', lua)).toBe(0);
  });

  it('goes when its plan is given up for another one', async () => {
    const dir = server.make(SESSIONS);
    const [first, second] = [await casting(dir), await altering(dir, ['s.n=integer'], { cast: true })];
    const lua = `${running(second)} loadfile('${first}')('guard')`;
    expect(ask(dir, lua, `{said(), ${GUARDS}, s:insert{6, -6}}`)).toEqual(['spacecheck: 4 steps done', 0, [6, -6]]);
  });

  it('goes when the definition changes before its script has begun, and is not set again', async () => {
    const dir = server.make(SESSIONS);
    const lua = `${running(await casting(dir))} said('guard') s:format{{'id', 'unsigned'}, {'n', 'scalar'}} fiber.sleep(0.2)`;
    expect(ask(dir, lua, `{${GUARDS}, said('guard')}`)).toEqual([
      0,
      expect.stringContaining('not the one that was planned'),
    ]);
  });

  it('takes a sound upsert after another request has failed', async () => {
    const dir = server.make(SESSIONS);
    const lua = `${running(await casting(dir))} said('hold') said()
      pcall(function() box.tuple.new{1, 'x'}:update{{'+', 2, 1}} end) s:upsert({1, 1}, {{'+', 2, 70}})`;
    expect(ask(dir, lua, 's:get{1}')).toEqual([1, 71]);
  });
});
