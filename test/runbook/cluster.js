// A real cluster on Unix sockets, whose members can be restarted on any release and asked in Lua.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { VSHARD, isAtLeast, scratch } from '../support/server.js';
import { configArguments, luaArguments, uriOf } from './settings.js';

const isRunning = (child) => child?.exitCode === null && child.signalCode === null;

export class Cluster {
  home = scratch();
  data = join(this.home, 'data');
  /** By member, what its section of config.yaml holds besides the usual. */
  sections = {};
  /** By member. Empty without elections. */
  electionModes = {};
  #processes = new Map();

  /**
   * `serverFor` gives the server that stands for a release. `members` are those of the first replica set; a sharded cluster
   * has a second one, and a router. With `usesConfig`, 3.x starts from a config.yaml.
   */
  constructor(serverFor, { members = ['a1', 'a2'], isSharded = false, usesConfig = false }) {
    this.serverFor = serverFor;
    this.isSharded = isSharded;
    this.usesConfig = usesConfig;
    this.shards = { a: members, ...(isSharded && { b: ['b1', 'b2'] }) };
    /** All but the router. */
    this.members = Object.values(this.shards).flat();
  }

  /** The members of its replica set. None for the router. */
  #peersOf = (name) => this.shards[name[0]] ?? [];

  async stop(name, signal = 'SIGTERM') {
    const child = this.#processes.get(name);
    if (isRunning(child) && child.kill(signal)) await once(child, 'exit');
  }

  async restart(name, release, readOnly, sources = this.#peersOf(name)) {
    await this.stop(name);
    mkdirSync(join(this.data, name), { recursive: true });
    const { binary, version } = this.serverFor(release);
    const words =
      this.usesConfig && isAtLeast(version, '3.0.0')
        ? configArguments(this, name, readOnly, binary)
        : luaArguments(this, name, readOnly, sources);
    const env = {
      PATH: process.env.PATH,
      CLUSTER_HOME: this.home,
      CLUSTER_MEMBER: name,
      ...(version !== release && { CLUSTER_STANDS_FOR: release }),
      ...(this.isSharded && { LUA_PATH: `${VSHARD}/?.lua;${VSHARD}/?/init.lua;;` }),
    };
    const log = openSync(join(this.home, `${name}.log`), 'a');
    this.#processes.set(name, spawn(binary, words, { cwd: this.home, env, stdio: ['ignore', log, log] }));
    closeSync(log);
    await this.until(name, 'true');
  }

  async run(name, lua) {
    const socket = connect(join(this.home, `${name}.control`));
    socket.write(`${JSON.stringify(lua)}\n`);
    const { ok, result } = JSON.parse(await text(socket));
    if (!ok) throw new Error(`${name}: ${result}`);
    return result;
  }

  /** The value of a Lua expression on each of `members`. */
  onEach = (expression) => Promise.all(this.members.map((name) => this.run(name, `return ${expression}`)));

  /** `whenFalse` is called each time that the server answers "not yet". */
  async until(name, expression, whenFalse) {
    for (const deadline = Date.now() + 60_000; ; await sleep(30)) {
      const outcome = await this.run(name, `return ${expression}`).catch((error) => error);
      if (outcome === true) return;
      if (outcome === false) await whenFalse?.();
      const log = () => readFileSync(join(this.home, `${name}.log`), 'utf8').slice(-1500);
      if (Date.now() > deadline || !isRunning(this.#processes.get(name)))
        throw new Error(`${name} never came to ${expression.slice(-200)}: ${outcome}\n${log()}`);
    }
  }

  /** Waits until it follows every other member of its set. */
  async untilFollowing(name) {
    for (const id of this.#peersOf(name).map((_, i) => i + 1))
      await this.until(name, `box.info.id == ${id} or box.info.replication[${id}].upstream.status == 'follow'`);
  }

  async replicate(name, sources = this.#peersOf(name)) {
    const uris = sources.map((own) => `'${uriOf(this, own)}'`);
    await this.run(name, `box.cfg({replication = {${uris}}})`);
  }

  /** It holds from now on, and after a restart. */
  async setElectionMode(name, mode) {
    this.electionModes[name] = mode;
    await this.run(name, `box.cfg({election_mode = '${mode}'})`);
  }

  /** The first member of each set is its primary. `spaceOptions` are in Lua. */
  async create(release, spaceOptions = '') {
    for (const [i, names] of Object.values(this.shards).entries()) {
      const [primary, ...replicas] = names;
      await this.restart(primary, release, false, []);
      for (const replica of replicas) await this.restart(replica, release, true, [primary]);
      for (const name of names) await this.replicate(name);
      for (const name of names) await this.untilFollowing(name);
      if (this.isSharded) await this.until(primary, 'box.space._bucket ~= nil');
      await this.run(
        primary,
        `local s = box.schema.space.create('rows', {format = {{'id', 'unsigned'}, {'bucket_id', 'unsigned'}}, ${spaceOptions}})
        s:create_index('pk') s:create_index('bucket_id', {parts = {'bucket_id'}, unique = false})
        if s.is_sync and box.ctl.promote then box.ctl.promote() end
        ${this.isSharded ? `vshard.storage.bucket_force_create(${1 + 5 * i}, 5)` : ''}`,
      );
      for (const replica of replicas) await this.until(replica, 'box.space.rows.index.bucket_id ~= nil');
    }
    if (this.isSharded) await this.restart('router', release, false);
  }

  async close() {
    await Promise.all([...this.#processes.keys()].map((name) => this.stop(name, 'SIGKILL')));
  }
}
