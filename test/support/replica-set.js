// A real replica set whose members replicate from one another, each under a writer while it is not read-only.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fromRoot, scratch, server } from './server.js';

export class ReplicaSet {
  home = scratch();
  data = join(this.home, 'data');
  writers = new Set();
  #processes = new Map();

  constructor(names, seed = 1, isWriting = true) {
    Object.assign(this, { names, seed, isWriting });
  }

  dirOf = (name) => join(this.data, name);
  #uriOf = (name) => `unix/:${this.home}/${name}.sock`;

  async create() {
    const [primary, ...replicas] = this.names;
    this.writers.add(primary);
    await this.start(primary, []);
    for (const name of replicas) await this.start(name, [primary]);
    for (const name of this.names) await this.follow(name, this.names);
    return this;
  }

  async start(name, peers = this.names, settings = {}) {
    mkdirSync(this.dirOf(name), { recursive: true });
    const box = {
      work_dir: this.dirOf(name),
      listen: this.#uriOf(name),
      read_only: !this.writers.has(name),
      replication: peers.map(this.#uriOf),
      replication_timeout: 0.05,
      replication_connect_quorum: 0,
      replication_connect_timeout: 0.2,
      replication_sync_timeout: 0.2,
      memtx_memory: 2 ** 26,
      ...settings,
    };
    const given = { box, control: join(this.home, `${name}.control`), seed: this.seed++, is_writing: this.isWriting };
    const log = openSync(join(this.home, `${name}.log`), 'a');
    const args = [fromRoot('test/support/member.lua'), JSON.stringify(given)];
    this.#processes.set(name, spawn(server.binary, args, { stdio: ['ignore', log, log] }));
    await this.until(name, 'true');
  }

  async stop(name, signal = 'SIGTERM') {
    const child = this.#processes.get(name);
    if (child?.exitCode === null && child.signalCode === null && child.kill(signal)) await once(child, 'exit');
  }

  close = () => Promise.all(this.names.map((name) => this.stop(name, 'SIGKILL')));

  async run(name, lua) {
    const socket = connect(join(this.home, `${name}.control`));
    socket.write(`${JSON.stringify(lua)}\n`);
    const { ok, result } = JSON.parse(await text(socket));
    if (!ok) throw new Error(`${name}: ${lua}: ${result}`);
    return result;
  }

  async until(name, expression) {
    for (const deadline = Date.now() + 30_000; ; await sleep(10)) {
      const outcome = await this.run(name, `return ${expression}`).catch((error) => error);
      if (outcome === true) return;
      if (Date.now() < deadline && this.#processes.get(name).exitCode === null) continue;
      const log = readFileSync(join(this.home, `${name}.log`), 'utf8').slice(-1500);
      throw new Error(`${name} never came to ${expression}: ${outcome}\n${log}`);
    }
  }

  /** With no peers, the member lags. */
  follow(name, peers) {
    return this.run(name, `follow({${peers.map((peer) => `'${this.#uriOf(peer)}'`).join()}})`);
  }

  /** Until `name` has all that `writer` has written so far. */
  async catchUp(name, writer) {
    const [id, lsn] = await this.run(writer, 'return {box.info.id, box.info.lsn}');
    await this.until(name, `(box.info.vclock[${id}] or 0) >= ${lsn}`);
  }

  /** Until the member has made this many more writes of its own. */
  async writes(name, more) {
    await this.until(name, `box.info.lsn >= ${(await this.run(name, 'return box.info.lsn')) + more}`);
  }

  async setWriter(name, isWriter) {
    this.writers[isWriter ? 'add' : 'delete'](name);
    await this.run(name, `box.cfg{read_only = ${!isWriter}}`);
  }

  /** The server removes old files meanwhile, and then the copy is made again. */
  copy(name, folder) {
    for (let attempt = 0; ; attempt++) {
      try {
        return cpSync(this.dirOf(name), join(folder, name), { recursive: true });
      } catch (error) {
        if (error.code !== 'ENOENT' || attempt === 5) throw error;
      }
    }
  }
}
