/**
 * Invariant: at one vclock, replicas hold the same rows.
 *
 * Local spaces are not replicated, and neither is component 0 of the vclock, which counts their writes.
 */
import { type Vclock, formatVclock, replicated } from '../../files/vclock.js';
import { SystemSpace } from '../../schema/model.js';
import { count, groupBy } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { InstanceReport, SpaceDigest } from '../report-types.js';
import { isIntact, nameFrom } from './replica-sets.js';

/** These hold rows about local spaces, or are written lazily. */
const NOT_COMPARED: number[] = [SystemSpace.sequenceData, SystemSpace.truncate];

export const isComparable = ({ id, local }: { id: number; local?: boolean }): boolean =>
  !local && !NOT_COMPARED.includes(id);

/** One space of one member at one vclock. */
interface Sample {
  instance: InstanceReport;
  vclock: Vclock;
  space: SpaceDigest;
}

/** A member whose space differs from those of `others`. */
export interface Difference extends Sample {
  others: Sample[];
}

function samplesOf(instance: InstanceReport): Sample[] {
  const { vclock, spaces, earlier = [], isUndecided } = instance;
  const views = [...(isUndecided ? [] : [{ vclock: vclock ?? {}, spaces }]), ...earlier];
  const distinct = new Map(views.map((view) => [formatVclock(replicated(view.vclock)), view]));
  return [...distinct.values()].flatMap((view) =>
    view.spaces
      .filter((space) => isComparable(space) && space.digest !== null)
      .map((space) => ({ instance, vclock: replicated(view.vclock), space })),
  );
}

/** Where a member agrees with some other and its opponent with none, only the opponent is blamed. */
function differencesIn(meetings: Sample[][]): Difference[] {
  const agreeing = (sample: Sample, meeting: Sample[]): number =>
    meeting.filter((other) => other !== sample && other.space.digest === sample.space.digest).length;
  const alliesOf = ({ instance }: Sample): number =>
    meetings.reduce((allies, meeting) => {
      const own = meeting.find((sample) => sample.instance === instance);
      return allies + (own ? agreeing(own, meeting) : 0);
    }, 0);
  const differences = meetings.flatMap((meeting) =>
    meeting.flatMap((sample) => {
      const others = meeting.filter((other) => other.space.digest !== sample.space.digest);
      return others.some((other) => alliesOf(other) >= alliesOf(sample)) ? [{ ...sample, others }] : [];
    }),
  );
  return [...groupBy(differences, ({ instance }) => `${instance.uuid} ${instance.path}`).values()].map(
    ([first]) => first!,
  );
}

/** `compared` are the members that stand at one vclock with another, in the end or at an `earlier` point. */
export function compareMembers(members: InstanceReport[]): { compared: InstanceReport[]; differences: Difference[] } {
  const samples = members.filter(isIntact).flatMap(samplesOf);
  const meetings = [...groupBy(samples, ({ vclock, space }) => `${space.id} ${formatVclock(vclock)}`).values()].filter(
    ({ length }) => length > 1,
  );
  const met = new Set(meetings.flat().map(({ instance }) => instance));
  return {
    compared: members.filter((member) => met.has(member)),
    differences: [...groupBy(meetings, ([first]) => String(first!.space.id)).values()].flatMap(differencesIn),
  };
}

export const differenceFinding = ({ instance, vclock, space, others }: Difference) =>
  generalFinding('different-rows', space.name, {
    space: space.name,
    message: `At vclock ${formatVclock(vclock)} its ${count(space.rows ?? 0, 'row')} differ from those of ${others
      .map((other) => `${nameFrom(instance, other.instance)} (${count(other.space.rows ?? 0, 'row')})`)
      .join(', ')}.`,
  });
