/** A lookup as a server with given rules makes it: find the range, ask each run's bloom filter, search the run. */
import { bloomAdmits, probeTraits, probedParts } from '../../files/bloom.js';
import { RowType } from '../../files/row.js';
import type { Interval } from '../../files/vylog.js';
import * as mp from '../../msgpack/cursor.js';
import { prefixHashes } from '../../rules/hash.js';
import { type TreeKey, compareInTree } from '../../rules/hint.js';
import type { Traits } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import { rowOf } from './merge.js';
import { type PageSource, RunCursor, pageCache } from './run-cursor.js';
import type { Run, Statement } from './run.js';
import type { Slice, Tree } from './tree.js';

/** How far a search by a secondary key alone reads through the rows that share it. */
const MAX_EQUAL_ENTRIES = 2000;

const probes = new WeakMap<Traits, (Traits | undefined)[]>();

/** The traits that `rules` probe a run's filter with; undefined when the run is not filtered for them. */
export function probeFor(run: Run, under: Traits): Traits | undefined {
  let byGeneration = probes.get(under);
  if (!byGeneration) probes.set(under, (byGeneration = [1, 2, 3].map((generation) => probeTraits(generation, under))));
  return run.index.bloom && byGeneration[run.index.bloom.generation - 1];
}

export function runAdmits(run: Run, under: Traits, key: Buffer): boolean {
  const traits = probeFor(run, under);
  return !traits || bloomAdmits(run.index.bloom!, run.owner.parts, traits, key);
}

/**
 * Where a filter cannot be probed, it is still known what went into it. If a lookup hashes other bytes than the
 * run's writer did for the stored key, only a false positive lets it through.
 */
export function hashesOtherwise(run: Run, under: Traits, key: Buffer, stored: Buffer): boolean {
  const { parts } = run.owner;
  const traits = probeFor(run, under);
  if (!traits || probedParts(parts, key) === parts) return false;
  return prefixHashes(parts, traits, key).at(-1) !== prefixHashes(parts, run.writer ?? traits, stored).at(-1);
}

export interface LookupOptions {
  ignoreBlooms?: true | undefined;
  /** What the bloom filters are asked, if not the key itself. */
  filterKey?: Buffer;
  /** Search by the index's own parts and scan, as a server does. Where the order is sound, seeking is the same. */
  scan?: boolean;
  /** Told of each deferred delete that is passed over. */
  onHidden?: (statement: Statement) => void;
}

/** One search for an entry's key. */
class Search {
  readonly found: Statement[] = [];
  hasGivenUp = false;
  #scanned = 0;

  constructor(
    readonly tree: Tree,
    readonly under: Traits,
    readonly key: Buffer,
    readonly options: LookupOptions,
    readonly pages: PageSource,
  ) {}

  #compare(a: Buffer, b: Buffer): number {
    return compareInTree(this.tree, this.under, a, b);
  }

  readonly #probe = (other: Buffer): number =>
    compareInTree(this.options.scan ? this.tree.index : this.tree, this.under, this.key, other);

  /** Those of the key's range, newest first. A scan goes on into each next range that begins with an equal key. */
  slices(): Slice[] {
    const { ranges } = this.tree;
    const { scan } = this.options;
    let [first, high] = [0, ranges.length - 1];
    while (first < high) {
      const middle = (first + high + 1) >> 1;
      const result = ranges[middle]!.begin ? this.#probe(ranges[middle]!.begin) : 1;
      if (result > 0 || (result === 0 && !scan)) first = middle;
      else high = middle - 1;
    }
    const goesOn = (end: Buffer | undefined): boolean => end !== undefined && this.#probe(end) === 0;
    let last = first;
    while (scan && goesOn(ranges[last]?.end)) last++;
    return ranges.slice(first, last + 1).flatMap(({ slices }) => slices);
  }

  #asksFilter({ begin }: Slice): boolean {
    const { tree, under, key } = this;
    if (this.options.ignoreBlooms) return false;
    return under.filtersSliceStart || !begin || compareInTree(tree.index, under, key, begin) !== 0;
  }

  /** A cursor at the slice's first statement with the key, if it may have one. */
  #seek({ run, begin }: Slice): RunCursor | undefined {
    const side = begin ? this.#probe(begin) : 1;
    if (side < 0) return undefined;
    const cursor = new RunCursor(run, this.pages);
    if (side > 0) return cursor.seek(this.#probe) ? cursor : undefined;
    cursor.seek((other) => this.#compare(begin!, other));
    return cursor;
  }

  /** Adds a slice's versions to `found`, and tells whether it came to one that is no upsert. */
  read(slice: Slice): boolean {
    const { run, end } = slice;
    const { filterKey = this.key, scan } = this.options;
    const asksFilter = this.#asksFilter(slice);
    const cursor = asksFilter && !runAdmits(run, this.under, filterKey) ? undefined : this.#seek(slice);
    for (; cursor?.statement && this.#isWithin(cursor.statement, end); cursor.next()) {
      const { statement } = cursor;
      this.hasGivenUp = scan === true && ++this.#scanned > MAX_EQUAL_ENTRIES;
      if (this.hasGivenUp) return false;
      if (!this.#isVersion(statement) || (asksFilter && hashesOtherwise(run, this.under, filterKey, statement.key)))
        continue;
      this.found.push(statement);
      if (statement.type !== RowType.upsert) return true;
    }
    return false;
  }

  #isWithin({ key }: Statement, end: Buffer | undefined): boolean {
    return this.#probe(key) === 0 && (!end || this.#compare(key, end) < 0);
  }

  #isVersion(statement: Statement): boolean {
    if (statement.hidden) this.options.onHidden?.(statement);
    return !statement.hidden && (!this.options.scan || this.#compare(this.key, statement.key) === 0);
  }
}

export class Lookups {
  readonly #pages = pageCache();

  /** Rows are put together as `source` does it, whichever rules look for them. */
  constructor(readonly source: Traits) {}

  /** The statements of one whole entry key, newest first; undefined when the scan gave up. */
  #versions(tree: Tree, under: Traits, key: Buffer, options: LookupOptions): Statement[] | undefined {
    const search = new Search(tree, under, key, options, this.#pages);
    for (const slice of search.slices()) {
      const isAnswered = search.read(slice);
      if (search.hasGivenUp) return undefined;
      if (isAnswered && !options.scan) break;
    }
    return search.found;
  }

  /** Each slice that may hold the index's own parts of `key`, newest first, with its visible statements that do. */
  *#byOwnParts(
    tree: Tree,
    under: Traits,
    key: Buffer,
    picksRanges: TreeKey = tree.index,
  ): Generator<[Run, Statement[]]> {
    const probe = (other: Buffer): number => compareInTree(tree.index, under, key, other);
    const within = ({ begin, end }: Interval, other: Buffer): boolean =>
      (!begin || compareInTree(tree, under, begin, other) <= 0) && (!end || compareInTree(tree, under, other, end) < 0);
    const side = (bound: Buffer): number => compareInTree(picksRanges, under, key, bound);
    const ranges = tree.ranges.filter(({ begin, end }) => (!begin || side(begin) >= 0) && (!end || side(end) <= 0));
    for (const slice of ranges.flatMap(({ slices }) => slices)) {
      const cursor = new RunCursor(slice.run, this.#pages);
      const statements: Statement[] = [];
      for (cursor.seek(probe); cursor.statement && probe(cursor.statement.key) === 0; cursor.next()) {
        if (!cursor.statement.hidden && within(slice, cursor.statement.key)) statements.push(cursor.statement);
      }
      yield [slice.run, statements];
    }
  }

  /** The entries of other rows that have the same key in a unique secondary index. A null is never the same. */
  sharingKey(tree: Tree, under: Traits, entry: Buffer): Buffer[] {
    if (mp.itemsAt(entry, 0).some((at, i) => i < tree.index.parts.length && entry[at] === 0xc0)) return [];
    const keys = [...this.#byOwnParts(tree, under, entry)].flatMap(([, statements]) =>
      statements.map(({ key }) => key),
    );
    return keys.filter((key) => compareInTree(tree, under, key, entry) !== 0);
  }

  /** The first entry of another row that a lookup of a unique key meets in a newer run than the entry's own. */
  newerTwinOf(tree: Tree, under: Traits, entry: Buffer): Buffer | undefined {
    for (const [run, statements] of this.#byOwnParts(tree, under, entry, tree)) {
      if (statements.some(({ key }) => compareInTree(tree, under, key, entry) === 0)) return undefined;
      if (statements[0] && runAdmits(run, under, entry)) return statements[0].key;
    }
    return undefined;
  }

  /** The row that the primary index returns for `key`. */
  row(space: Space, tree: Tree, under: Traits, key: Buffer, options: LookupOptions = {}): Buffer | undefined {
    return rowOf(space, this.source, this.#versions(tree, under, key, { ...options, scan: false })!);
  }

  /** Whether a deferred delete, in the runs or still to come at `signature`, is newer than a live entry. */
  hasNewerDeferredDelete(tree: Tree, entry: Buffer, signature: number): boolean {
    let deleted = signature;
    const onHidden = ({ lsn }: Statement): void => {
      deleted = Math.max(deleted, lsn);
    };
    const [newest] = this.#versions(tree, this.source, entry, { ignoreBlooms: true, onHidden })!;
    return newest !== undefined && newest.type !== RowType.delete && newest.lsn < deleted;
  }

  /** The live entry that a secondary index finds for `key`, which ends in the primary key. */
  entry(tree: Tree, under: Traits, key: Buffer, options: LookupOptions = {}): Buffer | undefined {
    const versions = this.#versions(tree, under, key, options);
    if (!versions) return key;
    return versions[0]?.type === RowType.delete ? undefined : versions[0]?.key;
  }
}
