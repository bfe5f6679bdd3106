/** Opens an instance: pins its files, reads the schema from the snapshot, and follows the logs to their end. */
import { basename } from 'node:path';
import { shortcuts } from '../shortcuts.js';
import { isBadData } from '../errors.js';
import { BlockReader } from '../files/block-reader.js';
import { NO_WRITE } from '../files/file-order.js';
import type { Location } from '../files/locate.js';
import { PinnedFiles, type Route } from '../files/pin.js';
import { formatTime, parsePoint } from '../files/point.js';
import { Row, RowType, eachRow } from '../files/row.js';
import { type Vclock, formatVclock, signatureOf } from '../files/vclock.js';
import { type RuleSet, releaseRules, requireVersion } from '../rules/rule-sets.js';
import { LATEST, type Version, formatVersion, hasTrait, since } from '../rules/version.js';
import { Dependents } from '../schema/dependents.js';
import { type Space, SystemSpace, isSystemId } from '../schema/model.js';
import { Sharding } from '../schema/sharding.js';
import type { Workspace } from '../scratch/workspace.js';
import { count, sum } from '../util.js';
import { Catalog, isCatalogSpace } from './catalog.js';
import { Combiner } from './combine/combiner.js';
import { Consensus } from './consensus.js';
import type { Instance } from './instance.js';
import { Layouts } from './layouts.js';
import { type ChainEnd, LogChain } from './log-chain.js';
import { LogFollower } from './log-follower.js';
import { LogHistory } from './log-history.js';
import { splitSnapshot } from './memtx.js';
import { ReadFacts } from './read-facts.js';
import { SchemaChanges, isCounterSpace } from './schema-changes.js';
import { Sequences } from './sequences.js';
import { type SourceRelease, releaseInHeaders, releaseThatUpgraded } from './source-release.js';
import { AppliedTooSoon, Transactions } from './transactions.js';
import { UndoneWrites } from './undone-writes.js';
import { WideWrites } from './wide-writes.js';
import { WriteSpools } from './write-spools.js';

function releaseNotes(release: Version): string[] {
  const [major, minor] = LATEST.split('.').map(Number);
  if (!since(release, `${major}.${minor! + 1}.0`)) return [];
  return [`${formatVersion(release)} is newer than the releases modelled here; it is taken to behave as ${LATEST}.`];
}

export const endsSooner = (vclock: Vclock, time: number): string =>
  `The logs end before that time, at vclock ${formatVclock(vclock)}${time > 0 ? ` and ${formatTime(time)}` : ''}. If the instance wrote later, its last logs are missing`;

function untilNotes({ snapshot }: PinnedFiles, { vclock, time, leftOut }: ChainEnd): string[] {
  if (!leftOut) return [];
  const written = time > 0 ? `, whose last write is of ${formatTime(time)}` : '';
  if (leftOut.endsSooner) return [`${endsSooner(vclock, time)}.`];
  const later = `${leftOut.mayBeMore ? 'At least ' : ''}${count(leftOut.writes, 'later write')}`;
  return [
    `It was read from ${basename(snapshot.path)} up to vclock ${formatVclock(vclock)}${written}. ${later} ${leftOut.writes === 1 ? 'is' : 'are'} left out.`,
  ];
}

class Loader {
  readonly facts = new ReadFacts();
  readonly source: RuleSet;
  readonly catalog: Catalog;
  readonly sequences: Sequences;
  readonly schemaChanges = new SchemaChanges();
  readonly consensus = new Consensus();
  #wide: WideWrites | undefined;
  #snapshotTime = 0;

  constructor(
    readonly files: PinnedFiles,
    readonly workspace: Workspace,
    readonly writer: SourceRelease,
  ) {
    this.source = releaseRules('source', writer.release);
    this.catalog = new Catalog(this.source);
    this.sequences = new Sequences(this.catalog);
    [...(files.route.detour?.around ?? []), ...files.snapshotDamage].forEach(this.facts.onDamage);
  }

  /** For `appliesAtOnce`, see transactions.ts. */
  async load(appliesAtOnce: boolean): Promise<Instance> {
    const { files, workspace, source, catalog, sequences, schemaChanges, consensus, facts } = this;
    const { release, build, isCertain } = this.writer;
    const bounds = splitSnapshot(files.snapshot);
    const systemEnd = this.#readCatalog();
    const snapshotSpaces = new Set(catalog.spaceIds().filter((id) => catalog.row(SystemSpace.index, id)));
    this.#readLateConsensus(bounds);
    // A checkpoint with no vinyl space needs no vinyl file.
    if (!files.usesCheckpointRuns || this.#hasVinyl()) files.vinylDamage.forEach(facts.onDamage);

    const history = new LogHistory();
    const layouts = new Layouts(history);
    const logBytes = sum(files.logs.map(({ size }) => size));
    const spools = new WriteSpools(layouts, workspace, logBytes);
    const follower = new LogFollower(catalog, sequences, schemaChanges, history, layouts, spools);
    follower.combiner = Combiner.ifWorthIt(
      catalog,
      { file: files.snapshot, bounds },
      logBytes,
      workspace.shared.budget,
      (space, row) => spools.add(space, row, follower.signature, follower.signature),
    );
    this.#watchIfReplicated();
    const undone = new UndoneWrites(catalog);
    const transactions = new Transactions(
      (spaceId) => catalog.space(spaceId)?.synchronous ?? false,
      (row, signature) => {
        undone.see(row);
        this.#apply(follower, row, signature);
      },
      (row, kind) => undone.undo(row, kind),
      appliesAtOnce,
    );
    const end = await new LogChain(files, transactions, consensus, workspace, facts).read();
    const unconfirmed = transactions.finish();
    follower.combiner?.finish();
    const writes = spools.seal();
    const notes = [...files.notes, ...releaseNotes(release), ...end.notes, ...untilNotes(files, end)];
    if (unconfirmed > 0)
      notes.push(
        `${count(unconfirmed, 'transaction')} still waiting for a quorum counted as written; a later rollback would undo that.`,
      );

    const spaces = catalog.spaceIds().flatMap((id) => this.#decode(id));
    const earlier = end.lastWriter === 0 ? files.lastWriteBeforeSnapshot() : NO_WRITE;
    return {
      files,
      workspace,
      source,
      release,
      isSourceCertain: isCertain || signatureOf(end.vclock) <= signatureOf(files.logs.at(-1)!.vclock!),
      catalog,
      sequences,
      schemaChanges,
      consensus,
      history,
      layouts,
      spaces,
      unconfirmed,
      lastWriter: end.lastWriter || earlier.writer,
      lastLog: end.lastLog,
      leftOut: end.leftOut,
      isClosed: end.isClosed,
      writeTimes: end.writeTimes.all,
      takingTurns: end.writeTimes.takingTurns,
      wideWrites: [...(this.#wide?.places.values() ?? [])],
      retriedWrites: undone.retried,
      synchronousWrites: transactions.seen,
      misnumbered: end.misnumbered,
      notes,
      build,
      dependents: new Dependents(catalog, spaces),
      sharding: new Sharding(spaces, files.location.shardIndex),
      vclock: end.vclock,
      // A server stamps every snapshot with the time of the first that it made, which may be long ago.
      time: Math.max(this.#snapshotTime, end.time || earlier.time),
      memtx: {
        snapshot: files.snapshot,
        bounds,
        systemEnd,
        snapshotSpaces,
        histories: layouts.spaces,
        former: layouts.former,
        layouts: layouts.all,
        overlay: writes.memtx,
      },
      vinylWrites: writes.vinyl,
      facts: facts.data,
    };
  }

  #apply(follower: LogFollower, row: Row, signature: number): void {
    try {
      follower.apply(row, signature);
      if (row.spaceId === SystemSpace.cluster) this.#watchIfReplicated();
      this.#wide?.see(row);
    } catch (error) {
      if (!isBadData(error)) throw error;
      this.facts.failedWrites.push({ spaceId: row.spaceId, signature, message: error.message });
    }
  }

  #hasVinyl(): boolean {
    return this.catalog.spaceIds().some((id) => this.#decode(id)[0]?.engine === 'vinyl');
  }

  #watchIfReplicated(): void {
    if (this.source.unsignedByHeader && this.catalog.members.length > 1) this.#wide ??= new WideWrites(this.catalog);
  }

  #decode(spaceId: number): Space[] {
    try {
      return [this.catalog.space(spaceId)!];
    } catch (error) {
      if (!isBadData(error)) throw error;
      const message = `the definition of space ${spaceId} is invalid: ${error.message}`;
      this.facts.onDamage({ cause: 'bad-schema', file: this.files.snapshot.path, offset: 0, spaceId, message });
      return [];
    }
  }

  /** A snapshot starts with the system spaces, in the order of their ids. Returns an offset past them. */
  #readCatalog(): number {
    const { snapshot } = this.files;
    const { onDamage } = this.facts;
    const blocks = new BlockReader(snapshot, onDamage);
    const row = new Row();
    let past = false as boolean;
    while (!past && blocks.next()) {
      eachRow(blocks, row, ({ type, spaceId }) => {
        this.#snapshotTime ||= row.time;
        if (type !== RowType.insert) return this.#takeConsensus(row);
        if (isCatalogSpace(spaceId)) this.catalog.apply(row);
        else if (spaceId === SystemSpace.sequenceData) this.sequences.record(row);
        if (isCounterSpace(spaceId)) this.schemaChanges.addSnapshotCounter(row);
        past = !isSystemId(spaceId) && this.catalog.row(SystemSpace.space, SystemSpace.index) !== undefined;
      });
    }
    if (!this.catalog.row(SystemSpace.space, SystemSpace.space))
      onDamage({ cause: 'bad-schema', file: snapshot.path, offset: 0, message: 'no schema could be read from it' });
    return blocks.position;
  }

  #takeConsensus(row: Row): void {
    if (row.type === RowType.raft || row.type === RowType.promote) this.consensus.record(row, true);
  }

  /** Consensus rows follow the system spaces, except on the first releases that had them, where they come last. */
  #readLateConsensus(bounds: number[]): void {
    if (this.consensus.election || !hasTrait(this.writer.release, 'elections')) return;
    this.consensus.comesLast = true;
    const row = new Row();
    const blocks = new BlockReader(this.files.snapshot, this.facts.onDamage, bounds.at(-3) ?? bounds[0]);
    while (blocks.next()) eachRow(blocks, row, () => this.#takeConsensus(row));
  }
}

/** How to read an instance. */
export interface Reading {
  /** The release that wrote the files, when their headers do not say or are wrong. */
  source?: string | undefined;
  /** Read the instance as it was at this point: a vclock such as `1:500,2:20`, or a time with its zone. */
  until?: string | undefined;
}

function load(files: PinnedFiles, workspace: Workspace, writer: SourceRelease): Promise<Instance> {
  return new Loader(files, workspace, writer).load(shortcuts.areOn).catch((error: unknown) => {
    if (error instanceof AppliedTooSoon) return new Loader(files, workspace, writer).load(false);
    throw error;
  });
}

async function loadAsWritten(files: PinnedFiles, workspace: Workspace): Promise<Instance> {
  let instance = await load(files, workspace, releaseInHeaders(files));
  if (files.route.until) {
    // The instance may have been upgraded since the point.
    const then = releaseInHeaders(files, instance.lastLog ?? null);
    if (then.build !== instance.build) instance = await load(files, workspace, then);
  }
  const release = instance.isSourceCertain ? undefined : releaseThatUpgraded(instance);
  if (!release) return instance;
  const note = `The last log has the header of ${formatVersion(instance.release)}, but it upgrades the schema, so it was written by ${formatVersion(release)} or later. Give --source if it was a later one.`;
  const upgraded = await load(files, workspace, { release, build: undefined, isCertain: false });
  return { ...upgraded, notes: [...upgraded.notes, note] };
}

/** Opens the instance for `work`, and gives back its files and its scratch space afterwards. */
export async function withInstance<T>(
  location: Location,
  { source, until, detour }: Reading & Pick<Route, 'detour'>,
  workspace: Workspace,
  work: (instance: Instance) => Promise<T>,
): Promise<T> {
  const route = { until: until === undefined ? undefined : parsePoint(until), detour };
  const files = await PinnedFiles.open(location, route, workspace.shared.tempDir);
  try {
    return await workspace.scope(async () => {
      if (source === undefined) return work(await loadAsWritten(files, workspace));
      return work(await load(files, workspace, { release: requireVersion(source), build: undefined, isCertain: true }));
    });
  } finally {
    files.close();
  }
}
