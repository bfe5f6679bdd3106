/** The layout that names its three directories by what they hold: `var/snap/one`, `var/wal/one` and `var/vinyl/one`. */
import { basename, dirname, join, relative } from 'node:path';

const SNAP_NAMES = ['snap', 'snaps', 'snapshot', 'snapshots', 'memtx'];
const USUAL_NAMES = { xlog: ['wal', 'wals', 'xlog', 'xlogs'], vylog: ['vinyl'] };
export type Extension = keyof typeof USUAL_NAMES;

/** For `var/snap/app/one`, the base `var` and the rest `app/one`. */
export function splitAtSnapName(snapDir: string): { base: string; rest: string } | undefined {
  for (let step = snapDir; step !== dirname(step); step = dirname(step))
    if (SNAP_NAMES.includes(basename(step))) return { base: dirname(step), rest: relative(step, snapDir) };
  return undefined;
}

/** For `var/snap/app/one`, `var/wal/app/one` and its like, whether they exist or not. */
export function usualPlaces(snapDir: string, extension: Extension): string[] {
  const split = splitAtSnapName(snapDir);
  return split ? USUAL_NAMES[extension].map((name) => join(split.base, name, split.rest)) : [];
}
