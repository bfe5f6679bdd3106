/** Cartridge keeps a copy of its cluster's configuration, and a cookie, in each instance's working directory. */
import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { SpacecheckError } from '../errors.js';
import { isRecord } from '../util.js';
import { readYaml } from './config-file.js';

/** What its topology says of one instance. All is absent if that cannot be read. */
export interface Cartridge {
  uri?: string;
  /** The alias of its replica set. */
  setName?: string;
  /** The uuids of those who may lead its set, by priority. */
  leaders?: string[];
  isAllWritable?: boolean;
  /** A coordinator or an election chooses the leader, whatever the priority. */
  choosesLeader?: boolean;
}

const at = (value: unknown, ...keys: unknown[]): unknown =>
  keys.reduce((own, key) => (isRecord(own) ? own[String(key)] : undefined), value);

/** Undefined where Cartridge has no files. Before 2.0 it had one for all sections. */
function topologyIn(dir: string): { topology: unknown } | undefined {
  const own = join(dir, 'config', 'topology.yml');
  const isSplit = existsSync(own);
  if (!isSplit && !(existsSync(join(dir, '.tarantool.cookie')) && existsSync(join(dir, 'config.yml'))))
    return undefined;
  try {
    return { topology: isSplit ? readYaml(own) : at(readYaml(join(dir, 'config.yml')), 'topology') };
  } catch (error) {
    if (error instanceof SpacecheckError) return { topology: undefined };
    throw error;
  }
}

function describe(topology: unknown, uuid: string): Cartridge {
  const server = at(topology, 'servers', uuid);
  const set = at(topology, 'replicasets', at(server, 'replicaset_uuid'));
  if (!isRecord(server) || !isRecord(set)) return {};
  const isEnabled = (own: string): boolean => at(topology, 'servers', own, 'disabled') !== true;
  return {
    ...(typeof server.uri === 'string' && { uri: server.uri }),
    ...(typeof set.alias === 'string' && { setName: set.alias }),
    leaders: [set.master ?? []].flat().map(String).filter(isEnabled),
    isAllWritable: set.all_rw === true,
    choosesLeader: ['stateful', 'raft'].includes(String(at(topology, 'failover', 'mode'))),
  };
}

/** The snapshots are in the working directory, or in a folder of it whose topology then names the instance. */
export function cartridgeOf(snapDir: string, uuid: string): Cartridge | undefined {
  const own = topologyIn(snapDir);
  if (own) return describe(own.topology, uuid);
  const { topology } = topologyIn(dirname(resolve(snapDir))) ?? {};
  return at(topology, 'servers', uuid) === undefined ? undefined : describe(topology, uuid);
}
