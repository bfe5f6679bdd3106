// The proof of every write is a real server starting on it.
import { chmodSync, existsSync, readFileSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { CASES, checksums, cli, corpus, describeWithServer, fileWith, filesIn, flip, observed } from './support/cli.js';
import { compareSound, dumpHex, errorsOf, rowsBySpace } from './support/compare.js';
import { copyOf, scratch, server, targetServer } from './support/server.js';
import { eachInTiers, everyNth } from './support/tiers.js';

const CANDIDATES = corpus('alter-candidates@2.11.5');
const TWINS = corpus('hash-integer-widths@2.6.0');
const fresh = (name = 'out') => join(scratch(), name);
const quarantined = (dir) =>
  readFileSync(join(dir, 'quarantine.jsonl'), 'utf8')
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const actions = ({ spaces }) =>
  Object.fromEntries(spaces.flatMap(({ indexes }) => indexes.map(({ name, action }) => [name, action])));

/** Starts, finds every row through every index, takes writes, makes a snapshot and restarts. */
function expectServes(on, dir, rows) {
  const copy = copyOf(dir);
  const seen = on.witnessInPlace(copy, 'write');
  expect([
    ...compareSound('first start', seen, rows),
    ...compareSound('restart', on.witnessInPlace(copy), rows),
  ]).toEqual([]);
  return seen;
}

function runTwice(dir, script) {
  const live = copyOf(dir);
  expect(server.run(live, `dofile('${script}') print(dofile('${script}'))`)).toBe('spacecheck: 0 steps done');
  return live;
}

describe('the plan of an alter', () => {
  it('is blocked by keys that collide as doubles, unless the target compares exactly', () => {
    const { status, json } = cli('alter', CANDIDATES, 'ids_memtx.big=double', '--json');
    expect([status, json.blockers]).toMatchObject([
      1,
      [{ kind: 'duplicate', rows: [{ key: '[9007199254740992]' }, { key: '[9007199254740993]' }] }],
    ]);
    const exact = cli('alter', CANDIDATES, 'ids_memtx.big=double', '--target', '3.8.0', '--dry-run');
    expect([exact.status, exact.stdout]).toEqual([
      0,
      expect.stringMatching(/^SAFE.*can serve only the target.*own alter would only validate/s),
    ]);
  });

  it('gives all blockers in one run, with the rows named', async () => {
    const { verdict, blockers } = await alter(CANDIDATES, [
      'ids_memtx.signed=unsigned',
      'ids_vinyl.5=integer',
      'ids_vinyl.small=map',
    ]);
    expect([verdict, blockers.map(({ cause, rows }) => [cause, ...rows.map(({ primaryKey }) => primaryKey)])]).toEqual([
      'blocked',
      [['invalid-schema'], ['field-type', '[2]'], ['field-type', '[1]', '[2]', '[3]', '[4]']],
    ]);
  });

  it('says what happens to each index, those that carry the primary key included', async () => {
    expect(actions(await alter(CANDIDATES, ['ids_memtx.small=number']))).toMatchObject({
      pk: 'untouched',
      by_small: 'rebuilt',
    });
    expect(actions(await alter(CANDIDATES, ['ids_memtx.signed=NUMBER']))).toMatchObject({ by_signed: 'validated' });
    expect(actions(await alter(CANDIDATES, ['ids_memtx.id=double']))).toEqual({
      pk: 'rebuilt',
      by_big: 'untouched',
      by_small: 'untouched',
      by_signed: 'rebuilt',
      by_ratio: 'rebuilt',
    });
    const plan = await alter(CANDIDATES, ['ids_vinyl.ratio=number']);
    expect(plan).toMatchObject({
      verdict: 'safe',
      targetOnly: [],
      spaces: [{ format: [{ field: 'ratio', from: 'double', to: 'number' }], rowsToRewrite: 4, bytesToRewrite: 80 }],
    });
    expect(plan.spaces[0].indexes.at(-1)).toMatchObject({
      action: 'rebuilt',
      serverGap: expect.stringContaining('would not rebuild'),
    });
  });

  it('converts only where nothing is lost', async () => {
    const lossy = async (change) =>
      (await alter(CANDIDATES, [change], { convert: true, targets: ['3.8.0'] })).blockers.flatMap(({ cause, rows }) =>
        rows.map(({ key }) => `${cause} ${key}`),
      );
    expect(await lossy('ids_memtx.ratio=integer')).toEqual(['lossy-conversion [0.5]', 'lossy-conversion [-1e+300]']);
    expect(await lossy('ids_memtx.big=double')).toEqual([
      'lossy-conversion [9007199254740993]',
      'lossy-conversion [18446744073709551615]',
    ]);
    expect(await lossy('ids_memtx.small=decimal')).toEqual([]);
  });

  it.each([
    ['ids_memtx.big', /not of the form/],
    ['ids_memtx.big=dobule', /Did you mean "double"/],
    ['ids_memt.big=double', /Did you mean "ids_memtx"/],
    ['ids_memtx.bg=double', /Did you mean "big"/],
    ['ids_memtx.0=double', /no field "0"/],
  ])('refuses %s', (change, cause) =>
    expect(cli('alter', CANDIDATES, change)).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) }),
  );
});

describe('--out', () => {
  it('refuses a directory that is not empty or is inside the input, and damaged input', () => {
    const [dir, full, link] = [copyOf(CANDIDATES), scratch(), fresh('link')];
    writeFileSync(join(full, 'precious'), '');
    symlinkSync(dir, link);
    expect(cli('repair', dir, '--out', full)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('not empty'),
    });
    expect(cli('repair', dir, '--out', join(link, 'a/b'))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('inside the input'),
    });
    for (const name of filesIn(dir).filter((own) => own.endsWith('.run'))) flip(join(dir, name), -10);
    const out = fresh();
    expect(cli('repair', dir, '--out', out)).toMatchObject({ status: 1, stdout: expect.stringContaining('damaged') });
    expect(readdirSync(dirname(out))).toEqual([]);
  });

  it('keeps the run files of untouched indexes, drops sort data and is no more open than the input', async () => {
    const [dir, out] = [copyOf(corpus('vinyl-clean-history@2.11.5')), fresh()];
    writeFileSync(fileWith(dir, '.snap').replace('.snap', '.sortdata'), '');
    chmodSync(fileWith(dir, '.snap'), 0o600);
    chmodSync(dir, 0o750);
    await repair(dir, { out });
    const runs = (root) => checksums(root).filter((line) => line.includes('.run'));
    expect(runs(out).filter((line) => !runs(dir).includes(line))).toHaveLength(3);
    expect(filesIn(out).filter((name) => /sortdata|xlog/.test(name))).toEqual([]);
    expect([
      statSync(out).mode & 0o777,
      ...new Set(filesIn(out).map((name) => statSync(join(out, name)).mode & 0o777)),
    ]).toEqual([0o750, 0o600, 0o700]);
  });

  eachInTiers(CASES, everyNth(5))(
    'repairs %s with no error left and no row lost, in memory or spilled',
    async (name) => {
      const [out, spilled, names] = [fresh(), fresh(), Object.keys(observed(name).spaces)];
      const { verdict, written } = await repair(corpus(name), { keep: 'first', out });
      expect([verdict, errorsOf(await audit(out))]).toEqual(['done', []]);
      const [before, after, removed] = [
        await rowsBySpace(corpus(name), names),
        await rowsBySpace(out, names),
        quarantined(out),
      ];
      for (const space of names) {
        const own = removed.filter((row) => row.space === space).map(({ tupleHex }) => tupleHex);
        expect(after[space].length + own.length).toBe(observed(name).spaces[space].rows);
        expect(before[space]).toEqual(expect.arrayContaining(own));
      }
      expect(written).toMatchObject({
        rowsIn: Object.values(before).flat().length,
        rowsOut: Object.values(after).flat().length,
        rowsQuarantined: removed.length,
      });
      await repair(corpus(name), { keep: 'first', out: spilled, shares: { scratchBytes: 0, sortBytes: 0 } });
      expect(checksums(spilled)).toEqual(checksums(out));
      if (targetServer) expectServes(targetServer, out, after);
    },
  );
});

describe('choosing among duplicates', () => {
  const owners = async (out) => (await dumpHex(out, 'accounts')).map((row) => Number.parseInt(row.slice(2, 4), 16));

  it('is left to the operator', async () => {
    const out = fresh();
    expect(cli('repair', TWINS, '--out', out)).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('--keep first'),
    });
    expect(existsSync(out)).toBe(false);
    expect(cli('repair', TWINS, '--keep', 'last', '--out', out).stdout).toContain(
      'Rows in 10 = rows out 7 + rows quarantined 3.',
    );
    expect(await owners(out)).toEqual([3, 4, 5, 6]);
  });

  it('follows a file of choices, however an editor saved it', async () => {
    const [file, out] = [fresh('choices.json'), fresh()];
    expect(cli('repair', TWINS, '--write-choices', file).status).toBe(1);
    expect(cli('repair', TWINS, '--write-choices', file).stderr).toContain('may hold decisions');
    expect(cli('repair', TWINS, '--keep', file).stdout).toContain('does not say which row stays');
    const template = JSON.parse(readFileSync(file, 'utf8'));
    expect(errorsOf(await audit(TWINS)).map(({ id }) => id)).toEqual(
      expect.arrayContaining(template.choices.map(({ id }) => id)),
    );
    [template.choices[0].keep, template.choices[1].keep] = [2, 'First'];
    writeFileSync(file, `\ufeff${JSON.stringify(template, null, 2).replaceAll('\n', '\r\n')}`, 'utf16le');
    expect(cli('repair', TWINS, '--keep', file, '--out', out).status).toBe(0);
    expect(await owners(out)).toEqual([2, 4, 5, 6]);
    template.choices[0].rows.pop();
    writeFileSync(file, JSON.stringify(template));
    expect(cli('repair', TWINS, '--keep', file).stdout).toContain('Its rows have changed');
  });

  it('changes the schema only where no rewrite serves both sides', async () => {
    const changes = async (name) =>
      (await repair(corpus(name), { keep: 'first' })).spaces.flatMap(({ indexes }) =>
        indexes
          .flatMap(({ parts, type }) => [...parts, ...(type ? [type] : [])])
          .map(({ from, to }) => `${from} ${to}`),
      );
    expect(await changes('vinyl-double-kept@2.11.5')).toEqual(['double number']);
    expect(await changes('hash-json-paths@2.6.0')).toEqual(['hash tree']);
    expect(await changes('alter-candidates@2.6.0')).toEqual([]);
  });
});

describeWithServer('a real server on the result', () => {
  const own = () => CASES.filter((name) => name.endsWith(`@${server?.version}`));

  eachInTiers(own(), (name) => /^(hash-integer|vinyl-bloom)-widths/.test(name))(
    'serves the repaired %s, from --out and from --lua',
    async (name) => {
      const [out, lua] = [fresh(), fresh('repair.lua')];
      await repair(corpus(name), { keep: 'first', out });
      const rows = await rowsBySpace(out, Object.keys(observed(name).spaces));
      const { uuid, vclock } = server.witness(corpus(name));
      expect(expectServes(server, out, rows)).toMatchObject({ uuid, vclock });

      const { written } = await repair(corpus(name), { keep: 'first', lua });
      const live = runTwice(corpus(name), lua);
      expect(errorsOf(await audit(live))).toEqual([]);
      expectServes(server, live, rows);
      expect(written.quarantine ? quarantined(dirname(lua)) : []).toEqual(quarantined(out));
    },
  );

  it('leaves no upsert in a run that the server would not compact by itself', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('hits', {engine = 'vinyl'}) s:create_index('pk')
      box.atomic(function() for i = 1, 20000 do s:insert{i, 10, require('digest').urandom(100)} end end)
      box.snapshot() s:upsert({1, 0, ''}, {{'+', 2, 5}})`);
    const lua = fresh('repair.lua');
    await repair(dir, { lua });
    const live = runTwice(dir, lua);
    expect(errorsOf(await audit(live))).toEqual([]);
    expect(server.run(live, 'print(box.space.hits:get(1)[2])')).toBe('15');
  });

  eachInTiers(
    [
      ['ids_memtx.small=number', false],
      ['ids_vinyl.ratio=number', false],
      ['ids_vinyl.signed=number', false],
      ['ids_memtx.id=double', true],
      ['ids_vinyl.id=double', true],
      ['ids_memtx.small=decimal', true],
      ['ids_vinyl.small=decimal', true],
    ],
    ([change]) => ['ids_memtx.small=number', 'ids_vinyl.id=double'].includes(change),
  )('serves %s, from --out and from --lua', async (change, convert) => {
    const [dir, out, lua] = [
      corpus(`alter-candidates@${server.version === '2.6.0' ? '2.6.0' : '2.11.5'}`),
      fresh(),
      fresh('alter.lua'),
    ];
    const [, space, field, type] = /(\w+)\.(\w+)=(\w+)/.exec(change);
    expect(cli('alter', dir, change, '--out', out, ...(convert ? ['--convert'] : [])).status).toBe(0);
    const plan = await alter(dir, [change], { lua, convert });
    const rows = await rowsBySpace(out, ['ids_memtx', 'ids_vinyl']);
    if (!convert) expect(rows).toEqual(await rowsBySpace(dir, ['ids_memtx', 'ids_vinyl']));
    const name = field === 'id' ? 'pk' : `by_${field}`;
    const { id, ...before } = server.witness(dir).spaces[space].indexes[name];
    const { newId = id } = plan.spaces[0].indexes.find((index) => index.name === name);
    for (const [result, expectedId] of [
      [out, id],
      [runTwice(dir, lua), newId],
    ]) {
      const seen = expectServes(server, result, rows).spaces;
      expect(Object.keys(seen).sort()).toEqual(['ids_memtx', 'ids_vinyl']);
      expect(seen[space].format[['id', 'big', 'small', 'signed', 'ratio'].indexOf(field)]).toBe(type);
      expect(seen[space].indexes[name]).toEqual({ ...before, id: expectedId, types: [type] });
    }
    if (space === 'ids_vinyl' && convert) expect(plan.spaces[0].script.pauseSeconds).toBeGreaterThan(0);
  });

  it('takes names with dots, spaces, quotes and Cyrillic, and JSON paths, as data', async () => {
    const name = `счёт. "]] os.exit(7) --`;
    const dir = server.make(`
      local s = box.schema.space.create([==[${name}]==], {format = {{'id', 'unsigned'}, {'a.b', 'map'}}}) s:create_index('pk')
      s:create_index([[i"'\\]], {parts = {{2, 'number', path = 'n[*]'}}}) s:insert{1, {n = {require('ffi').new('double', 2), 3}}}`);
    const lua = fresh('alter.lua');
    expect((await alter(dir, [`${name}.a.b.n[*]=Uint`], { lua, convert: true })).verdict).toBe('done');
    expect(server.witness(runTwice(dir, lua)).spaces[name]).toMatchObject({
      rows: ['920181a16e920203'],
      indexes: { 'i"\'\\': { types: ['unsigned'] } },
    });
  });

  it('moves sequences on with the log that it folds in', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk', {sequence = true})
      box.schema.sequence.create('down', {step = -1, start = 0, min = -100, max = 0}):next()
      s:insert{box.NULL} box.snapshot() s:insert{box.NULL} s:insert{41} s:insert{7} box.sequence.down:next()`);
    const out = fresh();
    await repair(dir, { out });
    expect(server.witnessInPlace(out, 'write').sequences).toEqual({ s_seq: 42, down: -2 });
    expect((await alter(dir, ['s.1=number'])).blockers).toMatchObject([
      { message: expect.stringContaining('sequence') },
    ]);
  });

  it('runs no script on a schema that has changed since the plan', async () => {
    const lua = fresh('repair.lua');
    await repair(TWINS, { keep: 'first', lua });
    const live = copyOf(TWINS);
    const said = server.run(live, `box.space.sessions:create_index('more') print(select(2, pcall(dofile, '${lua}')))`);
    expect(said).toContain('schema of sessions is not the one that was planned');
    expect(await dumpHex(live, 'accounts')).toHaveLength(6);
    expect(cli('repair', TWINS, '--keep', 'last', '--lua', lua)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('rows of another repair'),
    });
  });
});
