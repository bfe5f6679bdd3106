/** An audit with all that a scheduled run adds: baseline, history and metrics. */
import type { AuditReport } from '../audit/report-types.js';
import { SpacecheckError, usage } from '../errors.js';
import { shellWord } from '../escape.js';
import { jsonText } from '../files/json.js';
import { writeAtomically } from '../files/user-files.js';
import type { RunHistory, RunRecord } from '../report/history.js';
import { withoutRowIds } from '../report/novelty.js';
import type { KnownInstance } from '../report/roll.js';
import type { AuditFlags } from './audit-flags.js';
import { carriedFlags, parseDuration, reading, requireOutsideInput, serverOptions } from './options.js';
import { confirm } from './output.js';
import { publish } from './publish.js';

async function auditAsAsked(paths: string[], flags: AuditFlags): Promise<AuditReport> {
  // Loaded here, so that a module which fails to load still leaves a failed run's metrics and history.
  const { audit } = await import('../audit/audit.js');
  const maxAge = flags['max-age'] === undefined ? undefined : parseDuration(flags['max-age']);
  const progress = flags.progress ?? (flags.quiet ? false : undefined);
  return reading(paths, { ...flags, progress }, (options) =>
    audit(paths, {
      ...options,
      ...serverOptions(flags),
      targets: flags.target,
      maxRows: flags['max-rows'],
      maxGroups: flags['max-groups'],
      spaces: flags.space,
      excludeSpaces: flags['exclude-space'],
      excludeIndexes: flags['exclude-index'],
      maxAge,
      identifyRows: (flags.baseline ?? flags['write-baseline'] ?? flags.state) !== undefined,
    }),
  );
}

/** `roll` has the instances that the last run saw. */
async function check(paths: string[], flags: AuditFlags, roll: KnownInstance[] = []): Promise<AuditReport> {
  const { baseline: readFrom, 'write-baseline': writeTo } = flags;
  const baselines = (readFrom ?? writeTo) === undefined ? undefined : await import('../report/baseline.js');
  let baseline = readFrom === undefined ? undefined : baselines?.readBaseline(readFrom);
  const { callRoll } = await import('../report/roll-call.js');
  let report = await auditAsAsked(paths, flags);
  if (writeTo === undefined && !flags['accept-missing']) report = callRoll(report, roll);
  if (writeTo === undefined && baseline) report = callRoll(report, baselines!.expectedBy(baseline, report));
  if (!baselines) return report;
  if (writeTo !== undefined) writeAtomically(writeTo, jsonText(baselines.baselineOf(report)));
  baseline ??= baselines.baselineOf(report);
  return baselines.applyBaseline(report, baseline);
}

async function checkAndRecord(
  paths: string[],
  flags: AuditFlags,
  history: RunHistory,
): Promise<[AuditReport, RunRecord[]]> {
  const checked = await check(paths, flags, await history.roll()).catch(async (error: unknown) => {
    await history.recordFailure((error as Error).message, flags['keep-runs']);
    throw error;
  });
  const report = await history.markNew(checked);
  await history.record(report, flags['keep-runs']);
  return [report, flags.html === undefined ? [] : (await history.read()).runs];
}

export async function runAudit(paths: string[], flags: AuditFlags): Promise<number> {
  const until = flags.until === undefined ? [] : [`--until ${shellWord(flags.until)}`];
  if (until.length > 0 && (flags.state ?? flags.prometheus) !== undefined)
    throw usage('--state and --prometheus record how an instance is now, so they do not go with --until');
  try {
    requireOutsideInput([flags.prometheus, flags.state, flags.html, flags['write-baseline']], paths, flags);
  } catch (error) {
    // An input that cannot be found is the audit's failure to report, with metrics and history.
    if (!(error instanceof SpacecheckError) || error.code === 'REFUSED') throw error;
  }
  let outcome: { report: AuditReport | undefined; exitCode: number } = { report: undefined, exitCode: 2 };
  try {
    const [report, runs] =
      flags.state === undefined
        ? [await check(paths, flags), []]
        : await (
            await import('../report/history.js')
          ).RunHistory.with(flags.state, true, (history) => checkAndRecord(paths, flags, history));
    outcome = {
      report,
      exitCode: await publish(withoutRowIds(report), flags, runs, { paths, flags: [...carriedFlags(flags), ...until] }),
    };
    if (flags['write-baseline'] !== undefined) confirm(flags['write-baseline'], flags);
    return outcome.exitCode;
  } finally {
    if (flags.prometheus !== undefined) {
      writeAtomically(
        flags.prometheus,
        (await import('../report/prometheus.js')).prometheusText({ ...outcome, seconds: process.uptime() }),
      );
      if (outcome.report) confirm(flags.prometheus, flags);
    }
  }
}
