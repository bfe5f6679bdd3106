/** A script changes definitions by steps. Each is one write to a system space, which a crash cannot cut in two. */
import { createHash } from 'node:crypto';
import { type Index, SystemSpace } from '../../schema/model.js';
import type { Definition } from '../definition.js';

/** `was` and `row` are absent where there is no such row. The keys are those that lua/script/steps.lua reads. */
export type Step = {
  table: number;
  key: (number | string)[];
  was: Buffer | undefined;
  row: Buffer | undefined;
  /** The server builds an index for it. */
  builds?: boolean;
  /** The application's writes are refused meanwhile. */
  pauses?: boolean;
};

/** The digest of a space's definition. */
export const stateOf = ({ spaceRow, indexRows }: Definition): string =>
  createHash('sha256')
    .update(Buffer.concat([spaceRow, ...indexRows]))
    .digest('hex');

/** Adds to `list` the steps of one space, and leaves out those that would change nothing. */
export class SpaceSteps {
  readonly #id: number;
  #spaceRow: Buffer;
  readonly #indexRows: Map<number, Buffer | undefined>;

  constructor(
    before: Definition,
    readonly list: Step[],
  ) {
    this.#id = before.space.id;
    this.#spaceRow = before.spaceRow;
    this.#indexRows = new Map(before.space.indexes.map((index) => [index.id, before.rowOf(index)]));
  }

  space(row: Buffer): void {
    if (!row.equals(this.#spaceRow))
      this.list.push({ table: SystemSpace.space, key: [this.#id], was: this.#spaceRow, row });
    this.#spaceRow = row;
  }

  /** Without a row the index is dropped. */
  index({ id }: Pick<Index, 'id'>, row: Buffer | undefined, builds = false): void {
    const was = this.#indexRows.get(id);
    if (!row || !was?.equals(row))
      this.list.push({ table: SystemSpace.index, key: [this.#id, id], was, row, ...(builds && { builds }) });
    this.#indexRows.set(id, row);
  }
}
