/**
 * Invariant: a start from these files hides no entry of a live row.
 *
 *   10  replace {1, "a", x}
 *   11  replace {1, "a", y}    overwrites 10 in memory, and leaves the delete of ("a", 1) for later
 *       the secondary index is dumped, and holds ("a", 1) of 11. The server dies before the primary is dumped
 *       a start replays 10 and 11. The secondary skips both, but takes the delete that 11 left
 *       ("a", 1) is now hidden, and no lookup of "a" finds the row
 *
 * A running server's files look like this during every dump, and it loses nothing if it goes on.
 */
import { NONE, both, either } from '../../rules/subset.js';
import { entriesOf } from '../../schema/keys.js';
import { type EntryUnder, firstUnder } from './checked-tree.js';
import type { ReplayedRow } from './replayed-entries.js';

export function entryHiddenByHalfDump({ replayed, checked, tuple, change }: ReplayedRow): EntryUnder | undefined {
  const hidden = replayed.of(checked, change)?.hidden ?? [];
  if (hidden.length === 0 && !replayed.twins.hasReplayed) return undefined;
  const onDisk = replayed.onDisk(checked, tuple, change);
  return firstUnder(entriesOf(checked.keys, tuple), (entry) => {
    const behindOwnDelete = replayed.has(checked, hidden, entry) ? replayed.deferring : NONE;
    const behindTwin = both(
      replayed.listedUnder(checked, onDisk, entry),
      replayed.twins.stoppedByReplay(checked, entry),
    );
    return either(behindOwnDelete, behindTwin);
  });
}
