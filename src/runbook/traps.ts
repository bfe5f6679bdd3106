/** What is known to go wrong on the way, and what the files cannot show. */
import type { AuditReport } from '../audit/report-types.js';
import { CAUSES, type Cause, isCause } from '../causes/catalogue.js';
import { shardingInWords } from '../report/plain-words.js';
import { type Version, hasTrait } from '../rules/version.js';
import { type NodeSet, nodesOf } from './cluster.js';

/** Their findings name whom they concern, and are the same on every member of a replica set. */
const TOLD_IN_FULL: Cause[] = ['sql-grant', 'stored-function'];

function* aboutSet(set: NodeSet, old: Version | undefined, target: Version): Generator<string> {
  const nodes = nodesOf(set);
  const { name } = nodes.at(-1)!;
  if (!set.primary)
    yield `The files of the primary of ${name} are not in the input, so there are no steps for it or for the schema. Add them, and write the runbook again.`;
  else if (set.absent.length > 0)
    yield `The replica set of ${name} also has ${set.absent.join(', ')}, whose files were not checked. Upgrade them with the replicas, or delete them from _cluster if they are gone.`;
  if (
    set.needsPromotion &&
    nodes.length > 1 &&
    !(old && hasTrait(old, 'detectsSplitBrain')) &&
    hasTrait(target, 'detectsSplitBrain')
  )
    yield `The replica set of ${name} has synchronous spaces. After the first box.ctl.promote() on the new release, a replica may stop with a false "Split-Brain discovered" (gh-8996, gh-9570), and synchronous writes then lack their quorum. No row is lost: empty that replica's directory, and let it join anew.`;
  if (set.needsPromotion && nodes.length === 2)
    yield `The replica set of ${name} has two members. If its quorum is two, synchronous writes stop while either one restarts. With elections, all writes do.`;
}

function* aboutFindings(set: NodeSet): Generator<string> {
  const nodes = nodesOf(set);
  const { name } = nodes.at(-1)!;
  for (const node of nodes)
    for (const { cause, space, severity, message, remedy } of node.report.findings) {
      if (severity !== 'warning' || !isCause(cause) || !CAUSES[cause].isTrap) continue;
      const { sentence, cost } = CAUSES[cause];
      yield TOLD_IN_FULL.includes(cause)
        ? `${[name, space].filter(Boolean).join(', ')}: ${message} ${cost} ${remedy.replaceAll('\n', ' ')}`
        : `${[node.name, space].filter(Boolean).join(', ')}: ${sentence} ${cost} See: spacecheck explain ${cause}`;
    }
}

export function warningsFor(
  { sharding }: AuditReport,
  sets: NodeSet[],
  old: Version | undefined,
  target: Version,
): string[] {
  const warnings = [...new Set(sets.flatMap((set) => [...aboutSet(set, old, target), ...aboutFindings(set)]))];
  if (sharding && (sharding.missing > 0 || !sharding.compared)) warnings.push(shardingInWords(sharding));
  if (sharding && !sets.some(({ isRouter }) => isRouter))
    warnings.push('No router has files in the input. Restart each one on the new release before the replicas.');
  if (!old)
    warnings.push(
      'Every instance runs the new release, and the files do not show which ran before. For the way back, use the first runbook, or give --from.',
    );
  else if (!hasTrait(old, 'upgradesLiveToTwo') && target.major > 1)
    warnings.push("Tarantool's guide asks for a stop on 1.10 first: only from there does 2.x go on without downtime.");
  else if (!hasTrait(old, 'downgrades') && hasTrait(target, 'namedInstances'))
    warnings.push(
      "Tarantool's guide to a live upgrade ends at 2.11, and a downgrade leads back no further. Consider a stop there, with a runbook for each half.",
    );
  return warnings;
}
