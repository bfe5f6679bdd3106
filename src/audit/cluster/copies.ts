/** Directories with one instance uuid are copies of one instance, not replicas. One of them stands for it. */
import { dirname, resolve } from 'node:path';
import { hasCopyWord } from '../../files/copy-names.js';
import { type Vclock, isAheadOf, signatureOf } from '../../files/vclock.js';
import { groupBy } from '../../util.js';
import type { InstanceReport } from '../report-types.js';

export type Copy = Pick<InstanceReport, 'path' | 'name' | 'uuid' | 'vclock' | 'snapshotOnly' | 'dataTime'>;

export interface Copies<T extends Copy> {
  original: T;
  copies: T[];
  /** Those of the copies that could as well be the ones that a server runs on. */
  doubtful: T[];
}

const vclockOf = ({ vclock }: Copy): Vclock => vclock ?? {};

/** `one.new` and `one-2` beside `one`. */
function extendsAnother(path: string, paths: Set<string>): boolean {
  const ends = [...path.matchAll(/[^a-z\d]/gi)].map(({ index }) => index);
  return ends.some((end) => paths.has(path.slice(0, end)));
}

/** The deepest folder that holds them all. */
function commonFolder(paths: string[]): string {
  let folder = dirname(paths[0]!);
  while (folder !== dirname(folder) && !paths.every((path) => path.startsWith(`${folder}/`))) folder = dirname(folder);
  return folder;
}

/**
 * The original is the one that a configuration names; else one that is not named as a copy; else one with logs; else
 * the newest. So a server that was started on `one.new` for practice does not take the place of `one`.
 */
function sortOut<T extends Copy>(group: T[]): Copies<T> {
  const paths = group.map(({ path }) => resolve(path));
  const [known, folder] = [new Set(paths), commonFolder(paths)];
  const ranked = group.map((copy, i) => {
    const isNamedAsCopy = hasCopyWord(paths[i]!, folder) || extendsAnother(paths[i]!, known);
    const standing = (copy.name === undefined ? 0 : 4) + (isNamedAsCopy ? 0 : 2) + (copy.snapshotOnly ? 0 : 1);
    return { copy, standing, writes: signatureOf(vclockOf(copy)), time: Date.parse(copy.dataTime ?? '') || 0 };
  });
  const best = ranked.toSorted((a, b) => b.standing - a.standing || b.writes - a.writes || b.time - a.time)[0]!;
  const others = ranked.filter((own) => own !== best);
  const doubtful = others.filter(
    ({ copy, standing }) =>
      isAheadOf(vclockOf(copy), vclockOf(best.copy)) ||
      (!copy.snapshotOnly && (standing === best.standing || (best.copy.snapshotOnly && best.copy.name === undefined))),
  );
  return { original: best.copy, copies: others.map(({ copy }) => copy), doubtful: doubtful.map(({ copy }) => copy) };
}

/** The instances that are there more than once. One that could not be opened has no vclock, and is not among them. */
export function copiesAmong<T extends Copy>(all: T[]): Copies<T>[] {
  const opened = all.filter(({ uuid, vclock }) => uuid !== null && vclock !== null);
  return [...groupBy(opened, ({ uuid }) => uuid!).values()].filter((group) => group.length > 1).map(sortOut);
}

/** For a command that acts on servers, and so must not guess. */
export const doubtAbout = (original: string, doubtful: string[]): string =>
  `${[original, ...doubtful].join(' and ')} are copies of one instance, and the files do not show which the server uses. Give only that one`;

export const copyNote = (original: string): string =>
  `It has the instance uuid of ${original}, so it is a copy and no replica. It was compared with nothing.`;

export const isCopy = ({ copyOf }: InstanceReport): boolean => copyOf !== undefined;
