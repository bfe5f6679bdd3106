/** Invariant: each row of a sharded space is in a bucket that its own instance has a record of (vshard). */
import * as mp from '../../msgpack/cursor.js';
import { type Space, isSystemId } from '../../schema/model.js';
import { BUCKET_ID_TYPES, BUCKET_SPACE } from '../../schema/sharding.js';
import { type Instance, whyUnreadable } from '../../storage/instance.js';
import { eachLiveRow, isTouchedByLog } from '../../storage/rows.js';
import { count, sum } from '../../util.js';
import type { Examination } from '../examine.js';
import { generalFinding } from '../findings.js';
import { type BucketsReport, type Finding, type Skipped, WHOLE_INSTANCE } from '../report-types.js';

/** From the first bucket to the last, both included. */
export type Range = [first: number, last: number];

const MOST_RANGES_NAMED = 10;

/** [1, 2, 3, 7] gives [[1, 3], [7, 7]]. */
export function rangesOf(buckets: Iterable<number>): Range[] {
  const ranges: Range[] = [];
  for (const bucket of [...buckets].sort((a, b) => a - b)) {
    const last = ranges.at(-1);
    if (last && last[1] === bucket - 1) last[1] = bucket;
    else ranges.push([bucket, bucket]);
  }
  return ranges;
}

export const bucketsIn = (ranges: Range[]): number[] =>
  ranges.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, i) => first + i));

/** "buckets 1 to 3, 7" */
export function bucketsInWords(buckets: number[]): string {
  const words = rangesOf(buckets).map(([first, last]) => (first === last ? `${first}` : `${first} to ${last}`));
  const more = words.length > MOST_RANGES_NAMED ? ' and others' : '';
  return `bucket${buckets.length === 1 ? '' : 's'} ${words.slice(0, MOST_RANGES_NAMED).join(', ')}${more}`;
}

async function statusesOf(instance: Instance, space: Space): Promise<Map<number, string>> {
  const statuses = new Map<number, string>();
  await instance.workspace.scope(() =>
    eachLiveRow(instance, [space], (_, tuple) => {
      const [bytes, id, status] = [tuple.bytes, tuple.field(0), tuple.field(1)];
      if (status >= 0 && mp.kindAt(bytes, id) === mp.UINT && mp.kindAt(bytes, status) === mp.STR)
        statuses.set(mp.numberAt(bytes, id), mp.textAt(bytes, status));
    }),
  );
  return statuses;
}

/** vshard deletes a bucket's rows before its record, so a move in any state leaves none of these. */
function strayFindings({ spaces, subjects }: Examination, statuses: Map<number, string>): Finding[] {
  return [...spaces].flatMap(([id, { rowsByBucket }]) => {
    const strays = [...rowsByBucket].filter(([bucket]) => !statuses.has(bucket));
    if (strays.length === 0) return [];
    const { name } = subjects.get(id)!.space;
    const rowCount = sum(strays.map(([, rows]) => rows));
    const message = `This shard has ${count(rowCount, 'row')} in ${bucketsInWords(strays.map(([bucket]) => bucket))}, which it does not own.`;
    return [generalFinding('foreign-bucket', name, { space: name, message, rowCount })];
  });
}

function unshardedFindings({ spaces, sharding }: Instance): Finding[] {
  return spaces.flatMap((space) => {
    const index = sharding.indexOf(space);
    if (!index || sharding.shards(space)) return [];
    const message = `The first part of ${index.name} is ${index.parts[0]?.type}, and vshard takes only ${BUCKET_ID_TYPES.join(', ')}.`;
    return [generalFinding('space-not-sharded', space.name, { space: space.name, index: index.name, message })];
  });
}

/** The application has spaces on a storage, and none has the shard index. So that index most likely has another name. */
export function lacksShardedSpace({ spaces, sharding }: Instance): boolean {
  const own = spaces.filter(
    ({ id, name, local, indexes }) => !isSystemId(id) && !name.startsWith('_') && !local && indexes.length > 0,
  );
  return sharding.isStorage && own.length > 0 && !own.some((space) => sharding.indexOf(space));
}

/** `dataTime` is when the newest row was written. Nothing is given for an instance that is no storage. */
export async function checkBuckets(
  instance: Instance,
  examination: Examination,
  dataTime: string,
): Promise<{ buckets?: BucketsReport; findings: Finding[]; skipped?: Skipped[] }> {
  const space = instance.spaces.find(({ name }) => name === BUCKET_SPACE);
  if (examination.damage.length > 0 || !space || space.indexes.length === 0 || whyUnreadable(instance, space))
    return { findings: [] };
  const statuses = await statusesOf(instance, space);
  const having = (...wanted: string[]): Range[] =>
    rangesOf([...statuses].filter(([, status]) => wanted.includes(status)).map(([bucket]) => bucket));
  const isChanged = isTouchedByLog(instance, space);
  const buckets = {
    active: having('active', 'pinned'),
    moving: having('readonly', 'sending', 'receiving'),
    since: isChanged ? dataTime : new Date(instance.files.snapshot.modifiedMs).toISOString(),
  };
  // A storage that has not been bootstrapped owns nothing yet.
  if (statuses.size === 0) return { buckets, findings: [] };
  const reason = `this storage has buckets, but no space has an index named ${instance.sharding.shardIndex}, so no row was held against its bucket; give vshard's shard_index as --shard-index`;
  return {
    buckets,
    findings: [...unshardedFindings(instance), ...strayFindings(examination, statuses)],
    ...(lacksShardedSpace(instance) && { skipped: [{ space: WHOLE_INSTANCE, index: null, reason }] }),
  };
}
