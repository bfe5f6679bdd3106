/**
 * Under which definition each logged write was made, and whose rows it belongs to.
 *
 *   insert into s            layout 0, stage 0
 *   add an index to s
 *   insert into s            layout 1, stage 0
 *   alter the primary key
 *   insert into s            layout 2, stage 1: rows are now matched by another key
 *   truncate s               layouts 0 to 2, and the rows of the snapshot, pass to a former space
 */
import { holdsRows } from '../schema/decode.js';
import { type Space, primaryOf, sameParts } from '../schema/model.js';
import { getOrAdd } from '../util.js';
import type { LogHistory } from './log-history.js';

/** A space as it was defined when some of its writes were logged. */
export interface Layout {
  space: Space;
  stage: number;
  /** Sets its keys' hashes apart from those of other spaces and stages. */
  seed: number;
  /** False once the space has been truncated or dropped, unless the writes pass to a former space. */
  live: boolean;
  /** Which of the log's former spaces the writes belong to, if not to the space as it now is. */
  former?: number;
}

export interface SpaceHistory {
  /** Once the log has emptied the space, its rows in the snapshot are gone, or are those of a former space. */
  snapshotRows: 'own' | 'gone' | { former: number };
  /** For each stage, a layout that has its primary key. */
  stages: number[];
}

/**
 * A memtx space as it was before the log truncated or dropped it.
 * A server loads and replays these rows like any others, and may stop at them.
 */
export interface FormerSpace {
  space: Space;
  /** Whether an index is built over its rows at once: from the snapshot, or by an alter. */
  isLoaded: boolean;
  isRebuilt: boolean;
  /** As in `SpaceHistory`. */
  stages: number[];
}

export class Layouts {
  readonly all: Layout[] = [];
  readonly spaces = new Map<number, SpaceHistory>();
  readonly former: FormerSpace[] = [];
  /** A space that is emptied again and again has one former space for all of those times. */
  readonly #sharedFormer = new Map<Space, number>();
  /** By space id, its places in `all` since it was last emptied. */
  readonly #placesOf = new Map<number, number[]>();

  constructor(readonly history: LogHistory) {}

  of(spaceId: number): SpaceHistory {
    return getOrAdd(this.spaces, spaceId, () => ({ snapshotRows: 'own', stages: [] }));
  }

  /** The place in `all` for a write to a space as it is defined now. */
  placeFor(space: Space): number {
    const own = getOrAdd(this.#placesOf, space.id, () => []);
    const last = own.length > 0 ? this.all[own[own.length - 1]!] : undefined;
    if (last?.space === space) return own[own.length - 1]!;
    const { stages } = this.of(space.id);
    if (!last || !sameParts(last.space.indexes[0]!.parts, space.indexes[0]!.parts)) stages.push(this.all.length);
    own.push(this.all.length);
    return this.all.push({ space, stage: stages.length - 1, seed: stages.at(-1)!, live: true }) - 1;
  }

  /** `space` is as it was defined until now. */
  empty(space: Space): void {
    const layouts = (this.#placesOf.get(space.id) ?? []).map((place) => this.all[place]!);
    const former = this.#addFormer(space, layouts.length > 0);
    for (const layout of layouts) {
      if (former === undefined) layout.live = false;
      else layout.former = former;
    }
    this.#placesOf.delete(space.id);
    const { snapshotRows } = this.of(space.id);
    const heir = former === undefined ? 'gone' : { former };
    this.spaces.set(space.id, { snapshotRows: snapshotRows === 'own' ? heir : snapshotRows, stages: [] });
  }

  /** Returns its place in `former`, if its rows can stop a server. */
  #addFormer(space: Space, hasWrites: boolean): number | undefined {
    const { born, altered } = this.history.ofIndex(space.id, 0);
    const isReadable = holdsRows(space) && !space.unchecked && !this.history.unreplayed.has(space.id);
    if (space.engine !== 'memtx' || !isReadable || !primaryOf(space) || (born > 0 && !hasWrites)) return undefined;
    const isRebuilt = altered > born;
    const add = (isLoaded: boolean, stages: number[]): number =>
      this.former.push({ space, isLoaded, isRebuilt, stages }) - 1;
    if (born === 0 || isRebuilt) return add(true, this.of(space.id).stages);
    return getOrAdd(this.#sharedFormer, space, () => add(false, []));
  }
}
