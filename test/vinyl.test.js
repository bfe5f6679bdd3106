// Faults of vinyl's runs, filters and memory, each made by a real server and held against what it then finds.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { alter, audit, repair, ruleSet } from '../dist/src/index.js';
import { cli, describeWithServer, findingsOf } from './support/cli.js';
import { dumpHex, errorsOf, rowsOf } from './support/compare.js';
import { copyOf, scratch, server } from './support/server.js';

describeWithServer('vinyl on a real server', () => {
  it('finds an entry whose old form of the primary key no longer finds the row', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl', defer_deletes = box.cfg.vinyl_defer_deletes ~= nil or nil})
      s:create_index('pk', {parts = {1, 'varbinary'}, bloom_fpr = 0.0001})
      s:create_index('i', {parts = {2, 'string'}})
      s:replace(mp.tuple(mp.array{mp.hex('c5000108'), 'a'}.bytes))
      s:replace(mp.tuple(mp.array{mp.hex('c40108'), 'a'}.bytes))
      box.snapshot()`);
    const findings = errorsOf(await audit(dir));
    expect(findings).toMatchObject([{ index: 'i', cause: 'primary-lookup' }]);
    expect(rowsOf(findings)).toEqual(server.witness(dir).spaces.s.indexes.i.missed);

    server.attempt(dir, "box.space.s.index.i:delete{'a'}");
    expect(await dumpHex(dir, 's')).toEqual(server.witness(dir).spaces.s.rows);
    expect(await dumpHex(dir, 's')).toHaveLength(1);
  });

  it('does not guess which of two twins a logged delete took, until a snapshot settles it', async () => {
    const dir = server.make(`
      local decimal, s = require('decimal'), box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk') s:create_index('i', {parts = {2, 'decimal'}, bloom_fpr = 0.0001})
      s:insert{9, decimal.new('0.1')} box.snapshot()
      s:insert{1, decimal.new('0.10')}
      s.index.i:delete{decimal.new('0.1')}`);
    const { status, stdout } = cli('audit', dir, '--json');
    expect([status === 0, stdout]).toEqual([false, expect.stringContaining('which of them is live is uncertain')]);
    expect((await alter(dir, ['s.1=integer'], { out: join(scratch(), 'out') })).verdict).toBe('blocked');

    server.run(dir, 'box.snapshot()');
    expect(cli('audit', dir, '--json').stdout).not.toContain('is uncertain');
    expect(await dumpHex(dir, 's')).toEqual(server.witness(dir).spaces.s.rows);
  });

  it('finds a row whose upsert on disk names it in another form', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {parts = {1, 'varbinary'}, bloom_fpr = 0.0001, run_count_per_level = 10})
      for i = 1, 200 do mp.replace(s, {mp.hex(('c401%02x'):format(i)), 0}) end box.snapshot()
      s:upsert(mp.tuple(mp.array{mp.hex('c5000108'), 0}.bytes), {{'+', 2, 1}}) box.snapshot()`);
    const { missed } = server.witness(dir).spaces.s.indexes.pk;
    expect(missed).toHaveLength(1);
    expect(rowsOf(errorsOf(await audit(dir)).filter(({ index }) => index === 'pk'))).toEqual(missed);
  });

  it('warns of an entry that the next dump cuts off from its row, and a script keeps it', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl', defer_deletes = box.cfg.vinyl_defer_deletes ~= nil or nil})
      s:create_index('pk', {parts = {1, 'varbinary'}, bloom_fpr = 0.0001})
      s:create_index('i', {parts = {2, 'string'}})
      mp.replace(s, {mp.hex('c40108'), 'a'}) mp.replace(s, {mp.hex('c5000108'), 'a'}) mp.insert(s, {mp.hex('c40109'), 'b'})`);
    expect(findingsOf(await audit(dir))).toMatchObject([{ index: 'i', cause: 'undumped-key', rowCount: 1 }]);
    const dumped = copyOf(dir);
    server.run(dumped, 'box.snapshot()');
    expect(server.witness(dumped).spaces.s.indexes.i.missed).toEqual(['92c5000108a161']);

    const lua = join(scratch(), 'plan.lua');
    await repair(dir, { lua });
    server.run(dir, `dofile('${lua}')`);
    expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual([]);
  });

  it.for([
    ['log', ''],
    ['runs', 'box.snapshot()'],
  ])('finds a NaN that only the %s of a vinyl index still hold', async ([, dump], { skip }) => {
    skip(ruleSet(server.version).doublePart === 'exact', 'NaN has its place');
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk') s:create_index('i', {parts = {2, 'double'}, unique = false, run_count_per_level = 10})
      for i = 1, 200 do mp.insert(s, {i, mp.f64(i + 0.5)}) end box.snapshot()
      s:insert{0, 0 / 0} ${dump} s:update({0}, {{'=', 2, 0.25}})`);
    expect(errorsOf(await audit(dir))).toContainEqual(expect.objectContaining({ index: 'i', cause: 'nan-order' }));
  });

  it('brings back, as a start does, a row that was deleted through an index that is then dropped', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk') s:create_index('i', {parts = {2, 'string'}})
      s:insert{1, 'a'} box.snapshot() s.index.i:delete{'a'} s.index.i:drop() assert(s:count() == 0) fiber.sleep(0.1)`);
    expect(server.witness(dir).spaces.s.rows).toEqual(['9201a161']);
    expect(await dumpHex(dir, 's')).toEqual(['9201a161']);
    expect(errorsOf(await audit(dir))).toMatchObject([{ cause: 'log-keys', rules: ['source', 'latest'] }]);
  });

  it('warns of a deleted row that the next dump brings back, and a script keeps it deleted', async () => {
    const dir = server.make(
      `
      local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {parts = {1, 'varbinary'}, bloom_fpr = 0.0001})
      mp.insert(s, {mp.hex('c40108'), 'old'}) box.snapshot()
      mp.insert(s, {mp.hex('c5000108'), 'new'}) s:delete(mp.tuple(mp.array{mp.hex('c40108')}.bytes))`,
      'vinyl_cache = 0',
    );
    expect(findingsOf(await audit(dir))).toMatchObject([{ cause: 'revived-row', severity: 'warning' }]);
    const count = 'print(box.space.s:count())';
    expect(server.run(copyOf(dir), `${count} box.snapshot() ${count}`, 'vinyl_cache = 0')).toBe('0\n1');
    const lua = join(scratch(), 'plan.lua');
    await repair(dir, { lua });
    expect(server.run(dir, `dofile('${lua}') ${count}`, 'vinyl_cache = 0')).toBe('0');
  });

  it('finds the multikey entry that a logged transaction cancels, on the releases that replay it so', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk')
      s:create_index('i', {parts = {{2, 'string', path = '[*]'}}, unique = false})
      s:insert{1, {'a', 'a'}} s:update({1}, {{'=', 2, {'a'}}})
      box.begin() s:insert{2, {'b', 'b'}} s:update({2}, {{'=', 2, {'b'}}}) box.commit()`);
    // As 2.11.5 and 3.8.0 have it.
    const findings = errorsOf(await audit(dir, { targets: ['2.11.5', '3.8.0'] }));
    expect(findings).toMatchObject([{ cause: 'secondary-gap', rows: [{ primaryKey: '[2]' }] }]);
    expect(findings[0].rules.filter((name) => name !== 'source')).toEqual(['2.11.5']);
    expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual(
      rowsOf(findings.filter(({ rules }) => rules.includes('source'))),
    );
  });

  it('says that a lookup stops at a twin in memory once a schema change lies between them', async () => {
    const make = (between) =>
      server.make(
        `
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk')
      s:create_index('i', {parts = {2, 'varbinary'}, bloom_fpr = 0.0001})
      mp.insert(s, {2, mp.hex('c40108')}) box.snapshot() mp.insert(s, {1, mp.hex('c5000108')})
      ${between} s:update({2}, raw.tuple(('9193a13d02c40109'):fromhex()))`,
        'vinyl_cache = 0',
      );
    for (const [between, lost] of [
      ['', []],
      ["box.schema.space.create('other')", ['9201c5000108']],
    ]) {
      const dir = make(between);
      const errors = errorsOf(await audit(dir));
      expect(rowsOf(errors)).toEqual(lost);
      expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual(
        rowsOf(errors.filter(({ rules }) => rules.includes('source'))),
      );
    }
  });

  it('keeps the row of a NaN in a vinyl primary key apart from its neighbour', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk', {parts = {1, 'double'}, run_count_per_level = 10})
      for i = 1, 300 do s:insert{i + 0.5} end box.snapshot() s:replace{0 / 0} box.snapshot()`);
    expect(await dumpHex(dir, 's')).toHaveLength(301);
  });

  it('keeps the row on disk that a transaction inserts again and deletes, on the releases that replay it so', async () => {
    const dir = server.make(
      `
      local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {parts = {1, 'varbinary'}, bloom_fpr = 0.0001})
      mp.insert(s, {mp.hex('c40108'), 'old'}) box.snapshot()
      box.begin() mp.insert(s, {mp.hex('c5000108'), 'new'}) s:delete(mp.tuple(mp.array{mp.hex('c40108')}.bytes)) box.commit()`,
      'vinyl_cache = 0',
    );
    expect(await dumpHex(dir, 's')).toEqual(server.witness(dir).spaces.s.rows);
    expect(await dumpHex(dir, 's', { source: '3.8.0' })).toEqual(['92c40108a36f6c64']);
    expect(errorsOf(await audit(dir, { source: '2.6.0' }))).toMatchObject([{ cause: 'log-keys', rules: ['latest'] }]);
  });

  it('deletes a vinyl row by any of its keys in a multikey index', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk')
      s:create_index('i', {parts = {{2, 'string', path = '[*]'}}})
      s:insert{1, {'a', 'b'}} s:insert{2, {'c', 'd'}} box.snapshot() s.index.i:delete{'b'}`);
    expect(await dumpHex(dir, 's')).toEqual(server.witness(dir).spaces.s.rows);
    expect(await dumpHex(dir, 's')).toHaveLength(1);
  });

  it('sets aside the indexes that carry a primary key while a script for a new release changes it', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk', {parts = {{1, 'scalar', collation = 'unicode'}}})
      s:create_index('i', {parts = {2, 'string'}}) s:insert{1, 'a'} box.snapshot()`);
    const lua = join(scratch(), 'plan.lua');
    await alter(dir, ['s.1=unsigned'], { source: '3.8.0', lua });
    // The refusal of gh-10951, on any release.
    server.run(
      dir,
      `box.space._index:on_replace(function(old, new)
      assert(not (old and new and new[1] == 512 and new[2] == 0 and box.space.s.index[1]), 'refused') end) dofile('${lua}')`,
    );
    expect(server.witness(dir).spaces.s).toMatchObject({
      rows: ['9201a161'],
      indexes: { pk: { types: ['unsigned'], missed: [] }, i: { id: 1, unique: true, missed: [] } },
    });
  });

  /** The secondary index is dumped after `writes`, and the primary is not. */
  const halfDumped = (writes, { unique = false, afterwards = '' } = {}) =>
    server.make(`
      local fio = require('fio')
      local s = box.schema.space.create('s', {engine = 'vinyl', defer_deletes = box.cfg.vinyl_defer_deletes ~= nil or nil})
      s:create_index('pk', {run_count_per_level = 10})
      s:create_index('i', {parts = {2, 'string'}, unique = ${unique}, run_count_per_level = 10})
      s:insert{1, 'a'} s:insert{2, 'b'} s:insert{3, 'c'} box.snapshot()
      ${writes}
      local primary = box.cfg.vinyl_dir .. '/512/0'
      fio.rename(primary, primary .. '.away') fio.symlink('/dev/null', primary)
      assert(not pcall(box.snapshot))
      fio.unlink(primary) fio.rename(primary .. '.away', primary) ${afterwards}`);

  it('brings back, as a start does, a row that is deleted through an entry which half a dump loses', async () => {
    const dir = halfDumped(`s:replace{1, 'a', 1} s:replace{1, 'a', 2} s:replace{2, 'b', 1} s:insert{4, 'd'}`, {
      unique: true,
      afterwards: `s.index.i:delete{'a'} s.index.i:delete{'b'}`,
    });
    const { rows } = server.witness(dir).spaces.s;
    expect(rows).toEqual(['9301a16102', '9203a163', '9204a164']);
    expect(await dumpHex(dir, 's')).toEqual(rows);
    expect(errorsOf(await audit(dir))).toMatchObject([{ cause: 'log-keys', rows: [{ primaryKey: '[1]' }] }]);
  });

  it('names a delete that half a dump undoes, and the update that then finds its row and stops a start', async () => {
    const causesIn = async (dir) => errorsOf(await audit(dir)).filter(({ kind }) => kind === 'replay-conflict');
    const dir = halfDumped(`s.index.i:delete{'a'}`, { unique: true });
    expect(await causesIn(dir)).toMatchObject([
      { cause: 'log-keys', blocksStartup: [], rows: [{ primaryKey: '[1]' }] },
    ]);
    expect(server.witness(dir).spaces.s.rows).toContain('9201a161');

    const updated = halfDumped(`s.index.i:delete{'a'}`, {
      unique: true,
      afterwards: `s:update({1}, {{'=', 2, 'z'}}) s.index.i:update({'z'}, {{'=', 3, 1}})`,
    });
    const { failure, spaces } = server.witness(updated);
    const blocksStartup = failure ? ['source', 'latest'] : ['latest'];
    expect(await causesIn(updated)).toContainEqual(expect.objectContaining({ cause: 'log-update', blocksStartup }));
    expect(failure ?? spaces.s.rows).toContain(failure ? 'is used twice' : '9301a17a01');
  });

  it('warns of the entry that a deferred delete will take after half a dump, until a repair', async () => {
    // The second write finds the first in memory and leaves the index alone. A replay finds the first on disk.
    const dir = halfDumped(`
      for i = 10, 500 do s:insert{i, 'padding' .. i} end box.snapshot()
      for _, index in ipairs{s.index.pk, s.index.i} do while index:stat().run_count > 1 do fiber.sleep(0.01) end end
      s:replace{1, 'z', 1} s:replace{2, 'b', 1} local dump = fiber.new(box.snapshot) dump:set_joinable(true) fiber.yield()
      s:replace{1, 'z', 2} assert(dump:join()) s:replace{2, 'b', 2} s:insert{4, 'd'}`);
    const compact = (name) => `box.snapshot() local index = box.space.s.index.${name} index:compact()
      while index:stat().run_count > 1 do fiber.sleep(0.01) end box.snapshot()`;
    const findingsIn = async (path) => findingsOf(await audit(path)).filter(({ space }) => space === 's');
    const doomed = [{ severity: 'warning', cause: 'deferred-delete', rows: [{ primaryKey: '[1]' }] }];
    expect(await findingsIn(dir)).toMatchObject(doomed);
    server.run(dir, compact('pk'));
    expect(await findingsIn(dir)).toMatchObject(doomed);

    const out = join(scratch(), 'out');
    await repair(dir, { out });
    for (const path of [dir, out]) server.run(path, compact('i'));
    expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual(['9301a17a02']);
    expect(await findingsIn(dir)).toMatchObject([{ cause: 'secondary-gap' }]);
    expect(server.witness(out).spaces.s.indexes.i.missed).toEqual([]);
  });

  it('loses no entry after half a dump to a version that its own transaction overwrote', async () => {
    const dir = halfDumped(`
      box.begin() s:replace{1, 'a', 1} s:replace{1, 'a', 2} box.commit()
      s:replace{2, 'b', 1} box.begin() s:replace{2, 'x'} s:replace{2, 'b', 2} box.commit() s:insert{4, 'd'}`);
    const lost = async (source) =>
      rowsOf(findingsOf(await audit(dir, { source })).filter(({ space }) => space === 's'));
    expect((await lost()).toSorted()).toEqual(server.witness(dir).spaces.s.indexes.i.missed);
    expect(await lost('2.8.1')).toEqual(['9302a16202']);
  });

  it('names the entries that a start loses after half a dump, and a repair keeps them', async () => {
    const dir = halfDumped(
      `s:replace{1, 'a', 1} s:replace{1, 'a', 2} s:replace{2, 'b', 1} s:replace{3, 'c', 1} s:replace{3, 'd', 2}`,
    );
    const report = await audit(dir);
    const findings = findingsOf(report).filter(({ space }) => space === 's');
    expect(report.verdict).toBe('warnings');
    expect(findings).toMatchObject([{ kind: 'risk', cause: 'half-dumped', rows: [{ primaryKey: '[1]' }] }]);
    expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual(rowsOf(findings));
    const out = join(scratch(), 'out');
    await repair(dir, { out });
    expect(server.witness(out).spaces.s.indexes.i.missed).toEqual([]);
  });

  it('reads every row of a primary index that an alter left out of order, over several ranges', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {parts = {1, 'unsigned', 2, 'unsigned'}, page_size = 128, range_size = 512, run_count_per_level = 1})
      local function key(i) return {i % 3, i % 2 == 0 and mp.u64(i) or i} end
      for round = 1, 5 do
        for i = 1, 150 do mp.replace(s, {key(i)[1], key(i)[2], round}) end
        box.snapshot() fiber.sleep(0.05)
      end
      for i = 1, 50 do s:delete(raw.tuple(mp.array(key(i)).bytes)) end
      box.snapshot()
      -- A compaction that meets the ranges in their new order crashes 2.6.0, so none may be left to run.
      local function is_busy() local tasks = box.stat.vinyl().scheduler return tasks.tasks_inprogress + tasks.compaction_queue > 0 end
      repeat fiber.sleep(0.05) until not is_busy()
      s.index.pk:alter{parts = {1, 'unsigned', 2, 'integer'}}`);
    const report = await audit(dir, { maxRows: 0 });
    expect(report.instances[0].spaces.at(-1).rows).toBe(100);
    const misordered = errorsOf(report).find(({ kind }) => kind === 'misordered');
    if (ruleSet(server.version).unsignedByHeader)
      expect(misordered).toMatchObject({
        index: 'pk',
        inversionCount: expect.any(Number),
        remedy: expect.stringContaining('no server rebuilds in place'),
      });
    expect(
      cli('dump', dir, '--space', 's')
        .stdout.trim()
        .split('\n')
        .every((line) => line.endsWith(',5]')),
    ).toBe(true);
    const out = join(scratch(), 'out');
    expect(cli('repair', dir, '--out', out).status).toBe(0);
    expect(server.witness(out).spaces.s).toMatchObject({ rows: { length: 100 }, indexes: { pk: { missed: [] } } });
  });

  it('says that a lookup stops at a deleted twin on the releases where it does', async () => {
    const dir = server.make(`
      local decimal, s = require('decimal'), box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk') s:create_index('i', {parts = {2, 'decimal'}, bloom_fpr = 0.0001, run_count_per_level = 10})
      s:insert{1, decimal.new('1.0')} box.snapshot()
      s:insert{2, decimal.new('1.00')} s:update({2}, {{'=', 2, decimal.new(2)}})`);
    const errors = errorsOf(await audit(dir, { targets: ['2.11.4', '3.8.0'] }));
    expect(errors).toMatchObject([{ kind: 'unreachable', cause: 'former-twin', rows: [{ primaryKey: '[1]' }] }]);
    expect(errors[0].rules.filter((name) => name !== 'source')).toEqual(['3.8.0']);
    expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual(
      errors[0].rules.includes('source') ? rowsOf(errors) : [],
    );
  });
});
