/** `--max-age` asks whether backups are still being made, so several of one instance are judged by the newest. */
import { signatureOf } from '../files/vclock.js';
import { groupBy, order } from '../util.js';
import type { InstanceReport } from './report-types.js';

/** By writes first: copying an old file can make it look new. */
const byAge = (a: InstanceReport, b: InstanceReport): number =>
  signatureOf(a.vclock!) - signatureOf(b.vclock!) || order(a.dataTime!, b.dataTime!);

const isWhole = ({ findings }: InstanceReport): boolean => !findings.some(({ kind }) => kind === 'damaged');

/** Takes the finding from each copy that is older than one which was read whole. */
export function excuseOlderCopies(instances: InstanceReport[]): void {
  const judged = instances.filter(({ uuid, maxAge }) => uuid !== null && maxAge !== undefined);
  for (const copies of groupBy(judged, ({ uuid }) => uuid!).values()) {
    const newest = copies.filter(isWhole).sort(byAge).at(-1);
    for (const copy of copies.filter((own) => newest && byAge(own, newest) < 0))
      copy.findings = copy.findings.filter(({ cause }) => cause !== 'max-age');
  }
}
