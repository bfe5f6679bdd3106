/**
 * Invariant: replicas that stand at the same vclock hold the same rows.
 *
 * Local spaces are not replicated, and neither is component 0 of the vclock, which counts their writes.
 */
import { formatVclock } from '../../files/vclock.js';
import { SystemSpace } from '../../schema/model.js';
import { groupBy } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { InstanceReport, ReplicaSetReport, SpaceReport } from '../report-types.js';
import { nameFrom, replicaSetsOf } from './replica-sets.js';

/** These hold rows about local spaces, or are written lazily. */
const NOT_COMPARED: number[] = [SystemSpace.sequenceData, SystemSpace.truncate];

function compare(peers: InstanceReport[], vclock: string): void {
  const comparable = (space: SpaceReport): boolean =>
    !space.local && space.digest !== null && !NOT_COMPARED.includes(space.id);
  const copies = peers.flatMap((instance) => instance.spaces.filter(comparable).map((space) => ({ instance, space })));
  for (const sameSpace of groupBy(copies, ({ space }) => String(space.id)).values()) {
    for (const { instance, space } of sameSpace) {
      const others = sameSpace.filter((other) => other.space.digest !== space.digest);
      // Where most replicas agree, only the odd ones out are blamed.
      if (others.length === 0 || others.length < sameSpace.length / 2) continue;
      const list = others.map((other) => `${nameFrom(instance, other.instance)} (${other.space.rows} rows)`).join(', ');
      instance.findings.push(
        generalFinding('different-rows', space.name, {
          space: space.name,
          message: `At vclock ${vclock} its ${space.rows} rows differ from those of ${list}.`,
        }),
      );
    }
  }
}

/** Groups the instances by replica set, and adds a finding to each that differs from its peers. */
export function compareReplicas(instances: InstanceReport[]): ReplicaSetReport[] {
  return replicaSetsOf(instances).map(({ uuid, members }) => {
    const intact = members.filter(({ findings }) => !findings.some(({ kind }) => kind === 'damaged'));
    const replicated = ({ vclock }: InstanceReport): string =>
      formatVclock(Object.fromEntries(Object.entries(vclock ?? {}).filter(([id]) => id !== '0')));
    const level = [...groupBy(intact, replicated)].filter(([, peers]) => peers.length > 1);
    for (const [vclock, peers] of level) compare(peers, vclock);
    const positions = (list: InstanceReport[]): number[] => list.map((instance) => instances.indexOf(instance));
    return { uuid, members: positions(members), compared: positions(level.flatMap(([, peers]) => peers)) };
  });
}
