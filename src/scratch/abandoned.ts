/** A process that is killed outright leaves its scratch directories, which may hold a copy of the data. */
import { randomUUID } from 'node:crypto';
import { lstatSync, readdirSync, rmSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { systemCode } from '../errors.js';
import { shortId } from '../util.js';

/** Containers and hosts may share a temporary directory, and a process id means something in only one of them. */
const HERE = shortId(hostname());
const NAME = new RegExp(`^spacecheck-(?:rehearsal|spill)-${HERE}-(\\d+)-[\\da-f-]{36}$`);

export const scratchName = (use: 'rehearsal' | 'spill'): string =>
  `spacecheck-${use}-${HERE}-${process.pid}-${randomUUID()}`;

function isGone(pid: number): boolean {
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) === 'ESRCH';
  }
}

export function removeAbandoned(tempDir: string): void {
  try {
    for (const name of readdirSync(tempDir)) {
      const [, pid] = NAME.exec(name) ?? [];
      const path = join(tempDir, name);
      if (pid && isGone(Number(pid)) && lstatSync(path).uid === process.getuid?.())
        rmSync(path, { recursive: true, force: true });
    }
  } catch {
    // It is for the next run, then. A directory that cannot be used is reported when it is needed.
  }
}
