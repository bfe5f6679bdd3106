/**
 * A `.run` file: statements sorted by key, newest first within a key, one block to a page.
 *
 *   page   statement ... statement | row index {1: the offset of each statement, u32}
 *
 * A primary index holds tuples, and keys for deletes. A secondary one holds only keys, with the primary's parts.
 */
import { isBadData, malformed } from '../../errors.js';
import { BlockReader } from '../../files/block-reader.js';
import type { DamageCause, DamageSink } from '../../files/damage.js';
import type { DataFile } from '../../files/data-file.js';
import { Row, RowType, isWrite } from '../../files/row.js';
import type { PageInfo, RunIndex } from '../../files/run-index.js';
import * as mp from '../../msgpack/cursor.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { type Traits, parseVersion, traitsOf } from '../../rules/version.js';
import { keyOf } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';

const FLAGS_KEY = 1;
const SKIP_READ_FLAG = 2;
export const ROW_INDEX_KEY = 1;
/** Each run keeps its buffer, so only large ones, of which there are few, are read ahead. */
const LARGE_RUN_PAGES = 1000;
const READ_AHEAD_BYTES = 128 * 1024;

export interface Statement {
  type: number;
  lsn: number;
  /** A deferred delete, which only compaction heeds. */
  hidden: boolean;
  key: Buffer;
  /** The statement is `bytes[start..end)`. */
  bytes: Buffer;
  start: number;
  end: number;
  tupleStart: number;
  tupleEnd: number;
  operationsAt: number;
}

const row = new Row();

const keyIn = ({ id, parts }: Index, tuple: TupleView): Buffer => (id === 0 ? keyOf(parts, tuple) : tuple.copy());

export function decodeStatement(index: Index, bytes: Buffer, start: number, limit: number): Statement {
  const { type, lsn, end, tuple, keyAt, metaAt, operationsAt } = row.load(bytes, start, limit);
  if (!isWrite(type) || type === RowType.update) throw malformed(`a run holds a statement of type ${type}`);
  const flagsAt = metaAt < 0 ? undefined : mp.entriesAt(bytes, metaAt).get(FLAGS_KEY);
  const hidden = flagsAt !== undefined && (mp.uintAt(bytes, flagsAt) & SKIP_READ_FLAG) !== 0;
  const key = type === RowType.delete ? mp.valueAt(bytes, keyAt) : keyIn(index, tuple);
  if (mp.lengthAt(key, 0) < index.parts.length) throw malformed('a statement has fewer key parts than its index');
  return { type, lsn, hidden, key, bytes, start, end, tupleStart: tuple.start, tupleEnd: tuple.end, operationsAt };
}

/** Statements are decoded when first asked for: a lookup needs only a few. */
export class Page {
  readonly length: number;
  readonly #offsetsAt: number;
  readonly #statements: (Statement | undefined)[] = [];

  constructor(
    readonly index: Index,
    readonly bytes: Buffer,
    readonly info: PageInfo,
  ) {
    if (bytes.length !== info.unpackedSize)
      throw malformed(`the page holds ${bytes.length} bytes, not ${info.unpackedSize}`);
    const { type, bodyAt } = row.load(bytes, info.rowIndexAt);
    const at = type === RowType.rowIndex ? mp.entriesAt(bytes, bodyAt).get(ROW_INDEX_KEY) : undefined;
    if (
      at === undefined ||
      mp.kindAt(bytes, at) !== mp.BIN ||
      mp.lengthAt(bytes, at) !== 4 * info.rowCount ||
      info.rowCount === 0
    ) {
      throw malformed(`the page has no row index for ${info.rowCount} statements`);
    }
    this.length = info.rowCount;
    this.#offsetsAt = mp.contentAt(bytes, at);
    if (this.offsetOf(0) !== 0) throw malformed("the page's row index does not start at its first statement");
  }

  offsetOf(n: number): number {
    return n < this.length ? mp.i32(this.bytes, this.#offsetsAt + 4 * n) >>> 0 : this.info.rowIndexAt;
  }

  at(n: number): Statement {
    const statement = (this.#statements[n] ??= decodeStatement(
      this.index,
      this.bytes,
      this.offsetOf(n),
      this.info.rowIndexAt,
    ));
    if (statement.end !== this.offsetOf(n + 1)) throw malformed("the page's row index disagrees with its statements");
    return statement;
  }
}

export class Run {
  /** Pages that failed once, so that readers pass over them alike. */
  readonly #bad = new Set<number>();
  readonly #blocks: BlockReader;
  #blockDamaged = false;
  #lastPage = -1;
  /** The traits that its bloom filter was built with, if its header names a release. */
  readonly writer: Traits | undefined;

  constructor(
    readonly id: number,
    readonly owner: Index,
    readonly file: DataFile,
    readonly index: RunIndex,
    readonly onDamage: DamageSink,
  ) {
    const release = parseVersion(file.version ?? '');
    // Every release moved past each part when it hashed a whole tuple.
    this.writer = release && { ...traitsOf(release), hashSticksOnDouble: false };
    const sink: DamageSink = (damage) => {
      this.#blockDamaged = true;
      onDamage(damage);
    };
    this.#blocks = new BlockReader(file, sink, file.bodyOffset, file.size, 0);
  }

  damage(cause: DamageCause, offset: number, message: string): void {
    this.onDamage({ cause, file: this.file.path, offset, message });
  }

  /** Undefined, with the damage reported, for a page that cannot be read. `whole` decodes every statement. */
  page(number: number, whole: boolean): Page | undefined {
    return this.#read(number, whole, mp.copyOf);
  }

  /** A page that is valid only until the next one is read. */
  peek(number: number): Page | undefined {
    return this.#read(number, false, (bytes, start, end) => bytes.subarray(start, end));
  }

  #read(number: number, whole: boolean, take: (bytes: Buffer, start: number, end: number) => Buffer): Page | undefined {
    if (this.#bad.has(number)) return undefined;
    const info = this.index.page(number);
    const blocks = this.#blocks.select(info.offset, Math.min(this.file.size, info.offset + 1));
    const isScan = number === this.#lastPage + 1 && this.index.pageCount >= LARGE_RUN_PAGES;
    blocks.prefetch(info.offset, info.size, isScan ? READ_AHEAD_BYTES : Math.min(info.size, READ_AHEAD_BYTES));
    this.#lastPage = number;
    this.#blockDamaged = false;
    try {
      const found = blocks.next();
      if (found && blocks.position !== info.offset + info.size)
        throw malformed('the page is not of the size that the index gives');
      if (found) {
        const page = new Page(this.owner, take(blocks.bytes, blocks.start, blocks.end), info);
        for (let n = 0; whole && n < page.length; n++) page.at(n);
        return page;
      }
      if (!(this.#blockDamaged as boolean))
        this.damage('truncated', Math.min(info.offset, this.file.size), `page ${number} is not in the file`);
    } catch (error) {
      if (!isBadData(error)) throw error;
      this.damage('bad-page-index', info.offset, error.message);
    }
    this.#bad.add(number);
    return undefined;
  }

  /** The pages must fill the file up to its end marker, or it holds statements that no reader sees. */
  checkCoverage(): void {
    let end = this.file.bodyOffset;
    for (let number = 0; number < this.index.pageCount; number++) {
      const { offset, size } = this.index.page(number);
      if (offset !== end)
        return this.damage('bad-page-index', end, `page ${number} does not start where the one before it ends`);
      end += size;
    }
    const rest = new BlockReader(this.file, this.onDamage, end);
    if (rest.next()) this.damage('bad-page-index', end, 'the run has pages that its index lacks');
    else rest.requireMarker();
  }
}
