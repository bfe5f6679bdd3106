/** The instances that a scheduled check has seen, to be held against the next run. */
import type { AuditReport, InstanceReport } from '../audit/report-types.js';
import { rowsIn } from './grouping.js';

export interface KnownInstance extends Pick<InstanceReport, 'path' | 'uuid'> {
  /** Of the user's spaces. */
  rows: number;
}

type Identity = Pick<InstanceReport, 'uuid' | 'path'>;

/** A backup moves to a new path each night, and a rejoined instance gets a new uuid; either one identifies it. */
export const isSameInstance = (a: Identity, b: Identity): boolean =>
  a.path === b.path || (a.uuid !== null && a.uuid === b.uuid);

export const hasLost = ({ findings }: InstanceReport): boolean => findings.some(({ kind }) => kind === 'missing-data');
export const isWhollyRead = ({ source, filtered, spaces, findings }: InstanceReport): boolean =>
  source !== null &&
  !filtered &&
  spaces.every(({ rows }) => rows !== null) &&
  !findings.some(({ kind }) => kind === 'damaged');

/** The roll after a run. What is reported as missing stays on it as it was. */
export function rollOf({ instances }: AuditReport, earlier: KnownInstance[] = []): KnownInstance[] {
  return instances.map((instance) => {
    const { path, uuid } = instance;
    const known = earlier.find((own) => isSameInstance(own, instance));
    return known && (hasLost(instance) || !isWhollyRead(instance))
      ? known
      : { path, uuid, rows: rowsIn(instance, false) };
  });
}
