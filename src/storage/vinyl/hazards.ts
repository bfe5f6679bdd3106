/** Rows that every lookup finds today, and that another release or the next dump would change. */
import type { RuleSet } from '../../rules/rule-sets.js';
import type { Space } from '../../schema/model.js';
import type { Conflicts } from '../conflicts.js';
import type { Slot } from '../replay.js';
import { rowOf } from './merge.js';
import type { Statement } from './run.js';

/** `tuple` is the row that the upserts among a key's versions were meant to give. */
export function judgeUpserts(conflicts: Conflicts, space: Space, tuple: Buffer, versions: Statement[]): void {
  const differs = (under: RuleSet): boolean =>
    !rowOf(space, under, versions, under.groupsUpserts ? 'drop' : 'apply')!.equals(tuple);
  conflicts.report('run-upsert', space, tuple, conflicts.where(differs));
}

/** What the source's next dump makes of a row that the log has written to. */
export function judgeDump(conflicts: Conflicts, source: RuleSet, slot: Slot): void {
  const { space, tuple, stored, readsDisk, insertedAgainIn } = slot;
  if (!stored) return;
  if (!tuple && insertedAgainIn !== undefined) conflicts.report('revived-row', space, stored, conflicts.releases);
  // Upserts that are queued on a stored row go into the run as they are.
  if (!tuple || !readsDisk || source.groupsUpserts || stored.equals(tuple)) return;
  const droppers = conflicts.where((under) => under.groupsUpserts);
  conflicts.report('undumped-upsert', space, tuple, droppers);
}
