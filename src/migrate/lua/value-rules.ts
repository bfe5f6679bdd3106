/** What a script does to values, as the data that lua/values/convert.lua and lua/script/rivals.lua read. */
import * as mp from '../../msgpack/cursor.js';
import { ANY, type Step } from '../../msgpack/path.js';
import { type FieldType, contains, holdsKind, isFixedPoint, rangeOf } from '../../rules/field-types.js';
import { isUnusual } from '../../rules/ordinary.js';
import { type RuleSet, ruleSet } from '../../rules/rule-sets.js';
import { type Demand, type Place, type Space, placeName, samePlace } from '../../schema/model.js';
import type { Recoding } from '../../schema/rewrite.js';
import { requirementsOf } from '../../schema/validate.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import type { LuaValue } from './literal.js';

const EXACT = ruleSet('rfc');
const NUMBERS = ['integer', 'signed', 'float32', 'float64', 'decimal'];
const SCALARS = [...NUMBERS, 'string', 'binary', 'boolean', 'uuid', 'datetime'];
const MIXED: Partial<Record<FieldType, string[]>> = {
  number: NUMBERS,
  scalar: SCALARS,
  any: [...SCALARS, 'array', 'map', 'extension'],
  interval: ['extension'],
};

/** The kind of value that a conversion to the type makes. */
export function familyOf(type: FieldType): string {
  if (type === 'double') return 'float64';
  if (type === 'varbinary') return 'binary';
  if (isFixedPoint(type)) return 'decimal';
  return !MIXED[type] && holdsKind(type, mp.UINT, EXACT) ? 'integer' : type;
}

/** The encodings that a conversion to the type leaves as they are. */
function keptBy(type: FieldType): string[] {
  const family = familyOf(type);
  return MIXED[type] ?? (family === 'integer' && holdsKind(type, mp.INT, EXACT) ? [family, 'signed'] : [family]);
}

const heldBy = (type: FieldType, server: RuleSet): string[] =>
  type === 'double' && holdsKind(type, mp.UINT, server) ? NUMBERS.filter((name) => name !== 'decimal') : keptBy(type);

const asSet = (names: string[]): LuaValue => Object.fromEntries(names.map((name) => [name, true]));

/** Lua counts from 1, and `true` stands for every item. */
function luaStep(step: Step): LuaValue {
  if (step === ANY) return true;
  return typeof step === 'number' ? step + 1 : step;
}

export const luaPath = (place: Place): LuaValue => [place.field, ...place.path].map(luaStep);

const located = (space: Space, place: Place) => ({
  name: `${space.name}.${placeName(space, place)}`,
  path: luaPath(place),
});

const demandsAt = (space: Space, place: Place): Demand[] =>
  requirementsOf(space).flatMap(({ demand }) => (samePlace(demand, place) ? [demand] : []));

/** The encodings that a place may hold today and that a recoding changes. */
export function changedEncodings({ before }: SpaceChange, recoding: Recoding, server: RuleSet): string[] {
  const held = keptBy('any').filter((name) =>
    demandsAt(before.space, recoding).every(({ type }) => heldBy(type, server).includes(name)),
  );
  if (recoding.to === 'ordinary') return held.filter((name) => NUMBERS.includes(name) && name !== 'decimal');
  return held.filter((name) => !keptBy(recoding.type).includes(name));
}

export function luaRule(space: Space, recoding: Recoding, oldEncodings: string[] = []): LuaValue {
  const { to, type, unit, mostDigits } = recoding;
  // Nothing is converted from a time, and `signed` is found with the other integers.
  const families = oldEncodings.filter((name) => name !== 'datetime' && SCALARS.includes(name));
  return {
    ...located(space, recoding),
    to,
    type,
    unit,
    most_digits: mostDigits,
    old_families: [...new Set(families.map((name) => (name === 'signed' ? 'integer' : name)))],
    ...(to !== 'ordinary' && { family: familyOf(type), keeps: asSet(keptBy(type)) }),
  };
}

export const luaRules = ({ server }: Draft, change: SpaceChange, recodings: Recoding[]): LuaValue =>
  recodings.map((recoding) => luaRule(change.after.space, recoding, changedEncodings(change, recoding, server!)));

/** The recodings that may change a value. Rows that come after the plan may need one even if none does now. */
export const activeRecodings = ({ server }: Draft, change: SpaceChange): Recoding[] =>
  change.recodings.filter(
    (recoding) => recoding.to !== 'checked' && changedEncodings(change, recoding, server!).length > 0,
  );

export const isInPrimaryKey = ({ before }: SpaceChange, place: Place): boolean =>
  before.space.indexes[0]!.parts.some((part) => samePlace(part, place));

/** Whether some row's primary key may get other bytes. */
export function changesKey(draft: Draft, change: SpaceChange): boolean {
  const shapes = draft.input.spaces.get(change.before.space.id)?.shapes[0] ?? 0;
  const hasUnusualKey = Array.from({ length: 32 }, (_, shape) => shape).some(
    (shape) => isUnusual(shape) && shapes & (1 << shape),
  );
  return activeRecodings(draft, change).some(
    (recoding) => isInPrimaryKey(change, recoding) && (recoding.to !== 'ordinary' || hasUnusualKey),
  );
}

const implies = (old: Demand, demand: Demand): boolean =>
  contains(demand.type, old.type) && (demand.nullable || !old.nullable);

/** What the new definition asks of a row that the old one did not. */
export const newDemands = ({ before, after }: SpaceChange): Demand[] =>
  requirementsOf(after.space)
    .map(({ demand }) => demand)
    .filter((demand) => !demandsAt(before.space, demand).some((old) => implies(old, demand)));

export function luaDemand({ server }: Draft, space: Space, demand: Demand): LuaValue {
  const { type, nullable } = demand;
  const range = rangeOf(type);
  return {
    ...located(space, demand),
    type,
    nullable,
    holds: asSet(heldBy(type, server!)),
    ...(range && { most_negative: String(-range[0]), most: String(range[1]) }),
  };
}
