/** Causes that are about an instance as a whole. */
import type { CauseEntry } from './entry.js';

const ACCEPT =
  'Find out why. If it is meant, run once with --accept-missing, or with --write-baseline if you keep a baseline.';

export const INSTANCE_CAUSES = {
  'different-rows': {
    kinds: { 'replica-mismatch': 'error' },
    harmless: 'never',
    sentence: 'At the same vclock, replicas hold different rows.',
    cost: 'One of them is wrong, and a failover to it changes the data.',
    remedy: [
      'Decide which member is right, from the keys that are listed or from `spacecheck dump --until` of each at that vclock. Save the rows that only the other has. Then move its files away, keep them, and let it join anew. That empties its local spaces, so dump those first.',
    ],
    cure: { by: 'nobody' },
    example: 'One replica was repaired with --out, and the other was not.',
  },
  'unfinished-migration': {
    kinds: { unfinished: 'error' },
    harmless: 'never',
    sentence: 'A script of spacecheck is running, or has stopped halfway.',
    cost: 'The schema is neither the old one nor the new one. Rows may be in two forms, or wait in a copy of their space.',
    remedy: [
      "In the primary's console, finish it with dofile('SCRIPT'), or take it back with loadfile('SCRIPT')('undo'). The id is near the top of the script.",
    ],
    cure: { by: 'operator' },
    example: 'The server was killed while a script was rewriting rows.',
  },
  'earlier-script': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence:
      'A script from an early version of spacecheck has run on this space, and its record does not show whether it finished.',
    cost: 'If it did not, a field may have a wider type than was planned, or an index may not be unique.',
    remedy: ['Run that script again, which does nothing if it has finished. Then delete its key from _schema.'],
    cure: { by: 'nobody' },
    example: '_schema holds spacecheck_0123456789ab_512.',
  },
  'instance-vanished': {
    kinds: { 'missing-data': 'error' },
    harmless: 'never',
    sentence: 'An instance that an earlier run or the baseline had was not found.',
    cost: 'It is no longer checked, and may no longer be backed up.',
    remedy: [ACCEPT],
    cure: { by: 'nobody' },
    example: "One instance's disk was not mounted when the nightly audit ran.",
  },
  'instance-emptied': {
    kinds: { 'missing-data': 'error' },
    harmless: 'never',
    sentence: 'An instance that had rows has none.',
    cost: 'Its data may be lost.',
    remedy: [ACCEPT],
    cure: { by: 'nobody' },
    example: 'A server was started on an empty directory, and made a new instance there.',
  },
  'max-age': {
    kinds: { stale: 'error' },
    harmless: 'never',
    sentence: 'The newest data is older than --max-age allows.',
    cost: 'The verdict is about the past.',
    remedy: ['Check that the server, or the job that copies its files here, still runs.'],
    cure: { by: 'nobody' },
    example: 'The nightly backup stopped a week ago, and the audit has --max-age 26h.',
  },
} as const satisfies Record<string, CauseEntry>;
