/** Schemas that a server refuses whatever the rows are. */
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
  if (reason)
    draft.refuse(
      'unsupported-space',
      `${space.name} cannot be altered: ${reason}.`,
      'Alter it on a running server.',
      space,
    );
  return reason === undefined;
}

/** Adds a blocker for each reason why `place` cannot have its new type, and tells whether there was none. */
export function checkNewType(
  draft: Draft,
  { before, after: { space } }: SpaceChange,
  place: Place,
  type: FieldType,
): boolean {
  const { instance, blockers, ruleSets } = draft;
  const known = blockers.length;
  const name = placeName(space, place);
  const refuse = (message: string, remedy: string, index?: Index): void =>
    draft.refuse('invalid-schema', message, remedy, space, index);

  checkAlterable(draft, space);
  for (const index of before.space.indexes.filter(({ unchecked }) => !unchecked)) {
    if (index.parts.some((part) => samePlace(part, place)) && !canIndex(index, type)) {
      refuse(
        `A ${index.kind} index cannot have a part of type ${type}.`,
        'Choose another type, or drop the index first.',
        index,
      );
    }
    const step =
      place.path.length === 0
        ? index.parts.find((part) => part.field === place.field && part.path.length > 0)?.path[0]
        : undefined;
    if (step !== undefined && type !== 'any' && type !== (typeof step === 'string' ? 'map' : 'array')) {
      refuse(
        `The index has a JSON path into ${name}, which ${type} cannot hold.`,
        'Alter the path itself, or drop the index first.',
        index,
      );
    }
  }
  const fed = instance.sequences.placeIn(before.space);
  if (fed && samePlace(fed, place) && !contains('integer', type))
    refuse(`A sequence feeds ${name}, so it must stay an integer type.`, 'Detach the sequence first.');
  const defaultAt = place.path.length === 0 ? follow(before.spaceRow, 0, [6, place.field, 'default']) : -1;
  const hasFunction = follow(before.spaceRow, 0, [6, place.field, 'default_func']) >= 0;
  if (
    defaultAt >= 0 &&
    !hasFunction &&
    !fits(type, instance.source, before.spaceRow, defaultAt, space.format[place.field]!.scale)
  ) {
    refuse(`The default value of ${name} does not fit ${type}.`, 'Change the default first.');
  }
  for (const { name: target, release } of ruleSets.slice(1)) {
    if (release && !existsIn(type, release))
      refuse(`${target} has no type ${type}.`, 'Choose another type or a newer target.');
  }
  if (!existsIn(type, instance.release))
    draft.targetOnly.push(`${formatVersion(instance.release)} has no type ${type}.`);
  return blockers.length === known;
}
