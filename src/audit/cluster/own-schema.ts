/**
 * Invariant: only the primary changes the schema. A replica that has upgraded it alone stops replicating when the
 * primary makes the same change.
 */
import { SystemSpace } from '../../schema/model.js';
import { generalFinding } from '../findings.js';
import type { InstanceReport } from '../report-types.js';
import { hasReached } from './questions.js';
import { type ReplicaSet, nameFrom } from './replica-sets.js';

const DEFINING: number[] = [SystemSpace.space, SystemSpace.index, SystemSpace.func];

const writesOf = (writer: InstanceReport, { vclock }: InstanceReport): number => vclock?.[writer.member!.id!] ?? 0;

const hasUnseenWrites = (writer: InstanceReport, other: InstanceReport): boolean =>
  writesOf(writer, writer) > writesOf(writer, other);

function differInSchema(a: InstanceReport, b: InstanceReport): boolean {
  const digestIn = ({ spaces }: InstanceReport, id: number): string | null | undefined =>
    spaces.find((space) => space.id === id)?.digest;
  const differs = (id: number): boolean =>
    !!digestIn(a, id) && !!digestIn(b, id) && digestIn(a, id) !== digestIn(b, id);
  return a.member!.schemaVersion !== b.member!.schemaVersion || DEFINING.some(differs);
}

export function checkOwnSchemas({ members }: ReplicaSet, targets: string[]): void {
  const registered = members.filter(({ member }) => member !== undefined && member.id !== null);
  const primaries = registered.filter(({ member }) => member!.primaryId === member!.id);
  for (const replica of registered) {
    // The replica may take itself for the primary too. The real one has written what the replica started from.
    const other = primaries.find((own) => own !== replica && writesOf(own, replica) > writesOf(replica, own));
    if (!other || !hasUnseenWrites(replica, other) || !differInSchema(replica, other)) continue;
    // Otherwise the primary's files may be from before a switch, and the changes may have reached it since.
    const isSure = hasUnseenWrites(other, replica) || (other.dataTime ?? '') > (replica.dataTime ?? '');
    replica.findings.push(
      generalFinding('own-schema-changes', '', {
        kind: isSure ? 'replica-mismatch' : 'risk',
        rules: isSure ? targets : [],
        ...(!isSure && { settledBy: hasReached(other.member!.id!, replica.member!.id!, writesOf(replica, replica)) }),
        message: `It has writes of its own and the schema of ${replica.member!.schemaVersion}; ${nameFrom(replica, other)} lacks those writes, and has other definitions, of ${other.member!.schemaVersion}.`,
      }),
    );
  }
}
