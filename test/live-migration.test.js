// A script runs on a primary with a replica, a trigger, foreign keys and a writer, and is killed at each of its steps.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { findingsOf } from './support/cli.js';
import { needReleases } from './support/releases.js';
import { RELEASES, copyOf, hasOldRules, isAtLeast, scratch, serverOf } from './support/server.js';
import { LONG, sweepInTiers } from './support/tiers.js';

const APP = `local app = require('application')`;
const SECOND_RUN = 1_000_000;
/** Each step is tried with memtx on the release that is on PATH, or on all with SPACECHECK_SWEEP=all. */
const strideFor = (server, engine) =>
  process.env.SPACECHECK_SWEEP === 'all' || (server.binary === 'tarantool' && engine === 'memtx') ? 1 : 7;

/** The accounts after the writes that took effect. One that had no answer took effect if its trigger's row is there. */
function expectedAccounts(record, fired, typed) {
  const lines = (existsSync(record) ? readFileSync(record, 'utf8') : '').split('\n').map((line) => line.split(' '));
  const answers = new Map(lines.filter(({ length }) => length === 2));
  const rows = new Map(Array.from({ length: 1200 }, (_, i) => [i + 1, [i + 1, typed(i + 1), 0]]));
  const applied = lines.filter(
    ([number, , verb]) =>
      verb && (answers.has(number) ? answers.get(number) === 'acknowledged' : fired.includes(Number(number))),
  );
  for (const [number, id, verb] of applied) {
    if (verb === 'delete') rows.delete(Number(id));
    else rows.set(Number(id), [Number(id), typed(Number(number)), Number(number)]);
  }
  expect(fired).toEqual(applied.map(([number]) => Number(number)));
  return [...rows.values()].sort(([a], [b]) => a - b);
}

const SETUPS = RELEASES.flatMap((version) => ['memtx', 'vinyl'].map((engine) => ({ version, engine })));

describe.each(SETUPS)('a script on $version with $engine', ({ version, engine }) => {
  needReleases(version);
  const server = serverOf(version);
  const hasKeys = isAtLeast(version, '2.10.0');

  const altering = (change, options) => (dir, lua) => alter(dir, [change], { ...options, lua });
  const repairing = (dir, lua) => repair(dir, { lua });

  const scripts = [
    { how: 'while rows are rewritten', plan: altering('accounts.code=string', { cast: true }), typed: String },
    {
      how: 'while an index is built',
      plan: altering('accounts.code=number', { nullable: ['accounts.code'] }),
      typed: Number,
    },
    ...(hasOldRules(version) ? [{ how: 'while the space is emptied', plan: repairing, typed: Number }] : []),
  ];

  async function killAtSteps({ plan, typed }, takes) {
    const socket = join(scratch(), 'primary.sock');
    const asPrimary = `listen = 'unix/:${socket}', replication_timeout = 0.05`;
    const asReplica = `read_only = true, replication = 'unix/:${socket}', replication_timeout = 0.05, replication_connect_quorum = 0, log_level = 0`;
    const [firstPrimary, firstReplica] = [join(scratch(), 'data'), join(scratch(), 'data')];
    const creating = await server.start(
      firstPrimary,
      `${APP} app.create('${engine}', ${hasKeys}, ${plan === repairing}) print('up') io.stdout:flush() app.await_replica()`,
      asPrimary,
    );
    const joining = await server.start(
      firstReplica,
      `box.snapshot() print('up') io.stdout:flush() fiber.sleep(100)`,
      asReplica,
    );
    await creating.exited;
    await joining.kill();
    const script = join(scratch(), 'migrate.lua');
    const { verdict, spaces } = await plan(firstPrimary, script);
    expect(verdict).toBe('done');
    const isStopped = spaces.some((space) => space.script.stopApplication);
    const finish = `loadfile('${script}')('application-stopped', 'triggers-may-fire')`;

    let kills = 0;
    for (let i = 0, hasFinished = false; !hasFinished; i++) {
      if (!takes(i)) continue;
      const step = 1 + i * strideFor(server, engine);
      const [primary, replica, record] = [copyOf(firstPrimary), copyOf(firstReplica), join(scratch(), 'record')];
      const following = await server.start(replica, `print('up') io.stdout:flush() fiber.sleep(100)`, asReplica);
      const run = (first, before, call) =>
        server.attempt(
          primary,
          `${APP} app.await_replica() local stop = ${isStopped ? 'function() end' : `app.start_writer('${record}', ${step}, ${first})`} ${before} ${call} stop() app.await_replica()`,
          asPrimary,
        );
      let undone = false;
      try {
        const killed = run(10_000, `app.die_at(${step}, ${step % 2 === 0})`, finish);
        hasFinished = killed.status === 0;
        if (!hasFinished) {
          expect(killed.status, killed.stderr).toBe(9);
          kills++;
          const isHalfway =
            server.run(
              copyOf(primary),
              `for _, row in box.space._schema:pairs() do io.stdout:write(row[2] == 'unfinished' and 'yes' or '') end`,
            ) === 'yes';
          expect(findingsOf(await audit(primary)).some(({ kind }) => kind === 'unfinished')).toBe(isHalfway);
          // Every third kill is answered with an undo, where the script still allows one.
          const call =
            step % 3 === 0
              ? `if pcall(loadfile('${script}'), 'undo') then io.stdout:write('undone') else ${finish} end`
              : finish;
          const again = run(SECOND_RUN, '', call);
          expect(again.status, `after step ${step}: ${again.stderr}`).toBe(0);
          undone = again.stdout === 'undone';
        }
      } finally {
        await following.kill();
      }
      const [own, theirs] = [primary, replica].map((dir) =>
        JSON.parse(server.run(dir, `${APP} app.describe()`, 'read_only = true')),
      );
      expect(own.accounts, `after step ${step}`).toEqual(
        expectedAccounts(record, own.fired.flat(), undone ? Number : typed),
      );
      expect(own).toMatchObject({
        spaces: ['512 accounts', '513 orders', '514 fired'],
        grants: 1,
        sequence: 1,
        entries: own.accounts.length,
        ...(hasKeys && { parent: 512 }),
      });
      expect(own.orders).toHaveLength(50);
      expect(theirs).toEqual(own);
    }
    expect(kills).toBeGreaterThan(0);
  }

  for (const script of scripts) {
    const name = `loses no acknowledged write ${script.how}, wherever it is killed`;
    const options = { timeout: 600_000 };
    // A stride leaves too few steps to share between the tiers.
    if (server && strideFor(server, engine) === 1)
      sweepInTiers(name, 7, (takes) => killAtSteps(script, takes), options);
    else it(name, { ...options, ...LONG }, () => killAtSteps(script, () => true));
  }
});

describe.each(RELEASES.filter((version) => isAtLeast(version, '2.11.0')))('a script on %s', (version) => {
  needReleases(version);

  it('builds the indexes of a synchronous vinyl space with the rows that awaited their quorum', async () => {
    const server = serverOf(version);
    const [primary, socket, script] = [
      join(scratch(), 'data'),
      join(scratch(), 'primary.sock'),
      join(scratch(), 'migrate.lua'),
    ];
    const result = join(scratch(), 'result');
    const running = await server.start(
      primary,
      `box.schema.user.grant('guest', 'replication') box.ctl.promote()
      local s = box.schema.space.create('s', {engine = 'vinyl', is_sync = true}) s:create_index('pk')
      s:create_index('a', {parts = {2, 'string'}}) s:create_index('b', {parts = {4, 'string'}, unique = false})
      box.atomic(function() for i = 1, 2000 do s:insert{i, tostring(i), 0, tostring(i % 50)} end end) box.snapshot()
      print('up') io.stdout:flush()
      while not require('fio').path.exists('${script}') do fiber.sleep(0.01) end
      box.cfg{replication_synchro_quorum = 2}
      for _ = 1, 8 do fiber.create(function() while true do pcall(s.update, s, math.random(2000), {{'+', 3, 1}}) fiber.sleep(0) end end) end
      dofile('${script}')
      local file = io.open('${result}', 'w') file:write(s.index.a:count(), ' ', s.index.b:count()) file:close()`,
      `listen = 'unix/:${socket}', replication_synchro_quorum = 1, log_level = 0`,
    );
    const replica = await server.start(
      join(scratch(), 'data'),
      `print('up') io.stdout:flush() fiber.sleep(100)`,
      `read_only = true, replication = 'unix/:${socket}', log_level = 0`,
    );
    await alter(primary, ['s.2=unsigned', 's.4=unsigned'], { cast: true, lua: script });
    await running.exited;
    await replica.kill();
    expect(readFileSync(result, 'utf8')).toBe('2000 2000');
  });
});
