/** Brings together all versions of each key from a tree's runs. */
import { holdsKind } from '../../rules/field-types.js';
import { ONE_OF_EACH_RULES } from '../../rules/version.js';
import { isBadData } from '../../errors.js';
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { Writer } from '../../msgpack/writer.js';
import { type TreeKey, compareInTree } from '../../rules/hint.js';
import { areLikelyOneKey, spellingOf } from '../../rules/known-text.js';
import { ruleSet } from '../../rules/rule-sets.js';
import { writeSortKey } from '../../rules/sort-key.js';
import type { Traits } from '../../rules/version.js';
import { type Space, hasCollation } from '../../schema/model.js';
import { Heap } from '../../scratch/heap.js';
import { Sorter } from '../../scratch/sorter.js';
import { PAUSE_BYTES, type Workspace } from '../../scratch/workspace.js';
import { applyChecked } from '../update/apply.js';
import { RunCursor } from './run-cursor.js';
import { type Run, type Statement, decodeStatement } from './run.js';
import type { Slice, Tree } from './tree.js';

export type Comparator = (a: Buffer, b: Buffer) => number;

export interface OrderedRanges extends TreeKey {
  ranges: { slices: Slice[] }[];
}

export const comparatorOf =
  (key: TreeKey, traits: Traits): Comparator =>
  (a, b) =>
    compareInTree(key, traits, a, b);

/** A NaN that the source calls equal to everything is still a key of its own here, or its row would be lost. */
const withNanApart = (traits: Traits): Traits => ({ ...traits, hash: 'ideal' });

/** A cursor at the slice's first statement, and where the slice stops. */
export function openSlice({ run, begin, end }: Slice, compare: Comparator) {
  const [cursor, limit] = [new RunCursor(run), new RunCursor(run)];
  if (begin) cursor.seek((key) => compare(begin, key));
  else cursor.moveTo(0, 0);
  if (end) limit.seek((key) => compare(end, key));
  return { cursor, stop: { page: end ? limit.page : run.index.pageCount, row: limit.row } };
}

async function mergeInOrder(
  tree: OrderedRanges,
  compare: Comparator,
  workspace: Workspace,
  visit: (statement: Statement) => void,
): Promise<void> {
  let passed = 0;
  for (const { slices } of tree.ranges) {
    const open = slices
      .map((slice, age) => ({ ...openSlice(slice, compare), age }))
      .filter(({ cursor, stop }) => cursor.isBefore(stop));
    const heap = new Heap(open, (a, b) => {
      const [x, y] = [a.cursor.statement!, b.cursor.statement!];
      return compare(x.key, y.key) || y.lsn - x.lsn || a.age - b.age;
    });
    for (let top = heap.top; top; top = heap.top) {
      const statement = top.cursor.statement!;
      visit(statement);
      if (top.cursor.next().isBefore(top.stop)) heap.settle();
      else heap.pop();
      if ((passed += statement.end - statement.start) < PAUSE_BYTES) continue;
      passed = 0;
      await workspace.pause();
    }
  }
}

/**
 * The order that a run was written in, which decides where its slices really start and stop. The metadata log
 * forgets earlier part types, so the orders that releases and alters can leave behind are tried in turn.
 */
function writtenOrder(tree: Tree, run: Run, source: Traits): Comparator | undefined {
  const retyped = tree.parts.flatMap((part, i) =>
    holdsKind(part.type, mp.UINT, source) || part.type === 'double'
      ? (['double', 'unsigned', 'number'] as const).map((type) => tree.parts.with(i, { ...part, type }))
      : [],
  );
  let candidates = [tree.parts, ...retyped].flatMap((parts) =>
    [source, ...['1.10', ...ONE_OF_EACH_RULES].map(ruleSet)].map((traits) =>
      comparatorOf({ parts, hinted: tree.hinted }, traits),
    ),
  );
  const cursor = new RunCursor(run).moveTo(0, 0);
  for (let previous = cursor.statement; cursor.next().statement && candidates.length > 0; previous = cursor.statement) {
    candidates = candidates.filter((compare) => compare(previous!.key, cursor.statement!.key) <= 0);
  }
  return candidates[0];
}

/** Returns false when some run's slices could not be told apart, so that all of it was taken. */
async function mergeBySorting(
  tree: Tree,
  source: Traits,
  workspace: Workspace,
  visit: (statement: Statement) => void,
): Promise<boolean> {
  const compare = comparatorOf(tree, source);
  const decode = (bytes: Buffer, at: number): Statement => decodeStatement(tree.index, bytes, at, bytes.length);
  const sorter = new Sorter(
    workspace,
    (a, i, b, j) => {
      const [x, y] = [decode(a, i), decode(b, j)];
      return compare(x.key, y.key) || y.lsn - x.lsn;
    },
    0.5,
  );
  const sortKey = new Writer();
  let certain = true;
  for (const run of tree.runs) {
    const slices = tree.ranges.flatMap((range) => range.slices.filter((slice) => slice.run === run));
    const order = slices.some(({ begin, end }) => begin ?? end) ? writtenOrder(tree, run, source) : compare;
    certain &&= order !== undefined;
    for (const slice of order ? slices : [{ run, begin: undefined, end: undefined }]) {
      for (const { cursor, stop } = openSlice(slice, order ?? compare); cursor.isBefore(stop); cursor.next()) {
        const { key, bytes, start, end } = cursor.statement!;
        sorter.add(writeSortKey(sortKey.clear(), tree.parts, source, key), bytes, start, end);
        if (cursor.row === 0) await workspace.pause();
      }
    }
  }
  await sorter.drain((bytes, _, start, end) => visit(decode(mp.copyOf(bytes, start, end), 0)));
  return certain;
}

/**
 * `forms` has the newest statement for each other form of the key, if there are any. `hasDeferredDelete` says that a deferred
 * delete is newer than all its versions.
 */
export type VersionsVisitor = (
  versions: Statement[],
  forms: Statement[] | undefined,
  hasDeferredDelete: boolean,
) => void;

/** Takes statements in order and passes on the versions of each key. */
class Versions {
  #versions: Statement[] = [];
  #forms: Statement[] | undefined;
  #deferred: Statement | undefined;
  #hasDeferredDelete = false;

  constructor(
    readonly compare: Comparator,
    readonly visit: VersionsVisitor,
  ) {}

  readonly add = (statement: Statement): void => {
    if (this.#deferred && this.compare(this.#deferred.key, statement.key) !== 0) this.#deferred = undefined;
    if (statement.hidden) {
      this.#deferred ??= statement;
      return;
    }
    if (this.#versions[0] && this.compare(this.#versions[0].key, statement.key) !== 0) this.flush();
    if (this.#versions.length > 0) return this.#addOlder(statement);
    this.#hasDeferredDelete = this.#deferred !== undefined && this.#deferred.lsn > statement.lsn;
    this.#versions = [statement];
  };

  #addOlder(statement: Statement): void {
    const isKnown = (other: Statement): boolean => other.key.equals(statement.key);
    if (!isKnown(this.#versions[0]!) && !this.#forms?.some(isKnown)) (this.#forms ??= []).push(statement);
    // Nothing below a statement that is not an upsert is ever read.
    if (this.#versions.at(-1)!.type === RowType.upsert) this.#versions.push(statement);
  }

  flush(): void {
    if (this.#versions.length > 0) this.visit(this.#versions, this.#forms, this.#hasDeferredDelete);
    this.#versions = [];
    this.#forms = undefined;
  }
}

/** Stands before `Versions` in a collated tree, and keeps apart the keys that only Node's ICU may call equal. */
class Lookalikes {
  #equal: Statement[] = [];

  constructor(
    readonly tree: Tree,
    readonly next: Versions,
    readonly onGuess: () => void,
  ) {}

  readonly add = (statement: Statement): void => {
    if (this.#equal[0] && this.next.compare(this.#equal[0].key, statement.key) !== 0) this.flush();
    this.#equal.push(statement);
  };

  /** `newer` is the oldest version so far of some key. */
  #isOlderVersion(newer: Statement, statement: Statement): boolean {
    const { parts, runs } = this.tree;
    if (spellingOf(parts, newer.key) === spellingOf(parts, statement.key)) return true;
    // The server found no older version for an insert, and it has kept both of two keys that share a run.
    if (newer.type === RowType.insert || runs.length === 1) return false;
    this.onGuess();
    return areLikelyOneKey(parts, newer.key, statement.key);
  }

  flush(): void {
    const { parts } = this.tree;
    const keys: Statement[][] = [];
    for (const statement of this.#equal.splice(0)) {
      const isSpelledAlike = ({ key }: Statement): boolean =>
        spellingOf(parts, key) === spellingOf(parts, statement.key);
      const own =
        keys.find((versions) => versions.some(isSpelledAlike)) ??
        keys.find((versions) => this.#isOlderVersion(versions.at(-1)!, statement));
      if (own) own.push(statement);
      else keys.push([statement]);
    }
    for (const versions of keys) {
      versions.forEach(this.next.add);
      this.next.flush();
    }
  }
}

/**
 * Visits the versions of each key, newest first. Runs that are out of order under the source cannot be merged as
 * they lie, which would repeat some keys and bring back deleted ones; they are sorted instead.
 */
export async function eachKey(
  tree: Tree,
  source: Traits,
  ordered: boolean,
  workspace: Workspace,
  visit: VersionsVisitor,
  onSpellingGuess: () => void,
): Promise<boolean> {
  const compare = comparatorOf(tree, withNanApart(source));
  const versions = new Versions(compare, visit);
  const sink = hasCollation(tree.index.entryParts) ? new Lookalikes(tree, versions, onSpellingGuess) : versions;
  const certain = ordered
    ? await mergeInOrder(tree, compare, workspace, sink.add).then(() => true)
    : await mergeBySorting(tree, source, workspace, sink.add);
  sink.flush();
  return certain;
}

/** The same for runs that are known to be in order and have no collation. */
export async function eachOrderedKey(
  tree: OrderedRanges,
  source: Traits,
  workspace: Workspace,
  visit: VersionsVisitor,
): Promise<void> {
  const compare = comparatorOf(tree, withNanApart(source));
  const versions = new Versions(compare, visit);
  await mergeInOrder(tree, compare, workspace, versions.add);
  versions.flush();
}

/** Where each list of operations is in an upsert of either form; `flat` is what to do with the form from before 2.6.1. */
function operationGroups({ bytes, operationsAt }: Statement, flat: 'apply' | 'drop'): number[] {
  const items = mp.itemsAt(bytes, operationsAt);
  const isOperation = (at: number): boolean =>
    mp.kindAt(bytes, at) !== mp.ARRAY ||
    (mp.lengthAt(bytes, at) > 0 && mp.kindAt(bytes, mp.contentAt(bytes, at)) !== mp.ARRAY);
  if (items.length > 0 && !isOperation(items[0]!)) return items;
  return flat === 'apply' ? [operationsAt] : [];
}

/** The row that a primary key's versions, newest first, amount to. */
export function rowOf(
  space: Space,
  traits: Traits,
  versions: readonly Statement[],
  flat: 'apply' | 'drop' = 'apply',
): Buffer | undefined {
  let tuple: Buffer | undefined;
  for (const statement of versions.length === 1 ? versions : versions.toReversed()) {
    const { type, bytes, tupleStart, tupleEnd } = statement;
    const own = type === RowType.delete ? undefined : bytes.subarray(tupleStart, tupleEnd);
    const groups = type === RowType.upsert ? operationGroups(statement, flat) : [];
    // With no row below it, an upsert's own tuple stands in for its first list.
    if (type !== RowType.upsert || !tuple) {
      tuple = own;
      groups.shift();
    }
    for (const at of groups) {
      try {
        tuple = applyChecked(space, traits, tuple!, { isUpsert: true, bytes, at, indexBase: 0 }, undefined, true);
      } catch (error) {
        // A server drops an upsert whose operations no longer parse, as after a field is renamed.
        if (!isBadData(error)) throw error;
      }
    }
  }
  return tuple;
}
