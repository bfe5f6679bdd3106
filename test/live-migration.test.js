// A script runs on a primary with a replica, a trigger, foreign keys and a writer, and is killed at each of its steps.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { findingsOf } from './support/cli.js';
import { RELEASES, copyOf, hasOldRules, isAtLeast, scratch, serverOf } from './support/server.js';

const APP = `local app = require('application')`;
const SECOND_RUN = 1_000_000;
/** Each step is tried on the release that is on PATH, or on all with SPACECHECK_SWEEP=all. */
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

const SETUPS = RELEASES.filter(serverOf).flatMap((version) =>
  ['memtx', 'vinyl'].map((engine) => ({ version, engine })),
);

describe.each(SETUPS)('a script on $version with $engine', ({ version, engine }) => {
  const server = serverOf(version);
  const hasKeys = isAtLeast(version, '2.10.0');

  const altering = (change, options) => (dir, lua) => alter(dir, [change], { ...options, lua });
  const repairing = (dir, lua) => repair(dir, { lua });

  it.each([
    { how: 'while rows are rewritten', plan: altering('accounts.code=string', { cast: true }), typed: String },
    {
      how: 'while an index is built',
      plan: altering('accounts.code=number', { nullable: ['accounts.code'] }),
      typed: Number,
    },
    ...(hasOldRules(version) ? [{ how: 'while the space is emptied', plan: repairing, typed: Number }] : []),
  ])('loses no acknowledged write $how, wherever it is killed', { timeout: 600_000 }, async ({ plan, typed }) => {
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
    const finish = `loadfile('${script}')('application-stopped')`;

    let kills = 0;
    for (let step = 1, hasFinished = false; !hasFinished; step += strideFor(server, engine)) {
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
  });
});
