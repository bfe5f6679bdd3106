/** The folders around an instance, each listed once. Most of them are not its own, so nothing here throws. */
import { existsSync, readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import { SpacecheckError } from '../errors.js';
import { getOrAdd } from '../util.js';
import { type DataFile, closeFile, openDataFile } from './data-file.js';
import { type Looks, looksOf } from './data-names.js';
import { isDirectory, isPacked, mayHoldData, storedFiles } from './directory.js';

/** A folder with more entries than this, such as /tmp, is no instance's own. */
const MAX_ENTRIES = 2000;

/** Holds what a `Next:` line writes. No search goes into it. */
export const OUTPUT_FOLDER = 'spacecheck-out';

export const isSearched = (name: string): boolean => mayHoldData(name) && name !== OUTPUT_FOLDER;

export type Kind = 'snap' | 'xlog' | 'vylog';
export type Stored = ReturnType<typeof storedFiles>;

/** The files of each kind are in ascending order, compressed snapshots and logs among them. */
export interface Listing extends Record<Kind, Stored> {
  names: Set<string>;
  /** As paths. */
  folders: string[];
  /** Those with a number for a name, such as vinyl's, are not among `folders`. */
  numberedFolders: string[];
  /** The names of the links that lead nowhere. */
  dangling: string[];
  /** The files that look like data by their names, though no server would read them. */
  odd: { name: string; looks: Looks }[];
}

/** Undefined for a file that cannot be read. If it is the instance's own, opening the instance says why. */
export function headerOf(path: string): DataFile | undefined {
  try {
    const file = openDataFile(path);
    closeFile(file);
    return file;
  } catch (error) {
    if (error instanceof SpacecheckError) return undefined;
    throw error;
  }
}

function entriesOf(dir: string) {
  try {
    return readdirSync(dir, { withFileTypes: true });
  } catch {
    return [];
  }
}

function list(dir: string): Listing {
  const entries = entriesOf(dir);
  const names = entries.map(({ name }) => name).sort();
  const folders = (entries.length > MAX_ENTRIES ? [] : entries)
    .filter(({ name }) => isSearched(name))
    .filter((entry) => entry.isDirectory() || (entry.isSymbolicLink() && isDirectory(join(dir, entry.name))))
    .map(({ name }) => name)
    .sort();
  const links = entries.filter((entry) => entry.isSymbolicLink()).map(({ name }) => name);
  const stored = (kind: Kind): Stored => {
    const own = names.filter((name) => name.includes(kind));
    return own.length === 0 ? [] : storedFiles(own, kind);
  };
  return {
    names: new Set(names),
    folders: folders.filter((name) => !/^\d+$/.test(name)).map((name) => join(dir, name)),
    numberedFolders: folders.filter((name) => /^\d+$/.test(name)).map((name) => join(dir, name)),
    dangling: links.filter((name) => !existsSync(join(dir, name))),
    odd: names.flatMap((name) => {
      const looks = looksOf(name);
      return looks ? [{ name, looks }] : [];
    }),
    snap: stored('snap'),
    xlog: stored('xlog'),
    vylog: stored('vylog').filter(({ name }) => !isPacked(name)),
  };
}

export const lastNumberOf = (files: Stored): number => files.at(-1)?.number ?? -1;

/** It takes absolute paths. */
export class Listings {
  readonly #listings = new Map<string, Listing>();
  readonly #headers = new Map<string, DataFile | null>();

  of(dir: string): Listing {
    return getOrAdd(this.#listings, dir, () => list(dir));
  }

  /** Whether `base/steps` is there. Many instances can ask this of one base for the price of one. */
  has(base: string, steps: string): boolean {
    let dir = base;
    for (const step of steps.split(sep).filter(Boolean)) {
      if (!this.of(dir).names.has(step)) return false;
      dir = join(dir, step);
    }
    return true;
  }

  /** Of the newest file of a kind, or of the one before it: the newest may be empty after a power loss. */
  newestHeader(dir: string, kind: Kind): DataFile | undefined {
    const read = (): DataFile | null => {
      const [newest, before] = this.of(dir)[kind].slice(-2).toReversed();
      return (newest && headerOf(join(dir, newest.name))) ?? (before && headerOf(join(dir, before.name))) ?? null;
    };
    return getOrAdd(this.#headers, `${kind} ${dir}`, read) ?? undefined;
  }
}
