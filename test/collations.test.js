// Node's ICU is not the server's. Every expectation about rows here is what a server prints.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { collatorOf } from '../dist/src/rules/collation.js';
import { DISTINCT_CHARACTERS, ORDERED_CHARACTERS } from '../dist/src/rules/known-text.js';
import { cli, describeWithServer, findingsOf } from './support/cli.js';
import { dumpHex } from './support/compare.js';
import { randomInts } from './support/craft.js';
import { fromRoot, scratch, server } from './support/server.js';

const STRENGTHS = ['primary', 'secondary', 'tertiary'];
const charactersIn = (set) => {
  const pattern = new RegExp(`[${set}]`);
  return Array.from({ length: 0x10000 }, (_, code) => String.fromCharCode(code)).filter((one) => pattern.test(one));
};
const nodeOrder = (strength) => collatorOf({ id: 0, name: '', locale: '', options: { strength } }).compare;

/** Each character alone, and words of them, which would show a contraction or an expansion. */
function samples(characters) {
  const random = randomInts(1);
  const letters = characters.filter((one) => one < '\uac00');
  const near = (at) => letters[Math.min(letters.length - 1, at + random(12))];
  const words = Array.from({ length: 20_000 }, () => {
    const at = random(letters.length);
    return Array.from({ length: 2 + random(3) }, () => (random(4) ? near(at) : letters[random(95)])).join('');
  });
  return [...new Set([...characters, ...words, ...words.map((word) => word.toUpperCase())])].filter((word) =>
    [...word].every((one) => new RegExp(`[${DISTINCT_CHARACTERS}]`).test(one)),
  );
}

/** Sorted by Node, with the sign of each neighbours' comparison. */
function sortedByNode(strings, strength) {
  const compare = nodeOrder(strength);
  const sorted = strings.toSorted(compare);
  return { sorted, signs: sorted.slice(1).map((text, i) => Math.sign(compare(sorted[i], text))) };
}

/** The server's sign for each two neighbours; with `sorts`, after it has sorted them itself. */
function askKeyDef(strings, strength, sorts) {
  const file = join(scratch(), 'strings');
  writeFileSync(file, JSON.stringify(strings));
  const lua = `local json = require('json')
    box.internal.collation.create('c', 'ICU', '', {strength = '${strength}'})
    local def = require('key_def').new{{fieldno = 1, type = 'string', collation = 'c'}}
    local rows, signs, sorted = {}, {}, {}
    for i, text in ipairs(json.decode(io.open('${file}'):read('*a'))) do rows[i] = box.tuple.new{text} end
    if ${sorts} then table.sort(rows, function(a, b) return def:compare(a, b) < 0 end) end
    for i = 2, #rows do signs[i - 1] = math.max(-1, math.min(1, def:compare(rows[i - 1], rows[i]))) end
    for i, row in ipairs(rows) do sorted[i] = row[1] end
    print(json.encode{signs = signs, sorted = sorted})`;
  return JSON.parse(server.run(scratch(), lua));
}

describe('known text', () => {
  const recorded = JSON.parse(readFileSync(fromRoot('fixtures/icu/root-orders.json'), 'utf8'));

  it.each(Object.keys(recorded))('is ordered by Node as ICU %s was recorded to order it', (release) => {
    for (const strength of STRENGTHS) {
      const groups = recorded[release][strength].split('\n').map((line) => [...line]);
      expect(groups.flat().sort()).toEqual(charactersIn(ORDERED_CHARACTERS).filter((one) => one < '\uac00'));
      const compare = nodeOrder(strength);
      expect(groups.filter((group) => group.some((one) => compare(one, group[0]) !== 0))).toEqual([]);
      expect(groups.filter((group, i) => i > 0 && compare(groups[i - 1][0], group[0]) >= 0)).toEqual([]);
    }
  });
});

describeWithServer("known text, by a server's key_def", () => {
  it.each(STRENGTHS)('has the same order at %s strength', (strength) => {
    const { sorted, signs } = sortedByNode(samples(charactersIn(ORDERED_CHARACTERS)), strength);
    const theirs = askKeyDef(sorted, strength, false).signs;
    expect(sorted.filter((_, i) => theirs[i] !== signs[i])).toEqual([]);
  });

  it.each(STRENGTHS)('has the same equal strings at %s strength, ideographs too', (strength) => {
    const classesOf = ({ sorted, signs }) => {
      const classes = [];
      sorted.forEach((text, i) => (signs[i - 1] === 0 ? classes.at(-1).push(text) : classes.push([text])));
      return classes
        .filter(({ length }) => length > 1)
        .map((texts) => texts.sort().join('\n'))
        .sort();
    };
    const strings = samples(charactersIn(DISTINCT_CHARACTERS));
    expect(classesOf(askKeyDef(strings, strength, true))).toEqual(classesOf(sortedByNode(strings, strength)));
  });
});

const OTHER = `local o = box.schema.space.create('other', {format = {{'id', 'unsigned'}, {'v', 'unsigned'}}})
  o:create_index('pk') o:insert{1, 1}`;
const NAMES = ['O’Brien', "O'Connor", 'O’Donnell', "O'Hara", 'O’Leary', "O'Neill", 'O’Reilly', "O'Shea"];
const named = (engine, collation) => `local s = box.schema.space.create('s', {engine = '${engine}'})
  s:create_index('pk', {parts = {{1, 'string', collation = '${collation}'}}})`;
const rowsOn = (dir) => {
  const { rows, indexes } = server.witness(dir).spaces.s;
  return { rows, missed: Object.values(indexes).flatMap(({ missed }) => missed) };
};

/** The unrelated alter is refused with its cure, and after the cure keeps every row. */
async function expectRefusalThenCure(dir, rowCount) {
  const out = join(scratch(), 'out');
  const before = rowsOn(dir);
  expect(before.rows).toHaveLength(rowCount);
  expect((await alter(dir, ['other.v=number'], { out })).blockers).toMatchObject([
    { cause: 'unknown-collation', space: 's', remedy: expect.stringContaining('box.snapshot()') },
  ]);
  expect(existsSync(out)).toBe(false);
  server.run(dir, 'box.snapshot()');
  expect((await alter(dir, ['other.v=number'], { out })).verdict).toBe('done');
  expect(rowsOn(out)).toEqual({ rows: before.rows, missed: [] });
}

describeWithServer('collated keys', () => {
  it.each(['memtx', 'vinyl'])('in the log of a %s space are not merged on a guess', async (engine) => {
    const dir = server.make(
      `${named(engine, 'unicode_ci')} ${OTHER} s:replace{"O'Brien", 1} box.snapshot() s:replace{'O’Brien', 2}`,
    );
    expect(cli('audit', dir)).toMatchObject({ status: 3, stdout: expect.stringContaining('Not known') });
    expect(cli('dump', dir, '--space', 's')).toMatchObject({ status: 3, stdout: expect.stringMatching(/^(.+\n){2}$/) });
    await expectRefusalThenCure(dir, 2);
  });

  it('under a tailoring are not kept apart on a guess either', async () => {
    const dir = server.make(
      `${named('memtx', 'unicode_sv_s1')} ${OTHER} s:replace{'Åsa', 1} box.snapshot() s:replace{'åsa', 2}`,
    );
    await expectRefusalThenCure(dir, 1);
  });

  it("are not put into a run in an order that may not be the server's", async () => {
    const inserts = NAMES.map((name, i) => `s:insert{"${name}", ${i}}`).join(' ');
    await expectRefusalThenCure(server.make(`${named('vinyl', 'unicode')} ${OTHER} box.snapshot() ${inserts}`), 8);
  });

  it.each(['memtx', 'vinyl'])('are replayed in %s where the files or known text settle each write', async (engine) => {
    const dir = server.make(`${named(engine, 'unicode_ci')} ${OTHER}
      s:insert{"O'Brien", 1} s:insert{'O’Brien', 2} s:insert{'Ёлка', 3} box.snapshot()
      s:update('O’Brien', {{'+', 2, 10}}) s:replace{'елка', 4} s:replace{'Smith', 5} s:insert{'D’Arcy', 6}`);
    expect(await audit(dir)).toMatchObject({ verdict: 'warnings', instances: [{ skipped: [] }] });
    expect((await dumpHex(dir, 's')).sort()).toEqual(rowsOn(dir).rows.sort());
  });

  it('that only Node calls equal are a warning, and a repair keeps them all', async () => {
    const dir = server.make(`local s = box.schema.space.create('s') s:create_index('pk')
      s:create_index('name', {parts = {{2, 'string', collation = 'unicode'}}})
      s:insert{1, 'Vi\u1ec7t'} s:insert{2, 'Vi\u00ea\u0323t'} s:insert{3, '\u0631\u0651\u064e'} s:insert{4, '\u0631\u064e\u0651'}`);
    expect(findingsOf(await audit(dir))).toMatchObject([
      { severity: 'warning', cause: 'collation-lookalike', rowCount: 4 },
    ]);
    const out = join(scratch(), 'out');
    expect((await repair(dir, { keep: 'first', out })).written).toMatchObject({ rowsOut: 4, rowsQuarantined: 0 });
    expect(rowsOn(out)).toEqual(rowsOn(dir));
  });

  it('that may hide a numeric twin are not known, and no repair re-encodes them', async () => {
    const dir = server.make(`local s = box.schema.space.create('s') s:create_index('pk')
      s:create_index('h', {type = 'hash', parts = {{2, 'string', collation = 'unicode_sv_s1'}, {3, 'integer'}}})
      s:insert{1, 'Åsa', 5} mp.insert(s, {2, 'åsa', mp.u32(5)})`);
    expect((await audit(dir)).instances[0]).toMatchObject({
      findings: expect.arrayContaining([expect.objectContaining({ cause: 'possible-duplicate', rowCount: 2 })]),
      skipped: [{ space: 's', index: 'h' }],
    });
    expect((await repair(dir, { keep: 'first' })).blockers).toMatchObject([{ cause: 'unknown-collation', index: 'h' }]);
  });

  it('keep the order that the server gave them when other fields of their rows are converted', async () => {
    const dir =
      server.make(`${named('vinyl', 'unicode')} s:format{{'name', 'string'}, {'n', 'number'}, {'alias', 'string'}}
      s:create_index('alias', {parts = {{3, 'string', collation = 'unicode'}}})
      ${NAMES.map((name, i) => `mp.insert(s, {"${name}", mp.f64(${i}), "${name}"})`).join(' ')} box.snapshot()`);
    const out = join(scratch(), 'out');
    expect((await alter(dir, ['s.n=unsigned'], { convert: true, out })).verdict).toBe('done');
    const names = `for _, row in box.space.s:pairs() do print(row[1], row[2]) end`;
    expect([server.run(out, names), rowsOn(out).missed]).toEqual([server.run(dir, names), []]);
  });

  it('under two collations with one definition are under one', async () => {
    const dir = server.make(`box.internal.collation.create('my_ci', 'ICU', '', {strength = 'primary'})
      local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {parts = {{1, 'string', collation = 'unicode_ci'}, {2, 'unsigned'}}})
      s:create_index('sk', {unique = false, parts = {{3, 'unsigned'}, {1, 'string', collation = 'my_ci'}}})
      for i = 1, 5 do s:insert{'k' .. i, i, i} end box.snapshot() s:insert{'k6', 6, 6}`);
    expect((await audit(dir)).verdict).toBe('clean');
    const out = join(scratch(), 'out');
    await repair(dir, { out });
    expect([server.run(out, 'print(#box.space.s.index.sk:select())'), rowsOn(out).missed]).toEqual(['6', []]);
  });
});
