/** Reads the logs after a snapshot in order, checks that they form a chain, and passes on each new row. */
import { basename } from 'node:path';
import { malformed, unknownRow } from '../errors.js';
import { isBlankFrom } from '../files/blank-end.js';
import { BlockReader } from '../files/block-reader.js';
import type { Damage, DamageSink, DataFile } from '../files/data-file.js';
import type { PinnedFiles } from '../files/pin.js';
import { BatchReader } from '../files/read-ahead/batch.js';
import { ReadAhead } from '../files/read-ahead/read-ahead.js';
import { Row, RowType, eachRow, isKnownType, isWrite } from '../files/row.js';
import { type Vclock, formatVclock, isAheadOf, signatureOf } from '../files/vclock.js';
import { MIB, threadsFor } from '../scratch/budget.js';
import { PAUSE_BYTES, type Workspace } from '../scratch/workspace.js';
import { shortcuts } from '../shortcuts.js';
import { sum } from '../util.js';
import type { Consensus } from './consensus.js';
import { Numbering } from './numbering.js';
import type { ReadFacts } from './read-facts.js';
import type { Transactions } from './transactions.js';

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
  notes: string[];
  /** The first transaction that is not whole or not numbered rightly. */
  misnumbered: { file: string; offset: number; problem: string } | undefined;
}

export class LogChain {
  readonly #end: ChainEnd;
  readonly #numbering = new Numbering();
  readonly #row = new Row();
  /** In the last log, damage is held until it is known what lies before it. */
  readonly #lastDamage: Damage[];
  /** Of the block at hand. */
  #place!: Pick<BlockReader, 'file' | 'offset'>;
  #signature: number;
  #hasJumped = false;
  #isDamaged = false;
  /** Since the last pause. */
  #rows = 0;

  constructor(
    readonly files: PinnedFiles,
    readonly transactions: Transactions,
    readonly consensus: Consensus,
    readonly workspace: Workspace,
    readonly facts: ReadFacts,
  ) {
    this.#end = { vclock: { ...files.snapshot.vclock }, time: 0, lastWriter: 0, notes: [], misnumbered: undefined };
    this.#signature = signatureOf(this.#end.vclock);
    this.#lastDamage = files.damage.filter(({ file }) => file === files.lastLog?.path);
  }

  async read(): Promise<ChainEnd> {
    const { files, workspace } = this;
    const bytes = sum(files.logs.map(({ size }) => size));
    workspace.meter.begin('Reading logs', bytes);
    const repaysThread = threadsFor(workspace.shared.budget, bytes / LOG_BYTES_PER_THREAD) > 1;
    const ahead = shortcuts.areForced || (shortcuts.areOn && repaysThread) ? new ReadAhead(files.logs) : undefined;
    try {
      for (const log of files.logs) {
        this.#checkStart(log);
        this.#checkEnding(await this.#readLog(log, ahead));
      }
    } finally {
      await ahead?.stop();
    }
    for (const log of files.foreignLogs) for (const blocks = new BlockReader(log, this.#onDamage); blocks.next(););
    for (const damage of this.#lastDamage)
      this.facts.onDamage(this.#isBlank(damage) ? { ...damage, holdsNothing: true } : damage);
    return this.#end;
  }

  readonly #onDamage: DamageSink = (damage) => {
    this.#isDamaged = true;
    if (damage.file === this.files.lastLog?.path) this.#lastDamage.push(damage);
    else this.facts.onDamage(damage);
  };

  /** A log whose name is past the last write shows that a whole log before it is lost. */
  #isBlank({ cause, file, offset }: Damage): boolean {
    const mayBeBlank = cause === 'bad-header' || cause === 'bad-block';
    return mayBeBlank && this.files.lastLog!.signature <= this.#signature && isBlankFrom(file, offset);
  }

  #checkStart(log: DataFile): void {
    const { vclock } = this.#end;
    if (!isAheadOf(log.vclock!, vclock)) return;
    const message = `it starts at ${formatVclock(log.vclock!)}, but the files before it end at ${formatVclock(vclock)}`;
    this.#onDamage({ cause: 'log-gap', file: log.path, offset: 0, message });
    for (const [id, lsn] of Object.entries(log.vclock!)) vclock[Number(id)] = Math.max(lsn, vclock[Number(id)] ?? 0);
    this.#signature = signatureOf(vclock);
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
    if (this.#numbering.isInTransaction)
      end.misnumbered ??= { file: file.path, offset, problem: 'the log ends inside a transaction' };
    if (this.transactions.abandon()) end.notes.push(`${name} ends inside a transaction, which was left out.`);
    if (ending !== 'marker' && file === this.files.logs.at(-1)) {
      const place = ending === 'cut' ? `ends inside a block at offset ${offset}` : 'has no end marker';
      end.notes.push(`${name} is unfinished: it ${place}. That is normal for a running or killed server.`);
    }
  }

  readonly #visit = (row: Row): void => {
    const end = this.#end;
    if (row.replica > MAX_REPLICA_ID) throw malformed(`a row names replica ${row.replica}`);
    if (row.hasTuple && row.tuple.hasExtension)
      this.facts.seeValues(row.spaceId, row.bytes, row.tuple.start, row.tuple.end);
    const known = end.vclock[row.replica] ?? 0;
    if (row.lsn <= known) return row.commits ? this.transactions.commit() : undefined;
    if (row.lsn > known + 1) this.#noteJump(row, known);
    end.vclock[row.replica] = row.lsn;
    this.#signature += row.lsn - known;
    this.#rows++;
    if (row.commits) end.time = Math.max(end.time, row.time);
    if (row.replica !== 0) end.lastWriter = row.replica;
    const problem = this.#numbering.follow(row);
    if (problem) end.misnumbered ??= { file: this.#place.file.path, offset: this.#place.offset, problem };
    if (isWrite(row.type) || row.type === RowType.nop || row.type === RowType.arrow)
      this.transactions.write(row, this.#signature);
    else this.#visitOther(row);
  };

  /** A server passes over such a jump, and some make one after a write that failed. So it is no damage. */
  #noteJump({ replica, lsn }: Row, known: number): void {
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
