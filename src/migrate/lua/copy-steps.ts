/** The steps of a job that empties spaces, gives them their new definitions, and fills them again. */
import { decodeRow } from '../../schema/decode.js';
import { type Space, SystemSpace, carriesPrimary } from '../../schema/model.js';
import type { SpaceChange } from '../change.js';
import type { Definition } from '../definition.js';
import type { Draft } from '../draft.js';
import { SpaceSteps, type Step } from './steps.js';

export interface CopySteps {
  steps: Step[];
  /** How many of them come before the spaces are emptied, and how many before they are filled. */
  unlinking: number;
  redefining: number;
  /** The other spaces whose foreign keys name these. They lack their keys meanwhile. */
  children: Space[];
}

/** An index may change in any way while its space is empty and nothing else has a type for its fields. */
function redefine({ before, after, newIndexes }: SpaceChange, steps: SpaceSteps): void {
  const changed = before.space.indexes.filter((index) => !before.rowOf(index).equals(after.rowOf(index)));
  const changesPrimary = changed.some(({ id }) => id === 0);
  const dropped = before.space.indexes.filter(
    (index) =>
      index.id > 0 &&
      !index.functional &&
      (changed.includes(index) || (changesPrimary && carriesPrimary(before.space, index))),
  );
  for (const index of dropped) steps.index(index, undefined);
  if (changesPrimary) {
    steps.space(before.spaceRowWithoutFormat);
    steps.index({ id: 0 }, after.rowOf({ id: 0 }));
  }
  steps.space(after.bareSpaceRow);
  for (const index of [...dropped, ...newIndexes]) steps.index(index, after.rowOf(index));
}

/** `current` gives a space's definition as the jobs before this one leave it. */
export function stepsOfCopy(draft: Draft, changes: SpaceChange[], current: (space: Space) => Definition): CopySteps {
  const { catalog, dependents } = draft.instance;
  const list: Step[] = [];
  const isOwn = (id: unknown): boolean => changes.some(({ before }) => before.space.id === id);
  const childIds = dependents.foreignKeys
    .filter(({ parentId, childId }) => isOwn(parentId) && !isOwn(childId))
    .map(({ childId }) => childId);
  const children = [...new Set(childIds)].map((id) => catalog.space(id)!);
  const linked = [...changes.map(({ before }) => before), ...children.map(current)];
  const stepsOf = linked.map((definition) => new SpaceSteps(definition, list));
  const sqlKeys = catalog.rows(SystemSpace.fkConstraint).flatMap((row) => {
    const [name, childId] = decodeRow(row);
    return isOwn(childId) ? [{ table: SystemSpace.fkConstraint, key: [String(name), Number(childId)], row }] : [];
  });

  // A server truncates no parent.
  linked.forEach((definition, i) => stepsOf[i]!.space(definition.spaceRowWithoutForeignKeys));
  list.push(...sqlKeys.map(({ row, ...place }) => ({ ...place, was: row, row: undefined })));
  const unlinking = list.length;

  changes.forEach((change, i) => redefine(change, stepsOf[i]!));
  // SQL's own keys can be given only to an empty space, and Lua's writes do not heed them.
  list.push(...sqlKeys.map((key) => ({ ...key, was: undefined })));
  const redefining = list.length;

  linked.forEach((definition, i) => stepsOf[i]!.space((changes[i]?.after ?? definition).spaceRow));
  return { steps: list, unlinking, redefining, children };
}
