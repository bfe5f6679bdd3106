/** Reads a Tarantool 3 configuration as the server does: with its `conditional` sections and the files that it includes. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, parse, resolve, sep } from 'node:path';
import type Picomatch from 'picomatch';
import type * as Yaml from 'yaml';
import { malformed } from '../errors.js';
import { type Version, formatVersion, parseVersion, since } from '../rules/version.js';
import { isRecord } from '../util.js';
import { isDirectory, listDirectory } from './directory.js';
import { readText } from './user-files.js';

export type Scope = Record<string, unknown>;

/** Most runs meet no YAML, and are spared loading these. */
const load = createRequire(import.meta.url);

export const under = (dir: string, path: string): string => (isAbsolute(path) ? path : join(dir, path));

const withoutOctal = (tags: Yaml.Tags): Yaml.Tags =>
  tags.filter((tag) => typeof tag === 'string' || tag.format !== 'OCT');

/**
 * To the server, the last of two equal keys counts, an anchor may be used any number of times, and 0o10 is no number.
 * `tt` merges a key `<<`, and the server does not.
 */
export function readYaml(path: string, merge = true): unknown {
  const options = { merge, uniqueKeys: false, customTags: withoutOctal };
  const document = (load('yaml') as typeof Yaml).parseDocument(readText(path), options);
  try {
    if (document.errors[0]) throw document.errors[0];
    return document.toJS({ maxAliasCount: -1 });
  } catch (error) {
    throw malformed(`${path}: ${(error as Error).message.split('\n')[0]!.replace(/:$/, '')}`);
  }
}

function merged(base: unknown, more: unknown): unknown {
  if (!isRecord(base) || !isRecord(more)) return more ?? base;
  const keys = new Set([...Object.keys(base), ...Object.keys(more)]);
  return Object.fromEntries([...keys].map((key) => [key, merged(base[key], more[key])]));
}

const COMPARISONS: Record<string, (isAtLeast: boolean, isAtMost: boolean) => boolean> = {
  '>=': (isAtLeast) => isAtLeast,
  '<=': (_, isAtMost) => isAtMost,
  '>': (_, isAtMost) => !isAtMost,
  '<': (isAtLeast) => !isAtLeast,
  '==': (isAtLeast, isAtMost) => isAtLeast && isAtMost,
  '!=': (isAtLeast, isAtMost) => !(isAtLeast && isAtMost),
};

/** `tarantool_version >= 3.1.0 && (...)`. Comparisons become 1 or 0, and then each innermost bracket does. */
function holds(path: string, condition: string, release: Version): boolean {
  const atLeast = (a: string, b: string): boolean => since(parseVersion(a)!, b);
  let text = `(${condition.replace(/\s/g, '').replaceAll('tarantool_version', formatVersion({ ...release, early: false }))})`;
  text = text.replace(/(\d+\.\d+\.\d+)([<>]=?|[=!]=)(\d+\.\d+\.\d+)/g, (_, a: string, sign: string, b: string) =>
    String(Number(COMPARISONS[sign]!(atLeast(a, b), atLeast(b, a)))),
  );
  for (const innermost = /\(([01](?:(?:&&|\|\|)[01])*)\)/; innermost.test(text);)
    text = text.replace(innermost, (_, terms: string) =>
      String(Number(terms.split('||').some((all) => !all.includes('0')))),
    );
  if (text !== '0' && text !== '1') throw malformed(`${path}: the condition "${condition}" is not understood`);
  return text === '1';
}

function filesMatching(pattern: string): string[] {
  const { root } = parse(pattern);
  let paths = [root];
  for (const step of pattern.slice(root.length).split(sep)) {
    const matches = /[*?[]/.test(step) && (load('picomatch') as typeof Picomatch)(step);
    const namesIn = (dir: string): string[] =>
      matches && isDirectory(dir) ? listDirectory(dir).filter((name) => matches(name)) : [step];
    paths = paths.flatMap((dir) => namesIn(dir).map((name) => join(dir, name)));
  }
  return paths.filter((path) => existsSync(path));
}

const listIn = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** Under these, any key is the application's own. */
const FREE_FORM = ['cfg', 'roles_cfg', 'labels'];

function refuseMergeKeys(path: string, value: unknown, keys: string[]): void {
  for (const [key, inner] of Object.entries(isRecord(value) || Array.isArray(value) ? value : {})) {
    if (key === '<<')
      throw malformed(
        `${path}: ${[...keys, key].join('.')} is a merge key, on which Tarantool does not start; write the settings out`,
      );
    if (!FREE_FORM.includes(key)) refuseMergeKeys(path, inner, [...keys, key]);
  }
}

/** A file, then each that it includes, the later over the earlier. Conditions are judged for `release`. */
export function readConfig(path: string, release: Version, seen = new Set<string>()): Scope {
  seen.add(resolve(path));
  const file = readYaml(path, false);
  refuseMergeKeys(path, file, []);
  let config: Scope = isRecord(file) ? file : {};
  for (const section of listIn(config.conditional).filter(isRecord))
    if (holds(path, String(section.if), release)) config = merged(config, section) as Scope;
  for (const pattern of listIn(config.include)) {
    for (const included of filesMatching(resolve(dirname(path), String(pattern))))
      if (!seen.has(included)) config = merged(config, readConfig(included, release, seen)) as Scope;
  }
  return config;
}
