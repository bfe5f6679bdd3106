/** The changes of `alter` that are not types: nulls, collations and uniqueness. */
import { REFUSALS } from '../causes/refusals.js';
import { usage } from '../errors.js';
import { hasTrait } from '../rules/version.js';
import { decodeRow } from '../schema/decode.js';
import { type Index, type Place, type Space, SystemSpace, placeName, samePlace } from '../schema/model.js';
import { requirementsOf } from '../schema/validate.js';
import { didYouMean } from '../suggest.js';
import { IndexField } from './definition.js';
import type { Draft } from './draft.js';
import { resolveIndex, resolveRequest } from './request.js';
import { checkAlterable } from './schema-rules.js';

export interface OptionChanges {
  /** Each is SPACE.FIELD. */
  nullable?: string[] | undefined;
  notNull?: string[] | undefined;
  /** Each is SPACE.FIELD=NAME. */
  collations?: string[] | undefined;
  /** Each is SPACE.INDEX. */
  unique?: string[] | undefined;
}

export interface AskedPlace extends Place {
  spaceId: number;
}

export const hasOptionChanges = ({ nullable, notNull, collations, unique }: OptionChanges): boolean =>
  [nullable, notNull, collations, unique].some((list) => list?.length);

const indexesOn = (space: Space, place: Place): Index[] =>
  space.indexes.filter(({ unchecked, parts }) => !unchecked && parts.some((part) => samePlace(part, place)));

function setNullable(draft: Draft, space: Space, place: Place, nullable: boolean): void {
  const change = draft.change(space);
  const unable = indexesOn(space, place).find(({ id, kind }) => id === 0 || kind !== 'tree');
  if (nullable && unable)
    return draft.refuse(REFUSALS.nullablePart(unable.id === 0 ? 'primary' : unable.kind), space, unable);
  if (
    place.path.length === 0 &&
    place.field >= change.after.space.format.length &&
    indexesOn(space, place).length === 0
  )
    change.after = change.after.withField(place.field, nullable);
  change.after = change.after.withNullable(place, nullable);
}

function setCollation(draft: Draft, space: Space, place: Place, name: string): void {
  const { catalog, release } = draft.instance;
  const known = catalog.rows(SystemSpace.collation).map(decodeRow);
  const [id] = (known.find((row) => row[1] === name) ?? known.find((row) => row[1] === name.toLowerCase()) ?? []) as [
    number?,
  ];
  const isNone = name.toLowerCase() === 'none';
  if (id === undefined && !isNone)
    throw usage(
      `there is no collation "${name}".${didYouMean(
        name,
        known.map((row) => String(row[1])),
      )}`,
    );
  const change = draft.change(space);
  const demands = requirementsOf(change.after.space).filter(({ demand }) => samePlace(demand, place));
  const other = demands.find(
    ({ demand, index }) => !['string', 'scalar'].includes(demand.type) && (index ?? demand.type !== 'any'),
  );
  if (other || demands.length === 0)
    return draft.refuse(
      REFUSALS.collationOfNonString(placeName(space, place), other?.demand.type),
      space,
      other?.index,
    );
  const { after } = change;
  // A format has collations from 2.1 on.
  change.after = after.withOptions(place, hasTrait(release, 'sqlFormatKeys'), (row, at) =>
    isNone ? after.unset(row, [...at, 'collation']) : after.set(row, [...at, 'collation'], id!),
  );
}

function setUnique(draft: Draft, space: Space, index: Index): void {
  if (index.unchecked) return draft.refuse(REFUSALS.uniqueUncheckedIndex(index.unchecked), space, index);
  if (index.kind !== 'tree' && index.kind !== 'hash')
    return draft.refuse(REFUSALS.uniqueIndexKind(index.kind), space, index);
  const change = draft.change(space);
  if (index.unique) return draft.note(`${space.name}.${index.name} is unique already.`);
  change.after = change.after.withIndexRow(
    index,
    change.after.set(change.after.rowOf(index), [IndexField.options, 'unique'], true),
  );
  change.rebuild(index, 'it becomes unique');
}

/** Returns the places whose values must now meet new demands. */
export function changeOptions(
  draft: Draft,
  { nullable = [], notNull = [], collations = [], unique = [] }: OptionChanges,
): AskedPlace[] {
  const { spaces } = draft.instance;
  const asked: AskedPlace[] = [];
  for (const target of [...nullable, ...notNull]) {
    const { space, place } = resolveRequest(spaces, { target: target.normalize() });
    if (asked.some((other) => other.spaceId === space.id && samePlace(other, place)))
      throw usage(`${target} is given twice`);
    asked.push({ ...place, spaceId: space.id });
    if (checkAlterable(draft, space)) setNullable(draft, space, place, nullable.includes(target));
  }
  for (const text of collations) {
    const [, target, name] = /^(.+\..+?)\s*=\s*([^=]+?)\s*$/s.exec(text) ?? [];
    if (target === undefined) throw usage(`"${text}" is not of the form SPACE.FIELD=COLLATION`);
    const { space, place } = resolveRequest(spaces, { target: target.normalize() });
    if (checkAlterable(draft, space)) setCollation(draft, space, place, name!);
  }
  for (const target of unique) {
    const { space, index } = resolveIndex(spaces, target);
    if (checkAlterable(draft, space)) setUnique(draft, space, index);
  }
  return asked;
}
