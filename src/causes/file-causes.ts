/** Causes that lie in the files themselves. A finding names the file and the offset, and the audit goes on after it. */
import { isKind, when } from './conditions.js';
import type { CauseEntry } from './entry.js';

const UNREAD = 'What could not be read was not checked. A server does not start on it, or passes over the rows.';
const FROM_BACKUP =
  'Restore the files from a backup or rejoin the instance from a replica. What could not be read is left out of this report.';
const RESTORE = [
  [
    when(
      'no row is behind it, as in an empty or zeroed end of the last log',
      ({ holdsNothing = false }) => holdsNothing,
    ),
    'No row is stored there, so no backup is needed. `spacecheck repair` with --out writes files that start. If the machine lost power, compare with a replica: its last writes may not have reached the disk.',
  ],
  [
    when('only a vinyl secondary index is hit', ({ index }) => index?.isPrimary === false),
    `${FROM_BACKUP} Only a vinyl secondary index is hit, so it can also be dropped and re-created online.`,
  ],
  FROM_BACKUP,
] as const;

export const FILE_CAUSES = {
  'bad-checksum': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'A block does not match its checksum.',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'One byte of a snapshot is changed by a bad disk.',
  },
  'bad-block': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'A block of the file has a wrong header, or does not decompress.',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'Other bytes stand where a block should start.',
  },
  'bad-row': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'A row does not parse, or a logged write cannot be applied.',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'The log writes to a space that does not exist.',
  },
  'bad-header': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: "A file's header is not valid, or disagrees with its name.",
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'A log was renamed by hand.',
  },
  truncated: {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'A snapshot or a vinyl file ends early. (The last log may end early after a crash; that is only a note.)',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'A copy of a snapshot was cut short by a full disk.',
  },
  'over-limit': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'A block is larger than spacecheck reads: 512 MiB, stored or unpacked.',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'A compressed block would unpack to a gigabyte.',
  },
  'log-gap': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'A log starts after the files before it end.',
    cost: 'The writes in between are lost, and a server does not start.',
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'One log of three was deleted.',
  },
  'foreign-file': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'A log was written by another instance.',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'Logs of two instances were copied into one directory.',
  },
  'missing-file': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'The metadata log names a vinyl run that is not there.',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'A backup took the .vylog and left out a .run.',
  },
  'bad-schema': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: "A space's definition cannot be read.",
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'A row of _index names a collation that does not exist.',
  },
  'bad-page-index': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: "A run's index of pages or of rows disagrees with the run.",
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'A .index file belongs to another run.',
  },
  'bad-metadata': {
    kinds: { damaged: 'error' },
    harmless: 'never',
    sentence: 'The vinyl metadata log is absent, lacks an index, or disagrees with _index.',
    cost: UNREAD,
    remedy: RESTORE,
    cure: { by: 'operator' },
    example: 'The .vylog files were not copied.',
  },
  unreadable: {
    kinds: { damaged: 'error', unchecked: 'error' },
    harmless: 'never',
    sentence:
      'One instance among several could not be opened. It is `damaged` if its files are at fault, and `unchecked` if this machine or the command is.',
    cost: 'Nothing in the instance was checked.',
    remedy: [
      [
        isKind('unchecked'),
        'Nothing in this instance was checked, and its data may be sound. Put that right and run the audit again.',
      ],
      'Nothing in this instance was checked. Restore its files from a backup or a replica.',
    ],
    cure: { by: 'operator' },
    example: 'A snapshot is readable only by another user.',
  },
  'corrupted-log': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence: 'A server has set a log aside as corrupted.',
    cost: 'Writes may have been lost when it did.',
    remedy: ['Writes may have been lost then. Compare with a replica, then move the files away.'],
    cure: { by: 'nobody' },
    example: 'The directory holds 00000000000000000042.xlog.corrupted.',
  },
  'orphan-file': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence: 'There is a vinyl file that the metadata log does not name.',
    cost: 'None, unless the metadata log is older than the runs.',
    remedy: ['No server reads them. Check that the .vylog belongs with these files, then move them away.'],
    cure: { by: 'nobody' },
    example: 'A backup was restored over a directory that still had newer runs.',
  },
  'cut-checkpoint': {
    kinds: { risk: 'warning' },
    harmless: 'never',
    sentence: 'The metadata log is newer than the snapshot.',
    cost: 'None while the server runs. A stopped one may refuse to start.',
    remedy: [
      'If the server is running, nothing: its checkpoint will end. Otherwise `spacecheck repair` with --out writes files that start.',
    ],
    cure: { by: 'repair', steps: ['fold-log'] },
    explainsFailedStart: true,
    example: 'The server was killed in the middle of box.snapshot().',
  },
} as const satisfies Record<string, CauseEntry>;
