/** A space's rows in `_space` and `_index`, and edits to them that leave all else byte for byte. */
import { type Step, follow } from '../msgpack/path.js';
import { Writer } from '../msgpack/writer.js';
import { type FieldType, isFixedPoint } from '../rules/field-types.js';
import { type Index, type Place, type Space, SystemSpace, samePlace } from '../schema/model.js';
import type { Catalog } from '../storage/catalog.js';
import { withValue, without } from '../storage/update/apply.js';

const FORMAT_AT = 6;
export const IndexField = { id: 1, name: 2, kind: 3, options: 4 } as const;

export interface NewType {
  type: FieldType;
  /** For a fixed-point decimal. */
  scale?: number | undefined;
}

/** Immutable: each edit returns a new one. */
export class Definition {
  readonly space: Space;

  constructor(
    readonly catalog: Catalog,
    readonly spaceRow: Buffer,
    /** In the order of `space.indexes`. */
    readonly indexRows: Buffer[],
  ) {
    this.space = catalog.decode(spaceRow, indexRows);
  }

  static of(catalog: Catalog, { id }: Space): Definition {
    return new Definition(catalog, catalog.row(SystemSpace.space, id)!, catalog.indexRows(id));
  }

  rowOf({ id }: Pick<Index, 'id'>): Buffer {
    return this.indexRows[this.space.indexes.findIndex((index) => index.id === id)]!;
  }

  set(row: Buffer, path: Step[], value: string | number | boolean): Buffer {
    const out = new Writer();
    if (typeof value === 'string') out.string(value);
    else if (typeof value === 'number') out.integer(value);
    else out.byte(value ? 0xc3 : 0xc2);
    return withValue(this.catalog.traits, row, path, out.view());
  }

  unset(row: Buffer, path: Step[]): Buffer {
    return follow(row, 0, path) < 0 ? row : without(this.catalog.traits, row, path);
  }

  /** A collation and a scale go with the types that take them. */
  #withType(row: Buffer, typeAt: Step[], { type, scale }: NewType): Buffer {
    row = this.set(row, typeAt, type);
    if (typeAt.at(-1) !== 'type') return row;
    if (type !== 'string' && type !== 'scalar') row = this.unset(row, typeAt.with(-1, 'collation'));
    return isFixedPoint(type)
      ? this.set(row, typeAt.with(-1, 'scale'), scale ?? 0)
      : this.unset(row, typeAt.with(-1, 'scale'));
  }

  /** Gives a place a type in every index part on it and, if `inFormat`, in the format. */
  retyped(place: Place, to: NewType, inFormat = true): Definition {
    const differs = (demand: Place & Required<NewType>): boolean =>
      samePlace(demand, place) && (demand.type !== to.type || demand.scale !== (to.scale ?? 0));
    const field = this.space.format[place.field];
    const spaceRow =
      inFormat && field && differs(field)
        ? this.#withType(this.spaceRow, [FORMAT_AT, place.field, 'type'], to)
        : this.spaceRow;
    // The parts of a functional index are fields of the function's result, not of the tuple.
    const indexRows = this.space.indexes.map((index) =>
      index.parts
        .filter((part) => !index.unchecked && differs(part))
        .reduce((row, part) => this.#withType(row, part.typeAt, to), this.rowOf(index)),
    );
    return new Definition(this.catalog, spaceRow, indexRows);
  }

  withIndexRow({ id }: Index, row: Buffer): Definition {
    return new Definition(
      this.catalog,
      this.spaceRow,
      this.indexRows.with(
        this.space.indexes.findIndex((index) => index.id === id),
        row,
      ),
    );
  }

  asTree(index: Index): Definition {
    return this.withIndexRow(index, this.set(this.rowOf(index), [IndexField.kind], 'tree'));
  }
}
