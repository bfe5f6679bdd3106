/** The steps that the catalogue names for a cure, as changes to a space. */
import type { Judged } from '../audit/judge.js';
import { CAUSES } from '../causes/catalogue.js';
import type { RepairStep } from '../causes/entry.js';
import { isFloating } from '../rules/field-types.js';
import { hasSource } from '../rules/subset.js';
import { type Index, samePlace } from '../schema/model.js';
import { requirementsOf } from '../schema/validate.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';

export function useOrdinaryKeys(change: SpaceChange, index: Index): void {
  const { space } = change.before;
  for (const part of space.engine === 'vinyl' ? index.entryParts : index.parts) {
    if (change.recodings.some((place) => samePlace(place, part))) continue;
    const isFloat32 = requirementsOf(space).some(({ demand }) => samePlace(demand, part) && demand.type === 'float32');
    change.recodings.push({
      field: part.field,
      path: part.path,
      to: 'ordinary',
      type: isFloat32 ? 'float32' : part.type,
      scale: 0,
    });
  }
}

/** Turns the index's floating-point parts into `number`. Tells whether it had any. */
export function useNumber(change: SpaceChange, index: Index, why: string): boolean {
  const { space } = change.after;
  const current = space.indexes.find(({ id }) => id === index.id)!;
  const parts = (space.engine === 'vinyl' ? current.entryParts : current.parts).filter((part) => isFloating(part.type));
  for (const part of parts)
    change.after = change.after.retyped(part, { type: 'number' }, isFloating(space.format[part.field]?.type ?? 'any'));
  for (const other of space.indexes.filter(({ unchecked }) => !unchecked)) {
    const retyped = (space.engine === 'vinyl' ? other.entryParts : other.parts).some((own) =>
      parts.some((part) => samePlace(part, own)),
    );
    if (retyped) change.decisions.set(other.id, { action: 'rebuilt', reason: `${why}, so the part becomes number` });
  }
  return parts.length > 0;
}

export function useTree(change: SpaceChange, index: Index): void {
  change.after = change.after.asTree(index);
  change.decisions.set(index.id, {
    action: 'rebuilt',
    reason: 'no encoding of its keys is hashed rightly, so it becomes a tree',
  });
}

/** Takes the steps that the catalogue gives for a fault. Choosing among duplicates comes after the trial. */
export function takeSteps(draft: Draft, fault: Judged, steps: readonly RepairStep[], why: string): void {
  const { space } = fault;
  const index = fault.index ?? space.indexes[0]!;
  // A conflict is gone with the log, except that vinyl would keep both versions of the key in its runs.
  if (steps.includes('fold-log') && space.engine === 'memtx') return;
  const change = draft.change(space);
  if (steps.includes('ordinary-keys')) useOrdinaryKeys(change, index);
  if (space.engine === 'vinyl') change.rebuild(index, why);
  else if (!change.decisions.has(index.id))
    change.decisions.set(index.id, {
      action: 'validated',
      reason: 'its rows are corrected, and the index follows them',
    });
  const isHeldTwice = fault.kind === 'duplicate' && hasSource(fault.holdsUnder);
  if (index.kind === 'tree' && (isHeldTwice || CAUSES[fault.cause].confusesDeletes?.holds(fault.circumstances)))
    change.ambiguous.add(index.id);
  if (steps.includes('to-number')) useNumber(change, index, 'NaN has no place in the order of this type');
  if (steps.includes('to-tree')) useTree(change, index);
}
