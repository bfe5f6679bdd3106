// A rehearsal looks each row up through each index. A disguised server loses rows that the model knows nothing of.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { audit } from '../dist/src/index.js';
import { describeWithServer, findingsOf } from './support/cli.js';
import { disguised } from './support/rehearsed.js';
import { scratch, server } from './support/server.js';

const SHOP = `local s = box.schema.space.create('s') s:create_index('pk')
  s:create_index('code', {type = 'hash', parts = {{2, 'string'}}})
  s:create_index('state', {parts = {{3, 'unsigned'}}, unique = false})
  s:create_index('tag', {parts = {{4, 'string', path = '[*]'}}, unique = false})
  s:create_index('note', {parts = {{5, 'string', is_nullable = true}}})
  box.schema.func.create('f', {is_deterministic = true, is_sandboxed = true, body = 'function(t) return {t[1] % 5} end'})
  s:create_index('computed', {func = 'f', parts = {{1, 'unsigned'}}, unique = false})
  box.atomic(function() for i = 1, 3000 do s:insert{i, 'c' .. i, i % 3, {'a', 'a', 't' .. i % 7}, box.NULL} end end)`;

const afterStart = (version, lua) =>
  disguised(version, `local cfg = box.cfg box.cfg = function(options) cfg(options) ${lua} end`);

/** A release whose searches in one index pass over a row. */
const losing = (index, id, version = '9.1.0') =>
  afterStart(
    version,
    `local index = box.space.s.index.${index} local get, pairs = index.get, index.pairs
    index.get = function(...) local t = get(...) if t and t[1] ~= ${id} then return t end end
    index.pairs = function(self, key, ...) return pairs(self, key, ...):filter(function(t) return not key or t[1] ~= ${id} end) end`,
  );

describeWithServer('the lookups of a full rehearsal', () => {
  let shop;
  const rehearse = (binary, options) =>
    audit((shop ??= server.make(SHOP)), { servers: [binary], rehearse: 'full', ...options });

  it('find every row of a sound space, with one search for each key', async () => {
    const log = join(scratch(), 'searches');
    const counting = `local index = box.space.s.index.state local pairs = index.pairs
      index.pairs = function(...) local f = io.open('${log}', 'a') f:write('.') f:close() return pairs(...) end`;
    expect(await rehearse(afterStart('9.1.0', counting))).toMatchObject({ verdict: 'clean' });
    expect(readFileSync(log, 'utf8')).toBe('...');
  });

  it.each(['pk', 'code', 'state', 'tag', 'note', 'computed'])('name the row that %s misses', async (index) => {
    const report = await rehearse(losing(index, 2999));
    expect(findingsOf(report)).toMatchObject([
      { cause: 'server-misses-rows', kind: 'unreachable', index, rowCount: 1, rows: [{ primaryKey: '[2999]' }] },
    ]);
    expect(report.upgrade).toMatchObject([{ answer: 'no', ground: 'rehearsed' }]);
  });

  it('show the key that the function of an index gave', async () => {
    expect(findingsOf(await rehearse(losing('computed', 2999)))).toMatchObject([{ rows: [{ key: '[4]' }] }]);
  });

  it.each(['schema', 'full'])('give a function the names of the fields, in a %s rehearsal', async (mode) => {
    const dir = server.make(`local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'name', 'string'}}})
      s:create_index('pk') s:insert{1, 'Ann'} s:insert{2, 'Bob'}
      box.schema.func.create('f', {is_deterministic = true, is_sandboxed = true, body = 'function(t) return {t.name:lower()} end'})
      s:create_index('f', {func = 'f', parts = {{1, 'string'}}})`);
    const report = await audit(dir, { servers: [server.binary], targets: [server.version], rehearse: mode });
    expect(report).toMatchObject({ verdict: 'clean' });
  });

  it('are needed for a function that may give floats beside decimals', async () => {
    const dir = server.make(`local s = box.schema.space.create('s') s:create_index('pk') s:insert{1, 0.5}
      box.schema.func.create('f', {is_deterministic = true, is_sandboxed = true, body = 'function(t) return {t[2]} end'})
      s:create_index('f', {func = 'f', parts = {{1, 'number'}}, unique = false})`);
    const options = { servers: [server.binary], targets: [server.version] };
    expect((await audit(dir, options)).instances[0].skipped).toMatchObject([{ index: 'f' }]);
    expect(await audit(dir, { ...options, rehearse: 'full' })).toMatchObject({ verdict: 'clean' });
  });

  it('leave out an index that a filter excludes', async () => {
    expect(findingsOf(await rehearse(losing('state', 5), { excludeIndexes: ['state'] }))).toEqual([]);
  });

  it('confirm the misses that the model names, and do not hide more of them behind those', async () => {
    const dir = server.make(`local s = box.schema.space.create('s') s:create_index('pk')
      for i = 1, 9 do s:insert{i} end mp.insert(s, {mp.u32(10)})`);
    const causesOn = async (binary) =>
      findingsOf(await audit(dir, { source: '2.6.0', servers: [binary], rehearse: 'full' })).map(
        ({ cause, confirmedBy }) => [cause, confirmedBy?.[0].said],
      );
    const wide = `local index = box.space.s.index.pk local get = index.get
      index.get = function(self, key) if key[1] < FIRST_LOST then return get(self, key) end end`;
    expect(await causesOn(afterStart('2.6.0', wide.replace('FIRST_LOST', '10')))).toEqual([
      ['integer-width', 'lookups miss 1 of the rows'],
    ]);
    expect(await causesOn(afterStart('2.6.0', wide.replace('FIRST_LOST', '9')))).toEqual([
      ['integer-width', undefined],
      ['server-misses-rows', 'lookups miss 2 of the rows'],
    ]);
  });
});
