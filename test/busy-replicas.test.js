// Real replica sets under a writer. A sound one gets no error, however it is read, and each planted fault is named.
import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { audit } from '../dist/src/index.js';
import { BIN, cli, describeWith, describeWithServer, findingsOf, onPath, shell } from './support/cli.js';
import { errorsOf } from './support/compare.js';
import { randomInts } from './support/craft.js';
import { ReplicaSet } from './support/replica-set.js';
import { fromRoot, scratch } from './support/server.js';
import { seeds } from './support/shop.js';
import { longUnless } from './support/tiers.js';

function started(names, seed, isWriting) {
  const set = new ReplicaSet(names, seed, isWriting);
  onTestFinished(set.close);
  return set.create();
}

const pick = (random, list) => list[random(list.length)];
const findingsIn = (report, name) => report.instances.find(({ path }) => path.endsWith(`/${name}`)).findings;

/** What happens to a sound set. `lagging` has the members that follow no one for now. */
const EVENTS = {
  async lag(set, random, lagging) {
    const name = pick(random, set.names);
    await set.follow(name, lagging.delete(name) ? set.names : (lagging.add(name), []));
  },
  async restart(set, random, lagging) {
    const name = pick(random, set.names);
    await set.stop(name, pick(random, ['SIGTERM', 'SIGKILL']));
    await set.start(name);
    lagging.delete(name);
  },
  async switch(set, random, lagging) {
    const next = pick(random, set.names);
    if (lagging.delete(next)) await set.follow(next, set.names);
    for (const old of [...set.writers].filter((name) => name !== next)) {
      await set.setWriter(old, false);
      await set.catchUp(next, old);
    }
    await set.setWriter(next, true);
  },
  secondWriter: (set, random) => set.setWriter(pick(random, set.names), true),
  /** Each has all that was written before, so that no log is removed which one of them needs. */
  async snapshot(set, random, lagging) {
    if (lagging.size > 0) return;
    for (const writer of set.names) for (const name of set.names) await set.catchUp(name, writer);
    await set.run(pick(random, set.names), 'box.snapshot()');
  },
};

async function live(set, random, lagging, events) {
  for (let i = 0; i < events; i++) {
    await pick(random, Object.values(EVENTS))(set, random, lagging);
    await set.writes(pick(random, [...set.writers]), 5);
  }
}

/** Each member's own report, as if it had a host to itself. */
function reportsOf(set, work) {
  return set.names.map((name) => {
    writeFileSync(join(work, `${name}.json`), cli('audit', set.dirOf(name), '--json').stdout);
    return join(work, `${name}.json`);
  });
}

/** The replica stores another value under one key than the primary has sent. */
async function corrupt(set, replica, engine, key) {
  await set.run(
    replica,
    `box.space.${engine}:before_replace(function(_, new) if new and new[1] == ${key} then return new:update{{'=', 2, -1}} end end)`,
  );
  const [primary] = set.writers;
  // The others get the row first, or they might get it from this replica.
  await set.follow(replica, []);
  await set.run(primary, `box.space.${engine}:insert{${key}, 0}`);
  for (const name of set.names.filter((own) => own !== replica)) await set.catchUp(name, primary);
  await set.follow(replica, set.names);
  await set.catchUp(replica, primary);
}

describeWithServer('a busy replica set', () => {
  for (const seed of seeds(Array.from({ length: 20 }, (_, i) => i + 1))) {
    it(`gets no error while it is sound, with seed ${seed}`, longUnless(seed <= 2), async () => {
      const [random, lagging] = [randomInts(seed), new Set()];
      const set = await started(['a', 'b', 'c'].slice(0, 2 + random(2)), seed);
      await live(set, random, lagging, 6);
      const reports = { running: await audit(set.data) };
      const copies = scratch();
      for (const name of random(2) ? set.names : set.names.toReversed()) {
        set.copy(name, copies);
        await live(set, random, lagging, 1);
      }
      reports.copied = await audit(copies);
      await set.close();
      reports.killed = await audit(set.data);
      for (const [how, report] of Object.entries(reports)) expect(errorsOf(report), how).toEqual([]);
      if (lagging.size === 0) expect(reports.killed.replicaSets[0].compared).toHaveLength(set.names.length);
    });
  }

  it('is a Yes under load, with a lagging replica, also from copies made at different moments', async () => {
    const set = await started(['a', 'b', 'c']);
    await set.follow('c', []);
    const folders = [set.data, scratch(), scratch()];
    for (const [i, order] of [set.names, set.names.toReversed()].entries())
      for (const name of order) await set.writes('a', 50).then(() => set.copy(name, folders[i + 1]));
    for (const folder of folders)
      expect(await audit(folder)).toMatchObject({
        verdict: 'clean',
        upgrade: [{ answer: 'yes' }],
        replicaSets: [{ compared: [0, 1, 2] }],
      });
  });

  for (const seed of seeds([1, 2, 3, 4, 5, 6])) {
    it(`has a planted row named, with its key and its member, with seed ${seed}`, longUnless(seed <= 2), async () => {
      const [random, lagging] = [randomInts(seed), new Set()];
      const set = await started(['a', 'b', 'c'], seed);
      const [odd, engine, key] = [pick(random, ['b', 'c']), seed % 2 ? 'memtx' : 'vinyl', random(999)];
      await corrupt(set, odd, engine, key);
      await live(set, random, lagging, 3);
      await set.close();
      const report = await audit(set.data);
      const [planted] = findingsIn(report, odd).filter(({ cause }) => cause === 'different-rows');
      expect(planted).toMatchObject({
        space: engine,
        rowCount: 1,
        rows: [{ primaryKey: `[${key}]`, sides: { here: `[${key}, -1]`, there: `[${key}, 0]` } }],
      });
      expect(cli('audit', set.data, '--redact', '--json').stdout).not.toContain(`[${key}, -1]`);
    });
  }

  it('has a further row that differs named, though a baseline accepts the first', async () => {
    const [set, baseline] = [await started(['a', 'b'], 1, false), join(scratch(), 'baseline.json')];
    await corrupt(set, 'b', 'memtx', 7);
    cli('audit', set.data, '--write-baseline', baseline);
    expect(cli('audit', set.data, '--baseline', baseline).status).toBe(0);
    await corrupt(set, 'b', 'memtx', 8);
    expect(cli('audit', set.data, '--baseline', baseline).status).toBe(1);
  });

  it('is compared by `report` after the commands that it prints, and its exit code is 0 until then', async () => {
    const [set, work] = [await started(['a', 'b']), scratch()];
    await corrupt(set, 'b', 'memtx', 7);
    const reports = reportsOf(set, work);
    const first = cli('report', ...reports);
    expect([first.status, first.stdout]).toEqual([0, expect.stringContaining('replicas not compared')]);
    const commands = first.stdout.match(/(?<=^ {4})spacecheck audit .*/gm);
    expect([commands.length, shell(commands.join('\n'), { cwd: work }).stderr]).toEqual([2, '']);
    const second = shell('spacecheck report *.json --json', { cwd: work });
    expect([second.status, second.json.instances.length]).toEqual([1, 2]);
    expect(findingsOf(second.json).map(({ cause }) => cause)).toEqual(['different-rows', 'different-rows']);
    // Those are no witness for the reports of a later night.
    expect(
      shell(`spacecheck report ${reportsOf(set, work).join(' ')} until-*.json --json`, { cwd: work }).json.replicaSets,
    ).toMatchObject([{ compared: [] }]);
  });

  describeWith('ansible-playbook', onPath('ansible-playbook'), 'on several hosts', () => {
    it('is compared by the second round of the playbook', async () => {
      const [set, work] = [await started(['a', 'b']), scratch()];
      await corrupt(set, 'b', 'memtx', 7);
      await set.follow('b', []);
      const hosts = set.names.map(
        (name) => `${name} ansible_connection=local spacecheck_path=${set.dirOf(name)} spacecheck_program=${BIN}`,
      );
      writeFileSync(join(work, 'hosts.ini'), hosts.join('\n'));
      const playbook = `ansible-playbook -i hosts.ini ${fromRoot('deploy/ansible/audit.yml')}`;
      const played = shell(
        `cd ${work} && LC_ALL=C.UTF-8 ANSIBLE_HOME=${work} ${playbook} 2>&1 </dev/null | cat; exit \${PIPESTATUS[0]}`,
      );
      expect(played.status, played.stdout).toBe(0);
      const { json } = shell(`spacecheck report ${work}/reports/*.json --json`);
      expect(findingsOf(json).map(({ cause }) => cause)).toEqual(['different-rows', 'different-rows']);
    });
  });
});

describeWithServer("a replica set's vclocks", () => {
  const told = (report) => findingsOf(report).map(({ cause, severity }) => `${cause} ${severity}`);
  const merged = (set) => cli('report', ...reportsOf(set, scratch()), '--json').json;
  /** The finding's own question, put to the live server. */
  const ask = (set, name, report) => set.run(name, `return ${findingsIn(report, name)[0].settledBy}`);

  async function restoredPrimary() {
    const [set, backup] = [await started(['a', 'b'], 1, false), scratch()];
    await set.run('a', 'box.space.memtx:insert{1}');
    set.copy('a', backup);
    await set.run('a', 'box.space.memtx:insert{2} box.space.memtx:insert{3}');
    await set.catchUp('b', 'a');
    await set.stop('a');
    await set.follow('b', []);
    await sleep(150);
    rmSync(set.dirOf('a'), { recursive: true });
    cpSync(join(backup, 'a'), set.dirOf('a'), { recursive: true });
    return set;
  }

  it('show a restored primary: not known from its files, and an error once it has written', async () => {
    const set = await restoredPrimary();
    const report = await audit(set.data);
    expect([told(report), report.upgrade[0].answer]).toEqual([['lost-own-writes warning'], 'unknown']);
    await set.start('a', []);
    expect(await ask(set, 'a', report)).toBe(false);
    await set.run('a', 'box.space.memtx:insert{4}');
    for (const own of [await audit(set.data), merged(set)]) expect(told(own)).toContain('lost-own-writes error');
  });

  it('are sound again after a rejoin, though the old files are kept beside the new ones', async () => {
    const set = await restoredPrimary();
    renameSync(set.dirOf('a'), set.dirOf('a.old'));
    await set.setWriter('b', true);
    await set.run('b', 'box.space._cluster:delete(1)');
    set.writers.delete('a');
    await set.start('a', ['b']);
    await set.run('b', 'box.space.memtx:insert{4}');
    await set.catchUp('a', 'b');
    const report = await audit(set.data);
    expect([told(report), report.replicaSets[0].members.length]).toEqual([[], 2]);
    expect(report.instances.find(({ path }) => path.endsWith('a.old')).notes[0]).toContain('has taken its place');
  });

  /** Two writers that have exchanged writes, keep the greater of two values, and are apart for now. */
  async function lastWriteWins() {
    const set = await started(['a', 'b'], 1, false);
    await set.setWriter('b', true);
    for (const [key, name] of set.names.entries())
      await set.run(
        name,
        `box.space.memtx:insert{${key}, 0}
        box.space.memtx:before_replace(function(old, new) return old and old[2] > new[2] and old or new end)`,
      );
    await set.catchUp('a', 'b');
    await set.catchUp('b', 'a');
    for (const name of set.names) await set.follow(name, []);
    await set.run('b', 'box.space.memtx:insert{9, 20}');
    await set.run('a', 'box.space.memtx:insert{9, 10}');
    return set;
  }

  it('leave it to the servers whether a trigger decides between two writers', async () => {
    const set = await lastWriteWins();
    const report = await audit(set.data);
    expect(told(report)).toEqual(['conflicting-inserts warning']);
    expect(await ask(set, 'b', report)).toBe(false);
    await set.follow('b', set.names);
    await set.catchUp('b', 'a');
    expect([await ask(set, 'b', report), told(await audit(set.data))]).toEqual([true, []]);
  });

  it('show a replica that has stopped at a conflict, by its key where the files are at hand', async () => {
    const set = await started(['a', 'b'], 1, false);
    await set.follow('a', []);
    await set.setWriter('b', true);
    await set.run('b', `box.space.memtx:insert{2, 'b'}`);
    await set.run('a', `for i = 1, 50 do box.space.memtx:insert{i, 'a'} end`);
    await set.until('b', `box.info.replication[1].upstream.status == 'stopped'`);
    expect(findingsOf(await audit(set.data))).toMatchObject([
      { cause: 'conflicting-inserts', rows: [{ primaryKey: '[2]', sides: { here: '[2, "b"]', there: '[2, "a"]' } }] },
    ]);
    const report = merged(set);
    expect([told(report), report.upgrade[0].answer]).toEqual([['forked-members warning'], 'unknown']);
    expect(await ask(set, 'b', report)).toBe(false);
  });

  it('leave it to the servers whether a write that waits for its quorum is a conflict', async () => {
    const set = await started(['a', 'b'], 1, false);
    await set.run('a', `box.schema.space.create('sync', {is_sync = true}):create_index('pk')`);
    await set.catchUp('b', 'a');
    for (const name of set.names) await set.follow(name, []);
    await set.setWriter('b', true);
    await set.run('b', `box.space.memtx:insert{2, 'b'}`);
    await set.run(
      'a',
      `box.cfg{replication_synchro_quorum = 1} pcall(box.ctl.promote)
      box.cfg{replication_synchro_quorum = 2, replication_synchro_timeout = 100}
      local lsn, fiber = box.info.lsn, require('fiber')
      fiber.create(box.atomic, function() box.space.sync:insert{1} box.space.memtx:insert{2, 'a'} end)
      while box.info.lsn == lsn do fiber.sleep(0.01) end`,
    );
    await set.close();
    expect(told(await audit(set.data))).toContain('conflicting-inserts warning');
  });

  it('take two writers that are apart for a moment for sound, and ask nothing', async () => {
    const set = await started(['a', 'b']);
    await set.setWriter('b', true);
    await set.writes('b', 5);
    await set.catchUp('a', 'b');
    for (const name of set.names) await set.follow(name, []);
    for (const name of set.names) await set.writes(name, 20);
    expect(await audit(set.data)).toMatchObject({ verdict: 'clean', replicaSets: [{ compared: [0, 1] }] });
  });

  it('show a replica that is behind the oldest log, and the server agrees', async () => {
    const set = await started(['a', 'b'], 1, false);
    await set.run('b', 'box.space.cache:insert{1}');
    await set.stop('b');
    await set.stop('a');
    await set.start('a', []);
    await set.run(
      'a',
      'pcall(box.cfg, {wal_cleanup_delay = 0}) for i = 1, 3 do box.space.memtx:insert{i} box.snapshot() end',
    );
    await set.until('a', `#require('fio').glob('*.xlog') <= 2`);
    await sleep(150);
    for (const own of [await audit(set.data), merged(set)]) expect(told(own)).toEqual(['behind-collected-logs error']);
    await set.start('b').catch(() => undefined);
    await expect
      .poll(() => readFileSync(join(set.home, 'b.log'), 'utf8'), { timeout: 20_000 })
      .toMatch(/Missing \.xlog|rebootstrap/);
  });

  it('show a replica that is behind a running primary which has no log left', async () => {
    const set = await started(['a', 'b'], 1, false);
    await set.run('b', 'box.space.cache:insert{1}');
    await set.stop('b');
    await set.stop('a');
    await set.start('a', [], { checkpoint_count: 1 });
    await set.run('a', 'pcall(box.cfg, {wal_cleanup_delay = 0}) box.space.memtx:insert{1} box.snapshot()');
    await set.until('a', `#require('fio').glob('*.xlog') == 0`);
    await sleep(150);
    expect(told(await audit(set.data))).toEqual(['behind-collected-logs error']);
  });

  it('show a replica that is down, an hour after the one write that it lacks', async () => {
    const set = await started(['a', 'b'], 1, false);
    await set.run('b', 'box.space.cache:insert{1}');
    await set.stop('b', 'SIGKILL');
    await set.run('a', 'box.space.memtx:insert{1}');
    const [report, path] = [await audit(set.data), join(scratch(), 'later.json')];
    writeFileSync(path, JSON.stringify({ ...report, checkedAt: new Date(Date.now() + 3600e3) }));
    expect([told(report), told(cli('report', path, '--json').json)]).toEqual([[], ['replica-stands-still warning']]);
  });

  it('show a replica that has stood still for an hour', async () => {
    const [set, work] = [await started(['a', 'b']), scratch()];
    await set.follow('b', []);
    await set.writes('a', 200);
    const reports = reportsOf(set, work);
    expect(told(cli('report', ...reports, '--json').json)).toEqual([]);
    // The primary's writes but the last are put an hour back.
    const primary = JSON.parse(readFileSync(reports[0], 'utf8'));
    for (const write of primary.instances[0].member.timeline.writes[1].slice(0, -1)) write[1] -= 3600;
    writeFileSync(reports[0], JSON.stringify(primary));
    expect(told(cli('report', ...reports, '--json').json)).toEqual(['replica-stands-still error']);
  });
});
