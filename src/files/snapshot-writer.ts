/** Writes rows as a server writes them into a snapshot. The caller keeps them in order. */
import { Writer } from '../msgpack/writer.js';
import type { FileWriter } from './file-writer.js';
import { Key, LOCAL_GROUP, RowType } from './row.js';

export class SnapshotWriter {
  #count = 0;
  readonly #time: Buffer;

  /** Rows keep the time of the newest input row, so that a rewrite does not make old data look fresh. */
  constructor(
    readonly out: FileWriter,
    time: number,
  ) {
    this.#time = new Writer().integer(Key.time).float64(time).take();
  }

  #header(type: number, local: boolean): Writer {
    const { rows } = this.out;
    rows
      .map(local ? 4 : 3)
      .byte(Key.type)
      .byte(type)
      .byte(Key.lsn)
      .integer(++this.#count)
      .raw(this.#time);
    return local ? rows.byte(Key.group).byte(LOCAL_GROUP) : rows;
  }

  tuple(space: { id: number; local: boolean }, bytes: Buffer, start = 0, end = bytes.length): void {
    this.#header(RowType.insert, space.local)
      .map(2)
      .byte(Key.space)
      .byte(0xce)
      .int32(space.id)
      .byte(Key.tuple)
      .raw(bytes, start, end);
    this.out.endBlockIfFull();
  }

  /** A row of the election or of the synchronous queue. */
  state(type: number, body: Buffer | undefined): void {
    if (body) this.#header(type, type === RowType.raft).raw(body);
  }
}
