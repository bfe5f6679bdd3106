// What a script and its plan ask before the first change.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter } from '../dist/src/index.js';
import { cli, describeWithServer } from './support/cli.js';
import { recorded } from './support/recorded.js';
import { REPLICA, SESSIONS, ask, casting, running, say } from './support/scripts.js';
import { copyOf, scratch, server } from './support/server.js';

const UNINDEXED = SESSIONS.replace(`s:create_index('n', {parts = {'n'}})`, '');
const repeating = (request) =>
  `fiber.create(function() while true do pcall(function() ${request} end) fiber.sleep(0.01) end end)`;
const STATE = `{s:format()[2].type, s:get{1}[2]}`;

describeWithServer('a script that changes what readers find', () => {
  it('says so in the first lines of its plan, with an example that a server confirms', async () => {
    const [dir, lua] = [server.make(SESSIONS), join(scratch(), 'script.lua')];
    const { stdout } = cli('alter', dir, 's.n=unsigned', '--cast', '--lua', lua);
    expect(stdout.split('\n').slice(1, 5).join(' ').replace(/ +/g, ' ')).toMatch(
      /^Readers get other answers.*A lookup of '5' in n misses.*a purge of all that is < '5' deletes every converted row/,
    );
    const answers = `{#s.index.n:select{'5'}, #s.index.n:select({'5'}, {iterator = 'LT'})}`;
    expect(ask(dir, `${running(lua)} said('hold') said()`, answers)).toEqual([0, 5]);
  });

  it('stops unchanged beside a reader, until it is told that both forms are read', async () => {
    const dir = server.make(SESSIONS);
    const lua = `${running(await casting(dir))} ${repeating(`s.index.n:get{'1'}`)}`;
    expect(ask(dir, lua, `{said(), ${STATE}, said('reads-both-forms'), ${STATE}}`)).toEqual([
      expect.stringMatching(/This server is in use.*'reads-both-forms'/),
      ['string', '1'],
      'spacecheck: 4 steps done',
      ['unsigned', 1],
    ]);
  });

  it('stops unchanged when a write comes only while it checks the rows', async () => {
    const dir = server.make(SESSIONS);
    const lua = `${running(await casting(dir))} said('start', 'rate', 10)
      while #s:before_replace() == 0 do fiber.sleep(0.01) end
      s:insert{6, '6'} while said('status'):find('spacecheck: running') do fiber.sleep(0.01) end`;
    expect(ask(dir, lua, `{said('status'), ${STATE}}`)).toEqual([
      expect.stringMatching(/'reads-both-forms'.*s is as it was/),
      ['string', '1'],
    ]);
  });

  it('asks for a field with no index only if the server has run SQL', async () => {
    const dir = server.make(UNINDEXED);
    const script = running(await casting(dir));
    expect(ask(copyOf(dir), `${script} ${repeating('s:get{1}')}`, 'said()')).toContain('steps done');
    expect(ask(dir, `${script} ${repeating(`box.execute('SELECT "n" FROM "s"')`)}`, `{said(), ${STATE}}`)).toEqual([
      expect.stringMatching(/For SQL, s.n is SCALAR.*'reads-both-forms'/),
      ['string', '1'],
    ]);
  });
});

describeWithServer('a script that turns floats into decimals', () => {
  const sums = (index) => `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'n', 'number'}}})
    s:create_index('pk') ${index} math.randomseed(1)
    box.atomic(function() for i = 1, 3000 do s:insert{i, math.random(2000) / 100 + math.random(2000) / 100} end end) box.snapshot()`;
  const planning = async (dir, lua) => (await alter(dir, ['s.n=decimal'], { convert: true, lua })).spaces[0].script;

  it('never has both in one tree, which then finds every row', async () => {
    const [dir, lua] = [
      server.make(sums(`s:create_index('n', {parts = {'n'}, unique = false})`)),
      join(scratch(), 'a.lua'),
    ];
    expect((await planning(dir, lua)).stopApplication).toContain('no common order');
    const found = `s:pairs():filter(function(row) return s.index.n:pairs(row[2]):any(function(own) return own[1] == row[1] end) end):length()`;
    expect(ask(dir, running(lua), `{said(), s.index.n:len(), ${found}}`)).toEqual([
      'spacecheck: 2 steps done',
      3000,
      3000,
    ]);
  });

  it('runs beside the application if no index has them', async () => {
    expect(await planning(server.make(sums('')), join(scratch(), 'a.lua'))).toMatchObject({ method: 'in-place' });
  });
});

describeWithServer('a script on a server with little memory', () => {
  const config = 'memtx_memory = 64 * 2^20';
  // Indexes have 16 MB of the 64.
  const FILL = `box.atomic(function()
    while box.slab.info().items_size < 46 * 2^20 do box.space.other:insert{box.space.other:len(), ('x'):rep(1000)} end
  end)`;
  const withOther = () => server.make(`box.schema.space.create('other'):create_index('pk') ${SESSIONS}`, config);
  const obeying = `local function obey(problem) loadstring(problem:match('box%.cfg%b()'))() return problem end`;

  it('refuses before its first change, with a setting that is enough', async () => {
    const dir = withOther();
    const lua = `${running(await casting(dir))} ${obeying} ${FILL}`;
    expect(ask(dir, lua, `{obey(said()), ${STATE}, said()}`, config)).toEqual([
      expect.stringMatching(/needs about \d+ MB more of memtx_memory.*s is as it was/),
      ['string', '1'],
      'spacecheck: 4 steps done',
    ]);
  });

  it('pauses when the application has taken the memory meanwhile', async () => {
    const dir = withOther();
    const lua = `${running(await casting(dir))} ${obeying} said('start', 'reads-both-forms', 'rate', 10)
      while s:get{1}[2] ~= 1 do fiber.sleep(0.01) end
      ${FILL}
      while said('status'):find('spacecheck: running') do fiber.sleep(0.01) end`;
    expect(ask(dir, lua, `{obey(said('status')), s:get{5}[2], said()}`, config)).toEqual([
      expect.stringContaining('paused, to leave the rest of memtx_memory to the application'),
      '5',
      'spacecheck: 4 steps done',
    ]);
  });
});

describeWithServer('a script for a space with triggers', () => {
  it('refuses where replicas would run them too, unless it is told', async () => {
    const dir = server.make(`${SESSIONS} ${REPLICA}`);
    const lua = `${running(await casting(dir))} s:before_replace(function() end)`;
    expect(ask(dir, lua, `{said(), ${STATE}, said('triggers-may-fire')}`)).toEqual([
      expect.stringMatching(/cannot keep those of the replicas quiet.*nothing was changed/),
      ['string', '1'],
      'spacecheck: 4 steps done',
    ]);
  });
});

describe('a script whose rewrites a stored trigger skips', () => {
  it('stops at the narrowing, and finishes once that trigger is gone', async () => {
    const data = recorded('script-stored-trigger', ['3.8.0', SESSIONS]);
    const lua = `local function said() return (select(2, pcall(loadfile(SCRIPT), 'triggers-may-fire'))) end
      box.schema.func.create('skip', {trigger = 'box.space.s.before_replace', body = 'function(old) return old end'})
      local first = said() box.func.skip:drop() ${say('{first, said()}')}`;
    expect(JSON.parse(data.askScript('3.8.0', await casting(data.data), lua))).toEqual([
      expect.stringMatching(/skips rewritten rows.*take it off/),
      'spacecheck: 4 steps done',
    ]);
  });
});

describe.each(['before_replace', 'on_replace'])('a script for a space with a stored %s trigger', (event) => {
  it('refuses unless it is told, and then leaves the trigger working', async () => {
    const data = recorded('script-stored-trigger', ['3.8.0', SESSIONS]);
    const lua = `local function said(...) return (select(2, pcall(loadfile(SCRIPT), ...))) end
      box.schema.func.create('count', {trigger = 'box.space.s.${event}', body = 'function() rawset(_G, "calls", rawget(_G, "calls") + 1) end'})
      rawset(_G, 'calls', 0) local refusal, done = said(), said('triggers-may-fire')
      rawset(_G, 'calls', 0) box.space.s:insert{1001, 1001} ${say(`{refusal, done, rawget(_G, 'calls')}`)}`;
    expect(JSON.parse(data.askScript('3.8.0', await casting(data.data), lua))).toEqual([
      expect.stringMatching(/the trigger count of .* cannot be kept quiet.*nothing was changed/),
      'spacecheck: 4 steps done',
      1,
    ]);
  });
});

describeWithServer('the plan of a script', () => {
  it('gives a format and parts whose declaration changes nothing afterwards', async () => {
    const make = SESSIONS.replace(`{'n', 'string'}`, `{'n', 'string'}, {"it's", 'string', is_nullable = true}`).replace(
      `parts = {'n'}`,
      `parts = {{'n'}, {"it's", collation = 'unicode_ci'}}`,
    );
    const [dir, lua] = [server.make(make), join(scratch(), 'script.lua')];
    const { format, indexes } = (await alter(dir, ['s.n=unsigned'], { cast: true, lua })).spaces[0].script.declaration;
    server.run(dir, `dofile('${lua}')`);
    const described = `{s:format(), s.index.n.parts, s.index.n.unique, s.index.n.type}`;
    const declaring = `local s = box.space.s local before = ${described} s:format(${format}) s.index.n:alter(${indexes[0].options})`;
    const [before, after] = ask(dir, declaring, `{before, ${described}}`);
    expect(after).toEqual(before);
    expect(after[1].map(({ type }) => type)).toEqual(['unsigned', 'string']);
  });

  it('prints the collation of a field, and leaves a place for its default', async () => {
    const dir = server.make(
      SESSIONS.replace(
        `{'n', 'string'}`,
        `{'n', 'string'}, {'name', 'string', is_nullable = true, collation = 'unicode_ci', default = "'x'"}`,
      ),
    );
    const plan = await alter(dir, ['s.n=unsigned'], { cast: true, lua: join(scratch(), 'script.lua') });
    expect(plan.spaces[0].script.declaration.format).toContain(`collation = 'unicode_ci', default = <as before>}`);
  });

  it('stands in words at the top of the script', async () => {
    const text = readFileSync(await casting(server.make(SESSIONS)), 'utf8');
    expect(text.match(/(?<=^-- {3})\d\. .*/gm).slice(0, 6)).toEqual([
      '1. check every row, and refuse writes that the new definition would refuse',
      '2. in the format of s: n scalar',
      '3. alter the index n: unique tree on field 2 scalar',
      '4. rewrite the rows, with n as unsigned. NO UNDO FROM HERE ON',
      '5. alter the index n: unique tree on field 2 unsigned',
      '6. in the format of s: n unsigned',
    ]);
  });
});

describe('a script under MVCC', () => {
  it('refuses on a release whose replicas would lose writes', async () => {
    const data = recorded('script-old-mvcc', ['2.10.8', `${SESSIONS} ${REPLICA} box.snapshot()`]);
    const lua = say(`{select(2, pcall(dofile, SCRIPT)), box.space.s:get{1}}`);
    const answerWith = async (config) => JSON.parse(data.askScript('2.10.8', await casting(data.data), lua, config));
    expect(await answerWith('memtx_use_mvcc_engine = true')).toEqual([
      expect.stringMatching(/can lose writes to s.*that option off.*nothing was changed/),
      [1, '1'],
    ]);
    expect(await answerWith('')).toEqual(['spacecheck: 4 steps done', [1, 1]]);
  });
});
