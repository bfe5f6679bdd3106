/** Describes an instance's files and schema without judging its rows. */
import { type Damage, holdsNothing } from '../files/damage.js';
import type { DataFile, FileType } from '../files/data-file.js';
import { locateOne } from '../files/locate.js';
import { requireSnapshot } from '../files/lone-file.js';
import type { Vclock } from '../files/vclock.js';
import { show } from '../msgpack/display.js';
import { formatPath } from '../msgpack/path.js';
import { formatVersion } from '../rules/version.js';
import { type Index, type Space, placeName } from '../schema/model.js';
import { nextValue } from '../schema/sequence.js';
import { Workspace } from '../scratch/workspace.js';
import { type Emptying, emptyingsIn } from '../storage/emptyings.js';
import { type Instance, newReading, whyUnreadable, readableSpaces } from '../storage/instance.js';
import type { ReadFacts } from '../storage/read-facts.js';
import { eachLiveRow } from '../storage/rows.js';
import { openTree } from '../storage/vinyl/tree.js';
import { groupBy } from '../util.js';
import type { ReadOptions } from './audit-options.js';
import { damageIn } from './recovery/damage.js';
import { withWholeInstance } from './recovery/detour.js';

export interface TreeDescription {
  id: number;
  dumpLsn: number;
  runs: { id: number; bytes: number; pages: number; statements: number; bloomGeneration: number | null }[];
  ranges: { begin: string | null; end: string | null; runs: number[] }[];
}

export interface IndexDescription {
  id: number;
  name: string;
  type: string;
  unique: boolean;
  parts: {
    field: number;
    name: string;
    path: string | null;
    type: string;
    nullable: boolean;
    collation: string | null;
    descending: boolean;
    excludeNull: boolean;
  }[];
  unchecked: string | null;
  /** For vinyl; null when nothing of the index is on disk. */
  tree?: TreeDescription | null;
}

/** Its numbers are decimal text, since they have 64 bits. */
export interface SequenceDescription {
  id: number;
  name: string;
  step: string;
  min: string;
  max: string;
  start: string;
  cycle: boolean;
  /** Null if it has never been used, or was reset. */
  value: string | null;
  /** Null if it has run out. */
  next: string | null;
  feeds: { space: string; field: string }[];
}

export interface Inspection {
  schemaVersion: 1;
  path: string;
  source: string;
  uuid: string;
  replicaSet: string | null;
  vclock: Vclock;
  files: {
    path: string;
    type: FileType;
    format: string;
    version: string | null;
    vclock: Vclock | null;
    bytes: number;
  }[];
  spaces: {
    id: number;
    name: string;
    engine: string;
    rows: number | null;
    format: { name: string; type: string; nullable: boolean }[];
    indexes: IndexDescription[];
  }[];
  sequences: SequenceDescription[];
  /** The drops and truncations in the logs, oldest first. */
  emptied: Emptying[];
  damage: (Damage & { holdsNothing?: true })[];
  notes: string[];
}

function describeTree(instance: Instance, facts: ReadFacts, space: Space, index: Index): TreeDescription | null {
  const tree = whyUnreadable(instance, space) ? undefined : openTree(instance, space, index, facts.onDamage);
  if (!tree) return null;
  return {
    id: tree.info.id,
    dumpLsn: tree.info.dumpLsn,
    runs: tree.runs.map(({ id, file, index: { pageCount, statements, bloom } }) => ({
      id,
      bytes: file.size,
      pages: pageCount,
      statements,
      bloomGeneration: bloom?.generation ?? null,
    })),
    ranges: tree.ranges.map(({ begin, end, slices }) => ({
      begin: begin ? show(begin) : null,
      end: end ? show(end) : null,
      runs: slices.map(({ run }) => run.id),
    })),
  };
}

const describeIndex = (instance: Instance, facts: ReadFacts, space: Space, index: Index): IndexDescription => ({
  id: index.id,
  name: index.name,
  type: index.kind,
  unique: index.unique,
  parts: index.parts.map((part) => ({
    field: part.field + 1,
    name: placeName(space, part),
    path: part.path.length > 0 ? formatPath(part.path) : null,
    type: part.type,
    nullable: part.nullable,
    collation: part.collation?.name ?? null,
    descending: part.descending ?? false,
    excludeNull: part.excludeNull,
  })),
  unchecked: index.unchecked ?? null,
  ...(space.engine === 'vinyl' && { tree: describeTree(instance, facts, space, index) }),
});

function describeSequences({ sequences, spaces }: Instance): SequenceDescription[] {
  const fed = groupBy([...spaces], (space) => String(sequences.feeding(space)?.id));
  return sequences.all().map((sequence) => {
    const { id, name, step, min, max, start, cycle } = sequence;
    const value = sequences.lastValue(id);
    return {
      id,
      name,
      step: String(step),
      min: String(min),
      max: String(max),
      start: String(start),
      cycle,
      value: value?.toString() ?? null,
      next: nextValue(sequence, value)?.toString() ?? null,
      feeds: (fed.get(String(id)) ?? []).map((space) => ({
        space: space.name,
        field: placeName(space, sequences.placeIn(space)!),
      })),
    };
  });
}

const describeFile = ({ path, type, format, version, vclock, size }: DataFile): Inspection['files'][number] => ({
  path,
  type,
  format,
  version: version ?? null,
  vclock: vclock ?? null,
  bytes: size,
});

interface Counted {
  /** By space id. */
  rows: Map<number, number>;
  facts: ReadFacts;
  damage: Damage[];
}

async function countRows(instance: Instance): Promise<Counted> {
  const facts = newReading(instance);
  const rows = new Map(readableSpaces(instance).map(({ id }) => [id, 0]));
  await eachLiveRow(instance, readableSpaces(instance), (id) => rows.set(id, rows.get(id)! + 1), facts);
  return { rows, facts, damage: damageIn(instance, facts) };
}

async function describeInstance(instance: Instance, { rows, facts }: Counted): Promise<Inspection> {
  const { snapshot, logs, vylog, location } = instance.files;
  const spaces = instance.spaces.map((space) => ({
    id: space.id,
    name: space.name,
    engine: space.engine,
    rows: rows.get(space.id) ?? null,
    format: space.format.map(({ name, type, nullable }) => ({ name, type, nullable })),
    indexes: space.indexes.map((index) => describeIndex(instance, facts, space, index)),
  }));
  return {
    schemaVersion: 1,
    path: location.path,
    source: formatVersion(instance.release),
    uuid: snapshot.instance,
    replicaSet: instance.catalog.replicaSet ?? null,
    vclock: instance.vclock,
    files: [snapshot, ...logs, ...(vylog ? [vylog.file] : [])].map(describeFile),
    spaces,
    sequences: describeSequences(instance),
    emptied: await emptyingsIn(instance),
    damage: damageIn(instance, facts).map((own) => ({ ...own, ...(holdsNothing(own) && { holdsNothing: true }) })),
    notes: [...instance.notes],
  };
}

export function inspect(path: string, options: ReadOptions = {}): Promise<Inspection> {
  const job = { look: countRows, finish: describeInstance };
  return Workspace.with(options, (workspace) =>
    withWholeInstance(requireSnapshot(locateOne(path, options)), options, workspace, job),
  );
}
