/**
 * A vinyl `.index` file: one row about the run, then one for each of its pages.
 *
 *   run    {1: min key, 2: max key, 3: min lsn, 4: max lsn, 5: page count, 8: statement counts, 6 | 7 | 9: bloom}
 *   page   {1: offset, 2: size, 3: unpacked size, 4: row count, 5: min key, 6: offset of the row index}
 */
import { malformed } from '../errors.js';
import * as mp from '../msgpack/cursor.js';
import { Writer } from '../msgpack/writer.js';
import { BlockReader } from './block-reader.js';
import { BLOOM_KEYS, type Bloom, decodeBloom } from './bloom.js';
import type { DamageSink } from './damage.js';
import type { DataFile } from './data-file.js';
import { Row, RowType, eachRow } from './row.js';

export const RunKey = { minKey: 1, maxKey: 2, minLsn: 3, maxLsn: 4, pageCount: 5, counts: 8 } as const;
export const PageKey = { offset: 1, size: 2, unpackedSize: 3, rowCount: 4, minKey: 5, rowIndexAt: 6 } as const;

export interface PageInfo {
  offset: number;
  size: number;
  unpackedSize: number;
  rowCount: number;
  rowIndexAt: number;
  minKey: Buffer;
}

/** Reads the values of a map that must have them. */
function fieldsOf(bytes: Buffer, at: number) {
  const entries = mp.entriesAt(bytes, at);
  const need = (key: number): number => {
    const value = entries.get(key);
    if (value === undefined) throw malformed(`a run index row lacks key ${key}`);
    return value;
  };
  return {
    entries,
    number: (key: number): number => mp.uintAt(bytes, need(key)),
    key(key: number): Buffer {
      mp.containerLength(bytes, need(key), bytes.length, mp.ARRAY);
      return mp.valueAt(bytes, need(key));
    },
  };
}

export class RunIndex {
  minKey: Buffer = Buffer.alloc(0);
  maxKey: Buffer = Buffer.alloc(0);
  bloom: Bloom | undefined;
  statements = 0;
  /** Page rows stay encoded, as five numbers and a key: a few dozen bytes each instead of an object. */
  readonly #pages = new Writer();
  readonly #starts: number[] = [];
  #statedPages = -1;

  /** Undefined, with the damage reported, when the file cannot be trusted. */
  static read(file: DataFile, onDamage: DamageSink): RunIndex | undefined {
    const index = new RunIndex();
    let sound = true as boolean;
    const blocks = new BlockReader(file, (damage) => {
      sound = false;
      onDamage(damage);
    });
    const row = new Row();
    while (blocks.next()) eachRow(blocks, row, () => index.#add(row));
    if (sound) blocks.requireMarker();
    if (sound && index.#statedPages !== index.pageCount) {
      const message = `it describes ${index.pageCount} pages but states ${Math.max(0, index.#statedPages)}`;
      blocks.onDamage({ cause: 'bad-page-index', file: file.path, offset: file.bodyOffset, message });
    }
    return sound ? index : undefined;
  }

  #add(row: Row): void {
    if (row.type !== (this.#statedPages < 0 ? RowType.runInfo : RowType.pageInfo)) {
      throw malformed(`a run index holds a row of type ${row.type} out of place`);
    }
    if (row.type === RowType.pageInfo) {
      const { number, key } = fieldsOf(row.bytes, row.bodyAt);
      this.addPage({
        offset: number(PageKey.offset),
        size: number(PageKey.size),
        unpackedSize: number(PageKey.unpackedSize),
        rowCount: number(PageKey.rowCount),
        rowIndexAt: number(PageKey.rowIndexAt),
        minKey: key(PageKey.minKey),
      });
      return;
    }
    const body = mp.copyOf(row.bytes, row.bodyAt, row.end);
    const { entries, number, key } = fieldsOf(body, 0);
    this.minKey = key(RunKey.minKey);
    this.maxKey = key(RunKey.maxKey);
    this.#statedPages = number(RunKey.pageCount);
    BLOOM_KEYS.forEach((bloomKey, i) => {
      if (entries.has(bloomKey)) this.bloom = decodeBloom(body, entries.get(bloomKey)!, i + 1);
    });
  }

  addPage({ offset, size, unpackedSize, rowCount, rowIndexAt, minKey }: PageInfo): void {
    this.#starts.push(this.#pages.length);
    this.#pages.raw(minKey);
    for (const value of [offset, size, unpackedSize, rowCount, rowIndexAt])
      this.#pages.integer(Math.min(value, Number.MAX_SAFE_INTEGER));
    this.statements += rowCount;
  }

  get pageCount(): number {
    return this.#starts.length;
  }

  minKeyOf(page: number): Buffer {
    return mp.valueAt(this.#pages.bytes, this.#starts[page]!);
  }

  page(page: number): PageInfo {
    const { bytes } = this.#pages;
    let at = this.#starts[page]!;
    const next = (): number => mp.numberAt(bytes, (at = mp.skip(bytes, at)));
    return {
      offset: next(),
      size: next(),
      unpackedSize: next(),
      rowCount: next(),
      rowIndexAt: next(),
      minKey: this.minKeyOf(page),
    };
  }
}
