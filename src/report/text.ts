/** The audit report for a person: the verdict, then each fault's cost, its rows, and what to run next. */
import { type AuditReport, type Finding, type InstanceReport, unaccepted, verdictOf } from '../audit/report-types.js';
import { formatVclock } from '../files/vclock.js';
import { DEFAULT_TARGETS } from '../rules/rule-sets.js';
import { count, sum } from '../util.js';
import { costOf, countOf, findingsOf, outlookOf, placeOf } from './outlook.js';
import { type Line, clip, shellWord, table, wrap } from './terminal.js';

const VERDICT_STYLE = { clean: 'green', warnings: 'yellow', incomplete: 'yellow', errors: 'red' } as const;

/** `explained` collects the remedies already printed, which are not repeated. */
export function* findingLines(finding: Finding, explained: Set<string>): Generator<Line> {
  const { id, kind, cause, severity, rows, rowCount, blocksStartup, remedy } = finding;
  const place = placeOf(finding);
  yield [`${severity} ${kind}${place && ` in ${place}`} (${cause}) [${id}]`, severity === 'error' ? 'red' : 'yellow'];
  const holds =
    blocksStartup.length > 0 && finding.rules.length > 0 ? ` It holds under: ${finding.rules.join(', ')}.` : '';
  if (costOf(finding)) yield [`  ${costOf(finding)}${holds}`, 'bold'];
  yield* wrap(finding.message, '  ');
  if (finding.file !== undefined && kind === 'misordered')
    yield `  First in ${finding.file} at offset ${finding.offset}.`;
  if (rows.length > 0)
    yield* table(
      [
        ['primary key', 'key', 'key bytes'],
        ...rows.map((row) => [clip(row.primaryKey), clip(row.storedKey), clip(row.keyHex, 48)]),
      ],
      '    ',
    );
  if (rows.length > 0 && rowCount > rows.length)
    yield `    ... and ${rowCount - rows.length} more (--max-rows 0 lists all)`;
  if (!explained.has(remedy)) yield* wrap(`Remedy: ${remedy}`, '  ');
  explained.add(remedy);
  yield '';
}

function* instanceLines(instance: InstanceReport, showsHost: boolean): Generator<Line> {
  const { host, path, source, vclock, spaces, findings, skipped, notes } = instance;
  const name = showsHost ? `${host}:${path}` : path;
  const size = `${count(sum(spaces.map(({ rows }) => rows ?? 0)), 'row')} in ${count(spaces.length, 'space')}`;
  yield [
    source === null
      ? `${name}: not read`
      : `${name}: Tarantool ${source}, vclock ${formatVclock(vclock ?? {})}, ${size}`,
    'bold',
  ];
  for (const note of notes) yield* wrap(`note: ${note}`, '').map((line): Line => [line, 'dim']);
  for (const item of skipped) yield [`not checked: ${placeOf(item)}: ${item.reason}`, 'yellow'];
  yield '';
  const explained = new Set<string>();
  const urgency = ({ kind, blocksStartup, severity }: Finding): number =>
    kind === 'damaged' ? 0 : blocksStartup.length > 0 ? 1 : severity === 'error' ? 2 : 3;
  for (const finding of findings.toSorted((a, b) => urgency(a) - urgency(b))) yield* findingLines(finding, explained);
}

const REPAIRABLE = ['duplicate', 'unreachable', 'misordered', 'missing-entry', 'replay-conflict'];

/** `layoutFlags` are the arguments that `repair` needs to find the same files. */
export function* auditLines(report: AuditReport, layoutFlags: string[] = []): Generator<Line> {
  const open = unaccepted(report.instances);
  const findings = findingsOf({ ...report, instances: open });
  const of = (severity: string): number => countOf(findings.filter((finding) => finding.severity === severity));
  const hasAccepted = findings.length < findingsOf(report).length;
  const verdict = verdictOf(open);
  const { answer, reason } = outlookOf(report);
  const headline = hasAccepted && verdict === 'clean' ? 'NOTHING NEW' : verdict.toUpperCase();
  yield [
    `${headline}: ${count(of('error'), hasAccepted ? 'new error' : 'error')}, ${count(of('warning'), 'warning')}`,
    VERDICT_STYLE[verdict],
  ];
  yield `Can we upgrade? ${answer}. ${reason}`;
  if (report.baseline) {
    yield `Baseline: ${count(report.baseline.accepted, 'finding')} accepted and not shown.`;
    for (const entry of report.baseline.obsolete)
      yield `  no longer applies: ${entry.kind} in ${placeOf(entry) || 'the instance'} [${entry.id}]`;
  }
  for (const { uuid, members, compared } of report.replicaSets.filter((set) => set.members.length > 1)) {
    yield `Replica set ${uuid}: ${members.length} instances, ${compared.length} at a shared vclock and compared.`;
  }
  yield '';
  const showsHost = new Set(open.map(({ host }) => host)).size > 1;
  for (const instance of open) yield* instanceLines(instance, showsHost);

  const targets =
    report.targets.join() === DEFAULT_TARGETS.join() ? [] : report.targets.map((name) => `--target ${shellWord(name)}`);
  for (const { path, findings: own } of open) {
    if (own.some(({ kind }) => kind === 'damaged') || !own.some(({ kind }) => REPAIRABLE.includes(kind))) continue;
    yield [['Next: spacecheck repair', shellWord(path), ...layoutFlags, ...targets].join(' '), 'bold'];
  }
}
