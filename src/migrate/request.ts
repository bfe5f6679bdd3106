/** The `SPACE.FIELD=TYPE` arguments of `alter`. */
import { isBadData, usage } from '../errors.js';
import { type Step, parsePath } from '../msgpack/path.js';
import { isFixedPoint, requireType } from '../rules/field-types.js';
import { type Place, type Space, placeName, samePlace } from '../schema/model.js';
import { didYouMean } from '../suggest.js';
import type { NewType } from './definition.js';

export interface AlterRequest extends NewType {
  /** `SPACE.FIELD`, which only the schema can split, since both names may have dots. */
  target: string;
}

export function parseRequest(text: string): AlterRequest {
  const [, target, typeName, scale] = /^(.+\..+?)\s*=\s*([^=()]+?)(?:\((-?\d{1,3})\))?\s*$/s.exec(text) ?? [];
  if (target === undefined) throw usage(`"${text}" is not of the form SPACE.FIELD=TYPE`);
  const type = requireType(typeName!);
  if (isFixedPoint(type) !== (scale !== undefined))
    throw usage(isFixedPoint(type) ? `${type} needs its scale, as in ${type}(2)` : `${type} takes no scale`);
  return { target: target.normalize(), type, scale: scale === undefined ? undefined : Number(scale) };
}

function stepsOf(text: string): Step[] | undefined {
  try {
    return parsePath(text);
  } catch (error) {
    if (isBadData(error)) return undefined;
    throw error;
  }
}

/** The places that have a type to change: the format's fields and the index parts. */
const placesOf = (space: Space): Place[] => [
  ...space.format,
  ...space.indexes.flatMap((index) => (index.unchecked ? [] : index.parts)),
];

function placeIn(space: Space, text: string): Place | undefined {
  const named = space.format
    .filter(({ name }) => text.startsWith(name.normalize()))
    .sort((a, b) => b.name.length - a.name.length);
  const readings = named.map(({ field, name }): [field: Step | undefined, rest: string] => [
    field,
    text.slice(name.normalize().length),
  ]);
  const [, number, rest] = /^\[?(\d+)\]?(.*)$/s.exec(text) ?? [];
  if (number !== undefined) readings.push([Number(number) - 1, rest!]);
  const places = readings.flatMap(([field, after]) => {
    const path = /^($|[.[])/.test(after) && stepsOf(after);
    return path && typeof field === 'number' ? [{ field, path }] : [];
  });
  return places.find((place) => placesOf(space).some((known) => samePlace(known, place)));
}

export function resolveRequest(spaces: readonly Space[], { target }: AlterRequest): { space: Space; place: Place } {
  const owners = spaces.filter(({ name }) => target.startsWith(`${name.normalize()}.`));
  const fieldText = (space: Space): string => target.slice(space.name.normalize().length + 1);
  const found = owners.flatMap((space) => {
    const place = placeIn(space, fieldText(space));
    return place ? [{ space, place }] : [];
  });
  if (found.length > 1)
    throw usage(
      `"${target}" could mean a field of ${found.map(({ space }) => `"${space.name}"`).join(' or ')}; give the field by its number`,
    );
  if (found[0]) return found[0];
  const owner = owners.toSorted((a, b) => b.name.length - a.name.length)[0];
  if (!owner) {
    const typed = target.slice(0, target.lastIndexOf('.'));
    throw usage(
      `there is no space "${typed}".${didYouMean(
        typed,
        spaces.map(({ name }) => name),
      )}`,
    );
  }
  const known = [...new Set(placesOf(owner).map((place) => placeName(owner, place)))];
  throw usage(
    `${owner.name} has no field "${fieldText(owner)}" in its format or its indexes.${didYouMean(fieldText(owner), known) || ` It has: ${known.join(', ') || 'none'}.`}`,
  );
}
