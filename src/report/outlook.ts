/** The answer to "can we upgrade?", which the text and HTML reports both open with. */
import type { AuditReport, Finding, InstanceReport } from '../audit/report-types.js';
import type { FindingKind } from '../causes/entry.js';
import { isKnownRelease, parseVersion, since } from '../rules/version.js';
import { count, sum } from '../util.js';
import { isUnshipped, releaseName, stopsSchemaUpgrade } from './plain-words.js';

export const findingsOf = (report: AuditReport): Finding[] => report.instances.flatMap(({ findings }) => findings);

/** A finding that stands for unlisted duplicate groups counts as all of them. */
export const countOf = (findings: Finding[]): number => sum(findings.map(({ groupCount = 1 }) => groupCount));

export const placeOf = ({ space, index }: { space: string | null; index: string | null }): string =>
  [space, index].filter((name) => name !== null).join('.');

export type Answer = 'Yes' | 'No' | 'Not known';

export interface ReleaseOutlook {
  /** The release's number. */
  release: string;
  answer: Answer;
  reason: string;
}

export interface Outlook {
  answer: Answer;
  reason: string;
  /** Where there are several, the answer for each. */
  releases: ReleaseOutlook[];
  /** What there is to say of errors that no release would have. */
  aside: string | undefined;
}

export const asOfSnapshot = (time: string | null): string => `as of the snapshot of ${time ?? 'an unknown time'}`;

const UNTRUSTED: Partial<Record<FindingKind, string>> = {
  damaged: 'Some files are damaged',
  stale: 'The data is too old',
  'replica-mismatch': 'Replicas hold different rows',
  unchecked: 'An instance could not be read',
  'missing-data': 'An instance is gone or empty',
};

const errorsOf = ({ findings }: InstanceReport): Finding[] => findings.filter(({ severity }) => severity === 'error');

function whyNot({ instances }: AuditReport, target: string, release: string): string | undefined {
  const where = (holds: (finding: Finding) => boolean): string | undefined => {
    const hit = instances.filter((instance) => errorsOf(instance).some(holds)).length;
    return hit === 0
      ? undefined
      : instances.length === 1
        ? 'these files'
        : `${hit} of ${count(instances.length, 'instance')}`;
  };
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
  const newer =
    version &&
    instances.find(({ source }) => !since(version, (source ?? '1.0.0').replace(/-dev$/, '')) && source !== release);
  if (untrusted) return untrusted;
  if (newer) return `${release} is older than ${newer.source}, which wrote the files, and a downgrade is not checked`;
  if (skipped > 0) return `${count(skipped, 'thing')} could not be checked`;
  if (instances.some(({ filtered }) => filtered))
    return 'Nothing stands in the way in what was checked, but filters left the rest out';
  return version && !isKnownRelease(version) && !isRehearsed
    ? `${release} is not a release that this spacecheck knows; give --server with its binary`
    : undefined;
}

function outlookFor(report: AuditReport, target: string): ReleaseOutlook {
  const release = releaseName(report, target);
  const runs = report.instances.map(({ rehearsals = [] }) => rehearsals.find(({ rules }) => rules.includes(target)));
  const isRehearsed = runs.every((run) => run?.reached === 'all');
  const mode = runs.every((run) => run?.mode === 'full') ? 'rehearsed in full' : 'rehearsed on the schema and a sample';
  const isConfirmed = findingsOf(report).some(({ confirmedBy = [] }) =>
    confirmedBy.some((word) => word.release === release),
  );
  const no = whyNot(report, target, release);
  if (no) return { release, answer: 'No', reason: `${no} (${isConfirmed ? 'rehearsed' : 'modelled'}).` };
  const unknown = whyUnknown(report, release, isRehearsed);
  if (unknown) return { release, answer: 'Not known', reason: `${unknown}.` };
  return {
    release,
    answer: 'Yes',
    reason: `Nothing stands in the way of ${release} (${isRehearsed ? mode : 'modelled'}).`,
  };
}

function snapshotCaveat({ instances }: AuditReport): string {
  const bare = instances.filter(({ snapshotOnly }) => snapshotOnly);
  const [oldest] = bare.map(({ dataTime }) => dataTime).sort();
  if (oldest === undefined) return '';
  return ` No log was read${instances.length === 1 ? '' : ` for ${count(bare.length, 'instance')}`}, so this is ${asOfSnapshot(oldest)}.`;
}

export function outlookOf(report: AuditReport): Outlook {
  const real = report.targets.filter((target) => !isUnshipped(target));
  const releases = [
    ...new Map(real.map((target) => outlookFor(report, target)).map((own) => [own.release, own])).values(),
  ];
  const worst = (['No', 'Not known', 'Yes'] as const).flatMap((answer) =>
    releases.filter((own) => own.answer === answer),
  )[0];
  const { answer, reason } = worst ?? { answer: 'Not known', reason: 'No target is a release.' };
  const errors = report.instances
    .flatMap(errorsOf)
    .filter(({ rules }) => rules.length > 0 && !rules.some((name) => real.includes(name)));
  const cured = countOf(errors.filter(({ rules }) => rules.includes('source')));
  const unshipped = errors.filter(({ rules }) => !rules.includes('source'));
  const names = [...new Set(unshipped.flatMap(({ rules }) => rules))].join(' and ');
  return {
    answer,
    reason: `${reason}${answer === 'Yes' && cured > 0 ? ` It cures ${count(cured, 'error')} of today.` : ''}${snapshotCaveat(report)}`,
    releases: releases.length > 1 ? releases : [],
    aside:
      unshipped.length > 0
        ? `Only under ${names}, rules that no release ships: ${count(countOf(unshipped), 'error')}.`
        : undefined,
  };
}

/** Whether an instance's audit would have shown a finding at this place, so that its absence means it is gone. */
export function couldSee(
  instance: InstanceReport,
  place: Pick<Finding, 'space' | 'index'> & { kind: string },
): boolean {
  if (instance.source === null) return false;
  if (place.space === null || place.kind === 'damaged') return !instance.filtered || place.space === null;
  if (instance.findings.some(({ kind }) => kind === 'damaged')) return false;
  const space = instance.spaces.find(({ name }) => name === place.space);
  if (!space) return !instance.filtered;
  return space.rows !== null && (place.index === null || space.indexes.includes(place.index) || !instance.filtered);
}
