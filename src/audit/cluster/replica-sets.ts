/** The instances of a report by replica set, and which of them is the primary. A copy is no member, nor is one that was expelled. */
import { isAheadOf, replicated, signatureOf } from '../../files/vclock.js';
import { groupBy } from '../../util.js';
import type { InstanceReport } from '../report-types.js';
import { isCopy } from './copies.js';

export interface ReplicaSet {
  uuid: string;
  members: InstanceReport[];
  /** The member that has seen the most writes. Its word on the set stands. */
  newest: InstanceReport;
  /** Undefined if its files are not among the input. */
  primary: InstanceReport | undefined;
}

/** How one instance's finding names another. */
export const nameFrom = (reader: InstanceReport, { host, path, name }: InstanceReport): string =>
  name ?? (host === reader.host ? path : `${host}:${path}`);

/** Damaged files may lack rows. */
export const isIntact = ({ findings }: InstanceReport): boolean =>
  !findings.some(({ kind, losesNothing }) => kind === 'damaged' && !losesNothing);

/** What keeps two members apart may be the last writes of a deposed leader, which it drops when it comes back. */
export const mayBeCancelled = (...members: InstanceReport[]): boolean =>
  members.some(({ member }) => member?.hasUnconfirmedWrites);

export const replicatedWrites = ({ vclock }: InstanceReport): number => signatureOf(replicated(vclock ?? {}));

/**
 * A peer has every write that it has from others, and has given its id to another instance, as after a rejoin. It is
 * not enough that the peer lacks it in `_cluster`: so does a primary that was restored from before it joined.
 */
export function isExpelled({ uuid, member, vclock }: InstanceReport, instances: InstanceReport[]): boolean {
  if (!member?.id || !vclock || member.timeline?.files === 'running') return false;
  const fromOthers = { ...replicated(vclock), [member.id]: 0 };
  return instances.some(
    (peer) =>
      member.peers.some((own) => own.uuid === peer.uuid) &&
      peer.member?.peers.some((own) => own.id === member.id && own.uuid !== uuid) &&
      isIntact(peer) &&
      !isAheadOf(fromOthers, peer.vclock ?? {}),
  );
}

export const EXPELLED_NOTE =
  'Another instance has taken its place in _cluster, so it is no member. It was compared with nothing.';

export function replicaSetsOf(instances: InstanceReport[]): ReplicaSet[] {
  const known = instances.filter((own) => own.replicaSet !== null && !isCopy(own) && !isExpelled(own, instances));
  return [...groupBy(known, ({ replicaSet }) => replicaSet!)].map(([uuid, members]) => {
    const sound = members.filter(({ findings }) => !findings.some(({ cause }) => cause === 'own-schema-changes'));
    const newest = (sound.length > 0 ? sound : members).reduce((best, own) =>
      replicatedWrites(own) > replicatedWrites(best) ? own : best,
    );
    const primaryId = newest.member?.peers.length === 1 ? newest.member.peers[0]!.id : newest.member?.primaryId;
    const primary = members.find(({ member }) => member !== undefined && member.id !== null && member.id === primaryId);
    return { uuid, members, newest, primary };
  });
}
