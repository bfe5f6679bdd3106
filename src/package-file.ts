import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** A file of this package by its path from the root, which is the same for bundled and unbundled code. */
export const packageFile = (path: string): string =>
  join(dirname(createRequire(import.meta.url).resolve('spacecheck/package.json')), path);

/** Lua that a server runs is kept in a file for each job, and joined into one text. */
export const luaSource = (...names: string[]): string =>
  names.map((name) => readFileSync(packageFile(`lua/${name}.lua`), 'utf8')).join('\n');

export const ownVersion = (): string =>
  (JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string }).version;
