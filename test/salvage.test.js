// Damage that loses no row is cured, and a real server finds every acknowledged write. Other damage says what it lost.
import {
  appendFileSync,
  cpSync,
  existsSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, it } from 'vitest';
import { compress } from '../dist/src/files/codec.js';
import { audit, repair } from '../dist/src/index.js';
import { checksums, cli, describeWithServer, edit, filesIn, findingsOf, flip, shell } from './support/cli.js';
import { compareSound, dumpHex } from './support/compare.js';
import { randomInts } from './support/craft.js';
import { copyOf, scratch, server } from './support/server.js';
import { seeds, shop } from './support/shop.js';
import { longUnless } from './support/tiers.js';

const name = (number, extension) => `${String(number).padStart(20, '0')}.${extension}`;
const numberOf = (path) => Number.parseInt(basename(path), 10);

/** The files of a shop, each list oldest first. The last log is empty, and the last run of an index is a compaction's. */
function filesOf(dir) {
  const all = (pattern) =>
    filesIn(dir)
      .filter((path) => pattern.test(path))
      .map((path) => join(dir, path));
  return {
    dir,
    snaps: all(/\.snap$/),
    logs: all(/\.xlog$/),
    vylog: all(/\.vylog$/).at(-1),
    primaryRuns: all(/\/0\/\d+\.run$/),
    secondaryRuns: all(/\/1\/\d+\.run$/),
  };
}

const indexOf = (run) => run.replace(/run$/, 'index');
const bodyOf = (path) => readFileSync(path).indexOf('\n\n') + 2;
const placeIn = (path, random) => bodyOf(path) + 19 + random(statSync(path).size - bodyOf(path) - 40);
const flipSomewhere = (path, random) =>
  edit(path, (bytes) => void (bytes[inRows(bytes, placeIn(path, random))] ^= 0xff));
const cutSomewhere = (path, random) => truncateSync(path, placeIn(path, random));
const rename = (path, to) => renameSync(path, join(dirname(path), to));

/** A block's own header has padding, which no checksum covers. */
function inRows(bytes, at) {
  const block = bytes.lastIndexOf(Buffer.from('d5ba0b', 'hex'), at);
  return Math.max(at, block + 19);
}

function pack(path, extension) {
  writeFileSync(`${path}.${extension}`, (extension === 'gz' ? gzipSync : compress)(readFileSync(path)));
  rmSync(path);
}

const strangerLog = () => filesOf(server.make('box.schema.space.create("other")')).logs[0];

/** What is done to the files, and words of the remedy that it calls for. */
const HARMLESS = {
  'the newest snapshot is cut': [({ snaps }, random) => cutSomewhere(snaps[1], random), 'an older snapshot'],
  'the newest snapshot has a wrong byte': [({ snaps }, random) => flipSomewhere(snaps[1], random), 'an older snapshot'],
  'the newest snapshot is empty': [({ snaps }) => truncateSync(snaps[1]), 'an older snapshot'],
  'the newest snapshot is all zeros': [({ snaps }) => edit(snaps[1], (bytes) => bytes.fill(0)), 'an older snapshot'],
  "a snapshot's header is garbled": [({ snaps }) => flip(snaps[1], 1), 'Its rows are whole'],
  'a snapshot has a lower name': [({ snaps }) => rename(snaps[1], name(0, 'snap')), 'Give the file the name'],
  'a snapshot has a higher name': [({ snaps }) => rename(snaps[1], name(99999, 'snap')), 'Give the file the name'],
  'bytes follow a snapshot': [({ snaps }) => appendFileSync(snaps[1], 'some other bytes'), 'without those bytes'],
  'bytes follow a log': [({ logs }) => appendFileSync(logs[1], Buffer.alloc(512)), 'without those bytes'],
  'bytes follow a run': [({ primaryRuns }) => appendFileSync(primaryRuns.at(-1), 'x'), 'without those bytes'],
  'the last writes are in a log with a lower name': [
    ({ logs }) => (rename(logs[1], name(1, 'xlog')), rmSync(logs[2])),
    'Give the file the name',
  ],
  'a log has a short name': [({ logs }) => rename(logs[1], `${numberOf(logs[1])}.xlog`), 'Give the file the name'],
  "a log's header is garbled": [({ logs }) => flip(logs[1], 2), 'Its rows are whole'],
  "a digit of a log's VClock is wrong": [
    ({ logs }) =>
      edit(logs[1], (bytes) =>
        Buffer.from(
          bytes.toString('latin1').replace(/\nVClock: (.*)1: \d/, (_, before) => `\nVClock: ${before}1: 0`),
          'latin1',
        ),
      ),
    'Its rows are whole',
  ],
  "a digit of a log's PrevVClock is wrong": [
    ({ logs }) =>
      edit(logs[2], (bytes) =>
        Buffer.from(bytes.toString('latin1').replace('PrevVClock: {0: ', 'PrevVClock: {0: 9'), 'latin1'),
      ),
    'No write is missing',
  ],
  "a log's end marker is garbled": [({ logs }) => flip(logs[1], -3), 'No write is missing'],
  "another instance's log lies there": [
    ({ dir, logs }) => cpSync(strangerLog(), join(dir, name(numberOf(logs[1]) + 1, 'xlog'))),
    'Move that file out',
  ],
  'a page index is missing': [({ primaryRuns }) => rmSync(indexOf(primaryRuns.at(-1))), 'holds no rows'],
  'a page index is cut': [
    ({ primaryRuns }, random) => cutSomewhere(indexOf(primaryRuns.at(-1)), random),
    'holds no rows',
  ],
  'a page index is empty': [({ secondaryRuns }) => truncateSync(indexOf(secondaryRuns.at(-1))), 'holds no rows'],
  "a run's header is garbled": [({ primaryRuns }) => flip(primaryRuns.at(-1), 0), 'Its rows are whole'],
  'a secondary index lacks its runs': [
    ({ secondaryRuns }) => secondaryRuns.forEach((run) => rmSync(run)),
    'The primary index has',
  ],
  'a secondary run has a wrong byte': [
    ({ secondaryRuns }, random) => flipSomewhere(secondaryRuns.at(-1), random),
    'The primary index has',
  ],
  'the newest primary run is missing': [({ primaryRuns }) => rmSync(primaryRuns.at(-1)), 'the runs of a checkpoint'],
  'the newest primary run has a wrong byte': [
    ({ primaryRuns }, random) => flipSomewhere(primaryRuns.at(-1), random),
    'the runs of a checkpoint',
  ],
  'the metadata log has a wrong byte': [
    ({ vylog }, random) => flipSomewhere(vylog, random),
    'the runs of a checkpoint',
  ],
  'the metadata log is empty': [({ vylog }) => truncateSync(vylog), 'the runs of a checkpoint'],
};

/** Each of them looks like a harmless one, and is not. */
const HARMFUL = {
  'the newest snapshot is cut, and the log before it is gone': ({ snaps, logs }, random) => (
    cutSomewhere(snaps[1], random),
    rmSync(logs[0])
  ),
  'the newest snapshot is empty, and the log before it is gone': ({ snaps, logs }) => (
    truncateSync(snaps[1]),
    rmSync(logs[0])
  ),
  'the newest snapshot is cut, and every log is gone': ({ snaps, logs }, random) => (
    cutSomewhere(snaps[1], random),
    logs.forEach((log) => rmSync(log))
  ),
  'the newest snapshot is empty, and every log is gone': ({ snaps, logs }) => (
    truncateSync(snaps[1]),
    logs.forEach((log) => rmSync(log))
  ),
  'both snapshots are cut': ({ snaps }, random) => snaps.forEach((snap) => cutSomewhere(snap, random)),
  'the newest snapshot and the log before it have a wrong byte': ({ snaps, logs }, random) =>
    [snaps[1], logs[0]].forEach((path) => flipSomewhere(path, random)),
  "a digit of the snapshot's VClock is wrong": ({ snaps }) =>
    edit(snaps[1], (bytes) =>
      Buffer.from(
        bytes.toString('latin1').replace(/(\nVClock: .*1: )\d+/, (_, before) => `${before}99999`),
        'latin1',
      ),
    ),
  'a log has a wrong byte': ({ logs }, random) => flipSomewhere(logs[1], random),
  'the last log has a wrong byte': ({ logs }, random) => (flipSomewhere(logs[1], random), rmSync(logs[2])),
  'the start of the last log is zeroed': ({ logs }) => (
    edit(logs[1], (bytes) => bytes.fill(0, 0, 512)),
    rmSync(logs[2])
  ),
  "another instance's log is copied over the last one": ({ logs }) => (cpSync(strangerLog(), logs[1]), rmSync(logs[2])),
  'a compressed last log is cut': ({ logs }) => (
    pack(logs[1], 'gz'),
    truncateSync(`${logs[1]}.gz`, 900),
    rmSync(logs[2])
  ),
  'every primary run has a wrong byte': ({ primaryRuns }, random) =>
    primaryRuns.forEach((run) => flipSomewhere(run, random)),
  'every primary run is cut, and lacks its page index': ({ primaryRuns }, random) =>
    primaryRuns.forEach((run) => (cutSomewhere(run, random), rmSync(indexOf(run)))),
};

const damageIn = async (dir, options) => findingsOf(await audit(dir, options)).filter(({ kind }) => kind === 'damaged');

async function expectCured(dir, rows) {
  const [before, out] = [checksums(dir), join(scratch(), 'out')];
  const plan = await repair(dir, { out });
  expect(plan.blockers).toEqual([]);
  expect([...compareSound('repaired', server.witnessInPlace(out), rows)]).toEqual([]);
  for (const [space, own] of Object.entries(rows)) expect(await dumpHex(dir, space), space).toEqual(own);
  expect(checksums(dir)).toEqual(before);
}

describeWithServer('damage', () => {
  for (const seed of seeds([1, 2])) {
    describe(`to shop ${seed}`, longUnless(seed === 1), () => {
      let made;
      beforeAll(() => void (made = shop(seed)));
      const damaged = (harm, from = made) => {
        const dir = copyOf(from.dir);
        harm(filesOf(dir), randomInts(seed));
        return dir;
      };

      it.each(Object.entries(HARMLESS))('is cured where %s', async (_, [harm, remedy]) => {
        const dir = damaged(harm);
        const found = await damageIn(dir);
        expect(found).not.toEqual([]);
        for (const finding of found)
          expect(finding).toMatchObject({ losesNothing: true, remedy: expect.stringContaining(remedy) });
        await expectCured(dir, made.rows);
      });

      it.each(Object.entries(HARMFUL))('blocks a repair where %s', async (_, harm) => {
        const [dir, out] = [damaged(harm), join(scratch(), 'out')];
        const losses = (await damageIn(dir)).filter(({ losesNothing }) => !losesNothing);
        expect(losses).not.toEqual([]);
        for (const { remedy } of losses)
          expect(remedy).toMatch(/^Copy these files.*\(1\) empty the directory and rejoin/);
        expect([(await repair(dir, { out })).verdict, existsSync(out)]).toEqual(['blocked', false]);
      });

      it('does not call an empty snapshot harmless if its stand-in has lost writes', async () => {
        const dir = damaged(HARMFUL['the newest snapshot is empty, and the log before it is gone']);
        expect((await damageIn(dir)).filter(({ losesNothing }) => losesNothing)).toEqual([]);
      });

      it('is cured across a truncation, a drop, a new space and a new index', async () => {
        const busy = shop(seed, 'changes_schema = true, through_code = true');
        await expectCured(damaged(HARMLESS['the newest snapshot is cut'][0], busy), busy.rows);
        await expectCured(damaged(HARMLESS['the metadata log is empty'][0], busy), busy.rows);
      });

      it('does not rebuild a secondary index that the log deletes through, but goes back to a checkpoint', async () => {
        const busy = shop(seed, 'through_code = true');
        await expectCured(
          damaged(({ secondaryRuns }) => rmSync(secondaryRuns.at(-1)), busy),
          busy.rows,
        );
        const dir = damaged(HARMLESS['a secondary index lacks its runs'][0], busy);
        expect((await repair(dir)).verdict).toBe('blocked');
      });

      it.each(['gz', 'zst'])('is none where snapshots and logs are kept as .%s', async (extension) => {
        const dir = damaged(({ snaps, logs }) => [...snaps, ...logs].forEach((path) => pack(path, extension)));
        expect(findingsOf(await audit(dir))).toMatchObject([{ cause: 'packed-file', severity: 'warning' }]);
        await expectCured(dir, made.rows);
      });
    });
  }

  describe('that loses rows', () => {
    const APPLICATION = `
      box.schema.space.create('cache', {is_local = true}):create_index('pk')
      box.space._cluster:insert{2, require('uuid').str()}
      local s = box.schema.space.create('orders') s:create_index('pk')`;
    const FILL = `for i = 1, 3000 do s:insert{i, require('digest').sha512_hex(tostring(i)), ('x'):rep(100)} end`;
    const flipMiddle = (path) => flipSomewhere(path, (n) => n >> 1);
    /** The ids that a server lacks when it passes over the damage. */
    const lackedByForce = (dir) =>
      JSON.parse(
        server.run(
          copyOf(dir),
          `local ids = {} for i = 1, 3000 do if not box.space.orders:get(i) then table.insert(ids, i) end end print(require('json').encode(ids))`,
          'force_recovery = true, log_level = 0',
        ),
      );

    it('names the keys in a snapshot, and the local spaces that a rejoin empties', () => {
      const dir = server.make(`${APPLICATION} ${FILL} box.snapshot()`, 'checkpoint_count = 1');
      const { snaps, logs } = filesOf(dir);
      for (const path of [...snaps.slice(0, -1), ...logs.slice(0, -1)]) rmSync(path);
      flipMiddle(snaps.at(-1));
      const lacked = lackedByForce(dir);
      const [from, to] = [`[${lacked[0] - 1}]`, `[${lacked.at(-1) + 1}]`];
      const [finding] = findingsOf(cli('audit', dir, '--json').json);
      expect(finding.lostRows).toEqual([{ space: 'orders', fromKey: from, toKey: to }]);
      expect(finding.remedy).toContain('A rejoin empties the local spaces, so dump them first: cache.');
      expect(cli('audit', dir).stdout.replace(/\s+/g, ' ')).toContain(`their keys are from ${from} to ${to}`);
      expect(cli('audit', dir, '--redact', '--json').stdout).not.toContain(from);
    });

    it("is not taken for a rename where a snapshot's header is a few writes ahead", async () => {
      const dir = server.make(`${APPLICATION} box.snapshot() ${FILL}`);
      const snapshot = filesOf(dir).snaps.at(-1);
      const ahead = (text) => text.replace(`1: ${numberOf(snapshot)}}`, `1: ${numberOf(snapshot) + 5}}`);
      edit(snapshot, (bytes) => Buffer.from(ahead(bytes.toString('latin1')), 'latin1'));
      expect(await dumpHex(dir, 'orders')).toHaveLength(3000);
      rmSync(filesOf(dir).snaps[0]);
      expect((await repair(dir)).verdict).toBe('blocked');
    });

    it("is not taken for a garbled header where the log's first write is gone with it", async () => {
      const dir = server.make(`${APPLICATION} box.snapshot() box.space.cache:insert{1} s:insert{1}`);
      const { logs } = filesOf(dir);
      rmSync(logs.at(-1));
      edit(logs.at(-2), (bytes) => bytes.fill(0, 0, bytes.lastIndexOf(Buffer.from('d5ba0bab', 'hex'))));
      expect((await repair(dir)).verdict).toBe('blocked');
    });

    it('names the LSNs in a log, and the point before them', async () => {
      const dir = server.make(`${APPLICATION} ${FILL}`);
      flipMiddle(filesOf(dir).logs[0]);
      const [id] = lackedByForce(dir);
      const last = numberOf(filesOf(dir).logs[1]);
      const lsn = last - 3000 + id;
      const [finding] = await damageIn(dir);
      expect(finding.lostWrites).toEqual([{ replica: 1, from: lsn, to: lsn }]);
      expect(finding.remedy).toContain(`--until 1:${lsn - 1},`);
      expect(await damageIn(dir, { until: `1:${lsn - 1}` })).toEqual([]);
      expect(await dumpHex(dir, 'orders', { until: `1:${lsn - 1}` })).toHaveLength(id - 1);
    });

    it('names the keys in a vinyl run', async () => {
      const dir = server.make(
        `local s = box.schema.space.create('orders', {engine = 'vinyl'}) s:create_index('pk') ${FILL} box.snapshot()`,
      );
      const { snaps, logs, primaryRuns } = filesOf(dir);
      for (const path of [snaps[0], logs[0]]) rmSync(path);
      flipMiddle(primaryRuns[0]);
      const unreadable = JSON.parse(
        server.run(
          copyOf(dir),
          `local ids = {} for i = 1, 3000 do if not pcall(box.space.orders.get, box.space.orders, i) then table.insert(ids, i) end end print(require('json').encode(ids))`,
          'log_level = 0',
        ),
      );
      const [{ fromKey, toKey }] = (await damageIn(dir))[0].lostRows;
      // A server's search for the first key of a page reads the page before it too.
      expect([JSON.parse(fromKey)[0], JSON.parse(toKey)[0]]).toEqual([unreadable[0], unreadable.at(-1)]);
    });
  });

  it('is found where a backup is given the logs that build a vinyl index, as the server shows', async () => {
    const backup = scratch();
    const live = server.make(`
      local s = box.schema.space.create('v', {engine = 'vinyl'}) s:create_index('pk')
      for i = 1, 100 do s:insert{i, i} end box.snapshot()
      for _, file in ipairs(box.backup.start()) do os.execute(('install -D %s ${backup}/%s'):format(file, file:sub(#arg[1] + 2))) end
      s:create_index('code', {parts = {2, 'unsigned'}}) s:insert{101, 101}`);
    for (const log of filesOf(live).logs.slice(1)) cpSync(log, join(backup, basename(log)));
    const count = (dir) => server.run(copyOf(dir), 'print(box.space.v.index.code:count())');
    expect(count(backup)).toBe('1');
    expect(await damageIn(backup)).toMatchObject([{ cause: 'bad-metadata', index: 'code', losesNothing: true }]);
    const out = join(scratch(), 'out');
    await repair(backup, { out });
    expect(count(out)).toBe('101');
  });

  it('is found where the last logs are gone, and vinyl has seen their writes', async () => {
    const dir = server.make(
      `
      local s = box.schema.space.create('v', {engine = 'vinyl'}) s:create_index('pk') box.snapshot()
      for i = 1, 3000 do s:insert{i, ('x'):rep(1000)} end`,
      'vinyl_memory = 2^21',
    );
    for (const log of filesOf(dir).logs.slice(1)) rmSync(log);
    expect(await damageIn(dir)).toMatchObject([{ cause: 'log-gap' }]);
    expect((await repair(dir)).verdict).toBe('blocked');
  });

  it('is cured by the steps that the audit prints, and the server starts in its own directory', () => {
    const { dir, rows } = shop(3);
    cutSomewhere(filesOf(dir).snaps[1], randomInts(3));
    expect(cli('audit', dir).stdout).toContain(`Next: spacecheck repair ${dir}\n`);
    const out = join(scratch(), 'out');
    expect(
      shell(
        `spacecheck repair ${dir} --out ${out} --server ${server.binary} --rehearse full && sh ${out}/swap.sh && spacecheck audit ${dir}`,
      ).status,
    ).toBe(0);
    expect([...compareSound('swapped', server.witnessInPlace(dir), rows)]).toEqual([]);
  });

  it('says that there is no room to unpack a log, and leaves nothing behind', () => {
    const { dir } = shop(3);
    pack(filesOf(dir).logs[1], 'gz');
    const [temp, fullDisk] = [scratch(), join(scratch(), 'full.cjs')];
    writeFileSync(
      fullDisk,
      `require('fs').statfsSync = () => ({ bavail: 100, bsize: 4096 }); require('module').syncBuiltinESMExports();`,
    );
    const { status, stderr } = cli('audit', dir, '--temp-dir', temp, {
      env: { NODE_OPTIONS: `--require ${fullDisk}` },
    });
    expect([status, stderr]).toEqual([2, expect.stringMatching(/no room to unpack .*\.xlog\.gz.*--temp-dir/s)]);
    expect([cli('audit', dir, '--temp-dir', temp).status, filesIn(temp)]).toEqual([0, []]);
  });
});
