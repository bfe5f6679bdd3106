/** The checks that take several instances. They read only reports, so that those of several hosts can be merged. */
import type { AuditReport, InstanceReport } from '../report-types.js';
import { checkOwnSchemas } from './own-schema.js';
import { replicaSetsOf } from './replica-sets.js';
import { compareReplicas } from './replicas.js';
import { compareShards } from './shards.js';

const CAUSES_ACROSS = ['different-rows', 'own-schema-changes', 'doubled-bucket', 'shards-differ'];

/** An instance as it was before it was compared with others. */
export const alone = (instance: InstanceReport): InstanceReport => ({
  ...instance,
  findings: instance.findings.filter(({ cause }) => !CAUSES_ACROSS.includes(cause)),
});

/** Adds findings to the instances. */
export function checkAcross(
  instances: InstanceReport[],
  targets: string[],
): Pick<AuditReport, 'replicaSets' | 'sharding'> {
  const replicaSets = compareReplicas(instances);
  for (const set of replicaSetsOf(instances)) checkOwnSchemas(set, targets);
  const sharding = compareShards(instances);
  return { replicaSets, ...(sharding && { sharding }) };
}
