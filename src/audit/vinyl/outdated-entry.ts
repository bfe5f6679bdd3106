/**
 * Invariant: an entry names its row by a form of the primary key that the row's next run will answer to.
 *
 *   10  replace {08 as c4 01 08, "a"}       writes the entry ("a", c4 01 08)
 *   11  replace {08 as c5 00 01 08, "a"}    the same key to the comparator, so the entry stays as it is
 *       while the row is in memory, the entry finds it
 *       the next dump builds the primary's bloom filter from c5 00 01 08
 *       that filter denies c4 01 08, and a lookup of "a" finds an entry with no row
 */
import { prefixHashes } from '../../rules/hash.js';
import { SOURCE, hasSource } from '../../rules/subset.js';
import { keyOf, primaryKeyIn } from '../../schema/keys.js';
import type { EntryUnder } from './checked-tree.js';
import type { ReplayedRow } from './replayed-entries.js';

export function entryWithOutdatedKey({ replayed, checked, tuple, change }: ReplayedRow): EntryUnder | undefined {
  const entries = change.readsDisk ? undefined : replayed.of(checked, change);
  if (!entries) return undefined;
  const { space, lookups, instance } = replayed.vinyl;
  const { tree } = checked;
  const { parts } = space.indexes[0]!;
  const hashesOf = (key: Buffer): string => prefixHashes(parts, instance.source, key).join();
  const stored = entries.onDisk
    .filter(({ entry, holdsUnder }) => hasSource(holdsUnder) && checked.isSuspect(entry))
    .flatMap(({ entry }) => lookups.entry(tree, instance.source, entry, { ignoreBlooms: true }) ?? []);
  const entry = [...stored, ...entries.inMemory].find(
    (own) => hashesOf(primaryKeyIn(space, tree.index, own)) !== hashesOf(keyOf(parts, tuple)),
  );
  return entry && { entry, holdsUnder: SOURCE };
}
