/** The entries of a row in a vinyl index: its key there, followed by its primary key. */
import { TupleView } from '../../msgpack/tuple.js';
import { compareKeys } from '../../rules/compare.js';
import type { Traits } from '../../rules/version.js';
import { KeyReader, entriesOf } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';
import { getOrAdd } from '../../util.js';

const readers = new WeakMap<Index, KeyReader>();
const view = new TupleView();

/** None for a row that is absent; several in a multikey index. */
export const entriesOfRow = (index: Index, tuple: Buffer | undefined): Buffer[] =>
  tuple
    ? entriesOf(
        getOrAdd(readers, index, () => new KeyReader(index.entryParts)),
        view.load(tuple),
      )
    : [];

export function countOfEntry(index: Index, under: Traits, entries: readonly Buffer[], entry: Buffer): number {
  let count = 0;
  for (const other of entries) if (compareKeys(index.entryParts, under, entry, other) === 0) count++;
  return count;
}

export const rowHasEntry = (index: Index, under: Traits, tuple: Buffer | undefined, entry: Buffer): boolean =>
  countOfEntry(index, under, entriesOfRow(index, tuple), entry) > 0;
