// Real Tarantool servers for tests, the soak and the benchmark. None of them listens on a port.
import { spawn, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export const fromRoot = (...steps) => join(fileURLToPath(new URL('../..', import.meta.url)), ...steps);
export const luaEnv = {
  ...process.env,
  LUA_PATH: `${fromRoot('test/support/?.lua')};${fromRoot('test/differential/?.lua')};${fromRoot('fixtures/corpus/tools/?.lua')};;`,
};

let scratchRoot;

/** A new directory that is removed by `removeScratch` or at exit. */
export function scratch() {
  if (!scratchRoot) {
    scratchRoot = mkdtempSync(join(tmpdir(), 'spacecheck-test-'));
    process.once('exit', removeScratch);
  }
  return mkdtempSync(join(scratchRoot, 'd'));
}

export function removeScratch() {
  if (scratchRoot) rmSync(scratchRoot, { recursive: true, force: true });
  process.off('exit', removeScratch);
  scratchRoot = undefined;
}

export function copyOf(dir) {
  const copy = join(scratch(), 'data');
  cpSync(dir, copy, { recursive: true });
  return copy;
}

export class Server {
  /** Undefined when there is no such program. */
  static find(binary) {
    const version = /^Tarantool (?:Enterprise )?(\d+\.\d+\.\d+)/.exec(
      spawnSync(binary, ['--version'], { encoding: 'utf8' }).stdout ?? '',
    )?.[1];
    return version && new Server(binary, version);
  }

  constructor(binary, version) {
    this.binary = binary;
    this.version = version;
  }

  /** Runs a Lua file to its end. */
  file(script, args, { cwd = scratch(), timeout = 20_000, env = luaEnv } = {}) {
    return spawnSync(this.binary, [script, ...args], {
      cwd,
      env,
      encoding: 'utf8',
      timeout,
      killSignal: 'SIGKILL',
      maxBuffer: 2 ** 28,
    });
  }

  #script(dir, lua, config) {
    mkdirSync(dir, { recursive: true });
    const script = join(scratch(), 'script.lua');
    const start = `local raw, mp, fiber = require('raw'), require('mp'), require('fiber')
      local config = {memtx_dir = arg[1], wal_dir = arg[1], vinyl_dir = arg[1], log_level = 2}
      for name, value in pairs{${config}} do config[name] = value end
      box.cfg(config)`;
    writeFileSync(script, `${start}\n${lua}\nos.exit(0)`);
    return script;
  }

  /** Starts on `dir`, runs `lua` and stops. */
  attempt(dir, lua, config = '') {
    return this.file(this.#script(dir, lua, config), [dir]);
  }

  /** The same, but a failure throws. Returns what the script printed. */
  run(dir, lua, config) {
    const { status, signal, stdout, stderr } = this.attempt(dir, lua, config);
    if (status !== 0 && signal !== 'SIGKILL') throw new Error(`the server failed: ${stderr.slice(-2000)}`);
    return stdout.trim();
  }

  /** A new data directory with what `lua` writes. */
  make(lua, config) {
    const dir = join(scratch(), 'data');
    this.run(dir, lua, config);
    return dir;
  }

  /** Starts in the background; resolves once the script prints something. */
  async start(dir, lua, config = '') {
    const child = spawn(this.binary, [this.#script(dir, lua, config), dir], {
      cwd: scratch(),
      env: luaEnv,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const exited = new Promise((resolve) => child.once('exit', resolve));
    await Promise.race([
      new Promise((resolve) => child.stdout.once('data', resolve)),
      exited.then(() => Promise.reject(new Error('the server stopped early'))),
    ]);
    return {
      exited,
      isRunning: () => child.exitCode === null && child.signalCode === null,
      kill: () => (child.kill('SIGKILL'), exited),
    };
  }

  /** What the server finds when it starts on `dir` itself; `failure` is its log if it does not start. */
  witnessInPlace(dir, ...mode) {
    const out = join(scratch(), 'seen.json');
    const { status, signal, stderr } = this.file(fromRoot('test/support/witness.lua'), [dir, out, ...mode]);
    if (status === 0) return JSON.parse(readFileSync(out, 'utf8'));
    const log = existsSync(`${out}.log`) ? readFileSync(`${out}.log`, 'utf8') : '';
    return {
      started: log.includes('ready to accept requests'),
      failure: `${signal ?? status}: ${log.slice(-4000)}${stderr.slice(-1500)}`,
    };
  }

  witness(dir) {
    return this.witnessInPlace(copyOf(dir));
  }
}

export const server = Server.find(process.env.TARANTOOL ?? 'tarantool');

const releases = new Map(server ? [[server.version, server]] : []);

/** A release by its number, if it is the one on PATH or `$TARANTOOLS/tarantool-<version>`. */
export function serverOf(version) {
  const { TARANTOOLS } = process.env;
  if (TARANTOOLS && !releases.has(version))
    releases.set(version, Server.find(join(TARANTOOLS, `tarantool-${version}`)));
  return releases.get(version);
}

/** A newer release to upgrade to, where one is at hand. */
export const targetServer = process.env.TARANTOOL_TARGET && Server.find(process.env.TARANTOOL_TARGET);

/** Those that the tests know of. CI has only one of them. */
export const RELEASES = ['1.10.15', '2.6.0', '2.8.4', '2.10.8', '2.11.5', '2.11.9', '3.2.1', '3.8.0'];

/** A folder that holds vshard/, where one is at hand. */
export const VSHARD = process.env.VSHARD && resolve(process.env.VSHARD);

export const isAtLeast = (version, first) => version.localeCompare(first, 'en', { numeric: true }) >= 0;

/** Wide integers are a fault only under these. */
export const hasOldRules = (version) => !isAtLeast(version, '2.11.6') || /^3\.([01]\.|2\.[01]$)/.test(version);
