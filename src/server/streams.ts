/** Puts to a server what only it can answer, for every row of a space, a batch at a time. */
import * as mp from '../msgpack/cursor.js';
import type { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { hasUnknownText } from '../rules/known-text.js';
import { KeyReader, entriesOf, keyOf } from '../schema/keys.js';
import { type Index, type Space, isCollated, isKeyed } from '../schema/model.js';
import type { Instance } from '../storage/instance.js';
import { eachLiveRow } from '../storage/rows.js';
import { Batches } from './batches.js';
import type { Refusal, ServerProcess } from './server-process.js';

/** Past this many, rows are counted and not kept. */
export const KEPT_ROWS = 1000;

export interface RefusedRows extends Refusal {
  space: Space;
  /** For twins and missed rows: the index in which they are. */
  index?: Index;
  count: number;
  tuples: Buffer[];
}

function inBatches(
  instance: Instance,
  space: Space,
  itemsOf: (tuple: TupleView) => Buffer[],
  send: (items: Buffer[]) => Promise<void>,
): Promise<void> {
  const batches = new Batches(instance.workspace, send);
  const addRow = (_: number, tuple: TupleView): void => {
    for (const item of itemsOf(tuple)) batches.add(item, item.length);
  };
  return batches.fill(() => instance.workspace.scope(() => eachLiveRow(instance, [space], addRow)));
}

/** Writes each row, through the space's constraints and the functions of its indexes. */
export async function tryRows(
  instance: Instance,
  server: ServerProcess,
  space: Space,
): Promise<RefusedRows | undefined> {
  let refusal: RefusedRows | undefined;
  await server.ask('begin_rows');
  await inBatches(
    instance,
    space,
    (tuple) => [tuple.copy()],
    async (rows) => {
      const { refused } = await server.ask<{ refused: { place: number; refusal: Refusal }[] }>(
        'try_rows',
        { space: space.id },
        rows,
      );
      for (const { place, refusal: own } of refused) {
        refusal ??= { ...own, space, count: 0, tuples: [] };
        if (refusal.count++ < KEPT_ROWS) refusal.tuples.push(rows[place]!);
      }
    },
  );
  return refusal;
}

/** Whether a unique index has keys whose equality is not known here. */
export async function needsServersKeys(instance: Instance, space: Space, index: Index): Promise<boolean> {
  if (!index.unique || index.functional) return index.unique;
  if (!isKeyed(index) || !isCollated(index)) return false;
  const keys = new KeyReader(index.parts);
  let isUnknown = false;
  await instance.workspace.scope(() =>
    eachLiveRow(instance, [space], (_, tuple) => {
      isUnknown ||= entriesOf(keys, tuple).some((key) => hasUnknownText(index.parts, key));
    }),
  );
  return isUnknown;
}

export async function findTwins(
  instance: Instance,
  server: ServerProcess,
  space: Space,
  index: Index,
): Promise<RefusedRows | undefined> {
  const primaryKeyOf = (tuple: TupleView): string => keyOf(space.indexes[0]!.parts, tuple).toString('hex');
  const keys = new KeyReader(index.parts);
  const entries = (tuple: TupleView): Buffer[] =>
    entriesOf(keys, tuple)
      .filter((key) => mp.itemsAt(key, 0).every((at) => mp.kindAt(key, at) !== mp.NIL))
      .map((key) =>
        new Writer()
          .array(index.parts.length + 1)
          .raw(key, mp.contentAt(key, 0))
          .string(primaryKeyOf(tuple))
          .take(),
      );
  const place = { space: space.id, index: index.id };
  const twins = new Set<string>();
  await server.ask('begin_keys', place);
  await inBatches(instance, space, index.functional ? (tuple) => [tuple.copy()] : entries, async (items) => {
    const answer = await server.ask<{ twins: string[][] }>(
      index.functional ? 'add_computed_keys' : 'add_keys',
      place,
      items,
    );
    for (const primaryKey of answer.twins.flat()) twins.add(primaryKey);
  });
  if (twins.size === 0) return undefined;
  const tuples: Buffer[] = [];
  await eachLiveRow(instance, [space], (_, tuple) => {
    if (tuples.length < KEPT_ROWS && twins.has(primaryKeyOf(tuple))) tuples.push(tuple.copy());
  });
  return { space, index, said: `${twins.size} rows share their keys`, count: twins.size, tuples };
}
