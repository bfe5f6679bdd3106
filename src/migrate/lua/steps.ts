/**
 * The order in which a live server can reach a space's new definition.
 *
 * Two types may stand on one field only if one contains the other, so every changed field is first widened to a
 * type that contains both, then the rows are corrected, then it is narrowed. A server does not rebuild an index
 * for a new type, so each rebuild is a new index that takes the old one's name once it is complete.
 */
import { createHash } from 'node:crypto';
import { type FieldType, commonType, isComparable } from '../../rules/field-types.js';
import { type RuleSubset, onlyAt, overlap } from '../../rules/subset.js';
import { type Index, type Place, carriesPrimary, placeName, samePlace } from '../../schema/model.js';
import { misreadsTuples } from '../../schema/slots.js';
import { requirementsOf } from '../../schema/validate.js';
import type { SpaceChange } from '../change.js';
import { type Definition, IndexField } from '../definition.js';
import type { Draft } from '../draft.js';
import { canIndex } from '../schema-rules.js';

const MAX_INDEX_ID = 127;

/** `state` is the digest of the space's schema rows once the step is done. */
export interface Step {
  action: 'define' | 'correct' | 'copy_out' | 'empty' | 'copy_back' | 'drop_copy';
  space?: Buffer;
  /** The id of an index to drop, and an `_index` row to write, in that order. */
  drop?: number;
  index?: Buffer;
  state: string;
}

export class Steps {
  readonly list: Step[] = [];
  readonly initial: string;
  #spaceRow: Buffer;
  readonly #rows: Map<number, Buffer>;
  /** Where each index of the plan now is. */
  readonly #ids: Map<number, number>;

  constructor(
    readonly draft: Draft,
    readonly change: SpaceChange,
  ) {
    const { before } = change;
    this.#spaceRow = before.spaceRow;
    this.#rows = new Map(before.space.indexes.map((index) => [index.id, before.rowOf(index)]));
    this.#ids = new Map(before.space.indexes.map(({ id }) => [id, id]));
    this.initial = this.#state();
  }

  #state(): string {
    const rows = [...this.#rows].sort(([a], [b]) => a - b).map(([, row]) => row);
    return createHash('sha256')
      .update(Buffer.concat([this.#spaceRow, ...rows]))
      .digest('hex');
  }

  #add(step: Omit<Step, 'state'>, id?: number): void {
    if (step.drop !== undefined) this.#rows.delete(step.drop);
    if (step.index) this.#rows.set(id!, step.index);
    this.#spaceRow = step.space ?? this.#spaceRow;
    this.list.push({ ...step, state: this.#state() });
  }

  #format(to: Definition): void {
    if (!to.spaceRow.equals(this.#spaceRow)) this.#add({ action: 'define', space: to.spaceRow });
  }

  /** Brings an index to `row`. With `rebuild` a change makes it anew, and with `force` even no change does. */
  #index(index: Index, row: Buffer, rebuild: boolean, force = false): void {
    const { before } = this.change;
    const id = this.#ids.get(index.id)!;
    const at = (to: number): Buffer => (to === index.id ? row : before.set(row, [IndexField.id], to));
    if (!force && at(id).equals(this.#rows.get(id)!)) return;
    if (!rebuild) return this.#add({ action: 'define', index: at(id) }, id);
    if (id === 0) return this.#primary(row);
    const free = id === index.id ? Math.max(...this.#rows.keys(), ...this.#ids.keys()) + 1 : index.id;
    if (free > MAX_INDEX_ID)
      this.draft.refuse(
        'needs-out',
        'No index id is free for building the new index beside the old.',
        'Use --out.',
        before.space,
        index,
      );
    this.#add(
      { action: 'define', index: before.set(at(free), [IndexField.name], `${index.name}_spacecheck_${free}`) },
      free,
    );
    this.#add({ action: 'define', drop: id, index: at(free) }, free);
    this.#ids.set(index.id, free);
  }

  /** There can be no second primary index, but memtx rebuilds it, with those that carry it, when its kind changes. */
  #primary(row: Buffer): void {
    const { before } = this.change;
    const kindOf = (own: Buffer): string => before.withIndexRow(before.space.indexes[0]!, own).space.indexes[0]!.kind;
    if (kindOf(row) === kindOf(this.#rows.get(0)!)) {
      const other = kindOf(row) === 'tree' ? 'hash' : 'tree';
      this.#add(
        {
          action: 'define',
          index: before.unset(before.set(row, [IndexField.kind], other), [IndexField.options, 'hint']),
        },
        0,
      );
      const note = `For the time of one rebuild the primary index of ${before.space.name} is a hash index, and range scans through it fail.`;
      if (other === 'hash') this.draft.note(note);
    }
    this.#add({ action: 'define', index: row }, 0);
  }

  /** The definition in which every changed place has a type that holds both its old and its new values. */
  #widened(): Definition {
    const { before, after } = this.change;
    const [old, fresh] = [before, after].map(({ space }) => requirementsOf({ ...space, formatEnforced: true }));
    const places: Place[] = old!
      .filter(({ demand }, i) => demand.type !== fresh![i]!.demand.type || demand.scale !== fresh![i]!.demand.scale)
      .map(({ demand }) => demand);
    return places.reduce((wide, place) => {
      const types = [...old!, ...fresh!]
        .filter(({ demand }) => samePlace(demand, place) && demand.type !== 'any')
        .map(({ demand }) => (demand.scale === 0 ? demand.type : 'decimal'));
      let type = types.reduce<FieldType>(commonType, types[0] ?? 'any');
      if (type === 'any' && types.every(isComparable) && this.draft.server!.scalarHoldsUuid) type = 'scalar';
      const unable = old!.find(
        ({ demand, index }) => index && samePlace(demand, place) && !canIndex(index, type),
      )?.index;
      if (!unable) return wide.retyped(place, { type }, before.space.format[place.field]?.type !== 'any');
      this.draft.refuse(
        'needs-out',
        `No type that this index can have holds both the old and the new values of ${placeName(before.space, place)}.`,
        'Use --out.',
        before.space,
        unable,
      );
      return wide;
    }, before);
  }

  /** Whether the primary index cannot be rebuilt, or cannot reach the rows, where it stands. */
  #needsCopy(): boolean {
    const { change, draft } = this;
    const { space } = change.before;
    const [primary] = space.indexes;
    if (!primary) return false;
    if (space.engine === 'vinyl') return change.rebuilds(primary);
    if (change.ambiguous.has(0) || (change.changesRows && misreadsTuples(primary, draft.server!))) return true;
    const refuses =
      draft.server!.refusesDependentRebuild && space.indexes.some((index) => carriesPrimary(space, index));
    return change.rebuilds(primary) && (refuses || primary.parts.some((part) => part.descending));
  }

  /** The indexes that must be away while the primary key of the emptied space changes (gh-10951). */
  #dependents(indexes: Index[]): Index[] {
    const { before, after } = this.change;
    const changes = !before.rowOf({ id: 0 }).equals(after.rowOf({ id: 0 }));
    return changes && this.draft.server!.refusesDependentRebuild
      ? indexes.filter((index) => carriesPrimary(before.space, index))
      : [];
  }

  #holdsOnServer(holdsUnder: RuleSubset): boolean {
    return overlap(holdsUnder, onlyAt(this.draft.ruleSets.indexOf(this.draft.server!)));
  }

  #checkCopy(): void {
    const { draft } = this;
    const { space } = this.change.before;
    if (
      draft.errors.some(
        ({ fault }) =>
          fault.spaceId === space.id &&
          fault.indexId === 0 &&
          fault.cause === 'run-order' &&
          this.#holdsOnServer(fault.holdsUnder),
      )
    ) {
      draft.refuse(
        'needs-out',
        'The server reads this primary index out of order, so a scan cannot be trusted to copy its rows; only --out can reach them.',
        'Use --out.',
        space,
        space.indexes[0],
      );
    }
    draft.notes.push(
      `${space.name} is copied out, emptied and copied back, because its primary index cannot be rebuilt in place. Writes to it must pause while the script runs, reads see only a part of it until the end, and it needs room for a second copy.`,
    );
  }

  plan(): this {
    const { change } = this;
    const { before, after } = change;
    const wide = this.#widened();
    const copies = this.#needsCopy();
    const checked = before.space.indexes.filter(({ unchecked }) => !unchecked);
    const setAside = copies ? this.#dependents(checked) : [];
    const indexes = checked.filter((index) => !setAside.includes(index));
    const rebuilds = (index: Index): boolean => !copies && (change.rebuilds(index) || change.ambiguous.has(index.id));
    for (const index of checked.filter((own) => change.rebuilds(own) && change.undumpable.has(own.id))) {
      this.draft.refuse(
        'needs-out',
        'Some keys are in unusual encodings, which the bloom filters that the server builds for this index would deny.',
        'Use --out, or store these keys as shortest integers and float64 first.',
        before.space,
        index,
      );
    }
    for (const { cause, spaceId, indexId, holdsUnder } of this.draft.input.faults) {
      if (cause !== 'decimal-vs-nan' || spaceId !== before.space.id || !this.#holdsOnServer(holdsUnder)) continue;
      const index = before.space.indexes.find(({ id }) => id === indexId)!;
      if (copies || rebuilds(index) || change.changesRows)
        this.draft.refuse(
          'needs-out',
          'The server cannot order the decimals in this index against its NaNs or infinities.',
          'Use --out, or remove those first.',
          before.space,
          index,
        );
    }
    if (copies) {
      this.#checkCopy();
      this.#add({ action: 'copy_out' });
      this.#add({ action: 'empty' });
      for (const { id } of setAside) this.#add({ action: 'define', drop: id });
    }
    this.#format(wide);
    // The primary comes last, so that the indexes it makes the server rebuild are already sound.
    for (const index of indexes.toReversed()) {
      let row = wide.rowOf(index);
      if (after.space.indexes.find(({ id }) => id === index.id)!.kind !== index.kind)
        row = wide.asTree(index).rowOf(index);
      // A unique index cannot be built over duplicates, and deleting one from an old tree may take the other's entry.
      const relaxes = index.id > 0 && index.unique && change.removals.size > 0 && rebuilds(index);
      if (relaxes) row = wide.set(wide.set(row, [IndexField.kind], 'tree'), [IndexField.options, 'unique'], false);
      if (relaxes)
        this.draft.notes.push(
          `While its duplicates are removed, ${before.space.name}.${index.name} is not unique, and get() through it fails.`,
        );
      this.#index(index, row, rebuilds(index));
    }
    if (change.changesRows && !copies) this.#add({ action: 'correct' });
    for (const index of indexes) {
      const onDisk = before.space.engine === 'vinyl' && rebuilds(index) && this.#ids.get(index.id) === index.id;
      this.#index(index, after.rowOf(index), rebuilds(index), onDisk);
      const newId = this.#ids.get(index.id)!;
      if (newId !== index.id) change.decisions.set(index.id, { ...change.decisions.get(index.id)!, newId });
    }
    this.#format(after);
    for (const index of setAside) this.#add({ action: 'define', index: after.rowOf(index) }, index.id);
    if (copies) {
      this.#add({ action: 'copy_back' });
      this.#add({ action: 'drop_copy' });
    }
    return this;
  }
}
