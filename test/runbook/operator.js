// Carries out a runbook on a `Cluster`: its Lua as it stands, and its words as a person would.
import { cpSync, readdirSync, renameSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import { cliInBackground } from '../support/cli.js';
import { scratch } from '../support/server.js';

export const memberOf = ({ instance }) => basename(instance);

export class Operator {
  #cluster;
  #backups = scratch();

  constructor(cluster) {
    this.#cluster = cluster;
  }

  async runbook(target, ...flags) {
    const words = ['runbook', this.#cluster.data, '--target', target, '--json', ...flags];
    const { json, stdout, stderr } = await cliInBackground(words).done;
    if (!json?.sets) throw new Error(`no runbook for an upgrade: ${stdout}${stderr}`);
    return json;
  }

  /** `whenWaiting` is called each time that a step's `until` does not hold yet. */
  async take(steps, whenWaiting) {
    for (const step of steps) {
      const name = memberOf(step);
      if (step.action === 'restart') await this.#cluster.restart(name, step.release, step.readOnly);
      else if (step.action === 'lua') await this.#cluster.run(name, step.lua);
      else if (step.action === 'backup') await this.#backUp(name, step.text);
      else if (step.config) this.#cluster.sections[name] = step.config;
      else await this.#followWords(name, step.text);
      if (step.until) await this.#cluster.until(name, step.until, whenWaiting);
    }
  }

  /** The other steps in words, such as installing a release, ask nothing of these clusters. */
  async #followWords(name, text) {
    if (text.includes("set election_mode = 'manual'")) await this.#changeElectionMode('candidate', 'manual');
    if (text.startsWith('Turn failover on again')) await this.#changeElectionMode('manual', 'candidate');
    if (text.startsWith('Add all its .xlog files')) await this.#addLogs(name);
    if (text.includes('put its backup in')) await this.#restore(name);
  }

  async #changeElectionMode(from, to) {
    for (const [name, mode] of Object.entries(this.#cluster.electionModes))
      if (mode === from) await this.#cluster.setElectionMode(name, to);
  }

  #dirOf = (name) => join(this.#cluster.data, name);

  #copyToBackup(name, files) {
    for (const path of files.map((file) => resolve(this.#dirOf(name), file)))
      cpSync(path, join(this.#backups, name, relative(this.#dirOf(name), path)));
  }

  async #backUp(name, text) {
    this.#copyToBackup(name, await this.#cluster.run(name, 'box.snapshot() return box.backup.start()'));
    if (text.includes('box.backup.stop()')) await this.#cluster.run(name, 'box.backup.stop()');
  }

  async #addLogs(name) {
    const logs = readdirSync(this.#dirOf(name)).filter((file) => file.endsWith('.xlog'));
    this.#copyToBackup(name, logs);
    await this.#cluster.run(name, 'box.backup.stop()');
  }

  async #restore(name) {
    await this.#cluster.stop(name);
    renameSync(this.#dirOf(name), join(scratch(), name));
    cpSync(join(this.#backups, name), this.#dirOf(name), { recursive: true });
  }
}
