import { realpathSync } from 'node:fs';
import { SpacecheckError, usage } from '../errors.js';
import { type LayoutOptions, type Location, locate } from '../files/locate.js';
import { checkLoneFile } from '../files/lone-file.js';
import { type RuleSet, requireVersion, targetRules } from '../rules/rule-sets.js';
import type { ResourceOptions } from '../scratch/budget.js';
import { Workspace } from '../scratch/workspace.js';
import { withInstance } from '../storage/load.js';
import { damageFinding, generalFinding, unreadFinding } from './findings.js';
import { auditInstance, unopened } from './instance-report.js';
import { compareReplicas } from './replicas.js';
import { type AuditReport, type InstanceReport, REPORT_VERSION, verdictOf } from './report-types.js';
import { Selection, type SelectionOptions } from './selection.js';
import type { Listing } from './tally.js';

const DEFAULT_MAX_ROWS = 20;
const DEFAULT_MAX_GROUPS = 1000;

export interface ReadOptions extends LayoutOptions, ResourceOptions {
  /** The release that wrote the files, when their headers do not say or are wrong. */
  source?: string | undefined;
}

export interface CheckOptions extends ReadOptions {
  /** Releases, `latest`, `rfc` or `java`; by default `rfc` and `latest`. */
  targets?: string[] | undefined;
  /** Rows listed for each finding; 0 lists all rows and all duplicate groups. */
  maxRows?: number | undefined;
  /** Duplicate groups listed for each index; 0 lists all. */
  maxGroups?: number | undefined;
}

export interface AuditOptions extends CheckOptions, SelectionOptions {
  /** Data whose newest row is older than this many seconds is an error. */
  maxAge?: number | undefined;
  /** Fills in `rowIds`, which baselines need. */
  identifyRows?: boolean | undefined;
}

export function listingOf({
  maxRows = DEFAULT_MAX_ROWS,
  maxGroups = maxRows && DEFAULT_MAX_GROUPS,
  identifyRows = false,
}: AuditOptions): Listing {
  return { maxRows: maxRows || Infinity, maxGroups: maxGroups || Infinity, identifyRows };
}

function checkAge(report: InstanceReport, maxAge: number | undefined): InstanceReport {
  const age = report.dataTime === null ? 0 : Math.floor((Date.now() - Date.parse(report.dataTime)) / 1000);
  if (maxAge === undefined || age <= maxAge) return report;
  const message = `The newest data was written at ${report.dataTime}, more than the allowed ${maxAge} seconds ago.`;
  report.findings.unshift(generalFinding('max-age', '', { message }));
  return report;
}

async function auditLocation(
  location: Location,
  targets: RuleSet[],
  selection: Selection,
  workspace: Workspace,
  options: AuditOptions,
): Promise<InstanceReport> {
  const damage = checkLoneFile(location);
  if (damage.length > 0)
    return unopened(
      location.path,
      damage.map((found) => damageFinding(found, [], [])),
    );
  return withInstance(location, options.source, workspace, (instance) =>
    auditInstance(instance, selection, {
      ruleSets: [instance.source, ...targets],
      listing: listingOf(options),
      jobsGiven: options.jobs !== undefined,
    }),
  );
}

/** Audits every instance under the paths. Among several, one that cannot be opened is a finding and stops no other. */
export async function audit(paths: string | string[], options: AuditOptions = {}): Promise<AuditReport> {
  const checkedAt = new Date().toISOString();
  const targets = targetRules(options.targets);
  if (options.source !== undefined) requireVersion(options.source);
  const selection = new Selection(options);
  const found = [paths].flat().flatMap((path) => locate(path, options));
  const places = found.map(({ file, snapDir }) => realpathSync(file ?? snapDir));
  const locations = found.filter((_, i) => places.indexOf(places[i]!) === i);
  if (locations.length === 0) throw usage('give at least one path');
  if (locations.length > 1 && (options.walDir ?? options.vinylDir) !== undefined)
    throw usage('--wal-dir and --vinyl-dir serve one instance');

  const instances: InstanceReport[] = [];
  const failures: SpacecheckError[] = [];
  await Workspace.with(options, async (workspace) => {
    for (const location of locations) {
      try {
        instances.push(checkAge(await auditLocation(location, targets, selection, workspace, options), options.maxAge));
      } catch (error) {
        if (!(error instanceof SpacecheckError) || error.code === 'DISK_FULL') throw error;
        failures.push(error);
        instances.push(unopened(location.path, [unreadFinding(location.path, error.code, `${error.message}.`)]));
      }
    }
  });
  if (failures.length === locations.length) throw failures[0]!;
  // Where no schema could be read, it is the damage that leaves a filter unmatched.
  if (
    !instances.every(({ spaces, findings }) => spaces.length === 0 && findings.some(({ kind }) => kind === 'damaged'))
  )
    selection.requireUsed();
  const replicaSets = compareReplicas(instances);
  return {
    schemaVersion: REPORT_VERSION,
    verdict: verdictOf(instances),
    checkedAt,
    targets: targets.map(({ name }) => name),
    instances,
    replicaSets,
  };
}
