/** Follows the schema through the logs and files every write under the definition that it met. */
import { malformed } from '../errors.js';
import type { DataFile } from '../files/data-file.js';
import { type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { holdsRows } from '../schema/decode.js';
import {
  type Index,
  type Part,
  type Space,
  SystemSpace,
  carriesPrimary,
  isSystemId,
  primaryOf,
  sameParts,
} from '../schema/model.js';
import { MIB } from '../scratch/budget.js';
import { Spool } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import { shortcuts } from '../shortcuts.js';
import { getOrAdd } from '../util.js';
import { type Catalog, type SystemRow, isCatalogSpace } from './catalog.js';
import { Combiner } from './combine/combiner.js';
import { partsOf } from './combine/snapshot-parts.js';
import { type Layout, type Overlay, OverlayBuilder, PrimaryKeys, type SpaceHistory } from './journal.js';
import type { Sequences } from './sequences.js';

/** The log signatures at which an index was last made empty and last altered; 0 for before the snapshot. */
export interface IndexHistory {
  born: number;
  altered: number;
}

/**
 * A memtx space as it was before the log truncated or dropped it.
 * A server loads and replays these rows like any others, and may stop at them.
 */
export interface FormerSpace {
  space: Space;
  /** Whether an index is built over its rows at once: from the snapshot, or by an alter. */
  isLoaded: boolean;
  isRebuilt: boolean;
  /** As in `SpaceHistory`. */
  stages: number[];
}

const MOST_COMBINED_BYTES = 64 * MIB;
/** A shorter log is replayed before combining its writes would pay. */
const LEAST_COMBINED_LOG_BYTES = MIB;

const REDEFINING: number[] = [SystemSpace.space, SystemSpace.index, SystemSpace.truncate];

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

export class LogHistory {
  readonly layouts: Layout[] = [];
  readonly spaces = new Map<number, SpaceHistory>();
  readonly memtx: OverlayBuilder;
  /** Vinyl spaces are read one at a time, so each has its own records, in log order. */
  readonly vinyl = new Map<number, Spool>();
  /** Spaces with writes that cannot be replayed here, and why. */
  readonly unreplayed = new Map<number, string>();
  /** The `_index` rows that changed a primary key and so rebuilt other indexes. */
  readonly dependentRebuilds: Buffer[] = [];
  readonly former: FormerSpace[] = [];
  /** Inserts of a system row that was already there, exactly so (gh-8530). They are passed over. */
  readonly repeated: SystemRow[] = [];
  /** The writes that make or change the schema, as a row's type and body. */
  readonly schemaWrites: { type: number; body: Buffer }[] = [];
  /** The id of the replica that last set the schema's version in the log. */
  versionSetBy: number | undefined;
  /** The names of the memtx spaces whose primary key the log changes. */
  readonly rekeyed = new Set<string>();
  /** A space that is emptied again and again has one former space for all of those times. */
  readonly #shared = new Map<Space, number>();
  /** The signature of the open transaction's first write. */
  #transaction: number | undefined;
  /** The signatures of the schema changes, ascending. */
  readonly #changes: number[] = [];
  readonly #indexes = new Map<string, IndexHistory>();
  readonly #layoutsOf = new Map<number, number[]>();
  #combiner: Combiner | undefined;
  /** Of the last write. It is forgotten at each write to a system space, which may redefine it. */
  #lastUserSpace: Space | undefined;
  /** Of the write at hand. */
  #signature = 0;
  readonly #keys = new PrimaryKeys(this.layouts);

  constructor(
    readonly catalog: Catalog,
    readonly sequences: Sequences,
    readonly workspace: Workspace,
    snapshot: DataFile,
    bounds: number[],
    logBytes: number,
  ) {
    this.memtx = new OverlayBuilder(workspace, logBytes);
    if (!shortcuts.areOn || (logBytes < LEAST_COMBINED_LOG_BYTES && !shortcuts.areForced)) return;
    const mostBytes = Math.min(MOST_COMBINED_BYTES, workspace.shared.budget.scratchBytes / 2);
    const repaid = shortcuts.areForced ? Infinity : logBytes;
    const parts = partsOf(snapshot, bounds, repaid);
    const toJournal = (space: Space, row: Row): void => this.#record(space, row, this.#signature, this.#signature);
    const spareBytes = Math.min(repaid, mostBytes / 4);
    this.#combiner = parts && new Combiner(catalog, { file: snapshot, parts, spareBytes }, mostBytes, toJournal);
  }

  /** After the last write. */
  finish(): Overlay {
    this.#combiner?.finish();
    this.#combiner = undefined;
    return this.memtx.finish();
  }

  of(spaceId: number): SpaceHistory {
    return getOrAdd(this.spaces, spaceId, () => ({ snapshotRows: 'own', stages: [] }));
  }

  ofIndex(spaceId: number, indexId: number): IndexHistory {
    return getOrAdd(this.#indexes, `${spaceId}/${indexId}`, () => ({ born: 0, altered: 0 }));
  }

  /** Whether any space is redefined between two writes. Vinyl then starts a new tree in memory for each index. */
  changesSchemaBetween(from: number, to: number): boolean {
    return this.#changes.some((signature) => signature > from && signature < to);
  }

  apply(row: Row, signature: number): void {
    const { spaceId, type } = row;
    const transaction = this.#transaction ?? signature;
    this.#transaction = row.commits ? undefined : transaction;
    this.#signature = signature;
    if (type === RowType.nop) return;
    const space = this.#lastUserSpace?.id === spaceId ? this.#lastUserSpace : this.catalog.space(spaceId);
    if (!space) throw malformed(`the log writes to space ${spaceId}, which does not exist at that point`);
    if (type === RowType.arrow) this.#combiner?.leave(spaceId);
    if (type === RowType.arrow) this.unreplayed.set(spaceId, 'the log holds Arrow batches for it');
    const takesWrites = space === this.#lastUserSpace || (!space.unchecked && holdsRows(space) && primaryOf(space));
    if (type === RowType.arrow || !takesWrites) return;
    this.#lastUserSpace = isSystemId(spaceId) ? undefined : space;
    // A write through a secondary index is logged under the primary key if it found a row, except a vinyl delete.
    // Memtx has no secondary indexes during a replay, so there the others miss again.
    const isKeyed = type === RowType.delete || type === RowType.update;
    if (row.indexId !== 0 && !(space.engine === 'vinyl' && isKeyed)) return;

    if (!isSystemId(spaceId)) {
      if (type === RowType.insert || type === RowType.replace) this.sequences.observe(space, row);
      if (!this.#combiner?.take(space, row)) this.#record(space, row, signature, transaction);
      return;
    }
    if (isCatalogSpace(spaceId) && this.catalog.isRepeat(row)) {
      this.repeated.push({ table: spaceId, row: row.tuple.copy() });
      return;
    }
    if (spaceId !== SystemSpace.sequenceData && spaceId !== SystemSpace.truncate)
      this.schemaWrites.push({ type, body: mp.copyOf(row.bytes, row.bodyAt, row.end) });

    if (REDEFINING.includes(spaceId)) this.#combiner?.redefine(spaceNamedBy(row));
    this.#record(space, row, signature, transaction);
    if (type === RowType.insert || type === RowType.replace) this.sequences.observe(space, row);
    if (REDEFINING.includes(spaceId)) this.#changes.push(signature);
    if (spaceId === SystemSpace.sequenceData) this.sequences.record(row);
    else if (spaceId === SystemSpace.truncate && type !== RowType.delete) this.#truncate(row, signature);
    else if (isCatalogSpace(spaceId)) {
      const version = spaceId === SystemSpace.schema && this.catalog.schemaVersion;
      this.#changeSchema(row, signature);
      if (version !== false && this.catalog.schemaVersion !== version) this.versionSetBy = row.replica;
    }
  }

  #record(space: Space, row: Row, signature: number, transaction: number): void {
    const layout = this.#layoutFor(space);
    const record = this.#keys.encode(row, layout, signature, transaction);
    if (space.engine === 'memtx') this.memtx.add(this.layouts[layout]!.stage, record.bytes, 0, record.length);
    else
      getOrAdd(this.vinyl, space.id, () => new Spool(this.workspace, 1))
        .append(0, record.length)
        .raw(record.bytes, 0, record.length);
  }

  #layoutFor(space: Space): number {
    const own = getOrAdd(this.#layoutsOf, space.id, () => []);
    const last = own.length > 0 ? this.layouts[own[own.length - 1]!] : undefined;
    if (last?.space === space) return own[own.length - 1]!;
    const { stages } = this.of(space.id);
    if (!last || !sameParts(last.space.indexes[0]!.parts, space.indexes[0]!.parts)) stages.push(this.layouts.length);
    own.push(this.layouts.length);
    return this.layouts.push({ space, stage: stages.length - 1, seed: stages.at(-1)!, live: true }) - 1;
  }

  /** Returns its place in `former`, if its rows can stop a server. `space` is as it was defined until now. */
  #addFormer(space: Space, hasWrites: boolean): number | undefined {
    const { born, altered } = this.ofIndex(space.id, 0);
    const hasRows = (born === 0 || hasWrites) && holdsRows(space) && !space.unchecked && !this.unreplayed.has(space.id);
    if (space.engine !== 'memtx' || !hasRows || !primaryOf(space)) return undefined;
    const isRebuilt = altered > born;
    if (born === 0 || isRebuilt)
      return this.former.push({ space, isLoaded: true, isRebuilt, stages: this.of(space.id).stages }) - 1;
    return getOrAdd(this.#shared, space, () => this.former.push({ space, isLoaded: false, isRebuilt, stages: [] }) - 1);
  }

  #empty(space: Space): void {
    const layouts = (this.#layoutsOf.get(space.id) ?? []).map((layout) => this.layouts[layout]!);
    const former = this.#addFormer(space, layouts.length > 0);
    for (const layout of layouts) {
      if (former === undefined) layout.live = false;
      else layout.former = former;
    }
    this.#layoutsOf.delete(space.id);
    const { snapshotRows } = this.of(space.id);
    const heir = former === undefined ? 'gone' : { former };
    this.spaces.set(space.id, { snapshotRows: snapshotRows === 'own' ? heir : snapshotRows, stages: [] });
    this.unreplayed.delete(space.id);
  }

  #truncate(row: Row, signature: number): void {
    const space = this.catalog.space(spaceNamedBy(row));
    if (!space) return;
    this.#empty(space);
    for (const { id } of space.indexes) this.ofIndex(space.id, id).born = signature;
  }

  #alterPrimary(old: Space, indexRow: Buffer): void {
    const fresh = this.catalog.space(old.id)!;
    if (rebuildsOthers(old, fresh)) this.dependentRebuilds.push(indexRow);
    if (old.engine === 'memtx' && !sameParts(old.indexes[0]?.parts ?? [], fresh.indexes[0]?.parts ?? []))
      this.rekeyed.add(old.name);
  }

  #changeSchema(row: Row, signature: number): void {
    const old = row.spaceId === SystemSpace.index ? this.catalog.space(spaceNamedBy(row)) : undefined;
    const { id, indexId, before, after } = this.catalog.apply(row);
    this.sequences.schemaChanged();
    if (row.spaceId !== SystemSpace.index) return;
    // Dropping the primary index is how a space loses its rows.
    if (indexId === 0 && before && !after && old) this.#empty(old);
    if (indexId === 0 && before && after && old) this.#alterPrimary(old, after);
    if (after) this.ofIndex(id, indexId)[before ? 'altered' : 'born'] = signature;
  }
}
