/** Files what the replay says of other releases as findings. */
import { viewOf } from '../msgpack/tuple.js';
import { KeyReader, entriesOf } from '../schema/keys.js';
import { type Space, isKeyed } from '../schema/model.js';
import type { Conflict } from '../storage/conflicts.js';
import type { FormerSpace } from '../storage/history.js';
import type { Subject } from './space-check.js';
import { type Tally, faultKey } from './tally.js';

const allKeys = (space: Space, tuple: Buffer): Buffer =>
  Buffer.concat(space.indexes.filter(isKeyed).flatMap(({ parts }) => entriesOf(new KeyReader(parts), viewOf(tuple))));

/** A row that a target starts with, and that differs only outside every index, is no more than a warning. */
function isHarmless(space: Space, { cause, tuple, instead }: Conflict): boolean {
  if (cause === 'undumped-upsert' || cause === 'revived-row') return true;
  return instead?.every((other) => allKeys(space, other).equals(allKeys(space, tuple))) ?? false;
}

export function conflictRecorder(tally: Tally, subjects: Map<number, Subject>): (conflict: Conflict) => void {
  return (conflict) => {
    const { cause, spaceId, rules, blocks, tuple, key } = conflict;
    const { space } = subjects.get(spaceId)!;
    const kind = isHarmless(space, conflict) ? 'risk' : 'replay-conflict';
    tally.add(tally.bucket({ kind, cause, spaceId, indexId: -1, rules, blocks }), space, viewOf(tuple), undefined, key);
  };
}

/** A server builds only the primary index while it replays. Replay itself meets the twins that the log inserts. */
export const formerSubject = ({ space, isLoaded }: FormerSpace): Subject => ({
  space,
  excludedIndexes: space.indexes.slice(isLoaded ? 1 : 0).map(({ id }) => id),
  recodings: [],
});

/**
 * Rows that the log goes on to truncate or drop matter only if they may stop the replay before it gets there. Those
 * faults become one finding, and all else about them is forgotten.
 */
export function foldFormer(tally: Tally, former: readonly FormerSpace[], releases: number): void {
  const { buckets, groups, spaces } = tally.data;
  const byId = new Map(former.map((item) => [item.space.id, item]));
  const listed = [...groups].flatMap(([key, own]) => (byId.has(own[0]!.spaceId) && groups.delete(key) ? own : []));
  for (const id of byId.keys()) spaces.delete(id);
  for (const [key, bucket] of [...buckets].filter(([, { spaceId }]) => byId.has(spaceId))) {
    buckets.delete(key);
    const { kind, spaceId, blocks } = bucket;
    const mayStop =
      (kind === 'replay-conflict' && bucket.cause !== 'log-upsert') ||
      (kind === 'duplicate' && byId.get(spaceId)!.isRebuilt);
    const rules = mayStop ? bucket.rules & releases : blocks;
    if (rules === 0) continue;
    const into = tally.bucket({ kind: 'replay-conflict', cause: 'log-emptied', spaceId, indexId: -1, rules, blocks });
    const twins = listed.filter((group) => kind === 'duplicate' && faultKey(group) === key);
    into.rows += bucket.rows;
    into.rowIds = into.rowIds.concat(bucket.rowIds);
    into.samples = [into, bucket, ...twins].flatMap(({ samples }) => samples);
  }
}
