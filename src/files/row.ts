/**
 * A block holds rows, and a row is two MessagePack maps with small integer keys.
 *
 *   header   {0: type, 2: replica, 3: lsn, 4: time, 7: group, 8: lsn - first lsn of the transaction, 9: flags}
 *   body     {0x10: space, 0x11: index, 0x15: index base, 0x20: key, 0x21: tuple, 0x28: operations, 0x2a: meta}
 *
 * An update keeps its operations under 0x21. A NOP has no body.
 */
import { type SpacecheckError, isBadData, malformed } from '../errors.js';
import {
  ARRAY,
  MAP,
  UINT,
  containerLength,
  contentAt,
  exactAt,
  i32,
  kindAt,
  numberAt,
  skip,
  uintAt,
} from '../msgpack/cursor.js';
import { TupleView } from '../msgpack/tuple.js';
import type { BlockReader } from './block-reader.js';
import type { Damage } from './damage.js';

export const RowType = {
  insert: 2,
  replace: 3,
  update: 4,
  delete: 5,
  upsert: 9,
  nop: 12,
  arrow: 17,
  raft: 30,
  promote: 31,
  demote: 32,
  confirm: 40,
  rollback: 41,
  runInfo: 100,
  pageInfo: 101,
  rowIndex: 102,
} as const;

export const Key = {
  type: 0,
  replica: 2,
  lsn: 3,
  time: 4,
  group: 7,
  transaction: 8,
  flags: 9,
  space: 0x10,
  index: 0x11,
  indexBase: 0x15,
  key: 0x20,
  tuple: 0x21,
  vclock: 0x26,
  operations: 0x28,
  meta: 0x2a,
  term: 0x53,
} as const;

export const LOCAL_GROUP = 1;
const COMMIT_FLAG = 1;
const USUAL_LOG_START_BYTES = 20;
export const WAIT_ACK_FLAG = 4;
/** A saved number is below this. */
const WORD = 2 ** 31;

export const isWrite = (type: number): boolean =>
  (type >= RowType.insert && type <= RowType.delete) || type === RowType.upsert;

const KNOWN_TYPES = new Set<number>(Object.values(RowType));

export const isKnownType = (type: number): boolean => KNOWN_TYPES.has(type);

/** Nearly every body starts `10 cd space`. */
const isUsualBodyStart = (bytes: Buffer, at: number, limit: number): boolean =>
  at + 4 <= limit && bytes[at] === Key.space && bytes[at + 1] === 0xcd;

/** One row in someone else's buffer. Positions are -1 for what the row lacks. */
export class Row {
  bytes: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;
  type = 0;
  replica = 0;
  lsn = 0;
  timeAt = -1;
  flags = 0;
  /** It is written to a local space, and so not replicated. */
  isLocal = false;
  #transactionAt = -1;
  /** False for each row of a transaction but its last. */
  commits = true;
  bodyAt = -1;
  spaceId = 0;
  indexId = 0;
  indexBase = 0;
  keyAt = -1;
  operationsAt = -1;
  metaAt = -1;
  hasTuple = false;
  readonly tuple = new TupleView();

  /** Seconds since 1970, or 0. */
  get time(): number {
    return this.timeAt < 0 ? 0 : numberAt(this.bytes, this.timeAt);
  }

  /** The number of its transaction. The header has the distance to it, which wraps around if it is negative. */
  get tsn(): number {
    if (this.#transactionAt < 0) return this.lsn;
    const distance = exactAt(this.bytes, this.#transactionAt);
    return this.lsn - (typeof distance === 'bigint' ? Number(BigInt.asIntN(64, distance)) : distance);
  }

  load(bytes: Buffer, start = 0, limit = bytes.length): this {
    this.bytes = bytes;
    this.start = start;
    this.type = this.replica = this.lsn = this.flags = this.spaceId = this.indexId = this.indexBase = 0;
    this.timeAt = this.bodyAt = this.keyAt = this.operationsAt = this.metaAt = this.#transactionAt = -1;
    this.hasTuple = this.isLocal = false;
    if (this.#loadSnapshotRow(limit)) return this;
    let at = this.#loadHeader(limit);
    this.commits = this.#transactionAt < 0 || (this.flags & COMMIT_FLAG) !== 0;
    // A row of a type that is not known here may have no body.
    if (this.type !== RowType.nop && (at < limit || isKnownType(this.type))) {
      this.bodyAt = at;
      const keys = containerLength(bytes, at, limit, MAP);
      const isWritten = isWrite(this.type) || this.type === RowType.arrow;
      at = isWritten ? this.#loadBody(contentAt(bytes, at), keys, limit) : skip(bytes, at, limit);
    }
    this.end = at;
    return this;
  }

  /**
   * Writes what `load` found as numbers, so that another thread need not find it again, and returns the word after them.
   * What lies past the end of `words` is not written.
   */
  save(words: Int32Array, at: number): number {
    // No server writes a row with such numbers.
    if (
      Math.max(this.type, this.replica, this.flags, this.spaceId, this.indexId, this.indexBase, this.lsn / WORD) >= WORD
    )
      throw malformed('a number of a row does not fit a word');
    words[at] = this.start;
    words[at + 1] = this.end;
    words[at + 2] = this.type;
    words[at + 3] = this.replica;
    words[at + 4] = this.lsn / WORD;
    words[at + 5] = this.lsn % WORD;
    words[at + 6] = this.timeAt;
    words[at + 7] = this.flags;
    words[at + 8] = this.#transactionAt;
    words[at + 9] = this.bodyAt;
    words[at + 10] = this.spaceId;
    words[at + 11] = this.indexId;
    words[at + 12] = this.indexBase;
    words[at + 13] = this.keyAt;
    words[at + 14] = this.operationsAt;
    words[at + 15] = this.metaAt;
    words[at + 16] = Number(this.isLocal) | (Number(this.commits) << 1) | (Number(this.hasTuple) << 2);
    return this.hasTuple ? this.tuple.save(words, at + 17) : at + 17;
  }

  /** The reverse of `save`, for the same bytes. */
  restore(bytes: Buffer, words: Int32Array, at: number): number {
    this.bytes = bytes;
    this.start = words[at]!;
    this.end = words[at + 1]!;
    this.type = words[at + 2]!;
    this.replica = words[at + 3]!;
    this.lsn = words[at + 4]! * WORD + words[at + 5]!;
    this.timeAt = words[at + 6]!;
    this.flags = words[at + 7]!;
    this.#transactionAt = words[at + 8]!;
    this.bodyAt = words[at + 9]!;
    this.spaceId = words[at + 10]!;
    this.indexId = words[at + 11]!;
    this.indexBase = words[at + 12]!;
    this.keyAt = words[at + 13]!;
    this.operationsAt = words[at + 14]!;
    this.metaAt = words[at + 15]!;
    this.isLocal = (words[at + 16]! & 1) !== 0;
    this.commits = (words[at + 16]! & 2) !== 0;
    this.hasTuple = (words[at + 16]! & 4) !== 0;
    return this.hasTuple ? this.tuple.restore(bytes, words, at + 17) : at + 17;
  }

  /** Returns where the header ends. */
  #loadHeader(limit: number): number {
    const { bytes, start } = this;
    let left = containerLength(bytes, start, limit, MAP);
    let at = contentAt(bytes, start);
    if (left >= 4 && this.#loadUsualLogStart(at, limit)) {
      left -= 4;
      at += USUAL_LOG_START_BYTES;
    }
    for (; left > 0; left--) {
      const isShort = at < limit && bytes[at]! < 0x80;
      const value = isShort ? at + 1 : skip(bytes, at, limit);
      const key = isShort ? bytes[at]! : uintAt(bytes, at);
      at = skip(bytes, value, limit);
      if (key === Key.type) this.type = uintAt(bytes, value);
      else if (key === Key.lsn) this.lsn = uintAt(bytes, value);
      else if (key === Key.time) this.timeAt = bytes[value] === 0xcb ? value : -1;
      else if (key === Key.replica) this.replica = uintAt(bytes, value);
      else if (key === Key.flags) this.flags = uintAt(bytes, value);
      else if (key === Key.transaction) this.#transactionAt = value;
      else if (key === Key.group) this.isLocal = uintAt(bytes, value) === LOCAL_GROUP;
    }
    return at;
  }

  /** A short cut for how nearly every header in a long log starts: `00 type 02 replica 03 ce lsn 04 cb time`. */
  #loadUsualLogStart(at: number, limit: number): boolean {
    const { bytes } = this;
    if (at + USUAL_LOG_START_BYTES > limit || (i32(bytes, at) & 0xff80ff80) !== 0x00000200) return false;
    if (bytes[at + 4] !== Key.lsn || bytes[at + 5] !== 0xce || bytes[at + 10] !== Key.time || bytes[at + 11] !== 0xcb)
      return false;
    this.type = bytes[at + 1]!;
    this.replica = bytes[at + 3]!;
    this.lsn = i32(bytes, at + 6) >>> 0;
    this.timeAt = at + 11;
    return true;
  }

  /** A short cut for the one layout that nearly every row of a snapshot has: `83 00 02 03 lsn 04 time 82 10 space 21`. */
  #loadSnapshotRow(limit: number): boolean {
    const { bytes, start } = this;
    if (start + 32 > limit || i32(bytes, start) !== (0x83000203 | 0) || kindAt(bytes, start + 4) !== UINT) return false;
    const timeAt = skip(bytes, start + 4, limit) + 1;
    const spaceAt = timeAt + 11;
    const isUsual =
      bytes[timeAt - 1] === Key.time &&
      bytes[timeAt] === 0xcb &&
      bytes[spaceAt - 2] === 0x82 &&
      bytes[spaceAt - 1] === Key.space;
    if (!isUsual || bytes[spaceAt] !== 0xce || bytes[spaceAt + 5] !== Key.tuple) return false;
    this.type = RowType.insert;
    this.lsn = numberAt(bytes, start + 4);
    this.timeAt = timeAt;
    this.bodyAt = spaceAt - 2;
    this.spaceId = i32(bytes, spaceAt + 1) >>> 0;
    this.hasTuple = this.commits = true;
    this.end = this.tuple.load(bytes, spaceAt + 6, limit).end;
    return true;
  }

  /** Returns where the body ends. */
  #loadBody(start: number, keys: number, limit: number): number {
    const { bytes } = this;
    let at = start;
    let left = keys;
    if (left > 0 && isUsualBodyStart(bytes, at, limit)) {
      this.spaceId = (bytes[at + 2]! << 8) | bytes[at + 3]!;
      at += 4;
      left--;
    }
    for (; left > 0; left--) {
      const isShort = at < limit && bytes[at]! < 0x80;
      const value = isShort ? at + 1 : skip(bytes, at, limit);
      const key = isShort ? bytes[at]! : uintAt(bytes, at);
      if (key === Key.tuple) {
        at = this.tuple.load(bytes, value, limit).end;
        this.hasTuple = true;
        continue;
      }
      at = skip(bytes, value, limit);
      if (key === Key.space) this.spaceId = uintAt(bytes, value);
      else if (key === Key.index) this.indexId = uintAt(bytes, value);
      else if (key === Key.indexBase) this.indexBase = uintAt(bytes, value);
      else if (key === Key.meta) this.metaAt = value;
      else if (key === Key.key || key === Key.operations) {
        containerLength(bytes, value, limit, ARRAY);
        if (key === Key.key) this.keyAt = value;
        else this.operationsAt = value;
      }
    }
    this.#requireWholeBody();
    return at;
  }

  #requireWholeBody(): void {
    const { type } = this;
    const lacksTuple = !this.hasTuple && type !== RowType.delete && type !== RowType.arrow;
    const lacksKey = this.keyAt < 0 && (type === RowType.delete || type === RowType.update);
    if (lacksTuple || lacksKey || (type === RowType.upsert && this.operationsAt < 0)) {
      throw malformed('a row lacks its tuple, key or operations');
    }
  }
}

export function rowDamage({ file, offset }: Pick<BlockReader, 'file' | 'offset'>, error: SpacecheckError): Damage {
  const cause = error.code === 'UNKNOWN_ROW' ? 'unknown-row' : 'bad-row';
  return { cause, file: file.path, offset, message: error.message };
}

/**
 * Visits the rows of the reader's current block. A row that does not parse takes the rest of its block with it;
 * one that `visit` rejects as malformed goes alone. Both are reported as damage.
 */
export function eachRow(blocks: BlockReader, row: Row, visit: (row: Row) => void): void {
  const { bytes, end } = blocks;
  for (let at = blocks.start; at < end;) {
    const start = at;
    try {
      at = row.load(bytes, at, end).end;
      visit(row);
    } catch (error) {
      if (!isBadData(error)) throw error;
      blocks.onDamage(rowDamage(blocks, error));
      if (at === start) return;
    }
  }
}
