/** Causes that lie between instances, or between an instance and its config.yaml. */
import type { CauseEntry } from './entry.js';

const NO_START = {
  kinds: { 'upgrade-blocker': 'error' },
  harmless: 'never',
  stops: 'start',
  cost: 'The server does not start with this configuration.',
  cure: { by: 'nobody' },
} as const;

export const CLUSTER_CAUSES = {
  'config-lacks-uuids': {
    ...NO_START,
    sentence:
      'Files from before 3.0 know an instance only by its uuid, not by a name, and config.yaml does not give the uuids.',
    remedy: ['Add these lines to config.yaml. They may go once the upgrade is over and a snapshot has the names.'],
    example: 'Files of 2.11 lie in the directory that a new config.yaml gives to storage-1.',
  },
  'config-mismatch': {
    ...NO_START,
    sentence: 'config.yaml names another instance or replica set than the files do.',
    remedy: ["Correct config.yaml, or put the right files in the instance's directory."],
    example: 'The instance_uuid of two instances are swapped.',
  },
  'config-limit': {
    ...NO_START,
    kinds: { 'upgrade-blocker': 'error', 'behaviour-change': 'error' },
    cost: 'The server does not start with this configuration, or starts and cannot read some rows. With too little memtx.memory, it may start with empty indexes and no error.',
    sentence: 'The rows do not fit a limit that config.yaml sets, or leaves at its default.',
    remedy: ['Raise that setting in config.yaml.'],
    example: 'memtx_max_tuple_size was raised in Lua, and not carried over to config.yaml.',
  },
  'runs-cartridge': {
    ...NO_START,
    sentence: 'The instance runs Cartridge, which does not run on 3.x.',
    cost: 'The application does not start on that release as it is deployed.',
    remedy: [
      "Go to 2.11 first. Then move the application's roles, and the topology, failover and users, to a config.yaml that names these instances, and audit that file.",
    ],
    example: 'config/topology.yml lies beside the snapshots, and the target is 3.8.0.',
  },
  'config-size': {
    ...NO_START,
    sentence: 'config.yaml has a size in a form that the release does not take.',
    remedy: ['Write it as a whole number of bytes, without quotes. Every release takes that.'],
    example: 'memtx.memory is 2GiB for a release before 3.8, or 2GB for any.',
  },
  'own-schema-changes': {
    isTrap: true,
    kinds: { 'replica-mismatch': 'error', risk: 'warning' },
    harmless: 'never',
    sentence: 'A replica has changed its schema by itself.',
    cost: 'It stops replicating when the primary makes the same change, as box.schema.upgrade() does.',
    remedy: [
      'If the primary changed while these files were being copied, audit newer copies. Otherwise move its files away, keep them, and let it join anew. That empties its local spaces, so dump those first.',
    ],
    cure: { by: 'nobody' },
    example: 'box.schema.upgrade() was run on a replica.',
  },
  'wide-writer': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence: 'The log shows a client that writes integers in more bytes than they need, into a unique index.',
    cost: 'During a rolling upgrade the old primary takes its next duplicate, and the upgraded replica stops at it.',
    remedy: ['Before the upgrade, make that client send the shortest form, or stop it until the primary is upgraded.'],
    cure: { by: 'nobody' },
    example: 'A connector packs every unsigned integer as uint64, and the instance has a replica.',
  },
  'doubled-bucket': {
    isTrap: true,
    kinds: { sharding: 'error', risk: 'warning' },
    harmless: 'never',
    sentence: 'A bucket is active on two shards.',
    cost: 'Routers disagree on where it is, so its rows are written to both and read from either.',
    remedy: [
      'First see in the configuration whether these shards are of one cluster and one vshard group. If not, nothing is wrong: audit each group apart. If so, and both primaries still have the bucket active, stop the rebalancer and compare its rows on the two. Remove nothing until one of them has every row.',
    ],
    cure: { by: 'nobody' },
    example: 'A shard was restored from a backup that is older than a move.',
  },
  'foreign-bucket': {
    kinds: { sharding: 'error' },
    harmless: 'never',
    sentence: 'Rows are in a bucket that their shard does not own.',
    cost: 'No router finds them, and they collide with the bucket if it ever moves here.',
    remedy: [
      "Find them through the space's bucket_id index. Write them through a router, and delete a row here only when a router has returned it.",
    ],
    cure: { by: 'nobody' },
    example: 'A script inserted rows on a storage directly, with a bucket_id of another shard.',
  },
  'space-not-sharded': {
    kinds: { sharding: 'error' },
    harmless: 'never',
    sentence: 'A space has the shard index, but with a type for which vshard does not shard it.',
    cost: 'A bucket that moves leaves its rows of this space behind, where no router finds them.',
    remedy: [
      'Stop the rebalancer, and make the field `unsigned` on every shard with `spacecheck alter`. Rows that were left behind are reported as foreign-bucket.',
    ],
    cure: { by: 'nobody' },
    example: 'bucket_id was narrowed to uint16.',
  },
  'shards-differ': {
    isTrap: true,
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence: 'A sharded space is not defined alike on every shard.',
    cost: 'A bucket may fail to move, and one request may work on some shards only.',
    remedy: ['Compare `spacecheck inspect` of the shards, and finish the migration on each.'],
    cure: { by: 'nobody' },
    example: "An alter's script was run on one of two shards.",
  },
} as const satisfies Record<string, CauseEntry>;
