import { spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe } from 'vitest';
import { needReleases } from './releases.js';
import { fromRoot, removeScratch, server } from './server.js';

afterAll(removeScratch);

export const BIN = fromRoot('bin/run.js');
export const CASES = readdirSync(fromRoot('fixtures/corpus/cases'));
export const corpus = (name) => fromRoot('fixtures/corpus/cases', name, 'data');
export const observed = (name) => JSON.parse(readFileSync(join(corpus(name), '../observed.json'), 'utf8'));

function outcome({ status, signal, stdout, stderr }) {
  return {
    status,
    signal,
    stdout,
    stderr,
    get json() {
      return /^[[{]/.test(stdout) ? JSON.parse(stdout) : undefined;
    },
  };
}

/** Runs the real CLI. A last argument that is an object holds options for `spawnSync`. */
export function cli(...args) {
  const options = typeof args.at(-1) === 'object' ? args.pop() : {};
  return outcome(
    spawnSync(process.execPath, [BIN, ...args], {
      encoding: 'utf8',
      maxBuffer: 2 ** 30,
      ...options,
      env: { ...process.env, ...options.env },
    }),
  );
}

export function cliInBackground(args, options = {}) {
  const child = spawn(process.execPath, [BIN, ...args], options);
  const text = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => (text[name] += chunk));
  return {
    child,
    done: new Promise((resolve) =>
      child.on('close', (status, signal) => resolve(outcome({ status, signal, ...text }))),
    ),
  };
}

/** Runs a bash command in which `spacecheck` is the CLI. */
export const shell = (command, options) =>
  outcome(
    spawnSync('bash', ['-c', `spacecheck() { "${process.execPath}" "${BIN}" "$@"; }\n${command}`], {
      encoding: 'utf8',
      ...options,
    }),
  );

export const findingsOf = (report) => report.instances.flatMap(({ findings }) => findings);

export const filesIn = (dir) =>
  readdirSync(dir, { recursive: true })
    .filter((name) => statSync(join(dir, name)).isFile())
    .sort();
export const fileWith = (dir, suffix) =>
  join(
    dir,
    filesIn(dir).findLast((name) => name.endsWith(suffix)),
  );
export const checksums = (dir) =>
  filesIn(dir).map(
    (name) =>
      `${name} ${createHash('sha256')
        .update(readFileSync(join(dir, name)))
        .digest('hex')}`,
  );

export function edit(path, change) {
  const bytes = readFileSync(path);
  writeFileSync(path, change(bytes) ?? bytes);
}

export const flip = (path, at) => edit(path, (bytes) => void (bytes[at < 0 ? bytes.length + at : at] ^= 0xff));

/** Tests that need a program: skipped, and said to be, where it is missing; in CI that is a failure. */
export function describeWith(program, found, name, body) {
  if (!found && process.env.CI) throw new Error(`${program} is required in CI`);
  if (!found) console.warn(`Skipped, because ${program} is not installed: ${name}`);
  return describe.skipIf(!found)(name, body);
}

/** Tests that need releases which CI does not have; see `serverOf`. */
export const describeWithReleases = (versions, name, body) =>
  describe(name, () => {
    needReleases(...versions);
    body();
  });

export const describeWithServer = (name, body) => describeWith('tarantool', server, name, body);
export const onPath = (program) =>
  spawnSync('sh', ['-c', 'command -v "$0"', program], { encoding: 'utf8' }).stdout.trim();
