/** Whether a tuple is one that a server would take into a space. */
import * as mp from '../msgpack/cursor.js';
import { ANY, stepInto } from '../msgpack/path.js';
import type { TupleView } from '../msgpack/tuple.js';
import { fits } from '../rules/field-types.js';
import type { Traits } from '../rules/version.js';
import type { Demand, Index, Space } from './model.js';

/** A demand and where it comes from: an index, or the format when `index` is absent. */
export interface Requirement {
  demand: Demand;
  index?: Index;
}

const known = new WeakMap<Space, Requirement[]>();

export function requirementsOf(space: Space): Requirement[] {
  if (!known.has(space)) known.set(space, collect(space));
  return known.get(space)!;
}

function collect(space: Space): Requirement[] {
  const parts = space.indexes.flatMap((index) =>
    index.unchecked ? [] : index.parts.map((demand) => ({ demand, index })),
  );
  return [...(space.formatEnforced ? space.format : []).map((demand) => ({ demand })), ...parts];
}

/** An rtree takes a point or the two corners of a box. */
function isRectangle(bytes: Buffer, at: number, dimension: number): boolean {
  const isNumber = (item: number): boolean =>
    mp.isInteger(mp.kindAt(bytes, item)) || mp.isFloat(mp.kindAt(bytes, item));
  const items = mp.itemsAt(bytes, at);
  return (items.length === dimension || items.length === 2 * dimension) && items.every(isNumber);
}

function meetsFrom(requirement: Requirement, traits: Traits, bytes: Buffer, at: number, depth: number): boolean {
  const { demand, index } = requirement;
  const step = demand.path[depth];
  if (at < 0) return demand.nullable;
  const kind = mp.kindAt(bytes, at);
  if (kind === mp.NIL && demand.nullable) return true;
  if (step === undefined) {
    return (
      fits(demand.type, traits, bytes, at, demand.scale) &&
      (index?.kind !== 'rtree' || isRectangle(bytes, at, index.dimension))
    );
  }
  if (kind !== (typeof step === 'string' ? mp.MAP : mp.ARRAY)) return false;
  if (step !== ANY) return meetsFrom(requirement, traits, bytes, stepInto(bytes, at, step), depth + 1);
  for (let left = mp.lengthAt(bytes, at), item = mp.contentAt(bytes, at); left > 0; left--, item = mp.skip(bytes, item))
    if (!meetsFrom(requirement, traits, bytes, item, depth + 1)) return false;
  return true;
}

export const meets = (requirement: Requirement, traits: Traits, tuple: TupleView): boolean =>
  meetsFrom(requirement, traits, tuple.bytes, tuple.field(requirement.demand.field), 0);

export const hasFieldCount = (space: Space, tuple: TupleView): boolean =>
  space.fieldCount === 0 || space.fieldCount === tuple.fieldCount;

export const isValid = (space: Space, traits: Traits, tuple: TupleView): boolean =>
  hasFieldCount(space, tuple) && requirementsOf(space).every((requirement) => meets(requirement, traits, tuple));
