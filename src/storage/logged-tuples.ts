/**
 * A replay stops at a logged tuple that does not fit its space, even if no row ends up with it:
 *
 *   10  upsert({1, {}}, ...)    field 2 is unsigned. Row 1 exists, so the tuple is never stored
 *
 * A server refuses such a write, but 2.11.5 has been seen to log one while many fibers wrote to vinyl. Only what no
 * release would take is looked for: a missing field, or a value of another kind.
 */
import * as mp from '../msgpack/cursor.js';
import type { TupleView } from '../msgpack/tuple.js';
import { holdsKind } from '../rules/field-types.js';
import { ruleSet } from '../rules/rule-sets.js';
import type { Demand, Space } from '../schema/model.js';
import { requirementsOf } from '../schema/validate.js';

const MOST_LENIENT = ruleSet('latest');

/** A bit for each kind of value. */
function kindsFor({ type, nullable }: Demand): number {
  let kinds = (1 << mp.EXT) | (Number(nullable) << mp.NIL);
  for (let kind = 0; kind <= mp.MAP; kind++) if (holdsKind(type, kind, MOST_LENIENT)) kinds |= 1 << kind;
  return kinds;
}

export class LoggedTuples {
  /** By space id. For each field, the kinds that it may have; an absent one counts as null. */
  readonly #known = new Map<number, { space: Space; kinds: number[] }>();

  #kindsIn(space: Space): number[] {
    const known = this.#known.get(space.id);
    if (known?.space === space) return known.kinds;
    const kinds: number[] = [];
    for (const { demand } of requirementsOf(space).filter(({ demand }) => demand.path.length === 0)) {
      while (kinds.length <= demand.field) kinds.push(-1);
      kinds[demand.field]! &= kindsFor(demand);
    }
    this.#known.set(space.id, { space, kinds });
    return kinds;
  }

  /** The first field that does not fit, or -1. */
  misfitIn(space: Space, tuple: TupleView): number {
    const kinds = this.#kindsIn(space);
    for (let field = 0; field < kinds.length; field++) {
      const at = tuple.field(field);
      if (!(kinds[field]! & (1 << (at < 0 ? mp.NIL : mp.kindAt(tuple.bytes, at))))) return field;
    }
    return -1;
  }
}
