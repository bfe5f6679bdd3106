/**
 * A Tarantool 3 cluster's config.yaml. A setting may stand at the top, in a group, in a replica set or in an instance,
 * and the innermost wins. Paths are taken from the file's own folder, which is where `tt` starts a server.
 */
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';
import type * as Yaml from 'yaml';
import { io, malformed } from '../errors.js';
import { isRecord } from '../util.js';

export const CONFIG_NAMES = ['config.yaml', 'config.yml'];
const DEFAULT_DIR = 'var/lib/{{ instance_name }}';

export interface ConfiguredInstance {
  name: string;
  snapDir: string;
  walDir: string;
  vinylDir: string;
  mvcc: boolean;
  /** The `instances.yml` beside the file says that it runs on this host. */
  isListed: boolean;
}

type Scope = Record<string, unknown>;

function readYaml(path: string): unknown {
  // Most runs meet no YAML, and are spared loading it.
  const { parseDocument } = createRequire(import.meta.url)('yaml') as typeof Yaml;
  const document = parseDocument(
    io('read', path, () => readFileSync(path, 'utf8')),
    { merge: true },
  );
  try {
    if (document.errors[0]) throw document.errors[0];
    return document.toJS();
  } catch (error) {
    throw malformed(`${path}: ${(error as Error).message.split('\n')[0]!.replace(/:$/, '')}`);
  }
}

const membersOf = (scope: Scope, key: string): [string, Scope][] =>
  Object.entries(isRecord(scope[key]) ? scope[key] : {}).map(([name, member]) => [
    name,
    isRecord(member) ? member : {},
  ]);

/** `scopes` start with the innermost. */
const settingIn = (scopes: Scope[], ...keys: string[]): unknown =>
  scopes
    .map((scope) => keys.reduce<unknown>((value, key) => (isRecord(value) ? value[key] : undefined), scope))
    .find((value) => value !== undefined && value !== null);

const under = (dir: string, path: string): string => (isAbsolute(path) ? path : join(dir, path));

/** `{{ context.NAME }}` comes from a variable of the environment or from a file. */
function contextValue(path: string, scopes: Scope[], name: string): string | undefined {
  const source = settingIn(scopes, 'config', 'context', name);
  if (!isRecord(source)) return undefined;
  const file = under(dirname(path), String(source.file));
  const value =
    source.from === 'env' ? process.env[String(source.env)] : io('read', file, () => readFileSync(file, 'utf8'));
  if (value === undefined)
    throw malformed(`${path}: context.${name} needs the environment variable ${String(source.env)}, which is not set`);
  return source.rstrip === true ? value.trimEnd() : value;
}

function instanceOf(
  path: string,
  scopes: Scope[],
  names: Record<string, string>,
): Omit<ConfiguredInstance, 'isListed'> {
  const name = names.instance_name!;
  const pathIn = (section: string, key: string, fallback: string): string => {
    const text = settingIn(scopes, section, key) ?? fallback;
    if (typeof text !== 'string' && typeof text !== 'number')
      throw malformed(`${path}: ${section}.${key} of ${name} is not a path; one that starts with {{ needs quotes`);
    return String(text).replace(/\{\{ *(.*?) *\}\}/g, (_, variable: string) => {
      const value = variable.startsWith('context.')
        ? contextValue(path, scopes, variable.slice(8))
        : Object.hasOwn(names, variable)
          ? names[variable]
          : undefined;
      if (value === undefined)
        throw malformed(`${path}: ${section}.${key} of ${name} has the unknown variable {{ ${variable} }}`);
      return value;
    });
  };
  const workDir = under(dirname(path), pathIn('process', 'work_dir', '.'));
  const dirOf = (section: string): string => under(workDir, pathIn(section, 'dir', DEFAULT_DIR));
  return {
    name,
    snapDir: dirOf('snapshot'),
    walDir: dirOf('wal'),
    vinylDir: dirOf('vinyl'),
    mvcc: settingIn(scopes, 'database', 'use_mvcc_engine') === true,
  };
}

/** Other programs keep a config.yaml too. */
export const looksLikeCluster = (path: string): boolean =>
  /^["']?groups["']?\s*:/m.test(io('read', path, () => readFileSync(path, 'utf8')).replace(/^\ufeff/, ''));

/** Every instance of the cluster, on whatever host. */
export function readClusterConfig(path: string): ConfiguredInstance[] {
  const top = readYaml(path);
  if (!isRecord(top) || !isRecord(top.groups))
    throw malformed(`${path} is not the configuration of a Tarantool cluster: it has no "groups"`);
  const list = ['instances.yml', 'instances.yaml'].map((name) => join(dirname(path), name)).find(existsSync);
  const listed = list === undefined ? undefined : readYaml(list);
  return membersOf(top, 'groups').flatMap(([groupName, group]) =>
    membersOf(group, 'replicasets').flatMap(([setName, set]) =>
      membersOf(set, 'instances').map(([name, own]) => ({
        ...instanceOf(path, [own, set, group, top], {
          instance_name: name,
          replicaset_name: setName,
          group_name: groupName,
        }),
        isListed: isRecord(listed) && Object.hasOwn(listed, name),
      })),
    ),
  );
}
