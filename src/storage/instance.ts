/** An instance's files, opened: its schema as the logs leave it, and what is needed to read its rows. */
import { SpacecheckError, isBadData } from '../errors.js';
import { BlockReader } from '../files/block-reader.js';
import type { Damage, DamageSink, DataFile } from '../files/data-file.js';
import type { Location } from '../files/locate.js';
import { PinnedFiles } from '../files/pin.js';
import { Row, RowType, eachRow } from '../files/row.js';
import { type Vclock, signatureOf } from '../files/vclock.js';
import { type RuleSet, releaseRules, requireVersion } from '../rules/rule-sets.js';
import { LATEST, type Version, formatVersion, parseVersion, since } from '../rules/version.js';
import { holdsRows } from '../schema/decode.js';
import { type Space, SystemSpace, isSystemId, samePlace } from '../schema/model.js';
import type { Pages } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import { count, getOrAdd, order, sum } from '../util.js';
import { Catalog, isCatalogSpace } from './catalog.js';
import { Consensus } from './consensus.js';
import { History } from './history.js';
import { readLogChain } from './log-chain.js';
import { MemtxReader, type MemtxSource, splitSnapshot } from './memtx.js';
import type { ReplayContext } from './replay.js';
import { Sequences } from './sequences.js';
import { Transactions } from './transactions.js';
import { Spellings } from './spellings.js';
import { Dependents } from '../schema/dependents.js';

/** Past this many, damaged places are counted but not listed. */
const MAX_LISTED_DAMAGE = 100;

/** The file that the last server to run wrote. */
function newestFile({ snapshot, logs }: PinnedFiles): DataFile {
  const log = logs.at(-1);
  return log && signatureOf(log.vclock!) >= signatureOf(snapshot.vclock!) ? log : snapshot;
}

function releaseOf(file: DataFile): Version {
  // Headers have carried a version since 1.7.4.
  const version = parseVersion(file.version ?? (file.format === '0.12' ? '1.6.9' : '1.7.3'));
  if (version) return version;
  throw new SpacecheckError('NOT_TARANTOOL', `${file.path}: the version in its header cannot be read; give --source`);
}

export class Instance {
  readonly source: RuleSet;
  readonly release: Version;
  /** The `Version:` of the newest file. */
  readonly build: string | undefined;
  /** False when the user named the source instead. */
  readonly isAsWritten: boolean;
  readonly catalog: Catalog;
  readonly sequences: Sequences;
  readonly consensus = new Consensus();
  readonly history: History;
  readonly notes: string[];
  /** By id. Views and other spaces with no rows of their own are among them. */
  spaces: Space[] = [];
  vclock: Vclock = {};
  /** When the newest row was written, in seconds; 0 when the files do not say. */
  time = 0;
  /** Synchronous transactions that the log neither confirms nor rolls back. */
  unconfirmed = 0;
  memtx!: MemtxSource;
  readonly vinylWrites = new Map<number, Pages>();
  /** Spaces whose rows are known to be uncertain, so that a write which does not apply to them proves no damage. */
  readonly uncertain = new Set<number>();
  readonly spellings = new Spellings();
  /** By file, the first row of a type that is not known here. What it does to the data cannot be said. */
  readonly unknownRows = new Map<string, string>();
  readonly #damage = new Map<string, Damage>();
  #dependents: Dependents | undefined;
  readonly #failures = new WeakSet<Damage>();

  private constructor(
    readonly files: PinnedFiles,
    readonly workspace: Workspace,
    source: string | undefined,
  ) {
    this.build = newestFile(files).version;
    this.isAsWritten = source === undefined;
    this.release = source === undefined ? releaseOf(newestFile(files)) : requireVersion(source);
    this.source = releaseRules('source', this.release);
    this.catalog = new Catalog(this.source);
    this.sequences = new Sequences(this.catalog);
    this.history = new History(this.catalog, this.sequences, workspace, sum(files.logs.map(({ size }) => size)));
    this.notes = [...files.notes];
    const [major, minor] = LATEST.split('.').map(Number);
    if (since(this.release, `${major}.${minor! + 1}.0`)) {
      this.notes.push(
        `${formatVersion(this.release)} is newer than the releases modelled here; it is taken to behave as ${LATEST}.`,
      );
    }
    files.damage.forEach(this.onDamage);
  }

  /** Opens the instance for `work`, and gives back its files and its scratch space afterwards. */
  static async with<T>(
    location: Location,
    source: string | undefined,
    workspace: Workspace,
    work: (instance: Instance) => Promise<T>,
  ): Promise<T> {
    const files = await PinnedFiles.open(location);
    try {
      return await workspace.scope(async () => work(await new Instance(files, workspace, source).#load()));
    } finally {
      files.close();
    }
  }

  readonly onDamage: DamageSink = (damage) => {
    const { file, offset, cause, message, spaceId, indexId } = damage;
    if (cause !== 'unknown-row') this.#damage.set(`${file}:${offset}:${cause}:${spaceId}:${indexId}`, damage);
    else getOrAdd(this.unknownRows, file, () => `${file} holds, at offset ${offset}, ${message}`);
  };

  #isUncertain(spaceId: number): boolean {
    return this.uncertain.has(spaceId) || this.spellings.isInDoubt(spaceId) || this.unknownRows.size > 0;
  }

  /** What has been found so far; reading rows can add to it. */
  get damage(): Damage[] {
    const all = [...this.#damage.values()]
      .filter((damage) => !(this.#failures.has(damage) && this.#isUncertain(damage.spaceId!)))
      .sort((a, b) => order(a.file, b.file) || a.offset - b.offset || order(a.cause, b.cause));
    const last = all[MAX_LISTED_DAMAGE];
    if (!last) return all;
    const more = count(all.length - MAX_LISTED_DAMAGE - 1, 'more damaged place');
    return [...all.slice(0, MAX_LISTED_DAMAGE), { ...last, message: `${last.message}; ${more} not listed` }];
  }

  /** Replay has no offsets, so a write is named by its log and its place in the vclock's sum. */
  readonly onFailure = (spaceId: number, signature: number, message: string): void => {
    const log = this.files.logs.findLast((file) => signatureOf(file.vclock!) < signature) ?? this.files.snapshot;
    const damage: Damage = {
      cause: 'bad-row',
      file: log.path,
      offset: 0,
      spaceId,
      message: `write number ${signature}: ${message}`,
    };
    this.#failures.add(damage);
    this.onDamage(damage);
  };

  /** For replaying under the source's rules alone. */
  get replayContext(): ReplayContext {
    const { workspace, history, source, spellings, onFailure } = this;
    return { workspace, layouts: history.layouts, rules: [source], spellings, onConflict: () => undefined, onFailure };
  }

  memtxReader(wanted: Iterable<number>): MemtxReader {
    return new MemtxReader(this.memtx, new Set(wanted), this.replayContext, this.onDamage);
  }

  /** Before 2.1.2 an entry lacks a primary part whose field the index has itself, whatever their collations. */
  #mergedPart(space: Space): string | undefined {
    if (space.engine !== 'vinyl' || since(this.release, '2.1.2')) return undefined;
    const index = space.indexes.find(({ parts, entryParts }) =>
      entryParts.slice(parts.length).some((carried) => parts.some((own) => samePlace(own, carried))),
    );
    return (
      index &&
      `${index.name} has a collation on a primary key field, and 2.1.2 and later misread such entries; drop it before the upgrade and create it again after`
    );
  }

  /** Why a space's rows cannot be read, if so. */
  obstacle(space: Space): string | undefined {
    const unread = space.engine === 'vinyl' && this.files.location.vinylDir === undefined;
    return (
      space.unchecked ??
      this.history.unreplayed.get(space.id) ??
      this.#mergedPart(space) ??
      (space.engine === 'vinyl' ? this.unknownRows.get(this.files.vylog?.file.path ?? '') : undefined) ??
      (unread ? 'a snapshot read alone holds no vinyl rows; give its directory or --vinyl-dir' : undefined)
    );
  }

  get dependents(): Dependents {
    return (this.#dependents ??= new Dependents(this.catalog, this.spaces));
  }

  /** The spaces whose rows can be read. */
  get readable(): Space[] {
    return this.spaces.filter((space) => holdsRows(space) && !this.obstacle(space));
  }

  async #load(): Promise<this> {
    const { files, history } = this;
    const bounds = splitSnapshot(files.snapshot);
    const systemEnd = this.#readCatalog();
    const snapshotSpaces = new Set(this.catalog.spaceIds().filter((id) => this.catalog.row(SystemSpace.index, id)));
    const guarded = <T>(spaceId: number, signature: number, work: () => T): T | undefined => {
      try {
        return work();
      } catch (error) {
        if (!isBadData(error)) throw error;
        return void this.onFailure(spaceId, signature, error.message);
      }
    };
    const transactions = new Transactions(
      (spaceId) => this.catalog.space(spaceId)?.synchronous ?? false,
      (row, signature) => guarded(row.spaceId, signature, () => history.apply(row, signature)),
    );
    this.#readLateConsensus(bounds);
    const end = await readLogChain(files, transactions, this.consensus, this.workspace, this.onDamage);
    this.unconfirmed = transactions.finish();
    this.vclock = end.vclock;
    this.time = Math.max(this.time, end.time);
    this.notes.push(...end.notes);
    if (this.unconfirmed > 0) {
      this.notes.push(
        `${count(this.unconfirmed, 'transaction')} still waiting for a quorum counted as written; a later rollback would undo that.`,
      );
    }
    this.memtx = {
      snapshot: files.snapshot,
      bounds,
      systemEnd,
      snapshotSpaces,
      histories: history.spaces,
      overlay: history.memtx.finish(),
    };
    for (const [spaceId, spool] of history.vinyl) this.vinylWrites.set(spaceId, spool.seal());
    this.spaces = this.catalog.spaceIds().flatMap((id) => this.#decode(id));
    return this;
  }

  #decode(spaceId: number): Space[] {
    try {
      return [this.catalog.space(spaceId)!];
    } catch (error) {
      if (!isBadData(error)) throw error;
      const message = `the definition of space ${spaceId} is invalid: ${error.message}`;
      this.onDamage({ cause: 'bad-schema', file: this.files.snapshot.path, offset: 0, spaceId, message });
      return [];
    }
  }

  /** A snapshot starts with the system spaces, in the order of their ids. Returns an offset past them. */
  #readCatalog(): number {
    const { snapshot } = this.files;
    const blocks = new BlockReader(snapshot, this.onDamage);
    const row = new Row();
    let past = false as boolean;
    while (!past && blocks.next()) {
      eachRow(blocks, row, ({ type, spaceId }) => {
        this.time ||= row.time;
        if (type !== RowType.insert) return this.#takeConsensus(row);
        if (isCatalogSpace(spaceId)) this.catalog.apply(row);
        else if (spaceId === SystemSpace.sequenceData) this.sequences.record(row);
        past = !isSystemId(spaceId) && this.catalog.row(SystemSpace.space, SystemSpace.index) !== undefined;
      });
    }
    if (!this.catalog.row(SystemSpace.space, SystemSpace.space)) {
      this.onDamage({
        cause: 'bad-schema',
        file: snapshot.path,
        offset: 0,
        message: 'no schema could be read from it',
      });
    }
    return blocks.position;
  }

  #takeConsensus(row: Row): void {
    if (row.type === RowType.raft || row.type === RowType.promote) this.consensus.record(row, true);
  }

  /** Consensus rows follow the system spaces, except on the first releases that had them, where they come last. */
  #readLateConsensus(bounds: number[]): void {
    if (this.consensus.election || !since(this.release, '2.6.1')) return;
    this.consensus.comesLast = true;
    const row = new Row();
    const blocks = new BlockReader(this.files.snapshot, this.onDamage, bounds.at(-3) ?? bounds[0]);
    while (blocks.next()) eachRow(blocks, row, () => this.#takeConsensus(row));
  }
}
