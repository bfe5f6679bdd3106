import { type AuditReport, exitCodeOf } from '../audit/report-types.js';
import { writeAtomically } from '../files/user-files.js';
import { withoutWordParts } from '../report/each-finding.js';
import type { RunRecord } from '../report/history.js';
import type { Typed } from '../report/next-steps.js';
import { redact } from '../report/redact.js';
import { auditLines } from '../report/text.js';
import { confirm, print } from './output.js';

interface VerdictFlags {
  json: boolean;
  redact: boolean;
  strict: boolean;
  quiet: boolean;
  verbose: boolean;
  html: string | undefined;
}

/** Prints a report and writes its page. Returns the exit code. */
export async function publish(
  full: AuditReport,
  flags: VerdictFlags,
  runs: RunRecord[],
  typed: Typed,
): Promise<number> {
  const report = flags.redact ? redact(full) : full;
  const exitCode = exitCodeOf(report, flags.strict);
  if (flags.html !== undefined)
    writeAtomically(flags.html, (await import('../report/html/page.js')).htmlPage(report, runs));
  if (!flags.quiet || exitCode !== 0)
    await print(flags.json ? withoutWordParts(report) : report, flags.json, () =>
      auditLines(report, { typed, isVerbose: flags.verbose }),
    );
  if (flags.html !== undefined) confirm(flags.html, flags);
  return exitCode;
}
