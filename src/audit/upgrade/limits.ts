/** Invariant: a 3.x release takes the sizes in config.yaml as they are written, and the rows fit them. */
import { type Configured, settingsOn } from '../../files/cluster-config.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { type RuleSubset, either, hasTarget, onlyAt } from '../../rules/subset.js';
import { type Version, formatVersion, hasTrait, isKnownRelease } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import type { Instance } from '../../storage/instance.js';
import type { Examination } from '../examine.js';
import { type Skipped, WHOLE_INSTANCE } from '../report-types.js';
import type { Doubt } from './doubts.js';
import type { Obstacle } from './obstacle.js';
import { LEAST_MEMTX_MEMORY, memtxNeed, storedSize } from './room.js';
import type { UpgradePath } from './upgrade-path.js';

type Misfit = Omit<Obstacle, 'under'>;

interface Reading {
  release: Version;
  under: RuleSubset;
  settings: Configured;
}

/** What each release that reads a config.yaml finds in it. */
function readingsOf({ files }: Instance, ruleSets: readonly RuleSet[]): Reading[] {
  const { configured } = files.location;
  return ruleSets.flatMap(({ release }, place) =>
    configured && release && hasTrait(release, 'namedInstances')
      ? [{ release, under: onlyAt(place), settings: settingsOn(configured, release) }]
      : [],
  );
}

/** A release that is not known here may have more units. */
const mayTakeOtherSpellings = (release: Version): boolean =>
  hasTrait(release, 'sizesTakeUnits') && !isKnownRelease(release);

function* checkSpellings({ release, settings }: Reading): Generator<Misfit> {
  if (mayTakeOtherSpellings(release)) return;
  for (const { setting, text, bytes } of settings.spelledSizes ?? []) {
    if (bytes !== undefined && hasTrait(release, 'sizesTakeUnits')) continue;
    const subject = `${setting} is ${text}${bytes === undefined ? '' : `, which is ${bytes} bytes`}.`;
    yield { cause: 'config-size', subject, identity: `${setting} ${text}`, isBeyondRehearsal: true };
  }
}

/** These are no doubts, since a rehearsal reads no config.yaml and cannot settle them. */
export const unreadSizes = (instance: Instance, ruleSets: readonly RuleSet[]): Skipped[] =>
  readingsOf(instance, ruleSets)
    .filter(({ release }) => mayTakeOtherSpellings(release))
    .flatMap(({ release, settings: { spelledSizes = [] } }) =>
      spelledSizes
        .filter(({ bytes }) => bytes === undefined)
        .map(({ setting, text }) => ({
          space: WHOLE_INSTANCE,
          index: null,
          reason: `${setting} in config.yaml is ${text}, and it is not known what ${formatVersion(release)} makes of that; write it as a number of bytes`,
        })),
    );

/** The stored size of an engine's largest row: of those that are live, and of those that a start replays. */
function largestRows({ history }: Instance, examination: Examination, engine: string): [live: number, logged: number] {
  const most = (rows: [Space | undefined, number][]): number =>
    rows.reduce(
      (size, [space, bytes]) =>
        space?.engine === engine && bytes > 0 ? Math.max(size, storedSize(space, bytes)) : size,
      0,
    );
  return [
    most([...examination.spaces].map(([id, { largest }]) => [examination.subjects.get(id)?.space, largest])),
    most([...history.sizes.largestRows].map(([space, { bytes }]) => [space, bytes])),
  ];
}

/** A start loads the whole snapshot, with the rows that the log goes on to replace, delete or drop. */
function largestInSnapshot({ catalog, layouts }: Instance, { facts }: Examination): number {
  const sizes = [...facts.largeRows].map(([id, bytes]) => {
    const space = layouts.former.find((former) => former.space.id === id)?.space ?? catalog.space(id);
    return space?.engine === 'memtx' ? storedSize(space, bytes) : bytes;
  });
  return sizes.reduce((most, size) => Math.max(most, size), 0);
}

/** For each setting, the first of its needs that it does not meet. */
function* checkNeeds(instance: Instance, examination: Examination, { settings }: Reading): Generator<Misfit> {
  const [memtxRow, loggedMemtxRow] = largestRows(instance, examination, 'memtx');
  const [vinylRow, loggedVinylRow] = largestRows(instance, examination, 'vinyl');
  const snapshotRow = largestInSnapshot(instance, examination);
  const memtx = memtxNeed(examination, settings.allocator);
  const { memtxMaxTupleSize, vinylMaxTupleSize, memtxMemory, vinylMemory } = settings;
  const [inLog, stopsStart, failsLater] = ['a row in the log takes', 'upgrade-blocker', 'behaviour-change'] as const;
  const needs = [
    ['memtx.max_tuple_size', memtxMaxTupleSize, memtxRow, 'a row takes', stopsStart],
    ['memtx.max_tuple_size', memtxMaxTupleSize, loggedMemtxRow, inLog, stopsStart],
    [
      'memtx.max_tuple_size',
      memtxMaxTupleSize,
      snapshotRow,
      'a row that only the snapshot still has takes',
      stopsStart,
    ],
    ['vinyl.max_tuple_size', vinylMaxTupleSize, loggedVinylRow, inLog, stopsStart],
    ['vinyl.max_tuple_size', vinylMaxTupleSize, vinylRow, 'reads fail at a row that takes', failsLater],
    ['vinyl.memory', vinylMemory, loggedVinylRow, inLog, stopsStart],
    ['memtx.memory', memtxMemory, memtx.rows, 'the rows alone take at least', stopsStart],
    // A server that has no room to build a tree starts all the same, with that index empty (run on 3.2.1 and 3.8.0).
    ['memtx.memory', memtxMemory, memtx.least, 'the rows and their indexes take at least', failsLater],
  ] as const;
  const unmet = new Set<string>();
  for (const [setting, limit, need, what, kind] of needs) {
    const isMemory = setting === 'memtx.memory';
    if (limit === undefined || unmet.has(setting) || need <= Math.max(limit, isMemory ? LEAST_MEMTX_MEMORY : 0))
      continue;
    unmet.add(setting);
    const subject = `${setting} is ${limit} bytes, and ${what} ${need}.${isMemory ? ` Give it ${memtx.ample} or more.` : ''}`;
    yield { cause: 'config-limit', kind, subject, identity: setting, needsData: true };
  }
}

/** Where a limit lies between what is surely needed and what is surely enough. */
function* closeCalls(
  { history }: Instance,
  examination: Examination,
  { settings }: Reading,
): Generator<[string, number]> {
  const { memtxMemory = Infinity, vinylMemory = Infinity, allocator } = settings;
  const { ample } = memtxNeed(examination, allocator);
  if (ample > Math.max(memtxMemory, LEAST_MEMTX_MEMORY)) yield ['memtx.memory', ample];
  const { largestVinylTransaction } = history.sizes;
  if (largestVinylTransaction > vinylMemory) yield ['vinyl.memory', largestVinylTransaction];
}

export function judgeLimits(
  { instance, ruleSets }: UpgradePath,
  examination: Examination,
): { obstacles: Obstacle[]; doubts: Doubt[] } {
  const [obstacles, doubts] = [new Map<string, Obstacle>(), new Map<string, Doubt>()];
  const add = <T extends { under: RuleSubset }>(all: Map<string, T>, key: string, one: T): void => {
    const earlier = all.get(key) ?? one;
    all.set(key, { ...earlier, under: either(earlier.under, one.under) });
  };
  for (const reading of readingsOf(instance, ruleSets)) {
    const { under } = reading;
    const misfits = [...checkSpellings(reading), ...checkNeeds(instance, examination, reading)];
    for (const misfit of misfits) add(obstacles, `${misfit.kind} ${misfit.identity}`, { ...misfit, under });
    // The source has run with these limits.
    if (!hasTarget(under)) continue;
    for (const [setting, enough] of closeCalls(instance, examination, reading)) {
      if (misfits.some(({ identity }) => identity === setting)) continue;
      const reason = `${setting} in config.yaml may be too low for these files; raise it to ${enough}, or give --server with the new release's binary and --rehearse full`;
      add(doubts, setting, { space: WHOLE_INSTANCE, index: null, reason, under, needsData: true });
    }
  }
  return { obstacles: [...obstacles.values()], doubts: [...doubts.values()] };
}
