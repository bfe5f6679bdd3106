/**
 * The keys of writes that a log rolls back. Some releases replay those writes all the same, and then stop at the
 * application's retry:
 *
 *   INSERT {7, 'first'}   ROLLBACK   INSERT {7, 'second'}    a duplicate key, for a release that kept the first
 */
import { type Row, RowType } from '../files/row.js';
import { keyOf } from '../schema/keys.js';
import type { Catalog } from './catalog.js';

/** `queued`: it came at or after its transaction's first synchronous write. `early`: it came before that. */
export type UndoneWrite = 'queued' | 'early';

export class UndoneWrites {
  readonly #keys = new Map<string, UndoneWrite>();
  /** The kinds of undone write whose key was inserted again. */
  readonly retried = new Set<UndoneWrite>();

  constructor(readonly catalog: Catalog) {}

  #keyOf({ spaceId, tuple }: Row): string {
    const parts = this.catalog.space(spaceId)?.indexes[0]?.parts ?? [];
    return `${spaceId} ${keyOf(parts, tuple).toString('hex')}`;
  }

  undo(row: Row, kind: UndoneWrite): void {
    if (row.type === RowType.insert || row.type === RowType.replace) this.#keys.set(this.#keyOf(row), kind);
  }

  /** For each write that takes effect. */
  see(row: Row): void {
    if (this.#keys.size === 0 || (row.type !== RowType.insert && row.type !== RowType.replace)) return;
    const key = this.#keyOf(row);
    const kind = this.#keys.get(key);
    if (kind && row.type === RowType.insert) this.retried.add(kind);
    this.#keys.delete(key);
  }
}
