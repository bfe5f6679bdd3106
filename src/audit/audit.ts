import { SpacecheckError, usage } from '../errors.js';
import { locate } from '../files/locate.js';
import { realPath } from '../files/user-files.js';
import { ownVersion } from '../package-file.js';
import { releasesByName, requireVersion, ruleSet, targetRules } from '../rules/rule-sets.js';
import { concluded } from './answer.js';
import type { AuditOptions } from './audit-options.js';
import { auditLocations } from './locations.js';
import { compareReplicas } from './replicas.js';
import { type AuditReport, REPORT_VERSION, verdictOf } from './report-types.js';
import { Selection } from './selection.js';
import { Servers } from './upgrade/servers.js';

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

  const outcomes = await auditLocations(locations, servers, selection, options);
  const instances = outcomes.map(({ report }) => report);
  if (outcomes.every(({ failure }) => failure))
    throw new SpacecheckError(outcomes[0]!.failure!.code, outcomes[0]!.failure!.message);
  // Where no schema could be read, it is the damage that leaves a filter unmatched.
  if (
    !instances.every(({ spaces, findings }) => spaces.length === 0 && findings.some(({ kind }) => kind === 'damaged'))
  )
    selection.requireUsed();
  const replicaSets = compareReplicas(instances);
  const checked = [...new Set(instances.flatMap((instance) => instance.targets ?? []))];
  const names = checked.length > 0 ? checked : targets.map(({ name }) => name);
  return concluded({
    schemaVersion: REPORT_VERSION,
    verdict: verdictOf(instances),
    upgrade: [],
    checkedAt,
    version: ownVersion(),
    targets: names,
    releases: releasesByName(names.map(ruleSet)),
    instances,
    replicaSets,
  });
}
