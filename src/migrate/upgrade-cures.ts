/** What a repair does about the findings that are not about keys: those of the schema, of recovery and of rehearsals. */
import type { Finding } from '../audit/report-types.js';
import type { Obstacle } from '../audit/upgrade/obstacle.js';
import type { RowEdit } from '../audit/upgrade/row-edit.js';
import { entryOf, spoilsSnapshot } from '../causes/catalogue.js';
import { PLAN_REMEDIES } from '../causes/plan-remedies.js';
import { isBypassed } from '../files/damage.js';
import { isComparable } from '../rules/field-types.js';
import { NONE, namesOf, where } from '../rules/subset.js';
import { formatVersion, since } from '../rules/version.js';
import { whyUnreadable } from '../storage/instance.js';
import type { Draft } from './draft.js';

/** An edit that only newer releases understand cannot serve an older target as well. */
function takeEdit(draft: Draft, finding: Finding, edit: RowEdit): void {
  const { onlyFrom } = edit;
  const older = where(
    draft.ruleSets,
    ({ name, release }) => name !== 'source' && !!onlyFrom && !!release && !since(release, onlyFrom),
  );
  if (older !== NONE) {
    const remedy = PLAN_REMEDIES.noCommonForm(
      namesOf(draft.ruleSets, older).join(', '),
      finding.rules.join(', '),
      finding.remedy,
    );
    draft.blockers.push({ ...finding, remedy });
    return;
  }
  const need = `${finding.space} gets its default as a value, which needs ${onlyFrom} or later. There it also fills a null that Lua inserts.`;
  if (onlyFrom && !draft.targetOnly.includes(need)) draft.targetOnly.push(need);
  draft.rowEdits.push(edit);
  draft.resolved.push(finding);
}

/** Tells whether it could be done. */
function createIndex(draft: Draft, { spaceId, name, fields }: NonNullable<Obstacle['newIndex']>): boolean {
  const space = draft.instance.catalog.space(spaceId)!;
  const isIndexable = fields.every((field) => isComparable(space.format[field]?.type ?? 'any'));
  if (!isIndexable || whyUnreadable(draft.instance, space) || space.indexes.some((index) => index.name === name))
    return false;
  const change = draft.change(space);
  change.after = change.after.withNewIndex(name, fields);
  change.rebuild(change.after.space.indexes.at(-1)!, 'it is new, for a foreign key that needs it');
  return true;
}

/** Whether it is gone once the log is replaced by its outcome: by a new directory, or by a script's snapshot. */
function foldsAway({ assessment }: Draft, finding: Finding, live: boolean): boolean {
  const { cure, outlastsSnapshot, seenByServer, stops } = entryOf(finding);
  if (live && outlastsSnapshot) return false;
  if (cure.by === 'repair' && cure.steps.includes('fold-log')) return true;
  const isFailedStart = seenByServer === true && stops === 'start';
  return isFailedStart && assessment.findings.some((other) => other.losesNothing ?? entryOf(other).explainsFailedStart);
}

/** A script leaves the schema's corrections to the operator, who has their statements. */
function cureObstacle(draft: Draft, finding: Finding, live: boolean): void {
  const { edit, newIndex } = draft.assessment.obstacles.get(finding.id) ?? {};
  const mayRemain = entryOf(finding).cure.by === 'nobody' || (finding.kind === 'behaviour-change' && !edit);
  if (foldsAway(draft, finding, live)) draft.resolved.push(finding);
  else if (newIndex && createIndex(draft, newIndex)) draft.resolved.push(finding);
  else if (edit && !live) takeEdit(draft, finding, edit);
  else if (mayRemain) draft.remaining.push(finding);
  else draft.blockers.push(finding);
}

/** A new directory copies a vinyl index's files as they are, so one with a damaged file is written anew instead. */
function rebuildDamagedIndexes(draft: Draft): void {
  for (const { spaceId, indexId } of draft.input.facts.damage.filter((damage) => !isBypassed(damage))) {
    const space = draft.instance.spaces.find(({ id }) => id === spaceId);
    const index = space?.indexes.find(({ id }) => id === indexId);
    if (space && index) draft.change(space).rebuild(index, 'one of its files is damaged');
  }
}

export function cureObstacles(draft: Draft, live: boolean): void {
  const { assessment } = draft;
  const aboutRows = new Set(draft.errors.map(({ finding }) => finding.id));
  (live ? draft.blockers : draft.resolved).push(...assessment.findings.filter(({ kind }) => kind === 'damaged'));
  if (!live) rebuildDamagedIndexes(draft);
  const errors = assessment.findings.filter(
    ({ id, severity, kind }) => severity === 'error' && kind !== 'damaged' && !aboutRows.has(id),
  );
  for (const finding of errors) cureObstacle(draft, finding, live);
}

/** Each writer ends with a snapshot, so what spoils one is the plan's concern even if the plan is about other things. */
export function checkNextSnapshot(draft: Draft, isOffline: boolean): void {
  const isTaken = ({ id }: Finding): boolean => [...draft.resolved, ...draft.blockers].some((own) => own.id === id);
  for (const finding of draft.assessment.findings) {
    if (!spoilsSnapshot(finding) || isTaken(finding)) continue;
    const warning = `${formatVersion(draft.instance.release)} cannot start from a snapshot that has the rows of ${finding.space}.`;
    // Only of the model's own warnings is it known that the targets do start.
    const isModelled = draft.assessment.obstacles.has(finding.id);
    if (finding.severity === 'error' || !isModelled) draft.blockers.push({ ...finding, severity: 'error' });
    else if (!finding.rules.includes('source')) continue;
    else if (isOffline) draft.targetOnly.push(warning);
    else draft.note(`${warning} A script ends with one.`);
  }
}
