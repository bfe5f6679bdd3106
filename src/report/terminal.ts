/** Text for a terminal. */
import { inspect } from 'node:util';
import stringWidth from 'string-width';
import wrapAnsi from 'wrap-ansi';
import { escapeControls } from '../escape.js';
import { sum } from '../util.js';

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

const MAX_WIDTH = 120;

/** That of the terminal, or COLUMNS, or else 100. */
const lineWidth = (): number =>
  Math.min(MAX_WIDTH, Math.max(40, process.stdout.columns || Number(process.env.COLUMNS) || 100));

/** The widest columns give way until the table fits, and lose their middles. */
export function table(rows: string[][], indent = ''): string[] {
  const cells = rows.map((row) => row.map(escapeControls));
  const widths = cells.reduce<number[]>(
    (widest, row) => row.map((cell, i) => Math.max(stringWidth(cell), widest[i] ?? 0)),
    [],
  );
  const room =
    process.stdout.isTTY || process.env.COLUMNS ? lineWidth() - indent.length - 2 * (widths.length - 1) : Infinity;
  while (sum(widths) > room && Math.max(...widths) > 8) widths[widths.indexOf(Math.max(...widths))]!--;
  const padded = (cell: string, width: number): string => cell + ' '.repeat(Math.max(0, width - stringWidth(cell)));
  return cells.map(
    (row) =>
      indent +
      row
        .map((cell, i) => padded(clip(cell, widths[i]), widths[i]!))
        .join('  ')
        .trimEnd(),
  );
}

/** A word that is longer than a line, such as a path, stays whole. */
export function wrap(text: string, indent: string): string[] {
  if (text === '') return [];
  return wrapAnsi(escapeControls(text), lineWidth() - indent.length)
    .split('\n')
    .filter(Boolean)
    .map((line) => indent + line);
}

/** At most `most` columns: the start and the end, with dots between. */
export function clip(text: string, most = 80): string {
  if (2 * text.length <= most || stringWidth(text) <= most) return text;
  const fitting = (characters: string[], room: number): string[] => {
    let used = 0;
    return characters.slice(0, room).filter((character) => (used += stringWidth(character)) <= room);
  };
  const characters = [...text];
  const tail = fitting(characters.toReversed(), Math.floor((most - 3) / 3))
    .reverse()
    .join('');
  return `${fitting(characters, most - 3 - stringWidth(tail)).join('')}...${tail}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${' KMGT'[power]}iB`;
}
