/** The keys that the log leaves in a unique index's memory, where they stop the lookup of another row's older entry. */
import * as mp from '../../msgpack/cursor.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { compareInTree } from '../../rules/hint.js';
import { Shape, shapeAt } from '../../rules/ordinary.js';
import { type RuleSet, maskOf } from '../../rules/rule-sets.js';
import type { VinylSpace } from '../../storage/vinyl/space.js';
import { getOrAdd } from '../../util.js';
import type { Watch } from './watch.js';

const nameOf = ({ tree }: Watch, entry: Buffer): string => `${tree.index.id} ${entry.toString('hex')}`;

const fingerprint = new Fingerprint();

function ownKeyOf({ tree, keys }: Watch, entry: Buffer): string {
  return `${tree.index.id} ${fingerprint.start(0).key(keys.grains.slice(0, tree.index.parts.length), entry).finish().high}`;
}

export class Rivals {
  /** By index and entry on disk: the rule sets for which memory has a key that another row has, or had, in common with it. */
  readonly #rivals = new Map<string, number>();
  /** The rule sets for which such a key is there only because it is replayed into an index that has dumped it. */
  readonly #replayed = new Map<string, number>();

  /** By index and own key, for the keys that the log writes in an unusual form: when it last writes each entry. */
  readonly #twins = new Map<string, Map<string, { entry: Buffer; signature: number }>>();

  constructor(readonly vinyl: VinylSpace) {}

  get hasReplayed(): boolean {
    return this.#replayed.size > 0;
  }

  /** Then the log must be read once more, for the writes of those keys that came before them. */
  get hasTwinsInLog(): boolean {
    return this.#twins.size > 0;
  }

  /** Marks the entries on disk whose lookup stops at `entry`, for the `writers` that have it in memory. */
  #markBehind(marks: Map<string, number>, watch: Watch, entry: Buffer, writers: number): void {
    const { lookups, context } = this.vinyl;
    context.rules.forEach((under, i) => {
      if (!watch.stopsAtRivals || !under.stopsAtExactKey || (writers & (1 << i)) === 0) return;
      for (const other of lookups.sharingKey(watch.tree, under, entry)) {
        watch.doubt(other);
        marks.set(nameOf(watch, other), (marks.get(nameOf(watch, other)) ?? 0) | (1 << i));
      }
    });
  }

  /** Only a key in an unusual form gets past a uniqueness check, so only those are looked for. */
  note(watch: Watch, entry: Buffer, signature: number, writers: number): void {
    if (!watch.stopsAtRivals) return;
    const isPlain = mp.itemsAt(entry, 0).every((at) => shapeAt(entry, at) === Shape.plain);
    if (!isPlain && this.vinyl.instance.history.changesSchemaBetween(0, Infinity))
      getOrAdd(this.#twins, ownKeyOf(watch, entry), () => new Map<string, never>());
    const twins = this.hasTwinsInLog ? this.#twins.get(ownKeyOf(watch, entry)) : undefined;
    if (twins && signature > (twins.get(nameOf(watch, entry))?.signature ?? 0))
      twins.set(nameOf(watch, entry), { entry, signature });
    if (twins && twins.size > 1) watch.doubt(entry);
    if (watch.hasOddKeys || !isPlain) this.#markBehind(this.#rivals, watch, entry, writers);
  }

  noteReplayed(watch: Watch, entry: Buffer, replayers: number): void {
    watch.doubt(entry);
    this.#markBehind(this.#replayed, watch, entry, replayers);
  }

  /** The rule sets whose lookup of an entry on disk stops at another row's in memory. */
  stoppedOnDisk(watch: Watch, entry: Buffer): number {
    return this.#rivals.get(nameOf(watch, entry)) ?? 0;
  }

  /** The rule sets whose lookup of an entry in memory stops at another row's, in a newer tree there. */
  stoppedInMemory(watch: Watch, entry: Buffer): number {
    const twins = this.hasTwinsInLog ? this.#twins.get(ownKeyOf(watch, entry)) : undefined;
    const own = twins?.get(nameOf(watch, entry));
    const { tree } = watch;
    const stops = (under: RuleSet): boolean =>
      [...twins!.values()].some(
        (other) =>
          compareInTree(tree.index, under, entry, other.entry) === 0 &&
          compareInTree(tree, under, entry, other.entry) !== 0 &&
          this.vinyl.instance.history.changesSchemaBetween(own!.signature, other.signature),
      );
    return own ? maskOf(this.vinyl.context.rules, (under) => under.stopsAtExactKey && stops(under)) : 0;
  }

  stoppedByReplay(watch: Watch, entry: Buffer): number {
    return this.#replayed.get(nameOf(watch, entry)) ?? 0;
  }
}
