/** The `SPACE.FIELD=TYPE` arguments of `alter`, and the fields and indexes that its flags name. */
import { isBadData, usage } from '../errors.js';
import { type Step, parsePath } from '../msgpack/path.js';
import { TIME_UNITS, type TimeUnit } from '../rules/cast.js';
import { isFixedPoint, requireType } from '../rules/field-types.js';
import { type Index, type Place, type Space, placeName, samePlace } from '../schema/model.js';
import { didYouMean } from '../suggest.js';
import type { NewType } from './definition.js';

export interface AlterRequest extends NewType {
  /** `SPACE.FIELD`, which only the schema can split, since both names may have dots. */
  target: string;
  unit: TimeUnit | undefined;
}

export function parseRequest(text: string): AlterRequest {
  const [, target, typeName, detail] = /^(.+\..+?)\s*=\s*([^=()]+?)\s*(?:\(\s*([^()]*?)\s*\))?\s*$/s.exec(text) ?? [];
  if (target === undefined) throw usage(`"${text}" is not of the form SPACE.FIELD=TYPE`);
  const type = requireType(typeName!);
  const request = { target: target.normalize(), type, scale: undefined, unit: undefined };
  if (type === 'datetime' && detail !== undefined) {
    const unit = detail.toLowerCase();
    if (!Object.hasOwn(TIME_UNITS, unit)) throw usage(`"${detail}" is not a unit of time; they are s, ms, us and ns`);
    return { ...request, unit: unit as TimeUnit };
  }
  if (isFixedPoint(type) ? !/^-?\d{1,3}$/.test(detail ?? '') : detail !== undefined)
    throw usage(isFixedPoint(type) ? `${type} needs its scale, as in ${type}(2)` : `${type} takes no scale`);
  return { ...request, scale: detail === undefined ? undefined : Number(detail) };
}

function stepsOf(text: string): Step[] | undefined {
  try {
    return parsePath(text);
  } catch (error) {
    if (isBadData(error)) return undefined;
    throw error;
  }
}

const MAX_NEW_FIELD = 255;

/** The places that have a type: the format's fields and the index parts. */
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
  const isNew = ({ field }: Place): boolean => field >= 0 && field < Math.max(MAX_NEW_FIELD, space.format.length);
  return places.find((place) => placesOf(space).some((known) => samePlace(known, place))) ?? places.find(isNew);
}

export function resolveRequest(
  spaces: readonly Space[],
  { target }: { target: string },
): { space: Space; place: Place } {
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

export function resolveIndex(spaces: readonly Space[], target: string): { space: Space; index: Index } {
  const all = spaces.flatMap((space) =>
    space.indexes.map((index) => ({ space, index, name: `${space.name}.${index.name}`.normalize() })),
  );
  const found = all.find(({ name }) => name === target.normalize());
  if (found) return found;
  throw usage(
    `there is no index "${target}"; give it as SPACE.INDEX.${didYouMean(
      target,
      all.map(({ name }) => name),
    )}`,
  );
}
