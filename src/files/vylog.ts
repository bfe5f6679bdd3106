/**
 * The vinyl metadata log. Its records, replayed in order, give the trees. A tree is cut into ranges, a range holds
 * slices, and a slice is a key interval of one run file.
 */
import { malformed } from '../errors.js';
import { getOrAdd } from '../util.js';
import { BlockReader } from './block-reader.js';
import type { DamageSink } from './damage.js';
import type { DataFile } from './data-file.js';
import type { FileWriter } from './file-writer.js';
import { Row, eachRow } from './row.js';
import { type Arrays, type Numbers, type RecordType, readRecord, writeRecord } from './vylog-record.js';

export interface Interval {
  /** Inclusive; undefined is unbounded. */
  begin: Buffer | undefined;
  end: Buffer | undefined;
}

export interface RunInfo {
  id: number;
  dumpLsn: number;
  dumpCount: number;
}

export interface SliceInfo extends Interval {
  run: RunInfo;
}

export interface RangeInfo extends Interval {
  /** Newest first. */
  slices: SliceInfo[];
}

export interface TreeInfo {
  id: number;
  spaceId: number;
  indexId: number;
  group: number;
  parts: Buffer;
  /** -1 while the index is being built. */
  createLsn: number;
  modifyLsn: number;
  /** Statements up to this log signature are in runs. */
  dumpLsn: number;
  dropped: boolean;
  ranges: RangeInfo[];
}

/** What a record may name by its id. */
type Subject = 'tree' | 'range' | 'run' | 'slice';

function known<T>(map: Map<number, T>, what: Subject, record: Numbers): T {
  const value = map.get(record[what]);
  if (!value) throw malformed(`a metadata record names ${what} ${record[what]}, which the log never made`);
  return value;
}

function requireNew(map: Map<number, unknown>, what: Subject, record: Numbers): void {
  if (map.has(record[what])) throw malformed(`the metadata log makes ${what} ${record[what]} twice`);
}

function newTree({ tree: id, spaceId, indexId, group, dumpLsn }: Numbers, parts: Buffer): TreeInfo {
  return { id, spaceId, indexId, group, parts, dumpLsn, createLsn: -1, modifyLsn: -1, dropped: false, ranges: [] };
}

export class Vylog {
  readonly trees = new Map<number, TreeInfo>();
  /** Every run that a server still knows of, unfinished and dropped ones too. */
  readonly knownRuns = new Set<number>();
  maxId = 0;
  /** Whether anything follows the state that its checkpoint saw. */
  goesPastCheckpoint = false;
  #sawCheckpoint = false;
  readonly #bySpace = new Map<number, TreeInfo[]>();
  readonly #runs = new Map<number, RunInfo>();
  readonly #droppedRuns = new Set<number>();
  /** The runs that this log gives to trees that are gone. */
  readonly #lateRuns = new Set<number>();
  readonly #ranges = new Map<number, [TreeInfo, RangeInfo]>();
  readonly #slices = new Map<number, [RangeInfo, SliceInfo]>();
  /** The trees from before a replica began to join again. */
  #beforeRebootstrap: Set<number> | undefined;

  /** With `checkpointOnly`, stops at the state that the file's own snapshot saw. */
  static read(file: DataFile, checkpointOnly: boolean, onDamage: DamageSink): Vylog {
    const log = new Vylog();
    const blocks = new BlockReader(file, onDamage);
    const row = new Row();
    let stopped = false as boolean;
    while (!stopped && blocks.next()) {
      eachRow(blocks, row, () => {
        if (stopped) return;
        const { type, fault } = log.#apply(row);
        stopped = type === 'snapshot' && checkpointOnly;
        if (fault)
          onDamage({
            cause: 'bad-row',
            file: file.path,
            offset: blocks.offset,
            message: fault,
            salvage: 'moot-record',
          });
      });
    }
    // A server abandons a join that no snapshot completed.
    log.#abortRebootstrap();
    return log;
  }

  /** The signature of the last write that it knows of. */
  get newestLsn(): number {
    const live = [...this.trees.values()].filter(({ dropped }) => !dropped);
    return live.reduce((most, { dumpLsn, createLsn }) => Math.max(most, dumpLsn, createLsn), 0);
  }

  /** An index that was made, or truncated, while the checkpoint was being written is in its state too. */
  forgetTreesMadeAfter(signature: number): void {
    for (const [id, { createLsn }] of this.trees) if (createLsn < 0 || createLsn > signature) this.trees.delete(id);
  }

  /** The trees that an index has had, oldest first. */
  treesOf(spaceId: number, indexId: number): TreeInfo[] {
    if (this.#bySpace.size === 0)
      for (const tree of this.trees.values()) getOrAdd(this.#bySpace, tree.spaceId, () => []).push(tree);
    return this.#bySpace.get(spaceId)?.filter((tree) => tree.indexId === indexId) ?? [];
  }

  #abortRebootstrap(): void {
    for (const tree of this.trees.values()) if (this.#beforeRebootstrap?.has(tree.id) === false) tree.dropped = true;
    this.#beforeRebootstrap = undefined;
  }

  /** `fault` tells of a record about something that is already gone. It changes nothing here; a server stops at it. */
  #apply(row: Row): { type: RecordType; fault?: string } {
    const { type, numbers, arrays } = readRecord(row);
    this.maxId = Math.max(this.maxId, numbers.tree, numbers.range, numbers.run, numbers.slice);
    this.goesPastCheckpoint ||= this.#sawCheckpoint;
    this.#sawCheckpoint ||= type === 'snapshot';
    const absent = this.#absentIn(type, numbers);
    if (absent) return { type, fault: `a metadata record removes ${absent} ${numbers[absent]}, which is not there` };
    if (this.#isLateDump(type, numbers))
      return { type, fault: 'a metadata record tells of a dump or a compaction of an index that had been dropped' };
    this.#change(type, numbers, arrays);
    return { type };
  }

  /**
   * An index that is dropped during its dump may be forgotten before the dump is logged (gh-10277). Its rows are gone
   * with it, so nothing depends on these records.
   */
  #isLateDump(type: RecordType, { tree, range, run }: Numbers): boolean {
    const isGone = this.trees.get(tree)?.dropped !== false;
    if (type === 'createRun' && isGone) this.#lateRuns.add(run);
    if (type === 'createRun') return isGone && (!this.trees.has(tree) || this.#droppedRuns.has(run));
    if (type === 'insertSlice') return this.#lateRuns.has(run) && !(this.#ranges.has(range) && this.#runs.has(run));
    return type === 'dumpTree' && !this.trees.has(tree);
  }

  #absentIn(type: RecordType, { tree, range, run, slice }: Numbers): Subject | undefined {
    if (type === 'dropTree' && this.trees.get(tree)?.dropped !== false) return 'tree';
    if (type === 'forgetTree' && !this.trees.has(tree)) return 'tree';
    if (type === 'deleteRange' && !this.#ranges.has(range)) return 'range';
    if (type === 'dropRun' && (!this.knownRuns.has(run) || this.#droppedRuns.has(run))) return 'run';
    if (type === 'forgetRun' && !this.knownRuns.has(run)) return 'run';
    if (type === 'deleteSlice' && !this.#slices.has(slice)) return 'slice';
    return undefined;
  }

  /** A record that none of these knows changes nothing that a reader needs. */
  #change(type: RecordType, record: Numbers, arrays: Arrays): void {
    if (type.endsWith('Tree')) this.#changeTree(type, record, arrays.parts);
    else if (type.endsWith('Range')) this.#changeRange(type, record, arrays);
    else if (type.endsWith('Run')) this.#changeRun(type, record);
    else if (type.endsWith('Slice')) this.#changeSlice(type, record, arrays);
    else if (type === 'abortRebootstrap') this.#abortRebootstrap();
    else if (type === 'rebootstrap') {
      this.#abortRebootstrap();
      this.#beforeRebootstrap = new Set(this.trees.keys());
    }
  }

  #changeTree(type: RecordType, record: Numbers, parts: Buffer | undefined): void {
    const tree = (): TreeInfo => known(this.trees, 'tree', record);
    switch (type) {
      case 'prepareTree':
      case 'createTree':
        if (parts && !this.trees.has(record.tree)) this.trees.set(record.tree, newTree(record, parts));
        // The oldest releases used the creation LSN as the id.
        if (type === 'createTree') tree().createLsn = record.createLsn || record.tree;
        tree().modifyLsn = record.modifyLsn || tree().createLsn;
        break;
      case 'modifyTree':
        tree().modifyLsn = record.modifyLsn;
        if (parts) tree().parts = parts;
        break;
      case 'dumpTree':
        tree().dumpLsn = Math.max(tree().dumpLsn, record.dumpLsn);
        break;
      case 'dropTree':
        tree().dropped = true;
        break;
      case 'forgetTree':
        this.trees.delete(record.tree);
    }
  }

  #changeRange(type: RecordType, record: Numbers, { begin, end }: Interval): void {
    if (type === 'insertRange') {
      requireNew(this.#ranges, 'range', record);
      const tree = known(this.trees, 'tree', record);
      const range = { begin, end, slices: [] };
      tree.ranges.push(range);
      this.#ranges.set(record.range, [tree, range]);
    } else if (type === 'deleteRange') {
      const [tree, range] = known(this.#ranges, 'range', record);
      tree.ranges.splice(tree.ranges.indexOf(range), 1);
      this.#ranges.delete(record.range);
    }
  }

  #changeRun(type: RecordType, record: Numbers): void {
    const { run: id, dumpLsn, dumpCount } = record;
    switch (type) {
      case 'prepareRun':
        this.knownRuns.add(id);
        break;
      case 'createRun':
        requireNew(this.#runs, 'run', record);
        this.#runs.set(id, { id, dumpLsn, dumpCount });
        this.knownRuns.add(id);
        break;
      case 'dropRun':
        this.#droppedRuns.add(id);
        break;
      case 'forgetRun':
        this.knownRuns.delete(id);
        this.#runs.delete(id);
    }
  }

  #changeSlice(type: RecordType, record: Numbers, { begin, end }: Interval): void {
    if (type === 'insertSlice') {
      requireNew(this.#slices, 'slice', record);
      const [, range] = known(this.#ranges, 'range', record);
      const slice = { run: known(this.#runs, 'run', record), begin, end };
      const older = range.slices.findIndex(({ run }) => run.dumpLsn < slice.run.dumpLsn);
      range.slices.splice(older < 0 ? range.slices.length : older, 0, slice);
      this.#slices.set(record.slice, [range, slice]);
    } else if (type === 'deleteSlice') {
      const [range, slice] = known(this.#slices, 'slice', record);
      range.slices.splice(range.slices.indexOf(slice), 1);
      this.#slices.delete(record.slice);
    }
  }
}

export const runsOf = (tree: TreeInfo): RunInfo[] => [
  ...new Set(tree.ranges.flatMap(({ slices }) => slices.map(({ run }) => run))),
];

/** Writes the state of a checkpoint: these trees and nothing else. */
export function writeVylog(out: FileWriter, trees: TreeInfo[], nextId: () => number): void {
  for (const tree of trees) {
    writeRecord(out, 'createTree', { ...tree, tree: tree.id });
    for (const run of runsOf(tree)) writeRecord(out, 'createRun', { ...run, tree: tree.id, run: run.id });
    for (const { begin, end, slices } of tree.ranges) {
      const range = nextId();
      writeRecord(out, 'insertRange', { tree: tree.id, range, begin, end });
      for (const slice of slices.toReversed())
        writeRecord(out, 'insertSlice', { ...slice, range, slice: nextId(), run: slice.run.id });
    }
  }
  writeRecord(out, 'snapshot', {});
}
