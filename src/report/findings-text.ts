/** Findings for a terminal: each cause once, with its places, a few rows and their remedies. */
import { countOf } from '../audit/answer.js';
import { consoleOf } from '../audit/upgrade/obstacle.js';
import type { Finding } from '../audit/report-types.js';
import { count, sum } from '../util.js';
import { type CauseGroup, type Spot, adviceOf, noveltyOf, sentenceOf, summaryOf } from './grouping.js';
import { ASK_THE_SERVER } from './plain-words.js';
import { type Line, clip, table, wrap } from './terminal.js';

/** How much of a cause is shown. */
export interface Detail {
  spots: number;
  /** How many spots get rows, and how many rows each. */
  spotsWithRows: number;
  rows: number;
}

export function detailFor(groups: CauseGroup[], isVerbose: boolean): Detail {
  if (isVerbose) return { spots: Infinity, spotsWithRows: Infinity, rows: Infinity };
  const isCrowded = sum(groups.map(({ spots }) => Math.min(spots.length, 8))) > 24;
  return isCrowded ? { spots: 2, spotsWithRows: 1, rows: 2 } : { spots: 8, spotsWithRows: 4, rows: 6 };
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
  const sides = shown.flatMap(({ primaryKey, sides: own }) =>
    own ? [[clip(primaryKey, 40), clip(own.here ?? 'no row', 60), clip(own.there ?? 'no row', 60)]] : [],
  );
  const cells = shown.map((row) => [
    clip(row.primaryKey, 40),
    clip(row.storedKey, 60),
    [findings.length > 1 && row.id && `[${row.id}]`, row.isNew && 'NEW'].filter(Boolean).join(' '),
    clip(row.keyHex, 48),
  ]);
  const hasMarks = cells.some((row) => row[2] !== '');
  const keys = [['primary key', 'key', '', 'key bytes'], ...cells].map((row) =>
    row.filter((_, i) => i !== 2 || hasMarks),
  );
  yield* table(sides.length > 0 ? [['primary key', 'here', 'there'], ...sides] : keys, '      ');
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
  if (finding!.settledBy) yield* [`    ${ASK_THE_SERVER}`, `      ${finding!.settledBy}`];
  if (after.length > 0) yield* ['    After the upgrade:', ...after.map((statement) => `      ${statement}`)];
}

function summaryLines(spot: Spot, showsOwner: boolean): string[] {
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
  return wrap(text, '    ').map((line, n) => (n === 0 ? line.replace('    ', '  - ') : line));
}

export function* groupLines(group: CauseGroup, detail: Detail, showsOwner: boolean): Generator<Line> {
  const { cause, severity, spots } = group;
  const total = countOf(spots.flatMap(({ findings }) => findings));
  const kinds = new Set(spots.map(({ findings }) => findings[0]!.kind));
  yield [`${cause}: ${count(total, severity)} (${[...kinds].join(', ')})`, severity === 'error' ? 'red' : 'yellow'];
  const sentence = sentenceOf(group);
  if (sentence && !kinds.has('refused')) yield* wrap(sentence, '  ');
  const ordered = spots.toSorted((a, b) => Number(noveltyOf(b) !== '') - Number(noveltyOf(a) !== ''));
  const isBrief = severity === 'warning' && detail.spots === 2;
  const shown = ordered.slice(0, isBrief ? 1 : detail.spots);
  const remedies = shown.map(({ findings }) => adviceOf(findings[0]!));
  for (const [i, spot] of shown.entries()) {
    yield* summaryLines(spot, showsOwner);
    if (i < detail.spotsWithRows && !isBrief) yield* rowLines(spot, detail.rows);
    yield* statementLines(spot);
    // Spots in a row that have one remedy share its line.
    if (remedies[i] !== remedies[i + 1]) yield* wrap(`Remedy: ${remedies[i]}`, '  ');
  }
  if (shown.length < spots.length)
    yield [`  - and ${count(spots.length - shown.length, 'more place')} (--verbose lists them)`, 'dim'];
  yield '';
}
