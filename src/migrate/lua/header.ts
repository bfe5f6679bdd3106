/** The comment at the top of a script: its commands, and all that it changes, for a DBA who reviews it. */
import { FORMAT_AT } from '../../audit/upgrade/formats.js';
import { escapeControls } from '../../escape.js';
import { decodeRow } from '../../schema/decode.js';
import { SystemSpace, placeName } from '../../schema/model.js';
import { count, isRecord } from '../../util.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import type { CopyJob, InPlaceJob, Job } from './jobs.js';
import type { Step } from './steps.js';

const COMMANDS = [
  'dofile(SCRIPT)                   runs it, or finishes it after a stop, a crash or a change of leader',
  "loadfile(SCRIPT)('start')        the same, and returns at once",
  "loadfile(SCRIPT)('status')",
  "loadfile(SCRIPT)('rate', 1000)   rows a second; 0 for no limit",
  "loadfile(SCRIPT)('hold')         keeps the last step back until ('release')",
  "loadfile(SCRIPT)('stop')",
  "loadfile(SCRIPT)('undo')         takes it back, if no value has been converted yet",
  "loadfile(SCRIPT)('guard')        on a replica: keeps keys unique should it become the leader halfway",
];

const listIn = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** A field of a format, or a part of an index in either of its spellings. */
function specInWords(spec: unknown): string {
  if (Array.isArray(spec)) return `field ${Number(spec[0]) + 1} ${String(spec[1])}`;
  const {
    name,
    field,
    path = '',
    type = 'any',
    is_nullable,
    collation,
  } = isRecord(spec) ? spec : ({} as Record<string, unknown>);
  const place = typeof name === 'string' ? name : `field ${Number(field) + 1}${String(path)}`;
  return `${place} ${String(type)}${is_nullable ? ' nullable' : ''}${collation === undefined ? '' : ' with a collation'}`;
}

function spaceStepInWords({ was, row }: Step): string {
  const [old, fresh] = [was!, row!].map((own) => listIn(decodeRow(own)[FORMAT_AT]).map(specInWords)) as [
    string[],
    string[],
  ];
  const name = String(decodeRow(row!)[2]);
  if (fresh.length === 0 && old.length > 0) return `take the format off ${name}`;
  const changed = fresh.filter((field, i) => field !== old[i]);
  return changed.length > 0
    ? `in the format of ${name}: ${changed.join(', ')}`
    : `take off or put back the defaults and foreign keys of ${name}`;
}

function stepInWords(step: Step): string {
  const { table, was, row, builds, pauses } = step;
  if (table === SystemSpace.space) return spaceStepInWords(step);
  const fields = decodeRow((row ?? was)!);
  if (table !== SystemSpace.index) return `${row ? 'create' : 'drop'} the foreign key ${String(fields[0])}`;
  const [, , name, kind, options, parts] = fields;
  if (!row) return `drop the index ${String(name)}`;
  const unique = isRecord(options) && options.unique !== false ? 'unique ' : '';
  const effects = `${builds ? '; the server builds it' : ''}${pauses ? ', and writes are refused meanwhile' : ''}`;
  return `${was ? 'alter' : 'create'} the index ${String(name)}: ${unique}${String(kind).toLowerCase()} on ${listIn(parts).map(specInWords).join(', ')}${effects}`;
}

function conversionsInWords({ before: { space }, recodings }: SpaceChange): string {
  const converted = recodings.filter(({ to }) => to !== 'checked');
  const words = converted.map(
    (own) => `${placeName(space, own)} ${own.to === 'ordinary' ? 'in its ordinary form' : `as ${own.type}`}`,
  );
  return words.join(', ') || 'as they are';
}

const removalInWords = ({ before, removals }: SpaceChange): string[] =>
  removals.size > 0
    ? [`remove ${count(removals.size, 'duplicate')} from ${before.space.name}, once the quarantine file has them`]
    : [];

function inPlaceInWords({ changes: [change], steps, widening, recodings }: InPlaceJob): string[] {
  const rewrite = `rewrite the rows, with ${conversionsInWords(change)}`;
  return [
    'check every row, and refuse writes that the new definition would refuse',
    ...removalInWords(change),
    ...steps.slice(0, widening).map(stepInWords),
    ...(recodings.length > 0
      ? [recodings.every(({ to }) => to === 'ordinary') ? rewrite : `${rewrite}. NO UNDO FROM HERE ON`]
      : []),
    ...steps.slice(widening).map(stepInWords),
  ];
}

function copyInWords({ changes, steps, unlinking, redefining }: CopyJob): string[] {
  const names = changes.map(({ before }) => before.space.name).join(', ');
  return [
    ...changes.map(
      (change) => `copy the rows of ${change.before.space.name} out, ${conversionsInWords(change)}, and compare them`,
    ),
    ...changes.flatMap(removalInWords),
    ...steps.slice(0, unlinking).map(stepInWords),
    `empty ${names}. NO UNDO FROM HERE ON`,
    ...steps.slice(unlinking, redefining).map(stepInWords),
    'copy the rows back, and compare them',
    ...steps.slice(redefining).map(stepInWords),
    'drop the copy',
  ];
}

/** From what to what. */
function summaryOf(change: SpaceChange): string[] {
  const { name, format, indexes, rowsQuarantined } = change.describe();
  const typed = (list: typeof format): string =>
    list.map(({ field, from, to }) => ` ${field}: ${from} -> ${to};`).join('');
  return [
    `${name}:${typed(format)}${rowsQuarantined > 0 ? ` rows to remove: ${rowsQuarantined}` : ''}`,
    ...indexes
      .filter(({ action }) => action !== 'untouched')
      .map((index) => `  index ${index.name} is ${index.action}:${typed(index.parts)} ${index.reason}`),
  ];
}

function jobInWords(job: Job): string[] {
  const steps = job.kind === 'copy' ? copyInWords(job) : inPlaceInWords(job);
  return ['', ...job.changes.flatMap(summaryOf), ...steps.map((step, i) => `  ${i + 1}. ${step}`)];
}

function warningsOf(job: Job): string[] {
  if (job.reasonToStop) return [`STOP THE APPLICATION FIRST. ${job.reasonToStop}.`];
  const warnings = job.kind === 'in_place' ? [job.misleadsReaders, job.misleadsSql] : [];
  return warnings.flatMap((warning) => warning ?? []);
}

export function headerOf(draft: Draft, jobs: Job[], id: string): string {
  const asks = jobs.some((job) => job.kind === 'in_place' && (job.misleadsReaders ?? job.misleadsSql));
  const lines = [
    `Written by spacecheck ${draft.command}, with the id ${id}. In the console of the primary, where SCRIPT is this file:`,
    ...COMMANDS.map((line) => `  ${line}`),
    ...(asks
      ? ["  loadfile(SCRIPT)('reads-both-forms')   runs it beside an application that copes with what follows"]
      : []),
    '',
    ...jobs.flatMap(warningsOf),
    ...jobs.flatMap(jobInWords),
    '',
    'Then it counts and probes the indexes that it touched, waits for the replicas, and takes a snapshot.',
    'Below are the plan as data, and a library that is the same in every script.',
  ];
  return lines.map((line) => `-- ${escapeControls(line)}`.trimEnd()).join('\n');
}
