/** Schemas that a server refuses whatever the rows are. */
import { FORMAT_AT } from '../audit/upgrade/formats.js';
import { REFUSALS } from '../causes/refusals.js';
import { follow } from '../msgpack/path.js';
import { type FieldType, contains, existsIn, fits, isComparable } from '../rules/field-types.js';
import { formatVersion } from '../rules/version.js';
import { type Index, type Place, type Space, isSystemId, placeName, samePlace } from '../schema/model.js';
import { whyUnreadable } from '../storage/instance.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';

export function canIndex({ kind }: Index, type: FieldType): boolean {
  if (kind === 'rtree') return type === 'array';
  return kind === 'bitset' ? ['unsigned', 'string', 'varbinary'].includes(type) : isComparable(type);
}

export function checkAlterable(draft: Draft, space: Space): boolean {
  const reason =
    isSystemId(space.id) && space.name.startsWith('_') ? 'it is a system space' : whyUnreadable(draft.instance, space);
  if (reason) draft.refuse(REFUSALS.unalterableSpace(space.name, reason), space);
  return reason === undefined;
}

/** Whether an index has a JSON path into the field, and a value of the type has nothing at such a path. */
function losesPath({ parts }: Index, { field, path }: Place, type: FieldType): boolean {
  if (path.length > 0 || type === 'any') return false;
  const step = parts.find((part) => part.field === field && part.path.length > 0)?.path[0];
  return step !== undefined && type !== (typeof step === 'string' ? 'map' : 'array');
}

/** With a default function, the default is its argument and may have any type. */
function defaultFits(draft: Draft, { before, after }: SpaceChange, { field, path }: Place, type: FieldType): boolean {
  const at = follow(before.spaceRow, 0, [FORMAT_AT, field, 'default']);
  const hasFunction = follow(before.spaceRow, 0, [FORMAT_AT, field, 'default_func']) >= 0;
  if (path.length > 0 || at < 0 || hasFunction) return true;
  return fits(type, draft.instance.source, before.spaceRow, at, after.space.format[field]!.scale);
}

/** Adds a blocker for each reason why `place` cannot have its new type, and tells whether there was none. */
export function checkNewType(draft: Draft, change: SpaceChange, place: Place, type: FieldType): boolean {
  const { instance, blockers, ruleSets } = draft;
  const { space } = change.after;
  const known = blockers.length;
  const name = placeName(space, place);

  checkAlterable(draft, space);
  for (const index of change.before.space.indexes.filter(({ unchecked }) => !unchecked)) {
    if (index.parts.some((part) => samePlace(part, place)) && !canIndex(index, type))
      draft.refuse(REFUSALS.partType(index.kind, type), space, index);
    if (losesPath(index, place, type)) draft.refuse(REFUSALS.pathIntoField(name, type), space, index);
  }
  const fed = instance.sequences.placeIn(change.before.space);
  if (fed && samePlace(fed, place) && !contains('integer', type)) draft.refuse(REFUSALS.fedBySequence(name), space);
  if (!defaultFits(draft, change, place, type)) draft.refuse(REFUSALS.defaultOfOtherType(name, type), space);
  for (const { name: target, release } of ruleSets.slice(1))
    if (release && !existsIn(type, release)) draft.refuse(REFUSALS.targetLacksType(target, type), space);
  if (!existsIn(type, instance.release))
    draft.targetOnly.push(`${formatVersion(instance.release)} has no type ${type}.`);
  return blockers.length === known;
}
