/** One record of the vinyl metadata log: a row whose tuple is `[record type, {key: value}]`. */
import { malformed, unknownRow } from '../errors.js';
import * as mp from '../msgpack/cursor.js';
import { Writer } from '../msgpack/writer.js';
import type { FileWriter } from './file-writer.js';
import { Key, type Row, RowType } from './row.js';

/** In the order of their numbers. */
const RECORDS = [
  'createTree',
  'dropTree',
  'insertRange',
  'deleteRange',
  'prepareRun',
  'createRun',
  'dropRun',
  'forgetRun',
  'insertSlice',
  'deleteSlice',
  'dumpTree',
  'snapshot',
  'truncateTree',
  'modifyTree',
  'forgetTree',
  'prepareTree',
  'rebootstrap',
  'abortRebootstrap',
] as const;
export type RecordType = (typeof RECORDS)[number];

const NUMBER_KEYS = {
  tree: 0,
  range: 1,
  run: 2,
  indexId: 5,
  spaceId: 6,
  slice: 8,
  dumpLsn: 9,
  createLsn: 12,
  modifyLsn: 13,
  group: 15,
  dumpCount: 16,
} as const;
const ARRAY_KEYS = { begin: 3, end: 4, parts: 7 } as const;
/** Zero and an empty key are left out of a record. */
export type Numbers = Record<keyof typeof NUMBER_KEYS, number>;
export type Arrays = Record<keyof typeof ARRAY_KEYS, Buffer | undefined>;

export function readRecord(row: Row): { type: RecordType; numbers: Numbers; arrays: Arrays } {
  const { bytes, tuple } = row;
  if (!row.hasTuple || tuple.fieldCount !== 2) throw malformed('a metadata record is not a type and its fields');
  const type = RECORDS[mp.uintAt(bytes, tuple.field(0))];
  if (!type) throw unknownRow(mp.uintAt(bytes, tuple.field(0)));
  const entries = mp.entriesAt(bytes, tuple.field(1));
  const read = <T>(keys: Record<string, number>, value: (at: number | undefined) => T): Record<string, T> =>
    Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, value(entries.get(key))]));
  const numbers = read(NUMBER_KEYS, (at) => (at === undefined ? 0 : mp.uintAt(bytes, at))) as Numbers;
  const arrays = read(ARRAY_KEYS, (at) =>
    at === undefined || mp.itemsAt(bytes, at).length === 0 ? undefined : mp.copyOf(mp.valueAt(bytes, at)),
  ) as Arrays;
  return { type, numbers, arrays };
}

export function writeRecord(out: FileWriter, type: RecordType, record: Partial<Numbers & Arrays>): void {
  const fields = new Writer();
  let length = 0;
  for (const [name, key] of Object.entries({ ...NUMBER_KEYS, ...ARRAY_KEYS })) {
    const value = record[name as keyof typeof record];
    if (!value) continue;
    length++;
    if (typeof value === 'number') fields.integer(key).integer(value);
    else fields.integer(key).raw(value);
  }
  out.rows.map(1).integer(Key.type).integer(RowType.insert).map(1).integer(Key.tuple);
  out.rows.array(2).integer(RECORDS.indexOf(type)).map(length).raw(fields.view());
  out.endBlockIfFull();
}
