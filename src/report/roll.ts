/** The instances that a scheduled check has seen, to be held against the next run. */
import { isCopy } from '../audit/cluster/copies.js';
import type { AuditReport, InstanceReport } from '../audit/report-types.js';
import { rowsIn } from './grouping.js';

export interface KnownInstance extends Pick<InstanceReport, 'path' | 'uuid'> {
  /** Of the user's spaces. */
  rows: number;
  /** Copies come and go. One is on the roll only so that it cannot stand in for its original. */
  isCopy?: true;
}

type Identity = Pick<InstanceReport, 'uuid' | 'path'>;

/** A backup moves to a new path each night, and a rejoined instance gets a new uuid; either one identifies it. */
export const isSameInstance = (a: Identity, b: Identity): boolean =>
  a.path === b.path || (a.uuid !== null && a.uuid === b.uuid);

/** What the roll has of an instance. A copy does not answer for its original's rows. */
export function entryOf(instance: InstanceReport, roll: KnownInstance[]): KnownInstance | undefined {
  const originals = roll.filter((known) => !known.isCopy && isSameInstance(known, instance));
  return originals.find(({ path }) => path === instance.path) ?? (isCopy(instance) ? undefined : originals[0]);
}

/** Those that are gone, or of which only a copy that was already there is left. */
export function missingFrom(instances: InstanceReport[], roll: KnownInstance[]): KnownInstance[] {
  const copies = new Set(roll.filter((known) => known.isCopy).map(({ path }) => path));
  const standsFor = (known: KnownInstance, own: InstanceReport): boolean =>
    own.path === known.path || (isSameInstance(known, own) && !copies.has(own.path));
  return roll.filter((known) => !known.isCopy && !instances.some((own) => standsFor(known, own)));
}

export const hasLost = ({ findings }: InstanceReport): boolean => findings.some(({ kind }) => kind === 'missing-data');
export const isWhollyRead = ({ source, filtered, spaces, findings }: InstanceReport): boolean =>
  source !== null &&
  !filtered &&
  spaces.every(({ rows }) => rows !== null) &&
  !findings.some(({ kind }) => kind === 'damaged');

/** The roll after a run. What is reported as missing stays on it as it was, and so do its copies. */
export function rollOf({ instances }: AuditReport, earlier: KnownInstance[] = []): KnownInstance[] {
  const vanished = new Set(instances.filter((own) => own.source === null && hasLost(own)).map(({ uuid }) => uuid));
  const copies = new Map(earlier.filter((known) => known.isCopy).map((known) => [known.path, known]));
  return instances.map((instance) => {
    const { path, uuid, source } = instance;
    const now = { path, uuid, rows: rowsIn(instance, false) };
    const known = entryOf(instance, earlier);
    if (known && hasLost(instance)) return known;
    if (isCopy(instance)) return { ...now, isCopy: true };
    if (copies.has(path) && (source === null || vanished.has(uuid))) return copies.get(path)!;
    return known && !isWhollyRead(instance) ? known : now;
  });
}
