/** What comes before the first restart: the repairs, the new release, and what the files ask of the new configuration. */
import { errorsOf } from '../audit/answer.js';
import type { AuditReport, Finding, InstanceReport } from '../audit/report-types.js';
import { CAUSES } from '../causes/catalogue.js';
import { shellWord } from '../escape.js';
import { DEFAULT_MEMORY, DEFAULT_TUPLE_SIZE } from '../files/cluster-config.js';
import { isForRepair, layoutWords, toRepair } from '../report/next-steps.js';
import { placeOf } from '../report/outlook.js';
import { type Version, formatVersion, hasTrait } from '../rules/version.js';
import { MIB } from '../scratch/budget.js';
import { groupBy } from '../util.js';
import { type Node, type NodeSet, nameIn, nodesOf } from './cluster.js';
import * as lua from './console.js';
import type { Step, StepList } from './steps.js';

function addRemedy(list: StepList, name: string, finding: Finding): void {
  const text = `${[placeOf(finding), finding.message].filter(Boolean).join(': ')} ${finding.remedy}`;
  list.add({ name }, finding.cause.startsWith('config-') ? 'configure' : 'manual', text);
}

/** Errors that the upgrade cures by itself are left to it. */
export function repairs(list: StepList, audit: AuditReport, targets: string[], release: string): void {
  const standsInTheWay = ({ rules }: Finding): boolean =>
    rules.length === 0 || rules.some((name) => targets.includes(name));
  const errorsIn = (instance: InstanceReport): Finding[] => errorsOf(instance).filter(standsInTheWay);
  const repaired = toRepair(
    audit.instances.filter((instance) => errorsIn(instance).some(isForRepair)),
    audit,
  );
  for (const instance of audit.instances) {
    const name = nameIn(audit, instance);
    for (const finding of errorsIn(instance).filter((own) => !isForRepair(own))) addRemedy(list, name, finding);
    if (repaired.includes(instance))
      list.add({ name }, 'manual', 'Plan its repair, and follow the steps that the plan gives.', {
        shell: ['spacecheck repair', shellWord(instance.path), ...layoutWords(instance), '--target', release].join(' '),
      });
  }
}

export function cureClients(list: StepList, sets: NodeSet[]): void {
  for (const set of sets) {
    const wide = nodesOf(set).flatMap(({ report }) => report.findings.filter(({ cause }) => cause === 'wide-writer'));
    if (wide.length === 0) continue;
    const { sentence, cost } = CAUSES['wide-writer'];
    const places = [...new Set(wide.map(placeOf))].join(', ');
    list.add(nodesOf(set).at(-1)!, 'manual', `${places}: ${sentence} ${cost} ${wide[0]!.remedy}`);
  }
}

const DEFAULT_LIMITS = {
  memtxMemory: DEFAULT_MEMORY,
  memtxMaxTupleSize: DEFAULT_TUPLE_SIZE,
  vinylMaxTupleSize: DEFAULT_TUPLE_SIZE,
};

/** A limit counts a row's header too, and that is never more than 32 KiB. */
const withHeader = (rowBytes: number): number => (rowBytes === 0 ? 0 : rowBytes + 2 ** 15);

/** The need in whole units, if it is above the limit. A limit that could not be read may be higher, and is left alone. */
const raised = (key: string, limit: number | undefined, need: number, unit: number): Record<string, number> =>
  limit !== undefined && need > limit ? { [key]: Math.ceil(need / unit) * unit } : {};

function configFor({ report, member }: Node, target: Version): NonNullable<Step['config']> {
  const { largestRow, memtxBytes } = member;
  const configured = member.configuredOn?.[formatVersion(target)] ?? member.configured;
  const isNamed = member.peers.some(({ uuid, name }) => uuid === report.uuid && name !== undefined);
  const hasUuids = configured?.uuid !== undefined && configured.replicaSetUuid !== undefined;
  const limits = configured ?? DEFAULT_LIMITS;
  const sections: NonNullable<Step['config']> = {
    database: isNamed || hasUuids ? {} : { instance_uuid: report.uuid!, replicaset_uuid: report.replicaSet! },
    memtx: {
      ...raised('max_tuple_size', limits.memtxMaxTupleSize, withHeader(largestRow.memtx), MIB),
      ...raised('memory', limits.memtxMemory, 1.5 * memtxBytes, 64 * MIB),
    },
    vinyl: raised('max_tuple_size', limits.vinylMaxTupleSize, withHeader(largestRow.vinyl), MIB),
  };
  return Object.fromEntries(Object.entries(sections).filter(([, settings]) => Object.keys(settings).length > 0));
}

export function configure(list: StepList, node: Node, target: Version): void {
  const { database, ...limits } = configFor(node, target);
  const config = database && hasTrait(target, 'namedInstances') ? { database, ...limits } : limits;
  const texts = [
    'database' in config &&
      `If ${formatVersion(target)} will run from a config.yaml, its section needs these uuids, since the files have no names yet.`,
    Object.keys(limits).length > 0 &&
      'Its rows need at least these limits; keep any that is already higher. In box.cfg they are memtx_memory, memtx_max_tuple_size and vinyl_max_tuple_size.',
  ].filter(Boolean);
  if (texts.length > 0) list.add(node, 'configure', texts.join(' '), { config });
}

/** Later releases drop the upserts that wait in the runs of earlier ones. */
export function compactVinyl(list: StepList, node: Node, target: Version): void {
  const ids = node.report.spaces.filter(({ engine }) => engine === 'vinyl').map(({ id }) => id);
  if (ids.length === 0 || hasTrait(node.release, 'groupsUpserts') || !hasTrait(target, 'groupsUpserts')) return;
  const text =
    'Compact its vinyl spaces: the new release drops the upserts that wait in their runs. No upsert may reach them from now until the primary is upgraded.';
  list.add(node, 'lua', text, { lua: lua.compact(ids), until: lua.IS_COMPACTED });
}

export function install(list: StepList, nodes: Node[], target: Version): void {
  const release = formatVersion(target);
  if (nodes.length === 0) return;
  list.add(
    nodes[0]!,
    'manual',
    `Once for the cluster: see the application pass its own tests on ${release}, with its modules.`,
  );
  for (const [first] of groupBy(nodes, ({ host }) => host).values())
    list.add(
      first!,
      'manual',
      `Install ${release} on its host. Keep the old release there, and let the package restart nothing.`,
    );
}
