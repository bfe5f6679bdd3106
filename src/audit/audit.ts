import { SpacecheckError, usage } from '../errors.js';
import { type LayoutOptions, type Location, locate } from '../files/locate.js';
import { checkLoneFile } from '../files/lone-file.js';
import { realPath } from '../files/user-files.js';
import { ownVersion } from '../package-file.js';
import { releasesByName, requireVersion, ruleSet, targetRules } from '../rules/rule-sets.js';
import type { ResourceOptions } from '../scratch/budget.js';
import { Workspace } from '../scratch/workspace.js';
import type { Instance } from '../storage/instance.js';
import { withInstance } from '../storage/load.js';
import type { ExamineOptions } from './examine.js';
import { damageFinding, generalFinding, unreadFinding } from './findings.js';
import { auditInstance, unopened } from './instance-report.js';
import { compareReplicas } from './replicas.js';
import { type AuditReport, type InstanceReport, REPORT_VERSION, verdictOf } from './report-types.js';
import { Selection, type SelectionOptions } from './selection.js';
import type { Listing } from './tally.js';
import { type ServerOptions, Servers } from './upgrade/servers.js';

const DEFAULT_MAX_ROWS = 20;
const DEFAULT_MAX_GROUPS = 1000;

export interface ReadOptions extends LayoutOptions, ResourceOptions {
  /** The release that wrote the files, when their headers do not say or are wrong. */
  source?: string | undefined;
}

export interface CheckOptions extends ReadOptions, ServerOptions {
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

export function examineOptionsFor(instance: Instance, servers: Servers, options: AuditOptions): ExamineOptions {
  return {
    ruleSets: servers.ruleSetsFor(instance, targetRules(options.targets), !options.targets?.length),
    listing: { ...listingOf(options), sampleBytes: servers.sampleBytesFor(instance) },
    jobsGiven: options.jobs !== undefined,
  };
}

async function auditLocation(
  location: Location,
  servers: Servers,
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
    auditInstance(instance, selection, examineOptionsFor(instance, servers, options), servers),
  );
}

/** Audits every instance under the paths. Among several, one that cannot be opened is a finding and stops no other. */
export async function audit(paths: string | string[], options: AuditOptions = {}): Promise<AuditReport> {
  const checkedAt = new Date().toISOString();
  const targets = targetRules(options.targets);
  if (options.source !== undefined) requireVersion(options.source);
  const selection = new Selection(options);
  const servers = Servers.of(options);
  const found = [paths].flat().flatMap((path) => locate(path, options));
  const places = found.map(({ file, snapDir }) => realPath(file ?? snapDir));
  const locations = found.filter((_, i) => places.indexOf(places[i]!) === i);
  if (locations.length === 0) throw usage('give at least one path');
  if (locations.length > 1 && (options.walDir ?? options.vinylDir) !== undefined)
    throw usage('--wal-dir and --vinyl-dir serve one instance');

  const instances: InstanceReport[] = [];
  const failures: SpacecheckError[] = [];
  await Workspace.with(options, async (workspace) => {
    for (const [i, location] of locations.entries()) {
      const { name, path, walDir, vinylDir, mvcc } = location;
      const configured = name === undefined ? {} : { name, layout: { walDir, vinylDir, mvcc } };
      workspace.meter.instance =
        locations.length > 1 ? `${name ?? path} (${i + 1} of ${locations.length})` : (name ?? path);
      try {
        instances.push({
          ...checkAge(await auditLocation(location, servers, selection, workspace, options), options.maxAge),
          ...configured,
        });
      } catch (error) {
        if (!(error instanceof SpacecheckError) || error.code === 'DISK_FULL') throw error;
        failures.push(error);
        instances.push({ ...unopened(path, [unreadFinding(path, error.code, `${error.message}.`)]), ...configured });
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
  const checked = [...new Set(instances.flatMap((instance) => instance.targets ?? []))];
  const names = checked.length > 0 ? checked : targets.map(({ name }) => name);
  return {
    schemaVersion: REPORT_VERSION,
    verdict: verdictOf(instances),
    checkedAt,
    version: ownVersion(),
    targets: names,
    releases: releasesByName(names.map(ruleSet)),
    instances,
    replicaSets,
  };
}
