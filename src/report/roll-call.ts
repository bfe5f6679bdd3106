/** The instances that a scheduled check has seen, so that one which goes or is emptied does not pass in silence. */
import { generalFinding } from '../audit/findings.js';
import { unopened } from '../audit/instance-report.js';
import { type AuditReport, type InstanceReport, verdictOf } from '../audit/report-types.js';
import { count } from '../util.js';
import { rowsIn } from './grouping.js';

export interface KnownInstance extends Pick<InstanceReport, 'path' | 'uuid' | 'host'> {
  /** Of the user's spaces. */
  rows: number;
}

type Identity = Pick<InstanceReport, 'uuid' | 'path'>;

/** A backup moves to a new path each night, and a rejoined instance gets a new uuid; either one identifies it. */
export const isSameInstance = (a: Identity, b: Identity): boolean =>
  a.path === b.path || (a.uuid !== null && a.uuid === b.uuid);

const hasLost = ({ findings }: InstanceReport): boolean => findings.some(({ kind }) => kind === 'missing-data');
const isWhollyRead = ({ source, filtered, spaces, findings }: InstanceReport): boolean =>
  source !== null &&
  !filtered &&
  spaces.every(({ rows }) => rows !== null) &&
  !findings.some(({ kind }) => kind === 'damaged');

/** The roll after a run. What is reported as missing stays on it as it was. */
export function rollOf({ instances }: AuditReport, earlier: KnownInstance[] = []): KnownInstance[] {
  return instances.map((instance) => {
    const { path, uuid, host } = instance;
    const known = earlier.find((own) => isSameInstance(own, instance));
    return known && (hasLost(instance) || !isWhollyRead(instance))
      ? known
      : { path, uuid, host, rows: rowsIn(instance, false) };
  });
}

export function callRoll(report: AuditReport, roll: KnownInstance[]): AuditReport {
  const instances = report.instances.map((instance) => {
    const known = roll.find((own) => isSameInstance(own, instance));
    if (!known?.rows || hasLost(instance) || !isWhollyRead(instance) || rowsIn(instance, false) > 0) return instance;
    const finding = generalFinding('instance-emptied', '', {
      message: `It had ${count(known.rows, 'row')}, and now has none.`,
    });
    return { ...instance, findings: [finding, ...instance.findings] };
  });
  for (const { path, uuid, rows } of roll.filter(
    (known) => !instances.some((instance) => isSameInstance(known, instance)),
  )) {
    const finding = generalFinding('instance-vanished', '', {
      message: `It was at ${path}, with ${count(rows, 'row')}.`,
    });
    instances.push({ ...unopened(path, [finding]), uuid });
  }
  return { ...report, instances, verdict: verdictOf(instances) };
}
