/** Causes that lie in vinyl's runs, bloom filters and memory. */
import { INDEX_LOSES_ROWS, ON_SOURCE, ROWS_ARE_GUESSED, when } from './conditions.js';
import type { CauseEntry, Cure } from './entry.js';
import { MISREAD_BY_SOURCE, REBUILD_REMEDY } from './key-causes.js';

const REBUILD: Cure = { by: 'repair', steps: ['ordinary-keys', 'rebuild'] };
const MISSED = 'Lookups through the index miss the row, and its key can be inserted again.';

export const COMPACT_UPSERTS =
  'Just before the upgrade stop the writers, run box.snapshot() and compact the primary index, then audit again. Or run `spacecheck repair` with --out.';

export const VINYL_CAUSES = {
  'run-order': {
    kinds: { misordered: 'error', unreachable: 'error' },
    harmless: 'never',
    sentence:
      "The index's files are not in the order that a search expects: another release sorted them, or the part had another type then.",
    cost: 'Lookups and range scans miss rows. A server does not start on a range whose bounds are the wrong way round.',
    remedy: REBUILD_REMEDY,
    cure: REBUILD,
    misleadsScript: {
      when: 'scanning-primary',
      message:
        'The server reads this primary index out of order, so a scan cannot be trusted to copy its rows; only --out can reach them.',
    },
    example:
      'A `double` part sorts 2^53+1 before 2^53 as equal keys. After an alter to `number` they are out of order.',
  },
  'bloom-hash': {
    kinds: { unreachable: 'error' },
    harmless: 'never',
    sentence:
      "A run's bloom filter hashed the key differently than a lookup does, so the lookup skips the run that holds the row.",
    cost: MISSED,
    remedy: REBUILD_REMEDY,
    cure: REBUILD,
    example: 'A run holds 7 as uint32, so its filter has never seen the byte 07 that get(7) asks for.',
  },
  'bloom-inferred': {
    kinds: { unreachable: 'error' },
    harmless: 'never',
    sentence:
      "A run's bloom filter hashed the key differently than a lookup does. spacecheck cannot test the filter, because the key has a collated string, but a lookup would find the row only by chance.",
    cost: MISSED,
    remedy: REBUILD_REMEDY,
    cure: REBUILD,
    example: 'A run holds {"Ann", 7 as uint32}, and the first part has a collation.',
  },
  'shadowed-key': {
    kinds: { unreachable: 'error' },
    harmless: 'never',
    sentence: 'Two keys that used to differ now compare equal, and a lookup stops at the other one.',
    cost: 'If that version is a delete, scans lose the row and the next compaction drops it, even while lookups still find it.',
    remedy: REBUILD_REMEDY,
    cure: REBUILD,
    example: 'The old server deletes {1, 7 as uint64}, which for it is not {1, 7}. For the new server it is.',
  },
  'former-twin': {
    kinds: { unreachable: 'error' },
    harmless: 'never',
    sentence: 'Another row has or had the same unique key, and a lookup stops at its newer entry, even a deleted one.',
    cost: 'Since 2.11.5, lookups through the index miss the row. Deleting a duplicate by hand can so hide the one that was kept.',
    remedy: REBUILD_REMEDY,
    cure: REBUILD,
    example: 'Row 1 has the key 1.0 and row 2 got in with 1.00. Row 2 is deleted, and get(1.0) stops at that delete.',
  },
  'primary-lookup': {
    kinds: { unreachable: 'error' },
    harmless: 'never',
    sentence: 'The entry is found, but the primary index then fails to return its row.',
    cost: MISSED,
    remedy: REBUILD_REMEDY,
    cure: REBUILD,
    example:
      "A replace writes the primary key in another encoding. The secondary entry keeps the old one, which the primary's filter denies.",
  },
  'secondary-gap': {
    kinds: { 'missing-entry': 'error' },
    harmless: [
      ROWS_ARE_GUESSED,
      when(
        'the index has `contradictory-keys`, so that a search may pass an entry by',
        ({ index }) => index?.hasContradictoryKeys ?? false,
      ),
    ],
    sentence: 'The primary index has the row and this index has no entry for it (gh-9769, gh-10869).',
    cost: 'The index never returns the row.',
    remedy: REBUILD_REMEDY,
    cure: { by: 'repair', steps: ['rebuild'] },
    example: "On 2.11.5 one transaction inserts the tags {'b', 'b'} and updates them to {'b'}.",
  },
  'split-key': {
    kinds: { 'replay-conflict': 'error' },
    headline: '{rows} would be read differently.',
    harmless: 'never',
    sentence:
      'The runs hold an overwritten or deleted row whose key these releases tell apart from the newer one, so it comes back.',
    cost: 'An old row reappears after the upgrade.',
    remedy: ['Compact the primary index on the source, or run `spacecheck repair`.'],
    cure: REBUILD,
    example: 'On 2.11.5 the `double` key 2^53 overwrites 2^53+1. 3.8.0 sees two rows.',
  },
  'run-upsert': {
    kinds: { 'replay-conflict': 'error' },
    headline: '{rows} would be read differently.',
    harmless: 'never',
    sentence:
      'The runs hold upserts that are not yet merged into their rows, and these releases apply them differently. 2.6.1 and later drop those that an older release wrote.',
    cost: 'The upserts are lost, and the server reports no error. The row that is listed, and that `dump` and `repair` use, has them applied.',
    remedy: [
      [
        ON_SOURCE,
        'The source drops them already, and for good at its next compaction. `spacecheck repair` with --out applies them.',
      ],
      COMPACT_UPSERTS,
    ],
    cure: REBUILD,
    defeatsScript: [ON_SOURCE, MISREAD_BY_SOURCE],
    example: '2.6.0 adds 5 to a counter of 10 by an upsert and dumps it. 3.8.0 reads 10.',
  },
  'undumped-upsert': {
    kinds: { risk: 'warning' },
    toldAs: 'note',
    harmless: 'never',
    sentence:
      'upserts wait in the log, and the next dump writes them in a form that 2.6.1 and later drop. After the last snapshot, compact the primary index and audit again.',
    cost: 'None yet. The next dump turns it into `run-upsert`.',
    remedy: [COMPACT_UPSERTS],
    cure: { by: 'nobody' },
    needsCompaction: true,
    example: '2.6.0 has logged an upsert of a row that is in a run.',
  },
  'undumped-key': {
    kinds: { risk: 'warning' },
    harmless: [INDEX_LOSES_ROWS],
    sentence:
      'Keys are stored in unusual encodings. They are found now, from memory or by chance, but lookups will miss them once the source writes them to a new run.',
    cost: 'None until the next dump or compaction. Then lookups miss the rows, as with `bloom-hash`.',
    remedy: [
      'Run `spacecheck repair`. Wide integers come from a client; a float32 may come from the arithmetic of an update, on the server itself.',
    ],
    cure: { by: 'repair-before-dump', steps: ['rebuild', 'ordinary-keys'] },
    deniedByNewFilters: true,
    example: 'The log inserts 7 as uint32 into an `integer` index.',
  },
  'half-dumped': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence:
      'A dump has written this index but not yet the primary one. If a server starts from these files, it repeats old deletes in this index and so loses these entries.',
    cost: 'None for a server that keeps running. After a start from these files, the index misses the rows.',
    remedy: [
      'If the server is running, nothing: its dump will end. Otherwise run `spacecheck repair` before you start it.',
    ],
    cure: { by: 'repair-before-dump', steps: ['rebuild'] },
    example:
      'A row is replaced twice with the same secondary key, and the server is killed between the dumps of its two indexes.',
  },
  'deferred-delete': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence:
      'The index holds, or is about to get, a delete for an entry that a live row still needs. Lookups ignore that delete, but a compaction obeys it.',
    cost: 'None until the index is compacted. Then it misses the row.',
    remedy: [
      'If the server is running, audit again after a snapshot. Otherwise, or if it stays, run `spacecheck repair`.',
    ],
    cure: { by: 'repair-before-dump', steps: ['rebuild'], isUrgent: true },
    example:
      'A replace keeps a secondary key as it is. The server is killed in the middle of a dump, and on restart it repeats the replace without reading the old row.',
  },
  'revived-row': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence:
      'The log inserts a key that the runs hold in another form, then deletes it. The next dump cancels the two, and the older row comes back.',
    cost: 'A deleted row reappears at the next dump.',
    remedy: ['Delete the row again after the next snapshot, or run `spacecheck repair`.'],
    cure: { by: 'repair-before-dump', steps: ['rebuild'] },
    example: 'A run holds the key c4 01 08. The log inserts c5 00 01 08, the same byte, and deletes it.',
  },
  'double-bloom': {
    kinds: { risk: 'warning' },
    needsNoRows: true,
    harmless: [INDEX_LOSES_ROWS],
    sentence:
      'The source hashes whole doubles into bloom filters as integers, and these releases probe them as doubles, so each run that it writes may lose such rows.',
    cost: 'None yet. A whole number in a later run becomes a `bloom-hash`.',
    remedy: ['Alter the field to `number`, which orders every value exactly.'],
    cure: { by: 'nobody' },
    example: 'A vinyl index on 2.11.0 or earlier has a `double` part.',
  },
  'collation-order': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence:
      "The runs are not in this machine's collation order. The server's ICU may differ; if it has changed since they were written, rebuild the index.",
    cost: 'None while the ICU of the server stays the same. With another, lookups may miss rows.',
    remedy: ['Nothing, if the new server has the same ICU. Otherwise create the index anew after the upgrade.'],
    cure: { by: 'nobody' },
    example: "ICU 72 sorts O'Connor before O’Brien, and ICU 78 after it.",
  },
} as const satisfies Record<string, CauseEntry>;
