/**
 * Each case in which a plan is refused: its cause, its message, and a remedy if the cause's own does not fit it.
 *
 * A refusal's id is a digest of its cause, its message and its place, and users store ids. So a message here keeps its
 * words, as test/unit/migrate-refusals.test.js checks. A remedy may be reworded freely.
 */
import type { REFUSAL_CAUSES } from './refusal-causes.js';
import { PRELOAD_FLAG } from './server-causes.js';

export interface Refusal {
  cause: keyof typeof REFUSAL_CAUSES;
  message: string;
  remedy?: string | undefined;
}

const ALTER_LIVE = 'Alter it on a running server.';

/** What `alter` asks for, and no server would take. */
const OF_SCHEMAS = {
  nullablePart: (indexKind: string) => ({
    cause: 'invalid-schema',
    message: `A ${indexKind} index cannot have a nullable part.`,
    remedy: 'Leave the field as it is, or first drop the index.',
  }),
  collationOfNonString: (field: string, type: string | undefined) => ({
    cause: 'invalid-schema',
    message: `Only a string or a scalar can have a collation, and ${field} is ${type ?? 'of no type'}.`,
    remedy: 'Give it the type string in the same plan.',
  }),
  uniqueUncheckedIndex: (whyUnchecked: string) => ({
    cause: 'invalid-schema',
    message: `It cannot be made unique here: ${whyUnchecked}.`,
    remedy: ALTER_LIVE,
  }),
  uniqueIndexKind: (indexKind: string) => ({
    cause: 'invalid-schema',
    message: `It cannot be made unique here: a ${indexKind} index cannot be unique.`,
    remedy: ALTER_LIVE,
  }),
  partType: (indexKind: string, type: string) => ({
    cause: 'invalid-schema',
    message: `A ${indexKind} index cannot have a part of type ${type}.`,
    remedy: 'Choose another type, or drop the index first.',
  }),
  pathIntoField: (field: string, type: string) => ({
    cause: 'invalid-schema',
    message: `The index has a JSON path into ${field}, which ${type} cannot hold.`,
    remedy: 'Alter the path itself, or drop the index first.',
  }),
  fedBySequence: (field: string) => ({
    cause: 'invalid-schema',
    message: `A sequence feeds ${field}, so it must stay an integer type.`,
    remedy: 'Detach the sequence first.',
  }),
  defaultOfOtherType: (field: string, type: string) => ({
    cause: 'invalid-schema',
    message: `The default value of ${field} does not fit ${type}.`,
    remedy: 'Change the default first.',
  }),
  targetLacksType: (target: string, type: string) => ({
    cause: 'invalid-schema',
    message: `${target} has no type ${type}.`,
    remedy: 'Choose another type or a newer target.',
  }),
  unalterableSpace: (space: string, reason: string) => ({
    cause: 'unsupported-space',
    message: `${space} cannot be altered: ${reason}.`,
    remedy: ALTER_LIVE,
  }),
  noCommonOrder: (target: string, otherTargets: string) => ({
    cause: 'no-common-order',
    message: `No order of its runs suits both ${target} and ${otherTargets}.`,
  }),
  noRelease: () => ({
    cause: 'no-release',
    message: 'The source cannot run the result, and no target is a release that could.',
  }),
} satisfies Record<string, (...data: string[]) => Refusal>;

/** What reads the values that a plan changes. */
const OF_DEPENDENTS = {
  shardingKey: (space: string, fields: string) => ({
    cause: 'sharding-key',
    message: `${space} is sharded, and the plan changes the values of ${fields}, from which a row's bucket may be computed. Each row stays in its present bucket, where a router may no longer look.`,
  }),
  unknownShardIndex: (space: string, fields: string) => ({
    cause: 'sharding-key',
    message: `This is a vshard storage, and no space has its shard index under the expected name. So ${space} may be sharded by ${fields}, which the plan changes.`,
    remedy: "Give vshard's shard_index as --shard-index, and plan again.",
  }),
  unshardsSpace: (space: string, index: string, type: string) => ({
    cause: 'unshards-space',
    message: `The first part of ${space}.${index} would be ${type}, and vshard would no longer move the space's rows with their buckets.`,
  }),
  codeReadsField: (field: string, reader: string, language: string) => ({
    cause: 'dependent-code',
    message: `The values of ${field} change their type, and ${reader} is ${language} that cannot be run here to see whether it still works.`,
    remedy: `On the server, drop ${reader} and run box.snapshot(). Make this change, then create it again for the new type.`,
  }),
  foreignKeyTypes: (foreignKey: string, child: string, childType: string, parent: string, parentType: string) => ({
    cause: 'breaks-foreign-key',
    message: `Foreign key ${foreignKey} would join ${child} (${childType}) to ${parent} (${parentType}), which can hold no equal values.`,
    remedy: `Change ${parent} and ${child} to the same type in one plan.`,
  }),
  foreignKeyUnchecked: (space: string, foreignKey: string) => ({
    cause: 'breaks-foreign-key',
    message: `The rows of ${space} are not known, so foreign key ${foreignKey} cannot be checked.`,
    remedy: '`spacecheck audit` says why, and what to do.',
  }),
} satisfies Record<string, (...data: string[]) => Refusal>;

/** Rows that cannot be told, or compared, without the server. `settle` says how the server can settle them. */
const OF_ROWS = {
  unknownWriter: (doubt: string) => ({ cause: 'unknown-writer', message: doubt }),
  tooManyDuplicates: (index: string, mostGroups: string) => ({
    cause: 'too-many-duplicates',
    message: `${index} has more than ${mostGroups} duplicate groups, which do not fit in memory.`,
  }),
  newLookalikes: () => ({
    cause: 'unknown-collation',
    message:
      "Some keys would differ only in strings that the server's collation may call equal, which cannot be told here.",
    remedy: 'See the rows with `spacecheck audit`, and on the server delete or change those that repeat a key.',
  }),
  uniqueUnderTailoring: (collation: string) => ({
    cause: 'unknown-collation',
    message: `Only a server can tell which keys ${collation} calls equal, and this index is unique.`,
    remedy: "Give --server with the server's binary, or use --lua, so that the server builds the index.",
  }),
  guessedRows: (space: string, settle: string) => ({
    cause: 'unknown-collation',
    message: `The rows of ${space} are not known, because only the server's own collation can tell which row some writes hit.`,
    remedy: `${settle} Or give --server with the source's binary.`,
  }),
  unsortableDump: (index: string) => ({
    cause: 'unknown-collation',
    message: unsortableRun(index),
    remedy: 'Run box.snapshot() on the server first, so that it writes this run itself.',
  }),
  unsortableRebuild: (index: string, settle: string) => ({
    cause: 'unknown-collation',
    message: unsortableRun(index),
    remedy: `Use --lua, so that the server sorts them. If the plan leaves these keys as they are, --out can keep their order. ${settle}`,
  }),
} satisfies Record<string, (...data: string[]) => Refusal>;

function unsortableRun(index: string): string {
  return `A new run of ${index} would hold strings that only the server's own collation can put in order.`;
}

/** What --out cannot do. */
const OF_DIRECTORIES = {
  hasReplicas: (replicas: string) => ({
    cause: 'has-replicas',
    message: `The instance has ${replicas}. An offline change is not replicated, so they would silently differ from it.`,
  }),
  unconfirmedWrites: () => ({
    cause: 'unconfirmed-writes',
    message: 'The log ends with synchronous transactions that wait for a quorum; a snapshot would make them final.',
  }),
  uncopiableSpace: (space: string, reason: string) => ({
    cause: 'unsupported-space',
    message: `${space} cannot be carried over: ${reason}.`,
  }),
  oldVinylFiles: (space: string) => ({
    cause: 'unsupported-space',
    message: `${space} cannot be carried over: vinyl files are written only for 1.10 and later.`,
  }),
  unknownRow: (row: string) => ({
    cause: 'unsupported-space',
    message: `${row}, and a new directory would lose it.`,
    remedy: 'Use --lua, which leaves the files to the server.',
  }),
  unreadFile: (reason: string) => ({
    cause: 'unread-file',
    message: `A new directory could lack some writes: ${reason}.`,
  }),
  checkWasOff: (check: string, space: string) => ({
    cause: 'dependent-code',
    message: `The SQL check ${check} of ${space} was off for a time, and is on again. If a row from that time breaks it, no server starts on a new snapshot.`,
    remedy:
      "Give --server with the source's binary, which tries the result. Correct the rows that it names, or drop the check.",
  }),
  serverLacksCode: (build: string, said: string) => ({
    cause: 'dependent-code',
    message: `${build} could not try the result: ${said}.`,
    remedy: `Give ${PRELOAD_FLAG}.`,
  }),
} satisfies Record<string, (...data: string[]) => Refusal>;

/** What --lua cannot do. An entry's `defeatsScript` and `misleadsScript` tell of more such cases. */
const OF_SCRIPTS = {
  releaseTooOld: (oldest: string) => ({
    cause: 'needs-out',
    message: `Scripts are written only for ${oldest} and later.`,
  }),
  filtersDenyKeys: () => ({
    cause: 'needs-out',
    message:
      'Some keys are in unusual encodings, which the bloom filters that the server builds for this index would deny.',
    remedy: 'Use --out, or store these keys as shortest integers and float64 first.',
  }),
  filtersAfterDouble: () => ({
    cause: 'needs-out',
    message: 'This release misreads the bloom filters that it builds for an index with more parts after a double.',
    remedy: 'Use --out, or the type number.',
  }),
  remainingDuplicates: () => ({
    cause: 'needs-out',
    message: 'Rows must be written anew, and this index holds duplicates that a server would not take again.',
    remedy: 'Run `spacecheck repair` first.',
  }),
  localSpace: (space: string) => ({
    cause: 'needs-out',
    message: `${space} is local. Its definition would reach the replicas, where its rows are other ones that no script converts.`,
    remedy: 'Use --out with --allow-replicas on every instance, or empty the space on each and alter it there.',
  }),
} satisfies Record<string, (...data: string[]) => Refusal>;

export const REFUSALS = { ...OF_SCHEMAS, ...OF_DEPENDENTS, ...OF_ROWS, ...OF_DIRECTORIES, ...OF_SCRIPTS };
