/** One self-contained page: it loads nothing and reads in full with scripts off. */
import { createHash } from 'node:crypto';
import type { AuditReport, InstanceReport } from '../../audit/report-types.js';
import { formatVclock } from '../../files/vclock.js';
import { isSystemId } from '../../schema/model.js';
import { count, getOrAdd, sum } from '../../util.js';
import type { RunRecord } from '../history.js';
import { countOf, findingsOf, outlookOf, placeOf } from '../outlook.js';
import { SCRIPT, STYLE } from './assets.js';
import { anchorOf, findingArticle } from './finding-html.js';
import { Markup, markup } from './markup.js';

const MAX_TREND_RUNS = 90;

/** The cell of each index, and of each space or instance that has findings of its own. */
function cellsOf({ spaces, skipped, findings }: InstanceReport, number: number): Map<string, Markup> {
  const cells = new Map<string, Markup>();
  for (const { name, indexes } of spaces.filter(({ id }) => !isSystemId(id))) {
    for (const index of indexes) cells.set(placeOf({ space: name, index }), markup`<td class="ok">ok</td>`);
  }
  for (const item of skipped)
    cells.set(placeOf(item), markup`<td class="skipped" title="${item.reason}">not checked</td>`);
  const byPlace = new Map<string, typeof findings>();
  for (const finding of findings) getOrAdd(byPlace, placeOf(finding) || '(files)', () => []).push(finding);
  for (const [place, own] of byPlace) {
    const errors = own.filter(({ severity }) => severity === 'error');
    const [tone, worst] = errors.length > 0 ? ['error', errors] : ['warning', own];
    cells.set(
      place,
      markup`<td class="${tone}"><a href="#${anchorOf(number, worst[0]!)}">${count(countOf(worst), tone)}</a></td>`,
    );
  }
  return cells;
}

function grid(instances: InstanceReport[], names: string[]): Markup {
  const columns = instances.map(cellsOf);
  const places = [...new Set(columns.flatMap((cells) => [...cells.keys()]))];
  const heading = ({ source, vclock, spaces }: InstanceReport, i: number): Markup => {
    const facts =
      source === null
        ? 'not read'
        : `${source} · ${formatVclock(vclock ?? {})} · ${count(sum(spaces.map(({ rows }) => rows ?? 0)), 'row')}`;
    return markup`<th>${names[i]}<br><span class="meta">${facts}</span></th>`;
  };
  return markup`<h2>Indexes</h2><div class="scroll"><table id="grid"><tr><th>Index</th>${instances.map(heading)}</tr>
${places.map((place) => markup`<tr><th>${place}</th>${columns.map((cells) => cells.get(place) ?? markup`<td></td>`)}</tr>\n`)}</table></div>
<p class="meta">System spaces are checked too, and shown only where they have a finding.</p>`;
}

function trend(allRuns: RunRecord[]): Markup {
  const runs = allRuns.slice(-MAX_TREND_RUNS);
  const most = Math.max(1, ...runs.map(({ errors }) => errors));
  const width = Math.min(40, 640 / runs.length);
  const bar = ({ checkedAt, verdict, errors }: RunRecord, i: number): Markup => {
    const height = Math.max(3, (80 * errors) / most);
    const tone = verdict === 'failed' ? 'warning' : errors > 0 ? 'error' : 'ok';
    return markup`<rect class="${tone}" x="${i * width}" y="${96 - height}" width="${width * 0.8}" height="${height}"><title>${checkedAt}: ${verdict}, ${count(errors, 'error')}</title></rect>`;
  };
  return markup`<h2>Trend</h2><svg id="trend" viewBox="0 0 640 114" role="img" aria-label="Errors in each run"><text y="10">Errors in each run, at most ${most}</text>
${runs.map(bar)}<text y="111">${runs[0]!.checkedAt.slice(0, 10)} to ${runs.at(-1)!.checkedAt.slice(0, 10)}, ${count(runs.length, 'run')}</text></svg>`;
}

function filters(report: AuditReport, names: string[]): Markup {
  const kinds = [...new Set(findingsOf(report).map(({ kind }) => kind))];
  return markup`<form><label>Search <input name="text" type="search"></label>
<label>Kind <select name="kind"><option value="">all</option>${kinds.map((kind) => markup`<option>${kind}</option>`)}</select></label>
<label>Instance <select name="instance"><option value="">all</option>${names.map((name, i) => markup`<option value="${i}">${name}</option>`)}</select></label>
<output class="meta"></output></form>`;
}

export function* htmlPage(report: AuditReport, runs: RunRecord[] = []): Generator<string> {
  const { instances, targets, checkedAt, verdict, redacted } = report;
  const { answer, reason } = outlookOf(report);
  const names = instances.map(({ host, path }) =>
    instances.some((other) => other.host !== host) ? `${host}:${path}` : path,
  );
  const allow = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
  const remarks = instances.flatMap(({ notes, skipped }, i) =>
    [...skipped.map((item) => `${placeOf(item)} was not checked: ${item.reason}.`), ...notes].map(
      (text) => `${names[i]}: ${text}`,
    ),
  );
  yield markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${allow(STYLE)}; script-src ${allow(SCRIPT)}">
<title>spacecheck: ${verdict}</title><style>${new Markup(STYLE)}</style></head><body>
<header class="${{ Yes: 'ok', No: 'error', 'Not known': 'warning' }[answer]}"><h1>Can we upgrade? <b>${answer}.</b></h1><p>${reason}</p>
<p class="meta">${count(instances.length, 'instance')} · targets ${targets.join(', ')} · checked ${checkedAt}${redacted && ' · keys and tuples redacted'}</p></header>
${grid(instances, names)}<h2>Findings</h2>${findingsOf(report).length > 0 ? filters(report, names) : markup`<p>None.</p>`}
`.source;
  for (const [i, { findings }] of instances.entries())
    for (const finding of findings) yield findingArticle(finding, i, names[i]!).source;
  yield markup`${runs.length > 0 && trend(runs)}${remarks.length > 0 && markup`<h2>Notes</h2><ul>${remarks.map((text) => markup`<li>${text}</li>`)}</ul>`}
<script>${new Markup(SCRIPT)}</script></body></html>
`.source;
}
