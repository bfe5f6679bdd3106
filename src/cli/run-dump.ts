import { dump } from '../audit/dump.js';
import { escapeControls } from '../escape.js';
import { toJson } from '../msgpack/display.js';
import type { ReadFlags } from './flags.js';
import { reading } from './options.js';
import { warn, write } from './output.js';

export async function runDump(path: string, flags: ReadFlags & { space: string; format: string }): Promise<number> {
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
  // A spinner would be drawn between the rows.
  const progress = process.stdout.isTTY ? false : flags.progress;
  const { damage, obstacle, doubt } = await reading([path], { ...flags, progress }, (options) =>
    dump(path, flags.space, sink, options),
  );
  await sink.drain();
  for (const { file, offset, message } of damage)
    warn(`${file} is damaged at offset ${offset}: ${message}; rows may be missing`);
  if (obstacle) warn(`${flags.space} cannot be read: ${obstacle}`);
  if (doubt) warn(`${flags.space} may not be as printed: ${doubt}`);
  return damage.length > 0 ? 1 : (obstacle ?? doubt) ? 3 : 0;
}
