/** Rows that every lookup finds today, and that another release or the next dump would change. */
import { RowType } from '../../files/row.js';
import { copyOf } from '../../msgpack/cursor.js';
import { compareKeys } from '../../rules/compare.js';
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

/** `forms` are the newest statements, newest first, of keys that the source takes for one. */
export function judgeForms(conflicts: Conflicts, space: Space, forms: Statement[]): void {
  const { parts } = space.indexes[0]!;
  forms.forEach(({ type, key, bytes, tupleStart, tupleEnd }, i) => {
    if (i === 0 || type === RowType.delete) return;
    const standsAlone = (under: RuleSet): boolean =>
      forms.slice(0, i).every((newer) => compareKeys(parts, under, key, newer.key) !== 0);
    conflicts.report('split-key', space, copyOf(bytes, tupleStart, tupleEnd), conflicts.where(standsAlone));
  });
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
