/** What vshard, and the `ddl` module beside it, keep in an instance's schema. */
import type { Place, Space } from './model.js';

export const BUCKET_SPACE = '_bucket';
export const SHARDING_KEYS_SPACE = '_ddl_sharding_key';
export const BUCKET_INDEX = 'bucket_id';

export const isStorage = (spaces: readonly Space[]): boolean => spaces.some(({ name }) => name === BUCKET_SPACE);

/** On a storage, every space with this index is sharded. */
export const bucketPlaceOf = (space: Space): Place | undefined =>
  space.indexes.find(({ name }) => name === BUCKET_INDEX)?.parts[0];
