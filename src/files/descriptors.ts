/** How many files this process can afford to keep open. */
import { readFileSync } from 'node:fs';

/** For Node itself, its threads, the spill store and the files that a writer makes. */
const RESERVED = 192;
/** The lowest default among the systems that have no /proc. */
const ASSUMED_LIMIT = 256;

function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? ASSUMED_LIMIT);
  } catch {
    return ASSUMED_LIMIT;
  }
}

let affordable: number | undefined;

/** Half of what is left, because a writer holds its input while it checks its output. */
export const affordableFiles = (): number => (affordable ??= Math.max(0, Math.floor((openFileLimit() - RESERVED) / 2)));
