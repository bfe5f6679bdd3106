/** Plans a change of field types. */
import type { Located } from '../audit/findings.js';
import { usage } from '../errors.js';
import { sameCollation } from '../rules/collation.js';
import { contains, isFloating } from '../rules/field-types.js';
import { Shape } from '../rules/ordinary.js';
import { NONE, SOURCE, except, hasSource, hasTarget, namesOf } from '../rules/subset.js';
import { type Index, type Part, type Place, carriesPrimary, placeName, samePlace } from '../schema/model.js';
import { obstacleOf } from '../storage/instance.js';
import { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';
import { orderDissent } from './entries.js';
import { type AlterRequest, resolveRequest } from './request.js';
import { checkNewType } from './schema-rules.js';

/** Why a part's new type needs the index to be built again; nothing when validating the rows is enough. */
function rebuildReason(draft: Draft, change: SpaceChange, index: Index, from: Part, to: Part): string | undefined {
  const { source } = draft.instance;
  const { space } = change.before;
  const shapes = (draft.input.spaces.get(space.id)?.shapes ?? []).reduce((all, own) => all | own, 0);
  const leavesUnsigned = from.type === 'unsigned' || to.type === 'unsigned';
  if (isFloating(from.type) || isFloating(to.type))
    return 'a change to or from a floating-point type changes order and equality';
  if (!sameCollation(from.collation, to.collation)) return 'the part loses its collation';
  if (index.kind === 'hash' && source.loneUnsignedHash && leavesUnsigned)
    return 'the source hashes unsigned parts by a method of their own';
  if (source.unsignedByHeader && leavesUnsigned && shapes & (1 << Shape.wide))
    return 'the source orders unsigned parts by encoding, and some keys are wide';
  if (!contains(to.type, from.type) && space.engine === 'vinyl')
    return 'old versions of rows in its runs may not fit the new type';
  return undefined;
}

function serverGap(change: SpaceChange, index: Index, from: Part, to: Part): string | undefined {
  const unchecked = index.unique ? ' or check that its keys stay unique' : '';
  if (change.before.space.engine === 'memtx')
    return `The source's own alter would only validate the rows; it would not rebuild the index${unchecked}.`;
  if (contains(to.type, from.type))
    return `The source's own alter would keep the runs as they are; it would not rebuild the index${unchecked}.`;
  return index.id === 0 ? "The source's own alter cannot rebuild a non-empty vinyl primary index." : undefined;
}

function decide(draft: Draft, change: SpaceChange): void {
  const [{ space }, { space: changed }] = [change.before, change.after];
  space.indexes.forEach((index, i) => {
    const ordering = ({ parts, entryParts }: Index): Part[] => (carriesPrimary(space, index) ? entryParts : parts);
    const after = ordering(changed.indexes[i]!);
    ordering(index).forEach((from, n) => {
      const to = after[n] ?? from;
      const converts = change.recodes(from);
      if (index.unchecked || (from.type === to.type && from.scale === to.scale && !converts)) return;
      const carried = n < index.parts.length ? '' : 'it carries the primary key, and ';
      const reason = rebuildReason(draft, change, index, from, to);
      if (reason) change.rebuild(index, carried + reason, serverGap(change, index, from, to));
      else if (converts) change.rebuild(index, `${carried}its keys are re-encoded`);
      else if (!change.rebuilds(index))
        change.decisions.set(index.id, {
          action: 'validated',
          reason: `${carried}order and equality stay as they are`,
        });
    });
  });
  if (space.engine === 'vinyl' && (change.changesRows || change.rebuilds({ id: 0 }))) {
    for (const index of space.indexes)
      change.rebuild(
        index,
        change.changesRows ? 'rows of this vinyl space are rewritten' : 'the primary index is rebuilt',
      );
  }
}

/** The format and each index on a field all name the same rows; the finding with the most is enough. */
function withoutEchoes(errors: Located[]): Located[] {
  const weight = ({ fault }: Located): number => fault.rows + (fault.cause === 'lossy-conversion' ? 0.5 : 0);
  const echoes = ({ fault: a }: Located, { fault: b }: Located): boolean =>
    a.kind === 'type-mismatch' &&
    a.spaceId === b.spaceId &&
    a.detail === b.detail &&
    except(a.holdsUnder, b.holdsUnder) === NONE;
  return errors.filter(
    (error, i) =>
      !errors.some(
        (other, j) =>
          i !== j &&
          echoes(error, other) &&
          (weight(other) > weight(error) || (weight(other) === weight(error) && (j < i || !echoes(other, error)))),
      ),
  );
}

async function checkOrder(draft: Draft, change: SpaceChange): Promise<void> {
  const { space } = change.after;
  const vinyl = new VinylSpace(draft.instance, change.before.space);
  for (const index of space.indexes.filter((own) => change.rebuilds(own))) {
    const dissent = await orderDissent(vinyl, change, index, draft.ruleSets);
    const others = namesOf(draft.ruleSets, except(dissent, SOURCE)).join(', ');
    if (others) {
      draft.refuse(
        'no-common-order',
        `No order of its runs suits both ${draft.ruleSets[1]!.name} and ${others}.`,
        'Use `number` rather than `double`, or plan for one target.',
        space,
        index,
      );
    } else if (dissent !== NONE)
      draft.targetOnly.push(
        `The source would search the runs of ${space.name}.${index.name} in another order than the targets.`,
      );
  }
}

export async function planAlter(draft: Draft, requests: AlterRequest[], convert: boolean): Promise<void> {
  const asked: (Place & { spaceId: number; detail: string })[] = [];
  for (const request of requests) {
    const { space, place } = resolveRequest(draft.instance.spaces, request);
    if (asked.some((other) => other.spaceId === space.id && samePlace(other, place)))
      throw usage(`${request.target} is given twice`);
    asked.push({ ...place, spaceId: space.id, detail: `field ${placeName(space, place)} as ${request.type}` });
    const change = draft.change(space);
    const { after } = change;
    change.after = after.retyped(place, request);
    if (!checkNewType(draft, change, place, request.type)) change.after = after;
    else if (convert)
      change.recodings.push({ ...place, to: 'converted', type: request.type, scale: request.scale ?? 0 });
    if (obstacleOf(draft.instance, space)) draft.changes.delete(space.id);
  }

  const errors = await draft.trial();
  for (const change of draft.changes.values()) decide(draft, change);
  const concerns = ({ fault: { spaceId, indexId, detail } }: Located): boolean =>
    draft.changes.get(spaceId)?.decisions.has(indexId) === true ||
    asked.some((place) => place.spaceId === spaceId && place.detail === detail);
  const wasThere = new Set(
    draft.errors.filter(({ fault }) => hasSource(fault.holdsUnder)).map(({ finding }) => finding.id),
  );
  for (const { finding, fault } of withoutEchoes(errors.filter(concerns))) {
    const hint =
      finding.cause === 'field-type' && !convert
        ? 'Correct these rows, or choose a type that holds them. --convert re-encodes the values that have an equal in the new type.'
        : undefined;
    if (hasTarget(fault.holdsUnder)) draft.blockers.push({ ...finding, remedy: hint ?? finding.remedy });
    else if (wasThere.has(finding.id)) draft.remaining.push(finding);
    else
      draft.targetOnly.push(
        `On the source, in ${[finding.space, finding.index].filter(Boolean).join('.')}: ${finding.message}`,
      );
  }
  // A validated vinyl index keeps its files, and with them their faults.
  const keepsFault = ({ fault: { spaceId, indexId }, finding }: Located): boolean => {
    const change = draft.changes.get(spaceId);
    return (
      !change?.rebuilds({ id: indexId }) &&
      ![...draft.remaining, ...draft.blockers].some(({ id }) => id === finding.id) &&
      (!change?.decisions.has(indexId) || change.before.space.engine === 'vinyl')
    );
  };
  const cured = ({ fault, finding }: Located): boolean =>
    fault.kind === 'type-mismatch' &&
    draft.changes.has(fault.spaceId) &&
    !errors.some((error) => error.finding.id === finding.id);
  draft.remaining.push(
    ...draft.errors
      .filter((error) => keepsFault(error) && !cured(error) && error.finding.kind !== 'replay-conflict')
      .map(({ finding }) => finding),
  );

  for (const change of draft.changes.values())
    if (change.after.space.engine === 'vinyl') await checkOrder(draft, change);
}
