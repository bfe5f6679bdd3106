/**
 * Invariant: rows that the log goes on to truncate or drop do not stop the replay before it gets there.
 *
 *   snapshot   {1}, {1 as uint16}    in a hash index
 *   log        truncate              a new release never gets here: it stops at the twins as it loads them
 *
 * Such rows are checked like any others, on a tally of their own. Only what can stop a server is kept of it.
 */
import { NONE, type RuleSubset, both } from '../../rules/subset.js';
import type { FormerSpace } from '../../storage/layouts.js';
import type { Subject } from '../space-check.js';
import { type Listing, Tally, type TallyData, faultKey } from '../tally.js';

/** A server builds only the primary index while it replays. Replay itself meets the twins that the log inserts. */
export const formerSubject = ({ space, isLoaded }: FormerSpace, former: number): Subject => ({
  space,
  excludedIndexes: space.indexes.slice(isLoaded ? 1 : 0).map(({ id }) => id),
  recodings: [],
  former,
});

export function stoppingFaults(
  { buckets, groups }: TallyData,
  { isRebuilt }: FormerSpace,
  releases: RuleSubset,
  listing: Listing,
): TallyData {
  const stopping = new Tally(listing);
  for (const [key, bucket] of buckets) {
    const { kind, cause, spaceId, blocks } = bucket;
    // After another row is hit, any later write may fail. An operation with another result has been followed.
    const mayStop = (kind === 'replay-conflict' && cause !== 'log-upsert') || (kind === 'duplicate' && isRebuilt);
    const holdsUnder = mayStop ? both(bucket.holdsUnder, releases) : blocks;
    if (holdsUnder === NONE) continue;
    const into = stopping.bucket({
      kind: 'replay-conflict',
      cause: 'log-emptied',
      spaceId,
      indexId: -1,
      holdsUnder,
      blocks,
    });
    const twins = [...groups.values()].flat().filter((group) => faultKey(group) === key);
    into.rows += bucket.rows;
    into.rowIds = into.rowIds.concat(bucket.rowIds);
    into.samples = [into, bucket, ...twins].flatMap(({ samples }) => samples);
  }
  return stopping.finish();
}
