/**
 * A router finds a row by a hash of its sharding key: of its MessagePack, or of its text. A key that becomes another
 * value hashes to another bucket, while the row stays where it is.
 *
 *   the row {5, bucket_of(5)} becomes {'5', bucket_of(5)}, and a router looks for it in bucket_of('5')
 */
import { lacksShardedSpace } from '../audit/cluster/buckets.js';
import { REFUSALS } from '../causes/refusals.js';
import { decodeRow } from '../schema/decode.js';
import { type Index, type Place, type Space, placeName, samePlace } from '../schema/model.js';
import { BUCKET_ID_TYPES, SHARDING_KEYS_SPACE } from '../schema/sharding.js';
import { type Instance, readableSpaces } from '../storage/instance.js';
import { eachLiveRow } from '../storage/rows.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';

/** By the name of each space, the names of the fields that the `ddl` module has for its key. */
async function declaredKeys(instance: Instance): Promise<Map<unknown, unknown[]>> {
  const keys = new Map<unknown, unknown[]>();
  const tables = readableSpaces(instance).filter(({ name }) => name === SHARDING_KEYS_SPACE);
  await instance.workspace.scope(() =>
    eachLiveRow(instance, tables, (_, tuple) => {
      const [space, fields] = decodeRow(tuple.copy());
      if (Array.isArray(fields)) keys.set(space, fields);
    }),
  );
  return keys;
}

function keyPlacesOf(space: Space, declared: unknown[] | undefined): Place[] {
  if (declared) return space.format.filter(({ name }) => declared.includes(name));
  return space.indexes[0]?.parts ?? [];
}

/** Even where no row of this shard changes, the writes that a script converts meanwhile would. */
function changesValues(change: SpaceChange, place: Place): boolean {
  const typeIn = ({ format, indexes }: Space): string | undefined =>
    [...indexes.flatMap(({ parts }) => parts), ...format].find((own) => samePlace(own, place))?.type;
  const recoding = change.recodings.find((own) => samePlace(own, place) && own.to !== 'checked');
  if (!recoding) return false;
  return change.recodes(place) || (recoding.to === 'cast' && typeIn(change.before.space) !== recoding.type);
}

export async function checkShardingKeys(draft: Draft, isAllowed: boolean): Promise<void> {
  const { instance } = draft;
  const recoding = [...draft.changes.values()].filter(({ recodings }) => recodings.length > 0);
  const declared = recoding.length > 0 ? await declaredKeys(instance) : new Map<unknown, unknown[]>();
  for (const change of recoding) {
    const { space } = change.before;
    const bucket = instance.sharding.bucketPlaceOf(space);
    if (!bucket && !declared.has(space.name) && !lacksShardedSpace(instance)) continue;
    const places = [...keyPlacesOf(space, declared.get(space.name)), ...(bucket ? [bucket] : [])];
    const changed = places.filter((place) => changesValues(change, place)).map((place) => placeName(space, place));
    if (changed.length === 0) continue;
    const fields = [...new Set(changed)].join(', ');
    const isKnown = bucket !== undefined || declared.has(space.name);
    const refusal = (isKnown ? REFUSALS.shardingKey : REFUSALS.unknownShardIndex)(space.name, fields);
    if (isAllowed) draft.note(refusal.message);
    else draft.refuse(refusal, space);
  }
}

/** A bucket moves without the rows of a space that vshard no longer takes for sharded. No flag allows that. */
export function checkStillSharded(draft: Draft): void {
  const { sharding } = draft.instance;
  const couldShard = (index: Index | undefined): boolean => BUCKET_ID_TYPES.includes(index?.parts[0]?.type ?? '');
  for (const { before, after } of draft.changes.values()) {
    const { space } = before;
    const lost = space.indexes.filter((index, i) => couldShard(index) && !couldShard(after.space.indexes[i]));
    const index = sharding.indexOf(space);
    if (index && lost.includes(index)) {
      const { type } = sharding.indexOf(after.space)!.parts[0]!;
      draft.refuse(REFUSALS.unshardsSpace(space.name, index.name, type), space);
    }
    const candidate = lacksShardedSpace(draft.instance) ? lost.find(({ id }) => id > 0) : undefined;
    if (candidate) draft.refuse(REFUSALS.unknownShardIndex(space.name, placeName(space, candidate.parts[0]!)), space);
  }
}
