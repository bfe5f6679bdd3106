/**
 * A runbook as Markdown, for a change ticket. Steps that differ only in their instance are given once, with the instances
 * that they are for. Names and messages come from the data, and stay text.
 */
import { stringify } from 'yaml';
import { ANSWER_WORDS } from '../report/outlook.js';
import { groupBy } from '../util.js';
import { proceduresFor } from './procedures.js';
import type { Runbook, SetSummary, Step } from './steps.js';

const longestTicks = (text: string): number => Math.max(0, ...(text.match(/`+/g) ?? []).map(({ length }) => length));

function code(text: string): string {
  const ticks = '`'.repeat(longestTicks(text) + 1);
  const pad = ticks.length > 1 ? ' ' : '';
  return `${ticks}${pad}${text.replace(/\s/g, ' ')}${pad}${ticks}`;
}

/** An underscore inside a word means nothing to Markdown, and most names have one. */
const plain = (text: string): string =>
  text.replace(/\s+/g, ' ').replace(/[\\`*[\]<>&~|#@]|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])/gu, '\\$&');

const instancesOf = (steps: Step[]): string => steps.map(({ instance }) => code(instance)).join(', ');

/** What is typed for a step, in words that follow its text. */
function typingOf({ config, shell, typed }: Step): string {
  return [
    config && `Set ${code(stringify(config, { collectionStyle: 'flow', lineWidth: 0 }).trim())}.`,
    shell && `In its shell: ${code(shell)}.`,
    typed?.lua && `Run ${code(typed.lua)}.`,
    typed?.until && `Wait until ${code(typed.until)}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** Steps that are taken alike, each list as one item. Those of a turn stay in their order. */
function partsOf(stage: Step[]): { turns: string[]; items: Step[][] }[] {
  if (stage.every(({ turn }) => turn === undefined)) {
    const items: Step[][] = [];
    for (const step of stage) {
      if (items.at(-1)?.[0]!.text === step.text) items.at(-1)!.push(step);
      else items.push([step]);
    }
    return [{ turns: [], items }];
  }
  const turns = [...groupBy(stage, ({ turn }) => turn ?? '').values()];
  return [...groupBy(turns, (turn) => turn.map(({ text }) => text).join('\n')).values()].map((alike) => ({
    turns: alike.map(([first]) => first!.turn!),
    items: alike[0]!.map((_, i) => alike.map((turn) => turn[i]!)),
  }));
}

function itemLines(steps: Step[], number: number): string[] {
  const mark = steps.some(({ isPointOfNoReturn }) => isPointOfNoReturn) ? '**The point of no return.** ' : '';
  const variants = [...groupBy(steps, typingOf)];
  const text = `${mark}${plain(steps[0]!.text)}`;
  const [typing] = variants[0]!;
  if (steps.length === 1) return [`${number}. ${instancesOf(steps)}: ${text} ${typing}`.trimEnd()];
  if (variants.length === 1)
    return [[`${number}. ${text}`, typing, `On ${instancesOf(steps)}.`].filter(Boolean).join(' ')];
  const indent = ' '.repeat(`${number}. `.length);
  const items = variants.map(([own, alike]) => `${indent}- ${own || 'Nothing to type.'} On ${instancesOf(alike)}.`);
  return [`${number}. ${text}`, ...items];
}

/** `point` is the number of the item that is the point of no return. */
function stepLines(steps: Step[], level: string): { lines: string[]; point: number | undefined } {
  const lines: string[] = [];
  let number = 0;
  let point: number | undefined;
  for (const [stage, own] of groupBy(steps, (step) => step.stage)) {
    lines.push(`${level} ${plain(stage)}`, '');
    const parts = partsOf(own);
    for (const { turns, items } of parts) {
      const range = `steps ${number + 1} to ${number + items.length}`;
      if (turns.length > 1 || parts.length > 1)
        lines.push(`For one of these at a time, take ${range}: ${turns.map(code).join(', ')}.`, '');
      for (const item of items) {
        lines.push(...itemLines(item, ++number));
        if (item.some(({ isPointOfNoReturn }) => isPointOfNoReturn)) point = number;
      }
      lines.push('');
    }
  }
  return { lines, point };
}

function* tableLines(sets: SetSummary[]): Generator<string> {
  const row = (cells: string[]): string => `| ${cells.join(' | ')} |`;
  yield* [row(['Replica set', 'Primary', 'Successor', 'Others', 'Pause in writes']), row(Array<string>(5).fill('---'))];
  for (const { name, members, pause } of sets) {
    const having = (...roles: string[]): string =>
      members
        .filter(({ role }) => roles.includes(role))
        .map(({ instance, host, release, uri, writes, role }) => {
          const remarks = [uri, release, writes && role !== 'primary' && 'writes too'].filter(Boolean).join(', ');
          return `${plain(instance)} on ${plain(host)} (${plain(remarks)})`;
        })
        .join('; ') || '-';
    yield row([plain(name), having('primary'), having('successor'), having('replica'), plain(pause)]);
  }
  yield '';
}

function pointInWords({ pointOfNoReturn }: Runbook, number: number | undefined): string {
  if (pointOfNoReturn === 'passed') return 'The point of no return has been passed.';
  if (pointOfNoReturn === 'unknown') return 'Whether the point of no return has been passed is not known; give --from.';
  return number === undefined ? 'No step here is a point of no return.' : `The point of no return is step ${number}.`;
}

function* procedureLines({ steps, wayBack }: Runbook): Generator<string> {
  const calls = [...steps, ...wayBack].map(({ typed }) => `${typed?.lua} ${typed?.until}`);
  const procedures = proceduresFor(calls.join(' '));
  if (procedures.length === 0) return;
  yield* [
    '## Procedures',
    '',
    "Paste these into an instance's console before its first step, and after each restart.",
    '',
  ];
  yield* ['```lua', ...procedures.join('\n\n').split('\n'), '```'];
}

export function* runbookLines(runbook: Runbook): Generator<string> {
  const { target, answer, reason, warnings, steps, wayBack, sets = [], pointOfNoReturn } = runbook;
  yield* [`# Upgrade to Tarantool ${target}`, '', `Can we upgrade? ${ANSWER_WORDS[answer]}. ${plain(reason)}`, ''];
  if (steps.length === 0) {
    yield `Nothing remains to do: every instance runs ${target}, with its schema.`;
    return;
  }
  const { lines, point } = stepLines(steps, '##');
  const isStopped = pointOfNoReturn === undefined;
  if (!isStopped) yield* [...tableLines(sets), pointInWords(runbook, point), ''];
  yield* [
    'Take the steps in order, and stop at any that fails. Lua is for the console of each instance that is named.',
    '',
  ];
  if (warnings.length > 0) yield* ['## Before you begin', '', ...warnings.map((text) => `- ${plain(text)}`), ''];
  yield* lines;
  if (isStopped)
    yield* ['There are no further steps while these errors stand. Write the runbook again when they are cured.', ''];
  if (wayBack.length > 0) yield* ['## The way back', '', ...stepLines(wayBack, '###').lines];
  yield* procedureLines(runbook);
}
