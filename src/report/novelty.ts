/** Marks the rows of a finding that an earlier run, or a baseline, did not have. */
import type { AuditReport, Finding } from '../audit/report-types.js';
import { mapFindings } from './each-finding.js';

export function withNewRows(finding: Finding, isKnown: (rowId: number) => boolean): Finding {
  const fresh = new Set(finding.rowIds?.filter((id) => !isKnown(id)));
  if (fresh.size === 0) return finding;
  return {
    ...finding,
    newRows: fresh.size,
    rows: finding.rows.map((row) => (fresh.has(row.rowId!) ? { ...row, isNew: true } : row)),
  };
}

/** The ids serve only to compare runs. */
export const withoutRowIds = (report: AuditReport): AuditReport =>
  mapFindings(report, (finding) => ({
    ...finding,
    rowIds: undefined,
    rows: finding.rows.map((row) => ({ ...row, rowId: undefined })),
  }));
