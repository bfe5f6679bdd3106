/**
 * What could hold an instance, or writes of one, and is not read. None of it may pass in silence, and yet a host that
 * keeps its old logs must stay quiet. A server starts a new log at each snapshot, so the numbers tell them apart:
 *
 *   100.xlog.xz    ends where the snapshot begins
 *   200.snap       read
 *   200.xlog       read
 *   200.xlog.bak   holds no more than 200.xlog, since the next log goes on from that
 *   300.xlog       read
 *   400.xlog.xz    may hold later writes: named
 */
import { statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type Looks, isPlainlyNotData, numberIn } from './data-names.js';
import { type Listing, type Listings, headerOf, isSearched, lastNumberOf } from './listings.js';
import type { Location, Unread } from './location.js';
import type { Neighbourhood } from './nearby.js';
import { isServerRunning } from './running.js';
import { usualPlaces } from './usual-places.js';
import { signatureOf } from './vclock.js';

export const unreadWrites = ({ unread = [] }: Location): Unread[] => unread.filter(({ isOwn }) => isOwn);

/** Copying a directory can put the times of its files in any order, within the time that it takes. */
const COPYING_MS = 3600_000;

const WHAT: Record<Looks, string> = {
  snap: 'looks like a snapshot',
  xlog: 'looks like a log',
  vylog: "looks like vinyl's metadata log",
  archive: 'is an archive',
};

function unreadFile(file: string, looks: Looks, isOwn: boolean): Unread {
  const holds = isOwn ? 'later writes' : 'an instance or its logs';
  const cure = looks === 'archive' ? 'Unpack it' : 'Unpack it or give it back its name';
  return {
    file,
    isOwn,
    reason: `${file} ${WHAT[looks]}, and may hold ${holds}, but was not read. ${cure}, or move it away`,
  };
}

const deadLink = (file: string, isOwn: boolean): Unread => ({
  file,
  isOwn,
  reason: `${file} is a link that leads nowhere, and may be to data on a disk that is not mounted. Mount it, or remove the link`,
});

export const tooDeep = (dir: string): Unread => ({
  file: dir,
  isOwn: false,
  reason: `the folders in ${dir} lie too deep, and were not searched. Give it as a path of its own`,
});

/** A link with a server's name is opened, and is reported as a missing file. */
const deadLinksIn = ({ dangling }: Listing): string[] =>
  dangling.filter((name) => isSearched(name) && !isPlainlyNotData(name) && !/^\d{20}\.\w+$/.test(name));

/** An empty one holds nothing. */
const oddFiles = (dir: string, { odd }: Listing) =>
  odd.map((own) => ({ ...own, file: join(dir, own.name) })).filter(({ file }) => sizeOf(file) > 0);

/** Zero for what is no file. */
function sizeOf(path: string): number {
  try {
    const stats = statSync(path);
    return stats.isFile() ? stats.size : 0;
  } catch {
    return 0;
  }
}

const modifiedMs = (path: string): number => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? NaN;

/** How far the files that are read go. */
class Reach {
  readonly start: number;
  readonly #snapshot: string;

  constructor(
    readonly location: Location,
    readonly listings: Listings,
  ) {
    const { snapDir, file } = location;
    const newest = listings.of(resolve(snapDir)).snap.at(-1);
    this.#snapshot = file ?? join(snapDir, newest?.name ?? '');
    this.start = file === undefined ? (newest?.number ?? -1) : signatureOf(headerOf(file)?.vclock ?? {});
  }

  filesOf(kind: 'xlog' | 'vylog'): Listing['xlog'] {
    const dir = kind === 'xlog' ? this.location.walDir : this.location.vinylDir;
    return dir === undefined ? [] : this.listings.of(resolve(dir))[kind];
  }

  /** A running server's newest writes are in its own files. */
  #coversArchive(file: string): boolean {
    return modifiedMs(file) + COPYING_MS < modifiedMs(this.#snapshot) || isServerRunning(this.location);
  }

  #coversLog(file: string, number: number, isUnpacked: boolean): boolean {
    if (number < this.start) return true;
    const logs = this.filesOf('xlog');
    const twin = logs.find((log) => log.number === number);
    if (!twin) return false;
    return twin !== logs.at(-1) || (isUnpacked && sizeOf(file) <= sizeOf(join(this.location.walDir!, twin.name)));
  }

  /** Whether the file surely holds no write that the others lack. */
  covers(file: string, looks: Looks): boolean {
    if (looks === 'archive') return this.#coversArchive(file);
    const header = headerOf(file);
    const number = header?.vclock ? signatureOf(header.vclock) : numberIn(basename(file));
    if (number === undefined) return false;
    if (looks === 'xlog') return this.#coversLog(file, number, header !== undefined);
    if (looks === 'vylog') return number < this.start || number <= lastNumberOf(this.filesOf('vylog'));
    return number <= Math.max(this.start, lastNumberOf(this.filesOf('xlog')));
  }

  isOfAnother(file: string): boolean {
    const uuid = headerOf(file)?.instance;
    return uuid !== undefined && uuid !== headerOf(this.#snapshot)?.instance;
  }
}

/** For an instance with no log in sight: the usual place of its logs on a disk that is gone, or its first log, packed. */
function* hiddenLogs({ location, listings, start }: Reach, nearby: Neighbourhood): Generator<Unread> {
  const snapDir = resolve(location.snapDir);
  for (const place of usualPlaces(snapDir, 'xlog')) {
    for (let step = place; step !== dirname(step); step = dirname(step))
      if (listings.of(dirname(step)).dangling.includes(basename(step))) yield deadLink(step, true);
  }
  for (const dir of nearby.places(snapDir)) {
    // Logs that can be read have been judged by their uuid.
    const listing = listings.of(dir);
    if (listing.xlog.length > 0) continue;
    for (const { file, name, looks } of oddFiles(dir, listing))
      if (looks === 'xlog' && numberIn(name) === start) yield unreadFile(file, looks, true);
  }
}

/** An instance's directory is not searched for others (its own copies are often kept there), so they are named. */
function instancesInside({ snapDir }: Location, reach: Reach, nearby: Neighbourhood): Unread[] {
  const { listings } = nearby;
  const dirs = [resolve(snapDir), ...nearby.below(resolve(snapDir), 1)].map((dir) => listings.of(dir));
  return dirs
    .flatMap(({ folders, numberedFolders }) => [...folders, ...numberedFolders])
    .filter(
      (dir) => listings.of(dir).snap.length > 0 && reach.isOfAnother(join(dir, listings.of(dir).snap.at(-1)!.name)),
    )
    .map((file) => ({
      file,
      isOwn: false,
      reason: `${file} holds another instance inside the directory of this one, and was not read. Give it as a path of its own`,
    }));
}

/** In an instance's directories, and the folders in the snapshot's. `isWalDirNamed` ends the search for logs. */
export function unreadOf(location: Location, nearby: Neighbourhood, isWalDirNamed: boolean): Unread[] {
  const { listings } = nearby;
  const { snapDir, walDir, vinylDir, file: snapshot } = location;
  const reach = new Reach(location, listings);
  const found: Unread[] = [];
  const own = new Map([vinylDir, walDir, snapDir].flatMap((dir) => (dir === undefined ? [] : [[resolve(dir), dir]])));
  for (const [full, dir] of own) {
    const listing = listings.of(full);
    found.push(...deadLinksIn(listing).map((name) => deadLink(join(dir, name), true)));
    for (const { file, looks } of oddFiles(dir, listing)) {
      if (file === snapshot) continue;
      if (reach.isOfAnother(file)) found.push(unreadFile(file, looks, false));
      else if (!reach.covers(file, looks)) found.push(unreadFile(file, looks, true));
    }
  }
  if (!isWalDirNamed) {
    for (const dir of nearby.below(resolve(snapDir))) {
      for (const { file, looks } of own.has(dir) ? [] : oddFiles(dir, listings.of(dir)))
        if (looks === 'xlog' && !reach.covers(file, looks)) found.push(unreadFile(file, looks, true));
    }
    if (reach.filesOf('xlog').length === 0) found.push(...hiddenLogs(reach, nearby));
  }
  return distinct([...found, ...instancesInside(location, reach, nearby)]);
}

/** The first word on each file. */
export function distinct(all: Unread[]): Unread[] {
  const seen = new Set<string>();
  return all.filter(({ file }) => !seen.has(resolve(file)) && seen.add(resolve(file)));
}

/** Compressed logs with no snapshot are an archive if an instance with their uuid has read as far. */
function strayLogs(dir: string, reaches: Reach[], listings: Listings): Unread[] {
  const last = listings.of(resolve(dir)).xlog.at(-1);
  if (!last) return [];
  const file = join(dir, last.name);
  const isRead = (reach: Reach): boolean =>
    (last.number < reach.start || last.number <= lastNumberOf(reach.filesOf('xlog'))) && !reach.isOfAnother(file);
  const reason = `the logs in ${dir} were not read, since no snapshot was found for them. Give its directory, with --wal-dir`;
  return reaches.some(isRead) ? [] : [{ file, isOwn: false, reason }];
}

/** In folders that were searched for instances, and are no directory of any of those `found`. */
export function unreadAmong(folders: string[], found: Location[], listings: Listings): Unread[] {
  if (folders.length === 0) return [];
  const reaches = found.map((location) => new Reach(location, listings)).filter(({ start }) => start >= 0);
  // Whose log it is cannot be told, so it must be older than every snapshot.
  const oldest = reaches.reduce((least, { start }) => Math.min(least, start), reaches[0]?.start ?? 0);
  return folders.flatMap((dir) => {
    const listing = listings.of(resolve(dir));
    const files = oddFiles(dir, listing)
      .filter(({ name, looks }) => looks === 'snap' || looks === 'archive' || (numberIn(name) ?? oldest) >= oldest)
      .map(({ file, looks }) => unreadFile(file, looks, false));
    const links = deadLinksIn(listing).map((name) => deadLink(join(dir, name), false));
    const hasPlainLogs = listing.xlog.some(({ name }) => name.endsWith('.xlog'));
    return [...files, ...links, ...(hasPlainLogs ? [] : strayLogs(dir, reaches, listings))];
  });
}
