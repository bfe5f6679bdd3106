/** Rows that every lookup finds today, and that another release or the next dump would change. */
import { RowType } from '../../files/row.js';
import { copyOf } from '../../msgpack/cursor.js';
import { compareKeys } from '../../rules/compare.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import type { Space } from '../../schema/model.js';
import type { OtherReleases } from '../other-releases.js';
import type { KeyState } from '../replay.js';
import { rowOf } from './merge.js';
import type { Statement } from './run.js';

/** `tuple` is the row that the upserts among a key's versions were meant to give. */
export function compareUpserts(others: OtherReleases, space: Space, tuple: Buffer, versions: Statement[]): void {
  const differs = (under: RuleSet): boolean =>
    !rowOf(space, under, versions, under.groupsUpserts ? 'drop' : 'apply')!.equals(tuple);
  others.report('upsert-in-run', { space }, tuple, others.where(differs));
}

/** `forms` are the newest statements, newest first, of keys that the source takes for one. */
export function compareForms(others: OtherReleases, space: Space, forms: Statement[]): void {
  const { parts } = space.indexes[0]!;
  forms.forEach(({ type, key, bytes, tupleStart, tupleEnd }, i) => {
    if (i === 0 || type === RowType.delete) return;
    const standsAlone = (under: RuleSet): boolean =>
      forms.slice(0, i).every((newer) => compareKeys(parts, under, key, newer.key) !== 0);
    others.report('key-in-two-forms', { space }, copyOf(bytes, tupleStart, tupleEnd), others.where(standsAlone));
  });
}

/** What the source's next dump makes of a row that the log has written to. */
export function foreseeDump(others: OtherReleases, source: RuleSet, state: KeyState): void {
  const { layout, tuple, stored, readsDisk, insertedAgainIn } = state;
  if (!stored) return;
  if (!tuple && insertedAgainIn !== undefined) others.report('cancelled-delete', layout, stored, others.releases);
  // Upserts that are queued on a stored row go into the run as they are.
  if (!tuple || !readsDisk || source.groupsUpserts || stored.equals(tuple)) return;
  others.report(
    'upsert-in-memory',
    layout,
    tuple,
    others.where((under) => under.groupsUpserts),
  );
}
