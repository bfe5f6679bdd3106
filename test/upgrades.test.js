// What a newer release makes of 2.6.0's files. What 3.8.0 did with each is recorded beside it.
import { join } from 'node:path';
import { beforeEach, expect, it } from 'vitest';
import { audit, repair } from '../dist/src/index.js';
import { describeWithServer, findingsOf } from './support/cli.js';
import { dumpHex, errorsOf, rowsOf } from './support/compare.js';
import { answersFor, recorded, slugOfTest } from './support/recorded.js';
import { fromRoot, scratch, server } from './support/server.js';

const MEMTX = `local s = box.schema.space.create('s') s:create_index('pk')`;
const VINYL = `local s = box.schema.space.create('s', {engine = 'vinyl'})`;
/** Enough rows that a small run is not compacted into them. */
const COUNTERS = `${VINYL} s:create_index('pk', {run_count_per_level = 10})
  for i = 1, 1000 do s:insert{i, 10} end box.snapshot() s:upsert({1, 0}, {{'+', 2, 5}})`;

let writtenCount;
beforeEach(() => {
  writtenCount = 0;
});

const findingsIn = async (dir) => findingsOf(await audit(dir, { targets: ['3.8.0'] }));

/** The files that 2.6.0 writes for the current test when it runs each of `scripts` in turn. */
function written(...scripts) {
  const name = `from-2.6.0/${slugOfTest()}-${++writtenCount}`;
  const steps = scripts.map((script) => ['2.6.0', ...[script].flat()]);
  return recorded(name, ...steps).copy();
}

/** What 3.8.0 finds in a directory. */
const onTarget = (dir) => answersFor(`from-2.6.0/${slugOfTest()}`).witness('3.8.0', dir);

function expectTarget(dir, expected) {
  const { failure, spaces } = onTarget(dir);
  if (typeof expected === 'string') expect(failure).toContain(expected);
  else expect(spaces.s.rows).toEqual(expect.arrayContaining(expected));
}

async function repaired(dir) {
  const out = join(scratch(), 'out');
  expect((await repair(dir, { out })).verdict).toBe('done');
  expect(errorsOf(await audit(out))).toEqual([]);
  return out;
}

it('says that an overwritten row comes back where a cast made its key and the newer one the same', async () => {
  // 2.11.5 wrote these files and has one row with such a key. 3.8.0 has this one too.
  const dir = fromRoot('fixtures/split-key');
  expect((await dumpHex(dir, 's')).filter((row) => row.startsWith('92'))).toEqual(['92cf0020000000000000a36e6577']);
  expect(errorsOf(await audit(dir))).toMatchObject([
    { cause: 'split-key', rules: ['latest'], rows: [{ tupleHex: '92cf0020000000000001a36f6c64' }] },
  ]);
  expect(await dumpHex(await repaired(dir), 's')).toEqual(await dumpHex(dir, 's'));
  expectTarget(dir, ['92cf0020000000000000a36e6577', '92cf0020000000000001a36f6c64']);
});

it('folds in the deferred delete of a twin without stopping the lookup of the other', async () => {
  const dir = fromRoot('fixtures/deleted-twin');
  expect(errorsOf(await audit(dir))).toEqual([]);
  const out = await repaired(dir);
  expect(await dumpHex(out, 's')).toEqual(await dumpHex(dir, 's'));
  expect(onTarget(out).spaces.s.missed.i).toEqual([]);
});

describeWithServer('an upgrade from 2.6.0', () => {
  beforeEach(({ skip }) => skip(server.version !== '2.6.0'));

  it('drops the upserts that wait in runs, unless they are compacted or repaired', async () => {
    let dir = written(COUNTERS);
    expect(await audit(dir)).toMatchObject({
      verdict: 'clean',
      instances: [{ notes: [expect.stringMatching(/^s: upserts wait in the log/)] }],
    });
    expectTarget(dir, ['92010f']);

    dir = written(COUNTERS, 'box.snapshot()');
    expect(await findingsIn(dir)).toMatchObject([
      { kind: 'replay-conflict', cause: 'run-upsert', rules: ['3.8.0'], rows: [{ tupleHex: '92010f' }] },
    ]);
    expectTarget(dir, ['92010a']);
    const out = await repaired(dir);
    expect(server.witness(out).spaces.s.rows).toContain('92010f');
    expectTarget(out, ['92010f']);

    dir = written(
      COUNTERS,
      'box.snapshot()',
      `local pk = box.space.s.index.pk pk:compact() while pk:stat().run_count > 1 do fiber.sleep(0.01) end`,
    );
    expect(errorsOf(await audit(dir))).toEqual([]);
    expectTarget(dir, ['92010f']);
  });

  it.each([
    ['truncates', 's:truncate()'],
    ['drops', 's:drop()'],
  ])('stops at twins in a space that the log %s', async (_, empty) => {
    const twins = (kind) => `local s = box.schema.space.create('s') s:create_index('pk', {type = '${kind}'})
      s:insert{1} mp.insert(s, {mp.u16(1)})`;
    const loaded = written(`${twins('hash')} box.snapshot() ${empty}`);
    const logged = written(`${twins('tree')} ${empty}`);
    for (const dir of [loaded, logged]) {
      expect(await findingsIn(dir)).toMatchObject([
        { cause: 'log-emptied', space: 's', severity: 'error', blocksStartup: ['3.8.0'] },
      ]);
      expect(rowsOf(await findingsIn(dir))).toContain('91cd0001');
      expectTarget(dir, 'Duplicate key');
      expect(onTarget(await repaired(dir)).failure).toBeUndefined();
    }
    // A tree is loaded unchecked.
    const harmless = written(`${twins('tree')} box.snapshot() ${empty}`);
    expect(await findingsIn(harmless)).toEqual([]);
    expect(onTarget(harmless).failure).toBeUndefined();
  });

  it('takes the same key for two rows when a truncation lies between them', async () => {
    const dir = written(`${MEMTX} s:insert{1} box.snapshot()
      for i = 1, 5 do s:truncate() s:insert{1, i} mp.insert(s, {mp.u16(2 + i)}) s:delete(raw.tuple(raw.array{raw.u16(2 + i)})) end`);
    expect([await findingsIn(dir), await dumpHex(dir, 's')]).toEqual([[], ['920105']]);
  });

  it('applies an operation that the source passed over', async () => {
    const twice = `s:insert{1, 10, 0} s:upsert({1, 0}, {{'+', 2, 1}, {'+', 2, 1}})`;
    const unindexed = written(`${MEMTX} ${twice}`);
    expect(await findingsIn(unindexed)).toMatchObject([{ cause: 'log-upsert', severity: 'warning' }]);
    expectTarget(unindexed, ['93010c00']);

    const indexed = written(`${MEMTX} s:create_index('n', {parts = {2, 'unsigned'}}) ${twice}`);
    expect(await findingsIn(indexed)).toMatchObject([{ cause: 'log-upsert', severity: 'error', blocksStartup: [] }]);

    const overwritten = written(`${MEMTX} ${twice} s:update({1}, {{'=', 2, 7}})`);
    expect(await findingsIn(overwritten)).toEqual([]);
    expectTarget(overwritten, ['93010700']);
  });

  it('stops at an update that fits only the row that the source had', async () => {
    const dir = written(`${MEMTX} s:insert{1, 10}
      s:upsert({1}, {{'=', 5, 'far'}}) s:update({1}, {{'+', -1, 1}})`);
    expect(await findingsIn(dir)).toMatchObject([{ cause: 'log-upsert', blocksStartup: ['3.8.0'] }]);
    expectTarget(dir, 'expected a number');
  });

  it('keeps what is left of a second addition that overflows', async () => {
    const dir = written(`${MEMTX} s:format{{'id', 'unsigned'}, {'n', 'unsigned'}}
      s:insert{1, 18446744073709551614ULL} s:upsert({1, 0}, {{'-', 2, 1}, {'+', 2, 100}})`);
    expect(await findingsIn(dir)).toContainEqual(
      expect.objectContaining({ cause: 'log-upsert', blocksStartup: ['3.8.0'] }),
    );
    expectTarget(dir, 'expected unsigned');
  });

  it('drops a vinyl upsert whose result breaks the format, which the source stores', async () => {
    const dir = written(`${VINYL} s:format{{'id', 'unsigned'}, {'n', 'unsigned'}} s:create_index('pk')
      s:insert{1, 10} box.snapshot() s:upsert({1, 0}, {{'-', 2, 11}})`);
    expect([await dumpHex(dir, 's'), server.witness(dir).spaces.s.rows]).toEqual([['9201ff'], ['9201ff']]);
    expect((await findingsIn(dir)).map(({ cause }) => cause).sort()).toEqual(['field-type', 'log-upsert']);
    expectTarget(dir, ['92010a']);
  });

  it('may delete the other twin from a tree', async () => {
    const dir = written(`${MEMTX} s:insert{1, 'narrow'} mp.insert(s, {mp.u8(1), 'wide'}) box.snapshot()
      s:delete{1} mp.replace(s, {2})`);
    expect(await findingsIn(dir)).toContainEqual(expect.objectContaining({ cause: 'log-keys', rules: ['3.8.0'] }));
  });

  it('brings back a row that the source deleted without looking', async () => {
    const dir = written(`${VINYL} s:create_index('pk', {parts = {1, 'integer'}, bloom_fpr = 0.001})
      s:create_index('i', {parts = {2, 'string'}}) mp.insert(s, {mp.u32(1), 'a'}) box.snapshot() s:delete{1}`);
    expect(await dumpHex(dir, 's')).toEqual([]);
    expect(await findingsIn(dir)).toMatchObject([{ cause: 'log-keys', rules: ['3.8.0'] }]);
    expectTarget(dir, ['92ce00000001a161']);
  });

  it('loses a row to the delete of a former twin, although a bloom filter hides that delete from lookups', async () => {
    const dir = written(`${VINYL}
      s:create_index('pk', {parts = {1, 'unsigned', 2, 'unsigned'}, bloom_fpr = 0.001, run_count_per_level = 10})
      for i = 1, 1000 do s:insert{i, 7} end box.snapshot()
      s:delete(raw.tuple(raw.array{raw.encode(1), raw.u64(7)})) box.snapshot()`);
    expect(server.witness(dir).spaces.s.rows).toContain('920107');
    expect(await findingsIn(dir)).toMatchObject([
      { severity: 'error', cause: 'shadowed-key', rules: ['3.8.0'], rows: [{ tupleHex: '920107' }] },
    ]);
    expect(onTarget(dir).spaces.s.rows).not.toContain('920107');
    expectTarget(await repaired(dir), ['920107']);
  });

  it.each([
    ['a twin that the source deleted without touching the index', 'integer'],
    ['a deleted key that only it takes for a twin', 'unsigned'],
  ])('stops a lookup at %s', async (_, type) => {
    const dir = written(`${VINYL} s:create_index('pk') s:create_index('i', {parts = {2, '${type}'}, bloom_fpr = 0.001})
      s:insert{1, 7} box.snapshot() mp.insert(s, {2, mp.u64(7)}) box.snapshot()
      s.index.i:compact() while s.index.i:stat().run_count > 1 do fiber.sleep(0.01) end s:delete{2}`);
    expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual([]);
    const errors = errorsOf(await audit(dir, { targets: ['3.8.0'] }));
    expect(errors).toMatchObject([{ cause: 'former-twin', rules: ['3.8.0'], rows: [{ tupleHex: '920107' }] }]);
    expect(onTarget(dir).spaces.s.missed.i).toEqual(['920107']);
  });

  it('brings back a row that was deleted through an index whose bloom filters it misreads', async () => {
    const dir = written(`${VINYL} s:create_index('pk') s:create_index('i', {parts = {2, 'double'}, bloom_fpr = 0.001})
      mp.insert(s, {1, mp.f64(2)}) box.snapshot() s.index.i:delete(raw.tuple(raw.array{raw.f64(2)}))`);
    expect(await dumpHex(dir, 's')).toEqual([]);
    expect(errorsOf(await audit(dir))).toMatchObject([{ cause: 'log-keys', rules: ['latest'] }]);
    expectTarget(dir, ['9201cb4000000000000000']);
  });

  it('brings back a row whose overwrite it takes for an insert', async () => {
    const dir =
      written(`${VINYL} s:create_index('pk', {parts = {1, 'double'}, bloom_fpr = 0.001}) s:create_index('i', {parts = {2, 'string'}})
      mp.insert(s, {mp.f64(2), 'a'}) box.snapshot()
      box.begin() mp.replace(s, {mp.f64(2), 'b'}) s:delete(raw.tuple(raw.array{raw.f64(2)})) box.commit()`);
    expect(await dumpHex(dir, 's')).toEqual([]);
    expect(errorsOf(await audit(dir))).toMatchObject([{ cause: 'log-keys', rules: ['latest'] }]);
    expectTarget(dir, ['92cb4000000000000000a161']);
  });

  it('leaves on disk, behind a bloom filter, an entry that the source wrote again', async () => {
    const dir = written(`${VINYL} s:create_index('pk') s:create_index('i', {parts = {2, 'integer'}, bloom_fpr = 0.001})
      mp.insert(s, {1, mp.u32(7)}) box.snapshot() mp.replace(s, {1, mp.u32(7), 'again'})`);
    const errors = errorsOf(await audit(dir, { targets: ['3.8.0'] }));
    expect(errors).toMatchObject([{ cause: 'bloom-hash', rules: ['3.8.0'] }]);
    expect(server.witness(dir).spaces.s.indexes.i.missed).toEqual([]);
    expect(onTarget(dir).spaces.s.missed.i).toEqual(rowsOf(errors));
  });

  it('stops at an update through a secondary index that only it matches with a row', async () => {
    const make = (space) =>
      written(`${space} s:create_index('i', {parts = {2, 'unsigned', 3, 'unsigned'}})
        mp.insert(s, {1, mp.u64(7), 1}) assert(s.index.i:update({7, 1}, {{'=', 4, 5}}) == nil)`);
    const blockers = async (dir) => (await findingsIn(dir)).filter(({ blocksStartup }) => blocksStartup.length > 0);
    const [vinyl, memtx] = [make(`${VINYL} s:create_index('pk')`), make(MEMTX)];
    expect(await blockers(vinyl)).toMatchObject([{ cause: 'log-update', blocksStartup: ['3.8.0'] }]);
    expectTarget(vinyl, 'is used twice');
    expectTarget(await repaired(vinyl), ['93010701']);
    expect(await blockers(memtx)).toEqual([]);
    expectTarget(memtx, ['9301cf000000000000000701']);
  });

  it('names an update that missed its row and stops the replay, and a repair leaves it out', async () => {
    // The run's bloom filter denies the key when the update runs, and a compaction then leaves the run without one.
    const dir = written([
      `${VINYL} local pk = s:create_index('pk', {parts = {1, 'integer'}, bloom_fpr = 0.001, run_count_per_level = 10})
      mp.insert(s, {mp.u32(1), 'text'}) for i = 2, 500 do s:insert{i} end box.snapshot() s:delete{2} box.snapshot()
      assert(s:update({1}, {{'+', 2, 1}}) == nil)
      pk:alter{bloom_fpr = 1} pk:compact() while pk:stat().run_count > 1 do fiber.sleep(0.01) end`,
      'vinyl_cache = 0',
    ]);
    expect(errorsOf(await audit(dir))).toMatchObject([{ cause: 'log-update', blocksStartup: ['source', 'latest'] }]);
    expect(server.witness(dir).failure).toContain('expected a number');
    expectTarget(dir, 'expected a number');
    expect(server.witness(await repaired(dir)).spaces.s.rows).toContain('9201a474657874');
  });
});
