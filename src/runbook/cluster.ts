/** The instances of a report, as a runbook sees them. */
import { join } from 'node:path';
import { copiesAmong, doubtAbout } from '../audit/cluster/copies.js';
import { nameFrom, replicaSetsOf } from '../audit/cluster/replica-sets.js';
import type { AuditReport, InstanceReport } from '../audit/report-types.js';
import { usage } from '../errors.js';
import { parseVersion } from '../rules/version.js';
import { isSystemId } from '../schema/model.js';
import { type NamedRoles, type Node, type Roles, nodesNamed, rolesIn } from './roles.js';

export type { Node };

export interface NodeSet extends Roles {
  name: string;
  /** All but the primary. */
  replicas: Node[];
  /** The ids of the members that write now or will, and that each other must replicate from. */
  sources: number[];
  isCartridge: boolean;
  /** The members of `_cluster` whose files are not in the input. */
  absent: string[];
  isRouter: boolean;
  /** Its primary takes writes only after box.ctl.promote(), on the releases that have that. */
  needsPromotion: boolean;
}

export const nodesOf = ({ primary, replicas }: NodeSet): Node[] => (primary ? [...replicas, primary] : replicas);

export const writesIn = ({ primary, writers }: NodeSet, node: Node): boolean =>
  node === primary || writers.includes(node);

/** An anonymous replica has none. */
export const idsOf = (nodes: Node[]): number[] => nodes.flatMap(({ member }) => member.id ?? []).sort((a, b) => a - b);

export function nameIn({ instances }: AuditReport, { name, member, uuid, host, path }: InstanceReport): string {
  const saved = member?.peers.find((peer) => peer.uuid === uuid)?.name;
  const namesakes = instances.filter((other) => other.path === path && other.uuid !== uuid);
  const place = namesakes.length > 0 ? `${host}:${path}` : path;
  return name ?? saved ?? (namesakes.some((other) => other.host === host) ? `${place} (${uuid})` : place);
}

function nodeOf(audit: AuditReport, report: InstanceReport): Node {
  const { member, source, buckets } = report;
  const [name, release] = [nameIn(audit, report), parseVersion(source ?? '')];
  if (!member || !release)
    throw usage(`the report on ${name} is from an earlier spacecheck, and lacks what a runbook needs; audit it again`);
  return { name, host: report.host, report, member, release, isStorage: buckets !== undefined };
}

/** The report with each instance once, and a warning for each that it had more often. */
export function withoutCopies(audit: AuditReport): { audit: AuditReport; warnings: string[] } {
  const groups = copiesAmong(audit.instances);
  const warnings = groups.map(({ original, copies, doubtful }) => {
    const namesOf = (list: InstanceReport[]): string[] => list.map((own) => nameFrom(original, own));
    if (doubtful.length > 0) throw usage(doubtAbout(nameFrom(doubtful[0]!, original), namesOf(doubtful)));
    return `Left out as copies of ${nameFrom(copies[0]!, original)}: ${namesOf(copies).join(', ')}.`;
  });
  const leftOut = new Set(groups.flatMap(({ copies }) => copies));
  // A copy may be the one that tells of an archive in the folder around it.
  const around = [...leftOut].flatMap(({ path, skipped }) =>
    skipped.filter(({ file }) => file && !file.startsWith(join(path, '/'))),
  );
  const instances = audit.instances
    .filter((own) => !leftOut.has(own))
    .map((own, i) => (i === 0 ? { ...own, skipped: [...own.skipped, ...around] } : own));
  return { audit: { ...audit, instances, replicaSets: [] }, warnings };
}

const holdsData = ({ isStorage, report }: Node): boolean =>
  isStorage || report.spaces.some(({ id, name }) => !isSystemId(id) && !name.startsWith('_'));

/** Routers come first. */
export function setsOf(audit: AuditReport, named: NamedRoles): NodeSet[] {
  const isSharded = audit.instances.some(({ buckets }) => buckets);
  const found = replicaSetsOf(audit.instances).map((set) => ({
    ...set,
    nodes: set.members.map((report) => nodeOf(audit, report)),
  }));
  const all = found.flatMap(({ nodes }) => nodes);
  const primaries = nodesNamed('--primary', named.primaries ?? [], all);
  const successors = nodesNamed('--successor', named.successors ?? [], all);
  const sets = found.map(({ uuid, members, primary: inFiles, newest, nodes }): NodeSet => {
    const roles = rolesIn(
      nodes,
      nodes.find(({ report }) => report === inFiles),
      primaries,
      successors,
    );
    const { primary, successor, writers } = roles;
    const { peers, configured, cartridge } = newest.member!;
    const absent = peers.filter((peer) => !members.some((own) => own.uuid === peer.uuid));
    return {
      ...roles,
      name: configured?.replicaSetName ?? cartridge?.setName ?? uuid,
      replicas: nodes.filter((node) => node !== primary),
      sources: idsOf(nodes.filter((node) => node === primary || node === successor || writers.includes(node))),
      absent: absent.map((peer) => peer.name ?? peer.uuid),
      isCartridge: nodes.some(({ member }) => member.cartridge),
      isRouter: isSharded && !nodes.some(holdsData),
      needsPromotion: nodes.some(({ member }) => member.isPromoted || member.hasSynchronousSpaces),
    };
  });
  // A turn in the steps is known by its set's name, and Cartridge calls every set "unnamed" at first.
  for (const [i, set] of sets.entries())
    if (sets.some((other, j) => j < i && other.name === set.name)) set.name = found[i]!.uuid;
  return [...sets.filter(({ isRouter }) => isRouter), ...sets.filter(({ isRouter }) => !isRouter)];
}
