import { closeSync, fsyncSync, openSync, readSync, writeSync } from 'node:fs';

/** Reads until `length` bytes or the end of the file, and returns how many were read. */
export function readFully(fd: number, into: Buffer, at: number, length: number, position: number): number {
  let done = 0;
  for (let got = 1; done < length && got > 0; done += got)
    got = readSync(fd, into, at + done, length - done, position + done);
  return done;
}

/** A full disk first shows as a short write, so the rest is tried again until the system says why. */
export function writeFully(fd: number, bytes: Buffer, length = bytes.length, position?: number): void {
  for (let done = 0; done < length;) {
    done += writeSync(fd, bytes, done, length - done, position === undefined ? null : position + done);
  }
}

export function syncPath(path: string): void {
  const fd = openSync(path, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}
