// Nearly equal numbers in a tree. A real server says which rows its lookups miss.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { inspect } from '../dist/src/audit/inspect.js';
import { alter, audit, repair } from '../dist/src/index.js';
import { askOrders, falseClaims } from './differential/claims.js';
import { cli, describeWithServer, findingsOf } from './support/cli.js';
import { errorsOf, rowsOf } from './support/compare.js';
import { recorded } from './support/recorded.js';
import { altering, ask } from './support/scripts.js';
import { scratch, server } from './support/server.js';
import { eachInTiers, everyNth } from './support/tiers.js';

const DECIMAL = `local decimal = require('decimal').new`;
const spaceWith = (engine, parts, options = '') => `${DECIMAL}
  local s = box.schema.space.create('acc', {engine = '${engine}', format = {{'id', 'unsigned'}, {'balance'}, {'shop'}}})
  s:create_index('pk') s:create_index('i', {parts = ${parts}, unique = false, run_count_per_level = 10, ${options}})`;

/** 400 rows that take the values at random. */
const rowsWith = (values) => `local values = {${values}} math.randomseed(2)
  for i = 1, 400 do s:insert(raw.tuple(raw.array{raw.encode(i), values[math.random(#values)], raw.encode(i % 2)})) end`;
const double = (lua) => `raw.f64(${lua})`;
const exact = (text) => `raw.encode(decimal('${text}'))`;

const FAMILIES = {
  'a sum with a rounding error': [double('0.3'), double('0.1 + 0.2'), exact('0.3'), double('0.5')],
  'a float just above an integer': ['raw.encode(3)', double('3 + 2^-51'), exact('3'), double('0.5')],
  'a float32': ['raw.f32(0.1)', double('0.100000001490116'), exact('0.100000001490116'), double('0.5')],
  '64-bit ids': ['raw.encode(1152921504606846977ULL)', double('2^60'), exact('1152921504606846977'), double('0.5')],
};
const PLACES = [
  ['memtx', `{{2, 'number'}}`],
  ['vinyl', `{{2, 'scalar'}}`],
  ['memtx', `{{3, 'unsigned'}, {2, 'scalar'}}`],
  ['vinyl', `{{3, 'unsigned'}, {2, 'number'}}`],
];
const CASES = Object.keys(FAMILIES).flatMap((family) => PLACES.map(([engine, parts]) => ({ family, engine, parts })));

const MONEY = `local decimal = require('decimal').new math.randomseed(1)
  local s = box.schema.space.create('acc', {format = {{'id', 'unsigned'}, {'balance', 'number'}}}) s:create_index('pk')
  s:create_index('i', {parts = {'balance'}, unique = false})
  box.atomic(function() for i = 1, 300 do local sum = math.random(20) / 100 + math.random(20) / 100
    s:insert{i, i % 2 == 0 and sum or decimal(('%.2f'):format(sum))} end end) box.snapshot()`;

const contradictionsIn = (report) => findingsOf(report).filter(({ cause }) => cause === 'contradictory-keys');
const missedIn = (seen) => seen.spaces.acc.indexes.i.missed;

describeWithServer('keys that contradict each other', () => {
  eachInTiers(CASES, everyNth(5))('$family in $engine $parts: every missed row is named', async (own) => {
    const dir = server.make(`${spaceWith(own.engine, own.parts, 'bloom_fpr = 1')} ${rowsWith(FAMILIES[own.family])}`);
    const report = await audit(dir, { maxRows: 0 });
    const found = contradictionsIn(report);
    const missed = missedIn(server.witness(dir));
    // A search of a memtx tree may be lucky, so the server's comparator is asked about the keys too.
    if (own.engine === 'vinyl') expect(missed.length).toBeGreaterThan(0);
    expect(falseClaims(found, (await inspect(dir)).spaces, (pairs) => askOrders(server, pairs))).toEqual([]);
    expect(found).toMatchObject([{ kind: 'misordered', index: 'i', rules: ['source', 'latest'] }]);
    expect(rowsOf(found)).toEqual(expect.arrayContaining(missed));
    // The rows with 0.5 are safe.
    expect(found[0].rowCount).toBeLessThan(340);
    expect(report.upgrade).toMatchObject([{ answer: 'no' }]);
  });

  it('are shown first, with the command that cures them', () => {
    const dir = server.make(
      `${spaceWith('memtx', `{{2, 'number'}}`)} ${rowsWith(FAMILIES['a sum with a rounding error'])}`,
    );
    const [{ rows, remedy }] = findingsOf(cli('audit', dir, '--json').json);
    expect(rows.slice(0, 3).map(({ key }) => key)).toEqual(['[0.3]', '[decimal:0.3]', '[0.30000000000000004]']);
    expect(remedy).toContain('spacecheck alter PATH acc.balance=decimal --convert');
  });

  it.each([
    ['a decimal and one float', `{{2, 'number'}}`, [double('0.1 + 0.2'), exact('0.3'), double('0.5')]],
    ['a hint keeps them apart', `{{2, 'number'}}`, ['raw.encode(3)', double('3 - 2^-51'), exact('3')]],
    ['an earlier part keeps them apart', `{{1, 'unsigned'}, {2, 'number'}}`, FAMILIES['a sum with a rounding error']],
  ])('are not there, and a warning is enough: %s', async (_, parts, values) => {
    const dir = server.make(`${spaceWith('memtx', parts)} ${rowsWith(values)}`);
    expect(missedIn(server.witness(dir))).toEqual([]);
    expect(findingsOf(await audit(dir))).toMatchObject([{ cause: 'mixed-numbers', severity: 'warning' }]);
  });

  it('count the integer that Lua sends for a whole float', async () => {
    const dir = server.make(`${spaceWith('memtx', `{{3, 'unsigned'}, {2, 'number'}}`)} for i = 1, 6 do
      s:insert(raw.tuple(raw.array{raw.encode(i), i % 2 == 0 and ${double('1234567890123456')} or ${exact('1234567890123460')}, '\\0'})) end`);
    const found = server.run(dir, `print(#box.space.acc.index.i:select{0, box.space.acc:get(2)[2]})`);
    expect(Number(found)).toBeLessThan(3);
    expect(contradictionsIn(await audit(dir))).toMatchObject([{ rowCount: 6 }]);
  });

  it('need no warning where each part has one kind of number', async () => {
    const lua = `${spaceWith('memtx', `{{2, 'number'}, {3, 'number'}}`)} s:insert{1, 0.1 + 0.2, decimal('0.3')}`;
    expect(findingsOf(await audit(server.make(lua)))).toEqual([]);
  });

  it.each([
    ['runs', 'box.snapshot()'],
    ['log', ''],
  ])('count in vinyl when the floats are left only in the %s', async (_, snapshot) => {
    const dir = server.make(`${spaceWith('vinyl', `{{2, 'number'}}`)}
      for i = 1, 20 do s:insert{i, i % 2 == 0 and 0.3 or 0.1 + 0.2, 0} end ${snapshot}
      for i = 1, 20 do s:replace{i, decimal('0.3'), 0} end`);
    expect(contradictionsIn(await audit(dir))).toMatchObject([{ rowCount: 20 }]);
  });

  it('count in vinyl when no row has them any more', async () => {
    const dir = server.make(`${spaceWith('vinyl', `{{2, 'number'}}`)}
      s:insert{1, 3 - 2^-51, 0} s:insert{2, decimal(3), 0} box.snapshot() s:delete{1} s:delete{2}`);
    expect(contradictionsIn(await audit(dir))).toMatchObject([{ rules: ['latest'], rowCount: 2 }]);
  });

  it.each([
    ['a primary index', `{{2, 'number'}, {1, 'unsigned'}}`, {}, 'pk'],
    ['any index under MVCC', `{{1, 'unsigned'}}`, { mvcc: true }, 'i'],
  ])('count in %s of memtx until a snapshot, when the log has deleted them', async (_, parts, options, index) => {
    const dir =
      server.make(`${DECIMAL} local s = box.schema.space.create('acc') s:create_index('pk', {parts = ${parts}})
      s:create_index('i', {parts = {{2, 'number'}}, unique = false})
      s:insert{1, 0.3} s:insert{2, 0.1 + 0.2} s:insert{3, decimal('0.3')} box.snapshot()
      s:delete(s.index.pk.parts[2] and {decimal('0.3'), 3} or 3)`);
    expect(errorsOf(await audit(dir, options))).toMatchObject([{ cause: 'log-contradiction', index }]);
    const out = join(scratch(), 'out');
    expect((await repair(dir, { ...options, out })).verdict).toBe('done');
    expect([errorsOf(await audit(out, options)), missedIn(server.witness(out))]).toEqual([[], []]);
  });

  it('leave the rows of a vinyl primary index in several runs not known, so that --out refuses', async () => {
    const dir = server.make(`${DECIMAL} local s = box.schema.space.create('acc', {engine = 'vinyl'})
      s:create_index('pk', {parts = {{1, 'number'}, {2, 'unsigned'}}, run_count_per_level = 10, run_size_ratio = 1.01})
      for i = 1, 500 do s:insert{i, i} end s:insert{0.3, 1} s:insert{0.1 + 0.2, 2} box.snapshot()
      s:insert{decimal('0.3'), 3} box.snapshot()`);
    expect((await audit(dir)).instances[0].skipped).toMatchObject([{ space: 'acc', index: null }]);
    const plan = await alter(dir, ['acc.1=decimal'], { convert: true, out: join(scratch(), 'out') });
    expect(plan.verdict).toBe('blocked');
  });

  it('block a repair, a script that would write to the index, and an alter that would bring them about', async () => {
    const dir = server.make(MONEY.replace('format(sum))}', `format(sum)), '7'}`));
    expect((await repair(dir)).blockers).toMatchObject([{ cause: 'contradictory-keys' }]);
    const script = await alter(dir, ['acc.3=unsigned'], { cast: true, lua: join(scratch(), 'a.lua') });
    expect(script.blockers).toMatchObject([{ cause: 'needs-out', index: 'i' }]);
    const plan = await alter(dir, ['acc.balance=scalar']);
    expect(plan.blockers).toMatchObject([{ cause: 'contradictory-keys' }]);
  });

  it('are cured by a script that copies the rows as decimals', async () => {
    const dir = server.make(MONEY);
    const lua = `dofile('${await altering(dir, ['acc.balance=decimal'], { convert: true })}')`;
    expect(ask(dir, lua, '{box.space.acc:len(), box.space.acc.index.i:len()}')).toEqual([300, 300]);
    expect(server.witness(dir).spaces.acc.indexes.i.missed).toEqual([]);
  });

  it.each(['memtx', 'vinyl'])('are cured by an alter to decimal in %s', async (engine) => {
    const dir = server.make(MONEY.replace('{format', `{engine = '${engine}', format`));
    const out = join(scratch(), 'out');
    expect(contradictionsIn(await audit(dir))).toHaveLength(1);
    expect((await alter(dir, ['acc.balance=decimal'], { convert: true, out })).verdict).toBe('done');
    const seen = server.witness(out);
    expect([seen.spaces.acc.rows.length, missedIn(seen)]).toEqual([300, []]);
    expect(errorsOf(await audit(out))).toEqual([]);
  });

  it('are not needed for rfc to dispute the order of a new run, which is then written for the release', async () => {
    const dir = server.make(`${spaceWith('vinyl', `{{2, 'number'}}`)}
      for i = 1, 40 do s:insert{i, i % 2 == 0 and 0.1 + 0.2 or decimal('0.3'), 0} end box.snapshot()`);
    const out = join(scratch(), 'out');
    const refused = { verdict: 'blocked', blockers: [{ cause: 'no-common-order', index: 'i' }] };
    expect(await repair(dir, { out })).toMatchObject(refused);
    expect(await alter(dir, ['acc.shop=double'], { convert: true, out })).toMatchObject(refused);
    const plan = await alter(dir, ['acc.shop=double'], { convert: true, out, targets: ['latest'] });
    expect([plan.verdict, missedIn(server.witness(out))]).toEqual(['done', []]);
  });

  it('are confirmed by a full rehearsal', async () => {
    const report = await audit(server.make(MONEY), { servers: [server.binary], rehearse: 'full' });
    expect(findingsOf(report)).toMatchObject([
      { cause: 'contradictory-keys', confirmedBy: [{ said: expect.stringMatching(/lookups miss \d+/) }] },
    ]);
  });
});

describeWithServer('a decimal in a vinyl index', () => {
  it.each([
    ['bloom_fpr = 0.0001', 'false', ['raw-hash']],
    ['bloom_fpr = 1', 'true', []],
  ])('with %s is warned of if an equal one does not find it', async (option, isFound, causes) => {
    const dir = server.make(`${DECIMAL} local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {parts = {{1, 'decimal'}}, ${option}}) s:insert{decimal('19.90')} box.snapshot()`);
    expect(server.run(dir, `${DECIMAL} print(box.space.s:get(decimal('19.9')) ~= nil)`)).toBe(isFound);
    expect(findingsOf(await audit(dir)).map(({ cause }) => cause)).toEqual(causes);
  });
});

it('3.8.0 misses rows among doubles and decimals, with hints or without, and none after the cure', async () => {
  const made = recorded('doubles-beside-decimals', [
    '3.8.0',
    `${MONEY} s:create_index('bare', {parts = {'balance'}, unique = false, hint = false}) box.snapshot()`,
  ]);
  const found = contradictionsIn(await audit(made.data, { maxRows: 0 }));
  const { missed } = made.witness('3.8.0', made.data).spaces.acc;
  for (const index of ['i', 'bare']) {
    expect(missed[index].length).toBeGreaterThan(0);
    expect(rowsOf(found.filter((own) => own.index === index))).toEqual(expect.arrayContaining(missed[index]));
  }
  const out = join(scratch(), 'out');
  await alter(made.data, ['acc.balance=decimal'], { convert: true, out });
  expect(made.witness('3.8.0', out).spaces.acc).toMatchObject({ count: 300, missed: { i: [], bare: [], pk: [] } });
});

it('3.8.0 crashes in a vinyl index on a float just below a whole decimal, where 2.11.5 finds every row', async () => {
  const made = recorded('float-below-decimal', [
    '2.11.5',
    `${spaceWith('vinyl', `{{2, 'number'}, {3, 'unsigned'}}`)} ${rowsWith([double('3 - 2^-51'), exact('3')])} box.snapshot()`,
  ]);
  expect(made.witness('2.11.5', made.data).spaces.acc.missed.i).toEqual([]);
  expect(made.witness('3.8.0', made.data).failure).toMatch(/^SIG/);
  const [found] = contradictionsIn(await audit(made.data, { targets: ['3.6.4', '3.8.0'] }));
  expect(found.rules).toEqual(['3.8.0']);
  expect(found.rows.slice(0, 2).map(({ key }) => key)).toEqual(['[2.9999999999999996]', '[decimal:3]']);
  const out = join(scratch(), 'out');
  await alter(made.data, ['acc.balance=decimal'], { convert: true, out });
  expect(made.witness('3.8.0', out).spaces.acc).toMatchObject({ count: 400, missed: { i: [] } });
});
