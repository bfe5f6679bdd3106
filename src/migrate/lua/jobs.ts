/** Splits a plan into the jobs of a script, and refuses what a live server could not finish. */
import { contains } from '../../rules/field-types.js';
import { onlyAt, overlap } from '../../rules/subset.js';
import { since } from '../../rules/version.js';
import { type Space, carriesPrimary, sameParts, samePlace } from '../../schema/model.js';
import { requirementsOf } from '../../schema/validate.js';
import { sum } from '../../util.js';
import { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import { type Step, stepsInPlace } from './steps.js';

export type Job =
  | { kind: 'in_place'; changes: [SpaceChange]; steps: Step[]; builds: boolean; pauses: boolean }
  | { kind: 'copy'; changes: SpaceChange[]; hasSqlKeys: boolean };

/** A copy of at most this many rows is compared with its original row by row, while the writes are paused. */
export const COMPARED_ROWS = 10_000;
/** Rows a second, on a slow machine. */
const PACE = { compared: 100_000, scanned: 500_000, built: 100_000 };
const SWAP_SECONDS = 0.05;

/** Whether a row that fits the space today may not fit it afterwards. */
export function narrows({ before, after }: SpaceChange): boolean {
  const old = requirementsOf(before.space);
  return requirementsOf(after.space).some(
    ({ demand }) =>
      !old.some(
        ({ demand: own }) =>
          samePlace(own, demand) && contains(demand.type, own.type) && (demand.nullable || !own.nullable),
      ),
  );
}

export const changesKey = (change: SpaceChange): boolean => {
  const [old, fresh] = [change.before, change.after].map(({ space }) => space.indexes[0]!.parts);
  return !sameParts(old!, fresh!) || old!.some((part) => change.recodings.some((place) => samePlace(place, part)));
};

function needsCopy(draft: Draft, change: SpaceChange): boolean {
  const { space } = change.before;
  if (space.indexes.length === 0) return false;
  // Rows that come after the plan may need converting even if none does now.
  const mayConvert = change.recodings.some(({ to }) => to === 'converted' || to === 'cast') && narrows(change);
  const hasKeys = draft.instance.dependents.foreignKeys.some(
    ({ parentId, childId }) => parentId === space.id || childId === space.id,
  );
  // A server lets go of no index that a foreign key uses, and of no primary one.
  const isHeld =
    hasKeys &&
    (change.dependents.some(({ kind }) => kind === 'foreign key') ||
      space.indexes.some((index) => change.rebuilds(index)));
  const movesOthers =
    change.decisions.has(0) &&
    draft.server!.refusesDependentRebuild &&
    space.indexes.some((index) => carriesPrimary(space, index));
  return (
    change.changesRows || mayConvert || isHeld || movesOthers || change.rebuilds({ id: 0 }) || change.ambiguous.size > 0
  );
}

/** The spaces that must be swapped together with one: those joined to it by foreign keys that change too. */
function groupOf(draft: Draft, first: SpaceChange, isCopied: (change: SpaceChange) => boolean): SpaceChange[] {
  const { instance, changes } = draft;
  const group = [first];
  for (const { before } of group) {
    for (const { parentId, childId, declaredIn } of instance.dependents.foreignKeys) {
      const otherId = parentId === before.space.id ? childId : childId === before.space.id ? parentId : undefined;
      if (otherId === undefined || group.some((own) => own.before.space.id === otherId)) continue;
      const other = changes.get(otherId);
      // SQL's own key cannot be pointed at a copy of the parent, so the child is copied too.
      if (declaredIn === 'sql' && otherId === childId)
        group.push(other ?? new SpaceChange(instance, instance.catalog.space(otherId)!));
      else if (other && isCopied(other)) group.push(other);
    }
  }
  return group;
}

function checkFaults(draft: Draft, change: SpaceChange, isCopied: boolean): void {
  const { space } = change.before;
  const onServer = onlyAt(draft.ruleSets.indexOf(draft.server!));
  const refuse = (message: string, remedy: string, indexId: number): void =>
    draft.refuse(
      'needs-out',
      message,
      remedy,
      space,
      space.indexes.find(({ id }) => id === indexId),
    );
  for (const id of change.undumpable) {
    if (isCopied || change.rebuilds({ id }))
      refuse(
        'Some keys are in unusual encodings, which the bloom filters that the server builds for this index would deny.',
        'Use --out, or store these keys as shortest integers and float64 first.',
        id,
      );
  }
  for (const { cause, spaceId, indexId, holdsUnder } of draft.input.faults) {
    if (spaceId !== space.id || !overlap(holdsUnder, onServer)) continue;
    if (cause === 'decimal-vs-nan' && (isCopied || change.rebuilds({ id: indexId })))
      refuse(
        'The server cannot order the decimals in this index against its NaNs or infinities.',
        'Use --out, or remove those first.',
        indexId,
      );
    if (cause === 'run-order' && indexId === 0 && isCopied)
      refuse(
        'The server reads this primary index out of order, so a scan cannot be trusted to copy its rows; only --out can reach them.',
        'Use --out.',
        0,
      );
  }
  // The copy would lack what is not cured, such as a duplicate in an index that the plan leaves alone.
  const twins =
    isCopied &&
    draft.errors.find(
      ({ fault, finding }) =>
        fault.spaceId === space.id && fault.kind === 'duplicate' && draft.remaining.some(({ id }) => id === finding.id),
    );
  if (twins)
    refuse(
      'The space must be copied, and this index holds duplicates that a copy would not take.',
      'Run `spacecheck repair` first.',
      twins.fault.indexId,
    );
  if (space.local && draft.instance.catalog.members.length > 1 && dependsOnRows(change, isCopied)) {
    const remedy = 'Use --out with --allow-replicas on every instance, or empty the space on each and alter it there.';
    draft.refuse(
      'needs-out',
      `${space.name} is local. Its definition would reach the replicas, where its rows are other ones that no script converts.`,
      remedy,
      space,
    );
  }
}

export const dependsOnRows = (change: SpaceChange, isCopied: boolean): boolean =>
  isCopied || narrows(change) || change.after.space.indexes.some((index) => index.unique && change.rebuilds(index));

const rounded = (seconds: number): number => Number(seconds.toPrecision(seconds < 1 ? 1 : 2));

function copyJob(draft: Draft, changes: SpaceChange[]): Job {
  const { foreignKeys } = draft.instance.dependents;
  const rowsOf = (id: number): number => draft.input.spaces.get(id)?.rows ?? 0;
  const isOwn = (id: number): boolean => changes.some(({ before }) => before.space.id === id);
  const keys = foreignKeys.filter(({ parentId, childId }) => isOwn(parentId) || isOwn(childId));
  const checks = changes.map((change) => {
    const { id, engine } = change.before.space;
    if (rowsOf(id) <= COMPARED_ROWS) return (2 * rowsOf(id)) / PACE.compared;
    return engine === 'vinyl' && changesKey(change) ? (2 * rowsOf(id)) / PACE.scanned : 0;
  });
  const keyChecks = keys
    .filter(({ declaredIn }) => declaredIn !== 'sql')
    .map(({ childId }) => rowsOf(childId) / PACE.compared);
  const pauseSeconds = rounded(2 * (SWAP_SECONDS + sum([...checks, ...keyChecks])));
  for (const change of changes) change.script = { method: 'copy', pauseSeconds };
  const names = (spaces: Space[]): string => [...new Set(spaces.map(({ name }) => name))].join(', ');
  const children = keys
    .filter(({ childId }) => !isOwn(childId))
    .map(({ childId }) => draft.instance.catalog.space(childId)!);
  const copied = names(changes.map(({ before }) => before.space));
  draft.note(
    `${copied}: the script fills a copy while reads and writes go on, and swaps it in; it does so twice, to keep the id. It needs room for the copy. Writes${children.length > 0 ? `, those to ${names(children)} too,` : ''} are refused for about ${pauseSeconds} s in all.`,
  );
  if (draft.instance.catalog.members.length > 1)
    draft.note(
      'Lua triggers pass to the copy on the primary only. If the application sets any on a copied space, restart it on each replica afterwards.',
    );
  return { kind: 'copy', changes, hasSqlKeys: keys.some(({ declaredIn }) => declaredIn === 'sql') };
}

function inPlaceJob(draft: Draft, change: SpaceChange): Job {
  const list = stepsInPlace(change)!;
  const { space } = change.before;
  const builds = list.filter(({ drop }) => drop !== undefined).length;
  // An older server can lose the entries of rows that are updated while it builds a vinyl index.
  const pauses = space.engine === 'vinyl' && !since(draft.server!.release!, '2.11.5');
  const seconds = rounded(SWAP_SECONDS + (builds * change.counts.rows) / PACE.built);
  const isPaused = builds > 0 && (pauses || draft.instance.files.location.mvcc === true);
  change.script = { method: 'in-place', pauseSeconds: isPaused ? seconds : 0 };
  if (builds > 0 && !isPaused && since(draft.server!.release!, '2.6.1'))
    draft.note(
      `If the server runs with memtx_use_mvcc_engine, writes to ${space.name} are refused for about ${seconds} s, since it builds no index beside writers.`,
    );
  return { kind: 'in_place', changes: [change], steps: list, builds: builds > 0, pauses };
}

/** It may add blockers and notes to the plan. */
export function planJobs(draft: Draft): Job[] {
  const { server } = draft;
  if (!server) return [];
  if (!since(server.release!, '1.10.2'))
    draft.refuse('needs-out', 'Scripts are written only for 1.10.2 and later.', 'Use --out.');
  if (draft.targetOnly.length > 0)
    draft.note(`Run the script after the upgrade: it refuses a server older than ${server.name}.`);
  const changes = [...draft.changes.values()];
  const isCopied = (change: SpaceChange): boolean => needsCopy(draft, change) || !stepsInPlace(change);
  // Parents come first, so that a group takes in its children before they make groups of their own.
  const groups = changes
    .filter(isCopied)
    .map((change) => groupOf(draft, change, isCopied))
    .sort((a, b) => b.length - a.length);
  const jobs: Job[] = [];
  const isTaken = (change: SpaceChange): boolean => jobs.some((job) => job.changes.includes(change));
  for (const group of groups) if (!group.some(isTaken)) jobs.push(copyJob(draft, group));
  for (const change of changes.filter((own) => !isTaken(own)))
    jobs.push(isCopied(change) ? copyJob(draft, [change]) : inPlaceJob(draft, change));
  for (const job of jobs) for (const change of job.changes) checkFaults(draft, change, job.kind === 'copy');
  return jobs;
}
