/**
 * The vinyl metadata log. Each row's tuple is `[record type, {key: value}]`; replayed in order they give the
 * trees. A tree is cut into ranges, a range holds slices, and a slice is a key interval of one run file.
 */
import { malformed, unknownRow } from '../errors.js';
import * as mp from '../msgpack/cursor.js';
import { Writer } from '../msgpack/writer.js';
import { getOrAdd } from '../util.js';
import { BlockReader } from './block-reader.js';
import type { DamageSink, DataFile } from './data-file.js';
import type { FileWriter } from './file-writer.js';
import { Key, Row, RowType, eachRow } from './row.js';

const RECORDS = [
  'createTree',
  'dropTree',
  'insertRange',
  'deleteRange',
  'prepareRun',
  'createRun',
  'dropRun',
  'forgetRun',
  'insertSlice',
  'deleteSlice',
  'dumpTree',
  'snapshot',
  'truncateTree',
  'modifyTree',
  'forgetTree',
  'prepareTree',
  'rebootstrap',
  'abortRebootstrap',
] as const;
type RecordType = (typeof RECORDS)[number];

const NUMBER_KEYS = {
  tree: 0,
  range: 1,
  run: 2,
  indexId: 5,
  spaceId: 6,
  slice: 8,
  dumpLsn: 9,
  createLsn: 12,
  modifyLsn: 13,
  group: 15,
  dumpCount: 16,
} as const;
const ARRAY_KEYS = { begin: 3, end: 4, parts: 7 } as const;
/** Zero and an empty key are left out of a record. */
type Numbers = Record<keyof typeof NUMBER_KEYS, number>;
type Arrays = Record<keyof typeof ARRAY_KEYS, Buffer | undefined>;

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
        const { type, idle } = log.#apply(row);
        stopped = type === 'snapshot' && checkpointOnly;
        if (idle)
          onDamage({ cause: 'bad-row', file: file.path, offset: blocks.offset, message: idle, holdsNothing: true });
      });
    }
    // A server abandons a join that no snapshot completed.
    log.#abortRebootstrap();
    return log;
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

  /** `idle` tells of a record that removes something which is not there. A server stops at it. */
  #apply(row: Row): { type: RecordType; idle?: string } {
    const { bytes, tuple } = row;
    if (!row.hasTuple || tuple.fieldCount !== 2) throw malformed('a metadata record is not a type and its fields');
    const type = RECORDS[mp.uintAt(bytes, tuple.field(0))];
    if (!type) throw unknownRow(mp.uintAt(bytes, tuple.field(0)));
    const entries = mp.entriesAt(bytes, tuple.field(1));
    const read = <T>(keys: Record<string, number>, value: (at: number | undefined) => T): Record<string, T> =>
      Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, value(entries.get(key))]));
    const numbers = read(NUMBER_KEYS, (at) => (at === undefined ? 0 : mp.uintAt(bytes, at))) as Numbers;
    const arrays = read(ARRAY_KEYS, (at) =>
      at === undefined || mp.itemsAt(bytes, at).length === 0 ? undefined : mp.copyOf(mp.valueAt(bytes, at)),
    ) as Arrays;
    this.maxId = Math.max(this.maxId, numbers.tree, numbers.range, numbers.run, numbers.slice);
    this.goesPastCheckpoint ||= this.#sawCheckpoint;
    this.#sawCheckpoint ||= type === 'snapshot';
    const absent = this.#absentIn(type, numbers);
    if (absent) return { type, idle: `a metadata record removes ${absent} ${numbers[absent]}, which is not there` };
    if (this.#isLateDump(type, numbers))
      return { type, idle: 'a metadata record tells of a dump or a compaction of an index that had been dropped' };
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

  #absentIn(type: RecordType, { tree, range, run, slice }: Numbers): 'tree' | 'range' | 'run' | 'slice' | undefined {
    if (type === 'dropTree' && this.trees.get(tree)?.dropped !== false) return 'tree';
    if (type === 'forgetTree' && !this.trees.has(tree)) return 'tree';
    if (type === 'deleteRange' && !this.#ranges.has(range)) return 'range';
    if (type === 'dropRun' && (!this.knownRuns.has(run) || this.#droppedRuns.has(run))) return 'run';
    if (type === 'forgetRun' && !this.knownRuns.has(run)) return 'run';
    if (type === 'deleteSlice' && !this.#slices.has(slice)) return 'slice';
    return undefined;
  }

  #change(type: RecordType, record: Numbers, { begin, end, parts }: Arrays): void {
    const known = <T>(map: Map<number, T>, what: 'tree' | 'range' | 'run' | 'slice'): T => {
      const value = map.get(record[what]);
      if (!value) throw malformed(`a metadata record names ${what} ${record[what]}, which the log never made`);
      return value;
    };
    const requireNew = (map: Map<number, unknown>, what: 'range' | 'run' | 'slice'): void => {
      if (map.has(record[what])) throw malformed(`the metadata log makes ${what} ${record[what]} twice`);
    };
    switch (type) {
      case 'prepareTree':
      case 'createTree': {
        if (parts && !this.trees.has(record.tree)) {
          const { tree: id, spaceId, indexId, group, dumpLsn } = record;
          this.trees.set(id, {
            id,
            spaceId,
            indexId,
            group,
            parts,
            dumpLsn,
            createLsn: -1,
            modifyLsn: -1,
            dropped: false,
            ranges: [],
          });
        }
        const tree = known(this.trees, 'tree');
        // The oldest releases used the creation LSN as the id.
        if (type === 'createTree') tree.createLsn = record.createLsn || record.tree;
        tree.modifyLsn = record.modifyLsn || tree.createLsn;
        break;
      }
      case 'modifyTree':
        Object.assign(known(this.trees, 'tree'), { modifyLsn: record.modifyLsn }, parts && { parts });
        break;
      case 'dumpTree':
        known(this.trees, 'tree').dumpLsn = Math.max(known(this.trees, 'tree').dumpLsn, record.dumpLsn);
        break;
      case 'dropTree':
        known(this.trees, 'tree').dropped = true;
        break;
      case 'forgetTree':
        this.trees.delete(record.tree);
        break;
      case 'insertRange': {
        requireNew(this.#ranges, 'range');
        const [tree, range] = [known(this.trees, 'tree'), { begin, end, slices: [] }];
        tree.ranges.push(range);
        this.#ranges.set(record.range, [tree, range]);
        break;
      }
      case 'deleteRange': {
        const [tree, range] = known(this.#ranges, 'range');
        tree.ranges.splice(tree.ranges.indexOf(range), 1);
        this.#ranges.delete(record.range);
        break;
      }
      case 'createRun':
        requireNew(this.#runs, 'run');
        this.#runs.set(record.run, { id: record.run, dumpLsn: record.dumpLsn, dumpCount: record.dumpCount });
        this.knownRuns.add(record.run);
        break;
      case 'prepareRun':
        this.knownRuns.add(record.run);
        break;
      case 'dropRun':
        this.#droppedRuns.add(record.run);
        break;
      case 'forgetRun':
        this.knownRuns.delete(record.run);
        this.#runs.delete(record.run);
        break;
      case 'insertSlice': {
        requireNew(this.#slices, 'slice');
        const [[, range], slice] = [known(this.#ranges, 'range'), { run: known(this.#runs, 'run'), begin, end }];
        const older = range.slices.findIndex(({ run }) => run.dumpLsn < slice.run.dumpLsn);
        range.slices.splice(older < 0 ? range.slices.length : older, 0, slice);
        this.#slices.set(record.slice, [range, slice]);
        break;
      }
      case 'deleteSlice': {
        const [range, slice] = known(this.#slices, 'slice');
        range.slices.splice(range.slices.indexOf(slice), 1);
        this.#slices.delete(record.slice);
        break;
      }
      case 'rebootstrap':
        this.#abortRebootstrap();
        this.#beforeRebootstrap = new Set(this.trees.keys());
        break;
      case 'abortRebootstrap':
        this.#abortRebootstrap();
        break;
      default:
      // The rest change nothing that a reader needs.
    }
  }
}

export const runsOf = (tree: TreeInfo): RunInfo[] => [
  ...new Set(tree.ranges.flatMap(({ slices }) => slices.map(({ run }) => run))),
];

/** Writes the state of a checkpoint: these trees and nothing else. */
export function writeVylog(out: FileWriter, trees: TreeInfo[], nextId: () => number): void {
  const write = (type: RecordType, record: Partial<Numbers & Arrays>): void => {
    const fields = new Writer();
    let length = 0;
    for (const [name, key] of Object.entries({ ...NUMBER_KEYS, ...ARRAY_KEYS })) {
      const value = record[name as keyof typeof record];
      if (!value) continue;
      length++;
      if (typeof value === 'number') fields.integer(key).integer(value);
      else fields.integer(key).raw(value);
    }
    out.rows.map(1).integer(Key.type).integer(RowType.insert).map(1).integer(Key.tuple);
    out.rows.array(2).integer(RECORDS.indexOf(type)).map(length).raw(fields.view());
    out.endBlockIfFull();
  };
  for (const tree of trees) {
    write('createTree', { ...tree, tree: tree.id });
    for (const run of runsOf(tree)) write('createRun', { ...run, tree: tree.id, run: run.id });
    for (const { begin, end, slices } of tree.ranges) {
      const range = nextId();
      write('insertRange', { tree: tree.id, range, begin, end });
      for (const slice of slices.toReversed())
        write('insertSlice', { ...slice, range, slice: nextId(), run: slice.run.id });
    }
  }
  write('snapshot', {});
}
