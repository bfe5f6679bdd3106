// What the log can hold beyond the random workloads. The expected rows are the server's own.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { audit, repair, ruleSet } from '../dist/src/index.js';
import { applyUpdate } from '../dist/src/storage/update/apply.js';
import { describeWithServer, filesIn, findingsOf } from './support/cli.js';
import { blocksOf, replaceBytes, writeBlocks } from './support/craft.js';
import { compareSound, dumpHex, rowsBySpace } from './support/compare.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';

async function expectServersRows(dir) {
  const { spaces, failure } = server.witness(dir);
  expect(failure).toBeUndefined();
  const theirs = Object.entries(spaces).map(([name, { rows }]) => [name, rows.toSorted()]);
  expect(
    Object.entries(await rowsBySpace(dir, Object.keys(spaces))).map(([name, rows]) => [name, rows.sort()]),
  ).toEqual(theirs);
  return spaces;
}

// As 1.10.15 and 2.6.0 compute them.
it.each([
  ['cb3ff0000000000000', 'cb3fe0000000000000', 'ca3fc00000', 'ca3fc00000'],
  ['ca3f800000', 'ca3dcccccd', 'ca3f8ccccd', 'cb3ff199999a000000'],
  ['01', 'cb7ff0000000000000', 'ca7f800000', 'cb7ff0000000000000'],
  ['ca7f7fffff', 'ca7f7fffff', 'cb47ffffffe0000000', 'cb47ffffffe0000000'],
  ['ca7fc00001', 'ca3f800000', 'ca7fc00001', 'cb7ff8000020000000'],
  ['ca7f800000', 'caff800000', 'caffc00000', 'cbfff8000000000000'],
])('adds %s and %s as each release does', (a, b, ...sums) => {
  const [tuple, operations] = [`91${a}`, `9193a12b01${b}`].map((hex) => Buffer.from(hex, 'hex'));
  const sum = (release) => applyUpdate(undefined, ruleSet(release), tuple, operations, 0, 1).toString('hex', 1);
  expect(['1.10.15', '2.6.0'].map(sum)).toEqual(sums);
});

describeWithServer('log replay', () => {
  it('gives update results their exact encoding', async () => {
    const dir = server.make(`
      local decimal, s = require('decimal'), box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'d', 'double'}, {'x', 'any'}}})
      s:create_index('pk')
      for id, ops in ipairs{
        {{'+', 'd', 1}}, {{'=', 'x.b', 7}, {'=', 'x.a', 8}}, {{'!', 'x.n', 1}}, {{'#', 'x.a', 1}, {'+', 'x.c', 0.25}},
        {{'+', 4, 18446744073709551614ULL}}, {{'-', 4, 2}}, {{'+', 4, decimal.new('0.10')}}, {{'+', 4, 0.1}}, {{'+', 4, 0.5}},
        {{':', 5, -2, 5, 'é'}}, {{'!', -1, 'end'}, {'#', 4, 1}}, {{'=', 'x.list[2]', 'two'}, {'!', 'x.list[1]', 0}},
      } do
        mp.insert(s, {id, mp.f64(1.5), {a = 1, b = 2, c = 3, list = {1, 2}}, mp.u32(1), 'text'})
        s:update({id}, ops)
      end`);
    expect((await expectServersRows(dir)).s.rows).toHaveLength(12);
  });

  it('follows a primary key that changes in the log', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk')
      for i = 1, 20 do s:insert{i, 100 - i, 0} end
      box.snapshot()
      s:update({1}, {{'=', 2, 500}}) s:delete{2}
      s.index.pk:alter{parts = {2, 'unsigned'}}
      s:update({500}, {{'=', 1, 3}}) s:delete{97} s:replace{0, 96, 1}`);
    expect((await expectServersRows(dir)).s.rows).toHaveLength(18);
    const [{ notes }] = (await audit(dir, { source: '2.6.0' })).instances;
    expect(notes).toContainEqual(expect.stringMatching(/changes the primary key of 1 memtx space, such as s\./));
  });

  it('matches collated primary keys in any script and locale', async () => {
    const dir = server.make(`
      for _, collation in ipairs{'unicode_ci', 'unicode_sv_s1'} do
        local s = box.schema.space.create(collation) s:create_index('pk', {parts = {{1, 'string', collation = collation}}})
        for i = 1, 60 do s:insert{'Straße' .. i, 0} s:insert{'شارع É' .. i, 0} end
      end
      box.snapshot()
      for _, s in ipairs{box.space.unicode_ci, box.space.unicode_sv_s1} do
        for i = 1, 60, 2 do s:update({'STRASSE' .. i}, {{'+', 2, 1}}) s:delete{'شارع e' .. i} end
      end`);
    expect((await expectServersRows(dir)).unicode_sv_s1.rows).toHaveLength(90);
  });

  it('says when the upgraded server would stop at a write that the old one took', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk') s:insert{1} box.snapshot()
      mp.insert(s, {mp.u64(1)}) s:delete(raw.tuple(raw.array{raw.u64(1)}))`);
    expect(findingsOf(await audit(dir, { source: '2.6.0' }))).toMatchObject([
      { kind: 'replay-conflict', blocksStartup: [] },
      { kind: 'replay-conflict', rules: ['latest'], blocksStartup: ['latest'] },
    ]);
    server.run(dir, 'box.snapshot()');
    expect((await audit(dir)).verdict).toBe('clean');
  });

  it('agrees with a primary and its replica after synchronous rollbacks', async () => {
    const [socket, primaryDir, replicaDir] = [join(scratch(), 's'), scratch(), scratch()];
    const primary = await server.start(
      primaryDir,
      `
      box.schema.user.grant('guest', 'replication')
      local sync, plain = box.schema.space.create('sync', {is_sync = true}), box.schema.space.create('plain', {engine = 'vinyl'})
      sync:create_index('pk') plain:create_index('pk')
      box.schema.space.create('own', {is_local = true}):create_index('pk')
      if box.ctl.promote and _TARANTOOL > '2.7' or _TARANTOOL:match('^2%.1%d') then box.ctl.promote() end
      print('ready') io.flush()
      while not (box.info.replication[2] or {}).downstream do fiber.sleep(0.01) end
      box.snapshot()
      math.randomseed(7)
      for i = 1, 40 do
        local fails = math.random(3) == 1
        box.cfg{replication_synchro_quorum = fails and 3 or 2, replication_synchro_timeout = fails and 0.01 or 30}
        local follower = fiber.new(function() plain:replace{i % 7, i} end)
        follower:set_joinable(true)
        assert(pcall(sync.upsert, sync, {i % 5, 1}, {{'+', 2, i}}) ~= fails)
        follower:join()
        box.space.own:replace{i}
      end
      box.cfg{replication_synchro_quorum = 2, replication_synchro_timeout = 30}
      plain:replace{100}
      while ((box.info.replication[2].downstream.vclock or {})[1] or 0) < box.info.lsn do fiber.sleep(0.01) end`,
      `listen = 'unix/:${socket}'`,
    );
    const replica = await server.start(
      replicaDir,
      `print('joined') io.flush() fiber.sleep(120)`,
      `replication = 'unix/:${socket}', read_only = true`,
    );
    expect(await primary.exited).toBe(0);
    await replica.kill();

    const { sync } = await expectServersRows(primaryDir);
    await expectServersRows(replicaDir);
    expect(sync.rows).toHaveLength(5);
    const report = await audit([primaryDir, replicaDir], { targets: [server.version] });
    expect(report.replicaSets).toMatchObject([{ members: [0, 1], compared: [0, 1] }]);
    // 2.6.0 cannot start on a snapshot of synchronous rows.
    const causes = report.instances.flatMap(({ findings }) => findings.map(({ cause }) => cause));
    expect(causes.filter((cause) => cause !== 'no-restart-after-snapshot')).toEqual([]);

    const out = join(scratch(), 'out');
    expect((await repair(primaryDir, { out })).blockers).toMatchObject([
      { cause: 'has-replicas', message: expect.stringContaining('not replicated') },
    ]);
    const { verdict, targetOnly } = await repair(primaryDir, { out, allowReplicas: true });
    const seen = server.witness(out);
    expect([verdict, targetOnly.length > 0]).toEqual(['done', seen.failure !== undefined]);
    const rows = await rowsBySpace(primaryDir, ['sync', 'plain', 'own']);
    expect(await rowsBySpace(out, Object.keys(rows))).toEqual(rows);
    if (!seen.failure) expect([...compareSound('folded', seen, rows)]).toEqual([]);
  });

  it('shows a write that still waits for its quorum, and will not make it final', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {is_sync = true}) s:create_index('pk')
      if _TARANTOOL:match('^[23]%.1%d') or _TARANTOOL > '3' then box.ctl.promote() end
      box.cfg{replication_synchro_quorum = 2, replication_synchro_timeout = 100}
      fiber.create(s.insert, s, {1}) fiber.sleep(0.2)
      require('ffi').cdef('int raise(int);') require('ffi').C.raise(9)`);
    expect(await dumpHex(dir, 's')).toEqual(['9101']);
    expect((await repair(dir, { out: join(scratch(), 'out') })).blockers).toMatchObject([
      { cause: 'unconfirmed-writes' },
    ]);
  });
});

it("keeps the writes that follow a deposed leader's, which is logged as a NOP and never confirmed", async () => {
  const [dir, out] = [fromRoot('fixtures/deposed-leader'), join(scratch(), 'out')];
  await repair(dir, { out, allowReplicas: true });
  for (const own of [dir, out]) expect(await dumpHex(own, 's')).toHaveLength(14);
});

describeWithServer('a collated vinyl index of several ranges', () => {
  // Releases of ICU put O'Neill on either side of the ranges' bound. The part of its run past the bound is compacted away.
  it("has the server's rows, or says that they are not known until it is compacted", async () => {
    const dir = server.make(`
      local s = box.schema.space.create('people', {engine = 'vinyl'})
      local pk = s:create_index('pk', {parts = {{1, 'string', collation = 'unicode_ci'}}, range_size = 65536, page_size = 1024})
      local function fill(name) for i = 1000, 1099 do s:replace{name .. i, require('digest').urandom(1000)} end end
      local function settle() box.snapshot() while pk:stat().disk.compaction.queue.rows > 0 do fiber.sleep(0.01) end end
      while pk:stat().range_count < 2 do fill('O’Brien') settle() pk:compact() settle() end
      s:insert{"O'Neill"} fill('Smith') settle()`);
    const cured = copyOf(dir);
    server.run(
      cured,
      `local pk = box.space.people.index.pk pk:compact()
      while pk:stat().disk.compaction.queue.rows > 0 do fiber.sleep(0.01) end box.snapshot()`,
    );
    expect((await audit(dir)).instances[0].skipped).toContainEqual(
      expect.objectContaining({ space: 'people', index: null }),
    );
    expect((await audit(cured)).instances[0].skipped).not.toContainEqual(expect.objectContaining({ index: null }));
    expect((await expectServersRows(cured)).people.rows).toHaveLength(201);
  });
});

describeWithServer('a log behind good checksums', () => {
  const make = (engine, writes) => {
    const dir = server.make(`local format = {{'id', 'unsigned'}, {'n', 'unsigned'}}
      local s = box.schema.space.create('s', {engine = '${engine}', format = format}) s:create_index('pk')
      s:insert{1, 1} box.snapshot() ${writes}`);
    return {
      dir,
      log: join(
        dir,
        filesIn(dir)
          .filter((name) => name.endsWith('.xlog'))
          .at(-2),
      ),
    };
  };

  it.each([
    ['memtx', "s:upsert({1, 77}, {{'+', 2, 1}})"],
    ['vinyl', "s:upsert({1, 77}, {{'+', 2, 1}})"],
    ['memtx', 's:replace{1, 77} s:replace{1, 2}'],
    ['vinyl', 's:replace{1, 77} s:delete{1}'],
  ])('stops the server at a misfit that no row keeps: %s, %s', async (engine, writes) => {
    const { dir, log } = make(engine, writes);
    expect((await audit(dir)).verdict).toBe('clean');
    replaceBytes(log, '92014d', '920190');
    expect(server.witness(dir).failure).toMatch(/Tuple field 2/);
    expect(findingsOf(await audit(dir))).toMatchObject([{ cause: 'bad-row', space: 's' }]);
  });

  it('gets a note for a block that is missing, which the server passes over', async () => {
    const { dir, log } = make('memtx', 'for i = 2, 4 do s:insert{i, i} end');
    writeBlocks(log, blocksOf(log).toSpliced(1, 1));
    expect((await expectServersRows(dir)).s.rows).toHaveLength(3);
    expect((await audit(dir)).instances[0].notes).toEqual([expect.stringMatching(/jump from number 5 to 7/)]);
  });
});
