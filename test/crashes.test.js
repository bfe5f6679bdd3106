import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { alter, repair } from '../dist/src/index.js';
import { readHistory } from '../dist/src/report/history.js';
import { BIN, checksums, cli, corpus, describeWith, filesIn, onPath, shell } from './support/cli.js';
import { copyOf, fromRoot, scratch } from './support/server.js';
import { eachInTiers, sweepInTiers } from './support/tiers.js';

const withFault = (fault, ...args) =>
  cli(...args, { env: { FAULT: fault, NODE_OPTIONS: `--import "${fromRoot('test/support/fault.js')}"` } });
const REPAIR = [
  'vinyl-decimal-scale@3.8.0',
  ['repair', '--keep', 'first'],
  (dir, options) => repair(dir, { keep: 'first', ...options }),
];
const ALTER = [
  'hash-integer-widths@2.6.0',
  ['alter', 'accounts.id=integer'],
  (dir, options) => alter(dir, ['accounts.id=integer'], options),
];

describe.each([REPAIR, ALTER])('%s with %j', (name, [command, ...args], run) => {
  for (const fault of ['SIGKILL', 'ENOSPC'])
    sweepInTiers(
      `leaves nothing that looks finished after ${fault} at any write, and a rerun succeeds`,
      8,
      async (takes) => {
        const [dir, reference] = [copyOf(corpus(name)), join(scratch(), 'out')];
        const before = checksums(dir);
        await run(dir, { out: reference });
        let lastStruck = 0;
        for (let step = 1; ; step++) {
          if (!takes(step)) continue;
          const parent = scratch();
          const out = join(parent, 'out');
          const { status, stderr } = withFault(`${fault}:${step}`, command, dir, ...args, '--out', out);
          if (status === 0) break;
          lastStruck = step;
          if (fault === 'ENOSPC')
            expect([status, stderr]).toEqual([2, expect.stringMatching(/^spacecheck: cannot .*: the disk is full\n$/)]);
          for (const leftover of readdirSync(parent).filter((entry) => entry !== 'out')) {
            expect([fault, leftover]).toEqual(['SIGKILL', expect.stringContaining('.spacecheck-partial-')]);
            // A snapshot gets its name only after the whole directory has been verified.
            if (filesIn(join(parent, leftover)).some((file) => file.endsWith('.snap')))
              expect(checksums(join(parent, leftover))).toEqual(checksums(reference));
          }
          if (!existsSync(out)) await run(dir, { out });
          expect([readdirSync(parent), checksums(out)]).toEqual([['out'], checksums(reference)]);
        }
        expect(lastStruck).toBeGreaterThanOrEqual(8);
        expect(checksums(dir)).toEqual(before);
      },
    );
});

describe('other interruptions', () => {
  it('never leaves a script without its quarantine file', () => {
    for (let step = 1, status; status !== 0; step++) {
      const parent = scratch();
      ({ status } = withFault(
        `SIGKILL:${step}`,
        'repair',
        corpus(REPAIR[0]),
        '--keep',
        'first',
        '--lua',
        join(parent, 'plan.lua'),
      ));
      const finished = readdirSync(parent).filter((name) => !name.endsWith('.tmp'));
      expect(status === 0 ? [['plan.lua', 'quarantine.jsonl']] : [[], ['quarantine.jsonl']]).toContainEqual(finished);
    }
  });

  it('cleans up after Ctrl-C', () => {
    const parent = scratch();
    const { status } = withFault(
      'SIGINT:3',
      'repair',
      corpus('clean-wide@2.6.0'),
      '--out',
      join(parent, 'out'),
      '--temp-dir',
      parent,
    );
    expect([status, readdirSync(parent)]).toEqual([130, []]);
  });

  it('stops clearly at a real limit on file size', () => {
    const parent = scratch();
    const { status, stderr } = shell(
      `ulimit -f 2; spacecheck repair ${corpus('clean-wide@2.6.0')} --out ${parent}/out`,
    );
    expect([status, stderr, readdirSync(parent)]).toEqual([2, expect.stringContaining('file size limit'), []]);
  });
});

describeWith('strace', onPath('strace'), 'a run with --state', () => {
  const SYNCS = ['fdatasync', 'fsync'];
  eachInTiers(
    [
      ['signal=KILL', ['/^rename']],
      ['signal=KILL', SYNCS],
      ['error=ENOSPC', ['/^rename']],
      ['error=ENOSPC', SYNCS],
    ],
    (_, i) => i === 0,
  )('damages nothing after %s at any call of %j', async (fault, calls) => {
    const [state, dir, trace] = [scratch(), corpus('wal-tail@2.6.0'), join(scratch(), 'trace')];
    expect(cli('audit', dir, '--state', state).status).toBe(1);
    const { open } = await readHistory(state);
    let struck = 0;
    for (const call of calls) {
      for (let nth = 1; ; nth++) {
        const { status } = shell(
          `UV_THREADPOOL_SIZE=1 strace -f -o ${trace} -e trace=${call} -e inject=${call}:${fault}:when=${nth} node ${BIN} audit ${dir} --state ${state}`,
        );
        expect((await readHistory(state)).open).toEqual(open);
        // LevelDB goes on after some failed calls, so the usual exit code alone does not end the sweep.
        if (status === 1 && !readFileSync(trace, 'utf8').includes('(INJECTED)')) break;
        struck++;
      }
    }
    expect(struck).toBeGreaterThanOrEqual(2);
  });
});
