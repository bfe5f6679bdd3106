/** Takes each write that has taken effect: it follows the schema, and sends the write on under the definition that it met. */
import { malformed } from '../errors.js';
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { holdsRows } from '../schema/decode.js';
import { type Space, SystemSpace, isSystemId, primaryOf } from '../schema/model.js';
import { type Catalog, isCatalogSpace } from './catalog.js';
import type { Combiner } from './combine/combiner.js';
import type { Layouts } from './layouts.js';
import type { LogHistory } from './log-history.js';
import { LoggedTuples } from './logged-tuples.js';
import { type SchemaChanges, idNamedBy, isCounterSpace } from './schema-changes.js';
import type { Sequences } from './sequences.js';
import type { WriteSpools } from './write-spools.js';

const REDEFINING: number[] = [SystemSpace.space, SystemSpace.index, SystemSpace.truncate];

/**
 * A write through a secondary index is logged under the primary key if it found a row, except a vinyl delete.
 * Memtx has no secondary indexes during a replay, so there the others miss again.
 */
const missesAgain = ({ engine }: Space, { indexId, type }: Row): boolean =>
  indexId !== 0 && !(engine === 'vinyl' && (type === RowType.delete || type === RowType.update));

export class LogFollower {
  /** The signature of the open transaction's first write. */
  #transaction: number | undefined;
  /** Of the last write. It is forgotten at each write to a system space, which may redefine it. */
  #lastUserSpace: Space | undefined;
  readonly #tuples = new LoggedTuples();
  /** Of the write at hand. */
  signature = 0;
  combiner: Combiner | undefined;

  constructor(
    readonly catalog: Catalog,
    readonly sequences: Sequences,
    readonly schemaChanges: SchemaChanges,
    readonly history: LogHistory,
    readonly layouts: Layouts,
    readonly spools: WriteSpools,
  ) {}

  /** It throws at a write that a server could not replay. */
  apply(row: Row, signature: number): void {
    const transaction = this.#transaction ?? signature;
    this.#transaction = row.commits ? undefined : transaction;
    this.signature = signature;
    const space = row.type === RowType.nop ? undefined : this.#spaceThatTakes(row);
    if (!space || missesAgain(space, row)) return;
    if (isSystemId(space.id)) return this.#applySystemWrite(space, row, transaction);
    if (row.indexId !== 0) this.history.ofIndex(space.id, row.indexId).isWrittenThrough = true;
    this.sequences.observe(space, row);
    this.history.sizes.observe(space, row, transaction);
    if (!this.combiner?.take(space, row)) this.spools.add(space, row, signature, transaction);
    const misfit = row.hasTuple && row.type !== RowType.update ? this.#tuples.misfitIn(space, row.tuple) : -1;
    if (misfit >= 0)
      throw malformed(
        `field ${misfit + 1} does not fit ${space.name}. If the server still runs, box.snapshot() cures this`,
      );
  }

  /** Undefined if the space's rows are not read here. */
  #spaceThatTakes({ spaceId, type }: Row): Space | undefined {
    if (this.#lastUserSpace?.id === spaceId && type !== RowType.arrow) return this.#lastUserSpace;
    const space = this.catalog.space(spaceId);
    if (!space) throw malformed(`the log writes to space ${spaceId}, which does not exist at that point`);
    if (type === RowType.arrow) {
      this.combiner?.leave(spaceId);
      this.history.unreplayed.set(spaceId, 'the log holds Arrow batches for it');
      return undefined;
    }
    if (space.unchecked || !holdsRows(space) || !primaryOf(space)) return undefined;
    this.#lastUserSpace = isSystemId(spaceId) ? undefined : space;
    return space;
  }

  #applySystemWrite(space: Space, row: Row, transaction: number): void {
    const { history, signature } = this;
    const { spaceId, type } = row;
    if (isCatalogSpace(spaceId) && this.catalog.isRepeat(row)) {
      history.repeated.push({ table: spaceId, row: row.tuple.copy() });
      return;
    }
    if (!isCounterSpace(spaceId) || this.schemaChanges.takeCounterWrite(row))
      history.schemaWrites.push({ type, body: mp.copyOf(row.bytes, row.bodyAt, row.end) });
    if (REDEFINING.includes(spaceId)) {
      this.combiner?.redefine(idNamedBy(row));
      history.redefinitions.push(signature);
    }
    this.spools.add(space, row, signature, transaction);
    this.sequences.observe(space, row);
    if (spaceId === SystemSpace.sequenceData) this.sequences.recordLogged(row);
    else if (spaceId === SystemSpace.truncate && type !== RowType.delete) this.#truncate(row);
    else if (spaceId === SystemSpace.index) this.#changeIndex(row);
    else if (isCatalogSpace(spaceId)) this.#changeCatalog(row);
  }

  #empty(space: Space): void {
    this.layouts.empty(space);
    this.history.unreplayed.delete(space.id);
  }

  #truncate(row: Row): void {
    const space = this.catalog.space(idNamedBy(row));
    if (!space) return;
    this.#empty(space);
    for (const { id } of space.indexes) this.history.ofIndex(space.id, id).born = this.signature;
  }

  #changeCatalog(row: Row): ReturnType<Catalog['apply']> {
    const maySetVersion = row.spaceId === SystemSpace.schema;
    const version = maySetVersion && this.catalog.schemaVersion;
    const change = this.catalog.apply(row);
    this.schemaChanges.add(row.spaceId, change.before, change.after);
    this.sequences.schemaChanged();
    if (maySetVersion && this.catalog.schemaVersion !== version) this.history.versionSetBy = row.replica;
    return change;
  }

  #changeIndex(row: Row): void {
    const old = this.catalog.space(idNamedBy(row));
    const { id, indexId, before, after } = this.#changeCatalog(row);
    if (indexId === 0 && before && old) {
      // Dropping the primary index is how a space loses its rows.
      if (after) this.history.alterPrimary(old, this.catalog.space(id)!, after);
      else this.#empty(old);
    }
    if (after) this.history.ofIndex(id, indexId)[before ? 'altered' : 'born'] = this.signature;
  }
}
