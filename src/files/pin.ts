/**
 * Opens one consistent set of an instance's files, even while a server writes and deletes them.
 *
 * The order is what makes it consistent. The metadata log is read before the write-ahead logs are measured, so
 * the logs cover every statement in the runs that it names; the rest looks like a crash, which replay handles.
 */
import { existsSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { SpacecheckError, isBadData } from '../errors.js';
import { type Damage, type DataFile, type FileType, openDataFile, closeFile } from './data-file.js';
import { affordableFiles } from './descriptors.js';
import { listDirectory, numbered } from './directory.js';
import type { Location } from './locate.js';
import { type BadOldFile, badOldFiles } from './old-files.js';
import { fileName, signatureOf } from './vclock.js';
import { type TreeInfo, Vylog, runsOf } from './vylog.js';

const ATTEMPTS = 40;
/** A running server names its snapshot a moment after its new metadata log. */
const CHECKPOINT_ATTEMPTS = 8;

/** A file that does no harm to the rows but that an operator should know of. */
export interface StrayFile {
  cause: 'corrupted-log' | 'orphan-file' | 'cut-checkpoint';
  path: string;
}

export const runPath = (dir: string, tree: TreeInfo, run: number, extension: 'run' | 'index'): string =>
  join(dir, String(tree.spaceId), String(tree.indexId), fileName(run, extension));

const isMissing = (error: unknown): boolean => error instanceof SpacecheckError && error.code === 'NOT_FOUND';

export class PinnedFiles {
  readonly snapshot: DataFile;
  readonly logs: DataFile[] = [];
  /** Logs in the directory that another instance wrote. */
  readonly foreignLogs: DataFile[] = [];
  vylog: { file: DataFile; state: Vylog } | undefined;
  /** By run id. A run whose files are missing or unreadable is absent, and in `damage`. */
  readonly runs = new Map<number, { data: DataFile; index: DataFile }>();
  readonly damage: Damage[] = [];
  readonly strays: StrayFile[] = [];
  readonly notes: string[] = [];
  /** Files that no row is read from, and that stop a server all the same. */
  badOldFiles: BadOldFile[] = [];
  /** The last log by name, whether it could be opened or not. */
  lastLog: { path: string; signature: number } | undefined;
  readonly #tried = new Set<string>();
  readonly #opened: DataFile[] = [];

  private constructor(readonly location: Location) {
    try {
      this.snapshot = this.#openSnapshot();
      if (location.vinylDir !== undefined) this.#openVinyl(location.vinylDir);
      if (location.walDir !== undefined) this.#openLogs(location.walDir);
      this.badOldFiles = badOldFiles(location, this.snapshot, (path) => this.#tried.has(path));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Starts again whenever a checkpoint came or went meanwhile, or a file went missing as the metadata changed. */
  static async open(location: Location): Promise<PinnedFiles> {
    if (location.problem) throw new SpacecheckError('REFUSED', `${location.path}: ${location.problem}`);
    const checkpoints = (): string =>
      [location.snapDir, location.vinylDir]
        .flatMap((dir) => (dir === undefined || location.file ? [] : listDirectory(dir)))
        .filter((name) => /\.(snap|vylog)$/.test(name))
        .join();
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const before = checkpoints();
      try {
        const files = new PinnedFiles(location);
        const waits = attempt < CHECKPOINT_ATTEMPTS && files.strays.some(({ cause }) => cause === 'cut-checkpoint');
        if (checkpoints() === before && !waits && !(files.#lostFileToServer() && attempt < ATTEMPTS)) return files;
        files.close();
      } catch (error) {
        if (!isMissing(error) || checkpoints() === before) throw error;
      }
      await setTimeout(5 * attempt);
    }
    throw new SpacecheckError(
      'BUSY',
      `${location.path}: checkpoints changed during each of ${ATTEMPTS} attempts to open it`,
    );
  }

  /** Whether a running server explains a missing file. If it has added to the metadata log, orphans are forgotten. */
  #lostFileToServer(): boolean {
    const { vylog } = this;
    const sizeOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.size;
    const grew = vylog !== undefined && sizeOf(vylog.file.path) !== vylog.file.size;
    // New runs then look like orphans, and old ones as if they were lost.
    if (grew) this.strays.splice(0, Infinity, ...this.strays.filter(({ cause }) => cause !== 'orphan-file'));
    const vanished = this.damage.filter(({ cause }) => cause === 'missing-file');
    return vanished.some(({ file }) =>
      file.endsWith('.xlog') ? !listDirectory(this.location.walDir!).includes(basename(file)) : grew,
    );
  }

  close(): void {
    for (const file of this.#opened.splice(0)) closeFile(file);
  }

  #open(path: string, type: FileType): DataFile {
    this.#tried.add(path);
    const file = openDataFile(path, type);
    if (type === 'SNAP' || this.#opened.length < affordableFiles()) this.#opened.push(file);
    else closeFile(file);
    const [, number] = /^(\d{20})\.(snap|xlog|vylog)$/.exec(basename(path)) ?? [];
    if (number !== undefined && Number(number) !== signatureOf(file.vclock!)) {
      const message = `its name says ${Number(number)} but its VClock sums to ${signatureOf(file.vclock!)}`;
      this.damage.push({ cause: 'bad-header', file: path, offset: 0, message });
    }
    return file;
  }

  /** A file that is missing or has a bad header is damage; one that may not be read stops the run. */
  #tryOpen(path: string, type: FileType, owner?: TreeInfo): DataFile | undefined {
    try {
      return this.#open(path, type);
    } catch (error) {
      const place = { file: path, offset: 0, ...(owner && { spaceId: owner.spaceId, indexId: owner.indexId }) };
      if (isBadData(error))
        this.damage.push({ ...place, cause: 'bad-header', message: error.message.replace(`${path}: `, '') });
      else if (!isMissing(error)) throw error;
      else
        this.damage.push({
          ...place,
          cause: 'missing-file',
          message: `the ${owner ? 'metadata log' : 'directory'} names this file, but it is not there`,
        });
      return undefined;
    }
  }

  #openSnapshot(): DataFile {
    const { file, snapDir, walDir, vinylDir, foundNearby } = this.location;
    if (file !== undefined) {
      if (walDir === undefined) this.notes.push(`${basename(file)} was read alone: no log was replayed.`);
      return this.#open(file, 'SNAP');
    }
    if (foundNearby?.length) {
      const places = new Set([walDir, vinylDir].filter((dir) => foundNearby.includes(dir!)));
      this.notes.push(`Files with this instance's uuid were found nearby and read: ${[...places].join(', ')}.`);
    }
    const newest = numbered(listDirectory(snapDir), 'snap').at(-1);
    if (newest !== undefined) return this.#open(join(snapDir, fileName(newest, 'snap')), 'SNAP');
    const hint = "Give the snapshots' directory, with --wal-dir if the logs are elsewhere, or name one .snap file";
    throw new SpacecheckError('NOT_FOUND', `${snapDir}: it has no snapshot named as a server names them. ${hint}`);
  }

  #openLogs(dir: string): void {
    const names = listDirectory(dir);
    const signatures = numbered(names, 'xlog');
    const start = signatureOf(this.snapshot.vclock!);
    const lastBeforeSnapshot = signatures.findLastIndex((n) => n <= start);
    for (const signature of signatures.slice(Math.max(0, lastBeforeSnapshot))) {
      this.lastLog = { path: join(dir, fileName(signature, 'xlog')), signature };
      const log = this.#tryOpen(this.lastLog.path, 'XLOG');
      if (log) (this.#isOwn(log) ? this.logs : this.foreignLogs).push(log);
    }
    if (signatures.length === 0) this.notes.push('No log was found. If the logs are kept elsewhere, give --wal-dir.');
    for (const name of names) {
      if (name.endsWith('.xlog.corrupted')) this.strays.push({ cause: 'corrupted-log', path: join(dir, name) });
      else if (name.endsWith('.xlog') && numbered([name], 'xlog').length === 0) {
        this.notes.push(`${name} was not read: a server reads only logs named by a 20-digit number.`);
      }
    }
  }

  #isOwn(file: DataFile): boolean {
    if (file.instance === this.snapshot.instance) return true;
    const message = `it was written by instance ${file.instance}, the snapshot by ${this.snapshot.instance}`;
    this.damage.push({ cause: 'foreign-file', file: file.path, offset: 0, message });
    return false;
  }

  #openVinyl(dir: string): void {
    const { file: named, walDir } = this.location;
    const start = signatureOf(this.snapshot.vclock!);
    const checkpointOnly = named !== undefined && walDir === undefined;
    const signature = numbered(listDirectory(dir), 'vylog').findLast((n) => !checkpointOnly || n <= start);
    const file = signature === undefined ? undefined : this.#tryOpen(join(dir, fileName(signature, 'vylog')), 'VYLOG');
    if (!file) return;
    if (signature! > start) this.strays.push({ cause: 'cut-checkpoint', path: file.path });
    const state = Vylog.read(file, checkpointOnly && signature === start, (damage) => this.damage.push(damage));
    this.vylog = { file, state };
    for (const tree of state.trees.values()) {
      for (const { id } of tree.dropped ? [] : runsOf(tree)) {
        const data = this.#tryOpen(runPath(dir, tree, id, 'run'), 'RUN', tree);
        const index = this.#tryOpen(runPath(dir, tree, id, 'index'), 'INDEX', tree);
        if (data && index) this.runs.set(id, { data, index });
      }
    }
    if (!checkpointOnly) this.#findOrphans(dir, state, 0);
  }

  #findOrphans(dir: string, state: Vylog, depth: number): void {
    let names: string[];
    try {
      names = listDirectory(dir);
    } catch (error) {
      if (existsSync(dir) && statSync(dir).isDirectory()) throw error;
      return;
    }
    for (const name of names) {
      if (depth < 2 && /^\d+$/.test(name)) this.#findOrphans(join(dir, name), state, depth + 1);
      else if (depth === 2 && /^\d+\.(run|index)$/.test(name) && !state.knownRuns.has(Number.parseInt(name, 10))) {
        this.strays.push({ cause: 'orphan-file', path: join(dir, name) });
      }
    }
  }
}
