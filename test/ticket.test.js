// What a runbook says, from files and flags alone. runbook.test.js carries one out.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { audit, runbookOf } from '../dist/src/index.js';
import { wholeStatement } from '../dist/src/runbook/procedures.js';
import { cli, describeWithServer } from './support/cli.js';
import { fromRoot, scratch, server } from './support/server.js';
import { asCartridge } from './support/shards.js';

const PAIR = ['storage-a-1', 'storage-a-2'];
const pair = await audit(
  PAIR.map((name) => fromRoot('fixtures/cluster', name)),
  { targets: ['2.11.5', '3.2.1', '3.8.0'] },
);
const rolesOf = ({ sets }) =>
  Object.fromEntries(sets[0].members.map(({ instance, role }) => [basename(instance), role]));

/** The pair's report, as if its members ran these releases with the schema of the first. */
const running = (...releases) => ({
  ...pair,
  instances: pair.instances.map((own, i) => ({
    ...own,
    source: releases[i],
    member: { ...own.member, schemaVersion: releases[2] ?? releases[0] },
  })),
});

it('keeps every field of the released JSON', () => {
  const released = JSON.parse(readFileSync(fromRoot('fixtures/formats/runbook-1.json'), 'utf8'));
  const runbook = runbookOf(pair, '3.8.0');
  const fieldsOf = (own) => [own, ...own.steps, ...own.wayBack].flatMap(Object.keys);
  expect(runbook.schemaVersion).toBe(released.schemaVersion);
  expect(fieldsOf(runbook)).toEqual(expect.arrayContaining(fieldsOf(released)));
});

it('has at most 400 lines for 24 instances, and names each host', () => {
  const shard = (n) =>
    JSON.parse(JSON.stringify(pair.instances).replace(/"[0-9a-f]{2}(?=[0-9a-f]{6}-[0-9a-f]{4}-)/g, `"${n + 10}`));
  const instances = Array.from({ length: 12 }, (_, n) => shard(n))
    .flat()
    .map((own, i) => ({ ...own, host: `db-${i}`, path: `/data/storage-${i}` }))
    .map((own, i) => ({
      ...own,
      buckets: { active: [[1 + (i >> 1), 1 + (i >> 1)]], moving: [], since: pair.checkedAt },
    }));
  const path = join(scratch(), 'report.json');
  writeFileSync(path, JSON.stringify({ ...pair, instances, replicaSets: [] }));
  const { stderr, stdout } = cli('runbook', path, '--target', '3.8.0');
  expect([stderr, new Set(stdout.match(/ on db-\d+ /g)).size]).toEqual(['', 24]);
  expect(stdout.split('\n').length).toBeLessThanOrEqual(400);
});

it('takes the roles from the flags, and refuses those that cannot be', () => {
  const withRoles = (options) => rolesOf(runbookOf(pair, '3.8.0', options));
  expect(withRoles({})).toEqual({ 'storage-a-1': 'primary', 'storage-a-2': 'successor' });
  expect(withRoles({ primaries: ['storage-a-2'] })).toEqual({ 'storage-a-1': 'successor', 'storage-a-2': 'primary' });
  expect(() => withRoles({ successors: ['storage-a-1'] })).toThrow('name that with --primary');
  expect(() => withRoles({ primaries: ['storage-a-3'] })).toThrow('none of the instances');
});

it('names no old release that it was not told, once every instance has left it', () => {
  const halfway = running('2.11.5', '2.11.5', '2.3.1');
  expect(runbookOf(halfway, '2.11.5')).toMatchObject({ pointOfNoReturn: 'unknown', wayBack: [] });
  const { wayBack } = runbookOf(halfway, '2.11.5', { from: '2.6.0' });
  expect(new Set(wayBack.flatMap(({ release }) => release ?? []))).toEqual(new Set(['2.6.0']));
});

it('keeps the closing steps for a cluster that is upgraded', () => {
  const { steps } = runbookOf(running('2.11.5', '2.11.5'), '2.11.5');
  expect(steps.filter(({ action }) => action === 'restart')).toEqual([]);
  expect(steps.map(({ text }) => text).join()).toContain('Turn failover on again');
});

it('offers a downgrade to 2.11 only from a release that can do it', () => {
  const offers = (target) => JSON.stringify(runbookOf(running('2.11.5', '2.11.5'), target)).includes('.downgrade(');
  expect(['3.2.1', '3.8.0'].map(offers)).toEqual([false, true]);
});

describeWithServer('the procedures', () => {
  it('are still Lua when a step has them on one line', () => {
    const source = readFileSync(fromRoot('lua/runbook/procedures.lua'), 'utf8');
    const line = wholeStatement(
      source
        .match(/(?<=^function )\w+/gm)
        .map((name) => `${name}()`)
        .join(' '),
    );
    expect(line).not.toContain('\n');
    expect(server.run(server.make(''), `print(type(assert(loadstring([==[${line}]==]))))`)).toBe('function');
  });
});

describe('Cartridge', () => {
  /** Its topology has the replica of the files for its leader. */
  function cluster(failover) {
    const folder = scratch();
    const leaders = pair.instances.map(({ uuid }) => uuid).toReversed();
    for (const name of PAIR) {
      cpSync(fromRoot('fixtures/cluster', name), join(folder, name), { recursive: true });
      asCartridge(join(folder, name), leaders, failover);
    }
    return folder;
  }

  it('is a No for 3.x, which fails an audit only if that target was named', () => {
    const folder = cluster();
    const outcomeOf = (...flags) => {
      const { status, json } = cli('audit', folder, '--json', ...flags);
      return [status, json.upgrade.at(-1).answer];
    };
    expect([outcomeOf(), outcomeOf('--target', '3.8.0'), outcomeOf('--target', '2.11.5')]).toEqual([
      [0, 'no'],
      [1, 'no'],
      [0, 'yes'],
    ]);
  });

  it('has its leader taken from the topology, unless a coordinator chooses it', async () => {
    const bookOf = async (failover) => runbookOf(await audit(cluster(failover), { targets: ['2.11.5'] }), '2.11.5');
    const [eventual, stateful] = [await bookOf('eventual'), await bookOf('stateful')];
    expect([eventual, stateful].map((own) => rolesOf(own)['storage-a-2'])).toEqual(['primary', 'successor']);
    expect(eventual.sets[0].name).toBe('orders');
    expect(eventual.steps.find(({ action }) => action === 'backup').text).toContain('.tarantool.cookie');
  });
});
