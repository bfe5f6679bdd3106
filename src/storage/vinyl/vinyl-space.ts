/** The live rows of one vinyl space: its primary runs merged, then the log's undumped writes replayed over them. */
import { RowType } from '../../files/row.js';
import { TupleView } from '../../msgpack/tuple.js';
import { isFloating } from '../../rules/field-types.js';
import { hasSource } from '../../rules/subset.js';
import { type Index, hasCollation } from '../../schema/model.js';
import { type Pages, bytesIn, readPages } from '../../scratch/spool.js';
import { Diverter, JournalRecord, type Overlay, OverlayBuilder } from '../journal.js';
import type { Layout } from '../layouts.js';
import { joinDiverted } from '../memtx.js';
import { type KeyState, replayPartition } from '../replay.js';
import { compareForms, compareUpserts, foreseeDump } from './hazards.js';
import type { KeyedWrites } from './keyed-writes.js';
import { rowOf } from './merge.js';
import type { Change, WriteObservers } from './replayed-write.js';
import { SpaceTrees } from './space-trees.js';
import { UndumpedWrites } from './undumped-writes.js';

/** Much is kept for each row of a partition. In a small one that is garbage while it is still young, and cheap to collect. */
const PARTITION_BYTES = 32 * 1024;

export interface ReplayObservers extends WriteObservers {
  /** The rows that `onWrite` has been told of so far have all been visited, and will not come again. */
  onPartitionEnd?: () => void;
  /**
   * Takes over the rows in the runs: it diverts those that the log may touch, returns them, and visits the rest in its
   * own way. It is not used when the log writes through a secondary index, which may hit any row.
   */
  readStored?: ((overlay: Overlay, stages: readonly number[]) => Promise<Pages[]>) | undefined;
}

export class VinylSpace extends SpaceTrees {
  /** Whether the log holds writes that the primary index has not dumped. */
  get hasUndumpedWrites(): boolean {
    return !this.#undumped().next().done;
  }

  *#undumped(): Generator<[JournalRecord, Layout]> {
    const { workspace, vinylWrites, layouts } = this.instance;
    const [primary] = this.space.indexes;
    const dumped = (primary && this.tree(primary)?.info.dumpLsn) ?? 0;
    const record = new JournalRecord();
    for (const page of readPages(workspace, vinylWrites.get(this.space.id)?.[0])) {
      for (let at = 0; at < page.length; at = record.end) {
        const layout = layouts.all[record.load(page, at).layout]!;
        if (record.signature > dumped && layout.live) yield [record, layout];
      }
    }
  }

  async #findsOwnBytes(primary: Index): Promise<boolean> {
    const tree = this.tree(primary);
    if (tree && hasSource(await this.disorder(tree))) return false;
    // Where whole floats hash apart from integers, a filter also lacks a prefix that equals the previous key's.
    return (
      !primary.parts.some((part) => isFloating(part.type)) &&
      !tree?.runs.some(({ writer }) => writer?.wholeFloatsHashAsIntegers === false)
    );
  }

  /** Spools the writes by primary key, and hands the others to `keyed`. */
  async #sortWrites(keyed: KeyedWrites): Promise<Overlay> {
    const { workspace, vinylWrites } = this.instance;
    const builder = new OverlayBuilder(workspace, bytesIn(vinylWrites.get(this.space.id)?.[0]), PARTITION_BYTES);
    const searched = new Set<number>();
    for (const [record, { space, stage }] of this.#undumped()) {
      const index = space.indexes.find(({ id }) => id === record.indexId);
      if (index?.id === 0) builder.add(stage, record.bytes, record.start, record.end);
      else if (index) {
        keyed.add(index, record);
        searched.add(index.id);
      }
    }
    // Whether such an index can be searched here is known once it is surveyed.
    for (const index of this.space.indexes.filter(
      ({ id, entryParts }) => searched.has(id) && hasCollation(entryParts),
    )) {
      const tree = this.tree(index);
      if (tree) await this.disorder(tree);
    }
    return builder.finish();
  }

  /** Visits every live row, and every stored row that the log deleted. */
  async eachChange(visit: (change: Change) => void, observers: ReplayObservers = {}): Promise<void> {
    const { space, facts } = this;
    const { workspace, source, layouts } = this.instance;
    const { others } = observers;
    const [primary] = space.indexes;
    if (!primary) return;
    const disk = new UndumpedWrites(this, await this.#findsOwnBytes(primary), observers);
    const overlay = await this.#sortWrites(disk.keyed);
    const stages = overlay.writes.length > 0 ? layouts.of(space.id).stages : [];
    const diverter = new Diverter(overlay, layouts.all, workspace, facts.spellings);
    const view = new TupleView();
    /** Tells whether a later stage of the log has taken the row over. */
    const pass = (state: KeyState, stage: number): boolean => {
      const { tuple, signature, stored } = state;
      if (
        tuple &&
        stage < stages.length &&
        diverter.divert(stages, stage, view.load(tuple), signature, signature > 0 ? stored : undefined)
      )
        return true;
      disk.catchUp(state, Infinity);
      if (others && state.signature > 0) foreseeDump(others, source, state);
      if (state.tuple ?? state.stored) visit(state);
      return false;
    };

    const tree = this.tree(primary);
    const layout: Layout = { space, stage: 0, seed: 0, live: true };
    let diverted: Pages[] = [];
    if (observers.readStored && disk.keyed.isEmpty) diverted = await observers.readStored(overlay, stages);
    else if (tree) {
      await this.eachKey(tree, (versions, forms) => {
        if (others && forms) compareForms(others, space, [versions[0]!, ...forms]);
        const tuple = rowOf(space, source, versions);
        if (others && tuple && versions[0]!.type === RowType.upsert) compareUpserts(others, space, tuple, versions);
        if (tuple) pass({ layout, key: versions[0]!.key, tuple, stored: tuple, signature: 0, readsDisk: true }, 0);
      });
    }
    for (let stage = 0; stage < stages.length; stage++) {
      diverted = joinDiverted([diverted, diverter.spools.seal()]);
      for (let partition = 0; partition < overlay.partitions; partition++) {
        const pages = [diverted, overlay.writes].flatMap((byStage) => byStage[stage]?.[partition] ?? []);
        await replayPartition({ workspace, source, facts, others, disk }, { layouts: layouts.all, pages }, (state) =>
          pass(state, stage + 1),
        );
        observers.onPartitionEnd?.();
      }
    }
  }

  async eachRow(visit: (tuple: TupleView, change: Change) => void, observers?: ReplayObservers): Promise<void> {
    const view = new TupleView();
    await this.eachChange((change) => {
      if (change.tuple) visit(view.load(change.tuple), change);
    }, observers);
  }
}
