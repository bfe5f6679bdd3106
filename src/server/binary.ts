/** A Tarantool binary that the operator has named. */
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { ioError, usage } from '../errors.js';
import { type Version, parseVersion } from '../rules/version.js';

export interface Binary {
  path: string;
  release: Version;
  /** As it gives it: `2.11.5-0-g12a9ceb`. */
  build: string;
}

/** A server takes settings from variables such as TT_LISTEN and TT_REPLICATION, so it gets only these. */
export function serverEnvironment(): NodeJS.ProcessEnv {
  const kept = /^(PATH|LANG|LC_\w+|TZ|LD_LIBRARY_PATH|ICU_DATA|LUA_PATH|LUA_CPATH)$/;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => kept.test(name)));
}

/** A name without a slash is looked for on the PATH. */
export function probeBinary(name: string): Binary {
  const path = name.includes('/') ? resolve(name) : name;
  const run = spawnSync(path, ['--version'], {
    encoding: 'utf8',
    env: serverEnvironment(),
    timeout: 10_000,
    killSignal: 'SIGKILL',
  });
  if (run.error) throw ioError('run', name, run.error);
  const [, build = ''] = /^Tarantool (?:Enterprise )?(\S+)/.exec(run.stdout) ?? [];
  const release = parseVersion(build);
  if (!release) throw usage(`${name} is not a Tarantool server: its --version does not name a release`);
  return { path, release, build };
}

export const isRelease = ({ release }: Binary, other: Version | undefined): boolean =>
  release.major === other?.major && release.minor === other.minor && release.patch === other.patch;
