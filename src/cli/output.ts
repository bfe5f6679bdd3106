import { ioError, systemCode } from '../errors.js';
import { jsonText } from '../files/json.js';
import { batched } from '../files/user-files.js';
import { type Line, render } from '../report/terminal.js';

export const usesColour = (stream: NodeJS.WriteStream): boolean =>
  stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';

/** Resolves once stdout has taken the text; false when its reader has gone, which is not an error. */
export function write(text: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => {
      if (!error || ['EPIPE', 'ERR_STREAM_DESTROYED'].includes(systemCode(error))) resolve(!error);
      else reject(ioError('write to', 'standard output', error));
    });
  });
}

/** Prints a result as JSON or as text. */
export async function print<T>(result: T, json: boolean, lines: (result: T) => Iterable<Line>): Promise<void> {
  for (const chunk of batched(json ? jsonText(result) : render(lines(result), usesColour(process.stdout))))
    if (!(await write(chunk))) return;
}

export const warn = (text: string): boolean =>
  process.stderr.write([...render([`spacecheck: ${text}`], false)].join(''));

/** Says that a file was written. With --json or --quiet, as in a scheduled run, nothing is added to the output. */
export function confirm(path: string, { json, quiet }: { json: boolean; quiet: boolean }): void {
  if (!json && !quiet) process.stdout.write([...render([`Wrote ${path}.`], false)].join(''));
}
