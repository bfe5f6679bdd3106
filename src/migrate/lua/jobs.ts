/** Splits a plan into the jobs of a script: in place beside the application where that can be done, or else by a copy. */
import { contains } from '../../rules/field-types.js';
import { hasTrait } from '../../rules/version.js';
import type { ForeignKey } from '../../schema/dependents.js';
import { type Index, type Space, samePlace } from '../../schema/model.js';
import type { Recoding } from '../../schema/rewrite.js';
import { SpaceChange } from '../change.js';
import { Definition } from '../definition.js';
import type { Draft } from '../draft.js';
import { type CopySteps, stepsOfCopy } from './copy-steps.js';
import { type InPlaceSteps, stepsInPlace } from './in-place-steps.js';
import { readersWarning, sqlWarning, whyUnordered } from './two-forms.js';
import { activeRecodings, changesKey, isInPrimaryKey } from './value-rules.js';

export interface InPlaceJob extends InPlaceSteps {
  kind: 'in_place';
  changes: [SpaceChange];
  recodings: Recoding[];
  /** The primary index is compacted before the narrowing; see lua/script/in-place.lua. */
  flushesDeletes: boolean;
  reasonToStop: string | undefined;
  /** How lookups and ranges get other answers meanwhile, and how SQL does. The script asks before it goes on. */
  misleadsReaders: string | undefined;
  misleadsSql: string | undefined;
}

export interface CopyJob extends CopySteps {
  kind: 'copy';
  changes: SpaceChange[];
  reasonToStop: string;
}

export type Job = InPlaceJob | CopyJob;

/** An index that is at fault, or whose order or equality changes. */
function needsBuild(draft: Draft, change: SpaceChange, index: Index): boolean {
  const isAtFault = draft.errors.some(
    ({ fault }) => fault.spaceId === change.before.space.id && fault.indexId === index.id,
  );
  return change.rebuilds(index) && (!change.rebuildsOnlyForRows(index) || isAtFault);
}

/** Whether a vinyl secondary index is narrowed while deletes of old keys may still be on their way to it. */
function meetsDeferredDeletes({ server }: Draft, { before, after }: SpaceChange): boolean {
  const { engine, defersDeletes = server!.defersDeletes, indexes } = before.space;
  const isNarrowed = ({ parts }: Index, i: number): boolean =>
    parts.some(({ type }, n) => !contains(after.space.indexes[i]!.parts[n]!.type, type));
  return engine === 'vinyl' && defersDeletes && indexes.some(isNarrowed);
}

/** No row may lose its parent even for a moment, and SQL's own key lets neither its index nor its types change. */
function isHeldBy(foreignKey: ForeignKey, draft: Draft, change: SpaceChange): boolean {
  const { id, indexes } = change.before.space;
  const parentFields = foreignKey.parentId === id ? foreignKey.parentFields : [];
  const fields = [...parentFields, ...(foreignKey.childId === id ? foreignKey.childFields : [])];
  const referenced = indexes.filter(({ parts }) => parts.some(({ field }) => parentFields.includes(field)));
  const converts = activeRecodings(draft, change).some((own) => fields.includes(own.field) && own.to !== 'ordinary');
  const removesParent = [...change.removals.values()].some(({ index }) =>
    referenced.some(({ name }) => name === index),
  );
  const redefines =
    change.dependents.some(({ kind }) => kind === 'foreign key') ||
    referenced.some((index) => needsBuild(draft, change, index));
  return converts || removesParent || (foreignKey.declaredIn === 'sql' && fields.length > 0 && redefines);
}

/** Why the space must be emptied for its change, whatever the steps. */
function reasonToCopy(draft: Draft, change: SpaceChange): string | undefined {
  const { id, name, engine, indexes } = change.before.space;
  if (indexes.length === 0) return undefined;
  if (changesKey(draft, change)) return `Primary keys of ${name} change`;
  if (engine === 'vinyl' && needsBuild(draft, change, indexes[0]!))
    return `The vinyl primary index of ${name} is rebuilt`;
  const hasKeyFault = draft.errors.some(({ fault }) => fault.spaceId === id && fault.indexId === 0);
  if (change.ambiguous.size > 0 || (hasKeyFault && change.changesRows))
    return `The server cannot tell some rows of ${name} apart by their keys`;
  if (draft.instance.dependents.foreignKeys.some((foreignKey) => isHeldBy(foreignKey, draft, change)))
    return `A foreign key holds what changes in ${name}`;
  if (meetsDeferredDeletes(draft, change) && draft.instance.catalog.members.length > 1)
    return `Replicas defer the deletes of ${name}, and its old keys would reach their narrowed index`;
  return whyUnordered(draft, change);
}

/** Why writes to a space that is changed in place cannot go on. */
function reasonToRefuseWrites({ server }: Draft, space: Space, recodings: Recoding[]): string | undefined {
  if (recodings.length === 0) return undefined;
  if (!hasTrait(server!.release!, 'triggersSeeOperation'))
    return `This release does not tell a trigger an insert from a replace, so writes to ${space.name} cannot be converted`;
  const multikey = space.indexes.find(
    (index) =>
      index.unique && index.multikey && index.parts.some((part) => recodings.some((own) => samePlace(own, part))),
  );
  return (
    multikey && `The multikey index ${space.name}.${multikey.name} cannot stay unique while its keys have two forms`
  );
}

/** Where a server cannot safely go through a space's rows beside writers. */
function markPauses({ server, instance }: Draft, { engine }: Space, { steps }: InPlaceSteps): void {
  // An older server loses the entries of rows that are written meanwhile, or keeps those that are rolled back.
  const losesEntries = !hasTrait(
    server!.release!,
    engine === 'vinyl' ? 'buildsVinylBesideWriters' : 'buildsMemtxBesideWriters',
  );
  // A replica hangs if a vinyl write awaits its quorum.
  const isUnsafe = losesEntries || (engine === 'vinyl' && instance.spaces.some(({ synchronous }) => synchronous));
  for (const step of steps) if (step.builds && (isUnsafe || step.key[1] === 0)) step.pauses = true;
}

/** Whether a snapshot after this plan must wait for vinyl: see `await_compactions` in lua/script/session.lua. */
export function awaitsCompactions({ server, changes }: Draft): boolean {
  const changesVinyl = [...changes.values()].some(({ before }) => before.space.engine === 'vinyl');
  return changesVinyl && !hasTrait(server!.release!, 'discardsLateCompactions');
}

/** The job, or the reason why there can be none. */
function inPlaceJob(draft: Draft, change: SpaceChange): InPlaceJob | string {
  const { space } = change.before;
  const reason = reasonToCopy(draft, change);
  const steps = reason ?? stepsInPlace(draft, change, (index) => needsBuild(draft, change, index));
  if (typeof steps !== 'object')
    return steps ?? `An index of ${space.name} can take this change only while it is empty`;
  markPauses(draft, space, steps);
  const mayChange = ({ to }: Recoding): boolean => to !== 'ordinary' || change.counts.rewrittenRows > 0;
  const recodings =
    space.indexes.length === 0
      ? []
      : activeRecodings(draft, change).filter((own) => mayChange(own) && !isInPrimaryKey(change, own));
  return {
    kind: 'in_place',
    changes: [change],
    ...steps,
    recodings,
    flushesDeletes: meetsDeferredDeletes(draft, change),
    reasonToStop: reasonToRefuseWrites(draft, space, recodings),
    misleadsReaders: recodings.length > 0 ? readersWarning(draft, change) : undefined,
    misleadsSql: steps.steps.length > 0 ? sqlWarning(draft, change, steps.wide) : undefined,
  };
}

/** The spaces that must be emptied together with one: those joined to it by foreign keys that are emptied too. */
function groupOf(draft: Draft, first: SpaceChange, isCopied: (change: SpaceChange) => boolean): SpaceChange[] {
  const { instance, changes } = draft;
  const group = [first];
  for (const { before } of group) {
    for (const { parentId, childId, declaredIn } of instance.dependents.foreignKeys) {
      if (parentId !== before.space.id && childId !== before.space.id) continue;
      const otherId = parentId === before.space.id ? childId : parentId;
      if (group.some((own) => own.before.space.id === otherId)) continue;
      const other = changes.get(otherId);
      // SQL's own key can be given back only to an empty child.
      if (declaredIn === 'sql' && otherId === childId)
        group.push(other ?? new SpaceChange(Definition.of(instance.catalog, instance.catalog.space(otherId)!)));
      else if (other && isCopied(other)) group.push(other);
    }
  }
  return group;
}

/** Copies come first, so that the application can start again as soon as they are done. It changes nothing in the plan. */
export function jobsOf(draft: Draft): Job[] {
  const ways = new Map([...draft.changes.values()].map((change) => [change, inPlaceJob(draft, change)]));
  const isCopied = (change: SpaceChange): boolean => typeof ways.get(change) === 'string';
  const jobs: Job[] = [];
  const takenFor = (id: number): SpaceChange | undefined =>
    jobs.flatMap(({ changes }) => changes).find(({ before }) => before.space.id === id);
  const current = (space: Space): Definition =>
    takenFor(space.id)?.after ?? Definition.of(draft.instance.catalog, space);
  // The largest first, so that a group takes in its children before they make groups of their own.
  const groups = [...ways.keys()]
    .filter(isCopied)
    .map((change) => groupOf(draft, change, isCopied))
    .sort((a, b) => b.length - a.length);
  for (const group of groups) {
    if (takenFor(group[0]!.before.space.id)) continue;
    // A child of two parents is emptied with each, and changed with the first.
    const changes = group.map((change) =>
      takenFor(change.before.space.id) ? new SpaceChange(current(change.before.space)) : change,
    );
    const reasonToStop = ways.get(group[0]!) as string;
    jobs.push({ kind: 'copy', changes, reasonToStop, ...stepsOfCopy(draft, changes, current) });
  }
  for (const [change, job] of ways) if (typeof job !== 'string' && !takenFor(change.before.space.id)) jobs.push(job);
  return jobs;
}
