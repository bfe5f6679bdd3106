/** What vshard, and the `ddl` module beside it, keep in an instance's schema. */
import type { Index, Place, Space } from './model.js';

export const BUCKET_SPACE = '_bucket';
export const SHARDING_KEYS_SPACE = '_ddl_sharding_key';
const DEFAULT_SHARD_INDEX = 'bucket_id';

/** Those that vshard accepts for the first part of that index (find_sharded_spaces in its storage/schema.lua). */
export const BUCKET_ID_TYPES = ['unsigned', 'integer', 'number'];

/** How vshard reads the spaces of one instance. */
export class Sharding {
  readonly isStorage: boolean;

  /** `shardIndex` is vshard's `shard_index`: an index's name, or its id. */
  constructor(
    spaces: readonly Space[],
    readonly shardIndex = DEFAULT_SHARD_INDEX,
  ) {
    this.isStorage = spaces.some(({ name }) => name === BUCKET_SPACE);
  }

  indexOf({ name, indexes }: Space): Index | undefined {
    if (!this.isStorage || name.startsWith('_')) return undefined;
    return indexes.find((index) => index.name === this.shardIndex || String(index.id) === this.shardIndex);
  }

  /** Where a row has its bucket, whether or not vshard takes that field's type. */
  bucketPlaceOf(space: Space): Place | undefined {
    return this.indexOf(space)?.parts[0];
  }

  /** Whether the space's rows move with their buckets. */
  shards(space: Space): boolean {
    return BUCKET_ID_TYPES.includes(this.indexOf(space)?.parts[0]?.type ?? '');
  }
}
