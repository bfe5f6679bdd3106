/** Sets the logged writes aside for their replay: those of memtx in one journal, and those of vinyl space by space. */
import type { Row } from '../files/row.js';
import type { Space } from '../schema/model.js';
import { type Pages, Spool } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import { getOrAdd } from '../util.js';
import { type Overlay, OverlayBuilder, PrimaryKeys } from './journal.js';
import type { Layouts } from './layouts.js';

export class WriteSpools {
  readonly #memtx: OverlayBuilder;
  /** Vinyl spaces are read one at a time, so each has its own records, in log order. */
  readonly #vinyl = new Map<number, Spool>();
  readonly #keys: PrimaryKeys;

  constructor(
    readonly layouts: Layouts,
    readonly workspace: Workspace,
    logBytes: number,
  ) {
    this.#memtx = new OverlayBuilder(workspace, logBytes);
    this.#keys = new PrimaryKeys(layouts.all);
  }

  add(space: Space, row: Row, signature: number, transaction: number): void {
    const layout = this.layouts.placeFor(space);
    const { bytes, length } = this.#keys.encode(row, layout, signature, transaction);
    if (space.engine === 'memtx') return this.#memtx.add(this.layouts.all[layout]!.stage, bytes, 0, length);
    const spool = getOrAdd(this.#vinyl, space.id, () => new Spool(this.workspace, 1));
    spool.append(0, length).raw(bytes, 0, length);
  }

  seal(): { memtx: Overlay; vinyl: Map<number, Pages> } {
    const vinyl = new Map([...this.#vinyl].map(([spaceId, spool]) => [spaceId, spool.seal()]));
    return { memtx: this.#memtx.finish(), vinyl };
  }
}
