/**
 * Finds the logs and vinyl files of an instance that keeps them apart from its snapshots.
 *
 * Every file names its instance by uuid. For snapshots in `var/snap/one` these places are tried:
 *
 *   var/snap/one/A, var/snap/one/A/B    its own folders
 *   var/snap/A, var/snap/A/B            the folders beside it
 *   var/A/one, A/snap/one               the same path with one step changed
 *
 * A folder with snapshots of its own is another instance or a copy, and nothing in it or below it is taken.
 */
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { SpacecheckError } from '../errors.js';
import { getOrAdd } from '../util.js';
import { type DataFile, openDataFile, closeFile } from './data-file.js';
import { SWAP_SCRIPT, isDirectory, mayHoldData, numbered } from './directory.js';
import { fileName } from './vclock.js';

const FOLDER_DEPTH = 2;
const CHANGED_STEPS = 3;
/** A folder with more entries than this, such as /tmp, is no instance's own. */
const MAX_ENTRIES = 2000;

const SNAP_NAMES = ['snap', 'snaps', 'snapshot', 'snapshots', 'memtx'];
const KINDS = {
  xlog: { what: 'logs', flag: '--wal-dir', usualNames: ['wal', 'wals', 'xlog', 'xlogs'] },
  vylog: { what: 'vinyl files', flag: '--vinyl-dir', usualNames: ['vinyl'] },
};
export type Extension = keyof typeof KINDS;

export interface Found {
  dir: string;
  /** True when only the uuid leads there. */
  byUuid?: true;
  /** Why the files cannot be chosen without the operator. */
  problem?: string;
}

interface Candidate {
  dir: string;
  /** The numbers of its files, ascending. */
  numbers: number[];
  newest: DataFile;
}

const lastNumberOf = ({ numbers }: Candidate): number => numbers.at(-1)!;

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

/** One search serves all the instances of a folder, which have the same neighbours. */
export class Neighbourhood {
  readonly #listings = new Map<string, { names: string[]; folders: string[]; hasSnapshots: boolean }>();

  #list(dir: string) {
    return getOrAdd(this.#listings, dir, () => {
      try {
        const entries = readdirSync(dir, { withFileTypes: true });
        const names = entries.map(({ name }) => name).sort();
        // Folders with a number for a name hold vinyl runs.
        const folders = (entries.length > MAX_ENTRIES ? [] : entries)
          .filter(({ name }) => mayHoldData(name) && !/^\d+$/.test(name))
          .filter((entry) => entry.isDirectory() || (entry.isSymbolicLink() && isDirectory(join(dir, entry.name))))
          .map(({ name }) => join(dir, name));
        return { names, folders: folders.sort(), hasSnapshots: numbered(names, 'snap').length > 0 };
      } catch {
        // Most of what lies around an instance is not its own, and may well be closed to this user.
        return { names: [], folders: [], hasSnapshots: false };
      }
    });
  }

  *#below(dir: string, depth: number): Generator<string> {
    for (const folder of depth > 0 ? this.#list(dir).folders : []) {
      if (this.#list(folder).hasSnapshots) continue;
      yield folder;
      yield* this.#below(folder, depth - 1);
    }
  }

  *#places(snapDir: string): Generator<string> {
    yield* this.#below(snapDir, FOLDER_DEPTH);
    if (!this.#list(dirname(snapDir)).hasSnapshots) yield dirname(snapDir);
    yield* this.#below(dirname(snapDir), FOLDER_DEPTH);
    for (const place of this.#withOneStepChanged(snapDir)) if (!this.#list(place).hasSnapshots) yield place;
  }

  /** For `var/snap/one`, each `var/A/one` and `A/snap/one`, whether it exists or not. */
  *#withOneStepChanged(dir: string): Generator<string> {
    for (let step = dirname(dir), n = 1; n < CHANGED_STEPS; step = dirname(step), n++) {
      for (const other of this.#list(dirname(step)).folders) yield join(other, relative(step, dir));
    }
  }

  #candidate(dir: string, extension: Extension, uuid: string): Candidate | undefined {
    const numbers = numbered(this.#list(dir).names, extension);
    // The newest file may be empty after a power loss.
    const newest = numbers
      .slice(-2)
      .map((number) => headerOf(join(dir, fileName(number, extension))))
      .findLast((file) => file !== undefined);
    return newest?.instance === uuid ? { dir, numbers, newest } : undefined;
  }

  /** For `var/snap/app/one`, the `var/wal/app/one` beside it. */
  #byUsualName(snapDir: string, extension: Extension): string | undefined {
    for (let step = snapDir; step !== dirname(step); step = dirname(step)) {
      if (!SNAP_NAMES.includes(basename(step))) continue;
      const places = KINDS[extension].usualNames.map((name) => join(dirname(step), name, relative(step, snapDir)));
      return places.find(isDirectory);
    }
    return undefined;
  }

  /** Another directory with snapshots of the same instance, whose search would lead to `found` as well. */
  rivalFor(snapDir: string, found: string, uuid: string): string | undefined {
    const around = (dir: string): string[] => {
      const beside = this.#list(dirname(dir)).folders;
      const belowThose = beside.flatMap((folder) => this.#list(folder).folders);
      return [dirname(dir), ...beside, ...belowThose, ...this.#withOneStepChanged(dir)];
    };
    return around(resolve(found)).find((dir) => {
      const { names } = this.#list(dir);
      const newest = numbered(names, 'snap').at(-1);
      if (newest === undefined || names.includes(SWAP_SCRIPT) || realpathSync(dir) === realpathSync(snapDir))
        return false;
      return headerOf(join(dir, fileName(newest, 'snap')))?.instance === uuid;
    });
  }

  /** The folders nearby whose files with a snapshot's uuid go furthest. Those whose files end sooner are archives. */
  #furthest(snapDir: string, start: number, extension: Extension): Candidate[] {
    const snapshot = headerOf(join(snapDir, fileName(start, 'snap')));
    if (!snapshot) return [];
    const found = [...this.#places(snapDir)].flatMap((dir) => this.#candidate(dir, extension, snapshot.instance) ?? []);
    const distinct = [...new Map(found.map((candidate) => [realpathSync(candidate.dir), candidate])).values()];
    const furthest = Math.max(...distinct.map(lastNumberOf));
    return distinct.filter((candidate) => lastNumberOf(candidate) === furthest);
  }

  /** The directory that holds an instance's files of one kind: `expected`, unless there is another. */
  find(given: string, extension: Extension, expected = given): Found {
    const snapDir = resolve(given);
    const { names } = this.#list(snapDir);
    const own = numbered(this.#list(resolve(expected)).names, extension);
    if (own.length === 0 && numbered(names, extension).length > 0) return this.find(given, extension);
    const usual = own.length === 0 ? this.#byUsualName(snapDir, extension) : undefined;
    if (usual && numbered(this.#list(usual).names, extension).length > 0) return { dir: usual };
    const unchanged = { dir: usual ?? expected };
    const start = numbered(names, 'snap').at(-1);
    if (start === undefined) return unchanged;

    const lastOwn = own.at(-1) ?? -1;
    const newer = this.#furthest(snapDir, start, extension).filter((candidate) => lastNumberOf(candidate) > lastOwn);
    if (newer.length === 0) return unchanged;
    const copiedMs = names.includes(SWAP_SCRIPT) ? statSync(join(snapDir, SWAP_SCRIPT)).mtimeMs : undefined;
    return choose(newer, { extension, given, expected, start, hasOwnFiles: own.length > 0, copiedMs }) ?? unchanged;
  }
}

/** What is known of an instance whose files of one kind are being looked for. */
interface Search {
  extension: Extension;
  /** The snapshot's directory, and where the files were expected. */
  given: string;
  expected: string;
  /** The number of its newest snapshot. */
  start: number;
  /** There are files of that kind where they were expected. */
  hasOwnFiles: boolean;
  /** When `--out` wrote it, if it did. */
  copiedMs: number | undefined;
}

/** Takes a folder with newer files only if nothing speaks against it. Undefined when the files do not matter. */
function choose(newer: Candidate[], search: Search): Found | undefined {
  const { extension, given, expected, start, hasOwnFiles, copiedMs } = search;
  // The output of `--out` has its input's uuid, and already holds all that the input had by then.
  if (copiedMs !== undefined && newer.every(({ newest }) => newest.modifiedMs <= copiedMs)) return undefined;

  const { what, flag } = KINDS[extension];
  const stop = (cause: string): Found => ({
    dir: expected,
    problem: `${what} with its uuid are in ${newer.map(({ dir }) => dir).join(' and ')}, ${cause}. Say which to read with ${flag}; \`${flag} ${expected}\` reads none of them`,
  });
  if (copiedMs !== undefined) return stop('and were written after this copy was made');
  if (hasOwnFiles)
    return stop(`and are newer than those ${expected === given ? 'beside the snapshot' : `in ${expected}`}`);
  if (newer.length > 1) return stop('and either could be the one in use');
  const { dir, numbers } = newer[0]!;
  return numbers[0]! > start ? stop('but they start after this snapshot') : { dir, byUuid: true };
}
