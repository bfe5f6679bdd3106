// A runbook's JSON is carried out as it stands, on a real cluster beside a writer, and then its way back.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Cluster, SHARDS } from './runbook/cluster.js';
import { cliInBackground } from './support/cli.js';
import { skipWithout } from './support/releases.js';
import { server, serverOf } from './support/server.js';

const runbookOf = async ({ data }, ...flags) =>
  (await cliInBackground(['runbook', data, '--target', '3.8.0', '--json', ...flags]).done).json;
const MEMBERS = Object.values(SHARDS).flat();

/** Every member has every acknowledged row of its buckets, after some more have been written. */
async function expectNoLoss(cluster, { acknowledged }) {
  const before = acknowledged.length;
  await vi.waitUntil(() => new Set(acknowledged.slice(before).map((id) => id % 10)).size === 10, 60_000);
  const ids = [...acknowledged];
  const isOwn = (set, id) => Object.keys(SHARDS).length === 1 || (set === 'a') === id % 10 < 5;
  for (const [set, names] of Object.entries(SHARDS)) {
    const own = ids.filter((id) => isOwn(set, id));
    for (const name of names) {
      await cluster.until(name, `box.space.rows:get{${own.at(-1)}} ~= nil`);
      const held = new Set(
        await cluster.run(name, `return box.space.rows:pairs():map(function(row) return row[1] end):totable()`),
      );
      expect(
        own.filter((id) => !held.has(id)),
        name,
      ).toEqual([]);
    }
  }
}

async function begin(serverFor, options) {
  const cluster = new Cluster(serverFor);
  onTestFinished(() => cluster.close());
  await cluster.create('2.11.5', options);
  const writer = cluster.write();
  onTestFinished(() => ((writer.isOn = false), writer.done));
  await expectNoLoss(cluster, writer);
  return { cluster, writer };
}

const onEach = (cluster, lua) => Promise.all(MEMBERS.map((name) => cluster.run(name, `return ${lua}`)));
const STATE = `box.info.version:match('^[%d.]+') .. ' ' .. table.concat({box.space._schema:get{'version'}:unpack(2)}, '.')`;

describe('a runbook', { timeout: 400_000 }, () => {
  it('is a rolling restart where one release stands for both', async ({ skip }) => {
    skip(!server, 'tarantool is not installed');
    const { cluster, writer } = await begin(() => server);
    const { steps, wayBack } = await runbookOf(cluster, '--source', '2.11.5');
    const pids = await onEach(cluster, 'box.info.pid');
    for (const step of steps) await cluster.take(step);
    await expectNoLoss(cluster, writer);
    expect((await onEach(cluster, 'box.info.pid')).filter((pid) => pids.includes(pid))).toEqual([]);
    expect(await onEach(cluster, 'box.info.ro')).toEqual(MEMBERS.map((name) => name.endsWith('1')));
    for (const step of wayBack) await cluster.take(step);
    await expectNoLoss(cluster, writer);
    expect(await onEach(cluster, 'box.info.ro')).toEqual(MEMBERS.map((name) => name.endsWith('2')));
  });

  it.for([
    ['ordinary', ''],
    ['synchronous', 'is_sync = true'],
  ])('leads %s spaces from 2.11 to 3.8 with config.yaml, and back', async ([, options], context) => {
    skipWithout(context, '2.11.5', '3.8.0');
    const { cluster, writer } = await begin(serverOf, options);
    const { steps, wayBack } = await runbookOf(cluster);
    const half = steps.findIndex(({ stage }) => stage === 'Primaries');
    for (const step of steps.slice(0, half)) await cluster.take(step);
    await expectNoLoss(cluster, writer);
    const restarted = (await runbookOf(cluster)).steps.filter(({ action }) => action === 'restart');
    expect(restarted.map(({ instance }) => instance.slice(-2)).filter((name) => name !== 'er')).toEqual(
      MEMBERS.filter((name) => name.endsWith('1')),
    );

    for (const step of steps.slice(half)) await cluster.take(step);
    await expectNoLoss(cluster, writer);
    expect(await onEach(cluster, STATE)).toEqual(MEMBERS.map(() => '3.8.0 3.8.0'));
    expect((await runbookOf(cluster)).steps).toEqual([]);

    for (const step of wayBack) await cluster.take(step);
    await expectNoLoss(cluster, writer);
    expect(await onEach(cluster, STATE)).toEqual(MEMBERS.map(() => '2.11.5 2.11.5'));
  });
});
