import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** A file of this package by its path from the root, which is the same for bundled and unbundled code. */
export const packageFile = (path: string): string =>
  join(dirname(createRequire(import.meta.url).resolve('spacecheck/package.json')), path);
