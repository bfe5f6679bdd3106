/**
 * The updates that need no tree of edits, and that every release applies alike: each operation sets, or adds to, a field
 * of its own that the row has. They are decoded and computed as all others are; only the copying is simpler.
 *
 *   row          {1, 'r', 10, 'x'}
 *   operations   {'+', 3, 5}, {'=', 2, 't'}
 *   result       the bytes up to field 2, 't', 15, the bytes after field 3
 */
import * as mp from '../../msgpack/cursor.js';
import { Writer } from '../../msgpack/writer.js';
import { isFloating } from '../../rules/field-types.js';
import type { Traits } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import { requirementsOf } from '../../schema/validate.js';
import { shortcuts } from '../../shortcuts.js';
import { getOrAdd } from '../../util.js';
import type { Operation } from './operation.js';
import { applyScalar } from './scalar.js';

/** Each has a bit of a 32-bit mask. */
const MOST_FIELDS = 31;

const out = new Writer(256);
const byField: Operation[] = [];
const fixedBySpace = new WeakMap<Space, { space: Space; fields: number }>();
let fixed: { space: Space; fields: number } | undefined;

/** As a mask, the fields of the primary key, and those whose type decides the width of a float. */
function fixedFieldsOf(space: Space): number {
  const floating = requirementsOf(space).flatMap(({ demand }) => (isFloating(demand.type) ? [demand] : []));
  const fields = [...(space.indexes[0]?.parts ?? []), ...floating].map(({ field }) => field);
  return fields.reduce((mask, field) => (field < MOST_FIELDS ? mask | (1 << field) : mask), 0);
}

/** A mask of the fields that the operations change, or 0 if any is not flat. */
function changedFields(space: Space, operations: Operation[], fieldCount: number): number {
  if (space !== fixed?.space) fixed = getOrAdd(fixedBySpace, space, () => ({ space, fields: fixedFieldsOf(space) }));
  let fields = 0;
  for (const op of operations) {
    const field = op.path[0] as number;
    if (op.path.length > 1 || field < 0 || field >= Math.min(fieldCount, MOST_FIELDS)) return 0;
    if ((fields | fixed.fields) & (1 << field)) return 0;
    fields |= 1 << field;
    byField[field] = op;
  }
  return fields;
}

function isPlainSum(traits: Traits, op: Operation, row: Buffer, at: number): boolean {
  // Releases before 2.4.3 choose the width of a float otherwise than those after.
  const isAlike = (kind: number): boolean =>
    mp.isInteger(kind) || (mp.isFloat(kind) && traits.updateGivesFloat32 === 'exact');
  if ((op.code !== '+' && op.code !== '-') || !isAlike(mp.kindAt(row, at)) || !isAlike(mp.kindAt(op.bytes, op.at)))
    return false;
  return Math.abs(mp.numberAt(row, at)) + Math.abs(mp.numberAt(op.bytes, op.at)) < 2 ** 53;
}

/** For the row in `row[start..end)`. The result is valid until the next one; undefined if the operations are not flat. */
export function applyFlat(
  space: Space,
  traits: Traits,
  operations: Operation[],
  row: Buffer,
  start: number,
  end: number,
): Writer | undefined {
  const fieldCount = mp.lengthAt(row, start);
  const fields = shortcuts.areOn ? changedFields(space, operations, fieldCount) : 0;
  if (fields === 0) return undefined;
  out.clear().array(fieldCount);
  let copied = mp.contentAt(row, start);
  for (let field = 0, at = copied; fields >>> field !== 0; field++) {
    const next = mp.skip(row, at);
    if (fields & (1 << field)) {
      const op = byField[field]!;
      out.raw(row, copied, at);
      if (op.code === '=') out.value(op.bytes, op.at);
      else if (isPlainSum(traits, op, row, at)) out.append(applyScalar(op, traits, row, at));
      else return undefined;
      copied = next;
    }
    at = next;
  }
  return out.raw(row, copied, end);
}
