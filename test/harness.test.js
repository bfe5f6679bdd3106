// The differential harness is itself tested: each fault that is injected into a true answer must be objected to.
import { beforeAll, expect, it } from 'vitest';
import { inspect } from '../dist/src/audit/inspect.js';
import { askOrders } from './differential/claims.js';
import { judge as judgeSeed } from './differential/seed.js';
import { disagreements } from './differential/verdict.js';
import { describeWithServer } from './support/cli.js';
import { server } from './support/server.js';

describeWithServer('the differential harness', () => {
  let truth;
  beforeAll(async () => {
    const dir = server.make(`for _, name in ipairs{'s', 'other'} do
        local s = box.schema.space.create(name, {engine = 'vinyl'}) s:create_index('pk') s:create_index('i', {parts = {2, 'unsigned'}})
        box.atomic(function() for i = 1, 400 do s:insert{i, i} end end)
      end box.snapshot()`);
    const seen = server.witness(dir);
    const rows = { s: seen.spaces.s.rows, other: seen.spaces.other.rows };
    truth = {
      rule: 'source',
      spaces: (await inspect(dir)).spaces,
      rows,
      seen,
      ordersOf: (pairs) => askOrders(server, pairs),
    };
  });

  const row = (n, keyHex = `910${n}`) => ({ primaryKey: `[${n}]`, key: `[${n}]`, keyHex, tupleHex: `920${n}0${n}` });
  const finding = (kind, cause, index, rows, more) => ({
    kind,
    cause,
    space: 's',
    index,
    rows,
    severity: 'error',
    rules: ['source'],
    blocksStartup: [],
    message: '',
    ...more,
  });
  const seenWith = (change) => ({ spaces: { ...truth.seen.spaces, s: { ...truth.seen.spaces.s, ...change } } });
  const judge = (findings, seen = truth.seen) => [
    ...disagreements({ ...truth, seen, instance: { findings, skipped: [] } }),
  ];
  const LOG_KEYS = finding('replay-conflict', 'log-keys', null, [row(1)]);

  it('accepts the true answer', () => expect(judge([])).toEqual([]));

  it.each([
    ['missing-entry', finding('missing-entry', 'secondary-gap', 'i', [row(1)]), 'is called lost'],
    ['unreachable', finding('unreachable', 'bloom-hash', 'i', [row(1)]), 'is called lost'],
    ['duplicate', finding('duplicate', 'integer-width', 'i', [row(1), row(2)]), 'refutes the duplicate'],
    [
      'misordered',
      finding('misordered', 'run-order', 'i', [row(1, '920101'), row(2, '920202')]),
      'refutes the misordered',
    ],
    ['NaN', finding('misordered', 'nan-order', 'pk', [row(1)]), 'refutes the misordered'],
    [
      'blocksStartup',
      finding('type-mismatch', 'field-type', null, [row(1)], { blocksStartup: ['source'] }),
      'the server starts',
    ],
  ])('objects to a false %s', (_, injected, words) =>
    expect(judge([injected])).toEqual([expect.stringContaining(words)]),
  );

  it('objects to a seed that compares no rows, unless its kill was planned, and then counts it', async () => {
    const dir = server.make(`local s = box.schema.space.create('s') s:create_index('pk')
      for i = 1, 20 do s:insert{i} s:delete{i} end`);
    const tallied = [];
    const problemsAfter = (ending) => judgeSeed(server, dir, 1, undefined, (name) => tallied.push(name), ending);
    for (const ending of ['finished', 'crash'])
      expect(await problemsAfter(ending)).toEqual(['no rows were compared (empty spaces)']);
    expect(await problemsAfter('planned kill')).toEqual([]);
    expect(tallied).toContain('planned kills that left no rows to compare (empty spaces)');
  });

  it('objects to a lost row that no finding names', () => {
    expect(judge([], seenWith({ indexes: { i: { missed: ['920101'] } } }))).toEqual([
      expect.stringContaining('not named'),
    ]);
  });

  it('lets a replay conflict excuse the row that it names, and no other', () => {
    expect(judge([LOG_KEYS], seenWith({ rows: truth.rows.s.slice(1) }))).toEqual([]);
    expect(judge([LOG_KEYS], seenWith({ rows: [] }))).toEqual([expect.stringContaining('400 against 0')]);
  });

  it('lets a replay conflict excuse a failed start in its own space, and no other', () => {
    const failing = (name) => ({ failure: `1: E> Duplicate key exists in unique index 'pk' in space '${name}'` });
    expect(judge([LOG_KEYS], failing('s'))).toEqual([]);
    for (const seen of [failing('other'), { failure: 'SIGSEGV' }])
      expect(judge([LOG_KEYS], seen)).toEqual([expect.stringContaining('blocksStartup is false')]);
  });
});
