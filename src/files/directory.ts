/** The names in a data directory: a server's own, and those that spacecheck leaves there. */
import { readdirSync, statSync } from 'node:fs';
import { io } from '../errors.js';

/** Marks an output directory that is still being written. */
export const PARTIAL_MARK = '.spacecheck-partial-';
export const SWAP_SCRIPT = 'swap.sh';
/** Starts the name of the folder, in each directory of an instance, where a swap keeps the original files. */
export const SWAP_FOLDER = 'spacecheck-swap-';
/** Stands among the snapshots while a swap is half done. It is not a valid one, so no server starts there. */
export const SWAP_GUARD = '09000000000000000000.snap';

const NOT_DATA = new Set(['node_modules', '.git', '.rocks', 'lost+found']);

/** Whether a search for instances and their files goes into a folder of this name. */
export const mayHoldData = (name: string): boolean =>
  !NOT_DATA.has(name) && !name.includes(PARTIAL_MARK) && !name.startsWith(SWAP_FOLDER);

export const listDirectory = (dir: string): string[] => io('read', dir, () => readdirSync(dir)).sort();

/** The numbers of the files that a server would read, ascending. */
export function numbered(names: string[], extension: string): number[] {
  const pattern = new RegExp(`^\\d{20}\\.${extension}$`);
  return names.filter((name) => pattern.test(name)).map((name) => Number.parseInt(name, 10));
}

export function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
