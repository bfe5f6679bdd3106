/** What an instance's report must tell for the checks across instances, and for a runbook, to need no files. */
import { cartridgeOf } from '../../files/cartridge.js';
import { type Configured, settingsOn } from '../../files/cluster-config.js';
import { formatVersion } from '../../rules/version.js';
import { decodeRow } from '../../schema/decode.js';
import { type Space, SystemSpace } from '../../schema/model.js';
import { type Instance, peersOf } from '../../storage/instance.js';
import { shortId, sum } from '../../util.js';
import type { Examination } from '../examine.js';
import type { MemberReport } from '../report-types.js';
import type { SpaceTally } from '../tally.js';
import { timelineOf } from './timeline.js';

/** What a row costs a server beyond its bytes, and what an entry of an index does. */
const [ROW_OVERHEAD, ENTRY_BYTES] = [24, 24];

/** About what a server needs to hold the memtx rows. */
export function memtxBytesOf({ spaces, subjects }: Examination): number {
  return sum(
    [...spaces].map(([id, { rows, bytes }]) => {
      const space = subjects.get(id)?.space;
      return space?.engine === 'memtx' ? bytes + rows * (ROW_OVERHEAD + ENTRY_BYTES * space.indexes.length) : 0;
    }),
  );
}

const talliesIn = ({ spaces, subjects }: Examination, engine: string): SpaceTally[] =>
  [...spaces].filter(([id]) => subjects.get(id)?.space.engine === engine).map(([, tally]) => tally);

const largestRowIn = (examination: Examination, engine: string): number =>
  talliesIn(examination, engine).reduce((most, { largest }) => Math.max(most, largest), 0);

/** Files do not say who is read-only. The primary is taken to own the synchronous queue, or to have written last, or most. */
export function primaryIdOf({ consensus, lastWriter, vclock }: Instance): number | null {
  const [busiest] =
    Object.entries(vclock)
      .filter(([id]) => id !== '0')
      .sort(([, a], [, b]) => b - a)[0] ?? [];
  return consensus.queueOwner || lastWriter || (busiest === undefined ? null : Number(busiest));
}

/** The same for two spaces whose rows a bucket can move between, whatever their ids. */
export function definitionOf({ engine, format, indexes }: Space): string {
  const fields = format.map(({ name, type, nullable }) => [name, type, nullable]);
  const keys = indexes.map(({ name, kind, unique, parts }) => [
    name,
    kind,
    unique,
    parts.map(({ field, path, type, nullable, collation }) => [field, path, type, nullable, collation?.name]),
  ]);
  return shortId(JSON.stringify([engine, fields, keys.map((key) => JSON.stringify(key)).sort()]));
}

function settingsByRelease(configured: Configured, { ruleSets }: Examination): Record<string, Configured> {
  const releases = ruleSets.flatMap(({ release }) => release ?? []);
  return Object.fromEntries(releases.map((release) => [formatVersion(release), settingsOn(configured, release)]));
}

export function memberOf(instance: Instance, examination: Examination): MemberReport {
  const { catalog, files, spaces, consensus } = instance;
  const peers = catalog.rows(SystemSpace.cluster).map(decodeRow);
  const { configured, snapDir } = files.location;
  const cartridge = configured ? undefined : cartridgeOf(snapDir, files.snapshot.instance);
  return {
    id: catalog.replicaIdOf(files.snapshot.instance) ?? null,
    primaryId: primaryIdOf(instance),
    peers: peers.map(([id, uuid, name]) => ({
      id: Number(id),
      uuid: String(uuid),
      ...(typeof name === 'string' && { name }),
    })),
    schemaVersion: catalog.schemaVersion ?? null,
    isPromoted: consensus.queueOwner !== 0,
    hasSynchronousSpaces: spaces.some(({ synchronous }) => synchronous),
    memtxBytes: memtxBytesOf(examination),
    largestRow: { memtx: largestRowIn(examination, 'memtx'), vinyl: largestRowIn(examination, 'vinyl') },
    ...(instance.takingTurns.length > 0 && { takingTurns: instance.takingTurns }),
    ...(instance.unconfirmed > 0 && { hasUnconfirmedWrites: true }),
    ...(cartridge && { cartridge }),
    ...(peersOf(instance).length > 0 && { timeline: timelineOf(instance) }),
    ...(configured && { configured }),
    ...(configured?.conditionalFile !== undefined && { configuredOn: settingsByRelease(configured, examination) }),
  };
}
