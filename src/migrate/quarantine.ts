/** The rows that a repair removes: one JSON object a line, each complete in itself and marked with its version. */
import { show } from '../msgpack/display.js';
import { viewOf } from '../msgpack/tuple.js';
import { keyOf } from '../schema/keys.js';
import type { Space } from '../schema/model.js';
import type { Removal } from './change.js';
import type { Draft } from './draft.js';

export const QUARANTINE_NAME = 'quarantine.jsonl';
export const QUARANTINE_VERSION = 1;

/** A row's line up to its bytes, which a script fills in as they are when it removes the row. */
export function lineStartOf(
  { instance }: Draft,
  { id: spaceId, name: space, indexes }: Space,
  { tuple, index, finding, kept }: Removal,
): string {
  const primaryKeyOf = (row: Buffer): string => show(keyOf(indexes[0]!.parts, viewOf(row)), 0, true);
  const origin = {
    version: QUARANTINE_VERSION,
    instance: instance.files.snapshot.instance,
    space,
    spaceId,
    index,
    finding,
  };
  return JSON.stringify({
    ...origin,
    primaryKey: primaryKeyOf(tuple),
    keptPrimaryKey: primaryKeyOf(kept),
    tupleHex: '',
  }).slice(0, -2);
}

export function* quarantineLines(draft: Draft): Generator<string> {
  for (const { before, removals } of draft.changes.values())
    for (const removal of removals.values())
      yield `${lineStartOf(draft, before.space, removal)}${removal.tuple.toString('hex')}"}\n`;
}
