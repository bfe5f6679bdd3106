// swap.sh, as an operator runs it, judged by what a server then finds.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { checksums, cli, describeWithServer, onPath, shell } from './support/cli.js';
import { scratch, server } from './support/server.js';

const MAKE = `local v = box.schema.space.create('v', {engine = 'vinyl'}) v:create_index('pk')
  local m = box.schema.space.create('m', {format = {{'id', 'unsigned'}, {'n', 'unsigned'}}}) m:create_index('pk')
  v:insert{1} m:insert{1, 1} box.snapshot() v:insert{2} v:insert{3} m:insert{2, 2}`;
const SHOW = 'print(box.space.v:count(), box.space.m:count(), box.space.m:format()[2].type)';
const [BEFORE, AFTER] = ['3\t2\tunsigned', '3\t2\tinteger'];

/** An instance in three directories, and its altered copy. */
function splitInstance(vinyl) {
  const root = join(scratch(), "it's $HOME");
  const dirs = { snap: join(root, 'snap'), wal: join(root, 'wal'), vinyl: vinyl ?? join(root, 'vinyl') };
  for (const dir of Object.values(dirs)) mkdirSync(dir, { recursive: true });
  const config = `wal_dir = [[${dirs.wal}]], vinyl_dir = [[${dirs.vinyl}]]`;
  server.run(dirs.snap, MAKE, config);
  writeFileSync(join(dirs.snap, 'config.yml'), 'kept');
  const out = join(root, 'new');
  expect(
    cli('alter', dirs.snap, 'm.n=integer', '--wal-dir', dirs.wal, '--vinyl-dir', dirs.vinyl, '--out', out).stdout,
  ).toMatch(/^DONE:/);
  return {
    root,
    out,
    ...dirs,
    config,
    swap: (args = '', path = process.env.PATH) =>
      spawnSync(join(out, 'swap.sh'), args ? [args] : [], { env: { PATH: path }, encoding: 'utf8' }),
    show: () => server.run(dirs.snap, SHOW, config),
    files: () => Object.values(dirs).map(checksums),
  };
}

/** A PATH on which the script stops dead at the nth command that changes a file. */
function killingPath(nth) {
  const bin = scratch();
  for (const name of ['mv', 'ln', 'rm', 'mkdir', 'sync']) {
    const kill = `echo >>${bin}/calls; if [ $(wc -l <${bin}/calls) -ge ${nth} ]; then exit 137; fi`;
    writeFileSync(join(bin, name), `#!/bin/sh\n${kill}\n${name === 'sync' ? '' : `exec ${onPath(name)} "$@"`}\n`);
    chmodSync(join(bin, name), 0o755);
  }
  // Every later command fails too, so no step can go on after it.
  writeFileSync(join(bin, 'cp'), '#!/bin/sh\nexit 137\n', { mode: 0o755 });
  return `${bin}:${process.env.PATH}`;
}

describeWithServer('swap.sh', () => {
  it('puts each file where the configuration expects it, across file systems too, and takes it back', () => {
    const otherDisk = existsSync('/dev/shm') ? mkdtempSync('/dev/shm/spacecheck-test-') : undefined;
    onTestFinished(() => otherDisk && rmSync(otherDisk, { recursive: true }));
    const instance = splitInstance(otherDisk);
    const original = instance.files();
    expect(instance.swap()).toMatchObject({ status: 0, stderr: '' });
    expect(instance.swap().status).toBe(0);
    expect([instance.show(), readFileSync(join(instance.snap, 'config.yml'), 'utf8')]).toEqual([AFTER, 'kept']);
    server.run(instance.snap, 'box.space.v:insert{4}', instance.config);

    expect(instance.swap('--undo')).toMatchObject({ status: 0, stderr: '' });
    expect(instance.files()).toEqual(original);
    expect([instance.show(), server.run(instance.out, SHOW)]).toEqual([BEFORE, '4\t2\tinteger']);
  });

  it('leaves no copy that the next audit of the folder takes for an instance', () => {
    const instance = splitInstance();
    instance.swap();
    instance.show();
    expect(cli('audit', instance.root, '--json')).toMatchObject({
      status: 0,
      json: { instances: [{ path: instance.snap }] },
    });
  });

  it('refuses beside a running server, whose later writes it then refuses to lose', async () => {
    const dir = join(scratch(), 'data');
    const running = await server.start(
      dir,
      `${MAKE} print('ready') io.flush()
      while not require('fio').path.exists(arg[1] .. '.go') do fiber.sleep(0.01) end v:insert{4}`,
    );
    const out = join(scratch(), 'out');
    const { status, stdout } = cli('alter', dir, 'm.n=integer', '--out', out);
    expect([status, stdout.split('\n')[0]]).toEqual([0, expect.stringContaining('only a copy')]);
    expect(shell(`${out}/swap.sh`)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('a server is running'),
    });
    writeFileSync(`${dir}.go`, '');
    await running.exited;
    expect(shell(`${out}/swap.sh`)).toMatchObject({ status: 1, stderr: expect.stringContaining('have changed') });
    expect(server.run(dir, SHOW)).toBe('4\t2\tunsigned');
  });

  it.each([
    ['', ''],
    ['', '--undo'],
    ['--undo', '--undo'],
  ])(
    'stopped at any step of "swap.sh %s" lets no server start on half of it, and "swap.sh %s" ends it',
    (first, then) => {
      const instance = splitInstance();
      if (first) instance.swap();
      const saved = join(scratch(), 'saved');
      cpSync(instance.root, saved, { recursive: true });
      const seen = new Set();
      for (let nth = 1; ; nth += 7) {
        rmSync(instance.root, { recursive: true });
        cpSync(saved, instance.root, { recursive: true });
        if (instance.swap(first, killingPath(nth)).status === 0) break;
        const trial = join(scratch(), 'trial');
        cpSync(instance.root, trial, { recursive: true });
        const started = server.attempt(
          join(trial, 'snap'),
          SHOW,
          `wal_dir = '${trial}/wal', vinyl_dir = '${trial}/vinyl'`,
        );
        seen.add(started.status === 0 ? started.stdout.trim() : 'no start');
        if (started.status !== 0) expect(cli('audit', join(trial, 'snap')).stderr).toContain('swap was interrupted');
        expect(instance.swap(then, killingPath(1e6))).toMatchObject({ status: 0, stderr: '' });
        expect(instance.show()).toBe(then ? BEFORE : AFTER);
        if (then) expect(server.run(instance.out, SHOW)).toBe(AFTER);
      }
      expect([...seen].sort()).toEqual([AFTER, BEFORE, 'no start']);
    },
  );
});
