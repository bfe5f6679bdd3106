/** Whether a server is running on an instance. It holds a lock on its log directory for as long as it does. */
import { spawnSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Location } from './location.js';

const FLOCK_REFUSED = 75;

/** The list shows only the locks of this container. */
export function isListedAsLocked(dir: string): boolean {
  try {
    const { ino, dev } = statSync(dir);
    const minor = ((dev & 0xff) | ((dev >>> 12) & 0xfff00)).toString(16).padStart(2, '0');
    return new RegExp(`FLOCK .*:${minor}:${ino} `).test(readFileSync('/proc/locks', 'latin1'));
  } catch {
    return false;
  }
}

const refusesLock = (dir: string): boolean =>
  spawnSync('flock', ['--shared', '--nonblock', '--conflict-exit-code', String(FLOCK_REFUSED), resolve(dir), 'true'])
    .status === FLOCK_REFUSED;

export const isServerRunning = ({ walDir, snapDir }: Location): boolean =>
  isListedAsLocked(walDir ?? snapDir) || refusesLock(walDir ?? snapDir);
