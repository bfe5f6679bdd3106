/** A space's rows in `_space` and `_index`, and edits to them that leave all else byte for byte. */
import { encode } from '@msgpack/msgpack';
import { FORMAT_AT } from '../audit/upgrade/formats.js';
import * as mp from '../msgpack/cursor.js';
import { type Step, follow } from '../msgpack/path.js';
import { Writer } from '../msgpack/writer.js';
import { type FieldType, isFixedPoint } from '../rules/field-types.js';
import { type Index, type Place, type Space, SystemSpace, samePlace } from '../schema/model.js';
import type { Catalog } from '../storage/catalog.js';
import { withValue, without } from '../storage/update/apply.js';
import { asBuffer } from '../util.js';

const OPTIONS_AT = 5;
export const IndexField = { id: 1, name: 2, kind: 3, options: 4, parts: 5 } as const;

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

  /** With a field that the format lacks, and with fields that take anything before it. */
  withField(field: number, nullable: boolean): Definition {
    const { length } = this.space.format;
    const at = follow(this.spaceRow, 0, [FORMAT_AT]);
    const format = new Writer()
      .array(field + 1)
      .raw(this.spaceRow, mp.contentAt(this.spaceRow, at), mp.skip(this.spaceRow, at));
    for (let own = length; own <= field; own++)
      format.raw(
        asBuffer(
          encode({ name: `field_${own + 1}`, type: 'any', ...((own < field || nullable) && { is_nullable: true }) }),
        ),
      );
    return new Definition(
      this.catalog,
      withValue(this.catalog.traits, this.spaceRow, [FORMAT_AT], format.view()),
      this.indexRows,
    );
  }

  /** Parts that are written as `[field, type]` have no room for options. */
  #withPartsAsMaps(index: Index): Buffer {
    if (index.parts.every(({ typeAt }) => typeAt.at(-1) === 'type')) return this.rowOf(index);
    const parts = index.parts.map(({ field, type, nullable }) => ({
      field,
      type,
      ...(nullable && { is_nullable: true }),
    }));
    return withValue(this.catalog.traits, this.rowOf(index), [IndexField.parts], asBuffer(encode(parts)));
  }

  /** Edits the options of each index part on a place and, if `inFormat`, of its field. `at` is where they are in the row. */
  withOptions(place: Place, inFormat: boolean, edit: (row: Buffer, at: Step[]) => Buffer): Definition {
    const hasField = inFormat && place.path.length === 0 && place.field < this.space.format.length;
    const indexRows = this.space.indexes.map((index) => {
      const own = index.unchecked ? [] : index.parts.flatMap((part, i) => (samePlace(part, place) ? [i] : []));
      return own.reduce(
        (row, i) => edit(row, [IndexField.parts, i]),
        own.length > 0 ? this.#withPartsAsMaps(index) : this.rowOf(index),
      );
    });
    return new Definition(
      this.catalog,
      hasField ? edit(this.spaceRow, [FORMAT_AT, place.field]) : this.spaceRow,
      indexRows,
    );
  }

  /** Changes one part of one index, and nothing else on its field. */
  withPart(index: Index, position: number, type: FieldType, collationId?: number): Definition {
    const at = [IndexField.parts, position];
    const row = this.#withType(this.#withPartsAsMaps(index), [...at, 'type'], { type });
    return this.withIndexRow(index, collationId === undefined ? row : this.set(row, [...at, 'collation'], collationId));
  }

  withNullable(place: Place, nullable: boolean): Definition {
    return this.withOptions(place, true, (row, at) => {
      row = this.set(row, [...at, 'is_nullable'], nullable);
      if (follow(row, 0, [...at, 'nullable_action']) >= 0)
        row = this.set(row, [...at, 'nullable_action'], nullable ? 'none' : 'abort');
      return nullable ? row : this.unset(row, [...at, 'exclude_null']);
    });
  }

  #spaceRowWithout(...keys: string[]): Buffer {
    const places = this.space.format.flatMap(({ field }) => keys.map((key) => [FORMAT_AT, field, key]));
    return [[OPTIONS_AT, 'foreign_key'], ...places].reduce((row, path) => this.unset(row, path), this.spaceRow);
  }

  /** For a space that is being filled: defaults would fill old nulls, and foreign keys need the rows in some order. */
  get bareSpaceRow(): Buffer {
    return this.#spaceRowWithout('default', 'default_func', 'foreign_key');
  }

  get spaceRowWithoutForeignKeys(): Buffer {
    return this.#spaceRowWithout('foreign_key');
  }

  /** A `_space` row that agrees with any index. */
  get spaceRowWithoutFormat(): Buffer {
    return withValue(this.catalog.traits, this.bareSpaceRow, [FORMAT_AT], new Writer().array(0).view());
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

  /** With a tree that is not unique, after all the other indexes. Its parts are as the format has those fields. */
  withNewIndex(name: string, fields: number[]): Definition {
    const { id, indexes, format } = this.space;
    const parts = fields.map((field) => {
      const collationAt = follow(this.spaceRow, 0, [FORMAT_AT, field, 'collation']);
      const { type, nullable } = format[field]!;
      return {
        field,
        type,
        is_nullable: nullable,
        ...(collationAt >= 0 && { collation: mp.uintAt(this.spaceRow, collationAt) }),
      };
    });
    const row = encode([id, indexes.at(-1)!.id + 1, name, 'tree', { unique: false }, parts]);
    return new Definition(this.catalog, this.spaceRow, [...this.indexRows, asBuffer(row)]);
  }

  asTree(index: Index): Definition {
    return this.withIndexRow(index, this.set(this.rowOf(index), [IndexField.kind], 'tree'));
  }
}
