/** Where a `Next:` line puts what it writes. A result beside the data would be audited with it from then on. */
import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { OUTPUT_FOLDER } from '../files/listings.js';
import { isWithin } from '../files/user-files.js';

const DATA_FILE = /^\d{20}\.(snap|xlog|vylog|run)/;

function canHoldOutput(dir: string, input: string): boolean {
  try {
    accessSync(dir, constants.W_OK);
    return !isWithin(dir, input) && !readdirSync(dir).some((name) => DATA_FILE.test(name));
  } catch {
    return false;
  }
}

/** A name that nothing has yet, in the working folder. If that is a data directory or read-only, above the input. */
export function freeName(input: string, ending: string): string {
  const above = relative('.', dirname(resolve(input)));
  const base = join(canHoldOutput('.', input) ? '.' : above, OUTPUT_FOLDER, basename(resolve(input)));
  let name = `${base}${ending}`;
  for (let n = 2; existsSync(name); n++) name = `${base}-${n}${ending}`;
  return name;
}
