import { countOf } from '../../audit/answer.js';
import { consoleOf } from '../../audit/upgrade/obstacle.js';
import type { Finding, FindingRow } from '../../audit/report-types.js';
import { isCause } from '../../causes/catalogue.js';
import { count, sum } from '../../util.js';
import { type CauseGroup, type Owner, type Spot, adviceOf, noveltyOf, sentenceOf, summaryOf } from '../grouping.js';
import { ASK_THE_SERVER } from '../plain-words.js';
import { clip } from '../terminal.js';
import { Markup, markup, withCode } from './markup.js';

const MAX_SHOWN_BYTES = 48;
/** More rows than this are folded. */
const OPEN_ROWS = 8;

const bytesOf = (row: FindingRow): string[] => row.keyHex.slice(0, 2 * MAX_SHOWN_BYTES).match(/../g) ?? [];

/** Marks the bytes between the start and the end that the two share. */
function contrast(bytes: string[], other: string[]): Markup {
  let [start, end] = [0, 0];
  const shortest = Math.min(bytes.length, other.length);
  while (start < shortest && bytes[start] === other[start]) start++;
  while (start + end < shortest && bytes.at(-1 - end) === other.at(-1 - end)) end++;
  const text = (from: number, to?: number): string => bytes.slice(from, to).join(' ');
  const middle = text(start, bytes.length - end);
  return markup`${text(0, start)} ${middle && markup`<mark>${middle}</mark>`} ${text(bytes.length - end)}`;
}

function rowLine({ kind, rows }: Finding, row: FindingRow, showsLookup: boolean): Markup {
  // Duplicates are set against each other, a lost row against the key that a client sends.
  const counterpart = bytesOf(
    kind === 'duplicate'
      ? (rows.find(({ keyHex }) => keyHex !== row.keyHex) ?? row)
      : { ...row, keyHex: row.ordinaryKeyHex ?? row.keyHex },
  );
  return markup`<tr><td>${clip(row.primaryKey, 200)}${row.isNew && markup` <b class="new">new</b>`}<td>${clip(row.storedKey, 200)}<td>${contrast(bytesOf(row), counterpart)}${showsLookup && markup`<td>${contrast(counterpart, bytesOf(row))}`}`;
}

function sidesTable({ rows, rowCount }: Finding): Markup {
  const cell = (row: string | null = null): string => clip(row ?? 'no row', 200);
  const lines = rows.map(
    ({ primaryKey, sides }) => markup`<tr><td>${cell(primaryKey)}<td>${cell(sides?.here)}<td>${cell(sides?.there)}`,
  );
  const rest = rowCount - rows.length;
  return markup`<div class="scroll"><table class="rows"><thead><tr><th>Primary key<th>Here<th>There</thead><tbody>${lines}</tbody></table></div>${rest > 0 && markup`<p class="meta">and ${rest} more rows</p>`}`;
}

function rowsTable(findings: Finding[]): Markup {
  if (findings[0]!.rows[0]?.sides) return sidesTable(findings[0]!);
  const showsLookup = findings.some(
    ({ kind, rows }) => kind !== 'duplicate' && rows.some((row) => row.ordinaryKeyHex !== undefined),
  );
  const rest = sum(findings.map(({ rowCount, rows }) => rowCount - rows.length));
  return markup`<div class="scroll"><table class="rows"><thead><tr><th>Primary key<th>Key<th>Stored bytes${showsLookup && markup`<th>Bytes of a lookup`}</thead>
${findings.map((finding) => markup`<tbody title="${finding.id}">${finding.rows.map((row) => rowLine(finding, row, showsLookup))}</tbody>`)}</table></div>${rest > 0 && markup`<p class="meta">and ${rest} more rows</p>`}`;
}

function statementsOf({ statements, settledBy }: Finding): Markup {
  const block = (title: string, lines: string[] = []): Markup | false =>
    lines.length > 0 && markup`<p>${title}</p><pre>${lines.map((line) => markup`${line}${new Markup('\n')}`)}</pre>`;
  return markup`${block(`${consoleOf(statements?.isOnNewServer)}:`, statements?.before)}${block('After the upgrade:', statements?.after)}${block(ASK_THE_SERVER, settledBy ? [settledBy] : [])}`;
}

/** `instance` is the owner's place in the filter, and `anchor` is set on the first spot of an instance. */
function spotArticle(spot: Spot, instance: number, anchor: string | undefined, sharedRemedy: string): Markup {
  const { owner, place, when, findings } = spot;
  const [first] = findings as [Finding];
  const marks = [
    findings.length === 1 && first.id,
    findings.every(({ accepted }) => accepted) && 'accepted by the baseline',
  ]
    .filter(Boolean)
    .join(' · ');
  const rows = findings.some((finding) => finding.rows.length > 0) && rowsTable(findings);
  const isLong = sum(findings.map((finding) => finding.rows.length)) > OPEN_ROWS;
  return markup`<article${anchor !== undefined && markup` id="${anchor}"`} data-kind="${first.kind}" data-instance="${instance}">
<h4>${place || 'The instance'} <span class="meta">in ${owner.label} ${marks}</span> ${noveltyOf(spot) && markup`<b class="new">${noveltyOf(spot)}</b>`}</h4>
<p>${summaryOf(spot)} <span class="cost">${when}</span></p>${rows && isLong ? markup`<details class="more"><summary>Rows</summary>${rows}</details>` : rows}${statementsOf(first)}
${adviceOf(first) !== sharedRemedy && markup`<p><b>Remedy here.</b> ${withCode(adviceOf(first))}</p>`}</article>
`;
}

export const anchorOf = (instance: number): string => `instance-${instance}`;

/** `owners` are in the order of the filter. `anchored` collects those whose first spot has been written. */
export function groupSection(group: CauseGroup, owners: Owner[], anchored: Set<Owner>, isOpen: boolean): Markup {
  const { cause, severity, spots } = group;
  const remedy = adviceOf(spots[0]!.findings[0]!);
  const articles = spots.map((spot) => {
    const instance = owners.indexOf(spot.owner);
    const anchor = anchored.has(spot.owner) ? undefined : anchorOf(instance);
    anchored.add(spot.owner);
    return spotArticle(spot, instance, anchor, remedy);
  });
  const total = count(countOf(spots.flatMap(({ findings }) => findings)), severity);
  return markup`<details class="cause ${severity}"${isOpen && markup` open`}><summary><b>${cause}</b>: ${total} in ${count(new Set(spots.map(({ owner }) => owner)).size, 'instance')}</summary>
<p>${sentenceOf(group)} ${isCause(cause) && markup`<a href="#cause-${cause}">What this means</a>`}</p><p><b>Remedy.</b> ${withCode(remedy)}</p>${articles}</details>
`;
}
