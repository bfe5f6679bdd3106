/**
 * Small directories that hold an instance's schema. Vinyl spaces become memtx spaces in them, so they need no other file.
 *
 *   history   the snapshot's system rows, and a log of the writes to system spaces: does a start get through them?
 *   sample    the system rows as they are now, and a few rows of each space: does it upgrade and work?
 *
 * They are apart because rows of today need not fit the definitions that the log passes through.
 */
import { join } from 'node:path';
import { BlockReader } from '../files/block-reader.js';
import type { FileType } from '../files/data-file.js';
import { FileWriter } from '../files/file-writer.js';
import { Key, Row, RowType, eachRow } from '../files/row.js';
import { SnapshotWriter } from '../files/snapshot-writer.js';
import { type Vclock, fileName, signatureOf } from '../files/vclock.js';
import * as mp from '../msgpack/cursor.js';
import { type TupleView, viewOf } from '../msgpack/tuple.js';
import { type Space, SystemSpace, isSystemId } from '../schema/model.js';
import { type Instance, readableSpaces } from '../storage/instance.js';
import { PrimaryOrder, eachLiveRow } from '../storage/rows.js';

const ENGINE_FIELD = 3;
const VCLOCK: Vclock = { 1: 1 };

/** The two names are of one length. It changes the bytes in place. */
function useMemtx(spaceRow: TupleView): void {
  const { bytes } = spaceRow;
  const at = spaceRow.field(ENGINE_FIELD);
  if (at >= 0 && mp.kindAt(bytes, at) === mp.STR && mp.textAt(bytes, at) === 'vinyl')
    bytes.write('memtx', mp.contentAt(bytes, at));
}

function inMemtx(spaceId: number, tuple: TupleView): TupleView {
  const copy = viewOf(tuple.copy());
  if (spaceId === SystemSpace.space) useMemtx(copy);
  return copy;
}

function create({ files: { snapshot }, build }: Instance, dir: string, type: FileType): FileWriter {
  const path = join(dir, fileName(signatureOf(VCLOCK), type.toLowerCase()));
  return new FileWriter(
    path,
    { type, format: snapshot.format, version: build, instance: snapshot.instance, vclock: VCLOCK },
    0o600,
  );
}

export function writeHistoryCopy(instance: Instance, dir: string): void {
  const out = create(instance, dir, 'SNAP');
  const snapshot = new SnapshotWriter(out, instance.time);
  const blocks = new BlockReader(instance.files.snapshot, () => undefined, undefined, instance.memtx.systemEnd);
  const row = new Row();
  while (blocks.next()) {
    eachRow(blocks, row, ({ type, spaceId, tuple, isLocal }) => {
      if (type === RowType.insert && isSystemId(spaceId))
        snapshot.tuple({ id: spaceId, local: isLocal }, inMemtx(spaceId, tuple).bytes);
    });
  }
  out.close();

  const log = create(instance, dir, 'XLOG');
  let lsn = signatureOf(VCLOCK);
  for (const { type, body } of instance.history.schemaWrites) {
    const start = log.rows.length;
    log.rows.map(3).byte(Key.type).integer(type).byte(Key.replica).integer(1).byte(Key.lsn).integer(++lsn).raw(body);
    row.load(log.rows.view(), start);
    if (row.spaceId === SystemSpace.space && (type === RowType.insert || type === RowType.replace)) useMemtx(row.tuple);
    log.endBlockIfFull();
  }
  log.close();
}

export async function writeSampleCopy(
  instance: Instance,
  dir: string,
  sampleOf: (space: Space) => Buffer[],
): Promise<void> {
  const spaces = new Map(
    readableSpaces(instance)
      .filter(({ indexes }) => indexes.length > 0)
      .map((space) => [space.id, space]),
  );
  const out = create(instance, dir, 'SNAP');
  const snapshot = new SnapshotWriter(out, instance.time);
  const system = new PrimaryOrder(instance, spaces);
  await eachLiveRow(
    instance,
    [...spaces.values()].filter(({ id }) => isSystemId(id)),
    (id, tuple) => system.add(id, inMemtx(id, tuple)),
  );
  await system.drain((id, bytes, start, end) => snapshot.tuple(spaces.get(id)!, bytes, start, end));
  const own = new PrimaryOrder(instance, spaces);
  for (const space of spaces.values())
    if (!isSystemId(space.id)) for (const tuple of sampleOf(space)) own.add(space.id, viewOf(tuple));
  await own.drain((id, bytes, start, end) => snapshot.tuple(spaces.get(id)!, bytes, start, end));
  out.close();
}
