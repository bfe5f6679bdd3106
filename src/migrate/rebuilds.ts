/** Which indexes an alter must build again, and for which it is enough to validate the rows. */
import { sameCollation } from '../rules/collation.js';
import { contains, isFloating, isUnsigned } from '../rules/field-types.js';
import { Shape } from '../rules/ordinary.js';
import { type Index, type Part, carriesPrimary } from '../schema/model.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';

/** Old releases hash and order an `unsigned` part otherwise than any other integer part. */
function unsignedReason(draft: Draft, change: SpaceChange, index: Index, from: Part, to: Part): string | undefined {
  const { source } = draft.instance;
  const shapes = draft.input.spaces.get(change.before.space.id)?.shapes ?? [];
  const hasWideKeys = shapes.some((own) => own & (1 << Shape.wide));
  const toOrFromUnsigned = (from.type === 'unsigned') !== (to.type === 'unsigned');
  if (index.kind === 'hash' && source.loneUnsignedHash && toOrFromUnsigned)
    return 'the source hashes unsigned parts by a method of their own';
  if (source.unsignedByHeader && isUnsigned(from.type) !== isUnsigned(to.type) && hasWideKeys)
    return 'the source orders unsigned parts by encoding, and some keys are wide';
  return undefined;
}

/** Why a part's new type needs the index to be built again; nothing when validating the rows is enough. */
export function rebuildReason(
  draft: Draft,
  change: SpaceChange,
  index: Index,
  from: Part,
  to: Part,
): string | undefined {
  if (from.type !== to.type && (isFloating(from.type) || isFloating(to.type)))
    return 'a change to or from a floating-point type changes order and equality';
  if (!sameCollation(from.collation, to.collation))
    return to.collation ? 'the part gets another collation' : 'the part loses its collation';
  if (from.nullable !== to.nullable && (from.nullable || index.unique)) return 'the part takes nulls otherwise';
  const unsigned = unsignedReason(draft, change, index, from, to);
  if (unsigned) return unsigned;
  if (!contains(to.type, from.type) && change.before.space.engine === 'vinyl')
    return 'old versions of rows in its runs may not fit the new type';
  return undefined;
}

/** What the source's own alter would leave undone. */
function serverGap(change: SpaceChange, index: Index, from: Part, to: Part): string | undefined {
  const unchecked = index.unique ? ' or check that its keys stay unique' : '';
  if (change.before.space.engine === 'memtx')
    return `The source's own alter would only validate the rows; it would not rebuild the index${unchecked}.`;
  if (contains(to.type, from.type))
    return `The source's own alter would keep the runs as they are; it would not rebuild the index${unchecked}.`;
  return index.id === 0 ? "The source's own alter cannot rebuild a non-empty vinyl primary index." : undefined;
}

function decideIndex(draft: Draft, change: SpaceChange, index: Index, changed: Index): void {
  const orderingOf = ({ parts, entryParts }: Index): Part[] =>
    carriesPrimary(change.before.space, index) ? entryParts : parts;
  orderingOf(index).forEach((from, n) => {
    const to = orderingOf(changed)[n] ?? from;
    const converts = change.recodes(from);
    const keepsType = from.type === to.type && from.scale === to.scale;
    const keepsOptions = from.nullable === to.nullable && sameCollation(from.collation, to.collation);
    if (keepsType && keepsOptions && !converts) return;
    const carried = n < index.parts.length ? '' : 'it carries the primary key, and ';
    const reason = rebuildReason(draft, change, index, from, to);
    if (reason) change.rebuild(index, carried + reason, keepsType ? undefined : serverGap(change, index, from, to));
    else if (converts) change.rebuildForRows(index, `${carried}its keys are re-encoded`);
    else if (!change.rebuilds(index))
      change.decisions.set(index.id, { action: 'validated', reason: `${carried}order and equality stay as they are` });
  });
}

/** It comes after the trial, which tells whether any row is rewritten. */
export function decideIndexes(draft: Draft, change: SpaceChange): void {
  const { engine, indexes } = change.before.space;
  indexes.forEach((index, i) => {
    if (!index.unchecked) decideIndex(draft, change, index, change.after.space.indexes[i]!);
  });
  if (engine !== 'vinyl' || !(change.changesRows || change.rebuilds({ id: 0 }))) return;
  const reason = change.changesRows ? 'rows of this vinyl space are rewritten' : 'the primary index is rebuilt';
  for (const index of indexes) change.rebuildForRows(index, reason);
}
