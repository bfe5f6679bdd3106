/**
 * The order in which a live server can reach a space's new definition while the space keeps its rows.
 *
 * Two types may stand on one field only if one contains the other, so every changed field is first widened to a type
 * that contains both. Rows are rewritten then, and the field is narrowed.
 *
 * Every index keeps its id, its name and its uniqueness throughout. Where a server would not rebuild one that needs
 * it, the index makes a detour through a definition that the server does build:
 *
 *   double -> number                                    no rebuild, so the old order stays
 *   double -> scalar with a collation -> number         two rebuilds
 */
import { follow } from '../../msgpack/path.js';
import { sameCollation } from '../../rules/collation.js';
import { type FieldType, commonType, contains, isUnsigned } from '../../rules/field-types.js';
import { hasTrait } from '../../rules/version.js';
import { decodeRow } from '../../schema/decode.js';
import { type Index, type Part, type Space, SystemSpace, carriesPrimary, samePlace } from '../../schema/model.js';
import { requirementsOf } from '../../schema/validate.js';
import type { SpaceChange } from '../change.js';
import { type Definition, IndexField } from '../definition.js';
import type { Draft } from '../draft.js';
import { rebuildReason } from '../rebuilds.js';
import { canIndex } from '../schema-rules.js';
import { SpaceSteps, type Step } from './steps.js';

export interface InPlaceSteps {
  steps: Step[];
  /** How many of them come before the rows are rewritten. */
  widening: number;
  /** The ids of the indexes that are built anew. */
  built: Set<number>;
  /** Parts that take other types for the time of a detour. */
  loosened: Part[];
  /** The space while its fields take both forms. */
  wide: Space;
}

/** The collations that a detour may use, the one that keeps the order of strings first. */
const DETOUR_COLLATIONS = ['binary', 'unicode'];

function containsOn({ server }: Draft, outer: FieldType, inner: FieldType): boolean {
  const isNewScalar =
    (inner === 'uuid' || inner === 'datetime') && hasTrait(server!.release!, 'scalarContainsNewTypes');
  return contains(outer, inner) || (outer === 'scalar' && isNewScalar);
}

function typeForAll(draft: Draft, types: FieldType[]): FieldType {
  const common = types.reduce(commonType);
  return common === 'any' && types.every((type) => containsOn(draft, 'scalar', type)) ? 'scalar' : common;
}

/** The definition in which every changed place holds both its old and its new values, if its indexes allow one. */
function widened(draft: Draft, { before, after }: SpaceChange): Definition | undefined {
  const [old, fresh] = [before, after].map(({ space }) => requirementsOf({ ...space, formatEnforced: true }));
  let wide = before;
  for (const { demand: place, index } of old!) {
    const now = fresh!.find((own) => own.index?.id === index?.id && samePlace(own.demand, place))!.demand;
    if (now.type === place.type && now.scale === place.scale) continue;
    const here = [...old!, ...fresh!].filter(({ demand }) => samePlace(demand, place) && demand.type !== 'any');
    const type = typeForAll(
      draft,
      here.map(({ demand }): FieldType => (demand.scale === 0 ? demand.type : 'decimal')),
    );
    if (here.some((own) => own.index && !canIndex(own.index, type))) return undefined;
    wide = wide.retyped(place, { type }, before.space.format[place.field]?.type !== 'any');
  }
  return wide;
}

const indexIn = ({ space }: Definition, { id }: Index): Index => space.indexes.find((own) => own.id === id)!;

/** Whether the server's own alter builds the index anew. */
function serverBuilds(draft: Draft, engine: string, from: Index, to: Index): boolean {
  const narrows = (old: Part, part: Part): boolean =>
    (old.nullable && !part.nullable) || !containsOn(draft, part.type, old.type);
  const differs = (old: Part, part: Part): boolean =>
    !sameCollation(old.collation, part.collation) ||
    old.excludeNull !== part.excludeNull ||
    (engine === 'vinyl' && narrows(old, part));
  return (
    from.kind !== to.kind || (to.unique && !from.unique) || from.parts.some((old, i) => differs(old, to.parts[i]!))
  );
}

interface Detour {
  definition: Definition;
  part: Part;
  /** A server rebuilds an index that gains or loses a collation, even one that changes no order. */
  addsCollation: boolean;
}

/** Definitions that differ from `goal` in one part of an index, and under which the same keys are found. */
function* detoursFrom(draft: Draft, goal: Definition, index: Index): Generator<Detour> {
  const known = draft.instance.catalog.rows(SystemSpace.collation).map(decodeRow);
  const [collationId] = DETOUR_COLLATIONS.flatMap((name) => known.find((row) => row[1] === name) ?? []) as [number?];
  const fed = draft.instance.sequences.placeIn(goal.space);
  const stringsLast = index.parts.toSorted((a, b) => Number(a.type === 'string') - Number(b.type === 'string'));
  for (const part of stringsLast.filter((own) => index.id > 0 || !fed || !samePlace(own, fed))) {
    const position = index.parts.indexOf(part);
    const through = (type: FieldType, collation?: number): Detour => ({
      definition: goal.withPart(index, position, type, collation),
      part,
      addsCollation: collation !== undefined,
    });
    // vshard takes a space for sharded only while this part is `unsigned`, `integer` or `number`.
    const isBucketId = index.id === draft.instance.sharding.indexOf(goal.space)?.id && position === 0;
    // Vinyl crashes if the order of wide keys changes under an open transaction, so such a part is better rebuilt.
    const keepsOrder = !isUnsigned(part.type) || !draft.server!.unsignedByHeader;
    if ((keepsOrder || isBucketId) && contains('number', part.type) && canIndex(index, 'number'))
      yield through('number');
    if (isBucketId || !containsOn(draft, 'scalar', part.type) || !canIndex(index, 'scalar')) continue;
    if (keepsOrder) yield through('scalar');
    const hasCollation = follow(goal.rowOf(index), 0, [IndexField.parts, position, 'collation']) >= 0;
    if (!hasCollation && collationId !== undefined) yield through('scalar', collationId);
  }
}

class Planner {
  readonly result: InPlaceSteps;
  readonly steps: SpaceSteps;

  constructor(
    readonly draft: Draft,
    readonly change: SpaceChange,
    wide: Space,
  ) {
    this.result = { steps: [], widening: 0, built: new Set(), loosened: [], wide };
    this.steps = new SpaceSteps(change.before, this.result.steps);
  }

  /** Takes an index from one definition to the next. False if it needs a rebuild that no server would make. */
  alter(index: Index, start: Definition, goal: Definition, mustBuild: boolean): boolean {
    const { draft, change, steps, result } = this;
    const [from, to] = [indexIn(start, index), indexIn(goal, index)];
    const builds = (a: Index, b: Index): boolean => serverBuilds(draft, goal.space.engine, a, b);
    const reorders = from.parts.some((part, i) => rebuildReason(draft, change, from, part, to.parts[i]!));
    if ((mustBuild || reorders) && !builds(from, to)) {
      const buildsOnTheWay = ({ addsCollation, definition }: Detour): boolean =>
        addsCollation || builds(from, indexIn(definition, index));
      const buildsAfter = ({ addsCollation, definition }: Detour): boolean =>
        addsCollation || builds(indexIn(definition, index), to);
      const detour = [...detoursFrom(draft, goal, to)].find(
        (own) => buildsAfter(own) && (!reorders || buildsOnTheWay(own)),
      );
      if (!detour) return false;
      steps.index(index, detour.definition.rowOf(index), buildsOnTheWay(detour));
      result.loosened.push(detour.part);
    }
    const isBuilt = mustBuild || reorders || builds(from, to);
    steps.index(index, goal.rowOf(index), isBuilt);
    if (isBuilt) result.built.add(index.id);
    return true;
  }
}

/** Undefined when the space cannot be changed while it has rows. `needsBuild` tells which indexes are at fault. */
export function stepsInPlace(
  draft: Draft,
  change: SpaceChange,
  needsBuild: (index: Index) => boolean,
): InPlaceSteps | undefined {
  const { before, after } = change;
  const { space } = before;
  const wide = widened(draft, change);
  if (!wide) return undefined;
  const planner = new Planner(draft, change, wide.space);
  const { steps, result } = planner;
  const indexes = space.indexes.filter(({ unchecked }) => !unchecked);
  steps.space(wide.spaceRow);
  if (!indexes.toReversed().every((index) => planner.alter(index, before, wide, false))) return undefined;
  result.widening = result.steps.length;
  // Runs keep the old forms of rewritten keys, so a vinyl index is built after the rewrite even if it was before.
  const isCured = ({ id }: Index): boolean => result.built.has(id) && !(space.engine === 'vinyl' && change.changesRows);
  if (!indexes.every((index) => planner.alter(index, wide, after, needsBuild(index) && !isCured(index))))
    return undefined;
  steps.space(after.spaceRow);
  for (const index of change.newIndexes) {
    steps.index(index, after.rowOf(index), true);
    result.built.add(index.id);
  }
  // Indexes that carry a rebuilt primary key are built in the same step, which loses writes or is refused (gh-10951).
  const holdsPrimary = space.engine === 'vinyl' || space.indexes.some((index) => carriesPrimary(space, index));
  return result.built.has(0) && holdsPrimary ? undefined : result;
}
