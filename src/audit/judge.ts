/** Turns what the checks counted into the faults that stand. It reads the tally and changes nothing in it. */
import { CAUSES, isHarmless } from '../causes/catalogue.js';
import { type Circumstances, FINDING_KINDS } from '../causes/entry.js';
import { isFloating } from '../rules/field-types.js';
import { Shape, shapeBits } from '../rules/ordinary.js';
import { SOURCE, except, hasSource, hasTarget } from '../rules/subset.js';
import type { Index, Space } from '../schema/model.js';
import { getOrAdd, order, sum } from '../util.js';
import { type Bucket, type Group, type TallyData, emptySpaceTally, faultKey } from './tally.js';

/** One line of a report: the rows of one cause in one place, or one group of duplicates. */
export interface Judged extends Bucket {
  space: Space;
  index: Index | undefined;
  circumstances: Circumstances;
  /** For a listed group of duplicates. A duplicate without it stands for all the groups that are not listed. */
  identity?: Buffer;
}

export interface JudgingContext {
  spaceOf(id: number): Space;
  areRowsGuessed(id: number): boolean;
}

/** The totals of duplicates, less the groups that are listed. */
function withoutListed(total: Bucket, listed: Group[]): Bucket[] {
  if (total.events === listed.length) return [];
  const listedIds = new Set(listed.flatMap(({ rowIds }) => rowIds));
  const rows = total.rows - sum(listed.map((group) => group.rows));
  return [
    { ...total, rows, events: total.events - listed.length, rowIds: total.rowIds.filter((id) => !listedIds.has(id)) },
  ];
}

function faultsIn({ buckets, groups }: TallyData): (Bucket | Group)[] {
  const listed = [...groups.values()].flat();
  const byFault = new Map<string, Group[]>();
  for (const group of listed) getOrAdd(byFault, faultKey(group), () => []).push(group);
  const rest = [...buckets].flatMap(([key, bucket]) =>
    bucket.kind === 'duplicate' ? withoutListed(bucket, byFault.get(key) ?? []) : [bucket],
  );
  return [...listed, ...rest];
}

const rank = ({ kind }: Bucket): number => FINDING_KINDS.findIndex((other) => other === kind);

const inReportOrder = (a: Judged, b: Judged): number =>
  a.spaceId - b.spaceId ||
  a.indexId - b.indexId ||
  rank(a) - rank(b) ||
  Number(b.identity !== undefined) - Number(a.identity !== undefined) ||
  (a.identity ? 0 : order(faultKey(a), faultKey(b)));

/** Every fault, harmless ones too. */
function describe(data: TallyData, { spaceOf, areRowsGuessed }: JudgingContext): Judged[] {
  const placeOf = ({ spaceId, indexId }: Bucket): string => `${spaceId}/${indexId}`;
  const losingRows = new Set([...data.buckets.values()].filter(({ kind }) => kind === 'unreachable').map(placeOf));
  const contradictory = new Set(
    [...data.buckets.values()].filter(({ cause, rows }) => cause === 'contradictory-keys' && rows > 0).map(placeOf),
  );
  return faultsIn(data).map((fault) => {
    const { kind, spaceId, indexId, holdsUnder, rows } = fault;
    const space = spaceOf(spaceId);
    const index = space.indexes.find(({ id }) => id === indexId);
    const counts = data.spaces.get(spaceId) ?? emptySpaceTally();
    const hasShape = (shape: number): boolean => ((counts.shapes[indexId] ?? 0) & shapeBits(shape)) !== 0;
    const circumstances: Circumstances = {
      kind,
      engine: space.engine,
      index: index && {
        isPrimary: index.id === 0,
        hasFloatingPart: index.entryParts.some(({ type }) => isFloating(type)),
        holdsDecimals: hasShape(Shape.decimal),
        startsWithInfinity: hasShape(Shape.infinity),
        losesRows: losingRows.has(placeOf(fault)),
        hasContradictoryKeys: contradictory.has(placeOf(fault)),
      },
      holdsUnderSource: hasSource(holdsUnder),
      holdsUnderTargets: hasTarget(holdsUnder),
      rows,
      spaceRows: counts.rows,
      rowsAreGuessed: areRowsGuessed(spaceId),
    };
    return { ...fault, space, index, circumstances };
  });
}

export interface Judgement {
  faults: Judged[];
  /** The spaces whose rows, as the source has them, may not be the ones read here. */
  unsettled: Set<number>;
}

export function judge(data: TallyData, context: JudgingContext): Judgement {
  const all = describe(data, context);
  const unsettled = new Set(
    all
      .filter(({ cause, circumstances }) => CAUSES[cause].unsettlesRows?.holds(circumstances))
      .map(({ spaceId }) => spaceId),
  );
  // The source has run with whatever rows it really has there, so these duplicates do not show that it stops.
  const sparingSource = (fault: Judged): Judged =>
    fault.identity && unsettled.has(fault.spaceId) ? { ...fault, blocks: except(fault.blocks, SOURCE) } : fault;
  const faults = all.filter(({ cause, circumstances }) => !isHarmless(cause, circumstances)).map(sparingSource);
  return { faults: faults.sort(inReportOrder), unsettled };
}
