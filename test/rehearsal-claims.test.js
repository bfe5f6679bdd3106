// A rehearsal claims only what it ran, and blames the data only for what the data did.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { audit, repair } from '../dist/src/index.js';
import {
  BIN,
  cli,
  cliInBackground,
  describeWithReleases,
  describeWithServer,
  findingsOf,
  shell,
} from './support/cli.js';
import { disguised } from './support/rehearsed.js';
import { scratch, server, serverOf } from './support/server.js';
import { eachInTiers, everyNth } from './support/tiers.js';

const sql = (...statements) => statements.map((text) => `assert(box.execute([[${text} ]]))`).join(' ');
const TABLE = sql('CREATE TABLE T (ID INT PRIMARY KEY, V STRING)', 'CREATE TABLE L (ID INT PRIMARY KEY, N NUMBER)');
const rows = (count, value = "'5'") => `for i = 1, ${count} do box.space.T:insert{i, ${value}} end`;
const trigger = (event, body, when = '') =>
  sql(`CREATE TRIGGER G AFTER ${event} ON T FOR EACH ROW ${when} BEGIN ${body}; END`);
const NORM = `box.schema.func.create('NORM', {returns = 'string', param_list = {'string'}, exports = {'LUA', 'SQL'}})`;

function fileOf(text, name = 'file.lua') {
  const path = join(scratch(), name);
  writeFileSync(path, text, { mode: 0o755 });
  return path;
}

async function rehearsed(dir, binary, rehearse, options) {
  const report = await audit(dir, { servers: [binary].flat(), rehearse, ...options });
  return {
    report,
    answer: report.upgrade[0].answer,
    reasons: report.instances[0].skipped.map(({ reason }) => reason).join(),
  };
}

describeWithServer('a doubt about stored SQL', () => {
  const VIEW = sql('CREATE VIEW W AS SELECT UPPER(V) AS U FROM T');

  eachInTiers(
    [
      ['a view with rows', `${rows(3)} ${VIEW}`, 'yes', 'yes'],
      ['a view with no rows', VIEW, 'unknown', 'unknown'],
      ['a count of no rows', sql('CREATE VIEW W AS SELECT COUNT(V) AS N FROM T'), 'unknown', 'unknown'],
      ['a view past the sample', `${rows(150)} ${VIEW}`, 'unknown', 'yes'],
      ['a trigger that fires', `${rows(3)} ${trigger('UPDATE', 'INSERT INTO L VALUES (NEW.ID, 1)')}`, 'yes', 'yes'],
      [
        'a trigger that numbers the rows of its log',
        `${rows(3)} ${sql('CREATE TABLE A (ID INT PRIMARY KEY AUTOINCREMENT, V STRING)')} ${trigger('INSERT', 'INSERT INTO A VALUES (NULL, NEW.V)')}`,
        'yes',
        'yes',
      ],
      ['a trigger on a delete', `${rows(3)} ${trigger('DELETE', 'INSERT INTO L VALUES (OLD.ID, 1)')}`, 'yes', 'yes'],
      [
        'a trigger whose WHEN never holds',
        `${rows(3)} ${trigger('UPDATE', 'INSERT INTO L VALUES (1, 1)', 'WHEN NEW.V <> OLD.V')}`,
        'unknown',
        'unknown',
      ],
      ['a trigger of an empty table', trigger('UPDATE', 'INSERT INTO L VALUES (NEW.ID, 1)'), 'unknown', 'unknown'],
    ],
    everyNth(3),
  )('is settled only by a row that reaches it: %s', async (_, lua, ...expected) => {
    const dir = server.make(`${TABLE} ${lua}`);
    const answers = [];
    for (const mode of ['schema', 'full']) answers.push((await rehearsed(dir, disguised('2.11.5'), mode)).answer);
    expect(answers).toEqual(expected);
  });

  it("stays open for want of the application's function, until that is preloaded", async () => {
    const dir = server.make(`${TABLE} ${rows(1)} ${NORM} ${sql('CREATE VIEW W AS SELECT NORM(V) AS N FROM T')}`);
    const binary = disguised('2.11.5');
    expect(await rehearsed(dir, binary, 'full')).toMatchObject({
      answer: 'unknown',
      reasons: expect.stringMatching(/NORM.*--preload/),
    });
    const preload = fileOf('function NORM(text) return text:lower() end');
    expect(await rehearsed(dir, binary, 'full', { preload })).toMatchObject({ answer: 'yes' });
    await expect(rehearsed(dir, binary, 'full', { preload: fileOf('box.cfg{}') })).rejects.toThrow(
      'must not call box.cfg',
    );
  });

  it("is not the upgrade's fault if the source fails too, whatever the row quotes", async () => {
    const dir = server.make(
      `${TABLE} ${rows(1, "'a\\226\\128\\168b'")} ${sql('CREATE VIEW W AS SELECT CAST(V AS INTEGER) AS N FROM T')}`,
    );
    const alone = await rehearsed(dir, disguised('2.11.5'), 'full');
    expect([alone.answer, findingsOf(alone.report)[0].confirmedBy[0].said]).toEqual([
      'no',
      expect.stringContaining('a\u2028b'),
    ]);
    const both = await rehearsed(dir, [server.binary, disguised('2.11.5')], 'full');
    expect([both.answer, findingsOf(both.report).map(({ cause }) => cause)]).toEqual([
      'yes',
      ['server-refuses-already'],
    ]);
  });
});

describeWithReleases(['2.6.0', '2.11.5', '3.8.0'], 'the real 3.8.0', () => {
  it('is a No for an UPDATE trigger that adds to a string', async () => {
    const dir = server.make(`${TABLE} ${rows(1)} ${trigger('UPDATE', 'INSERT INTO L VALUES (NEW.ID, NEW.V + 1)')}`);
    expect((await rehearsed(dir, serverOf('3.8.0').binary, 'schema')).answer).toBe('no');
  });

  it('is no No for a constraint that reads another space, or needs a module', async () => {
    const checked = (
      name,
      test,
    ) => `box.schema.func.create('${name}_ok', {is_deterministic = true, body = [[function(v) return ${test} end]]})
      box.schema.space.create('${name}', {format = {{'id', 'unsigned', constraint = '${name}_ok'}}}):create_index('pk')
      for i = 1, 150 do box.space.${name}:insert{i} end`;
    const reading = serverOf('2.11.5').make(`${checked('a', 'v > 0')} ${checked('b', 'box.space.a:get(v) ~= nil')}`);
    const requiring = serverOf('2.11.5').make(`package.loaded.rules = {} ${checked('a', "require('rules') ~= nil")}`);
    const { binary } = serverOf('3.8.0');
    expect(await rehearsed(reading, binary, 'schema')).toMatchObject({
      answer: 'unknown',
      reasons: expect.stringContaining('--rehearse full'),
    });
    expect((await rehearsed(reading, binary, 'full')).answer).toBe('yes');
    expect((await rehearsed(requiring, binary, 'full')).reasons).toContain("module 'rules' not found");
  });
});

describeWithServer('a fault of the rehearsal itself', () => {
  const filled = () => server.make(`${TABLE} ${rows(100, "string.rep('x', 300)")} box.snapshot()`);

  it('is exit 2 for a wrapper that passes no input', () => {
    const wrapper = fileOf(`#!/bin/sh\nexec '${server.binary}' "$@" </dev/null\n`, 'wrapper');
    expect(cli('audit', filled(), '--server', wrapper)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('wrapper must'),
    });
  });

  it('is exit 2 for a server with no room to write', () => {
    const wrapper = fileOf(`#!/bin/sh\nulimit -f 1\nexec '${server.binary}' "$@"\n`, 'wrapper');
    const run = shell(`'${process.execPath}' '${BIN}' audit '${filled()}' --server '${wrapper}'`);
    expect(run).toMatchObject({ status: 2, stderr: expect.stringContaining("not the data's") });
  });

  it('does not block a repair by the duplicate that it removes', async () => {
    const dir =
      server.make(`local s = box.schema.space.create('s') s:create_index('pk', {type = 'hash', parts = {1, 'integer'}})
      s:insert{10} mp.insert(s, {mp.u32(10)}) box.snapshot()`);
    const strict = `local cfg = box.cfg box.cfg = function(options) cfg(options) assert(box.space.s:len() < 2) end`;
    const plan = await repair(dir, {
      keep: 'first',
      out: join(scratch(), 'out'),
      servers: [disguised('3.8.0', strict)],
    });
    expect(plan).toMatchObject({ verdict: 'done', rehearsals: [{ reached: 'all' }] });
  });

  it('leaves a copy after a kill only until the next run', async () => {
    const [dir, temp] = [filled(), join(scratch(), 'temp')];
    mkdirSync(temp);
    const stuck = disguised('9.1.0', `require('fiber').sleep(5) os.exit(0)`);
    const run = cliInBackground(['audit', dir, '--server', stuck, '--rehearse', 'full', '--temp-dir', temp]);
    await vi.waitUntil(
      () => readdirSync(temp, { recursive: true }).some((name) => name.endsWith('rehearsal.lua')),
      30_000,
    );
    run.child.kill('SIGKILL');
    await run.done;
    expect(readdirSync(temp)).toHaveLength(1);
    cli('audit', dir, '--temp-dir', temp);
    expect(readdirSync(temp)).toEqual([]);
  });
});
