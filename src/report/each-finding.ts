import type { AuditReport, Finding } from '../audit/report-types.js';
import type { Plan } from '../migrate/plan-types.js';

/** A copy of a report or a plan, with each of its findings changed. */
export function mapFindings<T extends AuditReport | Plan>(result: T, change: (finding: Finding) => Finding): T {
  if ('instances' in result)
    return { ...result, instances: result.instances.map((own) => ({ ...own, findings: own.findings.map(change) })) };
  const { blockers, resolved, remaining } = result;
  return {
    ...result,
    blockers: blockers.map(change),
    resolved: resolved.map(change),
    remaining: remaining.map(change),
  };
}

/** The report or the plan in its documented form. */
export const withoutWordParts = <T extends AuditReport | Plan>(result: T): T =>
  mapFindings(result, (finding) => {
    const copy = { ...finding };
    delete copy.wordParts;
    return copy;
  });
