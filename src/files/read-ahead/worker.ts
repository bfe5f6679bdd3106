/** The entry point of the thread that reads logs ahead; see read-ahead.ts. */
import { parentPort, workerData } from 'node:worker_threads';
import { SpacecheckError } from '../../errors.js';
import { MIB } from '../../scratch/budget.js';
import { BlockReader } from '../block-reader.js';
import type { DataFile } from '../data-file.js';
import { Row } from '../row.js';
import { type Batch, BatchWriter } from './batch.js';
import type { ReadAheadSetup } from './read-ahead.js';

const BATCHES_AHEAD = 4;
const BATCH_BYTES = 2 * MIB;

const { logs, finished } = workerData as ReadAheadSetup;
const batches = Array.from({ length: BATCHES_AHEAD }, (): Batch => {
  return { bytes: new SharedArrayBuffer(BATCH_BYTES), words: new SharedArrayBuffer(BATCH_BYTES), length: 0 };
});
const row = new Row();
let sent = 0;

function nextWriter(): BatchWriter {
  while (sent - Atomics.load(finished, 0) >= BATCHES_AHEAD) Atomics.wait(finished, 0, sent - BATCHES_AHEAD);
  return new BatchWriter(batches[sent % BATCHES_AHEAD]!);
}

function send({ batch }: BatchWriter): void {
  parentPort!.postMessage(batch);
  sent++;
}

function split(log: DataFile): void {
  let isDamaged = false as boolean;
  const blocks = new BlockReader(log, () => (isDamaged = true));
  let writer = nextWriter();
  try {
    while (blocks.next() && !isDamaged) {
      if (writer.add(blocks, row)) continue;
      send(writer);
      writer = nextWriter();
      if (!writer.add(blocks, row)) break;
    }
  } catch (error) {
    // The replay meets the same error, and reports it.
    if (!(error instanceof SpacecheckError)) throw error;
  }
  send(writer);
  parentPort!.postMessage(null);
}

logs.forEach(split);
