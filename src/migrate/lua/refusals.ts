/** Blocks a plan whose script a live server could not finish. */
import { sticksBeforeEnd } from '../../rules/hash.js';
import { onlyAt, overlap } from '../../rules/subset.js';
import { firstWith, hasTrait } from '../../rules/version.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import type { Job } from './jobs.js';
import { newDemands } from './value-rules.js';

const writesRows = (job: Job, change: SpaceChange): boolean =>
  job.kind === 'copy' || job.recodings.length > 0 || change.removals.size > 0;

/** Whether the job would fail, or have more to do, on other rows than the planned ones. */
export const dependsOnRows = (job: Job, change: SpaceChange): boolean =>
  writesRows(job, change) ||
  newDemands(change).length > 0 ||
  change.after.space.indexes.some((index) => index.unique && change.rebuilds(index));

function checkFaults(draft: Draft, job: Job, change: SpaceChange): void {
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
  const writes = (id: number): boolean => writesRows(job, change) || change.rebuilds({ id });
  for (const id of [...change.undumpable].filter(writes))
    refuse(
      'Some keys are in unusual encodings, which the bloom filters that the server builds for this index would deny.',
      'Use --out, or store these keys as shortest integers and float64 first.',
      id,
    );
  const misread = change.after.space.indexes.filter(({ parts }) => sticksBeforeEnd(parts, draft.server!));
  for (const { id } of space.engine === 'vinyl' ? misread.filter((index) => writes(index.id)) : [])
    refuse(
      'This release misreads the bloom filters that it builds for an index with more parts after a double.',
      'Use --out, or the type number.',
      id,
    );
  for (const { cause, spaceId, indexId, holdsUnder } of draft.input.faults) {
    if (spaceId !== space.id || !overlap(holdsUnder, onServer)) continue;
    if (cause === 'decimal-vs-nan' && writes(indexId))
      refuse(
        'The server cannot order the decimals in this index against its NaNs or infinities.',
        'Use --out, or remove those first.',
        indexId,
      );
    if (cause === 'run-order' && indexId === 0 && writesRows(job, change))
      refuse(
        'The server reads this primary index out of order, so a scan cannot be trusted to copy its rows; only --out can reach them.',
        'Use --out.',
        0,
      );
  }
  // Such as a duplicate in an index that the plan leaves alone.
  const twins = draft.errors.find(
    ({ fault, finding }) =>
      fault.spaceId === space.id && fault.kind === 'duplicate' && draft.remaining.some(({ id }) => id === finding.id),
  );
  if (twins && writesRows(job, change))
    refuse(
      'Rows must be written anew, and this index holds duplicates that a server would not take again.',
      'Run `spacecheck repair` first.',
      twins.fault.indexId,
    );
}

export function refuseUnfinishable(draft: Draft, jobs: Job[]): void {
  if (!hasTrait(draft.server!.release!, 'runsScripts'))
    draft.refuse('needs-out', `Scripts are written only for ${firstWith('runsScripts')} and later.`, 'Use --out.');
  for (const job of jobs) {
    for (const change of job.changes) {
      const { space } = change.before;
      checkFaults(draft, job, change);
      if (space.local && draft.instance.catalog.members.length > 1 && dependsOnRows(job, change))
        draft.refuse(
          'needs-out',
          `${space.name} is local. Its definition would reach the replicas, where its rows are other ones that no script converts.`,
          'Use --out with --allow-replicas on every instance, or empty the space on each and alter it there.',
          space,
        );
    }
  }
}
