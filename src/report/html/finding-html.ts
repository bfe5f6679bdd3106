import type { Finding, FindingRow } from '../../audit/report-types.js';
import { costOf, placeOf } from '../outlook.js';
import { clip } from '../terminal.js';
import { type Markup, markup, withCode } from './markup.js';

const MAX_SHOWN_BYTES = 48;

const bytesOf = (row: FindingRow): string[] => row.keyHex.slice(0, 2 * MAX_SHOWN_BYTES).match(/../g) ?? [];

/** Marks the bytes between the start and the end that the two share. */
function contrast(bytes: string[], other: string[]): Markup {
  let [start, end] = [0, 0];
  const shortest = Math.min(bytes.length, other.length);
  while (start < shortest && bytes[start] === other[start]) start++;
  while (start + end < shortest && bytes.at(-1 - end) === other.at(-1 - end)) end++;
  const text = (from: number, to?: number): string => bytes.slice(from, to).join(' ');
  const middle = text(start, bytes.length - end);
  return markup`<code>${text(0, start)} ${middle && markup`<mark>${middle}</mark>`} ${text(bytes.length - end)}</code>`;
}

function rowsTable({ kind, rows, rowCount }: Finding): Markup {
  // Duplicates are set against each other, a lost row against the key that a client sends.
  const counterpart = (row: FindingRow): string[] =>
    kind === 'duplicate'
      ? bytesOf(rows.find(({ keyHex }) => keyHex !== row.keyHex) ?? row)
      : bytesOf({ ...row, keyHex: row.ordinaryKeyHex ?? row.keyHex });
  const ordinary = rows.some((row) => row.ordinaryKeyHex !== undefined) && kind !== 'duplicate';
  const line = (row: FindingRow): Markup => markup`<tr>
<td><code>${clip(row.primaryKey, 200)}</code></td><td><code>${clip(row.storedKey, 200)}</code></td>
<td>${contrast(bytesOf(row), counterpart(row))}</td>${ordinary && markup`<td>${contrast(counterpart(row), bytesOf(row))}</td>`}</tr>`;
  return markup`<div class="scroll"><table><tr><th>Primary key</th><th>Key</th><th>Stored bytes</th>${ordinary && markup`<th>Bytes of a lookup</th>`}</tr>
${rows.map(line)}</table></div>${rowCount > rows.length && markup`<p class="meta">and ${rowCount - rows.length} more rows</p>`}`;
}

export const anchorOf = (instance: number, finding: Finding): string => `f${instance}-${finding.id}`;

export function findingArticle(finding: Finding, instance: number, instanceName: string): Markup {
  const { id, kind, cause, severity, message, remedy, rows, accepted } = finding;
  return markup`<article id="${anchorOf(instance, finding)}" class="${severity}" data-kind="${kind}" data-instance="${instance}">
<h3>${kind}${placeOf(finding) && ` in ${placeOf(finding)}`} <span class="meta">${instanceName} · ${cause} · ${id}${accepted && ' · accepted by the baseline'}</span></h3>
<p class="cost">${costOf(finding)}</p><p>${message}</p>${rows.length > 0 && rowsTable(finding)}<p><b>Remedy.</b> ${withCode(remedy)}</p></article>
`;
}
