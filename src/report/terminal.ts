/** Text for a terminal. */
import { inspect } from 'node:util';
import { escapeControls } from '../escape.js';

export type Style = 'red' | 'yellow' | 'green' | 'bold' | 'dim';

/** Every line of a text report passes through here, which is what makes it safe. */
export type Line = string | [text: string, style: Style];

export function* render(lines: Iterable<Line>, colour: boolean): Generator<string> {
  for (const line of lines) {
    const [text, style] = typeof line === 'string' ? [line] : line;
    const [on, off] = (colour && style && inspect.colors[style]) || [];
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
