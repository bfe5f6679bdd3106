/** The steps of box.schema.upgrade(), and what each adds (lua/upgrade.lua). A step is named after the version it sets. */

/** Each of these comes after all the steps before it. */
export const SCHEMA_VERSIONS =
  `1.6.8 1.7.1 1.7.2 1.7.5 1.7.6 1.7.7 1.10.0 1.10.2 2.1.0 2.1.1 2.1.2 2.1.3 2.2.1 2.3.0 2.3.1 2.7.1 2.9.1 2.10.1 2.10.4
  2.10.5 2.11.0 2.11.1 2.11.5 3.0.0 3.1.0 3.3.0 3.8.0`.split(/\s+/);

/** A step is in the release of its own number and all later ones, except for these. */
export const FIRST_RELEASE_WITH_STEP: Record<string, string> = {
  '1.6.8': '1.6.9',
  '1.7.1': '1.7.2',
  '1.7.7': '1.9.0',
  '1.10.0': '1.10.1',
  '2.1.1': '2.1.2',
  '2.1.3': '2.1.2',
  '2.3.0': '2.3.1',
  '2.10.1': '2.10.0',
};

/**
 * Versions that only one series wrote, from the release `first` on. Each is the schema `base` and one later step, done
 * early. 2.5.3 has the step of 2.7.1, and 2.6.0, for all its higher number, has not.
 *
 * The previews of 2.0 wrote 1.8.2 and 1.8.4. Those lack steps that their numbers imply, so they are not recognised.
 */
export const BRANCH_SCHEMAS = [
  { version: '1.7.0', first: '1.7.1', base: '1.6.8', step: '1.7.1' },
  { version: '2.5.3', first: '2.5.3', base: '2.3.1', step: '2.7.1' },
  { version: '2.6.2', first: '2.6.2', base: '2.3.1', step: '2.7.1' },
];

/** What is taken for the schema of a release that is older than every step. */
export const OLDEST_SCHEMA = '1.6.0';

/** The steps that a check turns on. */
export const STEPS = {
  /** From a schema before it, only 1.x has a way. */
  first: '1.6.8',
  addsTruncate: '1.7.5',
  addsSuperRole: '1.7.7',
  widensObjectIds: '1.10.2',
  setsCollationStrengths: '2.1.2',
  addsCollations: '2.1.3',
  foldsFunctionNames: '2.2.1',
  remakesSetuidFunctions: '2.7.1',
  dropsSqlBuiltins: '2.9.1',
  /** The version before it is that of a series which was never released. */
  firstNamedAfterRelease: '2.10.1',
  /** SQL's own checks and foreign keys become constraints of the space. */
  convertsSqlConstraints: '2.11.0',
  dropsMaxId: '2.11.1',
  renamesClusterKey: '3.0.0',
};

export const NEW_SPACES: [step: string, id: number, name: string][] = [
  ['1.7.5', 330, '_truncate'],
  ['1.7.6', 276, '_collation'],
  ['1.7.6', 284, '_sequence'],
  ['1.7.6', 285, '_sequence_data'],
  ['1.7.6', 340, '_space_sequence'],
  ['1.10.0', 286, '_vsequence'],
  ['1.10.2', 257, '_vinyl_deferred_delete'],
  ['2.1.0', 328, '_trigger'],
  ['2.1.0', 356, '_fk_constraint'],
  ['2.2.1', 277, '_vcollation'],
  ['2.2.1', 364, '_ck_constraint'],
  ['2.2.1', 372, '_func_index'],
  ['2.3.1', 380, '_session_settings'],
  ['2.10.5', 341, '_vspace_sequence'],
  ['3.3.0', 388, '_gc_consumers'],
  ['3.8.0', 396, '_recovery_point'],
];

/** The steps that add fields to the format of a system space, in order, and how many it has before each. */
export const LONGER_FORMATS: [step: string, name: string, fieldsBefore: number][] = [
  ['2.1.0', '_schema', 1],
  ['2.2.1', '_func', 4],
  ['2.2.1', '_space_sequence', 3],
  ['2.3.1', '_ck_constraint', 5],
  ['2.10.4', '_vfunc', 4],
  ['2.11.0', '_user', 5],
  ['2.11.0', '_vuser', 5],
  ['3.0.0', '_cluster', 2],
  ['3.1.0', '_func', 19],
  ['3.1.0', '_vfunc', 19],
];

export const NEW_FUNCTIONS = {
  '2.2.1': `TRIM TYPEOF PRINTF UNICODE CHAR HEX VERSION QUOTE REPLACE SUBSTR GROUP_CONCAT JULIANDAY DATE TIME DATETIME
    STRFTIME CURRENT_TIME CURRENT_TIMESTAMP CURRENT_DATE LENGTH POSITION ROUND UPPER LOWER IFNULL RANDOM CEIL CEILING
    CHARACTER_LENGTH CHAR_LENGTH FLOOR MOD OCTET_LENGTH ROW_COUNT COUNT LIKE ABS EXP LN POWER SQRT SUM TOTAL AVG
    RANDOMBLOB NULLIF ZEROBLOB MIN MAX COALESCE EVERY EXISTS EXTRACT SOME GREATER LESSER SOUNDEX LIKELIHOOD LIKELY
    UNLIKELY _SQL_STAT_GET _SQL_STAT_PUSH _SQL_STAT_INIT LUA`.split(/\s+/),
  '2.3.0': ['GREATEST', 'LEAST'],
};
