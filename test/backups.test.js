// Backups, copies and archives that lie among an instance's files.
import { cpSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { locate } from '../dist/src/files/locate.js';
import { audit } from '../dist/src/index.js';
import { cli, describeWithServer, fileWith, shell } from './support/cli.js';
import { scratch, server } from './support/server.js';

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
