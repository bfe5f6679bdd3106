import { accessSync, constants, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';

/** What statfs calls tmpfs and ramfs. */
const IN_MEMORY = [0x01021994, 0x858458f6];

function isOnDisk(dir: string): boolean {
  try {
    accessSync(dir, constants.W_OK);
    return !IN_MEMORY.includes(statfsSync(dir).type);
  } catch {
    return false;
  }
}

/** Spilling to a /tmp that is kept in memory would free nothing. A TMPDIR that the user has set is obeyed. */
export const defaultTempDir = (usual = tmpdir(), isChosen = Boolean(process.env.TMPDIR)): string =>
  isChosen ? usual : ([usual, '/var/tmp'].find(isOnDisk) ?? usual);
