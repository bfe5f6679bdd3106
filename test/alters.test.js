// The everyday alters, through both writers. A real server reads each result.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { alter, audit } from '../dist/src/index.js';
import { luaLiteral } from '../dist/src/migrate/lua/literal.js';
import { luaRule } from '../dist/src/migrate/lua/value-rules.js';
import { parseLiteral } from '../dist/src/msgpack/literal.js';
import { viewOf } from '../dist/src/msgpack/tuple.js';
import { luaProgram } from '../dist/src/package-file.js';
import { Rewriter } from '../dist/src/schema/rewrite.js';
import { cli, describeWithServer } from './support/cli.js';
import { recorded } from './support/recorded.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';

const table = (
  engine,
) => `local s = box.schema.space.create('t', {engine = '${engine}', format = {{'id', 'unsigned'}, {'n', 'unsigned'},
  {'digits', 'string'}, {'flag', 'unsigned'}, {'guid', 'string'}, {'name', 'string'}, {'note', 'string', is_nullable = true}}})
  s:create_index('pk') s:create_index('n', {parts = {'n'}}) s:create_index('name', {parts = {6, 'string'}, unique = false})
  s:insert{1, 10, '10', 1, '2EC52895-80A8-4763-BDBA-75093DBCBAE6', 'Ann', 'x', 'more', {zip = 7}}
  s:insert{2, 9, '-7', 0, '00000000-0000-4000-8000-000000000001', 'bob', 'y', 'more', {zip = 8}} box.snapshot()`;
const refuses = (row) => `not pcall(s.update, s, 1, {${row}})`;

describeWithServer('alter', () => {
  const ALTERS = [
    ['a number to a string', ['t.n=string'], { cast: true }, `s.index.n:min()[2] == '10'`],
    ['a string to a number', ['t.digits=integer'], { cast: true }, `s:get{2}[3] == -7 and ${refuses("{'=', 3, 'x'}")}`],
    ['0 and 1 to booleans', ['t.flag=boolean'], { cast: true }, `s:get{1}[4] == true and s:get{2}[4] == false`],
    ['a string to a binary', ['t.digits=varbinary'], { cast: true }, `mp.bytes_of(s:get{1}):find('\\xc4\\x0210')`],
    [
      'a uuid in upper case',
      ['t.guid=uuid'],
      { convert: true },
      `s:get{1}[5] == require('uuid').fromstr('2ec52895-80a8-4763-bdba-75093dbcbae6')`,
    ],
    ['a field that has no type', ['t.8=string'], {}, refuses("{'=', 8, 1}")],
    ['a path that has no type', ['t.9.zip=string'], { cast: true }, `s:get{2}[9].zip == '8'`],
    ['nulls on', [], { nullable: ['t.n'] }, `s:update(1, {{'=', 2, box.NULL}}) and s:update(2, {{'=', 2, box.NULL}})`],
    ['nulls off', [], { notNull: ['t.note'] }, refuses("{'=', 7, box.NULL}")],
    ['a collation', [], { collations: ['t.name=unicode_ci'] }, `s.index.name:count('BOB') == 1`],
    ['a unique index', [], { unique: ['t.name'] }, `s.index.name:get('bob') and ${refuses("{'=', 6, 'bob'}")}`],
  ].flatMap(([name, changes, options, holds]) =>
    ['memtx', 'vinyl'].map((engine) => ({ name, changes, options, holds, engine })),
  );
  const inputs = {};

  it.each(ALTERS)('$name in $engine', async ({ changes, options, holds, engine }) => {
    const dir = (inputs[engine] ??= server.make(table(engine)));
    const [out, lua, live] = [join(scratch(), 'out'), join(scratch(), 'script.lua'), copyOf(dir)];
    for (const output of [{ out }, { lua }])
      expect((await alter(dir, changes, { ...options, ...output, targets: ['2.6.0'] })).blockers).toEqual([]);
    server.run(live, `dofile('${lua}')`);
    const [written, migrated] = (await audit([out, live], { targets: ['2.6.0'] })).instances.map(({ spaces }) =>
      spaces.at(-1),
    );
    expect(migrated).toEqual(written);
    for (const result of [out, live])
      expect(server.run(result, `local s = box.space.t print((${holds}) and s:count())`)).toBe('2');
  });

  it.each([
    [['t.digits=unsigned', '--cast'], `s:update(2, {{'=', 3, '007'}})`, 'lossy-conversion'],
    [['t.n=boolean', '--cast'], '', 'lossy-conversion'],
    [['t.9.zip=string'], '', 'lossy-conversion'],
    [['--not-null', 't.note'], `s:update(2, {{'=', 7, box.NULL}})`, 'field-type'],
    [['--nullable', 't.id'], '', 'invalid-schema'],
    [['--collation', 't.n=unicode'], '', 'invalid-schema'],
    [['--unique', 't.name', '--collation', 't.name=unicode_ci'], `s:update(2, {{'=', 6, 'ANN'}})`, 'collation'],
  ])('%j is blocked', (args, lua, cause) => {
    const { status, json } = cli('alter', server.make(`${table('memtx')} ${lua}`), ...args, '--json');
    expect([status, json.blockers[0].cause]).toEqual([1, expect.stringContaining(cause)]);
  });

  it.each([
    [['t.n=datetime', '--cast'], 'needs its unit'],
    [['t.n=datetime(hours)', '--cast'], 'not a unit'],
    [['--collation', 't.name=unicode_c'], 'unicode_ci'],
    [['--unique', 't.nam'], 't.name'],
    [[], 'give at least one'],
  ])('%j is a mistake of usage', (args, message) =>
    expect(cli('alter', (inputs.memtx ??= server.make(table('memtx'))), ...args)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    }),
  );

  it('plans a folder of shards together, with a script for each primary', () => {
    const [folder, scripts] = [scratch(), join(scratch(), 'scripts')];
    for (const name of ['a', 'b']) cpSync(server.make(table('memtx')), join(folder, name), { recursive: true });
    const args = ['alter', folder, 't.digits=integer', '--cast', '--lua', scripts];
    server.run(join(folder, 'b'), `box.space.t:update(1, {{'=', 3, '007'}})`);
    expect([cli(...args).stdout.split('\n')[0], existsSync(scripts)]).toEqual([
      'BLOCKED: 1 of 2 shards; nothing was written',
      false,
    ]);
    server.run(join(folder, 'b'), `box.space.t:update(1, {{'=', 3, '7'}})`);
    expect(cli(...args, '--json')).toMatchObject({ status: 0, json: { verdict: 'done' } });
    expect(
      ['a', 'b'].map((name) =>
        server.run(join(folder, name), `dofile('${scripts}/${name}/migrate.lua') print(box.space.t:get{1}[3] + 1)`),
      ),
    ).toEqual(['11', '8']);
  });

  it('gives a replica set one script, from its primary', () => {
    const { json } = cli('repair', fromRoot('fixtures/anonymous-replica'), '--lua', scratch(), '--json');
    expect(json.shards).toMatchObject([
      { members: [expect.anything(), expect.anything()], plan: { path: expect.stringMatching(/primary$/) } },
    ]);
  });

  it("converts each value in a script's Lua as it does here", () => {
    const number = fc.oneof(
      fc.integer({ min: -40, max: 300 }),
      fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n),
      fc.double(),
      fc.integer().map((n) => n / 100),
    );
    const literal = fc.oneof(
      number.map(String),
      fc.nat(300).map((n) => `uint32:${n}`),
      fc.integer().map((n) => `int64:${n}`),
      fc.float({ noNaN: true, noDefaultInfinity: true }).map((n) => `float32:${n}`),
      fc.integer().map((n) => `decimal:${(n / 1000).toFixed(4)}`),
      number.map((n) => `"${n}"`),
      fc.uuid().map((text) => `"${text.toUpperCase()}"`),
      fc.constantFrom(
        '"007"',
        '"-0"',
        '"1.50"',
        '"1."',
        '""',
        'true',
        'false',
        '-0.0',
        '0',
        '1',
        '1.0',
        'hex:c402ff00',
        'hex:ca7fa00001',
        '1700000000123',
        '-1.5',
      ),
    );
    const rows = fc
      .sample(literal, { seed: 14, numRuns: 1500 })
      .map((text) => Buffer.concat([Buffer.from([0x91]), parseLiteral(text)]));
    const casts = ['integer', 'double', 'float32', 'decimal', 'number', 'string', 'varbinary', 'boolean', 'uuid'].map(
      (type) => ({ to: 'cast', type }),
    );
    const times = ['s', 'ms', 'ns'].map((unit) => ({ to: 'cast', type: 'datetime', unit }));
    const recodings = [{ to: 'ordinary', type: 'number' }, ...casts, ...times].map((rule) => ({
      field: 0,
      path: [],
      scale: 0,
      ...rule,
    }));
    const file = join(scratch(), 'convert.lua');
    const rules = luaLiteral(recodings.map((recoding) => luaRule({ name: 's', format: [] }, recoding)));
    writeFileSync(
      file,
      luaProgram(`local convert = require('spacecheck.values.convert')
      for _, rule in ipairs(${rules}) do for _, hex in ipairs(${luaLiteral(rows)}) do
        local ok, row = pcall(convert.row, {rule}, string.fromhex(hex)) print(ok and row:hex() or row:match('no equal') or row) end end`),
    );
    const theirs = server.file(file, []).stdout.trim().split('\n');
    const differences = recodings.flatMap((recoding, i) => {
      const rewriter = new Rewriter([recoding]);
      return rows.flatMap((row, n) => {
        const own = rewriter.rewrite(viewOf(row)).copy().toString('hex');
        const [here, there] = [rewriter.lossy ? 'no equal' : own, theirs[i * rows.length + n]];
        return here === there ? [] : [`${recoding.type} ${row.toString('hex')}: ${here} here, ${there} in Lua`];
      });
    });
    expect(differences.slice(0, 12)).toEqual([]);
  });
});

it('casts epoch times to the datetimes that a server reads them as', async () => {
  const data = recorded('epoch-times', [
    '2.11.5',
    `local s = box.schema.space.create('t', {format = {{'id', 'unsigned'}, {'at', 'integer'}}})
    s:create_index('pk') s:create_index('at', {parts = {'at'}}) s:insert{1, 1700000000123} s:insert{2, -1500} box.snapshot()`,
  ]);
  const [out, lua] = [join(scratch(), 'out'), join(scratch(), 'script.lua')];
  for (const output of [{ out }, { lua }]) await alter(data.data, ['t.at=datetime(ms)'], { cast: true, ...output });
  const times = `for _, row in box.space.t.index.at:pairs() do print(row[2]) end`;
  const expected = '1969-12-31T23:59:58.500Z\n2023-11-14T22:13:20.123Z';
  expect([data.ask('2.11.5', out, times), data.askScript('2.11.5', lua, `dofile(SCRIPT) ${times}`)]).toEqual([
    expected,
    expected,
  ]);
  expect(readFileSync(lua, 'utf8')).toContain('-- t: at: integer -> datetime;');
});
