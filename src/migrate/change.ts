/** What a plan does to one space. Both commands make these, and both writers carry them out. */
import type { Subject } from '../audit/space-check.js';
import { type SpaceTally, emptySpaceTally } from '../audit/tally.js';
import type { TupleView } from '../msgpack/tuple.js';
import { type Demand, type Index, type Part, type Place, type Space, placeName, samePlace } from '../schema/model.js';
import { type Recoding, Rewriter } from '../schema/rewrite.js';
import type { Definition } from './definition.js';
import type { DependentPlan, IndexPlan, SpacePlan, TypeChange } from './plan-types.js';

export type Decision = Pick<IndexPlan, 'action' | 'reason' | 'serverGap'>;

/** A row that gives way to a duplicate. */
export interface Removal {
  tuple: Buffer;
  index: string;
  finding: string;
  /** The row that stays in its place. */
  kept: Buffer;
}

/** A type, with those of its options in which it differs from `other`. */
function typeText(own: Demand & Partial<Part>, other: (Demand & Partial<Part>) | undefined): string {
  return [
    own.scale === 0 ? own.type : `${own.type}(${own.scale})`,
    own.nullable !== (other?.nullable ?? false) && (own.nullable ? 'nullable' : 'not null'),
    own.collation?.id !== other?.collation?.id && own.collation?.name,
  ]
    .filter(Boolean)
    .join(', ');
}

function typeChanges(space: Space, before: readonly Demand[], after: readonly Demand[]): TypeChange[] {
  return after
    .map((demand, i) => ({
      field: placeName(space, demand),
      from: before[i] ? typeText(before[i], demand) : 'none',
      to: typeText(demand, before[i]),
    }))
    .filter(({ from, to }) => from !== to);
}

export class SpaceChange {
  readonly before: Definition;
  after: Definition;
  readonly recodings: Recoding[] = [];
  /** By index id; an index that is absent is untouched. */
  readonly decisions = new Map<number, Decision>();
  readonly #onlyForRows = new Set<Decision>();
  /** By the row's bytes as Latin-1. */
  readonly removals = new Map<string, Removal>();
  /** Unique trees in which the source holds equal keys, so that it cannot delete one of them alone. */
  readonly ambiguous = new Set<number>();
  /** Vinyl indexes with keys that the trial found a bloom filter of the source's own making would deny. */
  readonly undumpable = new Set<number>();
  /** A vinyl primary index that is written anew keeps the order that its keys have on disk. */
  keepsPrimaryOrder = false;
  dependents: DependentPlan[] = [];
  /** How a script carries it out. */
  script: SpacePlan['script'];
  /** The rows as the trial saw them: re-encoded, none removed yet. */
  counts: SpaceTally = emptySpaceTally();

  constructor(before: Definition) {
    this.after = this.before = before;
  }

  get subject(): Subject {
    return { space: this.after.space, excludedIndexes: [], recodings: this.recodings };
  }

  /** The indexes that the plan creates. They come after all the others. */
  get newIndexes(): Index[] {
    return this.after.space.indexes.slice(this.before.space.indexes.length);
  }

  get changesRows(): boolean {
    return this.counts.rewrittenRows > 0 || this.removals.size > 0;
  }

  /** Whether some rows may get other bytes at a place. */
  recodes(place: Place): boolean {
    return this.counts.rewrittenRows > 0 && this.recodings.some((recoding) => samePlace(recoding, place));
  }

  rebuilds({ id }: Pick<Index, 'id'>): boolean {
    return this.decisions.get(id)?.action === 'rebuilt';
  }

  /** The first reason given stands. */
  rebuild({ id }: Pick<Index, 'id'>, reason: string, serverGap?: string): void {
    if (!this.rebuilds({ id })) this.decisions.set(id, { action: 'rebuilt', reason, ...(serverGap && { serverGap }) });
    this.#onlyForRows.delete(this.decisions.get(id)!);
  }

  /** The index is sound, and new files must have it anew only because rows change. A server keeps it up to date. */
  rebuildForRows(index: Pick<Index, 'id'>, reason: string): void {
    if (this.rebuilds(index)) return;
    this.rebuild(index, reason);
    this.#onlyForRows.add(this.decisions.get(index.id)!);
  }

  rebuildsOnlyForRows({ id }: Pick<Index, 'id'>): boolean {
    return this.#onlyForRows.has(this.decisions.get(id)!);
  }

  /** Returns a function from a live row to the row that takes its place, if any. */
  transformer(): (tuple: TupleView) => TupleView | undefined {
    const rewriter = new Rewriter(this.recodings);
    const sizes = new Set([...this.removals.values()].map(({ tuple }) => tuple.length));
    return (tuple) => {
      const removed =
        sizes.has(tuple.end - tuple.start) && this.removals.has(tuple.bytes.toString('latin1', tuple.start, tuple.end));
      return removed ? undefined : rewriter.rewrite(tuple);
    };
  }

  describe(): SpacePlan {
    const [{ space }, { space: changed }, { counts }] = [this.before, this.after, this];
    const whole = space.indexes.some((index) => this.rebuilds(index));
    return {
      name: space.name,
      engine: space.engine,
      format: typeChanges(space, space.format, changed.format),
      indexes: changed.indexes.map(({ kind, parts }, i) => {
        const index = space.indexes[i] ?? { ...changed.indexes[i]!, parts: [] };
        const decision = this.decisions.get(index.id) ?? {
          action: 'untouched',
          reason: 'none of its keys or types change',
        };
        return {
          name: index.name,
          ...decision,
          parts: typeChanges(space, index.parts, parts),
          ...(kind !== index.kind && { type: { from: index.kind, to: kind } }),
        };
      }),
      ...(this.dependents.length > 0 && { dependents: this.dependents }),
      ...(this.script && { script: this.script }),
      rows: counts.rows,
      rowsReencoded: counts.rewrittenRows,
      rowsToRewrite: whole ? counts.rows - this.removals.size : counts.rewrittenRows,
      bytesToRewrite: whole ? counts.bytes : counts.rewrittenBytes,
      rowsQuarantined: this.removals.size,
    };
  }
}
