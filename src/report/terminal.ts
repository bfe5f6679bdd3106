/** Text for a terminal. Names and values come from the data, so nothing in them may act as a control. */
import * as util from 'node:util';

/** Controls, line separators, and the marks that reverse the direction of text. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

export const escapeControls = (text: string): string =>
  text.replace(UNSAFE, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`);

export type Style = 'red' | 'yellow' | 'green' | 'bold' | 'dim';

/** Every line of a text report passes through here, which is what makes it safe. */
export type Line = string | [text: string, style: Style];

export function* render(lines: Iterable<Line>, colour: boolean): Generator<string> {
  for (const line of lines) {
    const [text, style] = typeof line === 'string' ? [line] : line;
    const [on, off] = (colour && style && util.inspect.colors[style]) || [];
    yield on ? `\x1b[${on}m${escapeControls(text)}\x1b[${off}m\n` : `${escapeControls(text)}\n`;
  }
}

/** One word of a POSIX shell command. */
export function shellWord(text: string): string {
  const word = text.startsWith('-') ? `./${text}` : text;
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

export function table(rows: string[][], indent = ''): string[] {
  const cells = rows.map((row) => row.map(escapeControls));
  const widths = cells.reduce<number[]>(
    (widest, row) => row.map((cell, i) => Math.max(cell.length, widest[i] ?? 0)),
    [],
  );
  return cells.map(
    (row) =>
      indent +
      row
        .map((cell, i) => cell.padEnd(widths[i]!))
        .join('  ')
        .trimEnd(),
  );
}

export function wrap(text: string, indent: string, width = 100): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length < width) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(indent + word);
  }
  return lines;
}

export const clip = (text: string, most = 80): string => (text.length > most ? `${text.slice(0, most - 3)}...` : text);

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${' KMGT'[power]}iB`;
}
