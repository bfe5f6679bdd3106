/**
 * Invariant: statements, pages, slices and ranges lie on disk in the comparator's order.
 *
 * Nothing records the order that a run was written in, so the keys themselves are compared under each rule set.
 * An inversion between strings that the server's ICU may order otherwise is only a warning.
 */
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import type { OrderBreakers } from '../../rules/order-breakers.js';
import { Shape, shapeBits } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, both, releasesOf } from '../../rules/subset.js';
import { primaryKeyIn } from '../../schema/keys.js';
import type { Index, Space } from '../../schema/model.js';
import type { Inversion } from '../../storage/vinyl/survey.js';
import { type Bucket, type Tally, rowIdOf } from '../tally.js';

type Item = Inversion['first'];
const keyOf = (item: Item): Buffer => (Buffer.isBuffer(item) ? item : item.key);

export class OrderCheck {
  readonly #lastCounted = new Map<Bucket, Item>();

  constructor(
    readonly space: Space,
    readonly index: Index,
    readonly ruleSets: readonly RuleSet[],
    readonly tally: Tally,
  ) {}

  add({ holdsUnder, isCertain, place, file, offset, first, second }: Inversion): void {
    const { space, index, tally } = this;
    const collated = !isCertain;
    // A server checks the bounds of ranges and slices as it loads the metadata log.
    const blocks = place === 'ranges' && !collated ? both(holdsUnder, releasesOf(this.ruleSets)) : NONE;
    const named = collated
      ? ({ kind: 'risk', cause: 'collation-order' } as const)
      : ({ kind: 'misordered', cause: 'run-order' } as const);
    const bucket = tally.bucket({ ...named, spaceId: space.id, indexId: index.id, holdsUnder, blocks });
    if (bucket.events++ === 0) Object.assign(bucket, { file, offset, place });
    this.#list(bucket, this.#lastCounted.get(bucket) === first ? [second] : [first, second]);
    this.#lastCounted.set(bucket, second);
  }

  /** Live rows with such keys are reported as rows; this is for those that only the runs or the log still hold. */
  addBreakers({ nan, cycle }: OrderBreakers): void {
    const place = { kind: 'misordered', spaceId: this.space.id, indexId: this.index.id, blocks: NONE } as const;
    for (const [cause, breaker] of [
      ['nan-order', nan],
      ['signed-header-hint', cycle],
    ] as const) {
      const bucket = breaker && this.tally.bucket({ ...place, cause, holdsUnder: breaker.holdsUnder });
      if (bucket?.rows === 0) this.#list(bucket, [breaker!.key]);
    }
    const { shapes } = this.tally.space(this.space.id);
    if (cycle) shapes[this.index.id] = (shapes[this.index.id] ?? 0) | shapeBits(Shape.infinity);
  }

  #list(bucket: Bucket, items: Item[]): void {
    const { space, index, tally } = this;
    for (const item of items) {
      bucket.rows++;
      if (bucket.samples.length >= tally.listing.maxRows && !tally.listing.identifyRows) continue;
      const key = mp.copyOf(keyOf(item));
      const primaryKey = primaryKeyIn(space, index, key);
      const hasRow = index.id === 0 && !Buffer.isBuffer(item) && item.type !== RowType.delete;
      if (tally.listing.identifyRows) bucket.rowIds.push(rowIdOf(primaryKey, key));
      if (bucket.samples.length < tally.listing.maxRows) {
        bucket.samples.push({
          tuple: hasRow ? mp.copyOf(item.bytes, item.tupleStart, item.tupleEnd) : key,
          key,
          primaryKey,
        });
      }
    }
  }
}
