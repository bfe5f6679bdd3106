/** The answer to "can we upgrade?" for each target that is a release. */
import { CAUSES, isCause } from '../causes/catalogue.js';
import type { FindingKind } from '../causes/entry.js';
import { isKnownRelease, isOlder, parseVersion } from '../rules/version.js';
import { count, sum } from '../util.js';
import { losesCartridge } from './cluster/cartridge-on-3.js';
import { type AuditReport, type Finding, type InstanceReport, type UpgradeAnswer, verdictOf } from './report-types.js';

/** A report or a plan. */
export interface Named {
  releases?: Record<string, string> | undefined;
}

export const isUnshipped = (name: string): boolean => /^(rfc|java)$/i.test(name.trim());

/** `latest` and `2.11` become the numbers that they stood for. */
export const releaseName = ({ releases }: Named, target: string): string =>
  releases && Object.hasOwn(releases, target) ? String(releases[target]) : target;

export const stopsSchemaUpgrade = ({ cause, kind }: Finding): boolean =>
  kind === 'upgrade-blocker' && isCause(cause) && CAUSES[cause].stops === 'schema-upgrade';

/** A finding that stands for unlisted duplicate groups counts as all of them. */
export const countOf = (findings: Finding[]): number => sum(findings.map(({ groupCount = 1 }) => groupCount));

export const errorsOf = ({ findings }: InstanceReport): Finding[] =>
  findings.filter(({ severity }) => severity === 'error');

export interface ReasonedAnswer extends UpgradeAnswer {
  reason: string;
}

const UNTRUSTED: Partial<Record<FindingKind, string>> = {
  damaged: 'Some files are damaged',
  stale: 'The data is too old',
  'replica-mismatch': 'Replicas hold different rows',
  sharding: 'Some buckets or rows are not where vshard needs them',
  unchecked: 'An instance could not be read',
  'missing-data': 'An instance is gone or empty',
};

function whyNot({ instances }: AuditReport, target: string, release: string): string | undefined {
  const where = (holds: (finding: Finding) => boolean): string | undefined => {
    const hit = instances.filter((instance) => errorsOf(instance).some(holds)).length;
    if (hit === 0) return undefined;
    return instances.length === 1 ? 'these files' : `${hit} of ${count(instances.length, 'instance')}`;
  };
  if (instances.some((instance) => losesCartridge(instance, release)))
    return `Cartridge does not run on ${release}: its roles, topology and failover must first move to a config.yaml`;
  const stopped = where(({ blocksStartup }) => blocksStartup.includes(target));
  if (stopped) return `${release} will not start on ${stopped}`;
  const failing = where((finding) => stopsSchemaUpgrade(finding) && finding.rules.includes(target));
  if (failing) return `The schema upgrade to ${release} will fail on ${failing}`;
  if (where(({ kind }) => kind === 'unfinished')) return 'A migration is unfinished';
  const lasting = instances.flatMap(errorsOf).filter(({ rules, kind }) => kind !== 'damaged' && rules.includes(target));
  return lasting.length > 0 ? `${count(countOf(lasting), 'error')} would remain or appear on ${release}` : undefined;
}

function whyUnknown({ instances }: AuditReport, release: string, isRehearsed: boolean): string | undefined {
  const untrusted = instances
    .flatMap(errorsOf)
    .map(({ kind }) => UNTRUSTED[kind])
    .find(Boolean);
  const skipped = instances.flatMap((instance) => instance.skipped).length;
  const version = parseVersion(release);
  const isNewer = ({ source }: InstanceReport): boolean => {
    const own = parseVersion(source ?? '');
    return !!version && !!own && isOlder(version, own);
  };
  const newer = isRehearsed ? undefined : instances.find(isNewer);
  if (untrusted) return untrusted;
  if (newer)
    return `${release} is older than ${newer.source}, which wrote the files, and only a rehearsal checks a downgrade`;
  if (version && !isKnownRelease(version) && !isRehearsed)
    return `${release} is not a release that this spacecheck knows; give --server with its binary`;
  if (instances.some(({ findings }) => findings.some(({ settledBy }) => settledBy)))
    return 'Only the live servers can tell whether a warning is a fault; it says what to ask them';
  if (skipped > 0) return `${count(skipped, 'thing')} could not be checked`;
  if (instances.some(({ laterWrites }) => laterWrites))
    return 'Nothing stood in the way at that point, but --until left later writes out';
  if (instances.some(({ filtered }) => filtered))
    return 'Nothing stands in the way in what was checked, but filters left the rest out';
  return undefined;
}

function answerFor(report: AuditReport, target: string): ReasonedAnswer {
  const release = releaseName(report, target);
  const runs = report.instances.map(({ rehearsals = [] }) => rehearsals.find(({ rules }) => rules.includes(target)));
  const isRehearsed = runs.every((run) => run?.reached === 'all');
  const mode = runs.every((run) => run?.mode === 'full') ? 'rehearsed in full' : 'rehearsed on the schema and a sample';
  const isConfirmed = report.instances
    .flatMap(errorsOf)
    .some(({ confirmedBy = [] }) => confirmedBy.some((word) => word.release === release));
  const no = whyNot(report, target, release);
  if (no) {
    const ground = isConfirmed ? 'rehearsed' : 'modelled';
    return { target: release, answer: 'no', ground, reason: `${no} (${ground}).` };
  }
  // Reports of several hosts may have been made for different targets.
  const unasked = report.instances.some(({ targets }) => targets?.every((own) => releaseName(report, own) !== release));
  const unknown = unasked ? `Not every instance was checked for ${release}` : whyUnknown(report, release, isRehearsed);
  if (unknown) return { target: release, answer: 'unknown', ground: 'not known', reason: `${unknown}.` };
  return {
    target: release,
    answer: 'yes',
    ground: isRehearsed ? 'rehearsed' : 'modelled',
    reason: `Nothing stands in the way of ${release} (${isRehearsed ? mode : 'modelled'}).`,
  };
}

export function answersOf(report: AuditReport): ReasonedAnswer[] {
  const answers = report.targets.filter((target) => !isUnshipped(target)).map((target) => answerFor(report, target));
  return [...new Map(answers.map((own) => [own.target, own])).values()];
}

/** The report with the verdict and the answers that its findings now call for. */
export const concluded = (report: AuditReport): AuditReport => ({
  ...report,
  verdict: verdictOf(report.instances),
  upgrade: answersOf(report).map(({ target, answer, ground }) => ({ target, answer, ground })),
});
