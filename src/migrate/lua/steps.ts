/**
 * The order in which a live server can reach a space's new definition when no row changes.
 *
 * Two types may stand on one field only if one contains the other, so every changed field is first widened to a
 * type that contains both, and then narrowed. A server does not rebuild an index for a new type, so each rebuild
 * is a new index that takes the old one's name once it is complete and has been counted.
 */
import { createHash } from 'node:crypto';
import { type FieldType, commonType } from '../../rules/field-types.js';
import { type Index, samePlace } from '../../schema/model.js';
import { requirementsOf } from '../../schema/validate.js';
import type { SpaceChange } from '../change.js';
import { type Definition, IndexField } from '../definition.js';
import { canIndex } from '../schema-rules.js';

const MAX_INDEX_ID = 127;

/** A `_space` row to write, the id of an index to drop, and an `_index` row to write, in that order. */
type SchemaWrite = { space?: Buffer; drop?: number; index?: Buffer };

export type Step = SchemaWrite & {
  /** First, the index that is new must have as many entries as another. */
  verify?: { index: number; against: number };
  undo: SchemaWrite[];
  /** The digest of the space's schema rows once the step is done. */
  state: string;
};

export const stateOf = (spaceRow: Buffer, indexRows: Buffer[]): string =>
  createHash('sha256')
    .update(Buffer.concat([spaceRow, ...indexRows]))
    .digest('hex');

/** The definition in which every changed place holds both its old and its new values, if its indexes allow one. */
function widened({ before, after }: SpaceChange): Definition | undefined {
  const [old, fresh] = [before, after].map(({ space }) => requirementsOf({ ...space, formatEnforced: true }));
  let wide = before;
  for (const { demand: place, index } of old!) {
    const now = fresh!.find((own) => own.index?.id === index?.id && samePlace(own.demand, place))!.demand;
    if (now.type === place.type && now.scale === place.scale) continue;
    const here = [...old!, ...fresh!].filter(({ demand }) => samePlace(demand, place) && demand.type !== 'any');
    const type = here.map(({ demand }): FieldType => (demand.scale === 0 ? demand.type : 'decimal')).reduce(commonType);
    if (here.some((own) => own.index && !canIndex(own.index, type))) return undefined;
    wide = wide.retyped(place, { type }, before.space.format[place.field]?.type !== 'any');
  }
  return wide;
}

class Steps {
  readonly list: Step[] = [];
  /** Where each index of the plan now is. */
  readonly ids: Map<number, number>;
  #spaceRow: Buffer;
  readonly #rows: Map<number, Buffer>;

  constructor(readonly before: Definition) {
    this.#spaceRow = before.spaceRow;
    this.#rows = new Map(before.space.indexes.map((index) => [index.id, before.rowOf(index)]));
    this.ids = new Map(before.space.indexes.map(({ id }) => [id, id]));
  }

  /** `id` is that of the step's index row. */
  #add(step: SchemaWrite & Pick<Step, 'verify'>, id = -1): void {
    const undo: SchemaWrite[] = [];
    if (step.space) undo.push({ space: this.#spaceRow });
    if (step.index) undo.push(this.#rows.has(id) ? { index: this.#rows.get(id)! } : { drop: id });
    if (step.drop !== undefined) undo.push({ index: this.#rows.get(step.drop)! });
    if (step.drop !== undefined) this.#rows.delete(step.drop);
    if (step.index) this.#rows.set(id, step.index);
    this.#spaceRow = step.space ?? this.#spaceRow;
    const indexRows = [...this.#rows].sort(([a], [b]) => a - b).map(([, row]) => row);
    this.list.push({ ...step, undo, state: stateOf(this.#spaceRow, indexRows) });
  }

  format({ spaceRow }: Definition): void {
    if (!spaceRow.equals(this.#spaceRow)) this.#add({ space: spaceRow });
  }

  /** Brings an index to `row`. With `rebuild` a change makes it anew, and with `force` even no change does. */
  index(index: Index, row: Buffer, rebuild: boolean, force = false): void {
    const { before } = this;
    const id = this.ids.get(index.id)!;
    const at = (to: number): Buffer => (to === index.id ? row : before.set(row, [IndexField.id], to));
    if (!force && at(id).equals(this.#rows.get(id)!)) return;
    if (!rebuild) return this.#add({ index: at(id) }, id);
    const free = id === index.id ? Math.max(...this.#rows.keys(), ...this.ids.keys()) + 1 : index.id;
    this.#add({ index: before.set(at(free), [IndexField.name], `${index.name}_spacecheck_${free}`) }, free);
    const holdsEachRow = !index.multikey && !index.parts.some(({ excludeNull }) => excludeNull);
    const verify =
      index.multikey && index.parts.length > 1 ? undefined : { index: free, against: holdsEachRow ? 0 : id };
    this.#add({ drop: id, index: at(free), ...(verify && { verify }) }, free);
    this.ids.set(index.id, free);
  }
}

/** Undefined when the space cannot be changed where it is. */
export function stepsInPlace(change: SpaceChange): Step[] | undefined {
  const { before, after } = change;
  const wide = widened(change);
  if (!wide) return undefined;
  const steps = new Steps(before);
  const indexes = before.space.indexes.filter(({ unchecked }) => !unchecked);
  steps.format(wide);
  for (const index of indexes.toReversed()) steps.index(index, wide.rowOf(index), change.rebuilds(index));
  for (const index of indexes) {
    const isMoved = (): boolean => steps.ids.get(index.id) !== index.id;
    const isStale = change.rebuilds(index) && before.space.engine === 'vinyl';
    steps.index(index, after.rowOf(index), change.rebuilds(index), isStale || isMoved());
    // Clients may know an index by its id, so it is built once more under the one that it had.
    if (isMoved()) steps.index(index, after.rowOf(index), true, true);
  }
  steps.format(after);
  return steps.list.some(({ drop = 0 }) => drop > MAX_INDEX_ID) ? undefined : steps.list;
}
