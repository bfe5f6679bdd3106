import type { AuditReport, Finding } from '../audit/types.js';

/** Keys and tuples stand only in `rows`, never in a message, so dropping the rows is enough. */
export const withoutRows = (finding: Finding): Finding => ({ ...finding, rows: [] });

export const redact = (report: AuditReport): AuditReport => ({
  ...report,
  instances: report.instances.map((instance) => ({ ...instance, findings: instance.findings.map(withoutRows) })),
  redacted: true,
});
