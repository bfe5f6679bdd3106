/** Plans a change of field types. */
import type { Located } from '../audit/findings.js';
import { type Unmet, sameUnmet } from '../audit/unmet.js';
import { CAUSES } from '../causes/catalogue.js';
import { PLAN_REMEDIES } from '../causes/plan-remedies.js';
import { REFUSALS } from '../causes/refusals.js';
import { usage } from '../errors.js';
import { digitsHeldBy } from '../rules/cast.js';
import { sameCollation } from '../rules/collation.js';
import { contains, existsIn, isFloating, isUnsigned } from '../rules/field-types.js';
import { Shape } from '../rules/ordinary.js';
import { NONE, SOURCE, except, hasSource, hasTarget, namesOf } from '../rules/subset.js';
import { type Index, type Part, type Place, type Space, carriesPrimary, samePlace } from '../schema/model.js';
import { requirementsOf } from '../schema/validate.js';
import { whyUnreadable } from '../storage/instance.js';
import { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import { type AskedPlace, type OptionChanges, changeOptions } from './alter-options.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';
import { orderDissent } from './entries.js';
import { type AlterRequest, resolveRequest } from './request.js';
import { checkNewType } from './schema-rules.js';

/** Why a part's new type needs the index to be built again; nothing when validating the rows is enough. */
export function rebuildReason(
  draft: Draft,
  change: SpaceChange,
  index: Index,
  from: Part,
  to: Part,
): string | undefined {
  const { source } = draft.instance;
  const { space } = change.before;
  const shapes = (draft.input.spaces.get(space.id)?.shapes ?? []).reduce((all, own) => all | own, 0);
  const leavesUnsigned = from.type !== to.type && (from.type === 'unsigned' || to.type === 'unsigned');
  if (from.type !== to.type && (isFloating(from.type) || isFloating(to.type)))
    return 'a change to or from a floating-point type changes order and equality';
  if (!sameCollation(from.collation, to.collation))
    return to.collation ? 'the part gets another collation' : 'the part loses its collation';
  if (from.nullable !== to.nullable && (from.nullable || index.unique)) return 'the part takes nulls otherwise';
  if (index.kind === 'hash' && source.loneUnsignedHash && leavesUnsigned)
    return 'the source hashes unsigned parts by a method of their own';
  if (source.unsignedByHeader && isUnsigned(from.type) !== isUnsigned(to.type) && shapes & (1 << Shape.wide))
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
      const keepsType = from.type === to.type && from.scale === to.scale;
      const keepsOptions = from.nullable === to.nullable && sameCollation(from.collation, to.collation);
      if (index.unchecked || (keepsType && keepsOptions && !converts)) return;
      const carried = n < index.parts.length ? '' : 'it carries the primary key, and ';
      const reason = rebuildReason(draft, change, index, from, to);
      if (reason) change.rebuild(index, carried + reason, keepsType ? undefined : serverGap(change, index, from, to));
      else if (converts) change.rebuildForRows(index, `${carried}its keys are re-encoded`);
      else if (!change.rebuilds(index))
        change.decisions.set(index.id, {
          action: 'validated',
          reason: `${carried}order and equality stay as they are`,
        });
    });
  });
  if (space.engine === 'vinyl' && (change.changesRows || change.rebuilds({ id: 0 }))) {
    for (const index of space.indexes)
      change.rebuildForRows(
        index,
        change.changesRows ? 'rows of this vinyl space are rewritten' : 'the primary index is rebuilt',
      );
  }
}

/** The format and each index on a field all name the same rows; the finding with the most is enough. */
function withoutEchoes(errors: Located[]): Located[] {
  const weight = ({ fault }: Located): number => fault.rows + (CAUSES[fault.cause].explainsMisfit ? 0.5 : 0);
  const echoes = ({ fault: a }: Located, { fault: b }: Located): boolean =>
    a.kind === 'type-mismatch' &&
    a.spaceId === b.spaceId &&
    sameUnmet(a.unmet, b.unmet) &&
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
    if (others) draft.refuse(REFUSALS.noCommonOrder(draft.ruleSets[1]!.name, others), space, index);
    else if (dissent !== NONE)
      draft.targetOnly.push(
        `The source would search the runs of ${space.name}.${index.name} in another order than the targets.`,
      );
  }
}

export interface AlterSettings extends OptionChanges {
  /** Re-encode values where nothing is lost. */
  convert?: boolean | undefined;
  /** Also turn them into values of another kind, where they would come back the same. */
  cast?: boolean | undefined;
}

function changeType(
  draft: Draft,
  space: Space,
  place: Place,
  request: AlterRequest,
  { convert, cast }: AlterSettings,
): void {
  const { type, scale = 0, unit, target } = request;
  if (type === 'datetime' && Boolean(cast) !== (unit !== undefined))
    throw usage(
      cast
        ? `a cast to a time needs its unit, as in ${target}=datetime(s); the others are ms, us and ns`
        : 'a unit of time needs --cast',
    );
  const change = draft.change(space);
  const { after } = change;
  const hasType = requirementsOf({ ...after.space, formatEnforced: true }).some(({ demand }) =>
    samePlace(demand, place),
  );
  const isLoosePath = !hasType && place.path.length > 0;
  change.after = (hasType || isLoosePath ? after : after.withField(place.field, false)).retyped(place, request);
  const to = cast ? 'cast' : convert ? 'converted' : isLoosePath ? 'checked' : undefined;
  // A type that the source lacks is for the targets alone.
  const mostDigits = digitsHeldBy(draft.ruleSets.slice(existsIn(type, draft.instance.release) ? 0 : 1));
  if (!checkNewType(draft, change, place, type)) change.after = after;
  else if (to) change.recodings.push({ ...place, to, type, scale, unit, mostDigits });
  if (isLoosePath)
    draft.note(
      `No format can hold a type for a path, and no index has ${target}. Its values are checked now, and nothing enforces the type later.`,
    );
  if (whyUnreadable(draft.instance, space)) draft.changes.delete(space.id);
}

/** What to do about rows that do not fit, which depends on what has been tried. */
function misfitRemedy({ convert, cast }: AlterSettings): string {
  if (cast) return PLAN_REMEDIES.misfitAfterCast;
  return convert ? PLAN_REMEDIES.misfitAfterConvert : PLAN_REMEDIES.misfit;
}

export async function planAlter(draft: Draft, requests: AlterRequest[], settings: AlterSettings): Promise<void> {
  const asked: AskedPlace[] = [];
  for (const request of requests) {
    const { space, place } = resolveRequest(draft.instance.spaces, request);
    if (asked.some((other) => other.spaceId === space.id && samePlace(other, place)))
      throw usage(`${request.target} is given twice`);
    asked.push({ ...place, spaceId: space.id });
    changeType(draft, space, place, request, settings);
  }
  asked.push(...changeOptions(draft, settings));
  const isAsked = (spaceId: number, unmet: Unmet | undefined): boolean =>
    unmet?.what === 'type' && asked.some((place) => place.spaceId === spaceId && samePlace(place, unmet.place));

  const errors = await draft.trial();
  for (const change of draft.changes.values()) decide(draft, change);
  const concerns = ({ fault: { spaceId, indexId, unmet } }: Located): boolean =>
    draft.changes.get(spaceId)?.decisions.has(indexId) === true || isAsked(spaceId, unmet);
  const wasThere = new Set(
    draft.errors.filter(({ fault }) => hasSource(fault.holdsUnder)).map(({ finding }) => finding.id),
  );
  for (const { finding, fault } of withoutEchoes(errors.filter(concerns))) {
    const hint = finding.kind === 'type-mismatch' ? misfitRemedy(settings) : undefined;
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
