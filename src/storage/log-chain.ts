/** Reads the logs after a snapshot in order, checks that they form a chain, and passes on each new row. */
import { basename } from 'node:path';
import { type SpacecheckError, malformed, unknownRow, usage } from '../errors.js';
import { BlockReader } from '../files/block-reader.js';
import { type DamageSink, losesRows } from '../files/damage.js';
import type { DataFile } from '../files/data-file.js';
import type { PinnedFiles } from '../files/pin.js';
import { formatPoint, formatTime, vclockAsPoint } from '../files/point.js';
import { BatchReader } from '../files/read-ahead/batch.js';
import { ReadAhead } from '../files/read-ahead/read-ahead.js';
import { Row, RowType, eachRow, isKnownType, isWrite } from '../files/row.js';
import { type Vclock, formatVclock, isAheadOf, signatureOf } from '../files/vclock.js';
import { MIB, threadsFor } from '../scratch/budget.js';
import { PAUSE_BYTES, type Workspace } from '../scratch/workspace.js';
import { shortcuts } from '../shortcuts.js';
import { count, sum } from '../util.js';
import type { Consensus } from './consensus.js';
import { LeftOut } from './left-out.js';
import { LogLosses } from './log-losses.js';
import { Numbering } from './numbering.js';
import type { ReadFacts } from './read-facts.js';
import type { Transactions } from './transactions.js';
import { UntilGate } from './until.js';
import { WriteTimes } from './write-times.js';

const MAX_REPLICA_ID = 31;
/** For logs up to this size, starting a thread takes longer than it saves. */
const LOG_BYTES_PER_THREAD = 2 * MIB;
const CONSENSUS_TYPES: number[] = [RowType.raft, RowType.promote, RowType.demote, RowType.confirm, RowType.rollback];

export interface ChainEnd {
  vclock: Vclock;
  /** Of the last commit, in seconds; 0 when there is none. */
  time: number;
  /** The id of the replica that made the last replicated write, or 0. */
  lastWriter: number;
  /** The log that the last row was taken from. */
  lastLog: DataFile | undefined;
  notes: string[];
  /** The first transaction that is not whole or not numbered rightly. */
  misnumbered: { file: string; offset: number; problem: string } | undefined;
  leftOut: LeftOut | undefined;
  /** The last log has its end marker, as after a clean stop. */
  isClosed: boolean;
  writeTimes: WriteTimes;
}

export class LogChain {
  readonly #end: ChainEnd;
  /** How far the logs have been read. With `--until`, less may have been taken. */
  readonly #read: Vclock;
  readonly #gate: UntilGate | undefined;
  readonly #losses: LogLosses;
  readonly #numbering = new Numbering();
  readonly #row = new Row();
  /** Of the block at hand. */
  #place!: Pick<BlockReader, 'file' | 'offset'>;
  #signature: number;
  #hasJumped = false;
  #isDamaged = false;
  readonly #leftOut = new LeftOut();
  /** Since the last pause. */
  #rows = 0;

  constructor(
    readonly files: PinnedFiles,
    readonly transactions: Transactions,
    readonly consensus: Consensus,
    readonly workspace: Workspace,
    readonly facts: ReadFacts,
  ) {
    const { until } = files.route;
    this.#read = { ...files.snapshot.vclock };
    this.#signature = signatureOf(this.#read);
    this.#gate = until && new UntilGate(until, this.#read, this.#take, this.#leaveOut);
    this.#losses = new LogLosses(facts.onDamage);
    const vclock = this.#gate?.vclock ?? this.#read;
    this.#end = {
      vclock,
      time: 0,
      lastWriter: 0,
      lastLog: undefined,
      notes: [],
      misnumbered: undefined,
      leftOut: undefined,
      isClosed: false,
      writeTimes: new WriteTimes(),
    };
  }

  async read(): Promise<ChainEnd> {
    const { files, workspace } = this;
    const bytes = sum(files.logs.map(({ size }) => size));
    workspace.meter.begin('Reading logs', bytes);
    const repaysThread = threadsFor(workspace.shared.budget, bytes / LOG_BYTES_PER_THREAD) > 1;
    const ahead = shortcuts.areForced || (shortcuts.areOn && repaysThread) ? new ReadAhead(files.logs) : undefined;
    let before: DataFile | undefined;
    try {
      for (const { file: log, damage } of files.logEntries) {
        const hasOwnHeader = log !== undefined && !damage.some(({ salvage }) => salvage === 'header');
        if (hasOwnHeader) this.#checkStart(log, before);
        before = hasOwnHeader && damage.length === 0 ? log : undefined;
        damage.forEach(this.#onDamage);
        if (log) this.#checkEnding(await this.#readLog(log, ahead));
      }
    } finally {
      await ahead?.stop();
    }
    if (this.#gate) this.#checkPoint(this.#gate);
    else this.#checkEnd();
    this.#losses.finish(files.logEntries, this.#signature);
    return this.#end;
  }

  readonly #onDamage: DamageSink = (damage) => {
    this.#isDamaged = true;
    if (this.#gate?.isReached) this.#leftOut.mayBeMore ||= losesRows(damage);
    else this.#losses.add(damage, this.#end.vclock);
  };

  /** `before` is the log that was read last, if its header is sound. */
  #checkStart(log: DataFile, before: DataFile | undefined): void {
    const [read, start] = [this.#read, log.vclock!];
    const isWanted = !this.#gate?.isReached;
    if (isAheadOf(start, read)) {
      if (this.#gate && isWanted && !this.#losses.hasOpenDamage) throw this.#outOfReach(this.#gate);
      const message = `it starts at ${formatVclock(start)}, but the files before it end at ${formatVclock(read)}`;
      this.#onDamage({ cause: 'log-gap', file: log.path, offset: 0, message });
      for (const [id, to] of Object.entries(start)) {
        const [replica, known] = [Number(id), read[Number(id)] ?? 0];
        if (to > known && isWanted) this.#losses.miss({ replica, from: known + 1, to });
        read[replica] = Math.max(to, known);
      }
      this.#signature = signatureOf(read);
    } else if (before && log.previous && formatVclock(log.previous) !== formatVclock(before.vclock!)) {
      const message = `its PrevVClock is ${formatVclock(log.previous)}, but the log before it starts at ${formatVclock(before.vclock!)}`;
      this.#onDamage({ cause: 'bad-header', file: log.path, offset: 0, message });
    }
    // A header that is behind the rows read so far, as a copy's is, tells nothing of what followed them.
    if (isWanted && !isAheadOf(read, start)) this.#losses.settle();
  }

  /** The logs must give every write that other files know of: a newer snapshot, or vinyl's last dump. */
  #checkEnd(): void {
    const { newestSignature, lastLog, snapshot, vylog } = this.files;
    const known = Math.max(newestSignature, vylog?.state.newestLsn ?? 0);
    if (this.#signature >= known) return;
    const witness =
      known === newestSignature
        ? 'the newest snapshot has'
        : 'vinyl has on disk. A server that starts here loses its next vinyl writes too, so give the rows up only with --until';
    const message = `the logs end at ${formatVclock(this.#read)}, at least ${count(known - this.#signature, 'write')} short of what ${witness}`;
    this.facts.onDamage({
      cause: 'log-gap',
      file: (lastLog ?? snapshot).path,
      offset: 0,
      message,
      wholeUntil: { ...this.#read },
    });
  }

  #outOfReach({ point }: UntilGate): SpacecheckError {
    const { location, snapshot } = this.files;
    const time = this.#end.time > 0 ? `, at ${formatTime(this.#end.time)}` : '';
    return usage(
      `the files of ${location.path} do not reach ${formatPoint(point)}. From ${basename(snapshot.path)} on, the logs go as far as ${vclockAsPoint(this.#read) || 'no write'}${time}`,
    );
  }

  #checkPoint(gate: UntilGate): void {
    const endsBefore = 'vclock' in gate.point || this.#signature < this.files.newestSignature;
    if (!gate.isReached && endsBefore) throw this.#outOfReach(gate);
    this.#leftOut.mayBeMore ||= this.#signature < this.files.newestSignature;
    this.#leftOut.endsSooner = !gate.isReached;
    this.#end.leftOut = this.#leftOut;
  }

  /** Returns the reader that came to its end. */
  async #readLog(log: DataFile, ahead: ReadAhead | undefined): Promise<BlockReader> {
    let paused = 0;
    const pauseAt = (position: number): Promise<void> => {
      this.workspace.meter.add(position - paused, this.#rows);
      [paused, this.#rows] = [position, 0];
      return this.workspace.pause();
    };
    const batches = (this.#place = new BatchReader(log, this.#onDamage));
    for await (const batch of ahead?.batchesOfNextLog() ?? []) {
      batches.eachRow(batch, this.#row, this.#visit);
      await pauseAt(batches.position);
    }
    const blocks = (this.#place = new BlockReader(log, this.#onDamage, batches.position));
    blocks.offset = batches.offset;
    while (blocks.next()) {
      eachRow(blocks, this.#row, this.#visit);
      if (blocks.position - paused >= PAUSE_BYTES) await pauseAt(blocks.position);
    }
    return blocks;
  }

  #checkEnding({ file, offset, ending }: BlockReader): void {
    const end = this.#end;
    const name = basename(file.path);
    end.isClosed = ending === 'marker';
    this.#gate?.abandon();
    if (this.#gate?.isReached) return;
    if (this.#numbering.isInTransaction)
      end.misnumbered ??= { file: file.path, offset, problem: 'the log ends inside a transaction' };
    if (this.transactions.abandon()) end.notes.push(`${name} ends inside a transaction, which was left out.`);
    if (ending !== 'marker' && file === this.files.logs.at(-1)) {
      const place = ending === 'cut' ? `ends inside a block at offset ${offset}` : 'has no end marker';
      end.notes.push(`${name} is unfinished: it ${place}. That is normal for a running or killed server.`);
    }
  }

  readonly #visit = (row: Row): void => {
    const gate = this.#gate;
    if (row.replica > MAX_REPLICA_ID) throw malformed(`a row names replica ${row.replica}`);
    if (row.hasTuple && row.tuple.hasExtension && !gate?.isReached)
      this.facts.seeValues(row.spaceId, row.bytes, row.tuple.start, row.tuple.end);
    const known = this.#read[row.replica] ?? 0;
    if (row.lsn <= known) return row.commits ? this.#commit() : undefined;
    if (row.lsn > known + 1) this.#noteJump(row, known);
    this.#read[row.replica] = row.lsn;
    this.#signature += row.lsn - known;
    this.#rows++;
    if (gate) gate.see(row);
    else this.#take(row, this.#signature);
  };

  #commit(): void {
    this.#gate?.commit();
    this.transactions.commit();
  }

  readonly #take = (row: Row, signature: number): void => {
    const end = this.#end;
    const time = row.commits ? row.time : 0;
    if (time > 0) end.writeTimes.see(row.replica, row.lsn, time);
    if (time > end.time) end.time = time;
    if (row.replica !== 0) end.lastWriter = row.replica;
    if (row.type === RowType.nop && this.#leftOut.writes > 0) this.#leftOut.isUndecided = true;
    end.lastLog = this.#place.file;
    const problem = this.#numbering.follow(row);
    if (problem) end.misnumbered ??= { file: this.#place.file.path, offset: this.#place.offset, problem };
    if (isWrite(row.type) || row.type === RowType.nop || row.type === RowType.arrow)
      this.transactions.write(row, signature);
    else this.#visitOther(row);
  };

  /** A synchronous write from before the point may be confirmed or rolled back after it. */
  readonly #leaveOut = (row: Row): void => {
    const isSettling = CONSENSUS_TYPES.includes(row.type) && row.type !== RowType.raft;
    if (isSettling && this.transactions.settle(row) > 0) this.#leftOut.isUndecided = true;
    this.#leftOut.add(row);
  };

  /** A server passes over such a jump, and some make one after a write that failed. So alone it is no damage. */
  #noteJump({ replica, lsn }: Row, known: number): void {
    if (this.#gate?.isReached) return;
    if (this.#losses.hasOpenDamage) this.#losses.miss({ replica, from: known + 1, to: lsn - 1 });
    if (known === 0 || this.#hasJumped || this.#isDamaged) return;
    this.#hasJumped = true;
    this.#end.notes.push(
      `In ${basename(this.#place.file.path)}, the writes of replica ${replica} jump from number ${known} to ${lsn}. If none failed then, some are missing from the file; compare the rows with a replica's.`,
    );
  }

  #visitOther(row: Row): void {
    if (!isKnownType(row.type)) {
      if (row.commits) this.transactions.commit();
      throw unknownRow(row.type);
    }
    if (!CONSENSUS_TYPES.includes(row.type)) throw malformed(`the log holds a row of type ${row.type}`);
    this.consensus.record(row, false);
    if (row.type !== RowType.raft) this.transactions.settle(row);
  }
}
