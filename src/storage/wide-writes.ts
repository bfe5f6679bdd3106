/**
 * Notes the unique indexes into which the log writes an integer in more bytes than it needs. An old primary takes such
 * a key for a new one, and a replica with the fixed rules then stops at the duplicate.
 */
import { type Row, RowType } from '../files/row.js';
import { type FieldType, isUnsigned } from '../rules/field-types.js';
import { WIDE_INTEGERS, shapeAt } from '../rules/ordinary.js';
import { locate } from '../schema/keys.js';
import { type Index, isKeyed } from '../schema/model.js';
import type { Catalog } from './catalog.js';

/** A hash goes by the stored bytes, and a tree only for an `unsigned` part. */
const tellsFormsApart = (index: Index, type: FieldType): boolean => index.kind === 'hash' || isUnsigned(type);

export class WideWrites {
  /** By `space.index`. */
  readonly places = new Map<string, { space: string; index: string }>();

  constructor(readonly catalog: Catalog) {}

  see({ type, spaceId, tuple }: Row): void {
    if (type !== RowType.insert && type !== RowType.replace && type !== RowType.upsert) return;
    const space = this.catalog.space(spaceId);
    if (!space) return;
    for (const index of space.indexes) {
      if (!index.unique || index.multikey || !isKeyed(index)) continue;
      for (const part of index.parts) {
        const at = tellsFormsApart(index, part.type) ? locate(tuple, part) : -1;
        if (at >= 0 && WIDE_INTEGERS & (1 << shapeAt(tuple.bytes, at)))
          this.places.set(`${space.name}.${index.name}`, { space: space.name, index: index.name });
      }
    }
  }
}
