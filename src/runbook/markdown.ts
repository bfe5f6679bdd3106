/** A runbook as Markdown, for a change ticket. Names and messages come from the data, and stay text. */
import { stringify } from 'yaml';
import { ANSWER_WORDS } from '../report/outlook.js';
import type { Runbook, Step } from './steps.js';

const longestTicks = (text: string): number => Math.max(0, ...(text.match(/`+/g) ?? []).map(({ length }) => length));

function code(text: string): string {
  const ticks = '`'.repeat(longestTicks(text) + 1);
  const pad = ticks.length > 1 ? ' ' : '';
  return `${ticks}${pad}${text.replace(/\s/g, ' ')}${pad}${ticks}`;
}

/** An underscore inside a word means nothing to Markdown, and most names have one. */
const plain = (text: string): string =>
  text.replace(/\s+/g, ' ').replace(/[\\`*[\]<>&~|#@]|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])/gu, '\\$&');

function block(language: string, text: string): string[] {
  const fence = '`'.repeat(Math.max(3, longestTicks(text) + 1));
  return ['', `${fence}${language}`, ...text.trimEnd().split('\n'), fence];
}

function* stepLines(steps: Step[], level: string): Generator<string> {
  for (const [i, step] of steps.entries()) {
    if (step.stage !== steps[i - 1]?.stage) yield* [`${level} ${plain(step.stage)}`, ''];
    const mark = step.isPointOfNoReturn ? '**The point of no return.** ' : '';
    const details = [
      ...(step.config ? block('yaml', stringify(step.config)) : []),
      ...(step.shell ? block('sh', step.shell) : []),
      ...(step.lua ? block('lua', step.lua) : []),
      ...(step.until ? ['', 'Wait until this is true there:', ...block('lua', step.until)] : []),
    ];
    const number = `${i + 1}. `;
    yield `${number}${code(step.instance)}: ${mark}${plain(step.text)}`;
    yield* details.map((line) => line && ' '.repeat(number.length) + line);
    yield '';
  }
}

export function* runbookLines({ target, answer, reason, warnings, steps, wayBack }: Runbook): Generator<string> {
  yield* [`# Upgrade to Tarantool ${target}`, '', `Can we upgrade? ${ANSWER_WORDS[answer]}. ${plain(reason)}`, ''];
  if (steps.length === 0) {
    yield `Nothing remains to do: every instance runs ${target}, with its schema.`;
    return;
  }
  yield* [
    'Take the steps in order, and stop at any that fails. Lua is for the console of the instance that is named.',
    '',
  ];
  if (warnings.length > 0) yield* ['## Before you begin', '', ...warnings.map((text) => `- ${plain(text)}`), ''];
  yield* stepLines(steps, '##');
  if (wayBack.length === 0) {
    yield 'There are no further steps while these errors stand. Write the runbook again when they are cured.';
    return;
  }
  const point = steps.findIndex(({ isPointOfNoReturn }) => isPointOfNoReturn);
  const where = point < 0 ? 'No step here is a point of no return.' : `The point of no return is step ${point + 1}.`;
  yield* ['## The way back', '', where, ''];
  yield* stepLines(wayBack, '###');
}
