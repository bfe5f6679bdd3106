/** The instances of a report, as a runbook sees them. */
import { join } from 'node:path';
import { copiesAmong, doubtAbout } from '../audit/cluster/copies.js';
import { nameFrom, replicaSetsOf } from '../audit/cluster/replica-sets.js';
import type { AuditReport, InstanceReport, MemberReport } from '../audit/report-types.js';
import { usage } from '../errors.js';
import { type Version, parseVersion } from '../rules/version.js';
import { isSystemId } from '../schema/model.js';

export interface Node {
  name: string;
  report: InstanceReport;
  member: MemberReport;
  release: Version;
  isStorage: boolean;
}

export interface NodeSet {
  /** Undefined if its files are not in the input. */
  primary: Node | undefined;
  replicas: Node[];
  /** The members of `_cluster` whose files are not in the input. */
  absent: string[];
  isRouter: boolean;
  /** Its primary takes writes only after box.ctl.promote(), on the releases that have that. */
  needsPromotion: boolean;
}

export const nodesOf = ({ primary, replicas }: NodeSet): Node[] => (primary ? [...replicas, primary] : replicas);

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
  return { name, report, member, release, isStorage: buckets !== undefined };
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

/** Routers come first. */
export function setsOf(audit: AuditReport): NodeSet[] {
  const isSharded = audit.instances.some(({ buckets }) => buckets);
  const sets = replicaSetsOf(audit.instances).map(({ members, primary, newest }): NodeSet => {
    const nodes = members.map((report) => nodeOf(audit, report));
    const holdsData = nodes.some(
      ({ isStorage, report }) => isStorage || report.spaces.some(({ id }) => !isSystemId(id)),
    );
    const absent = newest.member!.peers.filter(({ uuid }) => !members.some((own) => own.uuid === uuid));
    return {
      primary: nodes.find(({ report }) => report === primary),
      replicas: nodes.filter(({ report }) => report !== primary),
      absent: absent.map(({ name, uuid }) => name ?? uuid),
      isRouter: isSharded && !holdsData,
      needsPromotion: nodes.some(({ member }) => member.isPromoted || member.hasSynchronousSpaces),
    };
  });
  return [...sets.filter(({ isRouter }) => isRouter), ...sets.filter(({ isRouter }) => !isRouter)];
}
