// What depends on a row: foreign keys, functional indexes, constraints, defaults and stored SQL.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { describeWithServer, findingsOf } from './support/cli.js';
import { recorded } from './support/recorded.js';
import { scratch, server } from './support/server.js';

const newOut = () => join(scratch(), 'out');

it('quarantines no parent that has children, and names the choice that keeps them', async () => {
  const shop = recorded('parent-with-twin', [
    '2.11.5',
    `
    local u = box.schema.space.create('users', {format = {{'id', 'unsigned'}, {'phone', 'number'}}})
    u:create_index('pk') u:create_index('phone', {parts = {'phone'}, type = 'hash'})
    local o = box.schema.space.create('orders', {format = {{'id', 'unsigned'},
      {'user_id', 'unsigned', foreign_key = {space = 'users', field = 'id'}}, {'sum', 'unsigned'}}})
    o:create_index('pk') o:create_index('user', {parts = {'user_id'}, unique = false})
    u:insert{1, 5551} u:insert{2, require('decimal').new(5551)} o:insert{11, 2, 5} o:insert{12, 2, 5} box.snapshot()`,
  ]);
  for (const writer of [{}, { out: newOut() }, { lua: join(scratch(), 'plan.lua') }]) {
    expect((await repair(shop.data, { keep: 'first', ...writer })).blockers).toMatchObject([
      { cause: 'breaks-foreign-key', space: 'orders', rows: [{ primaryKey: '[11]' }, { primaryKey: '[12]' }] },
    ]);
  }
  const out = newOut();
  expect((await repair(shop.data, { keep: 'last', out })).verdict).toBe('done');
  for (const version of ['2.11.5', '3.8.0'])
    expect(
      shop.ask(version, out, `print(box.space.users:count(), box.space.orders:update(11, {{'=', 'sum', 6}}))`),
    ).toBe('1\t[11, 2, 6]');
});

it('converts both sides of a foreign key or neither', async () => {
  const shop = recorded('string-foreign-key', [
    '2.11.5',
    `
    local u = box.schema.space.create('users', {format = {{'id', 'string'}}}) u:create_index('pk')
    local o = box.schema.space.create('orders', {format = {{'id', 'unsigned'},
      {'user_id', 'string', foreign_key = {space = 'users', field = 'id'}}}})
    o:create_index('pk') o:create_index('user', {parts = {'user_id'}, unique = false})
    for i = 1, 3 do local id = require('uuid').str() u:insert{id} o:insert{i, id} end box.snapshot()`,
  ]);
  for (const side of ['users.id=uuid', 'orders.user_id=uuid']) {
    expect(await alter(shop.data, [side], { convert: true })).toMatchObject({
      blockers: [{ cause: 'breaks-foreign-key', remedy: expect.stringContaining('users.id and orders.user_id') }],
      spaces: [{ dependents: [{ kind: 'foreign key' }] }],
    });
  }
  const out = newOut();
  await alter(shop.data, ['users.id=uuid', 'orders.user_id=uuid'], { convert: true, out });
  const use = `local u, o = box.space.users, box.space.orders local id = u:select()[1].id
    print((pcall(o.insert, o, {10, id})), (pcall(o.update, o, 1, {{'=', 3, 'x'}})), (pcall(u.delete, u, id)))`;
  expect(shop.ask('2.11.5', out, use)).toBe('true\ttrue\tfalse');
});

it('follows a key of two fields by value and by collation', async () => {
  const shop = recorded('tuple-foreign-key', [
    '2.11.5',
    `
    local p = box.schema.space.create('parts', {format = {{'maker', 'string'}, {'number', 'number'}}})
    p:create_index('pk', {parts = {{'maker', collation = 'unicode_ci'}, {'number'}}})
    local o = box.schema.space.create('lines', {foreign_key = {space = 'parts', field = {maker = 'maker', part = 'number'}},
      format = {{'id', 'unsigned'}, {'maker', 'string', is_nullable = true}, {'part', 'number', is_nullable = true}}})
    o:create_index('pk')
    p:insert{'Acme', 1} o:insert{1, 'ACME', require('decimal').new(1)} o:insert{2} box.snapshot()`,
  ]);
  expect(shop.ask('2.11.5', shop.data, `print(box.space.lines:update(1, {{'=', 4, 0}}) ~= nil)`)).toBe('true');
  expect((await audit(shop.data)).verdict).toBe('clean');
  expect((await alter(shop.data, ['parts.number=unsigned'])).blockers).toMatchObject([
    { cause: 'breaks-foreign-key', rows: [{ primaryKey: '[1]' }] },
  ]);
});

it('changes no values under Lua, and lists what reads a field that only changes its type', async () => {
  const users = recorded('stored-lua', [
    '3.8.0',
    `
    local function func(name, body) box.schema.func.create(name, {body = body, is_deterministic = true, is_sandboxed = true}) end
    func('prefix', 'function(t) return {string.sub(t[2], 1, 8)} end') func('long', 'function(v) return #v > 3 end')
    func('anon', 'function() return "anonymous" end')
    local function space(name, options)
      options[1], options[2] = 'token', 'string'
      local s = box.schema.space.create(name, {format = {{'id', 'unsigned'}, options}})
      s:create_index('pk') s:insert{1, require('uuid').str()} return s
    end
    space('indexed', {}):create_index('prefix', {func = 'prefix', parts = {{1, 'string'}}, unique = false})
    space('checked', {constraint = 'long'}) space('filled', {default_func = 'anon'}) box.snapshot()`,
  ]);
  for (const [space, kind] of [
    ['indexed', 'functional index'],
    ['checked', 'constraint'],
    ['filled', 'default'],
  ]) {
    expect(await alter(users.data, [`${space}.token=uuid`], { convert: true })).toMatchObject({
      blockers: [{ cause: 'dependent-code', remedy: expect.stringContaining(kind) }],
      spaces: [{ dependents: [{ field: 'token', kind }] }],
    });
  }
  const out = newOut();
  await alter(users.data, ['indexed.token=scalar', 'checked.id=number'], { out });
  expect(
    users.ask('3.8.0', out, 'print(box.space.indexed.index.prefix:count(), box.space.checked:format()[1].type)'),
  ).toBe('1\tnumber');
});

describeWithServer('SQL tables', () => {
  const sql = (...statements) => statements.map((text) => `assert(box.execute([[${text}]]))`).join('\n');

  it('have their orphans reported, which a repair leaves for the operator', async () => {
    const dir = server.make(
      `${sql(
        'CREATE TABLE p (id INT PRIMARY KEY)',
        'CREATE TABLE c (id INT PRIMARY KEY, p INT REFERENCES p (id))',
        'INSERT INTO p VALUES (1), (2)',
        'INSERT INTO c VALUES (1, 1), (2, 2), (3, NULL)',
      )} box.space.P:delete(2)`,
    );
    const orphans = server.run(dir, `print(box.execute('SELECT id FROM c WHERE p NOT IN (SELECT id FROM p)').rows[1])`);
    expect(findingsOf(await audit(dir, { targets: ['2.6.0'] }))).toMatchObject([
      { kind: 'broken-reference', cause: 'missing-parent', space: 'C', rowCount: 1, rows: [{ primaryKey: orphans }] },
    ]);
    expect(await repair(dir, { out: newOut(), targets: ['2.6.0'] })).toMatchObject({
      verdict: 'done',
      remaining: [{ cause: 'missing-parent' }],
    });
  });

  it('keep the values that a view, a trigger or a check reads, and let the others change', async () => {
    const dir = server.make(
      `${sql(
        'CREATE TABLE t (id INT PRIMARY KEY, seen NUMBER, logged NUMBER, checked NUMBER CHECK (checked > 0), free NUMBER)',
        'CREATE TABLE log (n NUMBER PRIMARY KEY)',
        'CREATE VIEW v AS SELECT seen, count(*) FROM t GROUP BY seen',
        'CREATE TRIGGER g AFTER DELETE ON t FOR EACH ROW BEGIN INSERT INTO log VALUES (old.logged); END',
      )} mp.insert(box.space.T, {1, mp.f64(2), mp.f64(2), mp.f64(2), mp.f64(2)})`,
    );
    const plan = (field, options) =>
      alter(dir, [`T.${field}=integer`], { convert: true, targets: ['2.6.0'], ...options });
    for (const [field, kind] of [
      ['SEEN', 'view'],
      ['LOGGED', 'trigger'],
      ['CHECKED', 'constraint'],
    ])
      expect(await plan(field)).toMatchObject({
        blockers: [{ cause: 'dependent-code' }],
        spaces: [{ dependents: [{ kind }] }],
      });
    const out = newOut();
    await plan('FREE', { out });
    expect(
      server.run(out, `print(box.execute('SELECT typeof(free) FROM t').rows[1], #box.execute('SELECT * FROM v').rows)`),
    ).toBe("['integer']\t1");
  });
});
