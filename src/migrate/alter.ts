/** Plans a change of field types. */
import type { Located } from '../audit/findings.js';
import type { Finding } from '../audit/report-types.js';
import { type Unmet, sameUnmet } from '../audit/unmet.js';
import { CAUSES } from '../causes/catalogue.js';
import { PLAN_REMEDIES } from '../causes/plan-remedies.js';
import { REFUSALS } from '../causes/refusals.js';
import { usage } from '../errors.js';
import { digitsHeldBy } from '../rules/cast.js';
import { existsIn } from '../rules/field-types.js';
import { NONE, SOURCE, except, hasSource, hasTarget, namesOf } from '../rules/subset.js';
import { type Place, type Space, samePlace } from '../schema/model.js';
import type { Recoding } from '../schema/rewrite.js';
import { requirementsOf } from '../schema/validate.js';
import { whyUnreadable } from '../storage/instance.js';
import { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import { type AskedPlace, type OptionChanges, changeOptions } from './alter-options.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';
import { orderDissent } from './entries.js';
import { decideIndexes } from './rebuilds.js';
import { type AlterRequest, resolveRequest } from './request.js';
import { checkNewType } from './schema-rules.js';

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

async function checkOrder(draft: Draft, change: SpaceChange, live: boolean): Promise<void> {
  const { space } = change.after;
  const vinyl = new VinylSpace(draft.instance, change.before.space);
  for (const index of space.indexes.filter((own) => change.rebuilds(own))) {
    const dissent = await orderDissent(vinyl, change, index, draft.ruleSets, live);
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
  /** The script that is to carry the plan out, if one is. */
  lua?: string | undefined;
}

function requireUnitWithCast({ type, unit, target }: AlterRequest, { cast }: AlterSettings): void {
  if (type !== 'datetime') return;
  if (cast && unit === undefined)
    throw usage(`a cast to a time needs its unit, as in ${target}=datetime(s); the others are ms, us and ns`);
  if (!cast && unit !== undefined) throw usage('a unit of time needs --cast');
}

/** What is done to the values. A loose path is one that no index has, so nothing else would check them. */
function recodingFor({ convert, cast }: AlterSettings, isLoosePath: boolean): Recoding['to'] | undefined {
  if (cast) return 'cast';
  if (convert) return 'converted';
  return isLoosePath ? 'checked' : undefined;
}

function changeType(draft: Draft, space: Space, place: Place, request: AlterRequest, settings: AlterSettings): void {
  const { type, scale = 0, unit, target } = request;
  requireUnitWithCast(request, settings);
  const change = draft.change(space);
  const { after } = change;
  const hasType = requirementsOf({ ...after.space, formatEnforced: true }).some(({ demand }) =>
    samePlace(demand, place),
  );
  const isLoosePath = !hasType && place.path.length > 0;
  change.after = (hasType || isLoosePath ? after : after.withField(place.field, false)).retyped(place, request);
  const to = recodingFor(settings, isLoosePath);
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

/** Sorts the trial's errors in what the plan touches: each blocks it, was there before, or rules out the source. */
function judgeTrial(draft: Draft, errors: Located[], asked: AskedPlace[], settings: AlterSettings): void {
  const isAsked = (spaceId: number, unmet: Unmet | undefined): boolean =>
    unmet?.what === 'type' && asked.some((place) => place.spaceId === spaceId && samePlace(place, unmet.place));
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
}

/** The input's errors that the result still has. `errors` are the trial's. */
function untouchedErrors(draft: Draft, errors: Located[]): Finding[] {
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
  return draft.errors
    .filter((error) => keepsFault(error) && !cured(error) && error.finding.kind !== 'replay-conflict')
    .map(({ finding }) => finding);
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

  const errors = await draft.trial();
  for (const change of draft.changes.values()) decideIndexes(draft, change);
  judgeTrial(draft, errors, asked, settings);
  draft.remaining.push(...untouchedErrors(draft, errors));
  for (const change of draft.changes.values())
    if (change.after.space.engine === 'vinyl') await checkOrder(draft, change, settings.lua !== undefined);
}
