// swap.sh, as an operator runs it, judged by what a server then finds.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  readdirSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { alter } from '../dist/src/index.js';
import { checksums, cli, describeWithServer, fileWith, flip, onPath, shell } from './support/cli.js';
import { copyOf, scratch, server } from './support/server.js';
import { LONG, eachInTiers, everyNth, sweepInTiers } from './support/tiers.js';

const MAKE = `local v = box.schema.space.create('v', {engine = 'vinyl'}) v:create_index('pk')
  local m = box.schema.space.create('m', {format = {{'id', 'unsigned'}, {'n', 'unsigned'}}}) m:create_index('pk')
  v:insert{1} m:insert{1, 1} box.snapshot() v:insert{2} v:insert{3} m:insert{2, 2}`;
const SHOW = 'print(box.space.v:count(), box.space.m:count(), box.space.m:format()[2].type)';
const [BEFORE, AFTER] = ['3\t2\tunsigned', '3\t2\tinteger'];

/** An instance in three directories, and its altered copy. */
async function splitInstance(vinyl) {
  const root = join(scratch(), "it's $HOME");
  const dirs = { snap: join(root, 'snap'), wal: join(root, 'wal'), vinyl: vinyl ?? join(root, 'vinyl') };
  for (const dir of Object.values(dirs)) mkdirSync(dir, { recursive: true });
  const config = `wal_dir = [[${dirs.wal}]], vinyl_dir = [[${dirs.vinyl}]]`;
  server.run(dirs.snap, MAKE, config);
  writeFileSync(join(dirs.snap, 'config.yml'), 'kept');
  const out = join(root, 'new');
  const plan = await alter(dirs.snap, ['m.n=integer'], { walDir: dirs.wal, vinylDir: dirs.vinyl, out });
  expect(plan.verdict).toBe('done');
  return {
    root,
    out,
    ...dirs,
    config,
    // A real `sync` waits for all that the machine has written, other tests' files too.
    swap: (args = '', path = pathWith({ sync: '' })) =>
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

const COMMANDS = 'mv ln rm mkdir sync cp cmp chmod chown wc tail sha256sum sort cut cat df id dirname'.split(' ');

/** A PATH on which the nth command fails, and no other. Nothing can be linked, and a `cp` that fails leaves a part. */
function failingPath(nth) {
  const bin = scratch();
  writeFileSync(join(bin, 'calls'), '0');
  for (const name of COMMANDS) {
    const part = name === 'cp' ? `${onPath('head')} -c 9 "$2" >"$3";` : '';
    const fail = `read -r n <${bin}/calls; echo $((n + 1)) >${bin}/calls; if [ "$n" = ${nth} ]; then : >${bin}/failed; ${part} exit 1; fi`;
    const work = { ln: 'exit 1', sync: '' }[name] ?? `exec ${onPath(name)} "$@"`;
    writeFileSync(join(bin, name), `#!/bin/sh\n${fail}\n${work}\n`, { mode: 0o755 });
  }
  return { path: `${bin}:${process.env.PATH}`, hasFailed: () => existsSync(join(bin, 'failed')) };
}

/** A PATH with these commands, as the lines of a script each, in place of the real ones. */
function pathWith(commands) {
  const bin = scratch();
  for (const [name, lines] of Object.entries(commands))
    writeFileSync(join(bin, name), `#!/bin/sh\n${lines}\n`, { mode: 0o755 });
  return `${bin}:${process.env.PATH}`;
}

const workFolderIn = (dir) =>
  join(
    dir,
    readdirSync(dir).find((name) => name.startsWith('spacecheck-swap-')),
  );
const refusal = (words) => ({ status: 1, stderr: expect.stringContaining(words) });
const dataFiles = (instance) => instance.files().map((list) => list.filter((line) => !line.startsWith('spacecheck-')));

describeWithServer('swap.sh, when something fails', () => {
  const stride = process.env.SPACECHECK_SWEEP === 'all' ? 1 : 9;

  for (const args of ['', '--undo'])
    sweepInTiers(
      `loses no file to any one command of "swap.sh ${args}", and ends when run again`,
      16,
      async (takes) => {
        const instance = await splitInstance();
        if (args) {
          instance.swap();
          server.run(instance.snap, 'box.space.v:insert{4}', instance.config);
        }
        const saved = copyOf(instance.root);
        let [tries, refusals] = [0, 0];
        for (let i = 0; ; i++) {
          if (!takes(i)) continue;
          const nth = i * stride;
          rmSync(instance.root, { recursive: true });
          cpSync(saved, instance.root, { recursive: true });
          const failing = failingPath(nth);
          const { status } = instance.swap(args, failing.path);
          tries++;
          if (status !== 0) refusals++;
          if (status !== 0) expect(instance.swap(args), `command ${nth}`).toMatchObject({ status: 0 });
          expect(instance.show(), `command ${nth}`).toBe(args ? BEFORE : AFTER);
          if (args) expect(server.run(instance.out, SHOW), `command ${nth}`).toBe('4\t2\tinteger');
          if (!failing.hasFailed()) break;
        }
        expect(refusals).toBeGreaterThan(Math.min(5, tries / 3));
      },
    );

  eachInTiers(
    [
      ['', 'earlier'],
      ['', 'state'],
      ['', 'guard'],
      ['--undo', 'state'],
      ['--undo', 'swapped'],
      ['--undo', 'guard'],
    ],
    everyNth(5),
  )('moves nothing when "swap.sh %s" cannot write its %s', async (args, name) => {
    const instance = await splitInstance();
    if (args) instance.swap();
    const work = join(instance.snap, /^folder='(.*)'$/m.exec(readFileSync(join(instance.out, 'swap.sh'), 'utf8'))[1]);
    mkdirSync(work, { recursive: true });
    const files = dataFiles(instance);
    symlinkSync('/dev/full', join(work, `${name}.new`));
    expect(instance.swap(args)).toMatchObject(refusal('no file is lost'));
    rmSync(join(work, `${name}.new`));
    expect(dataFiles(instance)).toEqual(files);
    expect([instance.swap(args).status, instance.show()]).toEqual([0, args ? BEFORE : AFTER]);
  });

  eachInTiers(
    [
      ['a copy that comes out short', { cp: 'head -c 9 "$2" >"$3"' }, 'no file is lost'],
      ['a disk with no room', { df: 'echo; echo "disk 9 9 0 100% $3"' }, '0 KiB free'],
    ],
    everyNth(2),
  )('is stopped by %s, on the way in and on the way back', async (_, commands, words) => {
    const instance = await splitInstance();
    const [files, path] = [dataFiles(instance), pathWith({ ln: 'exit 1', sync: '', ...commands })];
    expect(instance.swap('', path)).toMatchObject(refusal(words));
    expect(dataFiles(instance)).toEqual(files);
    instance.swap();
    server.run(instance.snap, 'box.space.v:insert{4}', instance.config);
    expect(instance.swap('--undo', path)).toMatchObject(refusal(words));
    expect([instance.swap('--undo').status, server.run(instance.out, SHOW)]).toEqual([0, '4\t2\tinteger']);
  });
});

describeWithServer('swap.sh refuses', () => {
  it.each([
    ['a server has written to', (out) => server.run(out, 'box.space.m:delete{1}')],
    ['lacks a run', (out) => rmSync(fileWith(out, '.run'))],
    ['has one byte changed', (out) => flip(fileWith(out, '.run'), -9)],
  ])('a result that %s', async (_, spoil) => {
    const instance = await splitInstance();
    const files = instance.files();
    spoil(instance.out);
    expect(instance.swap()).toMatchObject(refusal('not as spacecheck wrote them'));
    expect([instance.files(), instance.show()]).toEqual([files, BEFORE]);
  });

  eachInTiers(
    [
      ['the snapshots', ({ snap }) => join(workFolderIn(snap), 'before')],
      ['the logs', ({ wal }) => workFolderIn(wal)],
      ['the state', ({ snap }) => workFolderIn(snap)],
    ],
    everyNth(3),
  )('an undo when the folder with %s is gone', async (_, folderOf) => {
    const instance = await splitInstance();
    instance.swap();
    rmSync(folderOf(instance), { recursive: true });
    const files = instance.files();
    expect(instance.swap('--undo')).toMatchObject(refusal('cannot be undone'));
    expect([instance.files(), instance.show()]).toEqual([files, AFTER]);
  });

  it('to undo any swap but the last', async () => {
    const instance = await splitInstance();
    instance.swap();
    const second = join(scratch(), 'second');
    cli(
      'alter',
      instance.snap,
      'm.n=number',
      '--wal-dir',
      instance.wal,
      '--vinyl-dir',
      instance.vinyl,
      '--out',
      second,
    );
    expect(shell(`${second}/swap.sh`).status).toBe(0);
    expect(instance.swap('--undo')).toMatchObject(refusal('a later swap'));
    expect([shell(`${second}/swap.sh --undo`).status, instance.swap('--undo').status, instance.show()]).toEqual([
      0,
      0,
      BEFORE,
    ]);
  });

  it('a running server whose logs were not found', async () => {
    const [dir, logs] = [join(scratch(), 'var/lib/app'), join(scratch(), 'mnt/ssd/wal')];
    mkdirSync(logs, { recursive: true });
    const running = await server.start(
      dir,
      `${MAKE} box.snapshot() print('ready') io.flush() fiber.sleep(100)`,
      `wal_dir = '${logs}'`,
    );
    const out = join(scratch(), 'out');
    expect(cli('alter', dir, 'm.n=integer', '--out', out).stdout).toContain('No log was found');
    expect(shell(`${out}/swap.sh`)).toMatchObject(refusal(`with its logs in ${logs}`));
    await running.kill();
    expect(server.run(dir, SHOW, `wal_dir = '${logs}'`)).toBe(BEFORE);
  });

  it('to go on over the files of a server that passed the guard', async () => {
    const instance = await splitInstance();
    const dying = pathWith({
      sync: `[ "$(cat "${instance.snap.replace('$', '\\$')}"/*/state)" != result-in ] || kill -KILL $PPID`,
    });
    expect(instance.swap('', dying).signal).toBe('SIGKILL');
    server.run(instance.snap, `box.schema.space.create('other')`, `${instance.config}, force_recovery = true`);
    const { stderr } = instance.swap();
    expect([stderr, instance.swap('--undo').stderr]).toEqual(
      Array(2).fill(expect.stringContaining('a server has started')),
    );
    for (const name of stderr.match(/\d{20}\.[a-z]+/g))
      for (const dir of [instance.snap, instance.wal, instance.vinyl]) rmSync(join(dir, name), { force: true });
    expect([instance.swap().status, instance.show()]).toEqual([0, AFTER]);
  });
});

describeWithServer('swap.sh', () => {
  it("leaves the files with the input's owner and mode, whoever made the result", ({ skip }) => {
    skip(process.getuid() !== 0, 'only root can change an owner');
    const dir = server.make(MAKE);
    const out = join(scratch(), 'out');
    shell(`chmod -R u=rwX,g=rX,o= ${dir} && chown -R 1234:1234 ${dir}`);
    expect(
      shell(`umask 077; spacecheck alter ${dir} m.n=integer --out ${out}; chown -R 4321 ${out}; sh ${out}/swap.sh`)
        .status,
    ).toBe(0);
    const kinds = shell(`find ${dir} -mindepth 1 -printf '%y %U:%G %m\\n' | sort -u`).stdout;
    expect([kinds, server.run(dir, SHOW)]).toEqual(['d 1234:1234 750\nf 1234:1234 640\n', AFTER]);
  });

  it('puts each file where the configuration expects it, across file systems too, and takes it back', async () => {
    const otherDisk = existsSync('/dev/shm') ? mkdtempSync('/dev/shm/spacecheck-test-') : undefined;
    onTestFinished(() => otherDisk && rmSync(otherDisk, { recursive: true }));
    const instance = await splitInstance(otherDisk);
    const original = instance.files();
    expect(instance.swap()).toMatchObject({ status: 0, stderr: '' });
    expect(instance.swap().status).toBe(0);
    expect([instance.show(), readFileSync(join(instance.snap, 'config.yml'), 'utf8')]).toEqual([AFTER, 'kept']);
    server.run(instance.snap, 'box.space.v:insert{4}', instance.config);

    expect(instance.swap('--undo')).toMatchObject({ status: 0, stderr: '' });
    expect(instance.files()).toEqual(original);
    expect([instance.show(), server.run(instance.out, SHOW)]).toEqual([BEFORE, '4\t2\tinteger']);
  });

  it('leaves no copy that the next audit of the folder takes for an instance', async () => {
    const instance = await splitInstance();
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

  // The quick tier has one kill, in "to go on over the files of a server that passed the guard".
  it.each([
    ['', ''],
    ['', '--undo'],
    ['--undo', '--undo'],
  ])(
    'stopped at any step of "swap.sh %s" lets no server start on half of it, and "swap.sh %s" ends it',
    LONG,
    async (first, then) => {
      const instance = await splitInstance();
      if (first) instance.swap();
      const saved = join(scratch(), 'saved');
      cpSync(instance.root, saved, { recursive: true });
      const seen = new Set();
      for (let nth = 1; ; nth += nth < 60 ? 11 : 3) {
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

describeWithServer('swap.sh, when the logs are only guessed at', () => {
  function withLogsIn(wal) {
    const root = scratch();
    const dirs = { snap: join(root, 'a/snap'), wal: join(root, wal), out: join(root, 'out') };
    for (const dir of [dirs.snap, dirs.wal]) mkdirSync(dir, { recursive: true });
    server.run(dirs.snap, MAKE, `wal_dir = [[${dirs.wal}]]`);
    return { root, ...dirs, swap: () => spawnSync('sh', [join(dirs.out, 'swap.sh')], { encoding: 'utf8' }) };
  }

  it('does not take the logs of the real instance for a practice copy', () => {
    const { root, snap, wal, out, swap } = withLogsIn('a/wal');
    const [practice, logs] = [join(root, 'a/practice'), checksums(wal)];
    cpSync(snap, practice, { recursive: true });
    expect(cli('alter', practice, 'm.n=integer', '--out', out).stdout).not.toContain('Next:');
    expect(swap()).toMatchObject(refusal('no log was found'));
    expect(checksums(wal)).toEqual(logs);
  });

  it('does not move logs that were only likelier to be its own than those of a copy', () => {
    const { root, snap, out, swap } = withLogsIn('a/journal');
    cpSync(snap, join(root, 'a/backup'), { recursive: true });
    cli('alter', snap, 'm.n=integer', '--out', out);
    expect(swap()).toMatchObject(refusal(`may belong to ${join(root, 'a/backup')}`));
  });

  it('refuses when none was found, until it is told that there are none', () => {
    const { snap, out, swap } = withLogsIn('far/away/from/here');
    cli('alter', snap, 'm.n=integer', '--out', out);
    expect(swap()).toMatchObject(refusal('no log was found'));
    rmSync(out, { recursive: true });
    cli('alter', snap, 'm.n=integer', '--wal-dir', snap, '--out', out);
    expect(swap().status).toBe(0);
  });

  it('does not say "Swapped" of files that were restored from a backup', () => {
    const { snap, out, swap } = withLogsIn('a/snap');
    const backup = copyOf(snap);
    cli('alter', snap, 'm.n=integer', '--out', out);
    expect(swap().status).toBe(0);
    for (const name of readdirSync(snap).filter((own) => /^\d/.test(own)))
      rmSync(join(snap, name), { recursive: true });
    cpSync(backup, snap, { recursive: true });
    expect(swap()).toMatchObject(refusal('put back by other means'));
  });
});
