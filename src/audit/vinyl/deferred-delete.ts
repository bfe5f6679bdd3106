/**
 * Invariant: no deferred delete is newer than an entry that a live row needs.
 *
 *   10  replace {1, "a", x}    dumped by both indexes
 *   11  replace {1, "a", y}    the first server still had 10 in memory, saw that "a" stays, and wrote no entry
 *       the secondary index is dumped, and the server dies. A start finds 10 only on disk, so it replays 11 unread
 *       a compaction of the primary sends the secondary a delete of ("a", 1) at 11. The entry there is of 10
 *       lookups ignore such a delete, but the next compaction of the secondary removes the entry
 *
 * A delete that still waits in the primary's runs or in the log is not followed.
 */
import { NONE, both, hasSource } from '../../rules/subset.js';
import type { EntryUnder } from './checked-tree.js';
import type { ReplayedRow } from './replayed-entries.js';

export function entryBeforeDeferredDelete({ replayed, checked, tuple, change }: ReplayedRow): EntryUnder | undefined {
  const { tree, disorder } = checked;
  if (tree.index.id === 0 || hasSource(disorder)) return undefined;
  const isOlderThanDelete = (entry: Buffer, comingAt: number): boolean =>
    checked.isSuspect(entry) && replayed.vinyl.lookups.hasNewerDeferredDelete(tree, entry, comingAt);
  const defersAt = replayed.of(checked, change)?.defersAt;
  for (const { entry, holdsUnder } of replayed.onDisk(checked, tuple, change)) {
    if (isOlderThanDelete(entry, 0)) return { entry, holdsUnder };
    const deferring = both(holdsUnder, replayed.deferring);
    if (defersAt && deferring !== NONE && isOlderThanDelete(entry, defersAt)) return { entry, holdsUnder: deferring };
  }
  return undefined;
}
