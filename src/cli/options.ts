/** From flags to the library's options. */
import type { ReadOptions } from '../audit/audit-options.js';
import type { ServerOptions } from '../audit/upgrade/servers.js';
import { usage } from '../errors.js';
import { shellWord } from '../escape.js';
import { inputsOf, locate } from '../files/locate.js';
import { requireOutside } from '../files/user-files.js';
import { parseSize } from '../scratch/budget.js';
import type { ReadFlags, ServerFlags } from './flags.js';
import { withProgress } from './progress.js';

const locateAll = (paths: string[], flags: ReadFlags): string[] =>
  paths.flatMap((path) => locate(path, { walDir: flags['wal-dir'], vinylDir: flags['vinyl-dir'] })).flatMap(inputsOf);

export function requireOutsideInput(outputs: (string | undefined)[], paths: string[], flags: ReadFlags): void {
  for (const output of outputs) if (output !== undefined) requireOutside(output, locateAll(paths, flags));
}

/** Runs `work` with the options that the read flags stand for, showing its progress. */
export function reading<T>(paths: string[], flags: ReadFlags, work: (options: ReadOptions) => Promise<T>): Promise<T> {
  const { source, until, jobs, mvcc, 'wal-dir': walDir, 'vinyl-dir': vinylDir, 'temp-dir': tempDir } = flags;
  const memoryLimit = parseSize(flags['memory-limit']);
  requireOutsideInput([tempDir], paths, flags);
  return withProgress(flags.progress, (meter) =>
    work({
      source,
      until,
      jobs,
      mvcc,
      shardIndex: flags['shard-index'],
      walDir,
      vinylDir,
      tempDir,
      memoryLimit,
      meter,
    }),
  );
}

export function serverOptions({ server, rehearse, preload, 'rehearse-timeout': timeout }: ServerFlags): ServerOptions {
  return {
    servers: server,
    rehearse,
    preload,
    rehearseTimeout: timeout === undefined ? undefined : parseDuration(timeout),
  };
}

/** The flags that another command needs to read the same files and judge them in the same way. */
export function carriedFlags(flags: ReadFlags & ServerFlags & { target: string[] | undefined }): string[] {
  const names = ['source', 'wal-dir', 'vinyl-dir', 'shard-index', 'target', 'server', 'rehearse', 'preload'] as const;
  const words = names.flatMap((name) => [flags[name] ?? []].flat().map((value) => `--${name} ${shellWord(value)}`));
  return flags.mvcc ? [...words, '--mvcc'] : words;
}

const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** Reads `90`, `30m`, `1.5h`, `2 days` or `1d12h` as seconds. */
export function parseDuration(text: string): number {
  const term = /(\d+(?:\.\d+)?)\s*(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?|rs?)?|d(?:ays?)?|w(?:eeks?)?|$)\s*/g;
  const typed = text.trim().toLowerCase();
  if (typed === '' || typed.replace(term, '') !== '') throw usage(`"${text}" is not a duration such as 90m, 26h or 2d`);
  return [...typed.matchAll(term)].reduce(
    (total, [, amount, unit]) => total + Number(amount) * SECONDS[(unit?.[0] ?? 's') as keyof typeof SECONDS],
    0,
  );
}
