// `--until` gives the rows that a real server had at that point.
import { existsSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { audit, repair } from '../dist/src/index.js';
import { cli, describeWithServer, fileWith, filesIn, findingsOf, flip, shell } from './support/cli.js';
import { compareSound, difference, dumpHex } from './support/compare.js';
import { randomInts } from './support/craft.js';
import { copyOf, scratch, server } from './support/server.js';
import { seeds, shop } from './support/shop.js';
import { longUnless } from './support/tiers.js';

const timeOf = ({ time }) => new Date(time * 1000).toISOString();
const idsIn = (dir, space, until) =>
  cli('dump', dir, '--space', space, '--until', until)
    .stdout.split('\n')
    .filter(Boolean)
    .map((row) => JSON.parse(row)[0]);
/** The shop's older checkpoint is made just after this moment. */
const FIRST_IN_REACH = 7;

describeWithServer('--until', () => {
  for (const seed of seeds([1, 2, 3])) {
    describe(`in shop ${seed}`, longUnless(seed === 1), () => {
      let made;
      beforeAll(() => void (made = shop(seed, `changes_schema = ${seed % 2 === 1}, through_code = true`)));

      it('gives the rows of each moment, by its vclock and by its time', async () => {
        for (const [i, moment] of made.moments.entries()) {
          if (i < FIRST_IN_REACH) continue;
          for (const until of i === FIRST_IN_REACH ? [moment.vclock] : [moment.vclock, timeOf(moment)])
            for (const [space, rows] of Object.entries(moment.rows))
              expect(
                difference(await dumpHex(made.dir, space, { until }), rows),
                `${space} at ${until}`,
              ).toBeUndefined();
        }
      });

      it('writes instances that a server starts with those rows', async () => {
        const random = randomInts(seed);
        for (let round = 0; round < 4; round++) {
          const { vclock: until, rows } = made.moments[FIRST_IN_REACH + random(made.moments.length - FIRST_IN_REACH)];
          const out = join(scratch(), 'out');
          expect((await audit(made.dir, { until })).verdict).toBe('clean');
          expect((await repair(made.dir, { until, out })).blockers).toEqual([]);
          const seen = server.witnessInPlace(out);
          expect([...compareSound(until, seen, rows)]).toEqual([]);
          expect(Object.keys(seen.spaces).sort()).toEqual(Object.keys(rows).sort());
        }
      });

      it('says how far the files reach', () => {
        const oldest = made.moments[FIRST_IN_REACH].vclock;
        for (const until of [made.moments[2].vclock, timeOf(made.moments[2])])
          expect(cli('audit', made.dir, '--until', until)).toMatchObject({
            status: 2,
            stderr: expect.stringContaining(`is of ${oldest}`),
          });
        expect(cli('audit', made.dir, '--until', '1:999999')).toMatchObject({
          status: 2,
          stderr: expect.stringContaining(`go as far as ${made.moments.at(-1).vclock}`),
        });
      });

      it.each([
        ['the log after the older snapshot', 1],
        ['every log', Infinity],
      ])('does not pass an older snapshot off for a later time, without %s', (_, removed) => {
        const dir = copyOf(made.dir);
        const older = filesIn(dir).find((name) => name.endsWith('.snap'));
        utimesSync(join(dir, older), 0, made.moments[FIRST_IN_REACH].time - 1);
        for (const name of filesIn(dir)
          .filter((own) => own.endsWith('.xlog'))
          .slice(0, removed))
          rmSync(join(dir, name));
        expect(cli('dump', dir, '--space', 'cache', '--until', timeOf(made.moments[FIRST_IN_REACH + 1]))).toMatchObject(
          {
            status: 2,
            stdout: '',
            stderr: expect.stringContaining('the logs go as far as'),
          },
        );
      });
    });
  }

  it('does not call a vinyl space empty that was truncated while its checkpoint was being written', () => {
    const dir = join(scratch(), 'data');
    const lsn = server.run(
      dir,
      `
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk') s:insert{1} box.snapshot()
      local m = box.schema.space.create('m') m:create_index('pk') m:insert{1, ('x'):rep(9e5)} print(box.info.lsn)
      local snapshot = fiber.new(box.snapshot) snapshot:set_joinable(true)
      while not box.info.gc().checkpoint_is_in_progress do fiber.yield() end
      fiber.yield() s:truncate() snapshot:join()`,
    );
    expect(cli('dump', dir, '--space', 's', '--until', `1:${lsn}`).stdout).toBe('[1]\n');
  });

  it('reads no run that was dumped after the point, in a space that is newer than the snapshot', () => {
    const dir = join(scratch(), 'data');
    const lsn = server.run(
      dir,
      `
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk')
      s:insert{1} print(box.info.lsn) s:insert{2} box.snapshot()`,
    );
    expect(idsIn(dir, 's', `1:${lsn}`)).toEqual([1]);
  });

  it('says so when the logs end before a time', () => {
    const dir = server.make(`box.schema.space.create('s'):create_index('pk') box.space.s:insert{1}`);
    const { status, stdout, stderr } = cli('dump', dir, '--space', 's', '--until', '2100-01-01T00:00Z');
    expect([status, stdout, stderr]).toEqual([0, '[1]\n', expect.stringContaining('The logs end before that time')]);
  });

  it('takes a transaction whole or not at all', () => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk') s:insert{1} box.snapshot()
      s:insert{2} box.atomic(function() s:insert{3} s:insert{4} s:insert{5} end) s:insert{6}`);
    const start = Number.parseInt(fileWith(dir, '.snap').slice(-25), 10);
    const counts = [0, 1, 2, 3, 4, 5].map((more) => idsIn(dir, 's', `1:${start + more}`).length);
    expect(counts).toEqual([1, 2, 2, 2, 5, 6]);
  });

  it('leaves out a synchronous write that is rolled back after the point', () => {
    const dir = join(scratch(), 'data');
    const lsn = server.run(
      dir,
      `
      local s = box.schema.space.create('s', {is_sync = true}) s:create_index('pk') pcall(box.ctl.promote) s:insert{1}
      box.cfg{replication_synchro_quorum = 2, replication_synchro_timeout = 0.01}
      print(box.info.lsn + 1) assert(not pcall(s.insert, s, {2}))`,
      'log_level = 0',
    );
    expect(idsIn(dir, 's', `1:${lsn}`)).toEqual([1]);
  });

  describe('after a mistake', () => {
    const SPACES = `
      for _, engine in ipairs{'memtx', 'vinyl'} do
        local s = box.schema.space.create(engine, {engine = engine})
        s:create_index('pk', {sequence = true}) s:create_index('code', {parts = {2, 'unsigned'}})
        for i = 1, 100 do s:insert{i, -(-i)} end
      end
      box.snapshot()
      for i = 101, 150 do box.space.memtx:insert{i, i} box.space.vinyl:insert{i, i} end`;

    it('inspect lists each drop and truncation with a point that has the whole space, also behind a snapshot', async () => {
      const dir = server.make(
        `${SPACES} box.space.vinyl:truncate() box.space.memtx:rename('orders') box.space.orders:drop() box.snapshot()`,
      );
      const { emptied } = cli('inspect', dir, '--json').json;
      expect(emptied).toMatchObject([
        { kind: 'truncate', space: 'vinyl' },
        { kind: 'drop', space: 'orders' },
      ]);
      for (const { space, point } of emptied) {
        expect(cli('inspect', dir).stdout).toContain(point);
        const out = join(scratch(), 'out');
        await repair(dir, { until: point, out });
        const asked = `local s = box.space.${space} print(s.index.code:count(), s:insert{box.NULL, 0}[1])`;
        expect(server.run(out, asked)).toBe('150\t151');
      }
      expect(cli('dump', dir, '--space', 'orders')).toMatchObject({
        status: 2,
        stderr: expect.stringContaining(`--until ${emptied[1].point} `),
      });
    });

    it('the point of a drop keeps a write that came between its steps', () => {
      const dir = server.make(`${SPACES} local s = box.space.memtx s.index.code:drop() s:insert{151, 151} s:drop()`);
      expect(idsIn(dir, 'memtx', cli('inspect', dir, '--json').json.emptied[0].point)).toHaveLength(151);
    });

    it('repair counts the writes that it leaves out, and its result is swapped in', () => {
      const dir = join(scratch(), 'data');
      const lsn = server.run(
        dir,
        `${SPACES} print(box.info.lsn) for i = 1, 7 do box.space.vinyl:delete(i) end box.snapshot()`,
      );
      const out = join(scratch(), 'out');
      const planned = cli('repair', dir, '--until', `1:${lsn}`).stdout;
      expect(planned).toContain('lacks 7 later writes');
      expect(planned).toMatch(/^Next: spacecheck repair .* --until .* --out /m);
      expect(cli('audit', dir, '--until', `1:${lsn}`, '--json').json.upgrade).toMatchObject([{ answer: 'unknown' }]);
      expect(shell(`spacecheck repair ${dir} --until 1:${lsn} --out ${out} && sh ${out}/swap.sh`).status).toBe(0);
      expect(server.run(dir, 'print(box.space.vinyl:count())')).toBe('150');
    });

    it.each([
      ['before', (join, write) => `${join} ${write}`],
      ['after', (join, write) => `${write} ${join}`],
    ])('repair refuses for a replica that joined %s the point, and says that it must rejoin', async (_, order) => {
      const dir = join(scratch(), 'data');
      const lsn = server.run(
        dir,
        `${SPACES} ${order("box.space._cluster:insert{2, require('uuid').str()}", 'print(box.info.lsn)')} box.space.memtx:delete(1)`,
      );
      const options = { until: `1:${lsn}`, out: join(scratch(), 'out') };
      expect((await repair(dir, options)).blockers).toMatchObject([
        { cause: 'has-replicas', remedy: expect.stringContaining('Each replica must rejoin') },
      ]);
      expect(existsSync(options.out)).toBe(false);
      expect((await repair(dir, { ...options, allowReplicas: true })).notes.join()).toContain(
        'Each replica must rejoin',
      );
    });

    it('damage after the point does not count, and makes the count of later writes a floor', async () => {
      const dir = join(scratch(), 'data');
      const lsn = server.run(dir, `${SPACES} print(box.info.lsn) for i = 1, 7 do box.space.memtx:delete(i) end`);
      flip(
        join(
          dir,
          filesIn(dir)
            .filter((name) => name.endsWith('.xlog'))
            .at(-2),
        ),
        -8,
      );
      const report = await audit(dir, { until: `1:${lsn}` });
      expect(findingsOf(report)).toEqual([]);
      expect(report.instances[0].notes.join()).toContain('At least 6 later writes');
    });

    it.each([
      [['repair', '--until', '1:5', '--lua', 'x.lua'], 'only `repair --out`'],
      [['audit', '--until', '1:5', '--state', 'x'], 'do not go with --until'],
      [['audit', '--until', '2026-12-21 03:00'], 'has no time zone'],
      [['dump', '--space', 's', '--until', 'yesterday'], 'takes a vclock'],
    ])('%j is refused', ([command, ...flags], words) => {
      expect(cli(command, server.make(''), ...flags, { cwd: scratch() })).toMatchObject({
        status: 2,
        stderr: expect.stringContaining(words),
      });
    });
  });
});
