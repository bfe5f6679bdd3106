/** Blocks a plan whose script a live server could not finish. */
import type { Fault } from '../../audit/tally.js';
import { CAUSES } from '../../causes/catalogue.js';
import { REFUSALS, type Refusal } from '../../causes/refusals.js';
import { sticksBeforeEnd } from '../../rules/hash.js';
import { onlyAt, overlap } from '../../rules/subset.js';
import { firstWith, hasTrait } from '../../rules/version.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import type { Job } from './jobs.js';
import { newDemands } from './value-rules.js';

export const writesRows = (job: Job, change: SpaceChange): boolean =>
  job.kind === 'copy' || job.recodings.length > 0 || change.removals.size > 0;

/** Whether the job would fail, or have more to do, on other rows than the planned ones. */
export const dependsOnRows = (job: Job, change: SpaceChange): boolean =>
  writesRows(job, change) ||
  newDemands(change).length > 0 ||
  change.after.space.indexes.some((index) => index.unique && change.rebuilds(index));

/** A copy reads through the primary index alone, and the others start empty. */
const isCuredByCopy = (draft: Draft, job: Job, { cause, spaceId, indexId }: Fault): boolean =>
  job.kind === 'copy' &&
  indexId > 0 &&
  cause === 'contradictory-keys' &&
  !draft.tried.some((own) => own.cause === cause && own.spaceId === spaceId && own.indexId === indexId);

/** Such as a duplicate in an index that the plan leaves alone. */
const remainingDuplicates = ({ errors, remaining }: Draft, spaceId: number): Fault | undefined =>
  errors.find(
    ({ fault, finding }) =>
      fault.spaceId === spaceId && fault.kind === 'duplicate' && remaining.some(({ id }) => id === finding.id),
  )?.fault;

function checkFaults(draft: Draft, job: Job, change: SpaceChange): void {
  const { space } = change.before;
  const onServer = onlyAt(draft.ruleSets.indexOf(draft.server!));
  const refuse = (refusal: Refusal, indexId: number): void => {
    const index = space.indexes.find(({ id }) => id === indexId);
    draft.refuse(refusal, space, index);
  };
  const writes = (id: number): boolean => writesRows(job, change) || change.rebuilds({ id });
  const meetsFault = (when: string, id: number): boolean =>
    when === 'writing-index' ? writes(id) : id === 0 && writesRows(job, change);
  for (const id of [...change.undumpable].filter(writes)) refuse(REFUSALS.filtersDenyKeys(), id);
  for (const { id, parts } of space.engine === 'vinyl' ? change.after.space.indexes : [])
    if (sticksBeforeEnd(parts, draft.server!) && writes(id)) refuse(REFUSALS.filtersAfterDouble(), id);
  for (const fault of draft.input.faults) {
    const { cause, spaceId, indexId, holdsUnder } = fault;
    const { misleadsScript } = CAUSES[cause];
    if (!misleadsScript || spaceId !== space.id || !overlap(holdsUnder, onServer)) continue;
    const { when, message, remedy } = misleadsScript;
    if (meetsFault(when, indexId) && !isCuredByCopy(draft, job, fault))
      refuse({ cause: 'needs-out', message, remedy }, indexId);
  }
  const twins = remainingDuplicates(draft, space.id);
  if (twins && writesRows(job, change)) refuse(REFUSALS.remainingDuplicates(), twins.indexId);
}

export function refuseUnfinishable(draft: Draft, jobs: Job[]): void {
  if (!hasTrait(draft.server!.release!, 'runsScripts')) draft.refuse(REFUSALS.releaseTooOld(firstWith('runsScripts')));
  for (const job of jobs) {
    for (const change of job.changes) {
      const { space } = change.before;
      checkFaults(draft, job, change);
      if (space.local && draft.instance.catalog.members.length > 1 && dependsOnRows(job, change))
        draft.refuse(REFUSALS.localSpace(space.name), space);
    }
  }
}
