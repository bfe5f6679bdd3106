/** Copies an instance's files, as they were when they were opened, for a server to start on. */
import { closeSync, mkdirSync, openSync, statfsSync } from 'node:fs';
import { freemem } from 'node:os';
import { dirname, join } from 'node:path';
import { SpacecheckError, io, systemCode } from '../errors.js';
import { type DataFile, readAt } from '../files/data-file.js';
import { listDirectory, unpackedName } from '../files/directory.js';
import { fileName, signatureOf } from '../files/vclock.js';
import { MIB } from '../scratch/budget.js';
import { readFully, writeFully } from '../scratch/fd.js';
import type { Instance } from '../storage/instance.js';
import { breathe, sum } from '../util.js';

/** Of an old snapshot or log a server reads no more than the header. */
const HEADER_BYTES = 4096;

async function copyInto(
  path: string,
  size: number,
  read: (into: Buffer, length: number, at: number) => number,
): Promise<void> {
  io('create', path, () => mkdirSync(dirname(path), { recursive: true }));
  const fd = io('create', path, () => openSync(path, 'w', 0o600));
  const chunk = Buffer.allocUnsafe(Math.min(size, MIB));
  try {
    for (let at = 0, length = 1; at < size && length > 0; at += length) {
      length = read(chunk, Math.min(chunk.length, size - at), at);
      io('write', path, () => writeFully(fd, chunk, length));
      await breathe();
    }
  } finally {
    closeSync(fd);
  }
}

/** Those that no row is read from. A server may stop at them all the same. */
async function copyOthers({ files }: Instance, dir: string): Promise<void> {
  const { location, snapshot, lastLog, vylog } = files;
  const kinds = [
    [location.snapDir, 'snap', signatureOf(snapshot.vclock!), HEADER_BYTES],
    [location.walDir, 'xlog', lastLog?.named ?? Infinity, HEADER_BYTES],
    [location.vinylDir, 'vylog', vylog ? signatureOf(vylog.file.vclock!) : Infinity, Infinity],
  ] as const;
  for (const [from, extension, newest, size] of location.file === undefined ? kinds : []) {
    for (const name of from === undefined ? [] : listDirectory(from)) {
      // A running server has written the newer ones since.
      if (!new RegExp(`^\\d+\\.${extension}$`).test(name) || (name.length > 20 && Number.parseInt(name, 10) > newest))
        continue;
      let fd: number;
      try {
        fd = openSync(join(from!, name), 'r');
      } catch (error) {
        if (['ENOENT', 'EACCES'].includes(systemCode(error))) continue;
        throw error;
      }
      await copyInto(join(dir, name), size, (into, length, at) => readFully(fd, into, 0, length, at)).finally(() =>
        closeSync(fd),
      );
    }
  }
}

const megabytes = (bytes: number): string => `${Math.ceil(bytes / MIB)} MB`;

/** `memory` is about what the server will need for the rows. */
export async function copyEverything(instance: Instance, dir: string, memory: number): Promise<void> {
  const { snapshot, logs, foreignLogs, vylog, runs } = instance.files;
  const inRuns = (file: DataFile): string => file.path.split('/').slice(-3).join('/');
  const copies: [DataFile, string][] = [
    [snapshot, fileName(signatureOf(snapshot.vclock!), 'snap')],
    ...[...logs, ...foreignLogs, ...(vylog ? [vylog.file] : [])].map((file): [DataFile, string] => [
      file,
      unpackedName(file.path),
    ]),
    ...[...runs.values()].flatMap(({ data, index }) =>
      [data, ...(index ? [index] : [])].map((file): [DataFile, string] => [file, inRuns(file)]),
    ),
  ];
  // A server writes a snapshot or compacts runs beside the ones that it has.
  const disk = 2 * sum(copies.map(([{ size }]) => size));
  const { bavail, bsize } = io('use', dir, () => statfsSync(dir));
  const refuse = (lack: string): Error =>
    new SpacecheckError('HOST', `a server on a full copy of ${instance.files.location.path} needs about ${lack}`);
  if (disk > bavail * bsize)
    throw refuse(
      `${megabytes(disk)} of disk, and ${dirname(dir)} has ${megabytes(bavail * bsize)}. Give another --temp-dir, or use --rehearse schema`,
    );
  if (memory > freemem())
    throw refuse(
      `${megabytes(memory)} of memory, and ${megabytes(freemem())} is free. Use a larger machine, or --rehearse schema`,
    );
  await copyOthers(instance, dir);
  for (const [file, name] of copies)
    await copyInto(join(dir, name), file.size, (into, length, at) => readAt(file, into, length, at));
}
