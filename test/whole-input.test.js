// An instance is all of its files, wherever they are, and whatever this machine makes hard to read.
import { chmodSync, cpSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { extname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, audit, repair } from '../dist/src/index.js';
import { BIN, cli, corpus, describeWithServer, fileWith, filesIn, findingsOf, shell } from './support/cli.js';
import { replaceBytes } from './support/craft.js';
import { recorded } from './support/recorded.js';
import { fromRoot, scratch, server } from './support/server.js';
import { LONG } from './support/tiers.js';

const ACCOUNTS = `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'code', 'integer'}}}) s:create_index('pk')
  local v = box.schema.space.create('v', {engine = 'vinyl'}) v:create_index('pk')
  s:insert{1, 10} v:insert{1} box.snapshot() s:insert{2, 20} v:insert{2}`;
const COUNTS = 'print(box.space.s:count(), box.space.v:count())';

/** Moves an instance's files into three places under a new root. */
function spread(dir, snap, wal, vinyl) {
  const root = scratch();
  const placeOf = (file) => ({ '.snap': snap, '.xlog': wal })[extname(file)] ?? vinyl;
  for (const file of filesIn(dir)) cpSync(join(dir, file), join(root, placeOf(file), file));
  return root;
}

describeWithServer('logs and vinyl files that are kept apart', () => {
  it.each([
    ['d', 'd/wal', 'd/disk/vinyl'],
    ['app/data', 'app/journal', 'app/lsm'],
    ['var/lib/one', 'var/journal/one', 'var/disk/one'],
  ])('are found from %s in %s and %s, and --out keeps their rows', async (snap, wal, vinyl) => {
    const root = spread(server.make(ACCOUNTS), snap, wal, vinyl);
    expect((await audit(root)).instances).toMatchObject([{ findings: [], notes: [expect.stringContaining(wal)] }]);
    const out = join(scratch(), 'out');
    await alter(join(root, snap), ['s.id=number'], { out });
    expect(server.run(out, COUNTS)).toBe('2\t2');
  });

  it('are named, and nothing is read, when two places could be the one in use', () => {
    const root = spread(server.make(ACCOUNTS), 'd', 'a', 'd');
    cpSync(join(root, 'a'), join(root, 'b'), { recursive: true });
    expect(cli('audit', join(root, 'd'))).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/are in \S+\/a and \S+\/b.*--wal-dir/),
    });
    expect(cli('audit', join(root, 'd'), '--wal-dir', join(root, 'b')).status).toBe(0);
  });

  it('are named when newer ones lie elsewhere than those beside the snapshot', () => {
    const dir = server.make(ACCOUNTS);
    mkdirSync(join(dir, 'wal'));
    const log = fileWith(dir, '.xlog');
    renameSync(log, log.replace(/[^/]+$/, 'wal/$&'));
    expect(cli('audit', dir)).toMatchObject({ status: 2, stderr: expect.stringContaining('are newer than those') });
  });

  it('are not taken from a copy or another instance, and a backup is judged as of its snapshot', () => {
    const [dir, root] = [server.make(ACCOUNTS), scratch()];
    cpSync(dir, join(root, 'live'), { recursive: true });
    cpSync(dir, join(root, 'backup'), { recursive: true, filter: (path) => !path.endsWith('.xlog') });
    cpSync(server.make(ACCOUNTS), join(root, 'wal2'), { recursive: true, filter: (path) => !path.endsWith('.snap') });
    const { dataTime, spaces } = cli('audit', join(root, 'backup'), '--json').json.instances[0];
    expect(spaces.find(({ name }) => name === 's').rows).toBe(1);
    expect(cli('audit', join(root, 'backup'))).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(new RegExp(`as\\s+of\\s+the\\s+snapshot\\s+of\\s+${dataTime}`)),
    });
  });
});

it('keeps a promotion that a newer release logged after an old snapshot', async () => {
  const promoted = recorded(
    'logged-promotion',
    [
      '2.6.0',
      `box.schema.space.create('s', {format = {{'v', 'unsigned'}}}):create_index('pk')
      box.schema.space.create('y', {is_sync = true}):create_index('pk') box.snapshot()`,
    ],
    ['3.8.0', `box.ctl.promote() box.space.y:insert{1} fiber.sleep(0.2)`],
  );
  const out = join(scratch(), 'out');
  await alter(promoted.data, ['s.v=number'], { out });
  const queue = 'local queue = box.info.synchro.queue print(queue.owner, queue.term, box.space.y:count())';
  expect([promoted.ask('3.8.0', promoted.data, queue), promoted.ask('3.8.0', out, queue)]).toEqual([
    '1\t2\t1',
    '1\t2\t1',
  ]);
});

it.each(['primary', 'replica'])('counts an anonymous replica, from the %s', async (side) => {
  const dir = fromRoot('fixtures/anonymous-replica', side);
  const out = join(scratch(), 'out');
  expect((await alter(dir, ['s.v=number'], { out })).blockers).toMatchObject([{ cause: 'has-replicas' }]);
  expect((await alter(dir, ['s.v=number'], { out, allowReplicas: true })).verdict).toBe('done');
});

describeWithServer('a row of a type that is not known', () => {
  it('is not checked, is no damage, and keeps --out from losing it', async () => {
    const dir = server.make(ACCOUNTS);
    replaceBytes(
      join(
        dir,
        filesIn(dir)
          .filter((name) => name.endsWith('.xlog'))
          .at(-2),
      ),
      '840002',
      '84003f',
    );
    expect(cli('audit', dir, '--json')).toMatchObject({
      status: 3,
      json: { instances: [{ findings: [], skipped: [{ space: '*', reason: expect.stringContaining('type 63') }] }] },
    });
    expect((await repair(dir, { out: join(scratch(), 'out') })).verdict).toBe('blocked');
  });
});

describeWithServer('a limit on open files', () => {
  it('is kept to with more runs than it allows', LONG, () => {
    const dir = server.make(`for i = 1, 75 do
        local s = box.schema.space.create('v' .. i, {engine = 'vinyl'}) s:create_index('pk')
        for j = 1, 3 do s:create_index('s' .. j, {parts = {2, 'unsigned'}}) end s:insert{1, i}
      end box.snapshot()`);
    const out = join(scratch(), 'out');
    expect(filesIn(dir).filter((name) => name.endsWith('.run'))).toHaveLength(300);
    expect(shell(`ulimit -n 256; spacecheck audit ${dir} && spacecheck repair ${dir} --out ${out}`).status).toBe(0);
    expect(server.run(out, 'print(box.space.v75.index.s3:get(75))')).toBe('[1, 75]');
  });
});

describe('a fault of the host', () => {
  const CLEAN = corpus('vinyl-clean-history@2.6.0');
  const expectFailedRun = ({ status, stdout, stderr }, metrics, words) => {
    expect([status, JSON.parse(stdout).error.message]).toEqual([2, expect.stringMatching(words)]);
    expect(stderr).not.toMatch(/damage|\n +at /);
    expect(readFileSync(metrics, 'utf8')).toContain('spacecheck_last_run_success 0');
  };

  it('without WebAssembly is said plainly, with the metrics of a failed run', () => {
    const metrics = join(scratch(), 'run.prom');
    const run = shell(`"${process.execPath}" --jitless ${BIN} audit ${CLEAN} --json --prometheus ${metrics}`);
    expectFailedRun(run, metrics, /cannot load the WebAssembly module/);
  });

  it('without native modules is too', () => {
    const [metrics, state] = [join(scratch(), 'run.prom'), join(scratch(), 'state')];
    const run = shell(
      `"${process.execPath}" --no-addons ${BIN} audit ${CLEAN} --json --prometheus ${metrics} --state ${state}`,
    );
    expectFailedRun(run, metrics, /cannot load the native module/);
  });

  it('in one instance of several is not called damage', () => {
    const root = scratch();
    for (const name of ['a', 'b']) cpSync(CLEAN, join(root, name), { recursive: true });
    chmodSync(fileWith(join(root, 'b'), '.snap'), 0);
    // Root reads every file, unless it gives that right up.
    const asUser = process.getuid() === 0 ? 'setpriv --bounding-set -dac_override,-dac_read_search' : '';
    const { status, json } = shell(`${asUser} "${process.execPath}" ${BIN} audit ${root} --json`);
    expect([status, findingsOf(json)]).toMatchObject([
      1,
      [{ kind: 'unchecked', message: expect.stringContaining('permission denied') }],
    ]);
  });
});
