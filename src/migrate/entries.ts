/** The statements of one vinyl index, sorted for a new run. */
import * as mp from '../msgpack/cursor.js';
import { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { NumberKinds } from '../rules/contradiction.js';
import { isFloating } from '../rules/field-types.js';
import { type TreeKey, compareInTree } from '../rules/hint.js';
import { Shape, shapeBits } from '../rules/ordinary.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { writeSortKey } from '../rules/sort-key.js';
import { NONE, type RuleSubset, either, where } from '../rules/subset.js';
import { KeyReader } from '../schema/keys.js';
import type { Index } from '../schema/model.js';
import { Sorter } from '../scratch/sorter.js';
import type { Workspace } from '../scratch/workspace.js';
import type { Tree } from '../storage/vinyl/tree.js';
import type { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import type { SpaceChange } from './change.js';

export interface Entry {
  key: Buffer;
  /** The row, for a primary index; the key again for a secondary one; undefined for a delete. */
  tuple: Buffer | undefined;
}

/**
 * - `value`: order-preserving keys do most of the sorting.
 * - `comparator`: slower, but follows an old release's faults too, as a run must that is to lie among its own.
 * - `as-added`: the entries come from a run that the server sorted, and nothing is compared.
 */
type EntryOrder = 'value' | 'comparator' | 'as-added';

const [PUT, DELETE] = [0, 1];

export class SortedEntries {
  /** How many were added. */
  count = 0;
  readonly tree: TreeKey;
  readonly #keys: KeyReader;
  readonly #sorter: Sorter;
  readonly #sortKey = new Writer();
  readonly #record = new Writer();

  constructor(
    workspace: Workspace,
    readonly index: Index,
    readonly under: RuleSet,
    readonly order: EntryOrder,
  ) {
    this.tree = { parts: index.entryParts, hinted: index.hinted };
    this.#keys = new KeyReader(index.entryParts);
    this.#sorter = new Sorter(
      workspace,
      (a, i, b, j) => compareInTree(this.tree, under, mp.valueAt(a, i + 1), mp.valueAt(b, j + 1)) || a[i]! - b[j]!,
      0.5,
    );
  }

  add(tuple: TupleView, deletes = false, omits?: (entry: Buffer) => boolean): void {
    const keys = this.#keys;
    for (let more = keys.first(tuple); more; more = keys.next()) {
      const record = keys.write(this.#record.clear().byte(deletes ? DELETE : PUT));
      if (omits?.(mp.copyOf(record.bytes, 1, record.length))) continue;
      this.#sortKey.clear();
      if (this.order === 'as-added') this.#sortKey.bigEndian(this.count, 8);
      if (this.order === 'value')
        writeSortKey(this.#sortKey, this.tree.parts, this.under, record.bytes.subarray(1, record.length));
      if (this.index.id === 0 && !deletes) record.raw(tuple.bytes, tuple.start, tuple.end);
      this.#sorter.add(this.#sortKey, record.bytes, 0, record.length);
      this.count++;
    }
  }

  /** Of equal keys only the first is passed on: a put before a delete, and a repeated multikey value once. */
  drain(visit: (entry: Entry) => void, onRepeat?: (key: Buffer) => void): Promise<void> {
    let previous: Buffer | undefined;
    return this.#sorter.drain((bytes, _, start, end) => {
      const key = mp.valueAt(bytes, start + 1);
      if (previous && this.order !== 'as-added' && compareInTree(this.tree, this.under, previous, key) === 0)
        return onRepeat?.(key);
      previous = key;
      if (bytes[start] === DELETE) visit({ key, tuple: undefined });
      else visit({ key, tuple: this.index.id === 0 ? bytes.subarray(start + 1 + key.length, end) : key });
    });
  }
}

/** Floats beside decimals. A release rounds such a float, where a sort key and `rfc` take it as it is. */
export const hasMixedNumbers = ({ counts }: SpaceChange, index: Index): boolean =>
  [index.id, 0].some((id) => counts.numberKinds[id] === NumberKinds.both);

function orderFor(change: SpaceChange | undefined, index: Index): EntryOrder {
  if (index.id === 0 && change?.keepsPrimaryOrder) return 'as-added';
  return change?.rebuilds(index) && !hasMixedNumbers(change, index) ? 'value' : 'comparator';
}

/** Every entry that an index has after the change. */
export async function entriesAfter(
  vinyl: VinylSpace,
  change: SpaceChange | undefined,
  index: Index,
  under: RuleSet,
): Promise<SortedEntries> {
  const entries = new SortedEntries(vinyl.instance.workspace, index, under, orderFor(change, index));
  const transform = change?.transformer() ?? ((tuple: TupleView) => tuple);
  await vinyl.eachRow((original) => {
    const tuple = transform(original);
    if (tuple) entries.add(tuple);
  });
  return entries;
}

/** What a server's next dump would write for an index: the log's new rows, and deletes for those that they replace. */
export async function undumpedEntries(vinyl: VinylSpace, index: Index, tree: Tree): Promise<SortedEntries> {
  const entries = new SortedEntries(vinyl.instance.workspace, index, vinyl.instance.source, 'comparator');
  const view = new TupleView();
  // Newer releases would stop the lookup of a live twin at the delete. A stale entry does no such harm.
  const omits = index.id > 0 && index.unique ? (entry: Buffer) => vinyl.hasStoredTwin(tree, entry) : undefined;
  await vinyl.eachChange(({ signature, stored, tuple }) => {
    if (signature === 0) return;
    if (stored) entries.add(view.load(stored), true, omits);
    if (tuple) entries.add(view.load(tuple));
  });
  return entries;
}

const OLD_ORDER_SHAPES = shapeBits(Shape.wide, Shape.signedHeaderHuge);
const DOUBLE_ORDER_SHAPES = shapeBits(Shape.big, Shape.nan, Shape.nan32, Shape.negativeZero, Shape.signedHeader);

/**
 * The rule sets that would find a rebuilt index out of order, if it were sorted for the first target. Only some shapes
 * can make rule sets disagree, and only then are the entries really sorted to see whether they do. A live server sorts
 * floats beside decimals as every release does, so with a script they are no matter.
 */
export async function orderDissent(
  vinyl: VinylSpace,
  change: SpaceChange,
  index: Index,
  ruleSets: readonly RuleSet[],
  live: boolean,
): Promise<RuleSubset> {
  const shapes = (change.counts.shapes[index.id] ?? 0) | (change.counts.shapes[0] ?? 0);
  const isFloatingIndex = index.entryParts.some((part) => isFloating(part.type));
  const disputed = OLD_ORDER_SHAPES | (isFloatingIndex ? DOUBLE_ORDER_SHAPES : 0);
  if (!(shapes & disputed) && (live || !hasMixedNumbers(change, index))) return NONE;
  const entries = await entriesAfter(vinyl, change, index, ruleSets[1]!);
  let previous: Buffer | undefined;
  let dissent = NONE;
  const compare = (under: RuleSet, key: Buffer): number =>
    previous ? compareInTree(entries.tree, under, previous, key) : -1;
  const addDissent = (disagrees: (under: RuleSet) => boolean): void => {
    dissent = either(dissent, where(ruleSets, disagrees));
  };
  await entries.drain(
    ({ key }) => {
      addDissent((under) => compare(under, key) > 0);
      previous = key;
    },
    // Two values of one multikey row may be one entry for some rules and two for others.
    (key) => {
      if (index.multikey) addDissent((under) => compare(under, key) !== 0);
    },
  );
  return dissent;
}
