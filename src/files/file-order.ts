/**
 * The snapshots, logs or metadata logs of a directory, in the order in which they were written.
 *
 * A file's name repeats the sum of its header's VClock. Where the two differ, the file was most likely renamed, so it
 * takes its place by the header:
 *
 *   00000000000000000300.snap   VClock: {1: 300}
 *   00000000000000000000.snap   VClock: {1: 502}    the newest
 */
import { basename, join } from 'node:path';
import { SpacecheckError, isBadData } from '../errors.js';
import { getOrAdd } from '../util.js';
import { BlockReader } from './block-reader.js';
import { type DataFile, type FileType, closeFile, openDataFile } from './data-file.js';
import { isPacked, listDirectory, storedFiles, unpackedName } from './directory.js';
import { Row, eachRow } from './row.js';
import { fileName, signatureOf } from './vclock.js';

const TAIL_BYTES = 16384;

export interface Listed {
  path: string;
  /** The signature that its name gives. */
  named: number;
  /** The one at which it takes its place. */
  signature: number;
  /** Closed. Undefined if it is packed, or cannot be read. */
  header: DataFile | undefined;
  /** What is wrong with its header, if anything. */
  problem: string | undefined;
  /** It is not called what a server would call a file at its place. */
  isMisnamed: boolean;
}

/** Reads something from the first row of a file. Undefined if no row can be read. */
export function fromFirstRow<T>(file: DataFile, read: (row: Row) => T): T | undefined {
  const blocks = new BlockReader(file, () => undefined, file.bodyOffset, file.bodyOffset + 1, 0);
  try {
    return blocks.next() ? read(new Row().load(blocks.bytes, blocks.start, blocks.end)) : undefined;
  } catch (error) {
    if (isBadData(error)) return undefined;
    throw error;
  }
}

export const NO_WRITE = { time: 0, writer: 0 };

/** The time of a log's last write, and the replica that made the last one that is not local, as far as its end shows. */
export function lastWriteIn(log: DataFile): typeof NO_WRITE {
  const blocks = new BlockReader(log, () => undefined, Math.max(log.bodyOffset, log.size - TAIL_BYTES));
  const row = new Row();
  const last = { ...NO_WRITE };
  while (blocks.next()) {
    eachRow(blocks, row, ({ time, replica }) => {
      last.time = Math.max(last.time, time);
      last.writer = replica || last.writer;
    });
  }
  return last;
}

/** A replica's first row in a log has the LSN after the header's. If not, it is the header that is wrong, not the name. */
function contradictsItself(log: DataFile): boolean {
  const firstLsns = new Map<number, number>();
  const row = new Row();
  for (const blocks = new BlockReader(log, () => undefined); blocks.next();)
    eachRow(blocks, row, ({ replica, lsn }) => getOrAdd(firstLsns, replica, () => lsn));
  return [...firstLsns].some(([replica, lsn]) => lsn !== (log.vclock![replica] ?? 0) + 1);
}

function readHeader(path: string, type: FileType, named: number): Pick<Listed, 'header' | 'problem'> {
  let header: DataFile | undefined;
  try {
    header = isPacked(path) ? undefined : openDataFile(path, type);
    const isWrong = header?.type === 'XLOG' && signatureOf(header.vclock!) !== named && contradictsItself(header);
    return isWrong
      ? { header: undefined, problem: 'its name disagrees with its VClock' }
      : { header, problem: undefined };
  } catch (error) {
    if (!(error instanceof SpacecheckError)) throw error;
    // A running server removes old files, and one that may not be read here may be readable by the server.
    return { header: undefined, problem: isBadData(error) ? error.message.replace(`${path}: `, '') : undefined };
  } finally {
    if (header) closeFile(header);
  }
}

/** A server takes any name that starts with digits for a number, so `1.xlog` is listed too. */
export function listFiles(dir: string, type: 'SNAP' | 'XLOG' | 'VYLOG'): Listed[] {
  const extension = type.toLowerCase();
  const names = listDirectory(dir);
  const shortName = new RegExp(`^\\d{1,19}\\.${extension}$`);
  const stored = storedFiles(names, extension).map(({ name }) => name);
  const wanted = [
    ...stored.filter((name) => type !== 'VYLOG' || !isPacked(name)),
    ...names.filter((name) => shortName.test(name)),
  ];
  const listed = wanted.map((name): Listed => {
    const [path, named] = [join(dir, name), Number.parseInt(name, 10)];
    const { header, problem } = readHeader(path, type, named);
    const signature = header ? signatureOf(header.vclock!) : named;
    return {
      path,
      named,
      signature,
      header,
      problem,
      isMisnamed: unpackedName(name) !== fileName(signature, extension),
    };
  });
  return listed.sort((a, b) => a.signature - b.signature);
}

/** Without the misnamed files that only repeat one which has the right name, and those that are neither named nor made rightly. */
export const withoutCopies = (files: Listed[]): Listed[] =>
  files.filter(({ isMisnamed, signature, header }) => {
    if (!isMisnamed) return true;
    const original = files.find((other) => !other.isMisnamed && other.signature === signature);
    return header !== undefined && (!original || (original.header?.size ?? 0) < header.size);
  });

export interface BadOldFile {
  path: string;
  /** Reads on from the file's name. */
  problem: string;
}

/** A starting server reads the header of every snapshot and log in its directories, even of those that it does not need. */
export function whyServerStopsAt(file: Listed, neighbours: Listed[], instance: string): string | undefined {
  const { path, named, header, problem, isMisnamed } = file;
  const fullName = basename(path).replace(/^\d+/, (digits) => digits.padStart(20, '0'));
  if (fullName !== basename(path)) {
    const isThere = neighbours.some((other) => other.named === named && basename(other.path) === fullName);
    return isThere ? undefined : `a server looks for it as ${fullName}, which is not there`;
  }
  if (header?.type === 'XLOG' && header.instance !== instance) return `it was written by instance ${header.instance}`;
  return isMisnamed ? 'its name disagrees with its VClock' : problem;
}
