/** A lookup as a server with given rules makes it: find the range, ask each run's bloom filter, search the run. */
import { bloomAdmits, probeTraits } from '../../files/bloom.js';
import { RowType } from '../../files/row.js';
import { type TreeKey, compareInTree } from '../../rules/hint.js';
import type { Traits } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import { RunCursor, pageCache } from './cursor.js';
import { rowOf } from './merge.js';
import type { Run, Statement } from './run.js';
import type { Tree } from './tree.js';

/** How far a search by a secondary key alone reads through the rows that share it. */
const MAX_EQUAL_ENTRIES = 2000;

const probes = new WeakMap<Traits, (Traits | undefined)[]>();

/** The traits that `rules` probe a run's filter with; undefined when the run is not filtered for them. */
export function probeFor(run: Run, rules: Traits): Traits | undefined {
  let byGeneration = probes.get(rules);
  if (!byGeneration) probes.set(rules, (byGeneration = [1, 2, 3].map((generation) => probeTraits(generation, rules))));
  return run.index.bloom && byGeneration[run.index.bloom.generation - 1];
}

export function runAdmits(run: Run, rules: Traits, key: Buffer): boolean {
  const traits = probeFor(run, rules);
  return !traits || bloomAdmits(run.index.bloom!, run.owner.parts, traits, key);
}

export interface LookupOptions {
  ignoreBlooms?: boolean;
  /** What the bloom filters are asked, if not the key itself. */
  filterKey?: Buffer;
  /** Search by the index's own parts and scan, as a server does. Where the order is sound, seeking is the same. */
  scan?: boolean;
}

export class Lookups {
  readonly #pages = pageCache();

  /** The statements of one whole entry key, newest first; undefined when the scan gave up. */
  #versions(
    tree: Tree,
    rules: Traits,
    key: Buffer,
    { ignoreBlooms, filterKey = key, scan }: LookupOptions,
  ): Statement[] | undefined {
    const sought: TreeKey = scan ? tree.index : tree;
    const probe = (other: Buffer): number => compareInTree(sought, rules, key, other);
    const { ranges } = tree;
    let [at, high] = [0, ranges.length - 1];
    while (at < high) {
      const middle = (at + high + 1) >> 1;
      const result = ranges[middle]!.begin ? probe(ranges[middle]!.begin) : 1;
      if (result > 0 || (result === 0 && !scan)) at = middle;
      else high = middle - 1;
    }
    const found: Statement[] = [];
    let budget = MAX_EQUAL_ENTRIES;
    for (
      let range = ranges[at];
      range;
      range = scan && range.end && probe(range.end) === 0 ? ranges[++at] : undefined
    ) {
      for (const { run, begin, end } of range.slices) {
        if ((!ignoreBlooms && !runAdmits(run, rules, filterKey)) || (begin && probe(begin) < 0)) continue;
        const cursor = new RunCursor(run, this.#pages);
        const fromBound = begin && probe(begin) === 0;
        if (!cursor.seek(fromBound ? (other) => compareInTree(tree, rules, begin, other) : probe) && !fromBound)
          continue;
        for (let { statement } = cursor; statement && probe(statement.key) === 0; { statement } = cursor.next()) {
          if (end && compareInTree(tree, rules, statement.key, end) >= 0) break;
          if (scan && budget-- === 0) return undefined;
          if (statement.hidden || (scan && compareInTree(tree, rules, key, statement.key) !== 0)) continue;
          found.push(statement);
          if (statement.type === RowType.upsert) continue;
          if (!scan) return found;
          break;
        }
      }
    }
    return found;
  }

  /** The row that the primary index returns for `key`. */
  row(space: Space, tree: Tree, rules: Traits, key: Buffer, options: LookupOptions = {}): Buffer | undefined {
    return rowOf(space, rules, this.#versions(tree, rules, key, { ...options, scan: false })!);
  }

  /** The live entry that a secondary index finds for `key`, which ends in the primary key. */
  entry(tree: Tree, rules: Traits, key: Buffer, options: LookupOptions = {}): Buffer | undefined {
    const versions = this.#versions(tree, rules, key, options);
    if (!versions) return key;
    return versions[0]?.type === RowType.delete ? undefined : versions[0]?.key;
  }
}
