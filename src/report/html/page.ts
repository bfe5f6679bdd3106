/** One self-contained page: it loads nothing and reads in full with scripts off. */
import { isCopy } from '../../audit/cluster/copies.js';
import { createHash } from 'node:crypto';
import { releaseName } from '../../audit/answer.js';
import type { AuditReport } from '../../audit/report-types.js';
import { type Cause, isCause } from '../../causes/catalogue.js';
import { count, getOrAdd, sum } from '../../util.js';
import { causePage } from '../cause-text.js';
import { checklistOf } from '../checklist.js';
import { type Owner, type Standing, commonFolder, groupsOf, standingsOf } from '../grouping.js';
import type { RunRecord } from '../history.js';
import { findingsOf, outlookOf, placeOf } from '../outlook.js';
import { SCRIPT, STYLE } from './assets.js';
import { anchorOf, groupSection } from './finding-html.js';
import { Markup, markup, withCode } from './markup.js';

const MAX_TREND_RUNS = 90;

/** With no more places than this, every cause starts unfolded. */
const OPEN_SPOTS = 6;

/** `standings` come worst first, so the replica sets do too. */
function instanceTable(standings: Standing[]): Markup {
  const sets = new Map<string, Standing[]>();
  for (const standing of standings) {
    const { replicaSet } = standing.instance;
    const isMember = ({ instance }: Standing): boolean => instance.replicaSet === replicaSet && !isCopy(instance);
    const hasCompany =
      replicaSet !== null && isMember(standing) && standings.some((other) => other !== standing && isMember(other));
    getOrAdd(sets, hasCompany ? replicaSet : `alone ${standings.indexOf(standing)}`, () => []).push(standing);
  }
  const row = (own: Standing): Markup => {
    const state =
      own.findings.length > 0 ? markup`<a href="#${anchorOf(standings.indexOf(own))}">${own.state}</a>` : own.state;
    return markup`<tr class="${own.tone}"><th>${own.label}<td class="state">${state}<td>${own.source ?? '-'}<td class="wide">${own.userRows}<td class="wide">${own.errors}<td class="wide">${own.warnings}</tr>\n`;
  };
  const body = ([uuid, members]: [string, Standing[]]): Markup =>
    markup`<tbody>${members.length > 1 && markup`<tr class="set"><th colspan="6">Replica set ${uuid}</tr>`}${members.map(row)}</tbody>`;
  const folder = commonFolder(standings.map(({ instance }) => instance));
  return markup`<h2>Instances ${folder && markup`<span class="meta">in ${folder}</span>`}</h2><table id="instances"><thead><tr><th>Instance<th>State<th>Release<th class="wide">Rows<th class="wide">Errors<th class="wide">Warnings</thead>${[...sets].map(body)}</table>`;
}

function explanation(cause: Cause): Markup {
  const { sentence, facts } = causePage(cause);
  const shown = facts.filter(([label]) => ['Example', 'Cost', '`repair`'].includes(label));
  return markup`<section id="cause-${cause}"><h3>${cause}</h3><p>${sentence}</p>${shown.map(([label, text]) => markup`<p><b>${withCode(label)}.</b> ${withCode(text)}</p>`)}</section>\n`;
}

function trend(allRuns: RunRecord[]): Markup {
  const runs = allRuns.slice(-MAX_TREND_RUNS);
  const most = Math.max(1, ...runs.map(({ errors }) => errors));
  const width = Math.min(40, 640 / runs.length);
  const bar = ({ checkedAt, verdict, errors }: RunRecord, i: number): Markup => {
    const height = Math.max(3, (80 * errors) / most);
    const toneIfRun = errors > 0 ? 'error' : 'ok';
    const tone = verdict === 'failed' ? 'warning' : toneIfRun;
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
  const { instances, targets, checkedAt, verdict, redacted, version } = report;
  const { answer, reason, releases, aside } = outlookOf(report);
  const standings = standingsOf(instances, report);
  const groups = groupsOf(standings, report);
  const allow = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
  const list = (texts: string[]): Markup => markup`<ul>${texts.map((text) => markup`<li>${text}</li>`)}</ul>`;
  const skipped = standings.flatMap(({ label, instance }) =>
    instance.skipped.map((item) => `${label}: ${placeOf(item)}: ${item.reason}.`),
  );
  const notes = standings.flatMap(({ label, instance }) => instance.notes.map((text) => `${label}: ${text}`));
  const checks = checklistOf(report).map(
    ({ title, outcome, tone }) => markup`<tr class="${tone}"><th>${title}<td class="state">${outcome}</tr>`,
  );
  yield markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${allow(STYLE)}; script-src ${allow(SCRIPT)}">
<title>spacecheck: ${verdict}</title><style>${new Markup(STYLE)}</style></head><body>
<header class="${{ Yes: 'ok', No: 'error', 'Not known': 'warning' }[answer]}"><h1>Can we upgrade? <b>${answer}.</b></h1><p>${reason} ${aside}</p>
${releases.length > 0 && list(releases.map((own) => `To ${own.release}: ${own.answer}. ${own.reason}`))}
<p class="meta">${count(instances.length, 'instance')} · for ${targets.map((name) => releaseName(report, name)).join(', ')} · checked ${checkedAt} by spacecheck ${version}${redacted && ' · keys and tuples redacted'}</p></header>
<table id="checks">${checks}</table>${instanceTable(standings)}${skipped.length > 0 && markup`<h2>Not checked</h2>${list(skipped)}`}
<h2>Findings</h2>${
    groups.length > 0
      ? filters(
          report,
          standings.map(({ label }) => label),
        )
      : markup`<p>None.</p>`
  }
`.source;
  const anchored = new Set<Owner>();
  const isOpen = sum(groups.map(({ spots }) => spots.length)) <= OPEN_SPOTS;
  for (const group of groups) yield groupSection(group, standings, anchored, isOpen).source;
  const causes = [...new Set(groups.map(({ cause }) => cause))].filter(isCause);
  yield markup`${runs.length > 0 && trend(runs)}${causes.length > 0 && markup`<h2>What the causes mean</h2>${causes.map(explanation)}`}
${notes.length > 0 && markup`<details><summary>${count(notes.length, 'note')}</summary>${list(notes)}</details>`}
<script>${new Markup(SCRIPT)}</script></body></html>
`.source;
}
