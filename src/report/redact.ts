import type { AuditReport, Finding } from '../audit/report-types.js';
import type { Plan } from '../migrate/plan-types.js';

const HIDDEN = '(redacted)';

/** Keys and tuples stand only in `rows` and in what a server said. */
function withoutRows(finding: Finding): Finding {
  const { confirmedBy } = finding;
  if (!confirmedBy) return { ...finding, rows: [] };
  const message = confirmedBy.reduce((text, { said }) => text.replaceAll(said, HIDDEN), finding.message);
  return { ...finding, rows: [], message, confirmedBy: confirmedBy.map(({ release }) => ({ release, said: HIDDEN })) };
}

export const redact = (report: AuditReport): AuditReport => ({
  ...report,
  instances: report.instances.map((instance) => ({ ...instance, findings: instance.findings.map(withoutRows) })),
  redacted: true,
});

export const redactPlan = (plan: Plan): Plan => ({
  ...plan,
  blockers: plan.blockers.map(withoutRows),
  resolved: plan.resolved.map(withoutRows),
  remaining: plan.remaining.map(withoutRows),
});
