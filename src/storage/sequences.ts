/**
 * The values of sequences. An insert into a space with a sequence moves it without logging a row, so a snapshot
 * that folds the log in must move it too, or the next generated key would already be taken.
 */
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { parsePath } from '../msgpack/path.js';
import { Writer } from '../msgpack/writer.js';
import { decodeRow } from '../schema/decode.js';
import { locate } from '../schema/keys.js';
import { type Place, type Space, SystemSpace } from '../schema/model.js';
import { type Sequence, decodeSequence } from '../schema/sequence.js';
import type { Catalog } from './catalog.js';

interface Attachment extends Place {
  sequence: number;
  ascending: boolean;
}

export class Sequences {
  readonly values = new Map<number, number | bigint>();
  /** Whether the log sets, resets or draws from any sequence by hand. */
  isSetInLog = false;
  readonly #attachments = new Map<number, Attachment | null>();
  /** Those that a starting server has a row of `_sequence_data` for. */
  readonly #stored = new Set<number>();
  readonly #unstoredResets = new Set<number>();

  constructor(readonly catalog: Catalog) {}

  schemaChanged(): void {
    this.#attachments.clear();
    // A new sequence may get the id of a dropped one.
    for (const id of this.#unstoredResets)
      if (!this.catalog.row(SystemSpace.sequence, id)) this.#unstoredResets.delete(id);
  }

  /** A row of `_sequence_data`. */
  record({ bytes, type, keyAt, tuple }: Row): void {
    if (type === RowType.delete) {
      const id = mp.uintAt(bytes, mp.contentAt(bytes, keyAt));
      const [hadValue, wasStored] = [this.values.delete(id), this.#stored.delete(id)];
      if (hadValue && !wasStored) this.#unstoredResets.add(id);
    } else if (type !== RowType.update && tuple.fieldCount >= 2) {
      const id = mp.uintAt(bytes, tuple.field(0));
      this.values.set(id, mp.exactAt(bytes, tuple.field(1)));
      this.#stored.add(id);
      this.#unstoredResets.delete(id);
    }
  }

  recordLogged(row: Row): void {
    this.isSetInLog = true;
    this.record(row);
  }

  /**
   * A reset is logged as the deletion of the sequence's row. If only inserts have moved it there is no such row, so
   * the running server is reset, and one that replays the log may not be.
   */
  mayLoseReset(id: number): boolean {
    return this.#unstoredResets.has(id);
  }

  /** The last value that it gave or was set to, if any. */
  lastValue(id: number): bigint | undefined {
    const value = this.values.get(id);
    return value === undefined ? undefined : BigInt(value);
  }

  all(): Sequence[] {
    const sequences = this.catalog.rows(SystemSpace.sequence).flatMap((row) => decodeSequence(row) ?? []);
    return sequences.sort((a, b) => a.id - b.id);
  }

  feeding(space: Space): Sequence | undefined {
    const attachment = this.#attachmentOf(space);
    return attachment ? decodeSequence(this.catalog.row(SystemSpace.sequence, attachment.sequence)!) : undefined;
  }

  /** Any write in the log. */
  observe(space: Space, { type, bytes, tuple }: Row): void {
    if (type !== RowType.insert && type !== RowType.replace) return;
    let attachment = this.#attachments.get(space.id);
    if (attachment === undefined) this.#attachments.set(space.id, (attachment = this.#attachmentOf(space)));
    const at = attachment ? locate(tuple, attachment) : -1;
    if (!attachment || at < 0 || !mp.isInteger(mp.kindAt(bytes, at))) return;
    const [value, current] = [mp.exactAt(bytes, at), this.values.get(attachment.sequence)];
    const further = current === undefined || (attachment.ascending ? value > current : value < current);
    if (further && value < 2 ** 63) this.values.set(attachment.sequence, value);
  }

  /** The field that a sequence fills in. */
  placeIn(space: Space): Place | undefined {
    return this.#attachmentOf(space) ?? undefined;
  }

  /** The rows of `_sequence_data` that a snapshot taken now would have. */
  rows(): Buffer[] {
    const live = [...this.values].filter(([id]) => this.catalog.row(SystemSpace.sequence, id));
    return live.map(([id, value]) => new Writer().array(2).integer(id).integer(value).take());
  }

  #attachmentOf(space: Space): Attachment | null {
    const row = this.catalog.row(SystemSpace.spaceSequence, space.id);
    const [, sequence, , field, path] = row ? decodeRow(row) : [];
    const definition = typeof sequence === 'number' && this.catalog.row(SystemSpace.sequence, sequence);
    if (!definition) return null;
    // Before 2.2 a sequence always fed the first part of the primary key.
    const place =
      typeof field === 'number'
        ? { field, path: typeof path === 'string' ? parsePath(path) : [] }
        : space.indexes[0]?.parts[0];
    if (!place) return null;
    return { field: place.field, path: place.path, sequence, ascending: Number(decodeRow(definition)[3]) > 0 };
  }
}
