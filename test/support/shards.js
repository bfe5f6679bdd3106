// Folders of instances that a real server has written, shaped as vshard and config.yaml shape them.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { scratch, server } from './server.js';

/** Lua for a storage with these buckets, by status, and a sharded space `users` with these rows. */
export const storage = (buckets, rows = '', type = 'unsigned') => `
  local b = box.schema.space.create('_bucket', {format = {{'id', 'unsigned'}, {'status', 'string'}}}) b:create_index('pk')
  for status, ids in pairs{${buckets}} do for _, id in ipairs(ids) do b:insert{id, status} end end
  local s = box.schema.space.create('users', {format = {{'id', '${type}'}, {'bucket_id', 'unsigned'}, {'email', 'string'}}})
  s:create_index('pk') s:create_index('bucket_id', {parts = {'bucket_id'}, unique = false})
  s:create_index('email', {parts = {'email'}, unique = false})
  for _, row in ipairs{${rows}} do s:insert(row) end box.snapshot()`;

/** A folder with an instance for each name, which its Lua has made. */
export function folderOf(instances) {
  const folder = scratch();
  for (const [name, lua] of Object.entries(instances)) server.run(join(folder, name), lua);
  return folder;
}

/** A config.yaml whose one instance has the files that `lua` makes. `settingsFor` gets their uuids. */
export function configOf(lua, settingsFor = () => ({}), config = '') {
  const folder = scratch();
  const printed = server.run(join(folder, 'var/lib/one'), `${lua} print(box.info.uuid, box.info.cluster.uuid)`, config);
  const [uuid, setUuid] = printed.split('\t');
  const one = settingsFor({ instance_uuid: uuid, replicaset_uuid: setUuid });
  const path = join(folder, 'config.yaml');
  writeFileSync(path, stringify({ groups: { g: { replicasets: { set: { instances: { one } } } } } }));
  return { path, uuid, setUuid };
}

/** A primary and a replica that have been joined for real. Each then runs its Lua alone, the replica first. */
export async function pairOf(shared, onReplica, onPrimary) {
  const folder = scratch();
  const [primary, replica, socket] = [join(folder, 'primary'), join(folder, 'replica'), `unix/:${scratch()}/s`];
  const running = await server.start(
    primary,
    `box.schema.user.grant('guest', 'replication') ${shared} print('up') io.stdout:flush() fiber.sleep(60)`,
    `listen = '${socket}'`,
  );
  server.run(replica, '', `replication = '${socket}'`);
  await running.kill();
  server.run(replica, onReplica);
  server.run(primary, onPrimary);
  return folder;
}

/** Gives a directory the topology that Cartridge keeps there. `leaders` are instance uuids, by priority. */
export function asCartridge(dir, leaders = [], failover = 'eventual') {
  const servers = leaders.map((uuid, i) => [uuid, { uri: `db${i}:3301`, replicaset_uuid: 'set' }]);
  const topology = {
    failover: { mode: failover },
    servers: Object.fromEntries(servers),
    replicasets: { set: { alias: 'orders', master: leaders } },
  };
  mkdirSync(join(dir, 'config'));
  writeFileSync(join(dir, 'config/topology.yml'), JSON.stringify(topology));
  return dir;
}
