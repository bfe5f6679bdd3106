/** The keys that the log leaves in a unique index's memory, where they stop the lookup of another row's entry on disk. */
import * as mp from '../../msgpack/cursor.js';
import { Shape, shapeAt } from '../../rules/ordinary.js';
import { maskOf } from '../../rules/rule-sets.js';
import type { VinylSpace } from '../../storage/vinyl/space.js';
import type { Watch } from './watch.js';

const nameOf = ({ tree }: Watch, entry: Buffer): string => `${tree.index.id} ${entry.toString('hex')}`;

export class Rivals {
  /** By index and entry on disk: the key in memory that another row has, or had, in common with it. */
  readonly #rivals = new Map<string, Buffer>();
  /** The rule sets for which such a key is there only because it is replayed into an index that has dumped it. */
  readonly #replayed = new Map<string, number>();

  constructor(readonly vinyl: VinylSpace) {}

  get hasReplayed(): boolean {
    return this.#replayed.size > 0;
  }

  #behind(watch: Watch, entry: Buffer): string[] {
    const { lookups, instance } = this.vinyl;
    const others = watch.stopsAtRivals ? lookups.sharingKey(watch.tree, instance.source, entry) : [];
    for (const other of others) watch.doubt(other);
    return others.map((other) => nameOf(watch, other));
  }

  /** Only a key in an unusual form gets past a uniqueness check, so only those are looked for. */
  note(watch: Watch, entry: Buffer): void {
    const isPlain = (): boolean => mp.itemsAt(entry, 0).every((at) => shapeAt(entry, at) === Shape.plain);
    if (!watch.stopsAtRivals || (!watch.hasOddKeys && isPlain())) return;
    for (const name of this.#behind(watch, entry)) this.#rivals.set(name, entry);
  }

  noteReplayed(watch: Watch, entry: Buffer, replayers: number): void {
    watch.doubt(entry);
    const rules = replayers & maskOf(this.vinyl.context.rules, (under) => under.stopsAtExactKey);
    for (const name of this.#behind(watch, entry)) this.#replayed.set(name, (this.#replayed.get(name) ?? 0) | rules);
  }

  of(watch: Watch, entry: Buffer): Buffer | undefined {
    return this.#rivals.get(nameOf(watch, entry));
  }

  stoppedByReplay(watch: Watch, entry: Buffer): number {
    return this.#replayed.get(nameOf(watch, entry)) ?? 0;
  }
}
