// --server, on the release that is on PATH.
import { chmodSync, readFileSync, readdirSync, writeFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { checksums, cli, cliInBackground, describeWithServer, findingsOf } from './support/cli.js';
import { disguised, functional } from './support/rehearsed.js';
import { scratch, server } from './support/server.js';

const SPACE = `local s = box.schema.space.create('s') s:create_index('pk')`;
const onItself = () => ['--server', server.binary, '--target', server.version];
const isAlive = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));

describeWithServer('a rehearsal', () => {
  it('names its ground, and leaves the input and the temporary directory as they were', () => {
    const [dir, temp] = [server.make(`${SPACE} s:insert{1}`), scratch()];
    const before = checksums(dir);
    const { status, stdout } = cli('audit', dir, ...onItself(), '--rehearse', 'full', '--temp-dir', temp);
    expect([status, checksums(dir), readdirSync(temp)]).toEqual([0, before, []]);
    expect(stdout).toMatch(/Yes.*rehearsed/);
    expect(cli('audit', dir, '--target', server.version).stdout).toMatch(/Yes.*modelled/);
  });

  it('takes a release that it has never heard of for a target', () => {
    const { json } = cli('audit', server.make(SPACE), '--server', disguised('9.1.0'), '--json');
    expect(json).toMatchObject({
      verdict: 'clean',
      targets: ['9.1.0'],
      instances: [{ rehearsals: [{ reached: 'all' }] }],
    });
  });

  it('lets the server overrule the model, and says so', () => {
    const dir = server.make(`box.schema.space.create('s', {format = {{'id', 'n'}}}):create_index('pk')`);
    expect(cli('audit', dir, '--target', '9.1.0').status).toBe(1);
    const { status, json } = cli('audit', dir, '--server', disguised('9.1.0'), '--json');
    expect([status, json.instances[0].notes.join()]).toEqual([0, expect.stringContaining('expected abbreviated-type')]);
  });

  it('checks a functional index over all rows, not only the sample', () => {
    // The index stays as it was built when the body of its function is swapped in the files.
    const sound = functional('t[2] + 0', 5000);
    expect(cli('audit', sound).status).toBe(3);
    expect(cli('audit', sound, ...onItself()).status).toBe(0);
    const twins = functional('t[2] % 1e9', 5000, 't[2] % 4999');
    expect(findingsOf(cli('audit', twins, ...onItself(), '--json').json)).toMatchObject([
      { cause: 'server-duplicate', index: 'f', rowCount: 2 },
    ]);
  });

  it("keeps the server's words out of a redacted report", () => {
    const dir = functional('t[2] + 0 or 1111111', 3, "error('s' .. t[2]) ");
    const [finding] = findingsOf(cli('audit', dir, ...onItself(), '--json', '--redact').json);
    expect(finding).toMatchObject({ cause: 'server-refuses-start', confirmedBy: [{ said: '(redacted)' }] });
    expect(finding.message).not.toContain('functional');
  });

  it("settles with the source's own collation which row a write hit, and then repairs", () => {
    const dir = server.make(`local s = box.schema.space.create('s')
      s:create_index('pk', {parts = {{1, 'string', collation = 'unicode_ci'}}}) s:replace{"O'Brien"} s:replace{'O’Brien'}`);
    const rows = Number(server.run(dir, 'print(box.space.s:len())'));
    expect(cli('audit', dir, '--target', server.version).status).toBe(3);
    const { status, json } = cli('audit', dir, ...onItself(), '--json');
    expect([status, json.instances[0].spaces.at(-1).rows]).toEqual([0, rows]);
    const out = join(scratch(), 'out');
    expect(cli('repair', dir, ...onItself(), '--out', out, '--json').json).toMatchObject({
      verdict: 'done',
      rehearsals: [{ mode: 'full' }],
    });
    expect(server.run(out, 'print(box.space.s:len())')).toBe(String(rows));
  });

  it('writes no --out that a binary fails on', () => {
    const out = join(scratch(), 'out');
    const fussy = disguised(
      '9.1.0',
      `local cfg = box.cfg box.cfg = function(o) cfg(o)
      if box.space.s.index.pk.parts[1].type == 'integer' then require('log').error('no integers') os.exit(1) end end`,
    );
    const { status, json } = cli(
      'alter',
      server.make(`${SPACE} s:insert{1}`),
      's.1=integer',
      '--server',
      fussy,
      '--out',
      out,
      '--json',
    );
    expect([status, existsSync(out)]).toEqual([1, false]);
    expect(json.blockers).toMatchObject([
      { cause: 'server-refuses-start', message: expect.stringContaining('no integers') },
    ]);
  });

  it('passes on no setting that would make the server listen', () => {
    const seen = join(scratch(), 'seen');
    const telling = disguised(
      '9.1.0',
      `local f = io.open('${seen}', 'w') f:write(tostring(os.getenv('TT_LISTEN'))) f:close()`,
    );
    cli('audit', server.make(SPACE), '--server', telling, { env: { TT_LISTEN: join(scratch(), 'socket') } });
    expect(readFileSync(seen, 'utf8')).toBe('nil');
  });

  const stuck = (pidFile) =>
    disguised(
      '9.1.0',
      `local f = io.open('${pidFile}', 'w') f:write(require('tarantool').pid()) f:close() while true do end`,
    );

  it('gives up at its time limit, and calls that not known', () => {
    const pidFile = join(scratch(), 'pid');
    const { status, json } = cli(
      'audit',
      server.make(SPACE),
      '--server',
      stuck(pidFile),
      '--rehearse-timeout',
      '1s',
      '--json',
    );
    expect([status, json.instances[0].skipped[0].reason]).toEqual([3, expect.stringContaining('did not finish')]);
    expect(isAlive(readFileSync(pidFile, 'utf8'))).toBe(false);
  });

  it('leaves no process and no file after Ctrl-C', async () => {
    const [pidFile, temp] = [join(scratch(), 'pid'), scratch()];
    const { child, done } = cliInBackground([
      'audit',
      server.make(SPACE),
      '--server',
      stuck(pidFile),
      '--temp-dir',
      temp,
    ]);
    while (!existsSync(pidFile) || readFileSync(pidFile, 'utf8') === '') await setTimeout(20);
    child.kill('SIGINT');
    expect([(await done).status, readdirSync(temp)]).toEqual([130, []]);
    await expect.poll(() => isAlive(readFileSync(pidFile, 'utf8'))).toBe(false);
  });

  it('refuses what is not a server', () => {
    const other = join(scratch(), 'other');
    writeFileSync(other, '#!/bin/sh\necho hello\n');
    chmodSync(other, 0o755);
    for (const [args, message] of [
      [['--server', other], 'not a Tarantool server'],
      [['--server', `${other}.gone`], 'no such file'],
      [['--rehearse', 'full'], 'give --server'],
    ])
      expect(cli('audit', server.make(SPACE), ...args)).toMatchObject({
        status: 2,
        stderr: expect.stringContaining(message),
      });
  });
});
