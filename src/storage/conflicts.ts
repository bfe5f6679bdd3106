/** What a release would make of the log where that is not what the source made of it. */
import { RowType } from '../files/row.js';
import { type RuleSet, SOURCE_BIT, maskOf } from '../rules/rule-sets.js';
import type { Space } from '../schema/model.js';
import { type Keyed, sameSlot } from '../schema/slots.js';

/** Masks index the rule sets of the replay, the source first. */
export interface Conflict {
  cause: 'log-keys' | 'log-nan' | 'log-upsert' | 'log-update' | 'log-alter' | 'run-upsert' | 'undumped-upsert';
  spaceId: number;
  rules: number;
  blocks: number;
  tuple: Buffer;
  /** When the write has only a key, which `tuple` then repeats. */
  key?: Buffer | undefined;
  /** The rows that `rules` are left with instead of `tuple`, if they were followed to the end of the log. */
  instead?: Buffer[] | undefined;
}

/** The live rows that a rule set takes a write's key for. */
export const matching = <S extends Keyed>(space: Space, under: RuleSet, rows: S[], write: Keyed): S[] =>
  rows.filter((row) => row.tuple && sameSlot(space.indexes[0]!, under, row, write));

/** `near` are the rows whose keys are close to the write's, and `found` is the one that the source took. */
export function keyConflict(
  space: Space,
  rules: readonly RuleSet[],
  type: number,
  write: Keyed,
  near: Keyed[],
  found: Keyed | undefined,
): Conflict | undefined {
  const matches = rules.map((under) => (under.release ? matching(space, under, near, write) : undefined));
  const mask = (holds: (rows: Keyed[]) => boolean): number =>
    maskOf(rules, (under) => under.release !== undefined && holds(matches[rules.indexOf(under)]!));
  // Which of two twins a write meets depends on the tree's shape.
  const differs = mask((rows) => rows[0] !== found || rows.length > Math.max(1, matches[0]!.length)) & ~SOURCE_BIT;
  // A hash index cannot be loaded with two equal keys, even if the log goes on to delete one of them. In a tree,
  // an update of one twin may meet the other; that is taken to stop it too.
  const meetsTwin = space.indexes[0]!.kind === 'hash' || type === RowType.update || type === RowType.upsert;
  const tolerated = type === RowType.insert ? 0 : meetsTwin ? 1 : Infinity;
  const blocks = space.engine === 'memtx' ? mask((rows) => rows.length > tolerated) : 0;
  if ((differs | blocks) === 0) return undefined;
  const tuple = write.tuple ?? (found ?? near.find((row) => row.tuple))!.tuple!;
  return { cause: 'log-keys', spaceId: space.id, rules: differs | blocks, blocks, tuple };
}
