/** The checks that take several instances. They read only reports, so that those of several hosts can be merged. */
import { vclockAsPoint } from '../../files/point.js';
import { layoutArguments } from '../layout-arguments.js';
import type { AuditReport, Finding, InstanceReport, ReplicaSetReport } from '../report-types.js';
import { copiesAmong, copyNote } from './copies.js';
import { checkConfiguredSets, checkQuorum } from './membership.js';
import { checkOwnSchemas } from './own-schema.js';
import { EXPELLED_NOTE, type ReplicaSet, isExpelled, nameFrom, replicaSetsOf } from './replica-sets.js';
import { type Difference, compareMembers, differenceFinding } from './replicas.js';
import { compareShards } from './shards.js';
import { type Meeting, meetingOfMost } from './shared-points.js';
import { checkVclocks } from './vclocks.js';

const CAUSES_ACROSS = [
  'different-rows',
  'own-schema-changes',
  'lost-own-writes',
  'forked-members',
  'behind-collected-logs',
  'replica-stands-still',
  'other-replica-set',
  'quorum-out-of-reach',
  'doubled-bucket',
  'shards-differ',
];

/** An instance as it was before it was compared with others. */
export const alone = ({ copyOf, ...instance }: InstanceReport): InstanceReport => ({
  ...instance,
  notes: instance.notes.filter((note) => note !== EXPELLED_NOTE && (copyOf === undefined || note !== copyNote(copyOf))),
  findings: instance.findings.filter(({ cause }) => !CAUSES_ACROSS.includes(cause)),
});

/** It comes before `checkAcross`, since a copy is no member. */
export function markCopies(instances: InstanceReport[]): void {
  for (const { original, copies } of copiesAmong(instances)) {
    for (const copy of copies) {
      copy.copyOf = nameFrom(copy, original);
      copy.notes = [copyNote(copy.copyOf), ...copy.notes];
    }
  }
}

export interface Across extends Pick<AuditReport, 'replicaSets' | 'sharding'> {
  differences: Map<Difference, Finding>;
}

/** Adds findings to the instances. With `offersPoints`, it says where the members that were not compared could be. */
export function checkAcross(
  instances: InstanceReport[],
  { targets, checkedAt }: Pick<AuditReport, 'targets' | 'checkedAt'>,
  offersPoints = false,
): Across {
  const sets = replicaSetsOf(instances);
  for (const own of instances) if (isExpelled(own, instances)) own.notes = [EXPELLED_NOTE, ...own.notes];
  const differences = new Map<Difference, Finding>();
  const positions = (list: InstanceReport[]): number[] => list.map((instance) => instances.indexOf(instance));
  const secondRoundOf = ({ members, point }: Meeting): NonNullable<ReplicaSetReport['toCompare']> => {
    const until = vclockAsPoint(point);
    const argumentsFor = (member: InstanceReport): string[] => [
      member.path,
      ...layoutArguments(member),
      '--until',
      until,
    ];
    return { until, members: positions(members), arguments: members.map(argumentsFor) };
  };
  const checkSet = (set: ReplicaSet): ReplicaSetReport => {
    const { compared, differences: found } = compareMembers(set.members);
    for (const difference of found) {
      differences.set(difference, differenceFinding(difference));
      difference.instance.findings.push(differences.get(difference)!);
    }
    checkOwnSchemas(set, targets);
    checkVclocks(set, targets, checkedAt);
    checkQuorum(set, targets);
    const meeting = offersPoints ? meetingOfMost(set.members) : undefined;
    const isWanted = meeting?.members.some((member) => !compared.includes(member));
    return {
      uuid: set.uuid,
      members: positions(set.members),
      compared: positions(compared),
      ...(meeting && isWanted && { toCompare: secondRoundOf(meeting) }),
    };
  };
  const replicaSets = sets.map(checkSet);
  checkConfiguredSets(sets, targets);
  const sharding = compareShards(instances);
  return { replicaSets, ...(sharding && { sharding }), differences };
}
