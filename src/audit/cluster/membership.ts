/** Invariant: the members that a configuration and `_cluster` name are one replica set, and enough for a quorum. */
import { signatureOf } from '../../files/vclock.js';
import { ruleSet } from '../../rules/rule-sets.js';
import { hasTrait, parseVersion } from '../../rules/version.js';
import { groupBy } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { InstanceReport } from '../report-types.js';
import { hasQuorum } from './questions.js';
import { type ReplicaSet, nameFrom } from './replica-sets.js';

/** The real set is the one with the most members here, and of those the one with the most writes. */
export function checkConfiguredSets(sets: ReplicaSet[], targets: string[]): void {
  const configured = sets.flatMap(({ members }) => members).filter(({ member }) => member?.configured);
  for (const [name, named] of groupBy(configured, ({ member }) => member!.configured!.replicaSetName)) {
    // Two clusters may use the same names.
    if (new Set(named.map(({ member }) => member!.configured!.name)).size < named.length) continue;
    const writesOf = (own: InstanceReport[]): number => Math.max(...own.map(({ vclock }) => signatureOf(vclock!)));
    const [[real], ...others] = [...groupBy(named, ({ replicaSet }) => replicaSet!).values()].sort(
      (a, b) => b.length - a.length || writesOf(b) - writesOf(a),
    ) as [[InstanceReport], ...InstanceReport[][]];
    for (const stray of others.flat()) {
      const message = `config.yaml puts it in ${name} with ${nameFrom(stray, real)}, whose replica set has the uuid ${real.replicaSet}. Its own files have ${stray.replicaSet}.`;
      // That finding would give the set a second uuid.
      stray.findings = stray.findings.filter(({ cause }) => cause !== 'config-lacks-uuids');
      stray.findings.push(generalFinding('other-replica-set', '', { message, rules: targets }));
    }
  }
}

function countsClusterForQuorum(name: string): boolean {
  const release = parseVersion(name) ?? (name === 'latest' ? ruleSet(name).release : undefined);
  return release !== undefined && hasTrait(release, 'quorumIsMajority');
}

export function checkQuorum({ members, newest }: ReplicaSet, targets: string[]): void {
  const { peers = [], hasSynchronousSpaces, isPromoted } = newest.member ?? {};
  const absent = peers.filter(({ uuid }) => !members.some((own) => own.uuid === uuid));
  const [seen, quorum] = [peers.length - absent.length, Math.floor(peers.length / 2) + 1];
  const rules = targets.filter(countsClusterForQuorum);
  if (!(hasSynchronousSpaces || isPromoted) || seen >= quorum || rules.length === 0) return;
  // One member alone is the usual audit of one host, and where the default is in force already it tells nothing new.
  if (seen < 2 && countsClusterForQuorum(newest.source!)) return;
  const names = absent.map(({ id, uuid, name }) => `${id} (${name ?? uuid})`).join(', ');
  newest.findings.push(
    generalFinding('quorum-out-of-reach', '', {
      rules,
      message: `_cluster has ${peers.length} members, so the default quorum is ${quorum}, and the files of only ${seen} were seen. Not seen: ${names}.`,
      ...(seen >= 2 && { settledBy: hasQuorum(quorum) }),
    }),
  );
}
