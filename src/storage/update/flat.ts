/**
 * The updates that need no tree of edits, and that every release applies alike: setting fields that are there, and
 * adding to numbers, each field once.
 */
import * as mp from '../../msgpack/cursor.js';
import { isKey } from '../../msgpack/path.js';
import { TupleView } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { isFloating } from '../../rules/field-types.js';
import type { Traits } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import { requirementsOf } from '../../schema/validate.js';
import { shortcuts } from '../../shortcuts.js';
import { getOrAdd } from '../../util.js';
import { applyScalar } from './scalar.js';

const [SET, ADD, SUBTRACT] = [0x3d, 0x2b, 0x2d];
/** Each has a bit of a 32-bit mask. */
const MOST_FIELDS = 31;

/** As a mask, the fields of the primary key, and those whose type decides the width of a float. */
function fixedFieldsOf(space: Space): number {
  const floating = requirementsOf(space).flatMap(({ demand }) => (isFloating(demand.type) ? [demand] : []));
  const fields = [...(space.indexes[0]?.parts ?? []), ...floating].map(({ field }) => field);
  return fields.reduce((mask, field) => (field < MOST_FIELDS ? mask | (1 << field) : mask), 0);
}

export class FlatUpdate {
  /** The last result. */
  readonly out = new Writer(256);
  readonly #old = new TupleView();
  /** By field, its operation's code and where the argument is. */
  readonly #codes = new Uint8Array(MOST_FIELDS);
  readonly #arguments = new Int32Array(MOST_FIELDS);
  readonly #bySpace = new WeakMap<Space, { space: Space; fixedFields: number }>();
  #last: { space: Space | undefined; fixedFields: number } = { space: undefined, fixedFields: 0 };

  /** Returns a mask of the fields that the operations change, or 0 if any is not flat. */
  #read(space: Space, bytes: Buffer, start: number, indexBase: number): number {
    let fields = 0;
    for (let left = mp.lengthAt(bytes, start), at = mp.contentAt(bytes, start); left > 0; left--) {
      const code = bytes[at + 2]!;
      if (bytes[at] !== 0x93 || bytes[at + 1] !== 0xa1 || (code !== SET && code !== ADD && code !== SUBTRACT)) return 0;
      const fieldAt = at + 3;
      let field = bytes[fieldAt]! - indexBase;
      if (bytes[fieldAt]! >= 0x80)
        field =
          mp.kindAt(bytes, fieldAt) === mp.STR ? space.format.findIndex(({ name }) => isKey(bytes, fieldAt, name)) : -1;
      if (field < 0 || field >= MOST_FIELDS || field >= this.#old.fieldCount || fields & (1 << field)) return 0;
      fields |= 1 << field;
      this.#codes[field] = code;
      at = mp.skip(bytes, (this.#arguments[field] = mp.skip(bytes, fieldAt)));
    }
    return fields;
  }

  #add(traits: Traits, code: number, row: Buffer, at: number, bytes: Buffer, argumentAt: number): boolean {
    const left = mp.kindAt(row, at);
    const right = mp.kindAt(bytes, argumentAt);
    if (!(mp.isInteger(left) || mp.isFloat(left)) || !(mp.isInteger(right) || mp.isFloat(right))) return false;
    const a = mp.numberAt(row, at);
    const b = mp.numberAt(bytes, argumentAt);
    if (!(Math.abs(a) + Math.abs(b) < 2 ** 53)) return false;
    if (mp.isInteger(left) && mp.isInteger(right)) this.out.integer(code === ADD ? a + b : a - b);
    // Releases before 2.4.3 choose the width of a float otherwise than those after.
    else if (traits.updateGivesFloat32 !== 'exact') return false;
    else
      this.out.raw(
        applyScalar(
          { code: String.fromCharCode(code), path: [], bytes, at: argumentAt, indexBase: 0 },
          traits,
          row,
          at,
        ),
      );
    return true;
  }

  /** False when the operations are not flat. */
  apply(
    space: Space,
    traits: Traits,
    row: Buffer,
    rowStart: number,
    bytes: Buffer,
    operationsAt: number,
    indexBase: number,
  ): boolean {
    if (!shortcuts.areOn) return false;
    if (space !== this.#last.space)
      this.#last = getOrAdd(this.#bySpace, space, () => ({ space, fixedFields: fixedFieldsOf(space) }));
    const { fixedFields } = this.#last;
    const old = this.#old.load(row, rowStart);
    const fields = this.#read(space, bytes, operationsAt, indexBase);
    const out = this.out.clear();
    // The full update writes the shortest header anew.
    if (
      fields === 0 ||
      fields & fixedFields ||
      (row[rowStart] !== (0x90 | old.fieldCount) && !(row[rowStart] === 0xdc && old.fieldCount > 15))
    )
      return false;
    let copied = rowStart;
    for (let field = 0; fields >>> field !== 0; field++) {
      if (!(fields & (1 << field))) continue;
      const at = old.offsets[field]!;
      out.raw(row, copied, at);
      if (this.#codes[field] === SET) out.value(bytes, this.#arguments[field]!);
      else if (!this.#add(traits, this.#codes[field]!, row, at, bytes, this.#arguments[field]!)) return false;
      copied = field + 1 < old.fieldCount ? old.offsets[field + 1]! : old.end;
    }
    out.raw(row, copied, old.end);
    return true;
  }
}
