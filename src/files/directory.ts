/** The names in a data directory: a server's own, and those that spacecheck leaves there. */
import { readdirSync, statSync } from 'node:fs';
import { basename } from 'node:path';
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

/** The endings of a compressed snapshot or log, which no server reads. */
const PACKED = /\.(gz|zst)$/;

export const isPacked = (path: string): boolean => PACKED.test(path);

/** The name that a file has for a server. */
export const unpackedName = (path: string): string => basename(path).replace(PACKED, '');

/** As `numbered`, with compressed files too. Where a file is there in both forms, the plain one is given. */
export function storedFiles(names: string[], extension: string): { number: number; name: string }[] {
  const pattern = new RegExp(`^\\d{20}\\.${extension}$`);
  const sorted = names.filter((name) => pattern.test(unpackedName(name))).sort();
  return sorted
    .map((name) => ({ number: Number.parseInt(name, 10), name }))
    .filter(({ name }, i) => i === 0 || unpackedName(name) !== unpackedName(sorted[i - 1]!));
}

export function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
