import { audit } from '../audit/audit.js';
import type { AuditReport } from '../audit/report-types.js';
import { usage } from '../errors.js';
import { isDirectory } from '../files/directory.js';
import { mergeReports, readReport } from '../report/merge-reports.js';
import { runbookLines } from '../runbook/markdown.js';
import { runbookExitCode, runbookOf } from '../runbook/runbook.js';
import type { ReadFlags, ServerFlags } from './flags.js';
import { reading, serverOptions } from './options.js';
import { print } from './output.js';

type RunbookFlags = ReadFlags &
  ServerFlags & { target: string; json: boolean } & Record<'primary' | 'successor', string[] | undefined> & {
    from: string | undefined;
  };

const isReport = (path: string): boolean => /\.json$/i.test(path) && !isDirectory(path);

async function reportOn(paths: string[], flags: RunbookFlags): Promise<AuditReport> {
  if (!paths.some(isReport))
    return reading(paths, flags, (options) =>
      audit(paths, { ...options, ...serverOptions(flags), targets: [flags.target] }),
    );
  if (!paths.every(isReport)) throw usage('give either data or the JSON reports of audits, not both');
  if (flags.server) throw usage('--server needs the data; give it to the audits that make the reports');
  return mergeReports(paths.map(readReport));
}

export async function runRunbook(paths: string[], flags: RunbookFlags): Promise<number> {
  const { target, primary: primaries, successor: successors, from } = flags;
  const runbook = runbookOf(await reportOn(paths, flags), target, { primaries, successors, from });
  await print(runbook, flags.json, runbookLines);
  return runbookExitCode(runbook);
}
