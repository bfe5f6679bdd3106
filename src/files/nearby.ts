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
    for (let step = dirname(snapDir), n = 1; n < CHANGED_STEPS; step = dirname(step), n++) {
      for (const other of this.#list(dirname(step)).folders) {
        const place = join(other, relative(step, snapDir));
        if (!this.#list(place).hasSnapshots) yield place;
      }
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
      const places = [dirname(dir), ...beside, ...beside.flatMap((folder) => this.#list(folder).folders)];
      for (let step = dirname(dir), n = 1; n < CHANGED_STEPS; step = dirname(step), n++)
        places.push(...this.#list(dirname(step)).folders.map((other) => join(other, relative(step, dir))));
      return places;
    };
    return around(resolve(found)).find((dir) => {
      const { names } = this.#list(dir);
      const newest = numbered(names, 'snap').at(-1);
      if (newest === undefined || names.includes(SWAP_SCRIPT) || realpathSync(dir) === realpathSync(snapDir))
        return false;
      return headerOf(join(dir, fileName(newest, 'snap')))?.instance === uuid;
    });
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
    const snapshot = headerOf(join(snapDir, fileName(start, 'snap')));
    if (!snapshot) return unchanged;

    const found = [...this.#places(snapDir)].flatMap((dir) => this.#candidate(dir, extension, snapshot.instance) ?? []);
    const distinct = [...new Map(found.map((candidate) => [realpathSync(candidate.dir), candidate])).values()];
    // Folders whose files end sooner are archives.
    const furthest = Math.max(...distinct.map(({ numbers }) => numbers.at(-1)!));
    const leading = distinct.filter(({ numbers }) => numbers.at(-1) === furthest);
    const [first] = leading;
    if (!first || furthest <= (own.at(-1) ?? -1)) return unchanged;

    // The output of `--out` has its input's uuid, and already holds all that the input had by then.
    const written = names.includes(SWAP_SCRIPT) ? statSync(join(snapDir, SWAP_SCRIPT)).mtimeMs : undefined;
    if (written !== undefined && leading.every(({ newest }) => newest.modifiedMs <= written)) return unchanged;

    const { what, flag } = KINDS[extension];
    const stop = (cause: string): Found => ({
      dir: expected,
      problem: `${what} with its uuid are in ${leading.map(({ dir }) => dir).join(' and ')}, ${cause}. Say which to read with ${flag}; \`${flag} ${expected}\` reads none of them`,
    });
    if (written !== undefined) return stop('and were written after this copy was made');
    if (own.length > 0)
      return stop(`and are newer than those ${expected === given ? 'beside the snapshot' : `in ${expected}`}`);
    if (leading.length > 1) return stop('and either could be the one in use');
    if (first.numbers[0]! > start) return stop('but they start after this snapshot');
    return { dir: first.dir, byUuid: true };
  }
}
