/**
 * The live rows of memtx spaces, as units of work that any thread can take.
 *
 * Phase 0 is the snapshot, a few blocks to a unit. Each later phase is one stage of the journal, a partition to
 * a unit. A phase needs the rows that the phases before it diverted; within a phase the order is free.
 */
import { malformed, unknownRow } from '../errors.js';
import { BlockReader } from '../files/block-reader.js';
import type { DamageSink, DataFile } from '../files/data-file.js';
import { Row, RowType, eachRow, isKnownType } from '../files/row.js';
import { TupleView } from '../msgpack/tuple.js';
import { isSystemId } from '../schema/model.js';
import { type Pages, joinPages } from '../scratch/spool.js';
import { Diverter, type Overlay, type SpaceHistory } from './journal.js';
import { type ReplayContext, replayPartition } from './replay.js';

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
  overlay: Overlay;
}

/** The tuple is valid only during the call. */
export type RowVisitor = (spaceId: number, tuple: TupleView) => void;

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

  constructor(
    readonly source: MemtxSource,
    readonly wanted: ReadonlySet<number>,
    readonly context: ReplayContext,
    readonly onDamage: DamageSink,
  ) {
    this.diverter = new Diverter(source.overlay, context.layouts, context.workspace, context.spellings);
  }

  /** `diverted` is what all threads diverted in the phases before this unit's. */
  async read(unit: number, diverted: Pages[], visit: RowVisitor): Promise<void> {
    const { bounds, overlay, histories } = this.source;
    const number = unit - (bounds.length - 1);
    if (number < 0) return this.#readSnapshot(bounds[unit]!, bounds[unit + 1]!, visit);
    const [stage, partition] = [Math.floor(number / overlay.partitions), number % overlay.partitions];
    const pages = [diverted, overlay.writes].flatMap((byStage) => byStage[stage]?.[partition] ?? []);
    await replayPartition({ ...this.context, wanted: this.wanted }, pages, ({ space, tuple }) => {
      if (!tuple) return false;
      const view = this.#view.load(tuple);
      if (this.diverter.divert(histories.get(space.id)!.stages, stage + 1, view)) return true;
      visit(space.id, view);
      return false;
    });
  }

  async #readSnapshot(from: number, to: number, visit: RowVisitor): Promise<void> {
    const { snapshot, snapshotSpaces, histories } = this.source;
    let spaceId = -1;
    let owner = -1;
    let stages: number[] | undefined;
    let rows = 0;
    const take = (row: Row): void => {
      if (row.type !== RowType.insert) {
        if (row.type === RowType.raft || row.type === RowType.promote) return;
        if (row.type === RowType.arrow && !this.wanted.has(row.spaceId)) return;
        throw isKnownType(row.type) ? malformed(`the snapshot holds a row of type ${row.type}`) : unknownRow(row.type);
      }
      if (row.spaceId !== spaceId) {
        if (!snapshotSpaces.has(row.spaceId))
          throw malformed(`the snapshot holds rows of space ${row.spaceId}, which it does not define`);
        spaceId = row.spaceId;
        owner = histories.has(spaceId) ? (histories.get(spaceId)!.snapshotOwner ?? -1) : spaceId;
        stages = this.wanted.has(owner) ? (histories.get(owner)?.stages ?? []) : undefined;
      }
      rows++;
      if (stages && (stages.length === 0 || !this.diverter.divert(stages, 0, row.tuple))) visit(owner, row.tuple);
    };
    const blocks = (this.#blocks ??= new BlockReader(snapshot, this.onDamage)).select(from, to);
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
    const onlySystem = [...this.wanted].every(isSystemId);
    const isNeeded = (unit: number): boolean => !onlySystem || unit >= bounds.length - 1 || bounds[unit]! < systemEnd;
    let diverted: Pages[] = [];
    for (const phase of phasesOf(this.source)) {
      for (const unit of phase.filter(isNeeded)) await this.read(unit, diverted, visit);
      diverted = joinDiverted([diverted, this.diverter.spools.seal()]);
    }
  }
}
