/** Follows the schema through the logs and files every write under the definition that it met. */
import { malformed } from '../errors.js';
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { holdsRows } from '../schema/decode.js';
import {
  type Index,
  type Part,
  type Space,
  SystemSpace,
  carriesPrimary,
  primaryOf,
  sameParts,
} from '../schema/model.js';
import { Spool } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import { getOrAdd } from '../util.js';
import { type Catalog, isCatalogSpace } from './catalog.js';
import { type Layout, OverlayBuilder, PrimaryKeys, type SpaceHistory } from './journal.js';
import type { Sequences } from './sequences.js';

/** The log signatures at which an index was last made empty and last altered; 0 for before the snapshot. */
export interface IndexHistory {
  born: number;
  altered: number;
}

const spaceNamedBy = ({ bytes, keyAt, tuple }: Row): number =>
  mp.uintAt(bytes, mp.contentAt(bytes, keyAt >= 0 ? keyAt : tuple.start));

/** A tree that carries the primary key is rebuilt when its parts change in more than their types. */
function rebuildsOthers(before: Space, after: Space): boolean {
  const untyped = ({ entryParts }: Index): Part[] => entryParts.map((part) => ({ ...part, type: 'any' }));
  return before.indexes.some((index, i) => {
    const [old, fresh] = [untyped(index), untyped(after.indexes[i] ?? index)];
    const same = sameParts(old, fresh) && old.every((part, n) => part.descending === fresh[n]!.descending);
    return carriesPrimary(before, index) && !same;
  });
}

export class History {
  readonly layouts: Layout[] = [];
  readonly spaces = new Map<number, SpaceHistory>();
  readonly memtx: OverlayBuilder;
  /** Vinyl spaces are read one at a time, so each has its own records, in log order. */
  readonly vinyl = new Map<number, Spool>();
  /** Spaces with writes that cannot be replayed here, and why. */
  readonly unreplayed = new Map<number, string>();
  /** The `_index` rows that changed a memtx primary key and so rebuilt other indexes. */
  readonly dependentRebuilds: Buffer[] = [];
  /** The names of memtx spaces that the log truncated or dropped, whose earlier rows are not read. */
  readonly emptied = new Set<string>();
  readonly #indexes = new Map<string, IndexHistory>();
  readonly #layoutsOf = new Map<number, number[]>();
  readonly #keys = new PrimaryKeys(this.layouts);

  constructor(
    readonly catalog: Catalog,
    readonly sequences: Sequences,
    readonly workspace: Workspace,
    logBytes: number,
  ) {
    this.memtx = new OverlayBuilder(workspace, logBytes);
  }

  of(spaceId: number): SpaceHistory {
    return getOrAdd(this.spaces, spaceId, () => ({ keepsSnapshot: true, stages: [] }));
  }

  ofIndex(spaceId: number, indexId: number): IndexHistory {
    return getOrAdd(this.#indexes, `${spaceId}/${indexId}`, () => ({ born: 0, altered: 0 }));
  }

  apply(row: Row, signature: number): void {
    const { spaceId, type } = row;
    if (type === RowType.nop) return;
    const space = this.catalog.space(spaceId);
    if (!space) throw malformed(`the log writes to space ${spaceId}, which does not exist at that point`);
    if (type === RowType.arrow) this.unreplayed.set(spaceId, 'the log holds Arrow batches for it');
    if (type === RowType.arrow || space.unchecked || !holdsRows(space) || !primaryOf(space)) return;
    // A write through a secondary index is logged under the primary key if it found a row. Only a vinyl
    // delete is logged as it came.
    if (row.indexId !== 0 && !(space.engine === 'vinyl' && type === RowType.delete)) return;

    const layout = this.#layoutFor(space);
    const record = this.#keys.encode(row, layout, signature);
    if (space.engine === 'memtx') this.memtx.add(this.layouts[layout]!.stage, record.bytes, 0, record.length);
    else
      getOrAdd(this.vinyl, spaceId, () => new Spool(this.workspace, 1))
        .append(0, record.length)
        .raw(record.view());

    if (type === RowType.insert || type === RowType.replace) this.sequences.observe(space, row);
    if (spaceId === SystemSpace.sequenceData) this.sequences.record(row);
    else if (spaceId === SystemSpace.truncate && type !== RowType.delete) this.#truncate(row, signature);
    else if (isCatalogSpace(spaceId)) this.#changeSchema(row, signature);
  }

  #layoutFor(space: Space): number {
    const own = getOrAdd(this.#layoutsOf, space.id, () => []);
    const last = own.length > 0 ? this.layouts[own[own.length - 1]!] : undefined;
    if (last?.space === space) return own[own.length - 1]!;
    const { stages } = this.of(space.id);
    if (!last || !sameParts(last.space.indexes[0]!.parts, space.indexes[0]!.parts)) stages.push(this.layouts.length);
    own.push(this.layouts.length);
    return this.layouts.push({ space, stage: stages.length - 1, live: true }) - 1;
  }

  #empty(spaceId: number): void {
    const space = this.catalog.space(spaceId);
    if (space?.engine === 'memtx' && !space.temporary) this.emptied.add(space.name);
    for (const layout of this.#layoutsOf.get(spaceId) ?? []) this.layouts[layout]!.live = false;
    this.#layoutsOf.delete(spaceId);
    this.spaces.set(spaceId, { keepsSnapshot: false, stages: [] });
    this.unreplayed.delete(spaceId);
  }

  #truncate(row: Row, signature: number): void {
    const spaceId = spaceNamedBy(row);
    this.#empty(spaceId);
    for (const { id } of this.catalog.space(spaceId)?.indexes ?? []) this.ofIndex(spaceId, id).born = signature;
  }

  #changeSchema(row: Row, signature: number): void {
    const old = row.spaceId === SystemSpace.index ? this.catalog.space(spaceNamedBy(row)) : undefined;
    const { id, indexId, before, after } = this.catalog.apply(row);
    this.sequences.schemaChanged();
    if (row.spaceId !== SystemSpace.index) return;
    // Dropping the primary index is how a space loses its rows.
    if (indexId === 0 && before && !after) this.#empty(id);
    if (indexId === 0 && before && after && old?.engine === 'memtx' && rebuildsOthers(old, this.catalog.space(id)!))
      this.dependentRebuilds.push(after);
    if (after) this.ofIndex(id, indexId)[before ? 'altered' : 'born'] = signature;
  }
}
