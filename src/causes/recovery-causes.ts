/** Files that hold sound rows, and that some release does not start on all the same. */
import type { CauseEntry } from './entry.js';

const NO_START = 'The server does not start.';
const SNAPSHOT =
  'Run box.snapshot() on the old server as the last thing before it stops, or `spacecheck repair` with --out.';
const OUT = '`spacecheck repair` with --out writes files that start, with every row.';
const BLOCKER = { kinds: { 'upgrade-blocker': 'error' }, harmless: 'never', stops: 'start' } as const;
const FOLD = { by: 'repair', steps: ['fold-log'] } as const;

export const RECOVERY_CAUSES = {
  'bad-old-file': {
    ...BLOCKER,
    sentence:
      'A file that is named like a snapshot or a log is not one. A server reads the header of each, old ones too.',
    cost: NO_START,
    remedy: ['Move that file out of the directory. No row is read from it.'],
    cure: FOLD,
    outlastsSnapshot: true,
    example: 'An old log was emptied to free space, or a copy was left as 1.xlog.',
  },
  'log-spans-snapshot': {
    ...BLOCKER,
    sentence: 'The last log starts before the snapshot and goes on after it.',
    cost: NO_START,
    remedy: [SNAPSHOT],
    cure: FOLD,
    example: '1.6 did not start a new log at box.snapshot() (gh-6794).',
  },
  'misnumbered-transaction': {
    ...BLOCKER,
    sentence: 'A transaction in the log is not whole, or is not numbered as newer releases demand.',
    cost: NO_START,
    remedy: [SNAPSHOT],
    cure: FOLD,
    example: 'On a 2.6.0 replica, a trigger writes to a local space for each replicated row.',
  },
  'repeated-system-row': {
    ...BLOCKER,
    sentence: 'The log inserts a row of the schema that the snapshot already has.',
    cost: 'No release starts, the one that wrote the files included.',
    remedy: [`If the server is still running, run box.snapshot() before it stops. Otherwise ${OUT}`],
    cure: FOLD,
    example: 'An index was built while a snapshot was being written (gh-8530).',
  },
  'metadata-ahead': {
    ...BLOCKER,
    sentence: 'The vinyl metadata log belongs to a snapshot that is not there.',
    cost: 'No release starts, the one that wrote the files included.',
    remedy: [`Put the newest snapshot back. If it is gone, ${OUT}`],
    cure: FOLD,
    example: 'The newest snapshot was deleted by hand (gh-5823).',
  },
  'unowned-sync-write': {
    ...BLOCKER,
    sentence:
      'The log has writes to a synchronous space that no instance was promoted for. Newer releases refuse to replay them.',
    cost: NO_START,
    remedy: [SNAPSHOT],
    cure: FOLD,
    example: '2.6.0 writes to a space with is_sync, and is stopped without a snapshot.',
  },
  'ignored-rollback': {
    kinds: { 'replay-conflict': 'error' },
    harmless: 'never',
    sentence:
      'The log has synchronous writes that were rolled back, and lacks the flags that mark them as synchronous.',
    cost: 'The new server starts with those writes applied, and reports no error.',
    remedy: [SNAPSHOT],
    cure: FOLD,
    example: 'An update on 2.6.0 times out waiting for its quorum, and the files are upgraded to 3.8.0.',
  },
  'retry-after-rollback': {
    ...BLOCKER,
    sentence: 'The log inserts a key again after a rollback that this release does not replay.',
    cost: NO_START,
    remedy: [SNAPSHOT],
    cure: FOLD,
    example: 'On 2.6.0, a transaction times out waiting for its quorum, and the application repeats its insert.',
  },
  'expelled-replica': {
    ...BLOCKER,
    sentence: 'This replica was deleted from _cluster.',
    cost: 'No release starts on these files, the one that wrote them included.',
    remedy: ['Retire the instance, or empty its directory and let it join the replica set anew.'],
    cure: { by: 'operator' },
    example: 'On 3.x, the primary runs box.space._cluster:delete{2} while replica 2 follows it.',
  },
  'anonymous-replica': {
    isTrap: true,
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence: 'This instance is not in _cluster: it is an anonymous replica, or was expelled.',
    cost: 'It starts only with replication_anon and read_only.',
    remedy: ['If it is meant to be anonymous, keep those settings on the new release. Otherwise let it join anew.'],
    cure: { by: 'nobody' },
    example: 'A replica runs with replication_anon = true.',
  },
  'invalid-extension': {
    ...BLOCKER,
    sentence:
      'A row holds a decimal, uuid, datetime or interval that is not valid. Newer releases check them in every field.',
    cost: 'The server does not start, or fails to read the row from vinyl.',
    remedy: ['On the old server, replace or delete these rows by their primary keys, then run box.snapshot().'],
    cure: { by: 'operator' },
    example: "A connector stores its own data as MessagePack extension 1, which is Tarantool's decimal.",
  },
  'invalid-extension-in-log': {
    ...BLOCKER,
    sentence: 'A row that has since been changed or deleted held an extension value that is not valid.',
    cost: NO_START,
    remedy: [SNAPSHOT],
    cure: FOLD,
    example: 'The row with the bad decimal was deleted, and no snapshot was made after that.',
  },
} as const satisfies Record<string, CauseEntry>;
