/** The few questions that an audit answers, each with its outcome. A line is "ok" only of what its check looked at. */
import { errorsOf, isUnshipped, stopsSchemaUpgrade } from '../audit/answer.js';
import type { AuditReport, Finding, InstanceReport } from '../audit/report-types.js';
import { count } from '../util.js';

export interface CheckOutcome {
  title: string;
  outcome: string;
  tone: 'error' | 'warning' | 'ok';
}

type Outcome = Omit<CheckOutcome, 'title'>;

interface Check {
  title: string;
  /** An error fails every check that it concerns. */
  concerns: (finding: Finding) => boolean;
  /** Whether it had anything to look at in an instance that was read. */
  looksAt: (instance: InstanceReport, report: AuditReport) => boolean;
  /** What to say in place of "ok", where a part of the question is open. */
  reservation?: (report: AuditReport) => Outcome | undefined;
}

const ofKind =
  (...kinds: string[]) =>
  ({ kind }: Finding): boolean =>
    kinds.includes(kind);

const hasRelease = (instance: InstanceReport, report: AuditReport): boolean =>
  (instance.targets ?? report.targets).some((target) => !isUnshipped(target));
const hasRows = ({ spaces }: InstanceReport): boolean => spaces.some(({ rows }) => rows);
const hasKeys = ({ spaces }: InstanceReport): boolean => spaces.some(({ rows, indexes }) => rows && indexes.length > 0);

function aboutAge({ instances }: AuditReport): Outcome | undefined {
  return instances.every(({ maxAge }) => maxAge !== undefined)
    ? undefined
    : { outcome: 'whole; age not checked', tone: 'ok' };
}

function aboutBehaviour({ instances }: AuditReport): Outcome | undefined {
  const warnings = instances.flatMap(({ findings }) => findings).filter(ofKind('behaviour-change'));
  if (warnings.length === 0) return undefined;
  const hasFunctions = warnings.some(({ cause }) => cause === 'stored-function');
  return { outcome: hasFunctions ? 'stored functions not checked' : 'see the warnings', tone: 'warning' };
}

/** Rows are compared at a vclock that members share. A member that `_cluster` names may not have been given. */
function aboutReplicas({ instances, replicaSets }: AuditReport): Outcome | undefined {
  if (instances.some(({ findings }) => findings.some(({ settledBy }) => settledBy)))
    return { outcome: 'not known; see the warnings', tone: 'warning' };
  const compared = replicaSets.flatMap((set) => set.compared).map((position) => instances[position]!);
  const isCompared = ({ uuid }: { uuid: string }): boolean => compared.some((own) => own.uuid === uuid);
  const hasUncompared =
    replicaSets.some((set) => set.members.length > 1 && set.compared.length < set.members.length) ||
    instances.some(({ member }) => member && member.peers.length > 1 && !member.peers.every(isCompared));
  if (compared.length === 0) return { outcome: 'replicas not compared', tone: hasUncompared ? 'warning' : 'ok' };
  return hasUncompared ? { outcome: 'some replicas not compared', tone: 'warning' } : undefined;
}

const CHECKS: Check[] = [
  {
    title: 'The files are whole and recent',
    concerns: ofKind('damaged', 'stale', 'unchecked', 'missing-data'),
    looksAt: () => true,
    reservation: aboutAge,
  },
  { title: 'The server starts', concerns: ({ blocksStartup }) => blocksStartup.length > 0, looksAt: hasRows },
  {
    title: 'The schema upgrades, and works as before',
    concerns: (finding) =>
      stopsSchemaUpgrade(finding) ||
      (ofKind('behaviour-change', 'unfinished', 'upgrade-blocker')(finding) && finding.blocksStartup.length === 0),
    // A release that does not start never comes to its schema upgrade.
    looksAt: (instance, report) =>
      hasRelease(instance, report) &&
      hasRows(instance) &&
      instance.findings.every((own) => own.blocksStartup.length === 0),
    reservation: aboutBehaviour,
  },
  { title: 'Unique indexes hold no duplicates', concerns: ofKind('duplicate'), looksAt: hasKeys },
  {
    title: 'Every index finds every row',
    concerns: ofKind('unreachable', 'misordered', 'missing-entry', 'sharding'),
    looksAt: hasKeys,
  },
  {
    title: 'Rows fit their types and foreign keys',
    concerns: ofKind('type-mismatch', 'broken-reference'),
    looksAt: hasRows,
  },
  {
    title: 'Every release and replica has the same rows',
    concerns: ofKind('replay-conflict', 'replica-mismatch'),
    looksAt: hasRows,
    reservation: aboutReplicas,
  },
];

const isPartlyChecked = (instance: InstanceReport): boolean =>
  instance.skipped.length > 0 || instance.filtered || errorsOf(instance).some(ofKind('damaged'));

function outcomeOf({ concerns, looksAt, reservation }: Check, report: AuditReport): Outcome {
  const { instances } = report;
  const failed = instances.filter((instance) => errorsOf(instance).some(concerns)).length;
  if (failed > 0)
    return { outcome: instances.length > 1 ? `FAILED in ${count(failed, 'instance')}` : 'FAILED', tone: 'error' };
  const seen = instances.filter((instance) => instance.source !== null && looksAt(instance, report));
  if (seen.length === 0) return { outcome: 'not checked', tone: 'warning' };
  const isPartial = seen.length < instances.length || seen.some(isPartlyChecked);
  const reserved = reservation?.(report);
  if (reserved) return isPartial ? { ...reserved, tone: 'warning' } : reserved;
  return isPartial ? { outcome: 'ok, as far as checked', tone: 'warning' } : { outcome: 'ok', tone: 'ok' };
}

export const checklistOf = (report: AuditReport): CheckOutcome[] =>
  CHECKS.map((check) => ({ title: check.title, ...outcomeOf(check, report) }));
