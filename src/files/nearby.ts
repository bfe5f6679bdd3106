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
 * Files that a backup and its server could both use go to one of them at most; see `owners.ts`.
 */
import { realpathSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import type { DataFile } from './data-file.js';
import { SWAP_SCRIPT, isDirectory, isPacked } from './directory.js';
import { Listings, type Stored, lastNumberOf } from './listings.js';
import { Owners, type Ownership } from './owners.js';
import { type Extension, splitAtSnapName, usualPlaces } from './usual-places.js';

const FOLDER_DEPTH = 2;
const CHANGED_STEPS = 3;

const KINDS = {
  xlog: { what: 'logs', flag: '--wal-dir' },
  vylog: { what: 'vinyl files', flag: '--vinyl-dir' },
};

export interface Found {
  dir: string;
  /** True when only the uuid leads there. */
  byUuid?: true;
  /** Why the files cannot be chosen without the operator. */
  problem?: string;
  /** Names the files that were left to another snapshot directory. */
  note?: string;
}

interface Candidate {
  dir: string;
  files: Stored;
  newest: DataFile;
  ownership: Ownership;
}

/** No server writes compressed files. */
const hasPlain = (files: Stored): boolean => files.some(({ name }) => !isPacked(name));

/** The folders whose files go furthest. Those whose files end sooner, or as far but compressed, are archives. */
function furthest(candidates: Candidate[]): Candidate[] {
  const end = Math.max(...candidates.map(({ files }) => lastNumberOf(files)));
  const level = candidates.filter(({ files }) => lastNumberOf(files) === end);
  const plain = level.filter(({ files }) => hasPlain(files));
  return plain.length > 0 ? plain : level;
}

/** One search serves all the instances of a folder, which have the same neighbours. */
export class Neighbourhood {
  readonly listings = new Listings();
  readonly #owners = new Owners(this.listings);

  #hasSnapshots(dir: string): boolean {
    return this.listings.of(dir).snap.length > 0;
  }

  *below(dir: string, depth = FOLDER_DEPTH): Generator<string> {
    for (const folder of depth > 0 ? this.listings.of(dir).folders : []) {
      if (this.#hasSnapshots(folder)) continue;
      yield folder;
      yield* this.below(folder, depth - 1);
    }
  }

  *places(snapDir: string): Generator<string> {
    yield* this.below(snapDir);
    if (!this.#hasSnapshots(dirname(snapDir))) yield dirname(snapDir);
    yield* this.below(dirname(snapDir));
    for (const place of this.#withOneStepChanged(snapDir)) if (!this.#hasSnapshots(place)) yield place;
  }

  /** For `var/snap/one`, each `var/A/one` and `A/snap/one` that there is. */
  *#withOneStepChanged(dir: string): Generator<string> {
    for (let step = dirname(dir), n = 1; n < CHANGED_STEPS; step = dirname(step), n++)
      yield* this.#under(this.listings.of(dirname(step)).folders, relative(step, dir));
  }

  #under(bases: string[], rest: string): string[] {
    return bases.filter((base) => this.listings.has(base, rest)).map((base) => join(base, rest));
  }

  /** The directories with snapshots of an instance whose search would lead to `dir`, or nearly. */
  #snapshotsAround(dir: string, uuid: string): string[] {
    const elsewhere = this.#owners.withSnapshotsOf(uuid, [...this.#withOneStepChanged(dir)]);
    return [...this.#owners.around(uuid, dirname(dir)), ...elsewhere];
  }

  /** Another directory with snapshots of the same instance, whose search would lead to `found` as well. */
  rivalFor(snapDir: string, found: string, uuid: string): string | undefined {
    return this.#snapshotsAround(resolve(found), uuid).find(
      (dir) => !this.#owners.isOutput(dir) && realpathSync(dir) !== realpathSync(snapDir),
    );
  }

  /** The folders nearby that have files with a snapshot's uuid, numbered above `after`. */
  #candidates(snapDir: string, extension: Extension, after: number): Candidate[] {
    const found = new Map<string, Candidate>();
    for (const dir of this.places(snapDir)) {
      const files = this.listings.of(dir)[extension];
      const newest = lastNumberOf(files) > after ? this.listings.newestHeader(dir, extension) : undefined;
      if (!newest || newest.instance !== this.listings.newestHeader(snapDir, 'snap')?.instance) continue;
      const ownership = this.#owners.judge({ snapDir, dir, extension }, this.#snapshotsAround(dir, newest.instance));
      found.set(realpathSync(dir), { dir, files, newest, ownership });
    }
    return [...found.values()];
  }

  /** `var/wal/one` has the usual name for `var/snapshots/one`, and may yet be the logs of `var/lib/one`. */
  #ownershipByName(snapDir: string, dir: string, extension: Extension): Ownership {
    const { base, rest } = splitAtSnapName(snapDir)!;
    const others = this.#under([base, ...this.listings.of(base).folders], rest).filter(
      (other) => other !== snapDir && this.#hasSnapshots(other),
    );
    const uuid = others.length > 0 ? this.listings.newestHeader(dir, extension)?.instance : undefined;
    const rivals = uuid === undefined ? [] : this.#owners.withSnapshotsOf(uuid, others);
    if (rivals.length === 0) return { is: 'own' };
    const ownUuid = this.listings.newestHeader(snapDir, 'snap')?.instance ?? uuid;
    if (ownUuid !== uuid) return { is: 'foreign', rival: rivals[0]! };
    return this.#owners.judge({ snapDir, dir, extension }, rivals);
  }

  /** For `var/snap/app/one`, the `var/wal/app/one` beside it, unless the files in `expected` go further. */
  #byUsualName(snapDir: string, extension: Extension, expected: string): Found | undefined {
    const usual = usualPlaces(snapDir, extension).find(isDirectory);
    const endOf = (dir: string): number => lastNumberOf(this.listings.of(resolve(dir))[extension]);
    if (usual === undefined || endOf(usual) < endOf(expected)) return undefined;
    const ownership = this.#ownershipByName(snapDir, usual, extension);
    if (ownership.is === 'unclear') return stopped([usual], doubtAbout(ownership), { extension, expected });
    return ownership.is === 'own' ? { dir: usual } : { dir: expected, note: leftTo(ownership.rival, usual, extension) };
  }

  #copiedMs(snapDir: string): number | undefined {
    return this.#owners.isOutput(snapDir) ? statSync(join(snapDir, SWAP_SCRIPT)).mtimeMs : undefined;
  }

  /** The directory that holds an instance's files of one kind: `expected`, unless there is another. */
  find(given: string, extension: Extension, expected = given): Found {
    const snapDir = resolve(given);
    const here = this.listings.of(snapDir);
    const own = this.listings.of(resolve(expected))[extension];
    if (!hasPlain(own) && lastNumberOf(here[extension]) > lastNumberOf(own)) return this.find(given, extension);

    const byName = hasPlain(own) ? undefined : this.#byUsualName(snapDir, extension, expected);
    const unchanged = byName ?? { dir: expected };
    const taken = this.listings.of(resolve(unchanged.dir))[extension];
    if (byName && (byName.problem !== undefined || hasPlain(taken))) return byName;
    const start = lastNumberOf(here.snap);
    if (start < 0) return unchanged;

    const candidates = this.#candidates(snapDir, extension, lastNumberOf(taken));
    for (const { dir, ownership } of candidates)
      if (ownership.is === 'foreign') unchanged.note ??= leftTo(ownership.rival, dir, extension);
    const newer = furthest(candidates.filter(({ ownership }) => ownership.is !== 'foreign'));
    if (newer.length === 0) return unchanged;
    const copiedMs = this.#copiedMs(snapDir);
    return choose(newer, { extension, given, expected, start, hasOwnFiles: hasPlain(own), copiedMs }) ?? unchanged;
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

function stopped(
  dirs: string[],
  cause: string,
  { extension, expected }: Pick<Search, 'extension' | 'expected'>,
): Found {
  const { what, flag } = KINDS[extension];
  return {
    dir: expected,
    problem: `${what} with its uuid are in ${dirs.join(' and ')}, ${cause}. Say which to read with ${flag}; \`${flag} ${expected}\` reads none of them`,
  };
}

const doubtAbout = ({ rival }: { rival?: string }): string =>
  rival === undefined
    ? "but this directory is named like a backup, and they may be a live server's"
    : `but they may belong to ${rival}, which has snapshots of the same instance`;

function leftTo(rival: string, dir: string, extension: Extension): string {
  const { what, flag } = KINDS[extension];
  return `The ${what} in ${dir} belong to ${rival}, and were not read. To read them with this snapshot, give ${flag}.`;
}

/** Takes a folder with newer files only if nothing speaks against it. Undefined when the files do not matter. */
function choose(newer: Candidate[], search: Search): Found | undefined {
  const { given, expected, start, hasOwnFiles, copiedMs } = search;
  // The output of `--out` has its input's uuid, and already holds all that the input had by then.
  if (copiedMs !== undefined && newer.every(({ newest }) => newest.modifiedMs <= copiedMs)) return undefined;

  const stop = (cause: string): Found =>
    stopped(
      newer.map(({ dir }) => dir),
      cause,
      search,
    );
  if (copiedMs !== undefined) return stop('and were written after this copy was made');
  if (hasOwnFiles)
    return stop(`and are newer than those ${expected === given ? 'beside the snapshot' : `in ${expected}`}`);
  if (newer.length > 1) return stop('and either could be the one in use');
  const { dir, files, ownership } = newer[0]!;
  if (ownership.is === 'unclear') return stop(doubtAbout(ownership));
  return files[0]!.number > start ? stop('but they start after this snapshot') : { dir, byUuid: true };
}
