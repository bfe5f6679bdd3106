/** Causes that are about an instance as a whole. */
import type { CauseEntry } from './entry.js';

export const INSTANCE_CAUSES = {
  'different-rows': {
    kinds: { 'replica-mismatch': 'error' },
    harmless: 'never',
    sentence: 'Replicas that stand at the same vclock hold different rows.',
    cost: 'One of them is wrong, and a failover to it changes the data.',
    remedy: ['Compare `spacecheck dump` of the space on each, then rejoin the replica that is wrong.'],
    cure: { by: 'nobody' },
    example: 'One replica was repaired with --out, and the other was not.',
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
