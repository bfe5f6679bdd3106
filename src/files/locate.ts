/** Finds the instances under a path, and each one's snapshot, log and vinyl directories. */
import { realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { SpacecheckError, io, usage } from '../errors.js';
import { groupBy } from '../util.js';
import { CONFIG_NAMES, type ConfiguredInstance, looksLikeCluster } from './cluster-config.js';
import { configuredInstances } from './configured-here.js';
import {
  PARTIAL_MARK,
  SWAP_GUARD,
  SWAP_SCRIPT,
  isDirectory,
  isPacked,
  listDirectory,
  numbered,
  storedFiles,
  unpackedName,
} from './directory.js';
import { isSearched } from './listings.js';
import type { Location, Unread } from './location.js';
import { type Found, Neighbourhood } from './nearby.js';
import { distinct, tooDeep, unreadAmong, unreadOf } from './unread.js';
import { realPath } from './user-files.js';
import type { Extension } from './usual-places.js';

export interface LayoutOptions {
  walDir?: string | undefined;
  vinylDir?: string | undefined;
  /** The server runs with `memtx_use_mvcc_engine`, which the files do not show. */
  mvcc?: boolean | undefined;
  /** vshard's `shard_index`, if it is not `bucket_id`. */
  shardIndex?: string | undefined;
}

export type { Location };

export const inputsOf = ({ file, snapDir, walDir, vinylDir }: Location): string[] =>
  [file ?? snapDir, walDir, vinylDir].filter((path) => path !== undefined);

const ARCHIVE = /\.(tar|tgz|tbz2?|txz|gz|bz2|xz|zst|zip|7z)$/i;
const MAX_DEPTH = 10;

function inDirectory(
  dir: string,
  names: string[],
  layout: LayoutOptions,
  nearby: Neighbourhood,
  expected: LayoutOptions = {},
): Location {
  if (names.includes(SWAP_GUARD)) {
    const problem = `a swap was interrupted here. Run its ${SWAP_SCRIPT} again to finish it, or with --undo to take it back; ${SWAP_GUARD} names the script`;
    return { path: dir, snapDir: dir, walDir: dir, vinylDir: dir, problem };
  }
  const place = (kind: 'walDir' | 'vinylDir', extension: Extension): Found =>
    layout[kind] === undefined ? nearby.find(dir, extension, expected[kind]) : { dir: layout[kind] };
  const [logs, vinyl] = [place('walDir', 'xlog'), place('vinylDir', 'vylog')];
  const location = {
    path: dir,
    snapDir: dir,
    walDir: logs.dir,
    vinylDir: vinyl.dir,
    foundNearby: [logs, vinyl].filter(({ byUuid }) => byUuid).map((found) => found.dir),
    notes: [logs, vinyl].flatMap(({ note }) => note ?? []),
    problem: logs.problem ?? vinyl.problem,
    mvcc: layout.mvcc,
    shardIndex: layout.shardIndex,
  };
  return withUnread(location, layout, nearby);
}

const withUnread = (location: Location, { walDir }: LayoutOptions, nearby: Neighbourhood): Location => ({
  ...location,
  unread: unreadOf(location, nearby, walDir !== undefined),
});

const alone = (path: string, file: string, { walDir, vinylDir, mvcc, shardIndex }: LayoutOptions): Location => ({
  mvcc,
  shardIndex,
  path,
  snapDir: dirname(file),
  walDir,
  vinylDir,
  file,
});

/** Its directories are where the search for logs and vinyl files starts, since the environment may overrule them. */
function locationOf(path: string, own: ConfiguredInstance, layout: LayoutOptions, nearby: Neighbourhood): Location {
  const { name, snapDir } = own;
  const lacking = (dir: string): Location => ({
    path: snapDir,
    name,
    snapDir,
    walDir: undefined,
    vinylDir: undefined,
    problem: `${path} gives ${name} the directory ${dir}, which is not there`,
  });
  if (!isDirectory(snapDir)) return lacking(snapDir);
  const [walDir, vinylDir] = [own.walDir, own.vinylDir].map((dir) => (isDirectory(dir) ? dir : snapDir));
  const settings = { ...layout, mvcc: layout.mvcc ?? own.mvcc, shardIndex: layout.shardIndex ?? own.shardIndex };
  const found = inDirectory(snapDir, listDirectory(snapDir), settings, nearby, { walDir, vinylDir });
  const hasLogs = storedFiles(listDirectory(found.walDir!), 'xlog').length > 0;
  const lacksLogs = own.namesWalDir && !isDirectory(own.walDir) && !hasLogs && layout.walDir === undefined;
  return lacksLogs && !found.problem ? lacking(own.walDir) : { ...found, name, configured: own.settings };
}

/** The instances of a cluster whose files are on this host. One that should be here and is not gets its error. */
function onThisHost(path: string, all: ConfiguredInstance[], layout: LayoutOptions): Location[] {
  // Hosts that run one instance each may all give it the same directory.
  const isFirst = (own: ConfiguredInstance): boolean =>
    (all.find((other) => other.snapDir === own.snapDir && other.isListed) ??
      all.find((other) => other.snapDir === own.snapDir)) === own;
  const nearby = new Neighbourhood();
  return all
    .filter((own) => isFirst(own) && (own.isListed || isDirectory(own.snapDir)))
    .map((own) => locationOf(path, own, layout, nearby));
}

function locateByConfig(path: string, layout: LayoutOptions): Location[] {
  const all = configuredInstances(path);
  const here = onThisHost(path, all, layout);
  if (here.length > 0) return here;
  const example = all[0] ? `; ${all[0].name} would be in ${all[0].snapDir}` : '';
  throw new SpacecheckError('NOT_FOUND', `${path}: none of its instances has files on this host${example}`);
}

/** The instances on this host of the cluster whose configuration is in `dir`, if one is. */
function configuredIn(dir: string, names: string[], layout: LayoutOptions): Location[] {
  const config = CONFIG_NAMES.filter((name) => names.includes(name))
    .map((name) => join(dir, name))
    .find(looksLikeCluster);
  return config === undefined ? [] : onThisHost(config, configuredInstances(config), layout);
}

const foldersToSearch = (dir: string, names: string[]): string[] =>
  names
    .filter(isSearched)
    .map((name) => join(dir, name))
    .filter(isDirectory);

function search(root: string, layout: LayoutOptions): { found: Location[]; unread: Unread[] } {
  const found: Location[] = [];
  const searched: string[] = [];
  const unsearched: Unread[] = [];
  /** Directories that cannot be audited. They are listed so that each gets its error instead of silence. */
  const broken: string[] = [];
  const seen = new Set<string>();
  const nearby = new Neighbourhood();
  const visit = (dir: string, depth: number): void => {
    const real = realpathSync.native(dir);
    if (seen.has(real)) return;
    seen.add(real);
    let names: string[];
    try {
      names = listDirectory(dir);
    } catch (error) {
      if (depth === 0) throw error;
      broken.push(dir);
      return;
    }
    for (const location of configuredIn(dir, names, layout)) {
      found.push(location);
      for (const own of inputsOf(location).filter(isDirectory)) seen.add(realpathSync.native(own));
    }
    if (found.some(({ snapDir, name }) => name !== undefined && resolve(snapDir) === resolve(dir))) return;
    const snapshots = names.filter((name) => unpackedName(name).endsWith('.snap'));
    if (storedFiles(names, 'snap').length > 0) found.push(inDirectory(dir, names, layout, nearby));
    else if (snapshots.length === 1)
      found.push(withUnread(alone(dir, join(dir, snapshots[0]!), layout), layout, nearby));
    else if (snapshots.length > 0 || numbered(names, 'xlog').length > 0) broken.push(dir);
    // An instance's own directory is not searched further: copies kept inside it are not its replicas.
    if (snapshots.some((name) => !isPacked(name))) return;
    searched.push(dir);
    const folders = foldersToSearch(dir, names);
    if (depth < MAX_DEPTH) for (const folder of folders) visit(folder, depth + 1);
    else if (folders.length > 0) unsearched.push(tooDeep(dir));
  };
  visit(root, 0);
  const logDirs = new Set(found.map(({ walDir }) => walDir && realpathSync.native(walDir)));
  const unclaimed = broken.filter((dir) => !logDirs.has(realpathSync.native(dir)));
  const inUse = new Set(found.flatMap(inputsOf).map((dir) => resolve(dir)));
  const others = searched.filter((dir) => !inUse.has(resolve(dir)) && !logDirs.has(realpathSync.native(dir)));
  return {
    found: [...found, ...unclaimed.map((dir) => ({ path: dir, snapDir: dir, walDir: dir, vinylDir: dir }))],
    unread: [...unreadAmong(others, found, nearby.listings), ...unsearched],
  };
}

function nothingFoundIn(dir: string, [unread]: Unread[]): SpacecheckError {
  const names = listDirectory(dir);
  const cause = names.length === 0 ? 'the directory is empty' : 'no Tarantool snapshot (.snap) is in it or below it';
  const archive = names.find((name) => ARCHIVE.test(name));
  const other = unread ? `; ${unread.reason}` : '';
  const hint = archive ? `. ${archive} is an archive: unpack it first` : other;
  return new SpacecheckError('NOT_FOUND', `${dir}: ${cause}${hint}`);
}

export const carrying = (location: Location, more: Unread[]): Location => ({
  ...location,
  unread: distinct([...(location.unread ?? []), ...more]),
});

/** What one path leaves unread, another may lead to. */
function withoutThoseRead(locations: Location[]): Location[] {
  if (!locations.some(({ unread }) => unread?.length)) return locations;
  const read = new Set(locations.map(({ file, snapDir }) => resolve(file ?? snapDir)));
  return locations.map((own) => ({
    ...own,
    unread: (own.unread ?? []).filter(({ file, isOwn }) => isOwn || !read.has(resolve(file))),
  }));
}

export function locate(path: string, layout: LayoutOptions = {}): Location[] {
  for (const dir of [layout.walDir, layout.vinylDir]) if (dir !== undefined) listDirectory(dir);
  const isFile = !io('read', path, () => statSync(path)).isDirectory();
  if (isFile) return /\.ya?ml$/i.test(path) ? locateByConfig(path, layout) : [alone(path, path, layout)];
  if (basename(resolve(path)).includes(PARTIAL_MARK)) {
    throw new SpacecheckError('REFUSED', `${path} is the unfinished output of an interrupted run; delete it`);
  }
  const { found, unread } = search(path, layout);
  if (found.length > 1 && (layout.walDir ?? layout.vinylDir) !== undefined) {
    throw usage(`--wal-dir and --vinyl-dir serve one instance, but ${path} holds ${found.length}`);
  }
  if (found.length === 0) throw nothingFoundIn(path, unread);
  const named = new Set(found.flatMap((location) => location.unread ?? []).map(({ file }) => resolve(file)));
  const rest = unread.filter(({ file }) => !named.has(resolve(file)));
  return withoutThoseRead([carrying(found[0]!, rest), ...found.slice(1)]);
}

/** An instance that several of the paths lead to is given once. */
export function locateAll(paths: string[], layout: LayoutOptions = {}): Location[] {
  const found = paths.flatMap((path) => locate(path, layout));
  const byPlace = groupBy(found, ({ file, snapDir }) => realPath(file ?? snapDir));
  const locations = [...byPlace.values()].map(([first, ...again]) =>
    again.reduce((location, { unread = [] }) => carrying(location, unread), first!),
  );
  if (locations.length === 0) throw usage('give at least one path');
  if (locations.length > 1 && (layout.walDir ?? layout.vinylDir) !== undefined)
    throw usage('--wal-dir and --vinyl-dir serve one instance');
  return withoutThoseRead(locations);
}

export function locateOne(path: string, layout: LayoutOptions = {}): Location {
  const [first, ...others] = locate(path, layout);
  if (others.length === 0) return first!;
  throw usage(`${path} holds ${others.length + 1} instances; give one of them, such as ${first!.path}`);
}
