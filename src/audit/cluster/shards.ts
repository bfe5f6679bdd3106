/** Invariant: each bucket is active on one shard, and the shards agree on the spaces that buckets move between. */
import { getOrAdd, groupBy } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { InstanceReport, ShardingReport } from '../report-types.js';
import { bucketsIn, bucketsInWords } from './buckets.js';
import { nameFrom, replicaSetsOf } from './replica-sets.js';

/** How far the clocks of two hosts may be apart. */
const SKEW_MS = 60_000;

/**
 * The files of each shard vouch for its buckets over some time. Only if those times overlap was a bucket surely active
 * on both at once; otherwise it may have moved between the two copies.
 *
 *   a   since 10:00 ------ last write 10:30
 *   b            since 10:10 ------ last write 10:40      both active at 10:20
 */
function overlapInTime(shards: InstanceReport[]): boolean {
  const since = Math.max(...shards.map(({ buckets }) => Date.parse(buckets!.since)));
  return since + SKEW_MS < Math.min(...shards.map(({ dataTime }) => Date.parse(dataTime ?? '')));
}

function checkDoubled(holders: Map<number, InstanceReport[]>, shards: InstanceReport[]): void {
  const doubled = [...holders].filter(([, own]) => own.length > 1);
  for (const group of groupBy(doubled, ([, own]) => own.map((shard) => shards.indexOf(shard)).join()).values()) {
    const sharing = group[0]![1];
    const words = bucketsInWords(group.map(([bucket]) => bucket));
    const isSure = overlapInTime(sharing);
    for (const shard of sharing) {
      const others = sharing.filter((other) => other !== shard);
      const doubt = isSure ? '' : ' The files are from different moments, so a move between them would look the same.';
      shard.findings.push(
        generalFinding('doubled-bucket', others.map(({ replicaSet }) => replicaSet).join(), {
          kind: isSure ? 'sharding' : 'risk',
          message: `It has ${words} active, and so has ${others.map((other) => nameFrom(shard, other)).join(', ')}.${doubt}`,
        }),
      );
    }
  }
}

function checkDefinitions(shards: InstanceReport[]): void {
  const sharded = shards.flatMap(({ spaces }) => spaces.filter(({ definition }) => definition !== undefined));
  const whole = shards.filter(({ filtered }) => !filtered);
  for (const name of new Set(sharded.map((space) => space.name))) {
    const definitionIn = ({ spaces }: InstanceReport): string | undefined =>
      spaces.find((space) => space.name === name)?.definition;
    for (const shard of whole) {
      const others = whole.filter((other) => definitionIn(other) !== definitionIn(shard));
      // Where most shards agree, only the odd ones out are blamed.
      if (others.length === 0 || others.length < whole.length / 2) continue;
      const list = others.map((other) => nameFrom(shard, other)).join(', ');
      const message = definitionIn(shard)
        ? `Its format or its indexes are not those of ${list}.`
        : `It is a sharded space on ${list}, and not here.`;
      shard.findings.push(generalFinding('shards-differ', name, { space: name, message }));
    }
  }
}

/** Adds findings to the shards that disagree. Each replica set speaks through its newest member. */
export function compareShards(instances: InstanceReport[]): ShardingReport | undefined {
  const shards = replicaSetsOf(instances.filter(({ buckets }) => buckets)).map(({ newest }) => newest);
  if (shards.length === 0) return undefined;
  const holders = new Map<number, InstanceReport[]>();
  for (const shard of shards)
    for (const bucket of bucketsIn(shard.buckets!.active)) getOrAdd(holders, bucket, () => []).push(shard);
  // Two clusters, or two of vshard's groups, each have every bucket.
  const areSeveral = holders.size > 1 && [...holders.values()].every((own) => own.length > 1);
  if (!areSeveral) {
    checkDoubled(holders, shards);
    checkDefinitions(shards);
  }
  const seen = new Set([...holders.keys(), ...shards.flatMap(({ buckets }) => bucketsIn(buckets!.moving))]);
  const bucketCount = shards.map(({ member }) => member?.configured?.bucketCount).find(Boolean) ?? null;
  const highest = [...seen].reduce((most, bucket) => Math.max(most, bucket), bucketCount ?? 0);
  return { shards: shards.length, bucketCount, seen: seen.size, missing: highest - seen.size, compared: !areSeveral };
}
