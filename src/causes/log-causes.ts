/** Causes that lie in the log: a release would replay it otherwise than the source ran it. */
import { IN_VINYL, ON_SOURCE, ROWS_ARE_GUESSED } from './conditions.js';
import type { CauseEntry, Cure } from './entry.js';
import { WILD_NAN } from './key-causes.js';
import { COMPACT_UPSERTS } from './vinyl-causes.js';

export const SNAPSHOT_FIRST =
  'Run box.snapshot() on the source just before the upgrade, so that no log is left to replay.';

/** The log is gone afterwards. A vinyl index is written anew too, or its runs would keep both versions of a key. */
const FOLD: Cure = { by: 'repair', steps: ['fold-log', 'ordinary-keys', 'rebuild'] };

export const LOG_CAUSES = {
  'log-keys': {
    kinds: { 'replay-conflict': 'error' },
    harmless: [ROWS_ARE_GUESSED],
    sentence:
      'When the log is replayed at start, a write would hit another row than it did when it ran, because keys are compared differently. A later write may then stop the server.',
    cost: 'The server starts with different rows, or does not start. If a logged write deletes one of two duplicates in a memtx tree, the server may free one row and drop the entry of the other, and an unrelated row is then lost too. To be safe, two cases are reported as stopping the server though they may not. One is an update of one of two duplicates in a tree, where the outcome depends on the shape of the tree. The other is duplicates that the log alone made in a primary hash index, where the target starts and drops one. In vinyl, every release loses a logged delete that went through a secondary index, if the log then drops that index or an interrupted dump has already written it.',
    remedy: [SNAPSHOT_FIRST],
    cure: FOLD,
    turnsOnWriter: true,
    caveat: [
      ON_SOURCE,
      '{space}: a restart brings back rows that the log deletes, and so does this plan. If the source is running, take a snapshot and plan again.',
    ],
    example: 'The snapshot has the key 1. The log inserts 1 as uint64, which the old server took for another key.',
  },
  'log-contradiction': {
    kinds: { 'replay-conflict': 'error' },
    harmless: 'never',
    needsNoRows: true,
    sentence:
      'The index held floats and decimals that contradict each other, and the log has changed them since. A start replays that on a tree with no order.',
    cost: 'After a restart, lookups miss rows and the server may crash. See `contradictory-keys`.',
    remedy: ['Run box.snapshot() on the server and restart it, or use `spacecheck repair` with --out.'],
    cure: { by: 'repair', steps: ['fold-log'] },
    example:
      'A snapshot has the primary keys {0.3, 1}, {0.1 + 0.2, 2} and {decimal 0.3, 3}, and the log deletes the last.',
  },
  'log-nan': {
    kinds: { 'replay-conflict': 'error' },
    harmless: 'never',
    sentence:
      'A logged write has NaN in its primary key. The source does not order NaN consistently, so which row it hit is not known.',
    cost: "The rows read here may not be the server's.",
    remedy: [SNAPSHOT_FIRST],
    cure: { by: 'repair', steps: ['ordinary-keys', 'rebuild'] },
    ...WILD_NAN,
    example: 'The log replaces {NaN} in a space whose primary key is a `double`.',
  },
  'log-upsert': {
    kinds: { 'replay-conflict': 'error', risk: 'warning' },
    harmless: [ROWS_ARE_GUESSED],
    sentence: 'A logged upsert or update has an operation that these releases apply otherwise than the source did.',
    cost: 'The row has other values after the upgrade. It is an error if a key differs or a later write fails, and otherwise a warning.',
    remedy: [[IN_VINYL, COMPACT_UPSERTS], SNAPSHOT_FIRST],
    cure: FOLD,
    turnsOnWriter: true,
    needsCompaction: true,
    example: "upsert({1, 0}, {{'+', 2, 1}, {'+', 2, 1}}) adds 1 on 2.6.0, and 2 on 3.8.0.",
  },
  'log-update': {
    kinds: { 'replay-conflict': 'error' },
    harmless: [ROWS_ARE_GUESSED],
    sentence:
      'A logged write missed its row when it ran. These releases find the row when they replay it, and change it or stop.',
    cost: 'The row changes, or the server does not start. Since 2.11.4 and 3.1.1, an update through a secondary index that finds a row always stops it.',
    remedy: [
      [
        ON_SOURCE,
        'If the source is running, run box.snapshot() before it stops. Otherwise `spacecheck repair` with --out leaves the write out, as the source did.',
      ],
      SNAPSHOT_FIRST,
    ],
    cure: FOLD,
    turnsOnWriter: true,
    example: 'Vinyl logs update({7}, ...) although a bloom filter hid the row, whose key is 7 as uint64.',
  },
  'log-emptied': {
    kinds: { 'replay-conflict': 'error' },
    headline: '{rows} may stop the replay of the log.',
    harmless: 'never',
    sentence: 'The log truncates or drops the space later, but a server loads and replays these rows first.',
    cost: 'The server may not start, although the rows are gone.',
    remedy: [SNAPSHOT_FIRST],
    cure: FOLD,
    example: 'The snapshot has duplicates in a hash index, and the log truncates the space.',
  },
  'log-alter': {
    kinds: { 'replay-conflict': 'error' },
    harmless: 'never',
    sentence:
      'The log changes a primary key that other indexes depend on, which these releases refuse to replay (gh-10951).',
    cost: 'Releases since 3.2.2, 3.3.3 and 3.4.1 do not start.',
    remedy: [SNAPSHOT_FIRST],
    cure: FOLD,
    example: 'The log adds a part to the primary key of a space that has a non-unique index.',
  },
} as const satisfies Record<string, CauseEntry>;
