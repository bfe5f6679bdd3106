/** Definitions that a newer release refuses, cannot upgrade, or understands otherwise. A finding has the exact statements. */
import type { CauseEntry } from './entry.js';

const NO_START = {
  kinds: { 'upgrade-blocker': 'error' },
  harmless: 'never',
  stops: 'start',
  cost: 'The server does not start.',
} as const;
const NO_UPGRADE = {
  kinds: { 'upgrade-blocker': 'error' },
  harmless: 'never',
  stops: 'schema-upgrade',
  cost: 'box.schema.upgrade() stops halfway, which can leave files that neither release can mend.',
} as const;
const CHANGE = { kinds: { 'behaviour-change': 'error' }, harmless: 'never' } as const;
const EDIT = { by: 'repair', steps: ['edit-schema'] } as const;
const DECIDE = { by: 'operator' } as const;

export const SCHEMA_CAUSES = {
  'format-key': {
    ...NO_START,
    sentence: 'A format has a key that the old release ignores and that the new one reads and refuses.',
    remedy: ['Drop the key, which does nothing today.'],
    cure: EDIT,
    example: "On 1.10, format = {{name = 'title', type = 'string', collation = 'unicode_ci'}}.",
  },
  'abbreviated-type': {
    ...NO_START,
    sentence: 'A type is spelled by its first letters, which only some old releases take.',
    remedy: ['Spell the type out.'],
    cure: EDIT,
    example: "On 2.6.0, format = {{'id', 'n'}, {'title', 's'}}.",
  },
  'sql-default': {
    kinds: { 'upgrade-blocker': 'error', 'behaviour-change': 'error' },
    harmless: 'never',
    stops: 'start',
    sentence: 'Before 3.0 a default is kept as SQL text. From 3.0 on that text is taken for the value itself.',
    cost: 'The server does not start, or for a string stores the default with its quotes.',
    remedy: ['Drop the default before the upgrade, and set it again after.'],
    cure: EDIT,
    example: 'On 2.11, CREATE TABLE t (id INT PRIMARY KEY, n INT DEFAULT 0).',
  },
  'sql-name-case': {
    kinds: { 'upgrade-blocker': 'error', 'behaviour-change': 'error' },
    harmless: 'never',
    stops: 'start',
    sentence: 'Stored SQL has a name in lower case and without quotes. Before 3.0 that means the name in upper case.',
    cost: 'The server does not start on such a view or trigger, and such a check refuses every row.',
    remedy: ['Write the names in upper case, which means the same on every release.'],
    cure: EDIT,
    example: 'On 2.11, create view v as select id from t.',
  },
  'sql-reserved-word': {
    ...NO_START,
    kinds: { 'upgrade-blocker': 'error', 'behaviour-change': 'error' },
    sentence: 'Stored SQL has a name without quotes that is a reserved word in the new release.',
    remedy: ['Put the name in quotes.'],
    cure: EDIT,
    example: 'On 2.6.0, CREATE VIEW V AS SELECT ID, MAP FROM T.',
  },
  'index-option': {
    ...NO_START,
    sentence: 'An index has an option that the old release ignores and that the new one refuses.',
    remedy: ['Drop the option, which does nothing today.'],
    cure: EDIT,
    example: "On 2.11, a hash index has a part with sort_order = 'desc'.",
  },
  'dormant-sort-order': {
    ...CHANGE,
    sentence: 'An index part is marked as descending. Before 3.0 that is ignored, and from 3.0 on it is obeyed.',
    cost: 'Scans come in the opposite order, and vinyl misreads the runs that it has.',
    remedy: ['Drop the mark, which does nothing today.'],
    cure: EDIT,
    example: "On 2.11, a tree index has a part with sort_order = 'desc'.",
  },
  'mvcc-multikey': {
    ...NO_START,
    sentence: 'The server runs with memtx_use_mvcc_engine, which newer releases refuse together with a multikey index.',
    remedy: ['Turn memtx_use_mvcc_engine off, or drop the index.'],
    cure: DECIDE,
    example: 'A memtx index has the part tags[*], and the audit has --mvcc.',
  },
  'system-value': {
    ...NO_START,
    sentence: 'A system space holds a value that the new release gives a meaning to, and refuses.',
    remedy: ['Keep the value under another key, and change the application to match.'],
    cure: DECIDE,
    example: "On 2.11, the application keeps box.space._schema:replace{'cluster_name', 'My Cluster'}.",
  },
  'empty-array-for-map': {
    ...NO_START,
    sentence: 'A row of a system space has an empty array where a map belongs.',
    remedy: ['`spacecheck repair` with --out writes an empty map there.'],
    cure: EDIT,
    example: '1.6 wrote a user without a password so (gh-10180).',
  },
  'foreign-key-to-local': {
    ...NO_START,
    sentence: 'A replicated or lasting space has a foreign key to a local or temporary one.',
    cost: 'The server does not start. If the key was declared in SQL before 2.11, box.schema.upgrade() fails instead.',
    remedy: ['Drop the foreign key, and check it in the application.'],
    cure: DECIDE,
    example: 'On 2.10, orders refers to a space made with is_local = true.',
  },
  'retired-definition': {
    ...NO_START,
    sentence:
      'A definition that the new release refuses has been corrected or dropped, but a start still reads it first.',
    remedy: ['Run box.snapshot() on the old server, or `spacecheck repair` with --out.'],
    cure: { by: 'repair', steps: ['fold-log'] },
    example: 'A view in lower case was dropped, and no snapshot was made after that.',
  },
  'name-taken': {
    ...NO_UPGRADE,
    sentence: 'A space, a function, a collation or a key of _schema has a name or an id that the upgrade needs.',
    remedy: ['Give it another, and change the application to match.'],
    cure: DECIDE,
    example: "On 1.10, box.schema.func.create('version').",
  },
  'granted-builtin': {
    ...NO_UPGRADE,
    sentence: 'A built-in function that the upgrade drops has been granted to a user or a role.',
    remedy: ['Revoke the grant. After the upgrade, grant it again if the function is still there.'],
    cure: DECIDE,
    example: "On 2.6.0, box.schema.user.grant('app', 'execute', 'function', 'LUA').",
  },
  'collation-in-use': {
    ...NO_UPGRADE,
    sentence: 'The upgrade drops and makes again each collation that names no strength, and an index uses one.',
    remedy: ['`spacecheck repair` with --out writes in the strength that the collation already has.'],
    cure: EDIT,
    example: "On 1.10, an index part has collation = 'unicode'.",
  },
  'unchecked-rows': {
    ...NO_UPGRADE,
    sentence: 'The upgrade tests old rows against each SQL check and foreign key, and some rows fail.',
    remedy: [
      'On the old server, correct or delete these rows, or drop the constraint with ALTER TABLE … DROP CONSTRAINT. From 2.11 on, a check that gives NULL fails, so let it allow NULL in so many words.',
    ],
    cure: DECIDE,
    example: 'On 2.6.0, Lua deletes a row that an SQL foreign key refers to.',
  },
  'lost-cascade': {
    ...CHANGE,
    sentence: 'An SQL foreign key has ON DELETE, ON UPDATE or DEFERRED, which the upgrade to 2.11 drops.',
    cost: 'A delete of the parent row then fails, where it used to change the rows that refer to it.',
    remedy: ['Make the application do that itself. Then drop the key, and declare it again after the upgrade.'],
    cure: DECIDE,
    example: 'On 2.6.0, p INT REFERENCES parents (id) ON DELETE CASCADE.',
  },
  'unindexed-foreign-key': {
    ...CHANGE,
    sentence: 'From 2.11 on, an SQL foreign key needs an index on exactly its own fields, and there is none.',
    cost: 'No row of the parent space can be deleted.',
    remedy: ['Create the index.'],
    cure: { by: 'repair', steps: ['create-index'] },
    example: 'On 2.6.0, p INT REFERENCES parents (id), with no index on p.',
  },
  'unowned-sync-space': {
    kinds: { 'behaviour-change': 'warning' },
    harmless: 'never',
    sentence:
      'A space is synchronous, and newer releases write to one only when an instance owns the synchronous queue.',
    cost: 'Every write to it fails until then.',
    remedy: ['After the upgrade, run box.ctl.promote() once on the primary, or turn elections on.'],
    cure: { by: 'nobody' },
    example: "On 2.6.0, box.schema.space.create('t', {is_sync = true}).",
  },
} as const satisfies Record<string, CauseEntry>;
