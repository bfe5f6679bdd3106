/**
 * The live rows of memtx spaces, as units of work that any thread can take.
 *
 * Phase 0 is the snapshot, a few blocks to a unit. Each later phase is one stage of the journal, a partition to
 * a unit. A phase needs the rows that the phases before it diverted; within a phase the order is free.
 */
import { malformed, unknownRow } from '../errors.js';
import { BlockReader } from '../files/block-reader.js';
import type { DataFile } from '../files/data-file.js';
import { Row, RowType, eachRow, isKnownType } from '../files/row.js';
import { TupleView } from '../msgpack/tuple.js';
import { isSystemId } from '../schema/model.js';
import { type Pages, joinPages } from '../scratch/spool.js';
import { Diverter, type Overlay } from './journal.js';
import type { FormerSpace, Layout, SpaceHistory } from './layouts.js';
import { type ReplayContext, replayPartition } from './replay.js';
import { LARGE_ROW } from './read-facts.js';

const BLOCKS_PER_UNIT = 16;
/** About how many bytes of rows a unit has. */
export const UNIT_BYTES = BLOCKS_PER_UNIT * 2 ** 17;

/** Plain data. */
export interface MemtxSource {
  snapshot: DataFile;
  /** Where each snapshot unit starts, then the file's size. */
  bounds: number[];
  /** No row of a system space lies past this offset. */
  systemEnd: number;
  /** The spaces that the snapshot defines with a primary index. */
  snapshotSpaces: Set<number>;
  histories: Map<number, SpaceHistory>;
  former: readonly FormerSpace[];
  layouts: readonly Layout[];
  overlay: Overlay;
}

/** The tuple is valid only during the call. `former` is set for a row that the log goes on to truncate or drop. */
export type RowVisitor = (spaceId: number, tuple: TupleView, former?: number) => void;

export interface Wanted {
  spaceIds: ReadonlySet<number>;
  /** Places in `MemtxSource.former`. */
  former?: ReadonlySet<number>;
}

/** Walks the block headers. From the first that is amiss, the rest of the file is one unit. */
export function splitSnapshot(snapshot: DataFile): number[] {
  const blocks = new BlockReader(snapshot, () => undefined, snapshot.bodyOffset, snapshot.size, 0);
  const bounds = [snapshot.bodyOffset];
  for (let n = 0, start = blocks.position; blocks.skim(); n++, start = blocks.position) {
    if (n > 0 && n % BLOCKS_PER_UNIT === 0) bounds.push(start);
  }
  return [...bounds, snapshot.size];
}

/** The units of each phase, numbered through all phases. */
export function phasesOf({ bounds, overlay }: MemtxSource): number[][] {
  let next = 0;
  return [bounds.length - 1, ...overlay.writes.map(() => overlay.partitions)].map((length) =>
    Array.from({ length }, () => next++),
  );
}

export const joinDiverted = (all: Pages[][]): Pages[] =>
  Array.from({ length: Math.max(0, ...all.map(({ length }) => length)) }, (_, stage) =>
    joinPages(all.map((pages) => pages[stage] ?? [])),
  );

export class MemtxReader {
  readonly diverter: Diverter;
  #blocks: BlockReader | undefined;
  readonly #row = new Row();
  readonly #view = new TupleView();
  readonly #unmet: Set<number>;
  #isPastWanted = false;

  constructor(
    readonly source: MemtxSource,
    readonly wanted: Wanted,
    readonly context: ReplayContext,
  ) {
    this.#unmet = new Set(wanted.spaceIds);
    this.diverter = new Diverter(source.overlay, source.layouts, context.workspace, context.facts.spellings);
  }

  #wants(spaceId: number, former: number | undefined): boolean {
    return former === undefined ? this.wanted.spaceIds.has(spaceId) : (this.wanted.former?.has(former) ?? false);
  }

  /** Whose the snapshot's rows of a space are. There are no `stages` if they are not wanted. */
  #beginSpace(spaceId: number): { former: number | undefined; stages: number[] | undefined } {
    if (!this.source.snapshotSpaces.has(spaceId))
      throw malformed(`the snapshot holds rows of space ${spaceId}, which it does not define`);
    // A snapshot has each space in one piece, so nothing is left to find once every wanted one has gone by.
    this.#unmet.delete(spaceId);
    this.#isPastWanted = this.#unmet.size === 0 && !this.wanted.spaceIds.has(spaceId);
    const owner = this.source.histories.get(spaceId)?.snapshotRows ?? 'own';
    const former = typeof owner === 'object' ? owner.former : undefined;
    const isWanted = owner !== 'gone' && this.#wants(spaceId, former);
    return { former, stages: isWanted ? this.#stagesOf(spaceId, former) : undefined };
  }

  /** A row of a snapshot that is no tuple. It throws unless that is as it should be. */
  #passOver({ type, spaceId }: Row): void {
    if (type === RowType.raft || type === RowType.promote) return;
    if (type === RowType.arrow && !this.wanted.spaceIds.has(spaceId)) return;
    throw isKnownType(type) ? malformed(`the snapshot holds a row of type ${type}`) : unknownRow(type);
  }

  #stagesOf(spaceId: number, former: number | undefined): number[] {
    return (former === undefined ? this.source.histories.get(spaceId) : this.source.former[former])?.stages ?? [];
  }

  /** `diverted` is what all threads diverted in the phases before this unit's. */
  async read(unit: number, diverted: Pages[], visit: RowVisitor): Promise<void> {
    const { bounds, overlay, layouts } = this.source;
    const number = unit - (bounds.length - 1);
    if (number < 0) return this.#readSnapshot(bounds[unit]!, bounds[unit + 1]!, visit);
    const [stage, partition] = [Math.floor(number / overlay.partitions), number % overlay.partitions];
    const pages = [diverted, overlay.writes].flatMap((byStage) => byStage[stage]?.[partition] ?? []);
    const wants = ({ space, former }: Layout): boolean => this.#wants(space.id, former);
    await replayPartition(this.context, { layouts, pages, wants }, ({ layout: { space, former }, tuple }) => {
      if (!tuple) return false;
      const view = this.#view.load(tuple);
      if (this.diverter.divert(this.#stagesOf(space.id, former), stage + 1, view)) return true;
      visit(space.id, view, former);
      return false;
    });
  }

  async #readSnapshot(from: number, to: number, visit: RowVisitor): Promise<void> {
    const { snapshot } = this.source;
    let spaceId = -1;
    let former: number | undefined;
    /** Undefined while the rows are not wanted. */
    let stages: number[] | undefined;
    let rows = 0;
    const take = (row: Row): void => {
      if (row.type !== RowType.insert) return this.#passOver(row);
      if (row.spaceId !== spaceId) {
        ({ former, stages } = this.#beginSpace(row.spaceId));
        spaceId = row.spaceId;
      }
      rows++;
      if (row.tuple.hasExtension) this.context.facts.seeValues(spaceId, row.bytes, row.tuple.start, row.tuple.end);
      const size = row.tuple.end - row.tuple.start;
      if (size > LARGE_ROW) this.context.facts.seeLargeRow(spaceId, size);
      if (stages && (stages.length === 0 || !this.diverter.divert(stages, 0, row.tuple)))
        visit(spaceId, row.tuple, former);
    };
    const blocks = (this.#blocks ??= new BlockReader(snapshot, this.context.facts.onDamage)).select(from, to);
    while (blocks.next()) {
      eachRow(blocks, this.#row, take);
      await this.context.workspace.pause();
    }
    if (to === snapshot.size) blocks.requireMarker();
    this.context.workspace.meter.add(to - from, rows);
  }

  /** Every unit in turn, on this thread. */
  async readAll(visit: RowVisitor): Promise<void> {
    const { bounds, systemEnd } = this.source;
    const onlySystem = [...this.wanted.spaceIds].every(isSystemId);
    const isNeeded = (unit: number): boolean =>
      unit >= bounds.length - 1 || (onlySystem ? bounds[unit]! < systemEnd : !this.#isPastWanted);
    let diverted: Pages[] = [];
    for (const phase of phasesOf(this.source)) {
      for (const unit of phase) if (isNeeded(unit)) await this.read(unit, diverted, visit);
      diverted = joinDiverted([diverted, this.diverter.spools.seal()]);
    }
  }
}
