import { type DumpOutcome, dump } from '../audit/dump.js';
import { isLoneLog, readLoneLog, rowAsJson } from '../audit/lone-log.js';
import { usage } from '../errors.js';
import { escapeControls } from '../escape.js';
import { type Damage, losesRows } from '../files/damage.js';
import type { Row } from '../files/row.js';
import { toJson } from '../msgpack/display.js';
import type { ReadFlags } from './flags.js';
import { reading } from './options.js';
import { warn, write } from './output.js';

/** Tells whether there was any. */
function warnOf(damage: Damage[]): boolean {
  for (const own of damage)
    warn(
      `${own.file} is damaged at offset ${own.offset}: ${own.message}; ${losesRows(own) ? 'rows may be missing' : 'no row is missing for that'}`,
    );
  return damage.length > 0;
}

/** Says what may be wrong with the rows, and returns the exit code. */
function conclude(space: string, { damage, whyNotRead, doubt, unread = [], note }: DumpOutcome): number {
  warnOf(damage);
  if (whyNotRead) warn(`${space} cannot be read: ${whyNotRead}`);
  if (doubt) warn(`${space} may not be as printed: ${doubt}`);
  for (const text of [...unread, note]) if (text) warn(text);
  if (damage.length > 0) return 1;
  return (whyNotRead ?? doubt ?? unread[0]) ? 3 : 0;
}

export async function runDump(
  path: string,
  flags: ReadFlags & { space: string | undefined; format: string },
): Promise<number> {
  let pending = '';
  const sink = {
    row(tuple: Buffer): void {
      pending += `${flags.format === 'hex' ? tuple.toString('hex') : escapeControls(toJson(tuple))}\n`;
    },
    async drain(): Promise<void> {
      const text = pending;
      pending = '';
      // The reader has what it wanted, as with `| head`.
      if (text !== '' && !(await write(text))) process.exit(0);
    },
  };
  const { space } = flags;
  if (isLoneLog(path)) {
    if (flags.until !== undefined) throw usage(`${path} is a log alone; --until needs the directory with its snapshot`);
    if (space !== undefined && !/^\d+$/.test(space))
      throw usage(
        `${path} is a log, which knows spaces only by their ids; \`spacecheck inspect\` on its directory lists them`,
      );
    const take = (row: Row): void => {
      if (space !== undefined && row.spaceId !== Number(space)) return;
      pending += `${flags.format === 'hex' ? row.bytes.toString('hex', row.start, row.end) : escapeControls(rowAsJson(row))}\n`;
    };
    return warnOf((await readLoneLog(path, flags['temp-dir'], take, sink.drain)).damage) ? 1 : 0;
  }
  if (space === undefined) throw usage('give --space NAME; `spacecheck inspect` lists the spaces');
  // A spinner would be drawn between the rows.
  const progress = process.stdout.isTTY ? false : flags.progress;
  const outcome = await reading([path], { ...flags, progress }, (options) => dump(path, space, sink, options));
  await sink.drain();
  return conclude(space, outcome);
}
