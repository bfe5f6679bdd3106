/** Invariant: each bucket is active on one shard, and the shards agree on the spaces that buckets move between. */
import { getOrAdd, groupBy, order, sum } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { InstanceReport, ShardingReport } from '../report-types.js';
import { bucketsIn, bucketsInWords, rangesOf } from './buckets.js';
import { hasBucketCount, lacksBuckets } from './questions.js';
import { nameFrom, replicaSetsOf } from './replica-sets.js';

/** How far the clocks of two hosts may be apart. */
const SKEW_MS = 60_000;

const bucketCountOf = ({ member }: InstanceReport): number | undefined => member?.configured?.bucketCount;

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

/** Why buckets that are active on several shards may be no fault, and which of the shards can tell. */
function doubtAbout(
  sharing: InstanceReport[],
  buckets: number[],
  groupSize: number | undefined,
): { text: string; asked: InstanceReport; question: string } | undefined {
  const highestOf = ({ buckets }: InstanceReport): number => buckets!.active.at(-1)![1];
  if (groupSize !== undefined) {
    const [asked] = sharing.toSorted((a, b) => highestOf(a) - highestOf(b));
    return {
      text: ' Two vshard groups of different sizes would look the same.',
      asked: asked!,
      question: hasBucketCount(groupSize),
    };
  }
  if (overlapInTime(sharing)) return undefined;
  const [oldest] = sharing.toSorted((a, b) => order(a.dataTime ?? '', b.dataTime ?? ''));
  const text = ' The files are from different moments, so a move between them would look the same.';
  return { text, asked: oldest!, question: lacksBuckets(rangesOf(buckets)) };
}

function checkDoubled(doubled: [bucket: number, holders: InstanceReport[]][], shards: InstanceReport[]): void {
  // A smaller group with the same spaces has just the first buckets. So has a shard that gave them away and was restored.
  const areFirst = doubled.length > 1 && doubled.every(([bucket]) => bucket <= doubled.length);
  const groupSize = areFirst && !shards.every(bucketCountOf) ? doubled.length : undefined;
  for (const group of groupBy(doubled, ([, own]) => own.map((shard) => shards.indexOf(shard)).join()).values()) {
    const [, sharing] = group[0]!;
    const buckets = group.map(([bucket]) => bucket);
    const words = bucketsInWords(buckets);
    const doubt = doubtAbout(sharing, buckets, groupSize);
    for (const shard of sharing) {
      const others = sharing.filter((other) => other !== shard);
      shard.findings.push(
        generalFinding('doubled-bucket', others.map(({ replicaSet }) => replicaSet).join(), {
          kind: doubt ? 'risk' : 'sharding',
          message: `It has ${words} active, and so has ${others.map((other) => nameFrom(shard, other)).join(', ')}.${doubt?.text ?? ''}`,
          ...(doubt?.asked === shard && { settledBy: doubt.question }),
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

function holdersOf(shards: InstanceReport[]): Map<number, InstanceReport[]> {
  const holders = new Map<number, InstanceReport[]>();
  for (const shard of shards)
    for (const bucket of bucketsIn(shard.buckets!.active)) getOrAdd(holders, bucket, () => []).push(shard);
  return holders;
}

/** Each of vshard's groups numbers its buckets from 1. Shards with no sharded space in common exchange no bucket. */
function groupsAmong(shards: InstanceReport[]): InstanceReport[][] {
  const namesOf = ({ spaces }: InstanceReport): string[] =>
    spaces.filter(({ definition }) => definition !== undefined).map(({ name }) => name);
  const isDoubled = [...holdersOf(shards).values()].some(({ length }) => length > 1);
  if (!isDoubled || shards.some((shard) => shard.filtered || namesOf(shard).length === 0)) return [shards];
  const belongTogether = (a: InstanceReport, b: InstanceReport): boolean =>
    (bucketCountOf(a) ?? bucketCountOf(b)) === (bucketCountOf(b) ?? bucketCountOf(a)) &&
    namesOf(a).some((name) => namesOf(b).includes(name));
  let groups: InstanceReport[][] = [];
  for (const shard of shards) {
    const joined = groups.filter((group) => group.some((other) => belongTogether(shard, other)));
    groups = [...groups.filter((group) => !joined.includes(group)), [...joined.flat(), shard]];
  }
  return groups;
}

function compareGroup(shards: InstanceReport[]): ShardingReport {
  const holders = holdersOf(shards);
  const moving = new Set(shards.flatMap(({ buckets }) => bucketsIn(buckets!.moving)));
  const resting = [...holders].filter(([bucket]) => !moving.has(bucket)).map(([, own]) => own.length);
  // Two clusters, or two groups with the same spaces, each have every bucket. A third holder is still one too many.
  const usual = resting.length > 1 ? resting.reduce((least, own) => Math.min(least, own)) : 1;
  const areSeveral = usual > 1;
  checkDoubled(
    [...holders].filter(([, own]) => own.length > usual),
    shards,
  );
  if (!areSeveral) checkDefinitions(shards);
  const seen = new Set([...holders.keys(), ...moving]);
  const bucketCount = shards.map(bucketCountOf).find(Boolean) ?? null;
  const highest = [...seen].reduce((most, bucket) => Math.max(most, bucket), bucketCount ?? 0);
  return { shards: shards.length, bucketCount, seen: seen.size, missing: highest - seen.size, compared: !areSeveral };
}

/** Adds findings to the shards that disagree. Each replica set speaks through its newest member. */
export function compareShards(instances: InstanceReport[]): ShardingReport | undefined {
  const shards = replicaSetsOf(instances.filter(({ buckets }) => buckets)).map(({ newest }) => newest);
  if (shards.length === 0) return undefined;
  const groups = groupsAmong(shards).map(compareGroup);
  const total = (key: 'bucketCount' | 'seen' | 'missing'): number => sum(groups.map((group) => group[key] ?? 0));
  return {
    shards: shards.length,
    bucketCount: groups.every(({ bucketCount }) => bucketCount !== null) ? total('bucketCount') : null,
    seen: total('seen'),
    missing: total('missing'),
    ...(groups.length > 1 && { groups: groups.length }),
    compared: groups.every(({ compared }) => compared),
  };
}
