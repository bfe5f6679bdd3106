/** `--max-age` asks whether backups are still being made, so several of one instance are judged by the newest. */
import { signatureOf } from '../files/vclock.js';
import { groupBy, order } from '../util.js';
import { generalFinding } from './findings.js';
import type { InstanceReport } from './report-types.js';

export interface Dated {
  report: InstanceReport;
  /** When its snapshot's file was written, in milliseconds. */
  modifiedMs?: number | undefined;
}

const writesOf = ({ report }: Dated): number => signatureOf(report.vclock!);

/** By writes first: copying an old file can make it look new. */
const byAge = (a: Dated, b: Dated): number =>
  writesOf(a) - writesOf(b) || order(a.report.dataTime!, b.report.dataTime!);

const isWhole = ({ report }: Dated): boolean => !report.findings.some(({ kind }) => kind === 'damaged');

/**
 * A server stamps every snapshot with the time of the first that it made:
 *
 *   monday/100.snap    stamped Monday
 *   friday/500.snap    stamped Monday too, though it has later writes
 *
 * Only there is the file's own time believed, and of several copies of one snapshot the earliest's.
 */
function correctStamp(newest: Dated, copies: Dated[]): void {
  const { report } = newest;
  const sharesStamp = copies.some(
    (own) => writesOf(own) < writesOf(newest) && own.report.dataTime! >= report.dataTime!,
  );
  if (!report.snapshotOnly || !sharesStamp) return;
  const times = copies.filter((own) => writesOf(own) === writesOf(newest)).map(({ modifiedMs = 0 }) => modifiedMs);
  for (const same of copies.filter((own) => writesOf(own) === writesOf(newest)))
    same.report.dataTime = new Date(
      Math.max(Date.parse(report.dataTime!), Math.round(Math.min(...times))),
    ).toISOString();
}

function checkAge(report: InstanceReport, maxAge: number): void {
  if (Math.floor((Date.now() - Date.parse(report.dataTime!)) / 1000) <= maxAge) return;
  const doubt = report.snapshotOnly
    ? ' It may be newer: a server stamps every snapshot with the time of the first since its start. Audit it in a folder with the backup before it.'
    : '';
  const message = `The newest data was written at ${report.dataTime}, more than the allowed ${maxAge} seconds ago.${doubt}`;
  report.findings.unshift(generalFinding('max-age', '', { message }));
}

/** Adds a finding to each instance that is too old, unless a newer copy of it was read whole. */
export function checkAges(all: Dated[], maxAge: number | undefined): void {
  const opened = all.filter(({ report }) => report.uuid !== null && report.dataTime !== null);
  for (const copies of groupBy(opened, ({ report }) => report.uuid!).values()) {
    const newest = copies.filter(isWhole).sort(byAge).at(-1);
    if (newest) correctStamp(newest, copies);
    if (maxAge === undefined) continue;
    for (const copy of copies) {
      copy.report.maxAge = maxAge;
      if (!newest || byAge(copy, newest) >= 0) checkAge(copy.report, maxAge);
    }
  }
}
