/** The audit report for a person: the verdict, a checklist, the instances, each cause once, and what to run next. */
import { releaseName } from '../audit/answer.js';
import { copyNote } from '../audit/cluster/copies.js';
import { type AuditReport, verdictOf } from '../audit/report-types.js';
import { formatVclock } from '../files/vclock.js';
import { count, getOrAdd, sum } from '../util.js';
import { checklistOf } from './checklist.js';
import { detailFor, groupLines } from './findings-text.js';
import { type Standing, commonFolder, groupsOf, openStandingsOf } from './grouping.js';
import { type Typed, auditSteps, comparisonSteps } from './next-steps.js';
import { type Outlook, findingsOf, outlookOf, placeOf } from './outlook.js';
import { shardingInWords } from './plain-words.js';
import { type Line, type Style, table, wrap } from './terminal.js';

const VERDICT_STYLE = { clean: 'green', warnings: 'yellow', incomplete: 'yellow', errors: 'red' } as const;
const TONE_STYLE = { error: 'red', warning: 'yellow', ok: 'green' } as const;
/** Past this many instances, the clean ones are only counted. */
const MAX_CLEAN_LISTED = 40;
const MAX_REMARKS = 6;

const styled = (lines: string[], style: Style): Line[] => lines.map((line) => [line, style]);

function* verdictLines(
  report: AuditReport,
  standings: Standing[],
  { answer, reason, releases, aside }: Outlook,
): Generator<Line> {
  const open = standings.map(({ instance }) => instance);
  const hasAccepted = findingsOf({ ...report, instances: open }).length < findingsOf(report).length;
  const verdict = verdictOf(open);
  const headline = hasAccepted && verdict === 'clean' ? 'NOTHING NEW' : verdict.toUpperCase();
  const [errors, warnings] = [sum(standings.map((own) => own.errors)), sum(standings.map((own) => own.warnings))];
  yield [
    `${headline}: ${count(errors, hasAccepted ? 'new error' : 'error')}, ${count(warnings, 'warning')}`,
    VERDICT_STYLE[verdict],
  ];
  yield* wrap(`Can we upgrade? ${answer}. ${reason}`, '');
  for (const own of releases) yield* wrap(`To ${own.release}: ${own.answer}. ${own.reason}`, '  ');
  if (aside) yield* wrap(aside, '');
}

function* instanceLines(standings: Standing[], isVerbose: boolean): Generator<Line> {
  const [{ instance, label, source, userRows, systemRows }] = standings as [Standing];
  if (standings.length === 1) {
    const size = `${count(userRows, 'row')} and ${count(systemRows, 'system row')}`;
    return yield* styled(
      wrap(
        source === null
          ? `${label}: not read`
          : `${label}: Tarantool ${source}, vclock ${formatVclock(instance.vclock ?? {})}, ${size}`,
        '',
      ),
      'bold',
    );
  }
  const shown = standings.filter(({ tone }, i) => isVerbose || tone !== 'ok' || i < MAX_CLEAN_LISTED);
  const folder = commonFolder(standings.map((own) => own.instance));
  yield* styled(wrap(`${count(standings.length, 'instance')}${folder && ` in ${folder}`}, worst first`, ''), 'bold');
  const cells = shown.map((own) => [own.label, own.source ?? '-', String(own.userRows), String(own.errors), own.state]);
  const [heading, ...rows] = table([['instance', 'release', 'rows', 'errors', 'state'], ...cells], '  ');
  yield [heading!, 'dim'];
  yield* rows.map((row, i): Line => [row, TONE_STYLE[shown[i]!.tone]]);
  if (shown.length < standings.length) yield `  and ${standings.length - shown.length} more, all clean`;
}

/** A remark that many instances share is made once. */
function* remarkLines(
  standings: Standing[],
  prefix: string,
  remarksOf: (standing: Standing) => string[],
  most: number,
): Generator<string> {
  const owners = new Map<string, string[]>();
  for (const standing of standings)
    for (const remark of remarksOf(standing)) getOrAdd(owners, remark, () => []).push(standing.label);
  for (const [remark, labels] of [...owners].slice(0, most)) {
    const where =
      standings.length === 1
        ? ''
        : ` (${labels.length > 2 && most !== Infinity ? count(labels.length, 'instance') : labels.join(', ')})`;
    yield* wrap(`${prefix}: ${remark}${where}`, '');
  }
  if (owners.size > most) yield `${prefix}: ${owners.size - most} more (--verbose lists them)`;
}

export interface TextOptions {
  typed?: Typed | undefined;
  isVerbose?: boolean;
}

export function* auditLines(
  report: AuditReport,
  { typed = { paths: [], flags: [] }, isVerbose = false }: TextOptions = {},
): Generator<Line> {
  const standings = openStandingsOf(report);
  const outlook = outlookOf(report);
  const groups = groupsOf(standings, report);
  yield* verdictLines(report, standings, outlook);
  if (report.baseline) {
    yield `Baseline: ${count(report.baseline.accepted, 'finding')} accepted and not shown.`;
    for (const entry of report.baseline.obsolete)
      yield `  no longer applies: ${entry.kind} in ${placeOf(entry) || 'the instance'} [${entry.id}]`;
  }
  yield '';
  const targets = report.targets.map((name) =>
    releaseName(report, name) === name ? name : `${releaseName(report, name)} (${name})`,
  );
  yield* styled(
    wrap(`Checked by spacecheck${report.version ? ` ${report.version}` : ''} for ${targets.join(', ')}`, ''),
    'bold',
  );
  for (const { title, outcome, tone } of checklistOf(report))
    yield [`  ${`${title} `.padEnd(46, '.')} ${outcome}`, TONE_STYLE[tone]];
  yield '';
  yield* instanceLines(standings, isVerbose);
  const most = isVerbose ? Infinity : MAX_REMARKS;
  const sets = report.replicaSets.filter(({ members }) => members.length > 1);
  if (sets.length > 0)
    yield* wrap(
      `In ${count(sets.length, 'replica set')}, ${sum(sets.map(({ compared }) => compared.length))} of ${sum(sets.map(({ members }) => members.length))} instances were compared, at the last point that they share.`,
      '',
    );
  if (report.sharding) yield* wrap(shardingInWords(report.sharding), '');
  yield* styled(
    [
      ...remarkLines(
        standings,
        'not checked',
        ({ instance }) => instance.skipped.map((item) => `${placeOf(item)}: ${item.reason}`),
        most,
      ),
    ],
    'yellow',
  );
  // Other notes must not crowd these out.
  const copyNotes = ({ instance: { copyOf } }: Standing): string[] => (copyOf === undefined ? [] : [copyNote(copyOf)]);
  yield* styled([...remarkLines(standings, 'note', copyNotes, most)], 'dim');
  yield* styled(
    [
      ...remarkLines(
        standings,
        'note',
        (own) => own.instance.notes.filter((note) => !copyNotes(own).includes(note)),
        standings.length > 1 && !isVerbose ? 2 : most,
      ),
    ],
    'dim',
  );
  yield '';
  const detail = detailFor(groups, isVerbose);
  for (const group of groups) yield* groupLines(group, detail, standings.length > 1);
  yield* verdictLines(report, standings, outlook);
  yield* comparisonSteps(report);
  yield* auditSteps(report, standings, outlook, typed, isVerbose);
}
