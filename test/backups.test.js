// Backups, copies and archives that lie among an instance's files.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { locate } from '../dist/src/files/locate.js';
import { alter, audit, runbookOf } from '../dist/src/index.js';
import { cli, describeWithServer, fileWith, findingsOf, flip, shell } from './support/cli.js';
import { scratch, server } from './support/server.js';
import { pairOf } from './support/shards.js';

const MAKE = `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}}}) s:create_index('pk')
  box.schema.space.create('v', {engine = 'vinyl'}):create_index('pk'):get(1)
  s:insert{1} box.space.v:insert{1} box.snapshot() s:insert{2}`;

function copyInto(dir, ...files) {
  mkdirSync(dir, { recursive: true });
  for (const file of files) cpSync(file, join(dir, basename(file)));
  return dir;
}

const rowsOf = ({ spaces }) => spaces.find(({ name }) => name === 's').rows;

describeWithServer('a backup beside a server with three directories', () => {
  const configIn = (root, wal, vinyl) => `wal_dir = [[${join(root, wal)}]], vinyl_dir = [[${join(root, vinyl)}]]`;
  let made, older;
  beforeAll(() => {
    made = scratch();
    for (const name of ['wal', 'vinyl']) mkdirSync(join(made, name));
    server.run(join(made, 'snap'), MAKE, configIn(made, 'wal', 'vinyl'));
    older = fileWith(copyInto(scratch(), fileWith(join(made, 'snap'), '.snap')), '.snap');
    server.run(join(made, 'snap'), 'box.snapshot() box.space.s:insert{3}', configIn(made, 'wal', 'vinyl'));
  });

  /** Returns the new root, and a function that says where the files of a directory under it are taken from. */
  function layOut(snap, wal, vinyl) {
    const root = scratch();
    for (const [from, to] of Object.entries({ snap, wal, vinyl }))
      cpSync(join(made, from), join(root, to), { recursive: true });
    const placesOf = (dir) => {
      const [{ walDir, vinylDir, problem }] = locate(join(root, dir));
      return problem ?? [walDir, vinylDir].map((place) => relative(root, place));
    };
    return { root, placesOf, newest: fileWith(join(root, snap), '.snap') };
  }

  const USUAL = ['d/snap', 'd/wal', 'd/vinyl'];
  const UNUSUAL = ['d/main', 'd/journal', 'd/lsm'];
  it.each([
    [USUAL, 'd/backup', 'older'],
    [USUAL, 'd/practice', 'all'],
    [USUAL, 'd/snapshots', 'older'],
    [USUAL, 'd/snapshots', 'newest'],
    [USUAL, 'd/wal/kept', 'newest'],
    [UNUSUAL, 'd/nightly', 'older'],
    [UNUSUAL, 'd/nightly', 'newest'],
    [UNUSUAL, 'd/backup', 'all'],
    [UNUSUAL, 'd/2026-12-20', 'all'],
    [UNUSUAL, 'd/main.2', 'all'],
    [UNUSUAL, 'd/journal/kept', 'all'],
    [['d/1', 'd/journal', 'd/lsm'], 'd/nightly', 'older'],
    [['d', 'd/wal', 'd/disk/vinyl'], 'd/kept', 'all'],
    [['d', 'd/wal', 'd/vinyl'], 'd/snapshots', 'older'],
    [['var/lib/one', 'var/journal/one', 'var/lsm/one'], 'var/nightly/one', 'older'],
    [['var/lib/one', 'var/wal/one', 'var/vinyl/one'], 'var/snapshots/one', 'older'],
  ])('leaves %j their files, from %s with the %s snapshots', (dirs, backup, which) => {
    const { root, placesOf, newest } = layOut(...dirs);
    const all = readdirSync(join(made, 'snap')).map((name) => join(made, 'snap', name));
    copyInto(join(root, backup), ...{ older: [older], newest: [newest], all }[which]);
    expect([placesOf(dirs[0]), placesOf(backup)]).toEqual([dirs.slice(1), [backup, backup]]);
  });

  it('is read as it is while the server runs, alone and with its neighbours', async () => {
    const { root, newest } = layOut(...USUAL);
    copyInto(join(root, 'd/backup-1'), older);
    copyInto(join(root, 'd/backup-2'), newest);
    const lua = 'box.space.s:truncate() print(1) io.flush() fiber.sleep(60)';
    const running = await server.start(join(root, 'd/snap'), lua, configIn(root, 'd/wal', 'd/vinyl'));
    try {
      expect(cli('dump', join(root, 'd/backup-1'), '--space', 's')).toMatchObject({ status: 0, stdout: '[1]\n' });
      const { instances } = await audit(root);
      expect(instances.map(rowsOf)).toEqual([1, 2, 0]);
      expect(instances.map(({ findings }) => findings.length > 0)).toEqual([true, true, false]);
      expect(instances[0].notes.join()).toContain(`${root}/d/wal belong to ${root}/d/snap`);
    } finally {
      await running.kill();
    }
  });

  it('keeps to its own logs, and takes none from the server', () => {
    const { root, placesOf } = layOut(...UNUSUAL);
    cpSync(join(root, 'd/main'), join(root, 'd/nightly'), { recursive: true });
    cpSync(join(root, 'd/journal'), join(root, 'd/nightly'), { recursive: true });
    rmSync(fileWith(join(root, 'd/nightly'), '.xlog'));
    expect([placesOf('d/main')[0], placesOf('d/nightly')[0]]).toEqual(['d/journal', 'd/nightly']);
  });

  it('has no claim once a server has gone its own way on it', () => {
    const { root, placesOf } = layOut(...UNUSUAL);
    for (const dir of UNUSUAL) cpSync(join(root, dir), join(root, 'd/practice'), { recursive: true });
    server.run(join(root, 'd/practice'), 'box.space.s:insert{9} box.snapshot()');
    expect(placesOf('d/main')).toEqual(['d/journal', 'd/lsm']);
  });

  it('has no claim as the result of --out', () => {
    const { root, placesOf } = layOut(...UNUSUAL);
    cli('alter', join(root, 'd/main'), 's.id=number', '--out', join(root, 'd/result'));
    expect([placesOf('d/main'), placesOf('d/result')]).toEqual([UNUSUAL.slice(1), ['d/result', 'd/result']]);
  });

  it('of another instance is not given them for its name', () => {
    const { root, placesOf } = layOut(...USUAL);
    copyInto(
      join(root, 'd/snapshots'),
      fileWith(server.make(`${MAKE} for i = 3, 50 do s:insert{i} end box.snapshot()`), '.snap'),
    );
    expect(placesOf('d/snapshots')).toEqual(['d/snapshots', 'd/snapshots']);
  });

  it.each([
    [UNUSUAL, 'd/other'],
    [USUAL, 'd/memtx'],
  ])('stops both when nothing tells %j from %s', (dirs, twin) => {
    const { root, placesOf } = layOut(...dirs);
    cpSync(join(root, dirs[0]), join(root, twin), { recursive: true });
    for (const dir of [dirs[0], twin]) expect(placesOf(dir)).toMatch(/may belong to .*--wal-dir/);
    const named = { walDir: join(root, dirs[1]), vinylDir: join(root, dirs[2]) };
    expect(locate(join(root, twin), named)[0].problem).toBeUndefined();
  });

  it("stops when the server's snapshots are out of sight", () => {
    const { root, placesOf } = layOut(...USUAL);
    renameSync(join(root, 'd/snap'), join(root, 'd/backup'));
    expect(placesOf('d/backup')).toMatch(/named like a backup.*--wal-dir/);
  });

  it('is found, with its logs, when all are compressed', () => {
    const { root, placesOf } = layOut(...USUAL);
    shell(`gzip ${root}/d/snap/* ${root}/d/wal/*`);
    expect(placesOf('.')).toEqual(['d/wal', 'd/vinyl']);
  });

  it.each([[USUAL], [UNUSUAL]])('does not hide the logs of %j with old ones, compressed', (dirs) => {
    const { root, placesOf } = layOut(...dirs);
    const first = readdirSync(join(root, dirs[1]))[0];
    shell(`gzip < ${dirs[1]}/${first} > ${dirs[0]}/${first}.gz`, { cwd: root });
    expect(placesOf(dirs[0])).toEqual(dirs.slice(1));
  });
});

const SPACE = `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}}}) s:create_index('pk') s:insert{1}`;
const namesIn = (root, paths) => paths.map((path) => relative(root, path));
const causesOf = (report) => report.instances.map(({ findings }) => findings.map(({ cause }) => cause));
const whole = (from, to) => cpSync(from, to, { recursive: true });

describeWithServer('a copy of a member of a replica set', () => {
  let pair;
  beforeAll(async () => {
    pair = await pairOf(`${SPACE} box.snapshot()`, '', '');
  });
  function withCopy(name, lua) {
    const root = scratch();
    whole(pair, root);
    whole(join(root, 'primary'), join(root, name));
    if (lua) server.run(join(root, name), lua);
    return root;
  }

  it.each([
    ['a-backup', undefined],
    ['primary-2', `box.schema.space.create('practice')`],
  ])('such as %s is named, and the members are compared without it', async (name, lua) => {
    const root = withCopy(name, lua);
    const report = await audit(root);
    const paths = (positions) =>
      namesIn(
        root,
        positions.map((i) => report.instances[i].path),
      );
    expect(report.replicaSets.map(({ members, compared }) => [paths(members), paths(compared)])).toEqual([
      [
        ['primary', 'replica'],
        ['primary', 'replica'],
      ],
    ]);
    expect(findingsOf(report)).toEqual([]);
    expect(cli('audit', root).stdout.replace(/\s+/g, ' ')).toMatch(
      new RegExp(`uuid of \\S+/primary, so it is a copy[^(]*\\(${name}\\)`),
    );
  });

  it('is sorted out anew when reports are merged', async () => {
    const root = withCopy('a-backup');
    const saved = async (path) => {
      const file = join(scratch(), 'report.json');
      writeFileSync(file, JSON.stringify(await audit(path)));
      return file;
    };
    const apart = await Promise.all(readdirSync(root).map((name) => saved(join(root, name))));
    for (const files of [apart, [await saved(root)]]) {
      const { instances, replicaSets } = cli('report', ...files, '--json').json;
      const copy = instances.find(({ copyOf }) => copyOf);
      expect([replicaSets[0].members.length, copy.path]).toEqual([2, join(root, 'a-backup')]);
      expect(copy.notes.filter((note) => note.includes('is a copy'))).toHaveLength(1);
    }
  });

  it('gets no steps and no plan', async () => {
    const root = withCopy('a-backup');
    flip(fileWith(join(root, 'a-backup'), '.snap'), -30);
    const { answer, steps, warnings } = runbookOf(await audit(root), '3.8.0');
    expect([answer, warnings[0]]).toEqual(['yes', expect.stringContaining('a-backup')]);
    expect(namesIn(root, [...new Set(steps.map(({ instance }) => instance))]).sort()).toEqual(['primary', 'replica']);

    const other = withCopy('a-backup');
    expect(cli('alter', other, 's.id=number', '--json').json).toMatchObject({
      shards: [{ members: [join(other, 'primary'), join(other, 'replica')] }],
      copies: [{ path: join(other, 'a-backup'), copyOf: join(other, 'primary') }],
    });
  });

  it.each([
    ['twin', undefined],
    ['primary-2', 'box.space.s:insert{2}'],
  ])('such as %s, which could be the one in use, stops both', async (name, lua) => {
    const root = withCopy(name, lua);
    const report = await audit(root);
    expect(() => runbookOf(report, '3.8.0')).toThrow(new RegExp(`primary and \\S+${name} are copies`));
    expect(cli('repair', root)).toMatchObject({ status: 2, stderr: expect.stringContaining('copies') });
  });
});

describeWithServer('dated backups', () => {
  const WIDE = 'mp.insert(box.space.s, {mp.u64(1)})';
  /** Snapshots of one instance: empty, with a row, with its twin, with one more row, and empty again. */
  let snapshots;
  beforeAll(() => {
    const make = `box.schema.space.create('s'):create_index('pk', {type = 'hash'})`;
    const steps = [make, 'box.space.s:insert{1}', WIDE, 'box.space.s:insert{2}', 'box.space.s:truncate()'];
    const dir = server.make(steps.map((lua) => `${lua} box.snapshot()`).join(' '), 'checkpoint_count = 9');
    snapshots = readdirSync(dir)
      .filter((name) => name.endsWith('.snap'))
      .slice(1)
      .map((name) => join(dir, name));
  });
  function backUp(root, name, step, hoursAgo = 0) {
    const file = fileWith(copyInto(join(root, name), snapshots[step]), '.snap');
    const time = new Date(Date.now() - hoursAgo * 3600_000);
    utimesSync(file, time, time);
    return file;
  }
  const aged = async (root) =>
    causesOf(await audit(root, { maxAge: 3600 })).map((causes) => causes.includes('max-age'));

  it('have the times of their files where one server has stamped them alike', async () => {
    const root = scratch();
    // A whole second, since a file's time is set through a float.
    const later = new Date(Math.floor(Date.now() / 1000) * 1000 + 48 * 3600_000);
    backUp(root, '01', 0);
    utimesSync(backUp(root, '02', 1), later, later);
    const timesIn = async (path) => (await audit(path)).instances.map(({ dataTime }) => dataTime);
    const [stamp] = await timesIn(join(root, '02'));
    expect(await timesIn(root)).toEqual([stamp, later.toISOString()]);
    // A job that copies the same snapshot again makes it no newer.
    backUp(root, '03', 1, -72);
    expect(await timesIn(root)).toEqual([stamp, later.toISOString(), later.toISOString()]);
  });

  it('are as old as the newest that can be read', async () => {
    const root = scratch();
    backUp(root, '01', 0, 48);
    backUp(root, '02', 1, 24);
    expect(await aged(root)).toEqual([false, true]);
    const newest = backUp(root, '03', 4);
    expect(await aged(root)).toEqual([false, false, false]);
    flip(newest, -30);
    expect(await aged(root)).toEqual([false, true, false]);
  });

  it('are not made new by an old one that was copied again, or by another instance', async () => {
    const root = scratch();
    backUp(root, '01', 0);
    backUp(root, '02', 1, 24);
    server.run(join(root, 'other'), `${SPACE} for i = 2, 50 do s:insert{i} end`);
    expect(await aged(root)).toEqual([false, true, false]);
  });

  it('are each held against their own last run', () => {
    const [root, state] = [scratch(), scratch()];
    const run = () => cli('audit', root, '--state', state, '--json').json;
    backUp(root, '01', 1);
    backUp(root, '02', 0);
    run();
    expect(causesOf(run())).toEqual([[], []]);
    rmSync(join(root, '02'), { recursive: true });
    backUp(root, '03', 4);
    expect(causesOf(run())).toEqual([[], ['instance-emptied']]);
  });

  it('bring no news with a fault that last night had, and none as they are deleted', () => {
    const [root, state] = [scratch(), scratch()];
    const run = () => cli('audit', root, '--state', state, '--json').json;
    backUp(root, '01', 2);
    const { length } = findingsOf(run());
    backUp(root, '02', 3);
    expect(findingsOf(run()).filter(({ isNew }) => isNew)).toEqual([]);
    rmSync(join(root, '01'), { recursive: true });
    run();
    const { runs, open } = cli('history', '--state', state, '--json').json;
    expect(runs.map(({ appeared, cleared }) => [appeared.length, cleared.length])).toEqual([
      [length, 0],
      [0, 0],
      [0, 0],
    ]);
    expect([length > 0, open.length]).toEqual([true, length]);
  });

  it('do not hide a fault that is new in another directory', () => {
    const [root, state] = [scratch(), scratch()];
    const run = () => cli('audit', root, '--state', state, '--json').json;
    backUp(root, 'a', 1);
    backUp(root, 'b', 2);
    run();
    backUp(root, 'a', 3);
    expect(run().instances.map(({ findings }) => findings[0].isNew)).toEqual([true, undefined]);
    const { appeared } = cli('history', '--state', state, '--json').json.runs[1];
    expect(new Set(appeared.map(({ path }) => basename(path)))).toEqual(new Set(['a']));
  });

  it.each(['--state', '--baseline'])('do not stand in for an instance that is gone, with %s', (flag) => {
    const [root, kept] = [scratch(), join(scratch(), 'kept')];
    backUp(root, 'backup', 1);
    backUp(root, 'one', 1);
    cli('audit', root, flag.replace('--base', '--write-base'), kept);
    rmSync(join(root, 'one'), { recursive: true });
    for (let i = 0; i < 2; i++)
      expect(causesOf(cli('audit', root, flag, kept, '--json').json)).toEqual([[], ['instance-vanished']]);
  });
});

describeWithServer('the --out that Next: suggests', () => {
  it.each(['.', 'lib', 'lib/one'])('is not audited with the data, from %s', async (from) => {
    const root = scratch();
    server.run(join(root, 'lib/one'), SPACE);
    const cwd = join(root, from);
    const [, next] = /^Next: (.*)/m.exec(
      cli('alter', relative(cwd, join(root, 'lib/one')) || '.', 's.id=number', { cwd }).stdout,
    );
    expect(shell(next, { cwd }).stdout).toMatch(/^DONE/);
    expect((await audit(root)).instances).toMatchObject([{ path: join(root, 'lib/one'), skipped: [] }]);
  });
});

describeWithServer('what looks like data and cannot be read', () => {
  let made, logs;
  beforeAll(() => {
    made = server.make(`${SPACE} box.snapshot() s:insert{2}`);
    server.run(made, 'box.space.s:insert{3}');
    logs = readdirSync(made).filter((name) => name.endsWith('.xlog'));
  });
  const LATER = '00000000000000009999';
  function put(root, ...names) {
    for (const name of names) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), 'packed');
    }
    return root;
  }
  function folder(...names) {
    const root = scratch();
    whole(made, join(root, 'one'));
    return put(root, ...names);
  }
  const namedIn = async (root, ...paths) => {
    const { instances } = await audit(paths.length > 0 ? paths.map((path) => join(root, path)) : root);
    return namesIn(
      root,
      instances.flatMap(({ skipped }) => skipped.map(({ file }) => file)),
    );
  };

  it.each([
    'two.tar.gz',
    'two.zip',
    'deeper/two.lz4',
    'two/00000000000000000000.snap.bz2',
    `logs/${LATER}.xlog.xz`,
    `one/${LATER}.xlog.xz`,
    `one/${LATER}.xlog.bak`,
    `one/${LATER}.snap.bz2`,
    `one/${LATER}.vylog.gz`,
    `one/packed/${LATER}.xlog.xz`,
    'one/foo.xlog',
    'one/logs.tar',
  ])('is named: %s', async (name) => {
    expect(await namedIn(folder(name))).toEqual([name]);
  });

  it('is not what is old, or plainly something else', async () => {
    const first = '00000000000000000000';
    const root = folder(
      ...[`one/${first}.xlog.xz`, `one/${first}.snap.bz2`, `one/${first}.vylog.gz`, `one/${logs[1]}.xz`, 'one/old.tar'],
      ...[`one/${LATER}.snap.inprogress`, `one/${LATER}.xlog.sha256`, 'one/tarantool.log.1.gz', 'app.log-20261220.xz'],
      ...[`one/spacecheck-swap-1/before/${LATER}.xlog.bak`, `logs/${first}.xlog.xz`, `packed/${first}.xlog.gz`],
    );
    utimesSync(join(root, 'one/old.tar'), 0, 0);
    writeFileSync(join(root, 'one/empty.xlog.bak'), '');
    renameSync(join(root, 'one', logs[0]), join(root, 'one/first.xlog'));
    cpSync(join(made, logs.at(-1)), join(root, `one/${logs.at(-1)}.bak`));
    symlinkSync('/nowhere', join(root, 'one/tarantool.sock'));
    expect(cli('audit', root, '--quiet')).toMatchObject({ status: 0, stdout: '' });
  });

  it('is not an archive in the directory of a running server', async () => {
    const root = folder('one/nightly.tar');
    const running = await server.start(join(root, 'one'), 'print(1) io.flush() fiber.sleep(60)');
    expect(await namedIn(root).finally(running.kill)).toEqual([]);
  });

  it("is a longer copy of the last log, another instance's snapshot, or compressed logs with no snapshot", async () => {
    const root = folder(`packed/${LATER}.xlog.gz`);
    const last = join(root, 'one', logs.at(-1));
    shell(`cat ${last} ${last} > ${last}.orig`);
    cpSync(join(server.make(''), '00000000000000000000.snap'), join(root, 'one/other.snap'));
    expect(await namedIn(root)).toEqual([`one/${logs.at(-1)}.orig`, 'one/other.snap', `packed/${LATER}.xlog.gz`]);
  });

  it('is a link to nowhere, or a folder too deep, once for several paths', async () => {
    const deep = 'a/b/c/d/e/f/g/h/i/j';
    const root = folder(`${deep}/k/file`);
    for (const name of ['two', 'one/wal']) symlinkSync('/nowhere', join(root, name));
    expect(await namedIn(root, 'one', '.')).toEqual(['one/wal', 'two', deep]);
  });

  it('is another instance inside the directory of one, unless that is given too', async () => {
    const root = folder();
    whole(made, join(root, 'one/kept'));
    server.run(join(root, 'one/two'), '');
    expect([await namedIn(root), await namedIn(root, 'one', 'one/two')]).toEqual([['one/two'], []]);
  });

  it('does not hide the instances below it, as a compressed snapshot', () => {
    const root = folder(`${LATER}.snap.gz`);
    expect(locate(root).map(({ path }) => path)).toEqual([root, join(root, 'one')]);
  });

  it('is the folder of the logs, when that is gone or packed', async () => {
    const [gone, packed] = [scratch(), put(scratch(), `journal/${logs[1]}.xz`)];
    for (const root of [gone, packed]) copyInto(join(root, 'snap/one'), fileWith(made, '.snap'));
    renameSync(join(packed, 'snap/one'), join(packed, 'one'));
    symlinkSync('/nowhere', join(gone, 'wal'));
    expect([await namedIn(gone, 'snap/one'), await namedIn(packed, 'one')]).toEqual([
      ['wal'],
      [`journal/${logs[1]}.xz`],
    ]);
  });

  it('gives exit 3, and stops --out, where it could hold writes', async () => {
    const [own, other] = [folder(`one/${LATER}.xlog.xz`), folder('two.tar')];
    const warned = { status: 3, stdout: '[1]\n[2]\n[3]\n', stderr: expect.stringContaining('.xlog.xz') };
    expect(cli('dump', own, '--space', 's')).toMatchObject(warned);
    expect([cli('audit', other).status, cli('dump', other, '--space', 's').status]).toEqual([3, 0]);
    const out = join(scratch(), 'out');
    expect((await alter(own, ['s.id=number'], { out })).blockers).toMatchObject([{ cause: 'unread-file' }]);
    expect(existsSync(out)).toBe(false);
    expect((await alter(other, ['s.id=number'], { out })).verdict).toBe('done');
  });

  it('is not lost with a copy that is left out, or with an instance that cannot be opened', async () => {
    const root = folder('two.tar');
    copyInto(join(root, 'backup'), fileWith(made, '.snap'));
    expect(runbookOf(await audit(root), '3.8.0').answer).toBe('unknown');
    expect(cli('alter', root, 's.id=number').status).toBe(3);
    writeFileSync(fileWith(join(root, 'backup'), '.snap'), '');
    expect(await namedIn(root)).toEqual(['two.tar']);
  });

  it('is accepted by a baseline one file at a time', () => {
    const [root, baseline] = [folder('app.zip'), join(scratch(), 'baseline.json')];
    cli('audit', root, '--write-baseline', baseline);
    expect(cli('audit', root, '--baseline', baseline).status).toBe(0);
    expect(cli('audit', put(root, 'two.zip'), '--baseline', baseline).status).toBe(3);
  });
});
