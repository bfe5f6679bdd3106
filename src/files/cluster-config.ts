/**
 * A Tarantool 3 cluster's config.yaml. A setting may stand at the top, in a group, in a replica set or in an instance,
 * and the innermost wins. Paths are taken from the file's own folder, which is where `tt` starts a server.
 */
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { io, isBadData, malformed } from '../errors.js';
import { LATEST, type Version, parseVersion } from '../rules/version.js';
import { isRecord } from '../util.js';
import { type Scope, readConfig, readYaml, under } from './config-file.js';
import { SIZE_SETTINGS, type SpelledSize, bytesOf } from './config-sizes.js';

export const CONFIG_NAMES = ['config.yaml', 'config.yml'];
const DEFAULT_DIR = 'var/lib/{{ instance_name }}';

export const [DEFAULT_MEMORY, DEFAULT_TUPLE_SIZE, DEFAULT_BUCKETS] = [2 ** 28, 2 ** 20, 3000];
const DEFAULT_VINYL_MEMORY = 2 ** 27;
export const DEFAULT_ALLOCATOR = { minTupleSize: 16, granularity: 8, factor: 1.05 };

/** The settings that decide whether an instance starts on its files. Sizes are in bytes, and absent if unreadable. */
export interface Configured {
  name: string;
  replicaSetName: string;
  uuid?: string | undefined;
  replicaSetUuid?: string | undefined;
  isAnonymous: boolean;
  /** By `leader` or `database.mode`. Absent where elections or a coordinator decide. */
  takesWrites?: true;
  isVoter?: true;
  memtxMemory?: number | undefined;
  memtxMaxTupleSize?: number | undefined;
  vinylMaxTupleSize?: number | undefined;
  vinylMemory?: number | undefined;
  /** How memtx rounds the size of a row up. */
  allocator?: typeof DEFAULT_ALLOCATOR;
  /** Those of the whole file: a server refuses a bad one in another instance's section too. */
  spelledSizes?: SpelledSize[];
  /** The file, if it has conditions, and so must be read again for each release. See `settingsOn`. */
  conditionalFile?: string;
  /** For a vshard storage. */
  bucketCount?: number | undefined;
}

export interface ConfiguredInstance {
  settings: Configured;
  name: string;
  snapDir: string;
  walDir: string;
  vinylDir: string;
  /** Where `tt` may have put the snapshots, if no file names their directory. */
  otherSnapDirs: string[];
  /** Whether a file names the directory of the logs. */
  namesWalDir: boolean;
  /** Another release may read the configuration otherwise. */
  hasConditions: boolean;
  mvcc: boolean;
  shardIndex: string | undefined;
  /** The `instances.yml` beside the file says that it runs on this host. */
  isListed: boolean;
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

const isTrue = (value: unknown): boolean => value === true || value === 'yes';

/** `{{ context.NAME }}` is a plain value, or comes from a variable of the environment or from a file. */
function contextValue(path: string, scopes: Scope[], name: string, workDir: string): string | undefined {
  const source = settingIn(scopes, 'config', 'context', name);
  if (typeof source === 'string' || typeof source === 'number') return String(source);
  if (!isRecord(source)) return undefined;
  const file = under(workDir, String(source.file));
  const value =
    source.from === 'env' ? process.env[String(source.env)] : io('read', file, () => readFileSync(file, 'utf8'));
  if (value === undefined)
    throw malformed(`${path}: context.${name} needs the environment variable ${String(source.env)}, which is not set`);
  return isTrue(source.rstrip) ? value.trimEnd() : value;
}

const TT_KEYS = { snapshot: 'memtx_dir', wal: 'wal_dir', vinyl: 'vinyl_dir' };
type Section = keyof typeof TT_KEYS;
/** An application is in the folder of its `tt.yaml`, or in `instances.enabled` there. */
const TT_FOLDERS = ['.', '..', '../..'];

/** The directory that `tt` gives an instance where the configuration names none. Undefined with no `tt.yaml`. */
function ttDirectories(appDir: string): ((section: Section, name: string) => string) | undefined {
  const path = TT_FOLDERS.flatMap((up) => ['tt.yaml', 'tt.yml'].map((name) => join(appDir, up, name))).find(existsSync);
  if (path === undefined) return undefined;
  const settings = [readYaml(path)].filter(isRecord);
  return (section, name) => {
    const given = settingIn(settings, 'app', TT_KEYS[section]) ?? settingIn(settings, 'tt', 'app', TT_KEYS[section]);
    const dir = typeof given === 'string' ? given : 'var/lib';
    return isAbsolute(dir) ? join(dir, basename(resolve(appDir)), name) : join(appDir, dir, name);
  };
}

function roleIn(scopes: Scope[], name: string): Pick<Configured, 'takesWrites' | 'isVoter'> {
  // YAML 1.1 reads `off` as false.
  const failover = settingIn(scopes, 'replication', 'failover') || 'off';
  const isLeader = failover === 'manual' && settingIn(scopes, 'leader') === name;
  const isWritable = failover === 'off' && settingIn(scopes, 'database', 'mode') === 'rw';
  return {
    ...((isLeader || isWritable) && { takesWrites: true }),
    ...(settingIn(scopes, 'replication', 'election_mode') === 'voter' && { isVoter: true }),
  };
}

function settingsOf(scopes: Scope[], names: Record<string, string>): Configured {
  const textOf = (key: string): string | undefined => {
    const value = settingIn(scopes, 'database', key);
    return typeof value === 'string' ? value : undefined;
  };
  const numberOf = (section: string, key: string, fallback: number): number | undefined => {
    const value = settingIn(scopes, section, key) ?? fallback;
    return typeof value === 'number' ? value : undefined;
  };
  const sizeOf = (section: string, key: string, fallback: number): number | undefined =>
    bytesOf(settingIn(scopes, section, key) ?? fallback);
  const { minTupleSize, granularity, factor } = DEFAULT_ALLOCATOR;
  const roles = settingIn(scopes, 'sharding', 'roles');
  const isStorage = Array.isArray(roles) && roles.includes('storage');
  return {
    name: names.instance_name!,
    replicaSetName: names.replicaset_name!,
    uuid: textOf('instance_uuid'),
    replicaSetUuid: textOf('replicaset_uuid'),
    isAnonymous: isTrue(settingIn(scopes, 'replication', 'anon')),
    ...roleIn(scopes, names.instance_name!),
    memtxMemory: sizeOf('memtx', 'memory', DEFAULT_MEMORY),
    memtxMaxTupleSize: sizeOf('memtx', 'max_tuple_size', DEFAULT_TUPLE_SIZE),
    vinylMaxTupleSize: sizeOf('vinyl', 'max_tuple_size', DEFAULT_TUPLE_SIZE),
    vinylMemory: sizeOf('vinyl', 'memory', DEFAULT_VINYL_MEMORY),
    allocator: {
      minTupleSize: sizeOf('memtx', 'min_tuple_size', minTupleSize) ?? minTupleSize,
      granularity: sizeOf('memtx', 'slab_alloc_granularity', granularity) ?? granularity,
      factor: numberOf('memtx', 'slab_alloc_factor', factor) ?? factor,
    },
    bucketCount: isStorage ? numberOf('sharding', 'bucket_count', DEFAULT_BUCKETS) : undefined,
  };
}

function spelledSizesIn(top: Scope): SpelledSize[] {
  const within = (scopes: Scope[], key: string): Scope[] =>
    scopes.flatMap((scope) => membersOf(scope, key).map(([, member]) => member));
  const groups = within([top], 'groups');
  const sets = within(groups, 'replicasets');
  const sizes = [top, ...groups, ...sets, ...within(sets, 'instances')].flatMap((scope) =>
    SIZE_SETTINGS.flatMap((setting): SpelledSize[] => {
      const value = settingIn([scope], ...setting.split('.'));
      if (value === undefined || Number.isInteger(value)) return [];
      return [{ setting, text: JSON.stringify(value), bytes: bytesOf(value) }];
    }),
  );
  return [...new Map(sizes.map((size) => [`${size.setting} ${size.text}`, size])).values()];
}

function instanceOf(
  path: string,
  scopes: Scope[],
  names: Record<string, string>,
  ttDirectory: ReturnType<typeof ttDirectories>,
): Omit<ConfiguredInstance, 'isListed'> {
  const name = names.instance_name!;
  const valueOf = (variable: string, base: string): string | undefined => {
    if (variable.startsWith('context.')) return contextValue(path, scopes, variable.slice('context.'.length), base);
    return Object.hasOwn(names, variable) ? names[variable] : undefined;
  };
  const pathIn = (section: string, key: string, fallback: string, base: string): string => {
    const text = settingIn(scopes, section, key) ?? fallback;
    if (typeof text !== 'string' && typeof text !== 'number')
      throw malformed(`${path}: ${section}.${key} of ${name} is not a path; one that starts with {{ needs quotes`);
    return String(text).replace(/\{\{ *(.*?) *\}\}/g, (_, variable: string) => {
      const value = valueOf(variable, base);
      if (value === undefined)
        throw malformed(`${path}: ${section}.${key} of ${name} has the unknown variable {{ ${variable} }}`);
      return value;
    });
  };
  const workDir = under(dirname(path), pathIn('process', 'work_dir', '.', dirname(path)));
  const isNamed = (section: Section): boolean => settingIn(scopes, section, 'dir') !== undefined;
  const dirOf = (section: Section): string =>
    (isNamed(section) ? undefined : ttDirectory?.(section, name)) ??
    under(workDir, pathIn(section, 'dir', DEFAULT_DIR, workDir));
  return {
    name,
    settings: settingsOf(scopes, names),
    snapDir: dirOf('snapshot'),
    walDir: dirOf('wal'),
    vinylDir: dirOf('vinyl'),
    otherSnapDirs: isNamed('snapshot') ? [] : ['var/lib', 'var/snap'].map((dir) => join(dirname(path), dir, name)),
    hasConditions: settingIn(scopes, 'conditional') !== undefined,
    namesWalDir: isNamed('wal'),
    mvcc: isTrue(settingIn(scopes, 'database', 'use_mvcc_engine')),
    shardIndex: (settingIn(scopes, 'sharding', 'shard_index') as string | number | undefined)?.toString(),
  };
}

/** Other programs keep a config.yaml too. */
export function looksLikeCluster(path: string): boolean {
  const text = io('read', path, () => readFileSync(path, 'latin1')).replace(
    /^\xef\xbb\xbf|^\xff\xfe|^\xfe\xff|\0/g,
    '',
  );
  if (/^["']?groups["']?\s*:/m.test(text)) return true;
  try {
    return /^(include|conditional)\s*:/m.test(text) && isRecord(readConfig(path, parseVersion(LATEST)!).groups);
  } catch (error) {
    if (isBadData(error)) return false;
    throw error;
  }
}

/** Every instance of the cluster, on whatever host, as `release` reads them. */
export function readClusterConfig(path: string, release: Version): ConfiguredInstance[] {
  const top = readConfig(path, release);
  if (!isRecord(top.groups))
    throw malformed(`${path} is not the configuration of a Tarantool cluster: it has no "groups"`);
  const ttDirectory = ttDirectories(dirname(path));
  const list = ['instances.yml', 'instances.yaml'].map((name) => join(dirname(path), name)).find(existsSync);
  const listed = list === undefined ? undefined : readYaml(list);
  const spelledSizes = spelledSizesIn(top);
  return membersOf(top, 'groups').flatMap(([groupName, group]) =>
    membersOf(group, 'replicasets').flatMap(([setName, set]) =>
      membersOf(set, 'instances').map(([name, own]) => {
        const names = { instance_name: name, replicaset_name: setName, group_name: groupName };
        const isListed = isRecord(listed) && Object.hasOwn(listed, name);
        const instance = instanceOf(path, [own, set, group, top], names, ttDirectory);
        const settings: Configured = {
          ...instance.settings,
          ...(spelledSizes.length > 0 && { spelledSizes }),
          ...(instance.hasConditions && { conditionalFile: resolve(path) }),
        };
        return { ...instance, settings, isListed };
      }),
    ),
  );
}

/** An instance's settings as `release` will read them. */
export function settingsOn(configured: Configured, release: Version): Configured {
  const { conditionalFile, name } = configured;
  if (conditionalFile === undefined) return configured;
  return readClusterConfig(conditionalFile, release).findLast((own) => own.name === name)?.settings ?? configured;
}
