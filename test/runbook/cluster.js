// A real cluster that takes the steps of a runbook as they stand. With $VSHARD it has a router and two shards.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { VSHARD, fromRoot, isAtLeast, scratch } from '../support/server.js';

export const SHARDS = VSHARD ? { a: ['a1', 'a2'], b: ['b1', 'b2'] } : { a: ['a1', 'a2'] };
const SETS = { ...SHARDS, ...(VSHARD && { r: ['router'] }) };
const setOf = (name) => Object.keys(SETS).find((set) => SETS[set].includes(name));
const uuidOf = (name) =>
  `0000000${name.replace('r', 'c')[0]}-0000-4000-8000-00000000000${Number(name[1]) || (name[1] ? 1 : 0)}`;

export class Cluster {
  home = scratch();
  data = join(this.home, 'data');
  #processes = new Map();
  /** By instance, what `configure` steps have put in its section. */
  #sections = {};

  /** `serverFor` gives the server that stands for a release. */
  constructor(serverFor) {
    this.serverFor = serverFor;
  }

  #socketOf = (name) => `unix/:${this.home}/${name}.sock`;
  #uriOf = (name) => `app:x@${this.#socketOf(name)}`;

  #luaArguments(name, readOnly) {
    const replicasOf = (names) =>
      Object.fromEntries(names.map((own) => [uuidOf(own), { name: own, uri: this.#uriOf(own) }]));
    const sharding = Object.entries(SHARDS).map(([set, names]) => [
      uuidOf(set),
      { master: 'auto', replicas: replicasOf(names) },
    ]);
    const isFounder = !this.#processes.has(name) && !readOnly;
    const box = {
      work_dir: join(this.data, name),
      instance_uuid: uuidOf(name),
      replicaset_uuid: uuidOf(setOf(name)),
      listen: this.#socketOf(name),
      read_only: readOnly,
      replication: isFounder || name === 'router' ? [] : SETS[setOf(name)].map(this.#uriOf),
      replication_timeout: 0.2,
      replication_connect_quorum: 0,
      replication_connect_timeout: 1,
    };
    const vshard = VSHARD ? { bucket_count: 10, sharding: Object.fromEntries(sharding) } : undefined;
    return [fromRoot('test/runbook/start.lua'), JSON.stringify({ box, vshard, isRouter: name === 'router' })];
  }

  #configArguments(name, readOnly) {
    const instanceOf = (own) => [
      own,
      {
        ...this.#sections[own],
        database: { ...this.#sections[own]?.database, mode: own === name && !readOnly ? 'rw' : 'ro' },
        iproto: { listen: [{ uri: this.#socketOf(own) }] },
      },
    ];
    const setsOf = ([set, names]) => [
      set,
      {
        ...(VSHARD && { sharding: { roles: [set === 'r' ? 'router' : 'storage'] } }),
        instances: Object.fromEntries(names.map(instanceOf)),
      },
    ];
    const dir = 'data/{{ instance_name }}';
    const config = {
      credentials: { users: { app: { password: 'x', roles: ['super', ...(VSHARD ? ['sharding'] : [])] } } },
      iproto: { advertise: { peer: { login: 'app' }, sharding: { login: 'app' } } },
      snapshot: { dir },
      wal: { dir },
      vinyl: { dir },
      feedback: { enabled: false },
      replication: { timeout: 0.2 },
      sharding: { bucket_count: 10 },
      app: { file: fromRoot('test/runbook/app.lua') },
      groups: { all: { replicasets: Object.fromEntries(Object.entries(SETS).map(setsOf)) } },
    };
    writeFileSync(join(this.home, 'cluster.yaml'), stringify(config));
    return ['--name', name, '--config', 'cluster.yaml'];
  }

  async #stop(name) {
    const child = this.#processes.get(name);
    if (child?.exitCode === null && child.signalCode === null && child.kill()) await once(child, 'exit');
  }

  async restart(name, release, readOnly) {
    await this.#stop(name);
    mkdirSync(join(this.data, name), { recursive: true });
    const { binary, version } = this.serverFor(release);
    const words = isAtLeast(version, '3.0.0')
      ? this.#configArguments(name, readOnly)
      : this.#luaArguments(name, readOnly);
    const log = openSync(join(this.home, `${name}.log`), 'a');
    const env = {
      PATH: process.env.PATH,
      CLUSTER_HOME: this.home,
      CLUSTER_MEMBER: name,
      LUA_PATH: `${VSHARD}/?.lua;${VSHARD}/?/init.lua;;`,
    };
    this.#processes.set(name, spawn(binary, words, { cwd: this.home, env, stdio: ['ignore', log, log] }));
    await this.until(name, 'true');
  }

  async run(name, lua) {
    const socket = connect(join(this.home, `${name}.control`));
    socket.write(`${JSON.stringify(lua)}\n`);
    const { ok, result } = JSON.parse(await text(socket));
    if (!ok) throw new Error(`${name}: ${lua}: ${result}`);
    return result;
  }

  async until(name, expression) {
    for (const deadline = Date.now() + 60_000; ; await sleep(30)) {
      const outcome = await this.run(name, `return ${expression}`).catch((error) => error);
      if (outcome === true) return;
      const log = () => readFileSync(join(this.home, `${name}.log`), 'utf8').slice(-1500);
      if (Date.now() > deadline || this.#processes.get(name).exitCode !== null)
        throw new Error(`${name} never came to ${expression}: ${outcome}\n${log()}`);
    }
  }

  async create(release, options = '') {
    for (const [i, [primary, replica]] of Object.values(SHARDS).entries()) {
      await this.restart(primary, release, false);
      await this.restart(replica, release, true);
      await this.run(primary, `box.cfg{replication = {'${this.#uriOf(primary)}', '${this.#uriOf(replica)}'}}`);
      if (VSHARD) await this.until(primary, 'box.space._bucket ~= nil');
      await this.run(
        primary,
        `local s = box.schema.space.create('rows', {format = {{'id', 'unsigned'}, {'bucket_id', 'unsigned'}}, ${options}})
        s:create_index('pk') s:create_index('bucket_id', {parts = {'bucket_id'}, unique = false})
        if s.is_sync and box.ctl.promote then box.ctl.promote() end
        ${VSHARD ? `vshard.storage.bucket_force_create(${1 + 5 * i}, 5)` : ''}`,
      );
      await this.until(replica, 'box.space.rows ~= nil and box.space.rows.index.bucket_id ~= nil');
    }
    if (VSHARD) await this.restart('router', release, false);
  }

  async take({ instance, action, release, readOnly, lua, until, config }) {
    const name = basename(instance);
    if (action === 'restart') await this.restart(name, release, readOnly);
    if (action === 'lua') await this.run(name, lua);
    if (config) this.#sections[name] = config;
    if (until) await this.until(name, until);
  }

  /** Writes one row after another, through the router or to whichever member takes it. */
  write() {
    const writer = { acknowledged: [], isOn: true };
    writer.done = (async () => {
      for (let id = 1; writer.isOn; id++, await sleep(3))
        for (const name of VSHARD ? ['router'] : SHARDS.a)
          if (await this.run(name, `return put(${id})`).catch(() => false)) writer.acknowledged.push(id);
    })();
    return writer;
  }

  async close() {
    for (const child of this.#processes.values()) child.kill('SIGKILL');
    await Promise.all([...this.#processes.keys()].map((name) => this.#stop(name)));
  }
}
