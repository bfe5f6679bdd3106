// Files that no server would write, behind valid checksums.
import { randomUUID } from 'node:crypto';
import { closeSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BlockReader } from '../../dist/src/files/block-reader.js';
import { openDataFile } from '../../dist/src/files/data-file.js';
import { frameBlock } from '../../dist/src/files/file-writer.js';

const END_MARKER = Buffer.from('d510aded', 'hex');

/** The unpacked rows of each block. */
export function blocksOf(path) {
  const file = openDataFile(path);
  const blocks = [];
  for (
    const reader = new BlockReader(file, ({ message }) => {
      throw new Error(message);
    });
    reader.next();
  ) {
    blocks.push(Buffer.from(reader.bytes.subarray(reader.start, reader.end)));
  }
  closeSync(file.fd);
  return blocks;
}

/** Keeps the file's header and gives it other blocks; one that is `{framed}` goes in as it is. */
export function writeBlocks(path, blocks) {
  const old = readFileSync(path);
  const framed = blocks.map((block) => block.framed ?? frameBlock(block, false));
  writeFileSync(path, Buffer.concat([old.subarray(0, old.indexOf('\n\n') + 2), ...framed, END_MARKER]));
}

/** Replaces the first occurrence of some bytes, given in hex, inside a file's blocks. */
export function replaceBytes(path, from, to) {
  const blocks = blocksOf(path);
  const number = blocks.findIndex((block) => block.includes(from, 0, 'hex'));
  const [block, at] = [blocks[number], blocks[number].indexOf(from, 0, 'hex')];
  writeBlocks(
    path,
    blocks.with(
      number,
      Buffer.concat([block.subarray(0, at), Buffer.from(to, 'hex'), block.subarray(at + from.length / 2)]),
    ),
  );
}

export const hexOf = (text) => Buffer.from(text).toString('hex');

/** A seeded generator of integers below `n` (mulberry32). */
export function randomInts(seed) {
  return (n) => {
    let t = (seed = (seed + 0x6d2b79f5) | 0);
    t = Math.imul(t ^ (t >>> 15), t | 1);
    t ^= t + Math.imul(t ^ (t >>> 7), t | 61);
    return ((t ^ (t >>> 14)) >>> 0) % n;
  };
}

/** Makes a copy pass for another member of its replica set. No checksum covers a file's header. */
export function giveOwnUuid(dir) {
  const uuid = randomUUID();
  for (const name of readdirSync(dir).filter((own) => /\.(snap|xlog|vylog)$/.test(own))) {
    const text = readFileSync(join(dir, name), 'latin1');
    writeFileSync(join(dir, name), text.replace(/(?<=Instance: )\S+/, uuid), 'latin1');
  }
  return dir;
}
