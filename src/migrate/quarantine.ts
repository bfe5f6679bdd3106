/** The rows that a repair removes: one JSON object a line, each complete in itself and marked with its version. */
import { show } from '../msgpack/display.js';
import { viewOf } from '../msgpack/tuple.js';
import { keyOf } from '../schema/keys.js';
import type { Draft } from './draft.js';

export const QUARANTINE_NAME = 'quarantine.jsonl';
const VERSION = 1;

export function* quarantineLines({ changes, instance }: Draft): Generator<string> {
  for (const { before, removals } of changes.values()) {
    const { id: spaceId, name: space, indexes } = before.space;
    const primaryKeyOf = (tuple: Buffer): string => show(keyOf(indexes[0]!.parts, viewOf(tuple)), 0, true);
    for (const { tuple, index, finding, kept } of removals.values()) {
      const origin = { version: VERSION, instance: instance.files.snapshot.instance, space, spaceId, index, finding };
      yield `${JSON.stringify({ ...origin, primaryKey: primaryKeyOf(tuple), keptPrimaryKey: primaryKeyOf(kept), tupleHex: tuple.toString('hex') })}\n`;
    }
  }
}
