/**
 * Snapshots, logs, metadata logs, runs and run indexes all start with a text header, then hold blocks.
 *
 *   SNAP\n                        SNAP, XLOG, VYLOG, RUN or INDEX
 *   0.13\n                        or 0.12, which has no compression
 *   Version: 2.11.5-0-g12a9ceb\n  absent before 1.7.4
 *   Instance: <uuid>\n            `Server:` in old files
 *   VClock: {1: 42}\n
 *   PrevVClock: {1: 7}\n          in logs: the VClock of the log before
 *   \n
 */
import { closeSync, fstatSync, openSync, statSync } from 'node:fs';
import { SpacecheckError, io } from '../errors.js';
import { readFully } from '../scratch/fd.js';
import { type Packing, packingOf, unpack, unpackStart } from './packed.js';
import { type Vclock, formatVclock, parseVclock } from './vclock.js';

export const FILE_TYPES = {
  SNAP: 'snapshot',
  XLOG: 'write-ahead log',
  VYLOG: 'vinyl metadata log',
  RUN: 'vinyl run',
  INDEX: 'vinyl run index',
} as const;
export type FileType = keyof typeof FILE_TYPES;

export interface Header {
  type: FileType;
  format: string;
  version: string | undefined;
  instance: string;
  vclock: Vclock | undefined;
  /** Logs have it from 1.10 on, except the first. */
  previous?: Vclock | undefined;
}

/** A file, cut at the size it had when opened. */
export interface DataFile extends Header {
  path: string;
  /** Keeps it readable if a server deletes it. Undefined once closed; each read then opens it by name. */
  fd: number | undefined;
  inode: number;
  size: number;
  /** Where the first block starts. */
  bodyOffset: number;
  mode: number;
  owner: { uid: number; gid: number };
  modifiedMs: number;
  /** It is compressed, and only its header is known until `unpackFile`. */
  packing?: Packing | undefined;
}

export const MAX_HEADER_BYTES = 4096;
const ARCHIVES: [offset: number, magic: string][] = [
  [0, '\x1f\x8b'],
  [0, 'PK\x03\x04'],
  [0, '\x28\xb5\x2f\xfd'],
  [0, '\xfd7zXZ'],
  [0, 'BZh'],
  [257, 'ustar'],
];

const excerpt = (line: string): string => JSON.stringify(line.slice(0, 20).replace(/[^ -~]/g, '?'));

/** For a file whose first line is not a type of data file. */
const whatItIsInstead = (text: string, firstLine: string): string =>
  ARCHIVES.some(([at, magic]) => text.startsWith(magic, at))
    ? 'this is an archive. Unpack it and give the directory that holds the .snap file'
    : `not a Tarantool data file: unknown file type ${excerpt(firstLine)} on line 1`;

function parseHeader(path: string, text: string): Header & { bodyOffset: number } {
  const refuse = (cause: string): Error => new SpacecheckError('NOT_TARANTOOL', `${path}: ${cause}`);
  if (text === '') throw refuse('the file is empty');
  const bodyOffset = text.indexOf('\n\n') + 2;
  const [type = '', format = '', ...lines] = text.slice(0, bodyOffset > 1 ? bodyOffset - 2 : undefined).split('\n');
  if (!Object.hasOwn(FILE_TYPES, type)) throw refuse(whatItIsInstead(text, type));
  if (bodyOffset < 2) throw refuse(`the header is cut short or unterminated at offset ${text.length}`);
  if (format !== '0.12' && format !== '0.13') {
    throw refuse(`unsupported format version ${excerpt(format)} on line 2; 0.12 and 0.13 are known`);
  }
  const value = (...keys: string[]): string | undefined =>
    lines.find((line) => keys.some((key) => line.startsWith(`${key}:`)))?.replace(/^\w+:\s*/, '');
  const instance = value('Instance', 'Server') ?? '';
  if (!/^[\da-f-]{36}$/.test(instance)) throw refuse('the header has no valid instance uuid');
  const vclockOf = (key: string, isNeeded: boolean): Vclock | undefined => {
    const own = parseVclock(value(key) ?? '');
    if (!own && isNeeded) throw refuse(`the header has no valid ${key}`);
    return own;
  };
  const vclock = vclockOf('VClock', type !== 'RUN' && type !== 'INDEX');
  const previous = vclockOf('PrevVClock', value('PrevVClock') !== undefined);
  return { type: type as FileType, format, version: value('Version'), instance, vclock, previous, bodyOffset };
}

/** With `known`, the file's own header is not read. */
export function openDataFile(path: string, expected?: FileType, known?: Header): DataFile {
  const fd = io('open', path, () => {
    // Opening a pipe would wait for ever.
    if (!statSync(path).isFile()) throw new SpacecheckError('NOT_TARANTOOL', `${path}: not a regular file`);
    return openSync(path, 'r');
  });
  try {
    const { size, mode, mtimeMs, ino, uid, gid } = fstatSync(fd);
    const start = Buffer.alloc(Math.min(size, MAX_HEADER_BYTES));
    const length = io('read', path, () => readFully(fd, start, 0, start.length, 0));
    const packing = packingOf(path, start);
    const text = packing ? unpackStart(path, fd, packing, start) : start.subarray(0, length);
    if (packing && text.length === 0) throw new SpacecheckError('NOT_TARANTOOL', `${path}: it does not unpack`);
    const header = known
      ? { ...known, bodyOffset: 0 }
      : parseHeader(path, text.toString('latin1', 0, MAX_HEADER_BYTES));
    if (expected && header.type !== expected) {
      const cause = `its header says it is a ${FILE_TYPES[header.type]}, not a ${FILE_TYPES[expected]}`;
      throw new SpacecheckError('NOT_TARANTOOL', `${path}: ${cause}`);
    }
    return { ...header, path, fd, inode: ino, size, mode, owner: { uid, gid }, modifiedMs: mtimeMs, packing };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** Makes the blocks of a packed file readable. It must then stay open. Returns why it ends early, if it does. */
export async function unpackFile(file: DataFile, tempDir: string): Promise<string | undefined> {
  if (!file.packing) return undefined;
  const { fd, size, problem } = await unpack(file.path, file.fd!, file.packing, tempDir);
  closeFile(file);
  Object.assign(file, { fd, size, packing: undefined });
  return problem;
}

export function closeFile(file: DataFile): void {
  if (file.fd !== undefined) closeSync(file.fd);
  file.fd = undefined;
}

function reopen({ path, inode }: DataFile): number {
  if (statSync(path, { throwIfNoEntry: false })?.ino === inode) return openSync(path, 'r');
  const cure = 'Run this again, or raise `ulimit -n` so that every file can be held open';
  throw new SpacecheckError('BUSY', `${path} was removed while it was being read, as a running server does. ${cure}`);
}

/** Fills the start of `into`, and returns how many bytes the file had to give. */
export function readAt(file: DataFile, into: Buffer, length: number, position: number): number {
  return io('read', file.path, () => {
    const fd = file.fd ?? reopen(file);
    try {
      return readFully(fd, into, 0, length, position);
    } finally {
      if (fd !== file.fd) closeSync(fd);
    }
  });
}

export function formatHeader({ type, format, version, instance, vclock }: Header): Buffer {
  // Releases that write no version know the instance as `Server`.
  const identity = version ? [`Version: ${version}`, `Instance: ${instance}`] : [`Server: ${instance}`];
  return Buffer.from(
    [type, format, ...identity, ...(vclock ? [`VClock: ${formatVclock(vclock)}`] : []), '', ''].join('\n'),
  );
}
