/** The file in which a person chooses among duplicates: each row as values, where the rows differ, and their children. */
import type { Finding } from '../audit/report-types.js';
import * as mp from '../msgpack/cursor.js';
import { toJson } from '../msgpack/display.js';
import { type TupleView, viewOf } from '../msgpack/tuple.js';
import type { Space } from '../schema/model.js';
import { type Instance, readableSpaces } from '../storage/instance.js';
import { eachLiveRow } from '../storage/rows.js';
import { CHOICES_FORMAT, CHOICES_VERSION } from './keep.js';

const fieldName = (space: Space, field: number): string => space.format[field]?.name ?? `field ${field + 1}`;

const valuesOf = (space: Space, tuple: Buffer): Record<string, unknown> =>
  Object.fromEntries(mp.itemsAt(tuple, 0).map((at, field) => [fieldName(space, field), JSON.parse(toJson(tuple, at))]));

/** The same for one number in any encoding. */
const keyText = (tuple: TupleView, fields: number[]): string =>
  JSON.stringify(
    fields.map((field): unknown =>
      tuple.field(field) < 0 ? null : JSON.parse(toJson(tuple.bytes, tuple.field(field))),
    ),
  );

/** For each row, by its hex, how many rows of each other space name it. */
async function childrenOf(
  instance: Instance,
  space: Space,
  tuples: Buffer[],
): Promise<Map<string, Record<string, number>>> {
  const children = new Map(tuples.map((tuple): [string, Record<string, number>] => [tuple.toString('hex'), {}]));
  for (const { childId, childFields, parentFields } of instance.dependents.foreignKeys.filter(
    ({ parentId }) => parentId === space.id,
  )) {
    const child = readableSpaces(instance).find(({ id }) => id === childId);
    if (!child) continue;
    const counts = new Map(tuples.map((tuple) => [keyText(viewOf(tuple), parentFields), 0]));
    await eachLiveRow(instance, [child], (_, tuple) => {
      const key = keyText(tuple, childFields);
      if (counts.has(key)) counts.set(key, counts.get(key)! + 1);
    });
    for (const tuple of tuples) {
      const own = children.get(tuple.toString('hex'))!;
      own[child.name] = (own[child.name] ?? 0) + counts.get(keyText(viewOf(tuple), parentFields))!;
    }
  }
  return children;
}

export async function choicesTemplate(instance: Instance, groups: Finding[]): Promise<object> {
  const choices: object[] = [];
  for (const space of instance.spaces.filter(({ name }) => groups.some((group) => group.space === name))) {
    const own = groups.filter((group) => group.space === space.name);
    const children = await childrenOf(
      instance,
      space,
      own.flatMap(({ rows }) => rows.map(({ tupleHex }) => Buffer.from(tupleHex, 'hex'))),
    );
    for (const { id, index, rows } of own) {
      const values = rows.map(({ tupleHex }) => valuesOf(space, Buffer.from(tupleHex, 'hex')));
      const names = [...new Set(values.flatMap(Object.keys))];
      choices.push({
        id,
        space: space.name,
        index,
        keep: null,
        differIn: names.filter((name) => new Set(values.map((row) => JSON.stringify(row[name]))).size > 1),
        rows: rows.map(({ primaryKey, storedKey, tupleHex }, i) => ({
          row: i + 1,
          primaryKey,
          key: storedKey,
          values: values[i],
          children: children.get(tupleHex),
          tupleHex,
        })),
      });
    }
  }
  const help = 'Set each "keep" to the "row" number of the row that stays, or to "first" or "last".';
  return { format: CHOICES_FORMAT, version: CHOICES_VERSION, help, choices };
}
