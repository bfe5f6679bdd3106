/**
 * Where members of a busy replica set can be compared: at the least of their vclocks, if their files reach back so far.
 *
 *   a   {1: 900, 2: 40}
 *   b   {1: 870, 2: 45}     they share {1: 870, 2: 40}
 */
import { type Vclock, isAheadOf, replicated } from '../../files/vclock.js';
import type { InstanceReport } from '../report-types.js';
import { isIntact, replicatedWrites } from './replica-sets.js';

export interface Meeting {
  members: InstanceReport[];
  /** It names every replica that any of them has writes of, if need be with a zero. */
  point: Vclock;
}

export const standsAt = ({ vclock }: InstanceReport, point: Vclock): boolean => !isAheadOf(replicated(vclock!), point);

/** Undefined if one of them is known to have no snapshot from before that point. */
function meetingOf(members: InstanceReport[]): Meeting | undefined {
  const ids = members.flatMap(({ vclock }) => Object.keys(replicated(vclock!)).map(Number));
  const point = Object.fromEntries(ids.map((id) => [id, Math.min(...members.map(({ vclock }) => vclock![id] ?? 0))]));
  const reaches = (own: InstanceReport): boolean => {
    const oldest = own.member?.timeline?.oldestSnapshot;
    return standsAt(own, point) || !isAheadOf(replicated(oldest ?? {}), point);
  };
  return members.every(reaches) ? { members, point } : undefined;
}

const newestFirst = (members: InstanceReport[]): InstanceReport[] =>
  members
    .filter((own) => isIntact(own) && own.laterWrites === undefined)
    .sort((a, b) => replicatedWrites(b) - replicatedWrites(a));

/** Each member with the nearest one ahead of it, so that a replica far behind does not hold the others to its old point. */
export function pairsAmong(members: InstanceReport[]): Meeting[] {
  const sorted = newestFirst(members);
  return sorted.flatMap((member, i) => {
    const meetings = sorted.slice(0, i).map((ahead) => meetingOf([ahead, member]));
    return meetings.findLast(Boolean) ?? [];
  });
}

/** One point for as many members as can reach it, so that each needs one command. */
export function meetingOfMost(members: InstanceReport[]): Meeting | undefined {
  const sorted = newestFirst(members);
  for (let size = sorted.length; size > 1; size--) {
    const meeting = meetingOf(sorted.slice(0, size));
    if (meeting) return meeting;
  }
  return undefined;
}
