import { SpacecheckError } from '../errors.js';
import { locateAll } from '../files/locate.js';
import { parsePoint } from '../files/point.js';
import { ownVersion } from '../package-file.js';
import { releasesByName, requireVersion, ruleSet, targetRules } from '../rules/rule-sets.js';
import { formatVersion } from '../rules/version.js';
import { Workspace } from '../scratch/workspace.js';
import { concluded } from './answer.js';
import type { AuditOptions } from './audit-options.js';
import { checkAges } from './backup-age.js';
import { checkAcross, markCopies } from './cluster/across.js';
import { checkCartridge } from './cluster/cartridge-on-3.js';
import { replicaSetsOf } from './cluster/replica-sets.js';
import { SecondLook } from './cluster/second-look.js';
import { auditLocations } from './locations.js';
import { type AuditReport, REPORT_VERSION, verdictOf } from './report-types.js';
import { Selection } from './selection.js';
import { Servers } from './upgrade/servers.js';

/** Audits every instance under the paths. Among several, one that cannot be opened is a finding and stops no other. */
export async function audit(paths: string | string[], options: AuditOptions = {}): Promise<AuditReport> {
  const checkedAt = new Date().toISOString();
  const targets = targetRules(options.targets);
  if (options.source !== undefined) requireVersion(options.source);
  if (options.until !== undefined) parsePoint(options.until);
  const selection = new Selection(options);
  const servers = Servers.of(options);
  const locations = locateAll([paths].flat(), options);

  const outcomes = await auditLocations(locations, servers, selection, options);
  const instances = outcomes.map(({ report }) => report);
  if (outcomes.every(({ failure }) => failure))
    throw new SpacecheckError(outcomes[0]!.failure!.code, outcomes[0]!.failure!.message);
  // Where no schema could be read, it is the damage that leaves a filter unmatched.
  if (
    !instances.every(({ spaces, findings }) => spaces.length === 0 && findings.some(({ kind }) => kind === 'damaged'))
  )
    selection.requireUsed();
  const checked = [...new Set(instances.flatMap((instance) => instance.targets ?? []))];
  const names = checked.length > 0 ? checked : targets.map(({ name }) => name);
  const namedTargets = [
    ...(options.targets ?? []),
    ...servers.binaries.map(({ release }) => formatVersion(release)),
  ].filter((name) => names.includes(name));
  for (const instance of instances) checkCartridge(instance, namedTargets);
  checkAges(outcomes, options.maxAge);
  markCopies(instances);
  const across = await Workspace.with(options, async (workspace) => {
    const files = new SecondLook(
      new Map(instances.map((own, i) => [own, locations[i]!])),
      selection,
      workspace,
      options,
    );
    for (const { members } of replicaSetsOf(instances)) await files.readAtSharedPoints(members, names);
    const { differences, ...found } = checkAcross(instances, { targets: names, checkedAt });
    for (const [difference, finding] of differences) await files.nameRows(difference, finding);
    return found;
  });
  return concluded({
    schemaVersion: REPORT_VERSION,
    verdict: verdictOf(instances),
    upgrade: [],
    checkedAt,
    version: ownVersion(),
    targets: names,
    releases: releasesByName(names.map(ruleSet)),
    instances,
    ...across,
  });
}
