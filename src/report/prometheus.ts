/** The text format that node_exporter's textfile collector reads. */
import { countOf } from '../audit/answer.js';
import type { AuditReport, Finding, InstanceReport } from '../audit/report-types.js';
import { FINDING_KINDS } from '../causes/entry.js';
import { sum } from '../util.js';

export interface RunFacts {
  /** Absent when the run failed. */
  report: AuditReport | undefined;
  exitCode: number;
  seconds: number;
}

type Sample = [labels: Record<string, string>, value: number];

const escapeLabel = (text: string): string => text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');

function* gauge(name: string, help: string, samples: Sample[]): Generator<string> {
  if (samples.length === 0) return;
  yield `# HELP spacecheck_${name} ${help}\n# TYPE spacecheck_${name} gauge\n`;
  for (const [labels, value] of samples) {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escapeLabel(text)}"`);
    yield `spacecheck_${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}\n`;
  }
}

export function* prometheusText({ report, exitCode, seconds }: RunFacts): Generator<string> {
  yield* gauge('last_run_timestamp_seconds', 'When the last run ended.', [[{}, Math.floor(Date.now() / 1000)]]);
  yield* gauge('last_run_duration_seconds', 'How long the last run took.', [[{}, Number(seconds.toFixed(3))]]);
  yield* gauge('last_run_success', '1 if the last run reached a verdict, 0 if it could not run.', [
    [{}, Number(report !== undefined)],
  ]);
  yield* gauge('last_run_exit_code', 'The exit code of the last run.', [[{}, exitCode]]);

  // The label is `path` because Prometheus keeps `instance` for the scraped host.
  const instances = report?.instances ?? [];
  const each = (value: (instance: InstanceReport) => number): Sample[] =>
    instances.map((instance) => [{ path: instance.path }, value(instance)]);
  const byKind = (value: (findings: Finding[]) => number): Sample[] =>
    instances.flatMap(({ path, findings }) =>
      FINDING_KINDS.map((kind): Sample => [{ path, kind }, value(findings.filter((finding) => finding.kind === kind))]),
    );
  yield* gauge('findings', 'Findings by kind, accepted ones included.', byKind(countOf));
  yield* gauge(
    'new_findings',
    'Findings by kind that no baseline accepts.',
    byKind((findings) => countOf(findings.filter(({ accepted }) => !accepted))),
  );
  yield* gauge(
    'finding_rows',
    'Rows in findings, by kind.',
    byKind((findings) => sum(findings.map(({ rowCount }) => rowCount))),
  );
  yield* gauge(
    'startup_blocked',
    '1 if some checked release would not start.',
    each(({ findings }) => Number(findings.some((finding) => finding.blocksStartup.length > 0))),
  );
  yield* gauge(
    'skipped',
    'Spaces and indexes that could not be checked.',
    each(({ skipped }) => skipped.length),
  );
  yield* gauge(
    'rows',
    'Live rows checked.',
    each(({ spaces }) => sum(spaces.map(({ rows }) => rows ?? 0))),
  );
  yield* gauge(
    'data_timestamp_seconds',
    'When the newest row was written.',
    each(({ dataTime }) => Math.floor(Date.parse(dataTime ?? '') / 1000)).filter(([, time]) => time >= 0),
  );
}
