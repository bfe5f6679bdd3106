/**
 * Invariant: writes that two members have yet to exchange can be applied on both. Two inserts of one key cannot:
 *
 *   a   1:5   insert {2, 'a'}
 *   b   2:1   insert {2, 'b'}      each stops at the other's, so no lag explains why they are apart
 *
 * Members that have long exchanged writes may have a trigger or replication_skip_conflict for that, so they are asked.
 */
import { BlockReader } from '../../files/block-reader.js';
import { Row, RowType, eachRow, isWrite } from '../../files/row.js';
import type { Vclock } from '../../files/vclock.js';
import * as mp from '../../msgpack/cursor.js';
import { keyOf } from '../../schema/keys.js';
import { isSystemId } from '../../schema/model.js';
import type { Instance } from '../../storage/instance.js';
import { breathe } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { Finding, InstanceReport } from '../report-types.js';
import { rowOnBothSides } from './differing-rows.js';
import { hasWrites } from './questions.js';
import { mayBeCancelled, nameFrom } from './replica-sets.js';

/** Replication stops at the first conflict, so it is among the first writes that a member lacks. */
const MOST_INSERTS = 100_000;

/** By space and primary key, the rows that were inserted after a point and not deleted again. */
export type Inserts = Map<string, { space: string; key: Buffer; tuple: Buffer }>;

/** `then` is the instance at `point`, and `end` where its audit ended. */
export async function laterInserts(then: Instance, point: Vclock, end: Vclock): Promise<Inserts> {
  const inserts: Inserts = new Map();
  const spaces = new Map(then.spaces.filter(({ id, local }) => !local && !isSystemId(id)).map((own) => [own.id, own]));
  const see = ({ type, replica, lsn, spaceId, indexId, bytes, keyAt, tuple }: Row): void => {
    const space = isWrite(type) ? spaces.get(spaceId) : undefined;
    if (!space?.indexes[0] || lsn <= (point[replica] ?? Infinity) || lsn > (end[replica] ?? 0)) return;
    if (type === RowType.delete && indexId === 0)
      inserts.delete(`${spaceId} ${mp.valueAt(bytes, keyAt).toString('hex')}`);
    if (type !== RowType.insert || inserts.size >= MOST_INSERTS) return;
    const key = keyOf(space.indexes[0].parts, tuple);
    inserts.set(`${spaceId} ${key.toString('hex')}`, { space: space.name, key: Buffer.from(key), tuple: tuple.copy() });
  };
  const row = new Row();
  for (const log of then.files.logs)
    for (const blocks = new BlockReader(log, () => undefined); blocks.next(); await breathe())
      eachRow(blocks, row, see);
  return inserts;
}

function certaintyOf(member: InstanceReport, other: InstanceReport, targets: string[]): Partial<Finding> {
  const [id, otherId] = [member.member?.id ?? -1, other.member?.id ?? -1];
  const areWriters = other.vclock![id] && member.vclock![otherId];
  return areWriters || mayBeCancelled(member, other)
    ? { kind: 'risk', settledBy: hasWrites(otherId, other.vclock![otherId]!) }
    : { kind: 'replica-mismatch', rules: targets };
}

/** It goes to the second member, which has fewer writes. */
export function conflictFinding(
  [other, theirs]: [InstanceReport, Inserts],
  [member, own]: [InstanceReport, Inserts],
  targets: string[],
  maxRows: number,
): { member: InstanceReport; finding: Finding } | undefined {
  const shared = [...own].filter(([place]) => theirs.has(place));
  const space = shared[0]?.[1].space;
  if (space === undefined) return undefined;
  const rows = shared
    .filter(([, insert]) => insert.space === space)
    .map(([place, { key, tuple }]) => rowOnBothSides(key, tuple, theirs.get(place)!.tuple));
  const finding = generalFinding('conflicting-inserts', space, {
    space,
    ...certaintyOf(member, other, targets),
    message: `It and ${nameFrom(member, other)} have each inserted these keys, and neither has the other's write.`,
    rowCount: rows.length,
    rows: rows.slice(0, maxRows),
  });
  return { member, finding };
}
