/** Files that people keep and edit: reading them as editors save them, and writing them whole or not at all. */
import { isUtf8 } from 'node:buffer';
import {
  chownSync,
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
} from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { SpacecheckError, io, malformed, systemCode } from '../errors.js';
import { removeOnExit } from '../scratch/cleanup.js';
import { writeFully } from '../scratch/fd.js';

/** JSON starts with an ASCII character, so UTF-16 shows by a zero byte even with no byte-order mark. */
function decodeText(path: string, bytes: Buffer): string {
  if (bytes.length >= 4 && (bytes.readUInt16BE(0) === 0 || bytes.readUInt16BE(2) === 0))
    throw malformed(`${path} is in UTF-32; save it as UTF-8`);
  if (bytes[0] === 0xff || (bytes[0] !== 0 && bytes[1] === 0)) return new TextDecoder('utf-16le').decode(bytes);
  if (bytes[0] === 0xfe || bytes[0] === 0) return new TextDecoder('utf-16be').decode(bytes);
  if (!isUtf8(bytes)) throw malformed(`${path} is not in UTF-8 or UTF-16; save it as UTF-8`);
  return new TextDecoder().decode(bytes);
}

export const readText = (path: string): string =>
  decodeText(
    path,
    io('read', path, () => readFileSync(path)),
  );

export function readJson(path: string): unknown {
  const text = readText(path);
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /position (\d+)/.exec((error as Error).message)?.[1];
    const line = position === undefined ? '' : ` at line ${text.slice(0, Number(position)).split('\n').length}`;
    throw malformed(
      text.trim() === ''
        ? `${path} is empty`
        : `${path} is not valid JSON${line}: ${(error as Error).message.replace(/ in JSON.*|, (\.\.\.)?".*/s, '')}`,
    );
  }
}

/** Checks the marks that each of spacecheck's own file formats carries. */
export function requireFormat(path: string, data: unknown, format: string, newest: number): Record<string, unknown> {
  const { format: found, version } = (data ?? {}) as Record<string, unknown>;
  if (found !== format) throw malformed(`${path} is not a ${format.replace('-', ' ')} file`);
  requireFormatVersion(path, version, newest);
  return data as Record<string, unknown>;
}

export function requireFormatVersion(path: string, version: unknown, newest: number): void {
  if (typeof version !== 'number' || !Number.isInteger(version) || version < 1)
    throw malformed(`${path}: the format version must be a whole number, not ${JSON.stringify(version)}`);
  if (version > newest)
    throw malformed(
      `${path} has format version ${version}, and this release reads up to ${newest}; upgrade spacecheck`,
    );
}

/** The path with every link resolved, even if its last steps do not exist yet. */
export function realPath(path: string): string {
  const full = resolve(path);
  return existsSync(full) ? realpathSync(full) : join(realPath(dirname(full)), basename(full));
}

export function isWithin(path: string, dir: string): boolean {
  const steps = relative(realPath(dir), realPath(path));
  return steps !== '..' && !steps.startsWith(`..${sep}`) && !isAbsolute(steps);
}

/** The input is never written to, so no output may lie in an instance's directories or stand on a data file. */
export function requireOutside(path: string, inputs: readonly string[]): void {
  const input = inputs.find((dir) => isWithin(path, dir));
  if (input !== undefined)
    throw new SpacecheckError('REFUSED', `${path} is inside the input ${input}, which is never written to`);
  if (/\.(snap|xlog|vylog|run|index)$/.test(realPath(path)))
    throw new SpacecheckError('REFUSED', `${path} is named like a Tarantool data file`);
}

export interface Owner {
  uid: number;
  gid: number;
}

/** Root gives a file to `owner`. Anyone else can give it only to the owner's group, and only as a member of that. */
function handOver(path: string, { uid, gid }: Owner): void {
  try {
    chownSync(path, process.getuid?.() === 0 ? uid : -1, gid);
  } catch (error) {
    if (systemCode(error) !== 'EPERM') throw error;
  }
}

/** Makes a folder and those above it. Each that is new goes to `owner`. */
function makeFolders(dir: string, owner: Owner | undefined): void {
  if (existsSync(dir)) return;
  makeFolders(dirname(dir), owner);
  mkdirSync(dir, { recursive: true });
  if (owner) handOver(dir, owner);
}

/**
 * Readers see the old file or the new one, never a part. A file that is replaced keeps its permissions. `owner` is for
 * a file that a server must open.
 */
export function writeAtomically(path: string, chunks: Iterable<string>, mode = 0o666, owner?: Owner): void {
  io('write', path, () => makeFolders(dirname(resolve(path)), owner));
  const target = realPath(path);
  const temporary = join(dirname(target), `.${basename(target)}.${process.pid}.tmp`);
  const existing = statSync(target, { throwIfNoEntry: false });
  if (existing && !existing.isFile())
    throw new SpacecheckError('REFUSED', `cannot write ${path}: it is not a regular file`);
  const remove = removeOnExit(temporary);
  try {
    io('write', path, () => {
      const fd = openSync(temporary, 'w', existing ? existing.mode & mode : mode);
      try {
        for (const chunk of batched(chunks)) writeFully(fd, Buffer.from(chunk));
        fsyncSync(fd);
      } finally {
        closeSync(fd);
      }
      if (owner) handOver(temporary, owner);
      renameSync(temporary, target);
    });
  } finally {
    remove();
  }
}

/** Joins small pieces of text into ones worth a system call. */
export function* batched(chunks: Iterable<string>): Generator<string> {
  let batch = '';
  for (const chunk of chunks) {
    batch += chunk;
    if (batch.length < 65536) continue;
    yield batch;
    batch = '';
  }
  if (batch !== '') yield batch;
}
