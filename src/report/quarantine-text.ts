import { shellWord } from '../escape.js';
import type { Quarantine } from '../migrate/put-back.js';
import { count } from '../util.js';
import { consoleStep } from './next-steps.js';
import { type Line, table } from './terminal.js';

export function* quarantineText({ path, rows, written }: Quarantine): Generator<Line> {
  yield [`${path}: ${count(rows.length, 'row')}`, 'bold'];
  if (rows.length === 0) return;
  const cells = rows.map(({ number, space, index, keptPrimaryKey, row }) => [
    String(number),
    `${space}.${index}`,
    keptPrimaryKey,
    row,
  ]);
  yield* table([['row', 'duplicate in', 'gave way to', 'values'], ...cells], '  ');
  if (written === undefined)
    yield `To put some back: spacecheck quarantine ${shellWord(path)} --row N --lua put-back.lua`;
  else yield* [`Wrote ${written}.`, consoleStep(written)];
}
