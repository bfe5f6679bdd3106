// Each test proves a clean state, breaks one thing, and expects that one finding.
import { cpSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair, ruleSet } from '../dist/src/index.js';
import { cli, corpus, describeWithServer, edit, fileWith, filesIn, findingsOf, flip } from './support/cli.js';
import { blocksOf, hexOf, replaceBytes, writeBlocks } from './support/craft.js';
import { copyOf, scratch, server } from './support/server.js';

async function findingsAfter(source, breakIt, options) {
  const dir = copyOf(source);
  // Some of the sound sources hold decimals in ways that are worth a warning.
  const faultsIn = (report) => findingsOf(report).filter(({ cause }) => !['mixed-numbers', 'raw-hash'].includes(cause));
  const before = await audit(dir);
  expect([faultsIn(before), before.instances[0].skipped]).toEqual([[], []]);
  breakIt(dir);
  return faultsIn(await audit(dir, options));
}

/** A server that stops cleanly leaves an empty log after its last real one. */
const longestLog = (dir) =>
  filesIn(dir)
    .filter((name) => name.endsWith('.xlog'))
    .map((name) => join(dir, name))
    .sort((a, b) => statSync(b).size - statSync(a).size)[0];

describe('damage', () => {
  const [memtx, vinyl] = [corpus('clean-wide@2.11.5'), corpus('alter-candidates@2.11.5')];
  const run = (dir, extension) => fileWith(join(dir, '513/1'), extension);

  it('names the file and the offset of a bad block, and goes on past it', async () => {
    const dir = copyOf(corpus('wal-tail@2.6.0'));
    const log = longestLog(dir);
    let offset;
    edit(log, (bytes) => {
      const at = bytes.indexOf('paid');
      offset = bytes.lastIndexOf('d5ba0bab', at, 'hex');
      bytes[at] ^= 1;
    });
    const findings = findingsOf(await audit(dir));
    expect(findings[0]).toMatchObject({ kind: 'damaged', cause: 'bad-checksum', file: log, offset });
    expect(findings.map(({ space }) => space)).toContain('renamed');
  });

  it.each([
    [
      'a cut snapshot',
      memtx,
      (dir) => edit(fileWith(dir, '.snap'), (bytes) => bytes.subarray(0, -4)),
      { cause: 'truncated' },
    ],
    [
      "another instance's log",
      memtx,
      (dir) => cpSync(fileWith(vinyl, '.xlog'), fileWith(dir, '.xlog')),
      { cause: 'foreign-file' },
    ],
    ['a lost run', vinyl, (dir) => rmSync(run(dir, '.run')), { cause: 'missing-file', index: 'by_big' }],
    ['a bad page', vinyl, (dir) => flip(run(dir, '.run'), -10), { cause: 'bad-checksum', index: 'by_big' }],
    [
      'a wrong page index',
      vinyl,
      (dir) => replaceBytes(run(dir, '.index'), '0404', '0403'),
      { cause: 'bad-page-index' },
    ],
    [
      'a wrong row index',
      vinyl,
      (dir) => replaceBytes(run(dir, '.run'), 'c41000000000000000', 'c41000000000000001'),
      { cause: 'bad-page-index' },
    ],
    [
      'other key parts in the metadata log',
      vinyl,
      (dir) => replaceBytes(fileWith(dir, '.vylog'), hexOf('double'), hexOf('number')),
      { cause: 'bad-metadata', index: 'by_ratio' },
    ],
  ])('finds %s', async (_, source, breakIt, expected) => {
    const findings = await findingsAfter(source, breakIt);
    expect(findings).toContainEqual(expect.objectContaining(expected));
    expect(new Set(findings.map(({ kind }) => kind))).toEqual(new Set(['damaged']));
  });

  it('takes an unfinished last log as normal', async () => {
    const dir = copyOf(corpus('vinyl-clean-history@2.6.0'));
    const log = longestLog(dir);
    if (log !== fileWith(dir, '.xlog')) rmSync(fileWith(dir, '.xlog'));
    edit(log, (bytes) => bytes.subarray(0, -20));
    expect(await audit(dir)).toMatchObject({
      verdict: 'clean',
      instances: [
        { notes: expect.arrayContaining([expect.stringMatching(/unfinished: it ends inside a block at offset \d+/)]) },
      ],
    });
  });

  it('names Enterprise engines and compressed fields as unchecked, and will not alter a space being upgraded', async () => {
    const changed = (from, to) => {
      const dir = copyOf(vinyl);
      replaceBytes(fileWith(dir, '.snap'), from, to);
      return dir;
    };
    const memtxRow = `${hexOf('ids_memtx')}a5${hexOf('memtx')}`;
    for (const dir of [
      changed(memtxRow, memtxRow.slice(0, -4) + hexOf('cs')),
      changed('cbfe37e43c8800759c', 'd7050000000000000000'),
    ]) {
      expect(await audit(dir)).toMatchObject({
        verdict: 'incomplete',
        instances: [{ skipped: [{ space: 'ids_memtx' }] }],
      });
    }
    const upgrading = changed(`${memtxRow}0080`, `${memtxRow}0081a7${hexOf('upgrade')}80`);
    expect((await alter(upgrading, ['ids_memtx.small=number'])).blockers).toMatchObject([
      { cause: 'unsupported-space' },
    ]);
  });
});

describeWithServer('checks on data from a real server', () => {
  it('finds a gap in the log chain', async () => {
    const source = server.make(
      `local s = box.schema.space.create('s') s:create_index('pk') for i = 1, 100 do s:insert{i} end`,
      'wal_max_size = 1000',
    );
    const findings = await findingsAfter(source, (dir) =>
      rmSync(join(dir, filesIn(dir).filter((name) => name.endsWith('.xlog'))[2])),
    );
    expect(findings).toMatchObject([{ kind: 'damaged', cause: 'log-gap' }]);
  });

  it.each([
    ['the format', "s:format{{'id', 'unsigned'}, {'v', 'string'}}", "'zzz'", 'a37a7a7a', 'ce00000001'],
    ['a bitset', "s:create_index('i', {type = 'bitset', parts = {2, 'unsigned'}})", '70000', 'ce00011170', 'ff'],
    [
      'an rtree',
      "s:create_index('i', {type = 'rtree', parts = {2, 'array'}})",
      '{70000, 1}',
      '92ce00011170',
      '9301ce00011170',
    ],
    [
      'a JSON path',
      "s:create_index('i', {parts = {{2, 'unsigned', path = 'a'}}})",
      '{a = 70000}',
      'a161ce00011170',
      'a162ce00011170',
    ],
    [
      'a multikey part',
      "s:create_index('i', {parts = {{2, 'unsigned', path = '[*]'}}})",
      '{1, 70000}',
      'ce00011170',
      'a0',
    ],
    ['the field count', "box.space._space:update({s.id}, {{'=', 5, 2}})", '70000', '9201ce00011170', '9101'],
  ])('finds a value that does not fit %s, at which the server stops', async (_, define, value, from, to) => {
    const source = server.make(
      `local s = box.schema.space.create('s') s:create_index('pk') ${define} s:insert{1, ${value}} box.snapshot()`,
    );
    const findings = await findingsAfter(source, (dir) => {
      replaceBytes(fileWith(dir, '.snap'), from, to);
      expect(server.witness(dir).failure).toBeDefined();
    });
    expect(findings).toMatchObject([
      { kind: 'type-mismatch', space: 's', rowCount: 1, blocksStartup: ['source', 'latest'] },
    ]);
  });

  it('finds duplicates in a system space, at which the server stops', async () => {
    const source = server.make(`box.schema.user.create('first') box.schema.user.create('other') box.snapshot()`);
    const findings = await findingsAfter(source, (dir) => {
      replaceBytes(fileWith(dir, '.snap'), hexOf('other'), hexOf('first'));
      expect(server.witness(dir).failure).toContain('Duplicate key');
    });
    expect(findings).toMatchObject([
      { kind: 'duplicate', cause: 'same-key', space: '_user', index: 'name', blocksStartup: ['source', 'latest'] },
    ]);
  });

  it.each([
    ['unicode_ci', 'Straße', 'STRASSE', 'duplicate', 'collation'],
    ['unicode_ci', 'شارع É', 'شارع e', 'duplicate', 'collation'],
    ['unicode_sv_s1', 'Äpple', 'äpple', 'risk', 'collation-lookalike'],
  ])('under %s, reports %s and %s as a %s', async (collation, stored, twin, kind, cause) => {
    const placeholder = 'q'.repeat(Buffer.byteLength(twin));
    const source = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk') s:create_index('i', {parts = {{2, 'string', collation = '${collation}'}}})
      for i, name in ipairs{'${stored}', '${placeholder}', 'apple', 'شارع'} do s:insert{i, name} end
      assert(not pcall(s.insert, s, {9, '${twin}'})) box.snapshot()`);
    const findings = await findingsAfter(source, (dir) =>
      replaceBytes(fileWith(dir, '.snap'), hexOf(placeholder), hexOf(twin)),
    );
    expect(findings).toMatchObject([{ kind, cause, rows: [{ primaryKey: '[1]' }, { primaryKey: '[2]' }] }]);
  });

  it('finds a multikey entry that a vinyl index lacks', async () => {
    const source = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'}) s:create_index('pk')
      s:create_index('i', {parts = {{2, 'string', path = '[*]'}}}) s:insert{1, {'aa', 'mm', 'zz'}} box.snapshot()`);
    const findings = await findingsAfter(source, (dir) => {
      const path = fileWith(join(dir, '512/1'), '.run');
      writeBlocks(
        path,
        blocksOf(path).map((block) => Buffer.from(block.toString('latin1').replace('mm', 'nn'), 'latin1')),
      );
      expect(server.witness(dir).spaces.s.indexes.i.missed).toHaveLength(1);
    });
    expect(findings).toMatchObject([
      { kind: 'missing-entry', index: 'i', rows: [{ key: '["mm"]' }], remedy: expect.stringContaining('online') },
    ]);
  });

  it.for(['memtx', 'vinyl'])(
    'finds the cycle of an overflowed hint, a string and infinity in %s',
    async (engine, { skip }) => {
      skip(!ruleSet(server.version).hintOverflow, 'this hint does not overflow');
      const make = (last) =>
        server.make(`
      local s = box.schema.space.create('s', {engine = '${engine}'})
      s:create_index('pk') s:create_index('i', {parts = {2, 'scalar'}, unique = false})
      mp.insert(s, {1, mp.i64(1700000000000000002LL)}) s:insert{2, 'a'} s:insert{3, ${last}} box.snapshot()`);
      const cycles = async (dir) =>
        findingsOf(await audit(dir)).filter(
          ({ kind, cause }) => kind === 'misordered' && cause === 'signed-header-hint',
        );
      expect(await cycles(make('1e300'))).toEqual([]);
      const dir = make('math.huge');
      expect(await cycles(dir)).toMatchObject([{ index: 'i', rules: ['source'] }]);
      expect((await repair(dir, { lua: join(scratch(), 'plan.lua') })).blockers).toMatchObject([
        { cause: 'needs-out' },
      ]);
      const out = join(scratch(), 'out');
      await repair(dir, { out });
      expect(server.witness(out).spaces.s.indexes.i.missed).toEqual([]);
    },
  );

  it('says that new releases refuse a logged primary alter that rebuilds another index', async ({ skip }) => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk') s:create_index('i', {parts = {2, 'unsigned'}, unique = false})
      s:insert{1, 2, 3} box.snapshot() s.index.pk:alter{parts = {1, 'integer'}}
      pcall(s.index.pk.alter, s.index.pk, {parts = {3, 'unsigned'}})`);
    skip(ruleSet(server.version).refusesDependentRebuild, 'this server refuses the alter itself');
    expect(findingsOf(await audit(dir, { targets: ['2.11.8', '3.8.0'] }))).toMatchObject([
      { cause: 'log-alter', blocksStartup: ['3.8.0'], rowCount: 1, rows: [{ primaryKey: '[512, 0]' }] },
    ]);
    const out = join(scratch(), 'out');
    await repair(dir, { out });
    expect((await audit(out)).verdict).toBe('clean');
  });

  it('lists a functional index as skipped, and warns of what is only fragile', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk', {parts = {1, 'integer'}})
      box.schema.func.create('f', {body = 'function(t) return {t[1]} end', is_deterministic = true, is_sandboxed = true})
      s:create_index('by_f', {func = 'f', parts = {{1, 'integer'}}})
      s:create_index('h', {type = 'hash', parts = {2, 'number'}})
      mp.insert(s, {mp.i32(1), require('decimal').new('1.0')})`);
    const { status, json } = cli('audit', dir, '--json', '--source', '2.6.0');
    expect([status, json.instances[0].skipped]).toMatchObject([3, [{ space: 's', index: 'by_f' }]]);
    expect(findingsOf(json).map(({ kind, cause }) => `${kind} ${cause}`)).toEqual([
      'risk non-ordinary-key',
      'risk raw-hash',
    ]);
    expect(cli('audit', dir, '--exclude-index', 'by_f').status).toBe(0);
  });
});
