/** The answer to "can we upgrade?", which the text and HTML reports both open with. */
import { answersOf, countOf, errorsOf, isUnshipped } from '../audit/answer.js';
import type { AuditReport, Finding, InstanceReport } from '../audit/report-types.js';
import { count } from '../util.js';

export const findingsOf = (report: AuditReport): Finding[] => report.instances.flatMap(({ findings }) => findings);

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

export const ANSWER_WORDS = { yes: 'Yes', no: 'No', unknown: 'Not known' } as const;

function snapshotCaveat({ instances }: AuditReport): string {
  const bare = instances.filter(({ snapshotOnly }) => snapshotOnly);
  const [oldest] = bare.map(({ dataTime }) => dataTime).sort();
  if (oldest === undefined) return '';
  return ` No log was read${instances.length === 1 ? '' : ` for ${count(bare.length, 'instance')}`}, so this is ${asOfSnapshot(oldest)}.`;
}

export function outlookOf(report: AuditReport): Outlook {
  const real = report.targets.filter((target) => !isUnshipped(target));
  const releases = answersOf(report).map(({ target, answer, reason }) => ({
    release: target,
    answer: ANSWER_WORDS[answer],
    reason,
  }));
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
