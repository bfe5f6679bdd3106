/**
 * One write of the log as a vinyl space's replay ran it, and what it does to an index that has already dumped it.
 *
 *   10  replace {1, "a", x}    in memory
 *   11  replace {1, "a", y}    overwrites 10 unread, so the delete of its entry ("a", 1) is left for later
 *       the secondary index is dumped up to 11; the server dies before the primary is
 *       the restart replays 10 and 11. The secondary skips both writes, but not the delete that 11 left,
 *       which now hides the dumped entry ("a", 1) of a live row
 */
import type { OtherReleases } from '../other-releases.js';
import type { KeyState } from '../replay.js';
import { entriesOfRow } from './row-entries.js';
import type { Tree } from './tree.js';

/** What the log did to a row: `signature` is 0 when it is as on disk, and `tuple` undefined when it was deleted. */
export type Change = Pick<KeyState, 'tuple' | 'stored' | 'signature' | 'readsDisk'>;

export interface Write {
  /** As the write leaves it; the same object for each write to one row. */
  row: Change;
  before: Buffer | undefined;
  type: number;
  signature: number;
  /** The signature of its transaction's first write. */
  transaction: number;
  /** Whether the server read the old row first, and so knew which entries change. */
  looksUp: boolean;
  /** If it did not: the version in memory whose entries it deletes, even from an index that has dumped the write. */
  overwritten: Buffer | undefined;
}

export interface WriteObservers {
  onWrite?: (write: Write) => void;
  others?: OtherReleases | undefined;
}

export const hasDumped = ({ info }: Tree, { signature }: Pick<Write, 'signature'>): boolean =>
  signature <= info.dumpLsn;

/** The entries that the replay of a write hides in an index that has dumped it, where deletes are deferred. */
export function entriesHiddenBy(tree: Tree, write: Write): Buffer[] {
  const { createLsn } = tree.info;
  const isBuilt = createLsn >= 0 && write.signature > createLsn;
  return isBuilt && hasDumped(tree, write) ? entriesOfRow(tree.index, write.overwritten) : [];
}
