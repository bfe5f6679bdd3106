/** After a power loss a file system may leave a log empty, or with zeros where its last writes should be. */
import { closeSync, openSync } from 'node:fs';
import { io } from '../errors.js';
import { readFully } from '../scratch/fd.js';

/** Whether a file holds nothing but zeros from an offset on. */
export function isBlankFrom(path: string, offset: number): boolean {
  const chunk = Buffer.alloc(65536);
  return io('read', path, () => {
    const fd = openSync(path, 'r');
    try {
      for (let length; (length = readFully(fd, chunk, 0, chunk.length, offset)) > 0; offset += length)
        if (chunk.subarray(0, length).some((byte) => byte !== 0)) return false;
      return true;
    } finally {
      closeSync(fd);
    }
  });
}
