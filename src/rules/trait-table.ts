/**
 * Every way in which releases differ that spacecheck models. No other file names a release, except version.ts, which
 * lists those that exist, and schema-steps.ts. `npm run docs` prints this table as docs/traits.md.
 */

export interface Trait {
  /** The first release to have it on each branch. Every release after the last one has it. */
  firsts: readonly string[];
  what: string;
  /** Whether it was run on real servers, or read in Tarantool's source, and where. */
  evidence: string;
}

const trait = (firsts: string, what: string, evidence: string): Trait => ({
  firsts: firsts.split(' '),
  what,
  evidence,
});

/**
 * The newest patch of each series whose changes have been read against this table. A later release is "not known" until
 * it is added here, whatever version.ts says; docs/architecture.md tells what to do first.
 */
export const REVIEWED_UP_TO = `1.6.9 1.7.7 1.9.2 1.10.15 2.1.3 2.2.3 2.3.3 2.4.3 2.5.3 2.6.3 2.7.3 2.8.4 2.10.8 2.11.9
  3.0.2 3.1.2 3.2.4 3.3.5 3.4.2 3.5.2 3.6.4 3.7.1 3.8.0`.split(/\s+/);

const KEYS = {
  comparesIntegersByValue: trait(
    '2.11.6 3.2.2 3.3.2 3.4.0',
    'Integers compare and hash by value, and a `double` part compares exactly',
    'run: fixtures/corpus',
  ),
  castsDoubleParts: trait(
    '2.11.1',
    'A `double` part takes any number, cast to a double, until the fixed rules',
    'run: fixtures/corpus',
  ),
  hints: trait('2.2.1', 'A tree compares a hint of the first part before it compares keys', 'run: fixtures/corpus'),
  wholeFloatsHashAsIntegers: trait('2.1.2', 'A whole float hashes as the integer', 'read in tuple_hash.cc'),
  hashesPathsApart: trait(
    '2.11.7 3.2.2 3.3.3 3.4.1 3.5.0',
    'A hash over JSON paths in neighbouring fields reads the right bytes',
    'run; gh-11014',
  ),
  hashesPastDouble: trait(
    '2.11.4 3.1.1 3.2.0',
    'Hashing a `double` part moves past it',
    'read in tuple_hash.cc; gh-10090',
  ),
  ordersDecimalAndNan: trait(
    '2.10.1',
    'A decimal has an order against NaN and the infinities',
    'read in tuple_compare.cc; gh-6377',
  ),
  nanBelowAllNumbers: trait('2.4.3 2.5.1', 'NaN is below negative integers too', 'read in tuple_compare.cc'),
  obeysSortOrder: trait('3.0.0', 'A tree obeys `sort_order`, and other indexes refuse it', 'run: fixtures/upgrades'),
  scalarHoldsUuid: trait('2.9.0', '`scalar` holds a uuid', 'read in field_def.c'),
  scalarContainsNewTypes: trait(
    '2.10.0',
    'A change from `uuid` or `datetime` to `scalar` needs no rebuild',
    'read in field_def.c',
  ),
};

const FIELD_TYPES = {
  varbinaryType: trait('2.2.1', '`varbinary`', 'read in field_def.c'),
  doubleAndDecimalTypes: trait('2.3.1', '`double` and `decimal`', 'read in field_def.c'),
  uuidType: trait('2.4.1', '`uuid`', 'read in field_def.c'),
  timeTypes: trait('2.10.0', '`datetime` and `interval`', 'read in field_def.c'),
  fixedSizeTypes: trait('3.1.0', '`int8` to `uint64`, `float32` and `float64`', 'read in field_def.c'),
  wideDecimals: trait('3.5.0', 'Decimals have 76 digits, not 38, and there are fixed-point types', 'read in decimal.h'),
  checksExtensions: trait('2.10.1', 'A start refuses an invalid decimal, uuid or datetime', 'run: fixtures/upgrades'),
  takesAnyUuidVariant: trait('3.2.0', 'A uuid may be of the reserved variant again', 'run: fixtures/upgrades'),
  needsWholeTypeNames: trait(
    '2.10.4',
    'An abbreviated type, such as `int`, is refused',
    'read in field_def.c; run on 2.10.8',
  ),
};

const UPDATES = {
  updateKeepsExactFloats: trait(
    '1.10.6 2.2.3 2.3.2 2.4.1',
    'Float arithmetic gives a float32 also where that is exact',
    'read in xrow_update_field.c',
  ),
  updateNeverRoundsToFloat32: trait(
    '2.4.3 2.5.1',
    'Float arithmetic gives a float32 only where that is exact',
    'run: test/replay.test.js',
  ),
  updatePadsTuple: trait('2.8.1', 'An update may set a field past the end', 'read in xrow_update_array.c'),
  updateRepeatsField: trait('3.0.0', 'An update may change one field twice', 'read in xrow_update_field.c'),
  updateSplicesBinary: trait('3.2.0', 'An update may splice a binary value', 'read in xrow_update_field.c'),
};

const VINYL = {
  todaysVinylFiles: trait('1.10.0', 'Vinyl files have the form that `--out` writes', 'read in vy_log.c'),
  defersDeletes: trait('1.10.2', 'An overwrite or a delete does not read the old row', 'run: test/vinyl.test.js'),
  deferringIsAnOption: trait('2.10.0', 'Deletes are deferred only with `defer_deletes`', 'read in vinyl.c'),
  upsertsEndDeferring: trait('2.10.1', 'Deletes are not deferred while the runs hold upserts', 'read in vinyl.c'),
  keepsCollatedPrimaryParts: trait(
    '2.1.2',
    'An entry repeats a primary part that its index has under another collation',
    'read in key_def.c',
  ),
  filtersSliceStart: trait('2.2.1', 'A bloom filter is asked for the key that a slice starts at', 'read in vy_run.c'),
  groupsUpserts: trait(
    '2.6.1',
    'An upsert in a run is a list of lists of operations, and its result is checked',
    'run: fixtures/upgrades',
  ),
  discardsLateCompactions: trait(
    '2.11.5 3.1.2 3.2.0',
    'A compaction that outlives its index and a snapshot does not break the metadata log',
    'run: test/script.test.js; gh-5436, gh-10452',
  ),
  stopsAtExactKey: trait('2.11.5 3.1.2 3.2.0', 'A unique lookup stops at a deleted twin', 'read in vy_read_iterator.c'),
  searchesPagesWithoutHints: trait(
    '3.7.0',
    'A page of a run is searched without the hints that it was sorted by',
    'read in vy_run.c; run on 3.8.0',
  ),
  mergesMultikeyRepeats: trait(
    '2.11.6 3.2.2 3.3.1 3.4.0',
    'A value that a multikey row repeats keeps its entry in a transaction',
    'run; gh-10869',
  ),
  altersBesideMvccWrites: trait(
    '2.11.5 3.2.1',
    'With MVCC, a change of a definition keeps the writes that come just before it, on replicas too',
    'run on 2.8.4, 2.10.8, 2.11.5, 3.0.2 and 3.2.1; the first releases are read in memtx_tx.c',
  ),
  buildsMemtxBesideWriters: trait(
    '2.8.3 2.10.0',
    'A memtx index that is built beside writers takes back what they roll back',
    'run on 2.6.0 and 2.8.4; the first releases are read in memtx_space.c',
  ),
  buildsVinylBesideWriters: trait(
    '2.11.5 3.2.1',
    'An index that is built beside writers gets all their rows',
    'run: test/application.test.js; 3.2.1 is the first 3.x with the fixes of 2.11.5 to vinyl.c and its iterators',
  ),
};

const RECOVERY = {
  anonymousReplicas: trait('2.3.1', '`replication_anon`', 'read in load_cfg.lua'),
  synchronousSpaces: trait('2.5.1', 'Spaces may be synchronous', 'read in load_cfg.lua'),
  readsSynchronousSnapshot: trait(
    '2.5.2 2.6.1',
    'A start reads the rows of a synchronous space from a snapshot',
    'run: fixtures/upgrades',
  ),
  elections: trait('2.6.1', 'A snapshot holds the state of elections', 'read in memtx_engine.c'),
  mvcc: trait('2.6.1', '`memtx_use_mvcc_engine`', 'read in load_cfg.lua'),
  replaysTransactions: trait(
    '2.6.3 2.7.2 2.8.1',
    'The log is replayed in transactions, not row by row',
    'run: fixtures/upgrades',
  ),
  queueNeedsOwner: trait(
    '2.7.3 2.8.2',
    'A synchronous write needs `box.ctl.promote()` first',
    'run: fixtures/upgrades',
  ),
  quorumIsMajority: trait(
    '2.10.0',
    'The default synchronous quorum is a majority of `_cluster`',
    'run: 2.8.4 and 2.10.8; gh-5122',
  ),
  detectsSplitBrain: trait(
    '2.10.1',
    'A replica stops at a promotion or a confirmation that contradicts its own',
    'read in txn_limbo.c; gh-5295',
  ),
  queueVclock: trait(
    '2.11.2',
    'A snapshot has the vclock of the synchronous queue, which earlier releases refuse, even after a downgrade',
    'read in xrow.c; run on 2.8.4 and 2.10.8',
  ),
  refusesLogSpanningSnapshot: trait(
    '1.10.13 2.8.4',
    'A start refuses a last log that begins before the snapshot and ends after it',
    'run: fixtures/upgrades',
  ),
  stopsAtKeyedUpdate: trait(
    '2.11.4 3.1.1 3.2.0',
    'A replay stops when an update that is logged under a secondary key finds a row',
    'run: fixtures/upgrades',
  ),
  trustsSynchronousFlags: trait(
    '2.11.7 3.2.2 3.3.2 3.4.0',
    'A logged transaction is synchronous only if its flags say so',
    'run: fixtures/upgrades',
  ),
  refusesDependentRebuild: trait(
    '3.2.2 3.3.3 3.4.1 3.5.0',
    'A change of a memtx primary key that would rebuild other indexes is refused, in a log too',
    'run; gh-10951',
  ),
  refusesMultikeyWithMvcc: trait(
    '2.11.7 3.2.2 3.3.2 3.4.0',
    'A memtx multikey index is refused with MVCC, and so is a functional one',
    'run: fixtures/upgrades; read in memtx_space.c',
  ),
  takesFunctionalIndexWithMvcc: trait(
    '3.4.0',
    'A functional index is taken with MVCC again, unless its function is multikey',
    'run: test/system-rows.test.js; read in alter.cc',
  ),
};

const SCHEMA = {
  enforcesFormats: trait('1.7.6', "Rows must fit their space's format", 'read in upgrade.lua'),
  runsScripts: trait('1.10.2', 'A server has what a `--lua` script needs', 'read in space.cc'),
  checksReferences: trait(
    '1.10.15',
    'A start stops at a system row that refers to nothing; earlier releases were not tried',
    'run: test/system-rows.test.js',
  ),
  skipsSnapshotTruncates: trait(
    '2.11.1',
    "A start does not look at the snapshot's rows of `_truncate`",
    'read in alter.cc; run on 2.8.4 and 2.11.5',
  ),
  triggersSeeOperation: trait('1.10.4 2.1.3', 'A trigger is told an insert from a replace', 'read in space.cc'),
  sqlFormatKeys: trait('2.1.0', 'A format reads `collation`, `nullable_action` and `default`', 'read in field_def.c'),
  functionalIndexes: trait('2.2.1', 'An index reads `func`', 'read in index_def.c'),
  hintOption: trait('2.6.1', 'An index reads `hint`', 'read in index_def.c'),
  constraints: trait(
    '2.10.0',
    'Formats and spaces read `constraint`, `foreign_key` and `compression`, and functions `takes_raw_args`',
    'run: fixtures/upgrades',
  ),
  jsonPaths: trait('2.1.2', 'An index part reads `path`', 'read in key_def.c'),
  excludeNull: trait('2.8.1', 'An index part reads `exclude_null`', 'read in key_def.c'),
  upgradesEarlySchemas: trait(
    '2.8.4',
    'A 2.x release upgrades the schema of 1.7.5 in `box.cfg`',
    'run on 2.6.0 and 2.8.4',
  ),
  freezesQueueAtStart: trait(
    '2.10.1',
    'An instance that was promoted starts read-only until it is promoted again',
    'run on 2.10.8',
  ),
  upgradesOnlyOnRequest: trait(
    '2.11.0',
    '`box.cfg` no longer upgrades the schema of a lone, writable instance',
    'read in load_cfg.lua; run',
  ),
  upgradesLiveToTwo: trait('1.10.0', 'It is upgraded to 2.x without downtime', "read in Tarantool's upgrade guide"),
  downgrades: trait('2.11.0', '`box.schema.downgrade()`', 'read in upgrade.lua'),
  reachedByDowngrade: trait('2.8.2', 'A release that `box.schema.downgrade()` leads back to', 'read in upgrade.lua'),
  downgradesWithNames: trait(
    '3.3.0',
    '`box.schema.downgrade()` works on an instance that has a name',
    'read in upgrade.lua of each 3.x tag; run on 3.2.1 and 3.8.0',
  ),
  refusesForeignKeyToLocal: trait(
    '2.11.1',
    'A foreign key to a local or temporary space is refused',
    'run: fixtures/upgrades',
  ),
  namedInstances: trait(
    '3.0.0',
    '`config.yaml`, names in `_cluster` and `_schema`, and no space with the id 2^31-1',
    'run: fixtures/upgrades',
  ),
  valueDefaults: trait(
    '3.0.0',
    "A format's `default` is a value, not SQL, and it reads `default_func`",
    'run: fixtures/upgrades',
  ),
  sizesTakeUnits: trait('3.8.0', 'A size in config.yaml may have a unit, as in `64MiB`', 'run; config/utils/units.lua'),
  keepsStoredSequences: trait(
    '2.11.6 3.2.2 3.3.2 3.4.0',
    "A start does not move a sequence past the snapshot's keys",
    'run; request.c',
  ),
  binaryObjects: trait('3.0.0', 'Lua gets a binary value as an object, not a string', 'read in msgpack.c'),
  spaceTypes: trait('3.0.0', 'A space reads `type`', 'read in space_def.c'),
  definitionsNeedOwnSchema: trait('3.0.0', "Definitions change only on the release's own schema", 'read in schema.cc'),
  definitionsOnOldSchema: trait('3.3.0', 'Definitions change on any schema from that of 2.11.1', 'read in schema.cc'),
  coveringIndexes: trait('3.4.0', 'An index reads `covers` and `layout`', 'read in index_def.c'),
  aggregatingIndexes: trait('3.5.0', 'An index reads `aggregates`', 'read in index_def.c'),
  fieldLayouts: trait('3.6.0', 'A format reads `layout`', 'read in field_def.c'),
};

const SQL = {
  reservesScalar: trait('2.1.2', 'SCALAR is reserved', 'read in mkkeywordhash.c'),
  reservesTypeNames: trait('2.2.1', 'BOOLEAN, NUMBER, STRING, TRIM and others are reserved', 'read in mkkeywordhash.c'),
  reservesColumnRef: trait('2.7.1', 'COLUMN_REF is reserved', 'read in mkkeywordhash.c; run'),
  reservesContainerNames: trait(
    '2.10.0',
    'ARRAY, DEC, INTERVAL, MAP and WILDCARD are reserved',
    'read in mkkeywordhash.c; run',
  ),
  reservesSeqscan: trait('2.11.0', 'SEQSCAN is reserved', 'read in mkkeywordhash.c; run'),
  strictSqlCasts: trait('2.10.0', 'SQL makes no implicit casts', 'read in sql/mem.c'),
  sqlConstraintsAreCore: trait(
    '2.11.0',
    'SQL checks and foreign keys are constraints of the space, and a start does not run them',
    'run: fixtures/upgrades',
  ),
  refusesSqlScans: trait('3.0.0', 'SQL scans a whole table only if `sql_seq_scan` allows it', 'run on 3.8.0'),
  sqlNeedsGrant: trait('3.0.0', 'A client needs `execute` on `sql` to send a statement', 'run; gh-8803'),
  exactSqlNames: trait('3.0.0', 'A name without quotes stands as written', 'run: fixtures/upgrades'),
};

export const TRAIT_GROUPS = {
  Keys: KEYS,
  'Field types': FIELD_TYPES,
  Updates: UPDATES,
  Vinyl: VINYL,
  Recovery: RECOVERY,
  Schema: SCHEMA,
  SQL: SQL,
};

export const TRAITS = { ...KEYS, ...FIELD_TYPES, ...UPDATES, ...VINYL, ...RECOVERY, ...SCHEMA, ...SQL };

export type TraitName = keyof typeof TRAITS;
