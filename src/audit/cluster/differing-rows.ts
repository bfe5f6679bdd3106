/** The keys at which two members' rows of one space differ, in the order of the primary index. */
import { show } from '../../msgpack/display.js';
import { viewOf } from '../../msgpack/tuple.js';
import { keyOf } from '../../schema/keys.js';
import type { Space } from '../../schema/model.js';
import type { Instance } from '../../storage/instance.js';
import { PrimaryOrder, eachLiveRow } from '../../storage/rows.js';
import type { Finding, FindingRow } from '../report-types.js';
import { rowIdOf } from '../tally.js';

/** One key, with the row that each of two members has under it, if any. */
export function rowOnBothSides(key: Buffer, here: Buffer | undefined, there: Buffer | undefined): FindingRow {
  return {
    primaryKey: show(key),
    key: show(key),
    storedKey: show(key, 0, true),
    keyHex: key.toString('hex'),
    tupleHex: here?.toString('hex') ?? '',
    // Rows may differ in their encodings alone.
    sides: { here: here ? show(here, 0, true) : null, there: there ? show(there, 0, true) : null },
  };
}

const hasSamePrimary = (a: Space, b: Space | undefined): boolean =>
  JSON.stringify(a.indexes[0]?.parts.map(({ field, type }) => [field, type])) ===
  JSON.stringify(b?.indexes[0]?.parts.map(({ field, type }) => [field, type]));

/** Both members' rows are sorted together, so that those of one key meet. Undefined if their primary keys are not alike. */
export async function differingRows(
  here: Instance,
  there: Instance,
  spaceId: number,
  { maxRows, identifyRows }: { maxRows: number; identifyRows: boolean },
): Promise<Pick<Finding, 'rows' | 'rowCount' | 'rowIds'> | undefined> {
  const [space, theirs] = [here, there].map(({ spaces }) => spaces.find(({ id }) => id === spaceId));
  if (!space?.indexes[0] || !hasSamePrimary(space, theirs)) return undefined;
  const order = new PrimaryOrder(here, new Map([[spaceId, space]]));
  await eachLiveRow(here, [space], (id, tuple) => order.addTagged(id, tuple, 0));
  await eachLiveRow(there, [theirs!], (id, tuple) => order.addTagged(id, tuple, 1));

  const found = { rows: [] as FindingRow[], rowCount: 0 };
  const rowIds: number[] = [];
  let key: Buffer | undefined;
  let sides: (Buffer | undefined)[] = [];
  const finishKey = (): void => {
    const [own, other] = sides;
    if (!key || (own && other?.equals(own))) return;
    if (identifyRows) rowIds.push(rowIdOf(key, undefined));
    if (found.rowCount++ < maxRows)
      found.rows.push({ ...rowOnBothSides(key, own, other), ...(identifyRows && { rowId: rowIds.at(-1)! }) });
  };
  await order.drain((_, bytes, start, end) => {
    const tuple = Buffer.from(bytes.subarray(start, end - 1));
    const own = keyOf(space.indexes[0]!.parts, viewOf(tuple));
    if (!key?.equals(own)) {
      finishKey();
      [key, sides] = [own, []];
    }
    sides[bytes[end - 1]!] = tuple;
  });
  finishKey();
  return { ...found, ...(rowIds.length > 0 && { rowIds }) };
}
