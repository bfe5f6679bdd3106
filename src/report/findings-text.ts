/** Findings for a terminal: each cause once, with its places, a few rows and its remedy. */
import { countOf } from '../audit/answer.js';
import { consoleOf } from '../audit/upgrade/obstacle.js';
import type { Finding } from '../audit/report-types.js';
import { count, sum } from '../util.js';
import { type CauseGroup, type Spot, noveltyOf, sentenceOf, summaryOf } from './grouping.js';
import { type Line, clip, table, wrap } from './terminal.js';

/** How much of a cause is shown. */
export interface Detail {
  spots: number;
  /** How many spots get rows, and how many rows each. */
  spotsWithRows: number;
  rows: number;
  remedies: number;
}

export function detailFor(groups: CauseGroup[], isVerbose: boolean): Detail {
  if (isVerbose) return { spots: Infinity, spotsWithRows: Infinity, rows: Infinity, remedies: Infinity };
  const isCrowded = sum(groups.map(({ spots }) => Math.min(spots.length, 8))) > 24;
  return isCrowded
    ? { spots: 2, spotsWithRows: 1, rows: 2, remedies: 1 }
    : { spots: 8, spotsWithRows: 4, rows: 6, remedies: 3 };
}

function* rowLines({ findings }: Spot, most: number): Generator<Line> {
  const isFresh = (finding: Finding): boolean => finding.isNew === true || (finding.newRows ?? 0) > 0;
  const all = findings
    .toSorted((a, b) => Number(isFresh(b)) - Number(isFresh(a)))
    .flatMap(({ id, rows }) =>
      rows
        .toSorted((a, b) => Number(b.isNew ?? false) - Number(a.isNew ?? false))
        .map((row, i) => ({ ...row, id: i === 0 ? id : '' })),
    );
  const shown = all.slice(0, most);
  if (shown.length === 0) return;
  const cells = shown.map((row) => [
    clip(row.primaryKey, 40),
    clip(row.storedKey, 60),
    [findings.length > 1 && row.id && `[${row.id}]`, row.isNew && 'NEW'].filter(Boolean).join(' '),
    clip(row.keyHex, 48),
  ]);
  const hasMarks = cells.some((row) => row[2] !== '');
  yield* table(
    [['primary key', 'key', '', 'key bytes'], ...cells].map((row) => row.filter((_, i) => i !== 2 || hasMarks)),
    '      ',
  );
  const rest = sum(findings.map(({ rowCount }) => rowCount)) - shown.length;
  if (rest > 0 && most > 2)
    yield [
      `      ... and ${rest} more (${all.length > shown.length ? '--verbose' : '--max-rows 0'} lists them)`,
      'dim',
    ];
}

/** They are for pasting, so they are never wrapped. */
function* statementLines({ findings: [finding] }: Spot): Generator<Line> {
  const { before = [], after = [], isOnNewServer } = finding!.statements ?? {};
  if (before.length > 0)
    yield* [`    ${consoleOf(isOnNewServer)}:`, ...before.map((statement) => `      ${statement}`)];
  if (after.length > 0) yield* ['    After the upgrade:', ...after.map((statement) => `      ${statement}`)];
}

export const adviceOf = ({ remedy, statements }: Finding): string =>
  remedy
    .split('\n')
    .filter((line) => !statements || !/^(On the (old|new) server|After the upgrade): /.test(line))
    .join(' ');

export function* groupLines(
  { cause, severity, spots }: CauseGroup,
  detail: Detail,
  showsOwner: boolean,
): Generator<Line> {
  const total = countOf(spots.flatMap(({ findings }) => findings));
  const kinds = new Set(spots.map(({ findings }) => findings[0]!.kind));
  yield [`${cause}: ${count(total, severity)} (${[...kinds].join(', ')})`, severity === 'error' ? 'red' : 'yellow'];
  if (spots[0]!.findings[0]!.kind !== 'refused') yield* wrap(sentenceOf(cause), '  ');
  const ordered = spots.toSorted((a, b) => Number(noveltyOf(b) !== '') - Number(noveltyOf(a) !== ''));
  const shown = ordered.slice(0, severity === 'warning' && detail.spots === 2 ? 1 : detail.spots);
  for (const [i, spot] of shown.entries()) {
    const { owner, place, when, findings } = spot;
    const where = [place, showsOwner && owner.label].filter(Boolean).join(' in ');
    const text = [
      noveltyOf(spot),
      where && `${where}:`,
      summaryOf(spot),
      when,
      findings.length === 1 && `[${findings[0]!.id}]`,
    ]
      .filter(Boolean)
      .join(' ');
    yield* wrap(text, '    ').map((line, n) => (n === 0 ? line.replace('    ', '  - ') : line));
    if (i < detail.spotsWithRows && (severity === 'error' || detail.spots > 2)) yield* rowLines(spot, detail.rows);
    yield* statementLines(spot);
  }
  if (shown.length < spots.length)
    yield [`  - and ${count(spots.length - shown.length, 'more place')} (--verbose lists them)`, 'dim'];
  const remedies = [...new Set(shown.map(({ findings }) => adviceOf(findings[0]!)))];
  for (const remedy of remedies.slice(0, detail.remedies)) yield* wrap(`Remedy: ${remedy}`, '  ');
  yield '';
}
