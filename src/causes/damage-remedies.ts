/** The remedies that the causes of damage share. Which one fits turns on what is lost, more than on how the bytes broke. */
import { when } from './conditions.js';
import type { Condition } from './entry.js';

const REPAIR = '`spacecheck repair` with --out writes a whole instance';
const IF_RUNNING =
  'If the server still runs, do not stop it: write a row and run box.snapshot(), which saves all that it has in memory.';

const choice = (salvage: string, text: string, remedy: string): readonly [Condition, string] => [
  when(text, (circumstances) => circumstances.salvage === salvage),
  remedy,
];

export const BLANK_END = choice(
  'blank-end',
  'it is an empty or zeroed end of the last log',
  'No row is stored there, so no backup is needed. `spacecheck repair` with --out writes files that start. If the machine lost power, compare with a replica: its last writes may not have reached the disk.',
);
export const PAST_THE_END = choice(
  'past-the-end',
  'it is after the end marker',
  `No row is stored there, so no backup is needed. ${REPAIR} without those bytes.`,
);
export const MOOT_RECORD = choice(
  'moot-record',
  'it is a metadata record about something that is already gone',
  `No row is stored there, so no backup is needed. ${REPAIR} with a new metadata log.`,
);
export const NO_WRITE_MISSING = choice(
  'no-write-missing',
  'it is in a log, and every write is there all the same',
  `No write is missing from the logs, so no backup is needed. ${REPAIR}.`,
);
export const OLDER_SNAPSHOT = choice(
  'older-snapshot',
  'an older snapshot and the logs since are whole',
  `Do not restore a backup: an older snapshot and the logs since hold every write. ${REPAIR} from them. If the instance has no .vylog file, moving the damaged snapshot out of the directory is enough. ${IF_RUNNING}`,
);
export const CHECKPOINT_RUNS = choice(
  'checkpoint-runs',
  "it is a vinyl file, and a checkpoint's runs and the logs since are whole",
  `Do not restore a backup: the runs of a checkpoint and the logs since hold every write. Copy these files now, since a server removes those after its next snapshots. Then stop it; ${REPAIR} from them.`,
);
export const RENAMED = choice(
  'renamed',
  'only its name is wrong',
  `Give the file the name that its header calls for, which is in the message; no backup is needed. Or ${REPAIR}.`,
);
export const HEADER = choice(
  'header',
  'only its header is damaged, and another file has the same facts',
  `Its rows are whole, so no backup is needed, and do not remove it. ${REPAIR}.`,
);
export const STRANGER = choice(
  'stranger',
  "it has replaced none of this instance's logs",
  'Move that file out of the directory; no backup is needed. The instance that wrote it may be missing it.',
);
export const PAGE_INDEX = choice(
  'page-index',
  "it is a run's .index file",
  `That file holds no rows, so no backup is needed. ${REPAIR} with that index made anew. If nothing else is damaged, one start with force_recovery = true writes the file again too.`,
);
export const SECONDARY_INDEX = choice(
  'secondary-index',
  'it is in a vinyl secondary index',
  `The primary index has the rows, so no backup is needed. ${REPAIR} with this index built anew. On a running server, drop the index and create it again.`,
);

const WAYS_OUT =
  'The ways out, best first: (1) empty the directory and rejoin a replica that has these writes; (2) put a backup and every log since in one directory, and audit that; (3) give the rows up';
const BY_FORCE = `${WAYS_OUT}, by a start with force_recovery = true on a copy, and then a write and box.snapshot().`;
const BY_DUMP = `${WAYS_OUT}: \`spacecheck dump\` prints the others, for a new space. Among the lost keys it may print an older version of a row.`;

/** For rows that are lost. `lookFirst` is what may bring back the file itself. */
export function waysOut(lookFirst: string): readonly [readonly [Condition, string], string] {
  const copy = 'Copy these files to a safe place first.';
  return [
    [when('rows are lost from a vinyl file', ({ inVinyl = false }) => inVinyl), `${copy} ${lookFirst} ${BY_DUMP}`],
    `${copy} ${IF_RUNNING} ${lookFirst} ${BY_FORCE}`,
  ];
}

/** For damaged bytes, in a file of any kind. */
export const IN_ANY_FILE = [NO_WRITE_MISSING, OLDER_SNAPSHOT, CHECKPOINT_RUNS, PAGE_INDEX, SECONDARY_INDEX] as const;
