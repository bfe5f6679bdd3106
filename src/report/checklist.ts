/** The few questions that an audit answers, each with its outcome. */
import { errorsOf, stopsSchemaUpgrade } from '../audit/answer.js';
import type { Finding, InstanceReport } from '../audit/report-types.js';
import { count } from '../util.js';

const ofKind =
  (...kinds: string[]) =>
  ({ kind }: Finding): boolean =>
    kinds.includes(kind);

/** A finding fails every check that it concerns. */
const CHECKS: [title: string, concerns: (finding: Finding) => boolean][] = [
  ['The files are whole and recent', ofKind('damaged', 'stale', 'unchecked', 'missing-data')],
  ['The server starts', ({ blocksStartup }) => blocksStartup.length > 0],
  [
    'The schema upgrades, and works as before',
    (finding) =>
      stopsSchemaUpgrade(finding) ||
      (ofKind('behaviour-change', 'unfinished', 'upgrade-blocker')(finding) && finding.blocksStartup.length === 0),
  ],
  ['Unique indexes hold no duplicates', ofKind('duplicate')],
  ['Every index finds every row', ofKind('unreachable', 'misordered', 'missing-entry', 'sharding')],
  ['Rows fit their types and foreign keys', ofKind('type-mismatch', 'broken-reference')],
  ['Every release and replica has the same rows', ofKind('replay-conflict', 'replica-mismatch')],
];

export interface CheckOutcome {
  title: string;
  outcome: string;
  tone: 'error' | 'warning' | 'ok';
}

export function checklistOf(instances: InstanceReport[]): CheckOutcome[] {
  const where = (hit: number): string => (instances.length > 1 ? ` in ${count(hit, 'instance')}` : '');
  const partial = instances.filter(
    (instance) =>
      instance.skipped.length > 0 ||
      instance.filtered ||
      instance.source === null ||
      errorsOf(instance).some(ofKind('damaged')),
  ).length;
  return CHECKS.map(([title, concerns]): CheckOutcome => {
    const failed = instances.filter((instance) => errorsOf(instance).some(concerns)).length;
    if (failed > 0) return { title, outcome: `FAILED${where(failed)}`, tone: 'error' };
    return partial > 0
      ? { title, outcome: 'ok, as far as checked', tone: 'warning' }
      : { title, outcome: 'ok', tone: 'ok' };
  });
}
