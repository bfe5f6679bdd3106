/** Writes one vinyl run with its page index and bloom filter. */
import { addToBloom, emptyBloom, probeTraits, writeBloom } from '../../files/bloom.js';
import type { FileWriter } from '../../files/file-writer.js';
import { Key, RowType } from '../../files/row.js';
import { PageKey, RunKey } from '../../files/run-index.js';
import { copyOf } from '../../msgpack/cursor.js';
import { Writer } from '../../msgpack/writer.js';
import { ordinaryKey } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { type Index, isCollated } from '../../schema/model.js';
import { ROW_INDEX_KEY } from '../../storage/vinyl/run.js';
import type { Entry, SortedEntries } from '../entries.js';

/**
 * A filter that every one of `readers` can probe. Where they hash a key differently, each hash is put in.
 * A collated part needs ICU's sort keys, so such a run has no filter until a server compacts it.
 */
function bloomFor(index: Index, keys: number, readers: readonly RuleSet[]) {
  if (index.bloomRate >= 1 || isCollated(index)) return undefined;
  const generation = readers.some(({ hash }) => hash === 'raw') ? 2 : 3;
  const ways = readers.map((reader) => probeTraits(generation, reader)!);
  const hasDouble = index.parts.some(({ type }) => type === 'double');
  const distinct = new Map(
    ways.map((way) => [
      [way.wholeFloatsHashAsIntegers, hasDouble && [way.doublePart, way.hashSticksOnDouble]].join(),
      way,
    ]),
  );
  const bloom = emptyBloom(generation, index.parts.length, keys, index.bloomRate);
  return {
    bloom,
    add(key: Buffer): void {
      const ordinary = ordinaryKey(index.parts, key);
      for (const traits of distinct.values()) {
        addToBloom(bloom, index.parts, traits, key);
        if (!ordinary.equals(key)) addToBloom(bloom, index.parts, traits, ordinary);
      }
    },
  };
}

/** There must be at least one entry. Returns the run's first and last keys. */
export async function writeRun(
  entries: SortedEntries,
  lsn: number,
  readers: readonly RuleSet[],
  create: (extension: 'run' | 'index') => FileWriter,
): Promise<[Buffer, Buffer]> {
  const { index } = entries;
  const filter = bloomFor(index, entries.count, readers);
  const run = create('run');
  const { rows } = run;
  const [pages, offsets] = [new Writer(), new Writer()];
  const counts = { pages: 0, puts: 0, deletes: 0 };
  let minKey: Buffer | undefined;
  let pageKey!: Buffer;
  let maxKey!: Buffer;

  const endPage = (): void => {
    if (offsets.length === 0) return;
    const [offset, rowIndexAt] = [run.offset, rows.length];
    rows.map(1).integer(Key.type).integer(RowType.rowIndex).map(1).integer(ROW_INDEX_KEY).binary(offsets.view());
    const unpackedSize = rows.length;
    run.endBlock();
    const numbers = { offset, size: run.offset - offset, rowCount: offsets.length / 4, unpackedSize, rowIndexAt };
    pages.map(1).integer(Key.type).integer(RowType.pageInfo).map(6).integer(PageKey.minKey).raw(pageKey);
    for (const [name, value] of Object.entries(numbers))
      pages.integer(PageKey[name as keyof typeof numbers]).integer(value);
    offsets.clear();
    counts.pages++;
  };
  const write = ({ key, tuple }: Entry): void => {
    if (offsets.length === 0) pageKey = copyOf(key);
    minKey ??= pageKey;
    maxKey = key;
    filter?.add(key);
    offsets.int32(rows.length);
    rows
      .map(2)
      .integer(Key.type)
      .integer(tuple ? RowType.replace : RowType.delete)
      .integer(Key.lsn)
      .integer(lsn);
    rows
      .map(1)
      .integer(tuple ? Key.tuple : Key.key)
      .raw(tuple ?? key);
    counts[tuple ? 'puts' : 'deletes']++;
    if (rows.length >= index.pageSize) endPage();
  };
  // Equal decimals in one multikey row share an entry but hash apart.
  await entries.drain(write, (key) => filter?.add(key));
  endPage();
  run.close();

  // A server reads the whole index from one block.
  const file = create('index');
  const info = file.rows
    .map(1)
    .integer(Key.type)
    .integer(RowType.runInfo)
    .map(filter ? 7 : 6);
  info.integer(RunKey.minKey).raw(minKey!).integer(RunKey.maxKey).raw(maxKey);
  info
    .integer(RunKey.minLsn)
    .integer(lsn)
    .integer(RunKey.maxLsn)
    .integer(lsn)
    .integer(RunKey.pageCount)
    .integer(counts.pages);
  info
    .integer(RunKey.counts)
    .map(2)
    .integer(RowType.replace)
    .integer(counts.puts)
    .integer(RowType.delete)
    .integer(counts.deletes);
  if (filter) writeBloom(info, filter.bloom);
  info.raw(pages.view());
  file.close();
  return [minKey!, maxKey];
}
