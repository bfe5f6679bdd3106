/**
 * Opens one consistent set of an instance's files, even while a server writes and deletes them.
 *
 * The order is what makes it consistent. The metadata log is read before the write-ahead logs are measured, so
 * the logs cover every statement in the runs that it names; the rest looks like a crash, which replay handles.
 */
import { statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { SpacecheckError } from '../errors.js';
import type { Damage } from './damage.js';
import type { DataFile } from './data-file.js';
import { isPacked, listDirectory } from './directory.js';
import {
  type BadOldFile,
  type Listed,
  NO_WRITE,
  fromFirstRow,
  lastWriteIn,
  listFiles,
  whyServerStopsAt,
  withoutCopies,
} from './file-order.js';
import type { Location } from './locate.js';
import { OpenFiles, isMissing } from './open-files.js';
import { type RunFiles, openRuns, orphansIn } from './pin-vinyl.js';
import type { Point } from './point.js';
import { chooseStart, misnaming } from './starting-snapshot.js';
import { signatureOf } from './vclock.js';
import { Vylog } from './vylog.js';

const ATTEMPTS = 40;
/** A running server names its snapshot a moment after its new metadata log. */
const CHECKPOINT_ATTEMPTS = 8;

/** A file that does no harm to the rows but that an operator should know of. */
export interface StrayFile {
  cause: 'corrupted-log' | 'orphan-file' | 'cut-checkpoint' | 'packed-file';
  path: string;
}

/** A way around damaged files, by older ones and more of the logs. */
export interface Detour {
  /** The path of the snapshot to start from. */
  snapshot: string;
  /** Vinyl is read from the runs that this snapshot's checkpoint keeps, and not from today's. */
  usesCheckpointRuns: boolean;
  around: Damage[];
}

/** How a reading departs from that of a starting server. */
export interface Route {
  until?: Point | undefined;
  detour?: Detour | undefined;
}

/** A place in the chain of logs. */
export interface LogEntry extends Pick<Listed, 'path' | 'named'> {
  /** Undefined if it cannot be read, or another instance wrote it. */
  file: DataFile | undefined;
  /** What opening it met. Only the replay can tell what that costs. */
  damage: Damage[];
}

export class PinnedFiles {
  snapshot!: DataFile;
  /** The paths of those before it, newest first. */
  olderSnapshots: string[] = [];
  /** Of the newest snapshot, read or not. A reading that starts before it and ends before it has lost writes. */
  newestSignature = 0;
  /** The headers of the oldest files that a server would see. */
  oldestSnapshot: DataFile | undefined;
  oldestLog: DataFile | undefined;
  readonly logEntries: LogEntry[] = [];
  /** The instance's own logs among them. */
  readonly logs: DataFile[] = [];
  /** Logs in the directory that another instance wrote. */
  readonly foreignLogs: DataFile[] = [];
  vylog: { file: DataFile; state: Vylog } | undefined;
  /** By run id. A run whose data is missing or unreadable is absent, and in `vinylDamage`. */
  runs = new Map<number, RunFiles>();
  readonly snapshotDamage: Damage[] = [];
  readonly vinylDamage: Damage[] = [];
  readonly strays: StrayFile[] = [];
  readonly notes: string[] = [];
  /** Files that no row is read from, and that stop a server all the same. */
  badOldFiles: BadOldFile[] = [];
  #logBeforeSnapshot: DataFile | undefined;
  readonly #open: OpenFiles;

  private constructor(
    readonly location: Location,
    readonly route: Route,
    tempDir: string,
  ) {
    this.#open = new OpenFiles(tempDir);
  }

  /** Starts again whenever a checkpoint came or went meanwhile, or a file went missing as the metadata changed. */
  static async open(location: Location, route: Route, tempDir: string): Promise<PinnedFiles> {
    if (location.problem) throw new SpacecheckError('REFUSED', `${location.path}: ${location.problem}`);
    const checkpoints = (): string =>
      [location.snapDir, location.vinylDir]
        .flatMap((dir) => (dir === undefined || location.file ? [] : listDirectory(dir)))
        .filter((name) => /\.(snap|vylog)$/.test(name))
        .join();
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const before = checkpoints();
      const files = new PinnedFiles(location, route, tempDir);
      try {
        await files.#pin();
        const waits = attempt < CHECKPOINT_ATTEMPTS && files.strays.some(({ cause }) => cause === 'cut-checkpoint');
        if (checkpoints() === before && !waits && !(files.#lostFileToServer() && attempt < ATTEMPTS)) return files;
        files.close();
      } catch (error) {
        files.close();
        if (!isMissing(error) || checkpoints() === before) throw error;
      }
      await setTimeout(5 * attempt);
    }
    throw new SpacecheckError(
      'BUSY',
      `${location.path}: checkpoints changed during each of ${ATTEMPTS} attempts to open it`,
    );
  }

  /** The last log by name, whether it could be opened or not. */
  get lastLog(): LogEntry | undefined {
    return this.logEntries.at(-1);
  }

  /** Whether vinyl is read as the snapshot's checkpoint left it, with no later dump. */
  get usesCheckpointRuns(): boolean {
    const { location, route } = this;
    const isSnapshotAlone = location.file !== undefined && location.walDir === undefined;
    return isSnapshotAlone || route.until !== undefined || route.detour?.usesCheckpointRuns === true;
  }

  /** A running server has added to the metadata log since it was read. */
  get hasVylogGrown(): boolean {
    const { file } = this.vylog ?? {};
    return file !== undefined && statSync(file.path, { throwIfNoEntry: false })?.size !== file.size;
  }

  /** Whether a server that is started on a copy of these files would read them in the same way. */
  get isAsServerReads(): boolean {
    return !this.route.until && !this.route.detour && this.snapshotDamage.length === 0;
  }

  /** Undefined for a log that is not held open, if a running server has removed it. */
  #peek<T>(log: DataFile | undefined, read: (log: DataFile) => T): T | undefined {
    try {
      return log?.instance === this.snapshot.instance ? read(log) : undefined;
    } catch (error) {
      if (error instanceof SpacecheckError) return undefined;
      throw error;
    }
  }

  lastWriteBeforeSnapshot(): typeof NO_WRITE {
    return this.#peek(this.#logBeforeSnapshot, lastWriteIn) ?? NO_WRITE;
  }

  /** When the first write of the oldest log was made, or 0. */
  oldestLogTime(): number {
    return this.#peek(this.oldestLog, (log) => fromFirstRow(log, ({ time }) => time)) ?? 0;
  }

  close(): void {
    this.#open.close();
  }

  /** Whether a running server explains a missing file. If it has added to the metadata log, orphans are forgotten. */
  #lostFileToServer(): boolean {
    const grew = this.hasVylogGrown;
    // New runs then look like orphans, and old ones as if they were lost.
    if (grew) this.strays.splice(0, Infinity, ...this.strays.filter(({ cause }) => cause !== 'orphan-file'));
    const isGone = ({ cause }: Damage): boolean => cause === 'missing-file';
    const isRemoved = ({ path, damage }: LogEntry): boolean =>
      damage.some(isGone) && !listDirectory(this.location.walDir!).includes(basename(path));
    return (grew && this.vinylDamage.some(isGone)) || this.logEntries.some(isRemoved);
  }

  async #pin(): Promise<void> {
    const { file, snapDir, walDir, vinylDir } = this.location;
    const list = (dir: string | undefined, type: 'SNAP' | 'XLOG' | 'VYLOG'): Listed[] =>
      dir === undefined ? [] : listFiles(dir, type);
    const snapshots = list(file === undefined ? snapDir : undefined, 'SNAP');
    await this.#openSnapshot(withoutCopies(snapshots), () => list(walDir, 'XLOG'));
    const vylogs = list(vinylDir, 'VYLOG');
    if (vinylDir !== undefined) await this.#openVinyl(vinylDir, withoutCopies(vylogs));
    const logs = list(walDir, 'XLOG');
    if (walDir !== undefined) await this.#openLogs(walDir, withoutCopies(logs));
    for (const { path } of [this.snapshot, ...this.logs])
      if (isPacked(path) && file === undefined) this.strays.push({ cause: 'packed-file', path });
    if (file === undefined && !this.route.until)
      this.badOldFiles = [snapshots, logs, vylogs].flatMap(this.#badOnesAmong);
  }

  /** Those that were opened for their rows have been judged by that. */
  readonly #badOnesAmong = (listed: Listed[]): BadOldFile[] => {
    const damage = [...this.snapshotDamage, ...this.vinylDamage, ...(this.route.detour?.around ?? [])];
    const judged = new Set([...this.logEntries.map(({ path }) => path), ...damage.map(({ file }) => file)]);
    return listed.flatMap((file) => {
      const problem = judged.has(file.path) ? undefined : whyServerStopsAt(file, listed, this.snapshot.instance);
      return problem === undefined ? [] : [{ path: file.path, problem }];
    });
  };

  async #openSnapshot(inDirectory: Listed[], listLogs: () => Listed[]): Promise<void> {
    const { file, snapDir, walDir, vinylDir, foundNearby } = this.location;
    const { until, detour } = this.route;
    if (file !== undefined && walDir === undefined)
      this.notes.push(`${basename(file)} was read alone: no log was replayed.`);
    if (file === undefined && foundNearby?.length) {
      const places = new Set([walDir, vinylDir].filter((dir) => foundNearby.includes(dir!)));
      this.notes.push(`Files with this instance's uuid were found nearby and read: ${[...places].join(', ')}.`);
    }
    if (file === undefined && inDirectory.length === 0) {
      const hint = "Give the snapshots' directory, with --wal-dir if the logs are elsewhere, or name one .snap file";
      throw new SpacecheckError('NOT_FOUND', `${snapDir}: it has no snapshot named as a server names them. ${hint}`);
    }
    const allowed = detour
      ? inDirectory.slice(0, inDirectory.findIndex(({ path }) => path === detour.snapshot) + 1)
      : inDirectory;
    if (file === undefined && allowed.length === 0)
      throw new SpacecheckError('BUSY', `${detour!.snapshot} was removed while it was being read. Run this again`);
    const paths = file === undefined ? allowed.map(({ path }) => path) : [file];
    const { snapshot, older, damage } = await chooseStart(this.#open, paths, listLogs, until);
    this.snapshot = snapshot;
    this.olderSnapshots = older;
    this.oldestSnapshot = inDirectory.find(({ header }) => header)?.header;
    this.snapshotDamage.push(...damage);
    const others = inDirectory.filter(({ path }) => path !== snapshot.path);
    this.newestSignature = Math.max(
      signatureOf(snapshot.vclock!),
      ...others.map(({ named, signature }) => Math.max(named, signature)),
    );
  }

  async #openLogs(dir: string, listed: Listed[]): Promise<void> {
    const start = signatureOf(this.snapshot.vclock!);
    const first = listed.findLast(({ signature }) => signature <= start)?.signature ?? 0;
    this.oldestLog = listed.find(({ header }) => header)?.header;
    this.#logBeforeSnapshot = listed.findLast(({ signature }) => signature < start)?.header;
    for (const log of listed) if (Math.max(log.signature, log.named) >= first) await this.#openLog(log);
    if (listed.length === 0) this.notes.push('No log was found. If the logs are kept elsewhere, give --wal-dir.');
    for (const name of listDirectory(dir)) {
      if (name.endsWith('.xlog.corrupted')) this.strays.push({ cause: 'corrupted-log', path: join(dir, name) });
      else if (name.endsWith('.xlog') && !/^\d{1,20}\.xlog$/.test(name)) {
        this.notes.push(`${name} was not read: a server reads only logs named by a 20-digit number.`);
      }
    }
  }

  async #openLog({ path, named, problem }: Listed): Promise<void> {
    const damage: Damage[] = [];
    const onDamage = (found: Damage): void => void damage.push(found);
    // That header's VClock is too early, which hides no write: the replay goes by each row's own LSN.
    const before = this.logs.at(-1) ?? this.snapshot;
    let file = await (problem === undefined
      ? this.#open.tryOpen(path, 'XLOG', onDamage, before)
      : this.#open.openLike(before, path, 'XLOG', problem, onDamage));
    if (file && !damage.some(({ cause }) => cause === 'bad-header')) damage.push(...misnaming(file));
    if (file && file.instance !== this.snapshot.instance) {
      const message = `it was written by instance ${file.instance}, the snapshot by ${this.snapshot.instance}`;
      damage.splice(0, Infinity, { cause: 'foreign-file', file: path, offset: 0, message });
      this.foreignLogs.push(file);
      file = undefined;
    }
    if (file) this.logs.push(file);
    this.logEntries.push({ path, named, file, damage });
  }

  async #openVinyl(dir: string, listed: Listed[]): Promise<void> {
    const { usesCheckpointRuns } = this;
    const start = signatureOf(this.snapshot.vclock!);
    const onDamage = (damage: Damage): void => void this.vinylDamage.push(damage);
    const chosen = listed.findLast(({ signature }) => !usesCheckpointRuns || signature <= start);
    const file = chosen && (await this.#open.tryOpen(chosen.path, 'VYLOG', onDamage));
    if (!chosen || !file) return;
    // One that is not the snapshot's may be older than it seems.
    for (const damage of misnaming(file))
      onDamage(chosen.signature === start ? damage : { ...damage, salvage: undefined });
    if (chosen.signature > this.newestSignature) this.strays.push({ cause: 'cut-checkpoint', path: file.path });
    const state = Vylog.read(file, usesCheckpointRuns && chosen.signature === start, onDamage);
    if (usesCheckpointRuns) state.forgetTreesMadeAfter(start);
    this.vylog = { file, state };
    this.runs = await openRuns(this.#open, dir, state, onDamage);
    for (const path of usesCheckpointRuns ? [] : orphansIn(dir, state))
      this.strays.push({ cause: 'orphan-file', path });
  }
}
