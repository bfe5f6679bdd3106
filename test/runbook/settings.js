// The arguments with which a member of a `Cluster` starts: box.cfg for start.lua, or a config.yaml.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { fromRoot } from '../support/server.js';

const socketOf = ({ home }, name) => `unix/:${home}/${name}.sock`;
export const uriOf = (cluster, name) => `app:x@${socketOf(cluster, name)}`;

/** For a member such as a1, a set such as a, the router, or its set r. */
const uuidOf = (name) =>
  `0000000${name.replace('r', 'c')[0]}-0000-4000-8000-00000000000${Number(name[1]) || (name[1] ? 1 : 0)}`;

/** `sources` are the members that it replicates from. */
export function luaArguments(cluster, name, readOnly, sources) {
  const replicasOf = (names) =>
    Object.fromEntries(names.map((own) => [uuidOf(own), { name: own, uri: uriOf(cluster, own) }]));
  const sharding = Object.entries(cluster.shards).map(([set, names]) => [
    uuidOf(set),
    { master: 'auto', replicas: replicasOf(names) },
  ]);
  const box = {
    work_dir: join(cluster.data, name),
    instance_uuid: uuidOf(name),
    replicaset_uuid: uuidOf(name[0]),
    listen: socketOf(cluster, name),
    read_only: readOnly,
    replication: sources.map((own) => uriOf(cluster, own)),
    replication_connect_quorum: 0,
    replication_connect_timeout: 1,
    election_mode: cluster.electionModes[name],
  };
  const vshard = cluster.isSharded ? { bucket_count: 10, sharding: Object.fromEntries(sharding) } : undefined;
  return [fromRoot('test/runbook/start.lua'), JSON.stringify({ box, vshard, isRouter: name === 'router' })];
}

/** A build without the daemon refuses its options. */
function hasFeedbackDaemon(binary) {
  const lua = 'print(box.internal.feedback_daemon ~= nil) os.exit()';
  return execFileSync(binary, ['-e', lua], { encoding: 'utf8' }).trim() === 'true';
}

export function configArguments(cluster, name, readOnly, binary) {
  const { sections, isSharded, shards, home } = cluster;
  const instanceOf = (own) => [
    own,
    {
      ...sections[own],
      database: { ...sections[own]?.database, mode: own === name && !readOnly ? 'rw' : 'ro' },
      iproto: { listen: [{ uri: socketOf(cluster, own) }] },
    },
  ];
  const setOf = ([set, names]) => [
    set,
    {
      ...(isSharded && { sharding: { roles: [set === 'r' ? 'router' : 'storage'] } }),
      instances: Object.fromEntries(names.map(instanceOf)),
    },
  ];
  const sets = { ...shards, ...(isSharded && { r: ['router'] }) };
  const dir = 'data/{{ instance_name }}';
  const config = {
    credentials: { users: { app: { password: 'x', roles: ['super', ...(isSharded ? ['sharding'] : [])] } } },
    iproto: { advertise: { peer: { login: 'app' }, sharding: { login: 'app' } } },
    snapshot: { dir },
    wal: { dir },
    vinyl: { dir },
    ...(hasFeedbackDaemon(binary) && { feedback: { enabled: false } }),
    ...(isSharded && { sharding: { bucket_count: 10 } }),
    app: { file: fromRoot('test/runbook/app.lua') },
    groups: { all: { replicasets: Object.fromEntries(Object.entries(sets).map(setOf)) } },
  };
  writeFileSync(join(home, 'cluster.yaml'), stringify(config));
  return ['--name', name, '--config', 'cluster.yaml'];
}
