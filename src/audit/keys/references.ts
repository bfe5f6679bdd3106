/**
 * Invariant: the row that a foreign key names exists.
 *
 * Parents' and children's keys are sorted together, parents first, so a child that does not follow its parent has
 * none. Values match as the parent's index compares them. A key with a null in it names no row.
 */
import * as mp from '../../msgpack/cursor.js';
import { TupleView } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { compareKeys } from '../../rules/compare.js';
import { fits } from '../../rules/field-types.js';
import { hasUnknownText, spellingOf } from '../../rules/known-text.js';
import { ruleSet } from '../../rules/rule-sets.js';
import { writeSortKey } from '../../rules/sort-key.js';
import type { ForeignKey } from '../../schema/dependents.js';
import { KeyReader } from '../../schema/keys.js';
import { type Part, type Space, hasCollation } from '../../schema/model.js';
import { Sorter } from '../../scratch/sorter.js';
import type { Instance } from '../../storage/instance.js';
import { eachLiveRow } from '../../storage/rows.js';

const BY_VALUE = ruleSet('latest');
const [PARENT, CHILD] = [0, 1];

/** A space as it is, or as a plan would leave it. */
export interface RowSource {
  stored: Space;
  space: Space;
  /** The row that takes a stored row's place, if any. */
  transform(tuple: TupleView): TupleView | undefined;
}

export const asStored = (space: Space): RowSource => ({ stored: space, space, transform: (tuple) => tuple });

export interface Orphan {
  /** As stored, and valid only during the call. */
  row: TupleView;
  key: Buffer;
  /** False when only the server's collation can tell. */
  isCertain: boolean;
}

/** The parent's fields, with the types and collations of the index that a server would look them up in. */
export function parentParts({ parentFields }: ForeignKey, parent: Space): Part[] {
  const covers = ({ parts }: Space['indexes'][number]): boolean =>
    parentFields.every((field) =>
      parts.slice(0, parentFields.length).some((part) => part.field === field && part.path.length === 0),
    );
  const indexes = parent.indexes.filter((index) => !index.unchecked && covers(index));
  const index = indexes.find(({ unique, parts }) => unique && parts.length === parentFields.length) ?? indexes[0];
  return parentFields.map((field) => ({
    field,
    path: [],
    type: parent.format[field]?.type ?? 'any',
    nullable: true,
    scale: 0,
    typeAt: [],
    ...index?.parts.find((part) => part.field === field),
    excludeNull: false,
    descending: false,
  }));
}

export async function eachOrphan(
  instance: Instance,
  foreignKey: ForeignKey,
  parent: RowSource,
  child: RowSource,
  visit: (orphan: Orphan) => void,
): Promise<void> {
  const parts = parentParts(foreignKey, parent.space);
  const isCollated = hasCollation(parts);
  const readers = [
    new KeyReader(parts),
    new KeyReader(parts.map((part, i) => ({ ...part, field: foreignKey.childFields[i]! }))),
  ];
  // A record is its side, its key and, for a child, the stored row.
  const keyAt = (bytes: Buffer, at: number): Buffer => mp.valueAt(bytes, at + 1);
  const sorter = new Sorter(
    instance.workspace,
    (a, i, b, j) => (isCollated ? compareKeys(parts, BY_VALUE, keyAt(a, i), keyAt(b, j)) : 0) || a[i]! - b[j]!,
  );
  const [sortKey, record] = [new Writer(), new Writer()];
  let hasUnknownParent = false;

  const add = (side: number, source: RowSource, stored: TupleView): void => {
    const tuple = source.transform(stored);
    const keys = readers[side]!;
    if (!tuple || !keys.first(tuple) || keys.hasNull()) return;
    const key = keys.key();
    const isValidKey = (): boolean =>
      mp.itemsAt(key, 0).every((at, i) => fits(parts[i]!.type, BY_VALUE, key, at, parts[i]!.scale));
    if (side === CHILD && !isValidKey()) return visit({ row: stored, key, isCertain: true });
    if (side === PARENT && isCollated) hasUnknownParent ||= hasUnknownText(parts, key);
    record.clear().byte(side).raw(key);
    if (side === CHILD) record.raw(stored.bytes, stored.start, stored.end);
    sorter.add(writeSortKey(sortKey.clear(), parts, BY_VALUE, key), record.bytes, 0, record.length);
  };
  await eachLiveRow(instance, [...new Set([parent.stored, child.stored])], (spaceId, stored) => {
    if (spaceId === foreignKey.parentId) add(PARENT, parent, stored);
    if (spaceId === foreignKey.childId) add(CHILD, child, stored);
  });

  /** The parents that Node calls equal to the last one. */
  let parents: Buffer[] = [];
  const view = new TupleView();
  await sorter.drain((bytes, _, start, end) => {
    const key = keyAt(bytes, start);
    if (parents[0] && compareKeys(parts, BY_VALUE, parents[0], key) !== 0) parents = [];
    if (bytes[start] === PARENT) {
      parents.push(key);
      return;
    }
    if (parents.some((other) => !isCollated || spellingOf(parts, other) === spellingOf(parts, key))) return;
    const isCertain = !isCollated || !(hasUnknownParent || hasUnknownText(parts, key));
    visit({ row: view.load(bytes, start + 1 + key.length, end), key: mp.copyOf(key), isCertain });
  });
}
