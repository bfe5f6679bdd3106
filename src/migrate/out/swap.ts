/** Writes `swap.sh`: what it must know of the input, followed by the fixed script in `shell/swap.sh`. */
import { createHash } from 'node:crypto';
import { closeSync, openSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { shellWord } from '../../escape.js';
import { SWAP_FOLDER, SWAP_GUARD, isDirectory, listDirectory } from '../../files/directory.js';
import type { Location } from '../../files/locate.js';
import type { PinnedFiles } from '../../files/pin.js';
import { packageFile } from '../../package-file.js';
import { readFully } from '../../scratch/fd.js';
import { shortId } from '../../util.js';

/** These files grow at their ends or are replaced whole, so their sizes and their ends tell whether they changed. */
const DIGESTED_BYTES = 65536;

const quote = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

export function describeFile(dir: string, name: string): string {
  const path = join(dir, name);
  try {
    const { size } = statSync(path);
    if (name.includes('/')) return `${name} ${size}`;
    const end = Buffer.alloc(Math.min(size, DIGESTED_BYTES));
    const fd = openSync(path, 'r');
    try {
      readFully(fd, end, 0, end.length, size - end.length);
    } finally {
      closeSync(fd);
    }
    return `${name} ${size} ${createHash('sha256').update(end).digest('hex')}`;
  } catch {
    // A running server has removed it. No file matches this, so the swap will refuse.
    return `${name} gone`;
  }
}

const numberedFolders = (dir: string): string[] =>
  listDirectory(dir).filter((name) => /^\d/.test(name) && isDirectory(join(dir, name)));

/** An instance's files, as `describe_input` in the script lists them. */
export function describeFiles({ file, snapDir, walDir, vinylDir }: Location): string[] {
  if (file !== undefined || walDir === undefined || vinylDir === undefined) return [];
  const filesIn = (dir: string, extensions: string, folder = ''): string[] =>
    listDirectory(join(dir, folder))
      .filter((name) => new RegExp(`^\\d${folder ? '{20}' : '+'}\\.(${extensions})$`).test(name))
      .map((name) => describeFile(dir, join(folder, name)));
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

/** Both lists are from `describeFiles`. */
export function swapScript(
  { location, snapshot }: PinnedFiles,
  input: string[],
  result: string[],
  auditFlags: string[],
): string[] {
  const place = (dir: string | undefined): string => (input.length > 0 ? realpathSync(dir!) : '');
  const settings = {
    snap_dir: place(location.snapDir),
    wal_dir: place(location.walDir),
    vinyl_dir: place(location.vinylDir),
    owner: `${snapshot.owner.uid}:${snapshot.owner.gid}`,
    folder: SWAP_FOLDER + shortId(...input, ...result),
    guard: SWAP_GUARD,
    digested_bytes: String(DIGESTED_BYTES),
    next: ['spacecheck audit', shellWord(location.path), ...auditFlags].join(' '),
    input_then: input.join('\n'),
  };
  return [
    '#!/bin/sh\n# Written by spacecheck.\n',
    ...Object.entries(settings).map(([name, value]) => `${name}=${quote(value)}\n`),
    '\n',
    readFileSync(packageFile('shell/swap.sh'), 'utf8'),
  ];
}
