/** The checks that take several instances. They read only reports, so that those of several hosts can be merged. */
import type { AuditReport, InstanceReport } from '../report-types.js';
import { copiesAmong, copyNote } from './copies.js';
import { checkOwnSchemas } from './own-schema.js';
import { nameFrom, replicaSetsOf } from './replica-sets.js';
import { compareReplicas } from './replicas.js';
import { compareShards } from './shards.js';

const CAUSES_ACROSS = ['different-rows', 'own-schema-changes', 'doubled-bucket', 'shards-differ'];

/** An instance as it was before it was compared with others. */
export const alone = ({ copyOf, ...instance }: InstanceReport): InstanceReport => ({
  ...instance,
  notes: instance.notes.filter((note) => copyOf === undefined || note !== copyNote(copyOf)),
  findings: instance.findings.filter(({ cause }) => !CAUSES_ACROSS.includes(cause)),
});

function markCopies(instances: InstanceReport[]): void {
  for (const { original, copies } of copiesAmong(instances)) {
    for (const copy of copies) {
      copy.copyOf = nameFrom(copy, original);
      copy.notes = [copyNote(copy.copyOf), ...copy.notes];
    }
  }
}

/** Adds findings and notes to the instances. */
export function checkAcross(
  instances: InstanceReport[],
  targets: string[],
): Pick<AuditReport, 'replicaSets' | 'sharding'> {
  markCopies(instances);
  const replicaSets = compareReplicas(instances);
  for (const set of replicaSetsOf(instances)) checkOwnSchemas(set, targets);
  const sharding = compareShards(instances);
  return { replicaSets, ...(sharding && { sharding }) };
}
