/**
 * Findings that an operator has accepted. A finding about rows is matched row by row, so that it stays accepted
 * as rows leave it and stops being accepted when one joins. Rows are named by hashes, never by their keys.
 */
import { basename } from 'node:path';
import type { AuditReport, Finding, Skipped } from '../audit/report-types.js';
import { malformed } from '../errors.js';
import { readJson, requireFormat } from '../files/user-files.js';
import { getOrAdd, isRecord, order } from '../util.js';
import { withNewRows } from './novelty.js';
import { couldSee, findingsOf, placeOf } from './outlook.js';
import { type KnownInstance, rollOf } from './roll.js';

const FORMAT = 'spacecheck-baseline';
const VERSION = 1;

interface Entry extends Pick<Finding, 'space' | 'index' | 'cause' | 'id'> {
  kind: string;
  rows: string[];
}

export interface Baseline {
  format: typeof FORMAT;
  version: number;
  findings: Entry[];
  skipped: Pick<Skipped, 'space' | 'index' | 'file'>[];
  /** Absent from the first baselines. A path here is only its last step, so that copies give one baseline. */
  instances: KnownInstance[];
}

/** These say that the check itself cannot be trusted, which no baseline should silence. */
const isAcceptable = ({ kind }: Finding): boolean =>
  !['damaged', 'stale', 'unchecked', 'missing-data', 'unfinished'].includes(kind);

const hexOf = (rowId: number): string => rowId.toString(16).padStart(12, '0');
const rowsOf = ({ rowIds = [] }: Finding): string[] => rowIds.map(hexOf);
const scopeOf = ({ space, index, kind }: Pick<Entry, 'space' | 'index' | 'kind'>): string =>
  JSON.stringify([space, index, kind]).normalize();

/** To accept one archive is not to accept the next. */
const keyOf = (item: Baseline['skipped'][number]): string =>
  typeof item.file === 'string' ? `${placeOf(item)} ${basename(item.file)}` : placeOf(item);

/** A copy that has its original's name, as in `monday/one` and `tuesday/one`, cannot be told from it, and is left out. */
function byLastStep(roll: KnownInstance[]): KnownInstance[] {
  const named = roll.map((known) => ({ ...known, path: basename(known.path) }));
  const originals = new Set(named.filter(({ isCopy }) => !isCopy).map(({ uuid, path }) => `${uuid} ${path}`));
  return named.filter(({ isCopy, uuid, path }) => !isCopy || !originals.has(`${uuid} ${path}`));
}

/** The report must come from an audit with `identifyRows`. */
export function baselineOf(report: AuditReport): Baseline {
  const entries = new Map<string, Entry>();
  for (const finding of findingsOf(report).filter(isAcceptable)) {
    const { space, index, kind, cause, id } = finding;
    const entry = getOrAdd(entries, id, () => ({ space, index, kind, cause, id, rows: [] }));
    entry.rows = [...new Set([...entry.rows, ...rowsOf(finding)])].sort();
  }
  const skipped = new Map(
    report.instances
      .flatMap((instance) => instance.skipped)
      .map(({ space, index, file }) => ({ space, index, ...(file !== undefined && { file: basename(file) }) }))
      .map((item) => [keyOf(item), item]),
  );
  return {
    format: FORMAT,
    version: VERSION,
    findings: [...entries.values()].sort((a, b) => order(scopeOf(a), scopeOf(b)) || order(a.id, b.id)),
    skipped: [...skipped].sort(([a], [b]) => order(a, b)).map(([, item]) => item),
    instances: byLastStep(rollOf(report)),
  };
}

export function readBaseline(path: string): Baseline {
  const { findings, skipped = [], instances = [] } = requireFormat(path, readJson(path), FORMAT, VERSION);
  const isName = (value: unknown): boolean => value === null || typeof value === 'string';
  const isPlace = (item: unknown): item is Record<string, unknown> =>
    isRecord(item) && isName(item.space) && isName(item.index);
  const isEntry = (item: unknown): boolean =>
    isPlace(item) &&
    typeof item.id === 'string' &&
    typeof item.kind === 'string' &&
    Array.isArray(item.rows) &&
    item.rows.every((row) => typeof row === 'string');
  if (!Array.isArray(findings) || !Array.isArray(skipped) || !skipped.every(isPlace))
    throw malformed(`${path}: "findings" and "skipped" must be lists of entries`);
  const bad = findings.findIndex((item) => !isEntry(item));
  if (bad >= 0)
    throw malformed(`${path}: finding ${bad + 1} must have an id, a kind, a space, an index and a list of rows`);
  if (
    !Array.isArray(instances) ||
    !instances.every((item) => isRecord(item) && typeof item.path === 'string' && typeof item.rows === 'number')
  )
    throw malformed(`${path}: each of "instances" must have a path and a number of rows`);
  return {
    format: FORMAT,
    version: VERSION,
    findings: findings as Entry[],
    skipped: skipped as Baseline['skipped'],
    instances: instances as KnownInstance[],
  };
}

/**
 * Its instances, at the paths that they have in this run: each is known by its uuid, or else by its directory's name.
 * One baseline may serve many hosts, so they are expected only in a run that has at least one of them.
 */
export function expectedBy({ instances: roll }: Baseline, { instances }: AuditReport): KnownInstance[] {
  const unclaimed = instances.filter((own) => !roll.some(({ uuid }) => uuid !== null && uuid === own.uuid));
  let isHome = unclaimed.length < instances.length;
  const expected = roll.map((known) => {
    if (known.isCopy) {
      const copy = instances.find(({ uuid, path }) => uuid === known.uuid && basename(path) === known.path);
      return { ...known, path: copy?.path ?? known.path };
    }
    const at = instances.some(({ uuid }) => uuid !== null && uuid === known.uuid)
      ? -1
      : unclaimed.findIndex(({ path }) => basename(path) === known.path);
    isHome ||= at >= 0;
    return at < 0 ? known : { ...known, path: unclaimed.splice(at, 1)[0]!.path };
  });
  return isHome ? expected : [];
}

/** Marks what the baseline accepts. The verdict stays what it was: accepted faults are still faults. */
export function applyBaseline(report: AuditReport, baseline: Baseline): AuditReport {
  const collect = (items: [scope: string, names: string[]][]): Map<string, Set<string>> => {
    const sets = new Map<string, Set<string>>();
    for (const [scope, names] of items) for (const name of names) getOrAdd(sets, scope, () => new Set()).add(name);
    return sets;
  };
  const namesOf = (id: string, rows: string[]): string[] => (rows.length > 0 ? rows : [`id ${id}`]);
  const known = collect(baseline.findings.map((entry) => [scopeOf(entry), namesOf(entry.id, entry.rows)]));
  const present = collect(
    findingsOf(report).map((finding) => [scopeOf(finding), [`id ${finding.id}`, ...rowsOf(finding)]]),
  );
  const isAccepted = (finding: Finding): boolean => {
    const names = known.get(scopeOf(finding));
    // A baseline that was made from reports, or by an earlier release, has no rows for this cause.
    if (finding.cause === 'different-rows' && names?.has(`id ${finding.id}`)) return true;
    return isAcceptable(finding) && namesOf(finding.id, rowsOf(finding)).every((name) => names?.has(name));
  };

  const instances = report.instances.map((instance) => ({
    ...instance,
    findings: instance.findings.map((finding): Finding => ({
      ...withNewRows(finding, (id) => known.get(scopeOf(finding))?.has(hexOf(id)) ?? false),
      ...(isAccepted(finding) && { accepted: true }),
    })),
    skipped: instance.skipped.map((item): Skipped => ({
      ...item,
      ...(baseline.skipped.some((other) => keyOf(other) === keyOf(item)) && { accepted: true }),
    })),
  }));
  const obsolete = baseline.findings
    .filter((entry) => !namesOf(entry.id, entry.rows).some((name) => present.get(scopeOf(entry))?.has(name)))
    .filter((entry) => report.instances.every((instance) => couldSee(instance, entry)))
    .map(({ id, kind, space, index }) => ({ id, kind, space, index }));
  const all = findingsOf({ ...report, instances });
  const accepted = all.filter((finding) => finding.accepted).length;
  return { ...report, instances, baseline: { accepted, new: all.length - accepted, obsolete } };
}
