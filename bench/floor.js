// Usage: node floor.js FILE.snap
// Baseline: checksums and decompression alone, on one thread.
import { BlockReader } from '../dist/src/files/block-reader.js';
import { openDataFile } from '../dist/src/files/data-file.js';

const blocks = new BlockReader(openDataFile(process.argv[2]), ({ message }) => {
  throw new Error(message);
});
let bytes = 0;
while (blocks.next()) bytes += blocks.end - blocks.start;
console.log(bytes);
