/** A write-ahead log by itself. It has no schema, so its rows are shown as they stand. */
import { statSync } from 'node:fs';
import { BlockReader, type Ending } from '../files/block-reader.js';
import type { Damage } from '../files/damage.js';
import { type DataFile, closeFile, openDataFile, unpackFile } from '../files/data-file.js';
import { Row, RowType, eachRow, isWrite } from '../files/row.js';
import type { Vclock } from '../files/vclock.js';
import { toJson } from '../msgpack/display.js';
import { defaultTempDir } from '../scratch/temp-dir.js';
import { getOrAdd } from '../util.js';

export interface LogInspection {
  schemaVersion: 1;
  path: string;
  type: 'XLOG';
  version: string | null;
  uuid: string;
  /** Where it starts and ends. */
  vclock: Vclock;
  lastVclock: Vclock;
  ending: Ending;
  /** How many rows it has of each type, by space id. */
  writes: { spaceId: number | null; type: string; rows: number }[];
  damage: Damage[];
}

export function isLoneLog(path: string): boolean {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile() || /\.ya?ml$/i.test(path)) return false;
  const file = openDataFile(path);
  closeFile(file);
  return file.type === 'XLOG';
}

const TYPE_NAMES = new Map<number, string>(Object.entries(RowType).map(([name, type]) => [type, name]));
const typeName = ({ type }: Row): string => TYPE_NAMES.get(type) ?? String(type);

/** `afterBlock` lets a slow consumer hold the reading back. */
export async function readLoneLog(
  path: string,
  tempDir: string | undefined,
  visit: (row: Row) => void,
  afterBlock?: () => Promise<void>,
): Promise<{ file: DataFile; damage: Damage[]; ending: Ending }> {
  const file = openDataFile(path, 'XLOG');
  try {
    const damage: Damage[] = [];
    const problem = await unpackFile(file, tempDir ?? defaultTempDir());
    if (problem) damage.push({ cause: 'truncated', file: path, offset: file.size, message: problem });
    const blocks = new BlockReader(file, (found) => damage.push(found));
    const row = new Row();
    while (blocks.next()) {
      eachRow(blocks, row, visit);
      await afterBlock?.();
    }
    return { file, damage, ending: blocks.ending };
  } finally {
    closeFile(file);
  }
}

export function rowAsJson(row: Row): string {
  const { bytes, lsn, replica, type, time, tsn, commits, spaceId, keyAt, operationsAt, hasTuple, tuple, bodyAt } = row;
  const header = {
    lsn,
    replica,
    type: typeName(row),
    time,
    ...((tsn !== lsn || !commits) && { tsn, commits }),
    ...(isWrite(type) && { spaceId }),
  };
  const places: Record<string, number> = isWrite(type)
    ? {
        key: keyAt,
        [type === RowType.update ? 'operations' : 'tuple']: hasTuple ? tuple.start : -1,
        ...(operationsAt >= 0 && { operations: operationsAt }),
      }
    : { body: bodyAt };
  const values = Object.entries(places)
    .filter(([, at]) => at >= 0)
    .map(([name, at]) => `,"${name}":${toJson(bytes, at)}`);
  return `${JSON.stringify(header).slice(0, -1)}${values.join('')}}`;
}

export async function inspectLog(path: string, tempDir: string | undefined): Promise<LogInspection> {
  const writes = new Map<string, LogInspection['writes'][number]>();
  const reached: Vclock = {};
  const { file, damage, ending } = await readLoneLog(path, tempDir, (row) => {
    const spaceId = isWrite(row.type) ? row.spaceId : null;
    getOrAdd(writes, `${spaceId} ${row.type}`, () => ({ spaceId, type: typeName(row), rows: 0 })).rows++;
    reached[row.replica] = Math.max(row.lsn, reached[row.replica] ?? 0);
  });
  const sorted = [...writes.values()].sort((a, b) => (a.spaceId ?? 0) - (b.spaceId ?? 0));
  const vclock = file.vclock!;
  return {
    schemaVersion: 1,
    path,
    type: 'XLOG',
    version: file.version ?? null,
    uuid: file.instance,
    vclock,
    lastVclock: { ...vclock, ...reached },
    ending,
    writes: sorted,
    damage,
  };
}
