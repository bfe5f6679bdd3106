/** Causes that leave a server running, and fail the application's requests. */
import type { CauseEntry } from './entry.js';

export const APPLICATION_CAUSES = {
  'sequence-behind': {
    isTrap: true,
    kinds: { 'behaviour-change': 'error', risk: 'warning' },
    harmless: 'never',
    sentence: 'A sequence is behind the keys of its space.',
    cost: 'An insert that is given a taken value fails with "Duplicate key exists", and a replace overwrites that row.',
    remedy: ['Move the sequence past the keys, on the primary. Its replicas follow.'],
    cure: { by: 'nobody' },
    example: 'Rows were loaded with their ids, and the sequence was attached afterwards.',
  },
  'sql-grant': {
    isTrap: true,
    kinds: { 'behaviour-change': 'warning' },
    harmless: 'never',
    sentence: 'From 3.0 a client needs a right of its own to send SQL.',
    cost: 'Each statement that this user sends over the network fails with "Execute access to sql ... is denied".',
    remedy: [
      "If the user sends SQL, start the new release with `compat: {sql_priv: old}` in config.yaml, or require('compat').sql_priv = 'old', and keep that until the right is granted on the primary. For a user under `credentials` in config.yaml, add the privilege `{permissions: [execute], sql: [all]}` there.",
    ],
    cure: { by: 'nobody' },
    example: 'On 2.11 a user has read and write on a table that CREATE TABLE made, and nothing else.',
  },
  'stored-function': {
    isTrap: true,
    kinds: { 'behaviour-change': 'warning' },
    harmless: 'never',
    sentence: 'Stored Lua functions may work otherwise on the new release. No audit or rehearsal tests them.',
    cost: 'A call may fail, or give another result.',
    remedy: [
      'Call each one on an upgraded copy. From 2.10 SQL makes no implicit casts. From 3.0 its names are case-sensitive, a full scan needs SEQSCAN, and a binary value needs tostring() to be used as a string. In config.yaml, `compat: {sql_seq_scan_default: old, binary_data_decoding: old}` puts the last two off.',
    ],
    cure: { by: 'nobody' },
    example: "On 2.11, a function's body runs box.execute('SELECT COUNT(B) FROM T').",
  },
} as const satisfies Record<string, CauseEntry>;
