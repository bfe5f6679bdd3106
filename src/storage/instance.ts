/** An instance as its logs leave it: the schema, and what is needed to read the rows. Nothing changes it once loaded. */
import { decodeRow } from '../schema/decode.js';
import type { PinnedFiles } from '../files/pin.js';
import type { Vclock } from '../files/vclock.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { type Version, hasTrait } from '../rules/version.js';
import { holdsRows } from '../schema/decode.js';
import type { Dependents } from '../schema/dependents.js';
import { type Space, samePlace, SystemSpace } from '../schema/model.js';
import type { Sharding } from '../schema/sharding.js';
import type { Pages } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import type { Catalog } from './catalog.js';
import type { Consensus } from './consensus.js';
import type { Layouts } from './layouts.js';
import type { ChainEnd } from './log-chain.js';
import type { LogHistory } from './log-history.js';
import type { MemtxSource } from './memtx.js';
import { type FactsData, ReadFacts } from './read-facts.js';
import type { SchemaChanges } from './schema-changes.js';
import type { Sequences } from './sequences.js';
import type { SynchronousWrites } from './transactions.js';
import type { UndoneWrite } from './undone-writes.js';
import type { TimedWrite } from './write-times.js';

/** See load.ts. */
export interface Instance {
  readonly files: PinnedFiles;
  readonly workspace: Workspace;
  readonly source: RuleSet;
  readonly release: Version;
  /** The `Version:` of the newest file, unless the source is known otherwise. */
  readonly build: string | undefined;
  /** False if a newer release may have written the last log; see source-release.ts. */
  readonly isSourceCertain: boolean;
  readonly catalog: Catalog;
  readonly sequences: Sequences;
  readonly schemaChanges: SchemaChanges;
  readonly consensus: Consensus;
  readonly history: LogHistory;
  readonly layouts: Layouts;
  /** By id. Views and other spaces with no rows of their own are among them. */
  readonly spaces: readonly Space[];
  readonly dependents: Dependents;
  readonly sharding: Sharding;
  readonly vclock: Vclock;
  /** When the newest row was written, in seconds; 0 when the files do not say. */
  readonly time: number;
  /** Synchronous transactions that the log neither confirms nor rolls back. */
  readonly unconfirmed: number;
  /** The id of the replica that made the last write in the logs, or 0. */
  readonly lastWriter: number;
  readonly lastLog: ChainEnd['lastLog'];
  /** With `--until`. */
  readonly leftOut: ChainEnd['leftOut'];
  readonly isClosed: ChainEnd['isClosed'];
  /** By replica id, for the writes since the snapshot. */
  readonly writeTimes: Record<number, TimedWrite[]>;
  readonly takingTurns: number[];
  readonly synchronousWrites: SynchronousWrites;
  /** See wide-writes.ts. They are looked for only where there are replicas, and the source has the old rules. */
  readonly wideWrites: readonly { space: string; index: string }[];
  readonly retriedWrites: ReadonlySet<UndoneWrite>;
  readonly misnumbered: ChainEnd['misnumbered'];
  readonly memtx: MemtxSource;
  readonly vinylWrites: ReadonlyMap<number, Pages>;
  readonly notes: readonly string[];
  /** What loading met. A reading of the rows starts from these, with `newReading`. */
  readonly facts: FactsData;
}

/** An anonymous replica is not in `_cluster`. Nor is one that was expelled, which shows until its next snapshot. */
export function membershipOf({ catalog, files }: Instance): 'member' | 'anonymous' | 'expelled' {
  const isOwn = (row: Buffer): boolean => decodeRow(row)[1] === files.snapshot.instance;
  if (catalog.rows(SystemSpace.cluster).some(isOwn)) return 'member';
  return catalog.retired.some(({ table, row }) => table === SystemSpace.cluster && isOwn(row))
    ? 'expelled'
    : 'anonymous';
}

/** The uuids of the other members of its replica set. With `--until`, those that joined later are among them. */
export const peersOf = ({ catalog, files, leftOut }: Instance): string[] =>
  [...new Set([...catalog.members, ...(leftOut?.members ?? [])])].filter((uuid) => uuid !== files.snapshot.instance);

export const newReading = (instance: Instance): ReadFacts => new ReadFacts().add(instance.facts);

/** Before 2.1.2 an entry lacks a primary part whose field the index has itself, whatever their collations. */
function mergedPart({ release }: Instance, space: Space): string | undefined {
  if (hasTrait(release, 'keepsCollatedPrimaryParts')) return undefined;
  const index = space.indexes.find(({ parts, entryParts }) =>
    entryParts.slice(parts.length).some((carried) => parts.some((own) => samePlace(own, carried))),
  );
  return (
    index &&
    `${index.name} has a collation on a primary key field, and 2.1.2 and later misread such entries; drop it before the upgrade and create it again after`
  );
}

function whyVinylIsUnreadable(instance: Instance, space: Space): string | undefined {
  const { location, vylog } = instance.files;
  const unknown = instance.facts.damage.find(({ cause, file }) => cause === 'unknown-row' && file === vylog?.file.path);
  return (
    mergedPart(instance, space) ??
    (unknown && `the metadata log holds ${unknown.message}`) ??
    (location.vinylDir === undefined
      ? 'a snapshot read alone holds no vinyl rows; give its directory or --vinyl-dir'
      : undefined)
  );
}

/** Why a space's rows cannot be read, if so. */
export const whyUnreadable = (instance: Instance, space: Space): string | undefined =>
  space.unchecked ??
  instance.history.unreplayed.get(space.id) ??
  (space.engine === 'vinyl' ? whyVinylIsUnreadable(instance, space) : undefined);

export const readableSpaces = (instance: Instance): Space[] =>
  instance.spaces.filter((space) => holdsRows(space) && !whyUnreadable(instance, space));
