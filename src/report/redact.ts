import type { AuditReport, Finding } from '../audit/report-types.js';
import type { Plan } from '../migrate/plan-types.js';
import { mapFindings } from './each-finding.js';

const HIDDEN = '(redacted)';

/**
 * Keys and tuples stand only in `rows`, in `lostRows` and in what a server said. A message quotes that as `confirmedBy` has it, in a
 * stored report too. The longest quote goes first, since it may hold a shorter one.
 */
function withoutRows(finding: Finding): Finding {
  const { confirmedBy, message, wordParts, lostRows } = finding;
  const bare = {
    ...finding,
    rows: [],
    ...(lostRows && { lostRows: lostRows.map(({ space }) => ({ space, fromKey: null, toKey: null })) }),
  };
  if (!confirmedBy) return bare;
  const quotes = confirmedBy.map(({ said }) => said).sort((a, b) => b.length - a.length);
  const hide = (text: string): string => quotes.reduce((rest, quote) => rest.replaceAll(quote, HIDDEN), text);
  return {
    ...bare,
    message: hide(message),
    confirmedBy: confirmedBy.map(({ release }) => ({ release, said: HIDDEN })),
    ...(wordParts && { wordParts: { ...wordParts, particulars: hide(wordParts.particulars) } }),
  };
}

export const redact = (report: AuditReport): AuditReport => ({ ...mapFindings(report, withoutRows), redacted: true });

export const redactPlan = (plan: Plan): Plan => mapFindings(plan, withoutRows);
