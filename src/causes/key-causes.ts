/** Causes that lie in the values of keys and fields. They need only the rows to be seen, in either engine. */
import {
  INDEX_LOSES_ROWS,
  IN_PRIMARY,
  IN_VINYL,
  ON_SOURCE,
  ON_SOURCE_ONLY,
  ROWS_ARE_GUESSED,
  allOf,
  isKind,
  when,
} from './conditions.js';
import type { CauseEntry, Cure } from './entry.js';

const KEEP_ONE = 'Choose the row to keep and run `spacecheck repair --keep`; the others go to a quarantine file.';
const TO_NUMBER = 'Alter the field to `number`, which orders every value exactly.';
const CORRECT_ROWS =
  'Correct these rows, or give the field a type that holds them with `spacecheck alter` (--convert re-encodes values).';

/** Vinyl keeps its files through an upgrade, so the upgrade cures only what the running release misreads in them. */
const CURED_IN_VINYL =
  'The upgrade cures it, because the targets read these files correctly. To cure it sooner, rebuild the index.';
const LASTS_IN_VINYL = 'An upgrade does not cure it; the index must be rebuilt.';
export const REBUILD_REMEDY = [[ON_SOURCE_ONLY, CURED_IN_VINYL], LASTS_IN_VINYL] as const;

/** For a key that is stored in another form than clients send it. */
const ENCODING_REMEDY = [
  [isKind('duplicate'), KEEP_ONE],
  [allOf(IN_VINYL, ON_SOURCE_ONLY), CURED_IN_VINYL],
  [IN_VINYL, LASTS_IN_VINYL],
  [
    ON_SOURCE_ONLY,
    'The upgrade cures it, because memtx indexes are rebuilt at start. To cure it sooner, run `spacecheck repair`.',
  ],
  'Run `spacecheck repair`, which stores the keys in their ordinary form or changes the index.',
] as const;

const LOST_OR_DOUBLED =
  'Lookups miss the row, so the same key can be inserted again. With both rows in a hash index, a release that sees them as one key does not start. In a tree, a lookup returns only one of them.';
const DOUBLED =
  'In a tree, a lookup returns only one of the rows. With a hash index, a release that sees them as one key does not start. No release starts on duplicates in a system space.';

const REWRITE: Cure = { by: 'repair', steps: ['ordinary-keys', 'rebuild', 'keep-one'] };
const MAKE_TREE: Cure = { by: 'repair', steps: ['ordinary-keys', 'to-tree', 'keep-one'] };

const NAN_IN_PRIMARY = allOf(IN_PRIMARY, ON_SOURCE);
const NAN_DOUBT =
  'The source calls a NaN in the primary key of {space} equal to every key, so it may have overwritten or deleted rows that are kept here.';

/** What every cause about a NaN in a primary key has in common. */
export const WILD_NAN = {
  unsettlesRows: NAN_IN_PRIMARY,
  defeatsScript: [NAN_IN_PRIMARY, `${NAN_DOUBT} Only --out can reach them.`],
  caveat: [NAN_IN_PRIMARY, NAN_DOUBT],
} as const;

const TO_DECIMAL = '`spacecheck alter PATH SPACE.FIELD=decimal --convert`';

export const MISREAD_BY_SOURCE =
  'The source does not read {space}.{index} rightly, so a script cannot be trusted with its rows.';

export const KEY_CAUSES = {
  'integer-width': {
    kinds: { unreachable: 'error', duplicate: 'error' },
    harmless: 'never',
    sentence: 'An integer is stored in another encoding than its shortest, and the old rules go by the encoding.',
    cost: LOST_OR_DOUBLED,
    remedy: ENCODING_REMEDY,
    cure: REWRITE,
    example: 'A client inserts 5 as uint32 (ce 00 00 00 05). get(5) sends 05 and finds nothing.',
  },
  'signed-header-hint': {
    kinds: { unreachable: 'error', duplicate: 'error', misordered: 'error' },
    harmless: [
      allOf(
        isKind('misordered'),
        when('no key of the index starts with an infinity', ({ index }) => !index?.startsWithInfinity),
      ),
    ],
    sentence:
      'An integer of 2^59 or more is stored as a signed int64, which old releases put in the wrong place in a tree.',
    cost: 'Lookups miss the row. Beside an infinity in a first `scalar` part, the index has no order at all.',
    remedy: ENCODING_REMEDY,
    cure: REWRITE,
    defeatsScript: [allOf(isKind('misordered'), ON_SOURCE), MISREAD_BY_SOURCE],
    example: 'A Go client stores a time in nanoseconds as int64 (d3 ...). Lua looks it up as uint64 (cf ...).',
  },
  'float-width': {
    kinds: { unreachable: 'error', duplicate: 'error' },
    harmless: 'never',
    sentence:
      "A number is stored as float32, as the server's own arithmetic may leave it, and the old rules hash it apart from the same float64.",
    cost: LOST_OR_DOUBLED,
    remedy: ENCODING_REMEDY,
    cure: REWRITE,
    example:
      "update(1, {{'+', 2, 0.5}}) makes the server itself store 14.5 as float32. A hash lookup of 14.5 sends a float64.",
  },
  'integer-float': {
    kinds: { duplicate: 'error' },
    harmless: 'never',
    sentence: 'One value is stored both as an integer and as a float.',
    cost: DOUBLED,
    remedy: [KEEP_ONE],
    cure: REWRITE,
    example: 'Before 2.1.2 a hash index takes both 2 and 2.0.',
  },
  'signed-zero': {
    kinds: { unreachable: 'error', duplicate: 'error' },
    harmless: 'never',
    sentence: 'A zero is stored with a minus sign.',
    cost: LOST_OR_DOUBLED,
    remedy: ENCODING_REMEDY,
    cure: REWRITE,
    example: 'A `double` hash index holds -0.0, and a lookup of 0.0 hashes other bytes.',
  },
  'nan-payload': {
    kinds: { duplicate: 'error' },
    harmless: 'never',
    sentence: 'NaNs with different bits compare equal but hash apart.',
    cost: DOUBLED,
    remedy: [KEEP_ONE],
    cure: REWRITE,
    example: 'A hash index takes both 7ff8000000000000 and fff8000000000000.',
  },
  'nan-order': {
    kinds: { misordered: 'error' },
    harmless: [when('the space has fewer than two rows', ({ spaceRows }) => spaceRows < 2)],
    sentence: 'This part gives NaN no fixed place among numbers, so one NaN can hide the rows around it.',
    cost: 'Lookups and range scans miss other rows. This holds for floating-point parts on the old rules, and for `number` and `scalar` too before 2.4.3 and 2.5.1.',
    remedy: [
      [when('the index has a floating-point part', ({ index }) => index?.hasFloatingPart ?? false), TO_NUMBER],
      'Remove the NaNs, or upgrade.',
    ],
    cure: { by: 'repair', steps: ['ordinary-keys', 'rebuild', 'to-number'] },
    confusesDeletes: ON_SOURCE,
    ...WILD_NAN,
    example: 'A `double` index holds 1.5, NaN and 2.5. A search for 2.5 meets the NaN, takes it for equal and stops.',
  },
  'contradictory-keys': {
    kinds: { misordered: 'error' },
    harmless: 'never',
    headline: 'The index has no order around {rows}, which a lookup may miss.',
    sentence:
      'A float is rounded to 15 digits when it meets a decimal, and at no other time, so comparisons contradict each other. The first keys listed show it.',
    cost: 'Lookups miss rows on every release, and a restart does not cure it. A delete or an update can then crash the server. A vinyl index may lack other rows too. From 3.7 on, two keys are enough there, and a lookup crashes it: 2.9999999999999996 beside the decimal 3.',
    remedy: [
      `Have every client write decimals. Then run ${TO_DECIMAL}, with --out on a stopped server, or with --lua while the application is stopped. If the field must hold other values too, drop the index, store its numbers in one form, and create it again. In vinyl the keys of changed rows count too, until a compaction.`,
    ],
    cure: { by: 'operator' },
    unsettlesRows: allOf(IN_PRIMARY, ON_SOURCE),
    misleadsScript: {
      when: 'writing-index',
      message: 'The keys of this index contradict each other, so a write to it can crash the server.',
      remedy: 'Use --out. Or drop the index, plan again, and create it after the script.',
    },
    example: 'A `number` index holds the doubles 0.3 and 0.1 + 0.2, and the decimal 0.3, which equals both.',
  },
  'double-cast': {
    kinds: { duplicate: 'error' },
    harmless: 'never',
    sentence: 'Different integers become the same double when a double part casts them.',
    cost: DOUBLED,
    remedy: [`${KEEP_ONE} To keep them all, alter the field to \`number\` instead.`],
    cure: REWRITE,
    example: '9007199254740992 and 9007199254740993 are one key once the field is `double`.',
  },
  'decimal-scale': {
    kinds: { duplicate: 'error' },
    harmless: 'never',
    sentence: 'A decimal equals another number but is hashed by its bytes, on every release.',
    cost: DOUBLED,
    remedy: [KEEP_ONE],
    cure: REWRITE,
    example: 'A unique hash index, or a vinyl one after a dump, takes both 1.0 and 1.00.',
  },
  'datetime-zone': {
    kinds: { duplicate: 'error' },
    harmless: 'never',
    sentence: 'One instant is stored with different offsets, and is hashed by its bytes on every release.',
    cost: DOUBLED,
    remedy: [KEEP_ONE],
    cure: REWRITE,
    example: 'A unique hash index takes both 12:00Z and 13:00+01:00.',
  },
  collation: {
    kinds: { duplicate: 'error' },
    harmless: [ROWS_ARE_GUESSED],
    sentence: 'Different strings are equal under the collation of the part.',
    cost: DOUBLED,
    remedy: [KEEP_ONE],
    cure: REWRITE,
    example: 'A unique `unicode_ci` index holds both "Straße" and "STRASSE".',
  },
  'length-header': {
    kinds: { duplicate: 'error' },
    harmless: 'never',
    sentence: 'The same bytes are stored under different length headers.',
    cost: DOUBLED,
    remedy: [KEEP_ONE],
    cure: REWRITE,
    example: 'A `varbinary` hash index takes the byte 08 both as c4 01 08 and as c5 00 01 08.',
  },
  'same-key': {
    kinds: { duplicate: 'error' },
    harmless: [ROWS_ARE_GUESSED],
    sentence: 'The keys are byte for byte the same: the index was altered or a uniqueness check missed one.',
    cost: DOUBLED,
    remedy: [KEEP_ONE],
    cure: REWRITE,
    example: 'A hash index loses its rows when a live alter widens its type, and then takes their keys again.',
  },
  'hash-json-path': {
    kinds: { unreachable: 'error', duplicate: 'error' },
    harmless: 'never',
    sentence: 'The hash over JSON paths in neighbouring fields reads the wrong bytes (gh-11014).',
    cost: LOST_OR_DOUBLED,
    remedy: ENCODING_REMEDY,
    cure: MAKE_TREE,
    example: "A hash index has the parts [1].a and [2].b. get{'x', 'y'} finds no row.",
  },
  'hash-double-part': {
    kinds: { unreachable: 'error', duplicate: 'error' },
    harmless: 'never',
    sentence: 'After a double part, the hash reads the wrong bytes for the next part (gh-10090).',
    cost: LOST_OR_DOUBLED,
    remedy: ENCODING_REMEDY,
    cure: MAKE_TREE,
    example: 'On 2.11.3 a hash index has a `double` part in field 1 and a `string` part in field 3.',
  },
  'field-type': {
    kinds: { 'type-mismatch': 'error' },
    harmless: 'never',
    sentence: 'The value is not of the declared type.',
    cost: 'A server does not start on such a row in memtx.',
    remedy: [CORRECT_ROWS],
    cure: { by: 'operator' },
    example: 'An old vinyl upsert subtracts 11 from 10 in an `unsigned` field, and stores -1.',
  },
  'field-count': {
    kinds: { 'type-mismatch': 'error' },
    harmless: 'never',
    sentence: 'The space declares an exact field count.',
    cost: 'A server does not start on such a row in memtx.',
    remedy: ['Correct these rows, or take `field_count` off the space.'],
    cure: { by: 'operator' },
    example: 'A space has field_count = 2, and an old vinyl upsert adds a third field.',
  },
  'lossy-conversion': {
    kinds: { 'type-mismatch': 'error' },
    harmless: 'never',
    sentence: 'The value has no equal in the new type.',
    cost: 'The alter is blocked.',
    remedy: [CORRECT_ROWS],
    cure: { by: 'operator' },
    explainsMisfit: true,
    example: 'alter trades.price=integer --convert meets the price 2.5.',
  },
  'compressed-value': {
    kinds: { 'type-mismatch': 'error' },
    toldAs: 'skipped',
    leavesUnchecked: 'it holds compressed fields, which only Tarantool Enterprise can read',
    harmless: 'never',
    sentence: 'A field is compressed, which only Tarantool Enterprise can read.',
    cost: 'The space is not checked.',
    remedy: ['Check the space on a running server.'],
    cure: { by: 'nobody' },
    example: "A field's format has compression = 'zstd'.",
  },
  'missing-parent': {
    kinds: { 'broken-reference': 'error' },
    harmless: 'never',
    sentence: 'A foreign key names a row that is not there, so the server refuses every update of these rows.',
    cost: 'The rows cannot be updated, and joins lose them.',
    remedy: ['Insert the missing rows, or delete the rows that name them.'],
    cure: { by: 'nobody' },
    example: 'An SQL table references users (id), and Lua, which does not check that key, deletes a user.',
  },
  'non-ordinary-key': {
    kinds: { risk: 'warning' },
    harmless: [INDEX_LOSES_ROWS],
    sentence:
      'Keys are stored in unusual encodings. This index copes; a hash index or a bloom filter on them would not.',
    cost: 'None yet.',
    remedy: [
      'Upgrade before adding a hash index on these fields. Wide integers come from a client; a float32 may come from the arithmetic of an update, on the server itself.',
    ],
    cure: { by: 'nobody' },
    example: 'An `integer` tree holds 5 as uint32.',
  },
  'double-precision': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence: 'A double part holds integers beyond 2^53, which some rule sets round and others do not.',
    cost: 'None yet. Two such keys may be one key on one release and two on the next.',
    remedy: [TO_NUMBER],
    cure: { by: 'repair-before-dump', steps: ['rebuild'] },
    example: 'On 2.11.5 a `double` part holds 9007199254740993.',
  },
  'raw-hash': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence:
      'Decimals, datetimes, NaNs and padded binaries hash by their bytes on every release, so an equal value in another form is not found and can be inserted.',
    cost: 'None yet.',
    remedy: [
      [
        IN_VINYL,
        'Have clients write and look up each value in one form. Or give the index bloom_fpr = 1, and compact it.',
      ],
      'Use a tree index, or have clients write each value in one form.',
    ],
    cure: { by: 'nobody' },
    example:
      'A hash index holds the decimal 1.0, and get(1.00) finds nothing. So does the bloom filter of a vinyl index.',
  },
  'mixed-numbers': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    needsNoRows: true,
    sentence:
      'The index holds both floats and decimals. No row is lost yet, but one float with a rounding error can leave it with no order.',
    cost: 'None yet. See `contradictory-keys`.',
    remedy: [`Have every client write decimals, and run ${TO_DECIMAL}.`],
    cure: { by: 'nobody' },
    example: 'A `number` index holds the double 0.3 and the decimal 0.3. The next client writes 0.1 + 0.2.',
  },
  'decimal-vs-nan': {
    kinds: { risk: 'warning' },
    harmless: [when('the index holds no decimal', ({ index }) => !index?.holdsDecimals)],
    sentence:
      'The part holds decimals and also NaNs or huge floats, whose comparison is undefined before 2.10.1 (gh-6377).',
    cost: 'Lookups may miss rows at random.',
    remedy: ['Remove the NaNs and infinities, or upgrade.'],
    cure: { by: 'nobody' },
    misleadsScript: {
      when: 'writing-index',
      message: 'The server cannot order the decimals in this index against its NaNs or infinities.',
      remedy: 'Use --out, or remove those first.',
    },
    example: 'On 2.6.0 a `number` index holds the decimal 1.5 and infinity.',
  },
  'collation-lookalike': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence:
      "The server has kept these keys apart, but this machine's ICU calls them equal. A server with a newer ICU may too.",
    cost: 'None while the ICU of the server stays the same.',
    remedy: [
      'Nothing, if the new server has the same ICU. Otherwise make such keys differ by more than their spelling.',
    ],
    cure: { by: 'nobody' },
    lookalikeKeys: 'kept-apart',
    example: "A unique `unicode_ci` index holds O'Brien and O’Brien.",
  },
  'possible-duplicate': {
    kinds: { risk: 'warning' },
    leavesUnchecked: "only the server's own collation can tell whether some of its keys are duplicates",
    harmless: 'never',
    sentence:
      "These keys hold equal numbers in different encodings, and strings that only the server's ICU can compare. If it calls them equal, the rows are duplicates.",
    cost: 'If they are duplicates, a lookup returns only one of the rows, and a server may not start on a hash index.',
    remedy: ['Look at the rows, and delete or change the ones that repeat a key.'],
    cure: { by: 'nobody' },
    lookalikeKeys: 'undecided',
    example: 'A Swedish hash index holds {"Åsa", 5} and {"åsa", 5 as uint32}.',
  },
} as const satisfies Record<string, CauseEntry>;
