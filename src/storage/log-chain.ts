/** Reads the logs after a snapshot in order, checks that they form a chain, and passes on each new row. */
import { basename } from 'node:path';
import { malformed, unknownRow } from '../errors.js';
import { isBlankFrom } from '../files/blank-end.js';
import { BlockReader } from '../files/block-reader.js';
import type { DamageSink } from '../files/data-file.js';
import type { PinnedFiles } from '../files/pin.js';
import { Row, RowType, eachRow, isKnownType, isWrite } from '../files/row.js';
import { type Vclock, formatVclock, isAheadOf, signatureOf } from '../files/vclock.js';
import { PAUSE_BYTES, type Workspace } from '../scratch/workspace.js';
import { sum } from '../util.js';
import type { Consensus } from './consensus.js';
import { Numbering } from './numbering.js';
import type { ReadFacts } from './read-facts.js';
import type { Transactions } from './transactions.js';

const MAX_REPLICA_ID = 31;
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

export async function readLogChain(
  files: PinnedFiles,
  transactions: Transactions,
  consensus: Consensus,
  workspace: Workspace,
  facts: ReadFacts,
): Promise<ChainEnd> {
  const numbering = new Numbering();
  let blocks: BlockReader;
  /** In the last log, damage is held until it is known what lies before it. */
  const lastDamage = files.damage.filter(({ file }) => file === files.lastLog?.path);
  const onDamage: DamageSink = (damage) =>
    damage.file === files.lastLog?.path ? lastDamage.push(damage) : facts.onDamage(damage);
  const end: ChainEnd = {
    vclock: { ...files.snapshot.vclock },
    time: 0,
    lastWriter: 0,
    notes: [],
    misnumbered: undefined,
  };
  const { vclock } = end;
  let signature = signatureOf(vclock);
  let rows = 0;

  const visit = (row: Row): void => {
    if (row.replica > MAX_REPLICA_ID) throw malformed(`a row names replica ${row.replica}`);
    if (row.hasTuple && row.tuple.hasExtension) facts.seeValues(row.spaceId, row.bytes, row.tuple.start, row.tuple.end);
    const known = vclock[row.replica] ?? 0;
    if (row.lsn <= known) return row.commits ? transactions.commit() : undefined;
    vclock[row.replica] = row.lsn;
    signature += row.lsn - known;
    if (row.commits) end.time = Math.max(end.time, row.time);
    rows++;
    if (row.replica !== 0) end.lastWriter = row.replica;
    const problem = numbering.follow(row);
    if (problem) end.misnumbered ??= { file: blocks.file.path, offset: blocks.offset, problem };
    if (isWrite(row.type) || row.type === RowType.nop || row.type === RowType.arrow)
      return transactions.write(row, signature);
    if (!isKnownType(row.type)) {
      if (row.commits) transactions.commit();
      throw unknownRow(row.type);
    }
    if (!CONSENSUS_TYPES.includes(row.type)) throw malformed(`the log holds a row of type ${row.type}`);
    consensus.record(row, false);
    if (row.type !== RowType.raft) transactions.settle(row);
  };

  workspace.meter.begin('Reading logs', sum(files.logs.map(({ size }) => size)));
  const row = new Row();
  for (const log of files.logs) {
    if (isAheadOf(log.vclock!, vclock)) {
      const message = `it starts at ${formatVclock(log.vclock!)}, but the files before it end at ${formatVclock(vclock)}`;
      onDamage({ cause: 'log-gap', file: log.path, offset: 0, message });
      for (const [id, lsn] of Object.entries(log.vclock!)) vclock[Number(id)] = Math.max(lsn, vclock[Number(id)] ?? 0);
      signature = signatureOf(vclock);
    }
    blocks = new BlockReader(log, onDamage);
    for (let paused = 0; blocks.next();) {
      eachRow(blocks, row, visit);
      if (blocks.position - paused < PAUSE_BYTES) continue;
      workspace.meter.add(blocks.position - paused, rows);
      [paused, rows] = [blocks.position, 0];
      await workspace.pause();
    }
    const name = basename(log.path);
    if (numbering.isInTransaction)
      end.misnumbered ??= { file: log.path, offset: blocks.offset, problem: 'the log ends inside a transaction' };
    if (transactions.abandon()) end.notes.push(`${name} ends inside a transaction, which was left out.`);
    if (blocks.ending !== 'marker' && log === files.logs.at(-1)) {
      const place = blocks.ending === 'cut' ? `ends inside a block at offset ${blocks.offset}` : 'has no end marker';
      end.notes.push(`${name} is unfinished: it ${place}. That is normal for a running or killed server.`);
    }
  }
  for (const log of files.foreignLogs) for (const blocks = new BlockReader(log, onDamage); blocks.next(););
  for (const damage of lastDamage) {
    // A log whose name is past the last write shows that a whole log before it is lost.
    const isBlank =
      ['bad-header', 'bad-block'].includes(damage.cause) &&
      files.lastLog!.signature <= signature &&
      isBlankFrom(damage.file, damage.offset);
    facts.onDamage(isBlank ? { ...damage, holdsNothing: true } : damage);
  }
  return end;
}
