/** The answer to "can we upgrade?", which the text and HTML reports both open with. */
import type { AuditReport, Finding, InstanceReport } from '../audit/report-types.js';
import { count, sum } from '../util.js';

export const findingsOf = (report: AuditReport): Finding[] => report.instances.flatMap(({ findings }) => findings);

/** A finding that stands for unlisted duplicate groups counts as all of them. */
export const countOf = (findings: Finding[]): number => sum(findings.map(({ groupCount = 1 }) => groupCount));

export const placeOf = ({ space, index }: { space: string | null; index: string | null }): string =>
  [space, index].filter((name) => name !== null).join('.');

export function costOf({ blocksStartup, kind, rules }: Finding): string {
  if (blocksStartup.length > 0) return `The server will not start on: ${blocksStartup.join(', ')}.`;
  return rules.length > 0 && kind !== 'damaged' ? `It holds under: ${rules.join(', ')}.` : '';
}

export interface Outlook {
  answer: 'Yes' | 'No' | 'Not known';
  reason: string;
}

export const asOfSnapshot = (time: string | null): string => `as of the snapshot of ${time ?? 'an unknown time'}`;

export function outlookOf(report: AuditReport): Outlook {
  const { answer, reason } = outlookOfRows(report);
  const bare = report.instances.filter(({ snapshotOnly }) => snapshotOnly);
  const [oldest] = bare.map(({ dataTime }) => dataTime).sort();
  if (oldest === undefined) return { answer, reason };
  const which = report.instances.length === 1 ? '' : ` for ${count(bare.length, 'instance')}`;
  return { answer, reason: `${reason} No log was read${which}, so this is ${asOfSnapshot(oldest)}.` };
}

function outlookOfRows(report: AuditReport): Outlook {
  const errors = findingsOf(report).filter(({ severity }) => severity === 'error');
  const blocked = [...new Set(errors.flatMap(({ blocksStartup }) => blocksStartup))];
  const lasting = errors.filter(({ rules, kind }) => kind !== 'damaged' && rules.some((name) => name !== 'source'));
  const doubts = errors.filter(({ kind }) => ['damaged', 'stale', 'replica-mismatch', 'unchecked'].includes(kind));
  const skipped = report.instances.flatMap((instance) => instance.skipped).length;
  if (blocked.length > 0) return { answer: 'No', reason: `The server will not start on ${blocked.join(', ')}.` };
  if (lasting.length > 0)
    return { answer: 'No', reason: `${count(countOf(lasting), 'error')} would remain or appear after it.` };
  if (doubts.length > 0)
    return {
      answer: 'Not known',
      reason: `The files cannot be trusted: ${[...new Set(doubts.map(({ kind }) => kind))].join(', ')}.`,
    };
  if (skipped > 0)
    return {
      answer: 'Not known',
      reason: `${count(skipped, 'space or index', 'spaces or indexes')} could not be checked.`,
    };
  if (report.instances.some(({ filtered }) => filtered))
    return {
      answer: 'Not known',
      reason: 'Nothing stands in the way in what was checked, but filters left the rest out.',
    };
  const cured = errors.length > 0 ? ` It cures the ${count(countOf(errors), 'error')} of the source.` : '';
  return {
    answer: 'Yes',
    reason: `No error was found under ${report.targets.join(', ')} (${report.instances.every(({ rehearsals }) => rehearsals?.length) ? 'rehearsed' : 'modelled'}).${cured}`,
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
