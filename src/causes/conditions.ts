/** The conditions that entries share. */
import type { Condition, FindingKind } from './entry.js';

export const when = (text: string, holds: Condition['holds']): Condition => ({ text, holds });

export const isKind = (kind: FindingKind): Condition =>
  when(`it is reported as \`${kind}\``, (facts) => facts.kind === kind);

export const allOf = (...conditions: Condition[]): Condition =>
  when(conditions.map(({ text }) => text).join(' and '), (facts) =>
    conditions.every((condition) => condition.holds(facts)),
  );

export const IN_VINYL = when('the space is in vinyl', ({ engine }) => engine === 'vinyl');
export const IN_PRIMARY = when('it is in the primary index', ({ index }) => index?.isPrimary ?? true);
export const ON_SOURCE = when('it is broken on the running release', ({ holdsUnderSource }) => holdsUnderSource);
export const ON_SOURCE_ONLY = when(
  'it is broken only on the running release',
  ({ holdsUnderTargets }) => !holdsUnderTargets,
);

export const INDEX_LOSES_ROWS = when(
  'the index already has an error for lost rows, which says more',
  ({ index }) => index?.losesRows ?? false,
);

/** A row too many, or a write taken to hit the wrong row, would look just like such a fault. */
export const ROWS_ARE_GUESSED = when(
  "the space is listed as not checked because only the server's collation knows its rows",
  ({ rowsAreGuessed }) => rowsAreGuessed,
);
