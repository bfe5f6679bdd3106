import { escapeControls } from '../escape.js';
import { isRecord } from '../util.js';

/** Containers this deep and below are written in one piece: a finding, in a report. */
const STREAMED_DEPTH = 4;

function* pieces(value: unknown, indent: string): Generator<string> {
  const entries =
    Array.isArray(value) || isRecord(value) ? Object.entries(value).filter(([, item]) => item !== undefined) : [];
  if (entries.length === 0 || indent.length >= 2 * STREAMED_DEPTH) {
    yield JSON.stringify(value, null, 2).split('\n').map(escapeControls).join(`\n${indent}`);
    return;
  }
  const isList = Array.isArray(value);
  const [open, close] = isList ? ['[', ']'] : ['{', '}'];
  for (const [i, [key, item]] of entries.entries()) {
    const label = isList ? '' : `${escapeControls(JSON.stringify(key))}: `;
    yield `${i === 0 ? open : ','}\n${indent}  ${label}`;
    yield* pieces(item, `${indent}  `);
  }
  yield `\n${indent}${close}`;
}

/** Indented JSON in pieces, so that a large report never has to be one string. Safe to print on a terminal. */
export function* jsonText(value: unknown): Generator<string> {
  yield* pieces(value, '');
  yield '\n';
}
