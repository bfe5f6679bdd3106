/** Writes `swap.sh`: what it must know of the input, followed by the fixed script in `shell/swap.sh`. */
import { createHash } from 'node:crypto';
import { closeSync, openSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ioError } from '../../errors.js';
import { shellWord } from '../../escape.js';
import { SWAP_FOLDER, SWAP_GUARD, isDirectory, listDirectory, numbered } from '../../files/directory.js';
import type { LayoutOptions, Location } from '../../files/locate.js';
import { Neighbourhood } from '../../files/nearby.js';
import type { PinnedFiles } from '../../files/pin.js';
import { packageFile } from '../../package-file.js';
import { MIB } from '../../scratch/budget.js';
import { readFully } from '../../scratch/fd.js';
import { shortId } from '../../util.js';

/** These files grow at their ends or are replaced whole, so their sizes and their ends tell whether they changed. */
const DIGESTED_BYTES = 65536;

const octal = (mode: number): string => mode.toString(8);
const quote = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

/** `end` digests only the end of a file, and no run at all. `whole` reads all of it. */
type Depth = 'end' | 'whole';

function digestOf(path: string, from: number, to: number): string {
  const [hash, chunk] = [createHash('sha256'), Buffer.allocUnsafe(Math.min(to - from, MIB))];
  const fd = openSync(path, 'r');
  try {
    for (let at = from; at < to; at += chunk.length) {
      const length = Math.min(chunk.length, to - at);
      readFully(fd, chunk, 0, length, at);
      hash.update(chunk.subarray(0, length));
    }
  } finally {
    closeSync(fd);
  }
  return hash.digest('hex');
}

export function describeFile(dir: string, name: string, depth: Depth): string {
  const path = join(dir, name);
  try {
    const { size } = statSync(path);
    if (depth === 'whole') return `${name} ${size} ${digestOf(path, 0, size)}`;
    if (name.includes('/')) return `${name} ${size}`;
    return `${name} ${size} ${digestOf(path, Math.max(0, size - DIGESTED_BYTES), size)}`;
  } catch (error) {
    if (depth === 'whole') throw ioError('read', path, error);
    // A running server has removed it. No file matches this, so the swap will refuse.
    return `${name} gone`;
  }
}

const numberedFolders = (dir: string): string[] =>
  listDirectory(dir).filter((name) => /^\d/.test(name) && isDirectory(join(dir, name)));

/** An instance's files, as `describe` in the script lists them. */
export function describeFiles({ file, snapDir, walDir, vinylDir }: Location, depth: Depth = 'end'): string[] {
  if (file !== undefined || walDir === undefined || vinylDir === undefined) return [];
  const filesIn = (dir: string, extensions: string, folder = ''): string[] =>
    listDirectory(join(dir, folder))
      .filter((name) => new RegExp(`^\\d${folder ? '{20}' : '+'}\\.(${extensions})$`).test(name))
      .map((name) => describeFile(dir, join(folder, name), depth));
  const indexes = numberedFolders(vinylDir).flatMap((space) =>
    numberedFolders(join(vinylDir, space)).map((index) => join(space, index)),
  );
  return [
    ...filesIn(snapDir, 'snap'),
    ...filesIn(walDir, 'xlog'),
    ...filesIn(vinylDir, 'vylog'),
    ...indexes.flatMap((folder) => filesIn(vinylDir, 'run|index', folder)),
  ].sort();
}

/** Where no server has started since a swap, the directory has no logs, but that swap took some from it. */
const hadLogs = (walDir: string): boolean =>
  listDirectory(walDir)
    .filter((name) => name.startsWith(SWAP_FOLDER))
    .map((name) => join(walDir, name, 'before'))
    .some((before) => isDirectory(before) && numbered(listDirectory(before), 'xlog').length > 0);

/** A swap moves a server's files, so it must not act on a guess about where they are. `named` is what the operator said. */
export function whyNoSwap({ location, snapshot, lastLog }: PinnedFiles, named: LayoutOptions): string | undefined {
  const { snapDir, walDir, foundNearby = [] } = location;
  for (const dir of foundNearby) {
    const rival = new Neighbourhood().rivalFor(snapDir, dir, snapshot.instance);
    const flag = dir === walDir ? '--wal-dir' : '--vinyl-dir';
    if (rival)
      return `the files in ${dir} may belong to ${rival}, which has the same uuid. If they are this instance's, run spacecheck again with ${flag} ${shellWord(dir)}`;
  }
  if (lastLog || named.walDir !== undefined || walDir === undefined || hadLogs(walDir)) return undefined;
  return `no log was found, and a server that has its logs elsewhere would replay them over the result. Run spacecheck again with --wal-dir; if there are no logs, give it ${shellWord(snapDir)}`;
}

export interface SwapSettings {
  /** From `describeFiles`. */
  input: string[];
  auditFlags: string[];
  /** The operator has said where the logs are. */
  isWalDirNamed: boolean;
  /** From `whyNoSwap`. */
  refusal: string | undefined;
}

/** `result` is from `describeFiles`. */
export function swapScript(
  { location, snapshot }: PinnedFiles,
  result: string[],
  { input, auditFlags, isWalDirNamed, refusal = '' }: SwapSettings,
): string[] {
  const place = (dir: string | undefined): string => (input.length > 0 ? realpathSync(dir!) : '');
  const settings = {
    snap_dir: place(location.snapDir),
    wal_dir: place(location.walDir),
    vinyl_dir: place(location.vinylDir),
    is_wal_dir_named: isWalDirNamed ? 'yes' : 'no',
    refusal,
    owner: `${snapshot.owner.uid}:${snapshot.owner.gid}`,
    uuid: snapshot.instance,
    file_mode: octal(snapshot.mode & 0o666),
    folder_mode: octal((statSync(location.vinylDir ?? location.snapDir).mode & 0o2775) | 0o700),
    folder: SWAP_FOLDER + shortId(...input, ...result),
    guard: SWAP_GUARD,
    digested_bytes: String(DIGESTED_BYTES),
    next: ['spacecheck audit', shellWord(location.path), ...auditFlags].join(' '),
    input_then: input.join('\n'),
    result_then: result.toSorted().join('\n'),
  };
  return [
    '#!/bin/sh\n# Written by spacecheck.\n',
    ...Object.entries(settings).map(([name, value]) => `${name}=${quote(value)}\n`),
    '\n',
    readFileSync(packageFile('shell/swap.sh'), 'utf8'),
  ];
}
