/** How rule sets, and what a finding costs under them, are said to a person. */
import { type Named, isUnshipped, releaseName, stopsSchemaUpgrade } from '../audit/answer.js';
import type { Finding, ShardingReport } from '../audit/report-types.js';
import { count } from '../util.js';

export const listed = (items: string[]): string =>
  items.length > 1 ? `${items.slice(0, -1).join(', ')} and ${items.at(-1)}` : items.join();

/** The releases that will not start because of these findings. */
export function stoppedBy(findings: Finding[], named: Named, source: string | null): string[] {
  const names = findings.flatMap(({ blocksStartup }) => blocksStartup);
  return [...new Set(names.map((name) => (name === 'source' ? (source ?? name) : releaseName(named, name))))];
}

/** "Broken now, on 2.11.5, and after the upgrade to 3.8.0. 3.8.0 will not start." */
export function whenOf(finding: Finding, named: Named, source: string | null): string {
  const { rules, blocksStartup, kind, severity } = finding;
  const numbers = (names: string[]): string =>
    listed([
      ...new Set(
        names.map((name) => (name === 'source' ? (source ?? 'the running release') : releaseName(named, name))),
      ),
    ]);
  const stop = blocksStartup.length > 0 ? `${numbers(blocksStartup)} will not start.` : '';
  if (rules.length === 0 || kind === 'damaged' || (kind === 'upgrade-blocker' && stop)) return stop;
  const targets = rules.filter((name) => name !== 'source' && !isUnshipped(name));
  if (stopsSchemaUpgrade(finding)) return `The schema upgrade to ${numbers(targets)} will fail.`;
  const times = [
    rules.includes('source') && `now, on ${numbers(['source'])}`,
    targets.length > 0 && `after the upgrade to ${numbers(targets)}`,
  ].filter(Boolean);
  const when = times.length > 0 ? times.join(', and ') : `only under ${listed(rules)}, rules that no release ships`;
  return `${severity === 'error' ? 'Broken' : 'A risk'} ${when}. ${stop}`.trim();
}

export const ASK_THE_SERVER = "The files cannot tell. All is well if this is true in the instance's console:";

export function shardingInWords({ shards, bucketCount, seen, missing, compared, groups }: ShardingReport): string {
  const held = `${count(seen, 'bucket')} on ${count(shards, 'shard')}${groups ? ` in ${groups} groups` : ''}`;
  if (!compared)
    return `vshard: each of ${held} is there twice. These are several clusters or groups; audit each apart to compare its shards.`;
  if (missing > 0)
    return `vshard: ${held}. Shards are missing from the input, or their files are from different moments: none has ${bucketCount === null ? 'at least ' : ''}${count(missing, 'other bucket')}.`;
  return bucketCount === null
    ? `vshard: ${held}. If bucket_count is more, shards are missing from the input.`
    : `vshard: all ${held}.`;
}
