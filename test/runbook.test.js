// A runbook's JSON is carried out as it stands, on a real cluster beside a writer, and then its way back.
import { describe, expect, it, onTestFinished } from 'vitest';
import { Cluster } from './runbook/cluster.js';
import { Operator, memberOf } from './runbook/operator.js';
import { Writer, rowsOf } from './runbook/writer.js';
import { describeWithReleases, describeWithServer } from './support/cli.js';
import { skipWithout } from './support/releases.js';
import { VSHARD, server, serverOf } from './support/server.js';

const RELEASE = `box.info.version:match('^[%d.]+')`;
const SCHEMA = `table.concat({box.space._schema:get{'version'}:unpack(2)}, '.')`;
const LAYOUTS = [
  ['a replica set', false],
  ['two shards and a router', true],
];

const skipWithoutVshard = ({ skip }, isSharded) => skip(isSharded && !VSHARD, 'needs $VSHARD');

/** A cluster on `release`, with its writer running. */
async function begin(serverFor, release, { spaceOptions, ...layout } = {}) {
  const cluster = new Cluster(serverFor, layout);
  const writer = new Writer(cluster);
  onTestFinished(() => Promise.all([writer.stop(), cluster.close()]));
  await cluster.create(release, spaceOptions);
  writer.start();
  await writer.expectNoLoss();
  return { cluster, writer, operator: new Operator(cluster) };
}

/** The steps before the first that matches, and the rest. */
function splitAt(steps, matches) {
  const at = steps.findIndex(matches);
  expect(at).toBeGreaterThan(0);
  return [steps.slice(0, at), steps.slice(at)];
}

const isOfPrimaries = ({ stage }) => stage === 'Primaries';
const stepsOf = (steps, stage) => steps.filter((step) => step.stage === stage);
const wayBackFrom = (side, { wayBack }) => wayBack.filter((step) => (step.side ?? side) === side);

describeWithServer('a runbook, where one release stands for both', () => {
  const standIn = () => server;
  const runbookBy = (operator, ...flags) => operator.runbook('3.8.0', '--source', '2.11.5', ...flags);

  it.for(LAYOUTS)('is a rolling restart of %s, there and back', async ([, isSharded], context) => {
    skipWithoutVshard(context, isSharded);
    const { cluster, writer, operator } = await begin(standIn, '2.11.5', { isSharded });
    const { steps, wayBack } = await runbookBy(operator);
    const pids = await cluster.onEach('box.info.pid');
    await operator.take(steps);
    await writer.expectNoLoss();
    expect((await cluster.onEach('box.info.pid')).filter((pid) => pids.includes(pid))).toEqual([]);
    expect(await cluster.onEach('box.info.ro')).toEqual(cluster.members.map((name) => name.endsWith('1')));

    await operator.take(wayBack);
    await writer.expectNoLoss();
    expect(await cluster.onEach('box.info.ro')).toEqual(cluster.members.map((name) => name.endsWith('2')));
  });

  it('lets a lagging successor write only once it has every row', async () => {
    const { cluster, writer, operator } = await begin(standIn, '2.11.5');
    const [early, late] = splitAt((await runbookBy(operator)).steps, isOfPrimaries);
    const [theSwitch, rest] = splitAt(late, ({ action }) => action === 'restart');
    await operator.take(early);
    await cluster.replicate('a2', []);
    await writer.writeMore();
    expect(await writer.missingOn('a2')).not.toEqual([]);

    // The lag lasts until a step waits, so no luck in timing can make up for a wait that is missing.
    let catchingUp;
    for (const step of theSwitch) {
      await operator.take([step], () => (catchingUp ??= cluster.replicate('a2')));
      if (!(await cluster.run('a2', 'return box.info.ro')))
        expect(await writer.missingOn('a2'), 'rows that a2 lacks when it takes writes').toEqual([]);
    }
    expect(await cluster.onEach('box.info.ro')).toEqual([true, false]);
    await operator.take(rest);
    await writer.expectNoLoss();
  });

  it('leaves both of two writers writable', async () => {
    const { cluster, writer, operator } = await begin(standIn, '2.11.5');
    await cluster.run('a2', 'box.cfg({read_only = false})');
    await writer.expectNoLoss();
    const { steps, wayBack } = await runbookBy(operator, '--primary', 'a1', '--primary', 'a2');
    for (const way of [steps, wayBack]) {
      await operator.take(way);
      expect(await cluster.onEach('box.info.ro')).toEqual([false, false]);
      await writer.expectNoLoss();
    }
  });

  it('notes the settings anew at a first step that is taken again before anything has changed', async () => {
    const { cluster, writer, operator } = await begin(standIn, '2.11.5');
    await writer.stop();
    const noted = () =>
      cluster.run('a2', `return require('json').decode(io.open('spacecheck-upgrade.json'):read('*a')).read_only`);
    await operator.take((await runbookBy(operator)).steps.slice(0, 1));
    expect(await noted()).toBe(true);
    await cluster.run('a2', 'box.cfg({read_only = false})');
    await operator.take((await runbookBy(operator, '--primary', 'a1', '--primary', 'a2')).steps.slice(0, 1));
    expect(await noted()).toBe(false);
  });

  it('stops at its first step, and names --primary, if the roles are not as it assumes', async () => {
    const { cluster, writer, operator } = await begin(standIn, '2.11.5');
    await writer.stop();
    const [first] = (await runbookBy(operator)).steps;
    const [firstIfSwapped, secondIfSwapped] = (await runbookBy(operator, '--primary', 'a2')).steps;
    await expect(operator.take([firstIfSwapped])).rejects.toThrow(/a1: Stop: it takes writes.*--primary/);
    await expect(operator.take([secondIfSwapped])).rejects.toThrow(/a2: Stop: it is read-only.*--primary/);

    // No file shows a second writer that has not written yet.
    await operator.take([first]);
    await cluster.run('a2', 'box.cfg({read_only = false})');
    await expect(operator.take([first])).rejects.toThrow(/a2: Stop: it takes writes.*--primary/);
  });
});

describeWithReleases(['2.11.5', '3.8.0'], 'a runbook from 2.11 to 3.8 with config.yaml', () => {
  describe.for(LAYOUTS)('for %s', ([, isSharded]) => {
    it.for([
      ['ordinary', ''],
      ['synchronous', 'is_sync = true'],
    ])('leads %s spaces there and back', async ([, spaceOptions], context) => {
      skipWithoutVshard(context, isSharded);
      const { cluster, writer, operator } = await begin(serverOf, '2.11.5', {
        isSharded,
        spaceOptions,
        usesConfig: true,
      });
      const expectAllOn = async (release) => {
        await writer.expectNoLoss();
        expect(await cluster.onEach(`{${RELEASE}, ${SCHEMA}}`)).toEqual(cluster.members.map(() => [release, release]));
      };
      const { steps, wayBack } = await operator.runbook('3.8.0');
      const [early, late] = splitAt(steps, isOfPrimaries);
      await operator.take(early);
      await writer.expectNoLoss();
      const restarts = (await operator.runbook('3.8.0')).steps.filter(({ action }) => action === 'restart');
      expect(restarts.map(memberOf).filter((name) => name !== 'router')).toEqual(
        cluster.members.filter((name) => name.endsWith('1')),
      );

      await operator.take(late);
      await expectAllOn('3.8.0');
      const remaining = (await operator.runbook('3.8.0')).steps;
      expect([...new Set(remaining.map(({ stage }) => stage))]).toEqual([
        'Let failover and the rebalancer go',
        'Ask the servers again',
      ]);
      await operator.take(remaining);

      await operator.take(wayBack);
      await expectAllOn('2.11.5');
    });
  });
});

describeWithReleases(['2.11.5', '3.8.0'], 'a runbook for elections', () => {
  /** a1 leads, a2 is a voter, and a3 is the other candidate. */
  async function beginWithElections() {
    const begun = await begin(serverOf, '2.11.5', { members: ['a1', 'a2', 'a3'], spaceOptions: 'is_sync = true' });
    const { cluster, writer } = begun;
    await writer.stop();
    for (const name of ['a2', 'a3']) await cluster.setElectionMode(name, 'voter');
    await cluster.setElectionMode('a1', 'candidate');
    await cluster.until('a1', `box.info.election.state == 'leader' and not box.info.ro`);
    await cluster.until('a3', 'box.info.election.leader == 1');
    await cluster.setElectionMode('a3', 'candidate');
    await cluster.run('a3', 'box.cfg({read_only = false})');
    writer.start();
    await writer.expectNoLoss();
    return begun;
  }

  it('stops at its first step, and names --successor, if the successor is a voter', async () => {
    const { operator } = await beginWithElections();
    const { steps } = await operator.runbook('3.8.0', '--successor', 'a2');
    await expect(operator.take(stepsOf(steps, steps[0].stage))).rejects.toThrow(/a2: Stop: it is a voter.*--successor/);
  });

  it('leaves a set that takes writes after its leader is killed', async () => {
    const { cluster, writer, operator } = await beginWithElections();
    await operator.take((await operator.runbook('3.8.0', '--successor', 'a3')).steps);
    await writer.expectNoLoss();
    expect(await cluster.onEach(`{${RELEASE}, box.cfg.election_mode, box.info.election.state}`)).toEqual([
      ['3.8.0', 'candidate', 'follower'],
      ['3.8.0', 'voter', 'follower'],
      ['3.8.0', 'candidate', 'leader'],
    ]);

    await cluster.stop('a3', 'SIGKILL');
    await cluster.until('a1', `box.info.election.state == 'leader' and not box.info.ro`);
    await writer.expectNoLoss(['a1', 'a2']);
  });

  it('fails at its last step if the read-only start is not undone', async () => {
    const { operator } = await beginWithElections();
    const { steps } = await operator.runbook('3.8.0', '--successor', 'a3');
    const [work, checks] = splitAt(steps, ({ stage }) => stage === steps.at(-1).stage);
    await operator.take(work.filter(({ text }) => !text.startsWith('Undo the read-only start')));
    await expect(operator.take(checks)).rejects.toThrow(/a1: Not done: read_only is on/);
  });
});

describe.for([
  { name: 'one release that stands for both', old: '2.8.4', isStandIn: true },
  { name: '2.8.4', old: '2.8.4' },
  { name: '1.10.15', old: '1.10.15' },
])('the way back from backups, to $name', ({ old, isStandIn }) => {
  /** The backups are taken, with new rows between each step and the next. `saved` are the rows from before the last step. */
  async function beginWithBackups(context) {
    if (isStandIn) context.skip(!server, 'tarantool is not installed');
    else skipWithout(context, old, '2.11.5');
    const begun = await begin(isStandIn ? () => server : serverOf, old, { members: ['a1', 'a2', 'a3'] });
    const { writer, operator } = begun;
    const runbook = await operator.runbook('2.11.5', ...(isStandIn ? ['--source', old] : []));
    const [first, rest] = splitAt(runbook.steps, ({ stage }) => stage === 'Prepare');
    let saved;
    for (const step of first) {
      await writer.writeMore();
      saved = [...writer.acknowledged];
      await operator.take([step]);
    }
    return { ...begun, runbook, rest, saved };
  }

  async function expectOldCluster(cluster) {
    expect(await cluster.onEach(`{_TARANTOOL:match('^[%d.]+'), box.info.status, box.info.ro}`)).toEqual(
      cluster.members.map((name) => [old, 'running', name !== 'a1']),
    );
    for (const name of cluster.members) await cluster.untilFollowing(name);
  }

  it('loses no row before the point of no return', async (context) => {
    const { cluster, writer, operator, runbook, rest } = await beginWithBackups(context);
    const [harmless] = splitAt(rest, ({ isPointOfNoReturn }) => isPointOfNoReturn);
    await operator.take(harmless);
    await operator.take(wayBackFrom('before', runbook));
    await expectOldCluster(cluster);
    await writer.expectNoLoss();
  });

  it('gives every member the same rows past that point', async (context) => {
    const { cluster, writer, operator, runbook, rest, saved } = await beginWithBackups(context);
    await operator.take(rest);
    await writer.expectNoLoss();
    await writer.stop();
    await operator.take(wayBackFrom('past', runbook));
    await expectOldCluster(cluster);
    const restored = await rowsOf(cluster, 'a1');
    expect(await writer.missingOn('a1', saved)).toEqual([]);
    expect(restored).not.toContain(writer.acknowledged.at(-1));
    for (const name of ['a2', 'a3'])
      await expect.poll(() => rowsOf(cluster, name), { timeout: 30_000 }).toEqual(restored);

    writer.acknowledged = restored;
    writer.start();
    await writer.expectNoLoss();
  });
});
