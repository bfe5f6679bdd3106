import type { AuditReport, Finding } from '../audit/report-types.js';
import type { Plan } from '../migrate/plan-types.js';

/** Keys and tuples stand only in `rows`, never in a message, so dropping the rows is enough. */
const withoutRows = (finding: Finding): Finding => ({ ...finding, rows: [] });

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
