/**
 * The spaces whose rows depend on how the server's ICU compares their primary keys.
 *
 *   snapshot   {"O'Brien", 1}
 *   log        replace {"O’Brien", 2}     one row if the server calls the two equal, and two if not
 *
 * The files settle most writes. An insert that was logged met no equal key, and a write with the very bytes of a
 * live key hit that row. Any other write is a guess, unless it and every key that starts like it are known text.
 */
import { fold } from '../rules/fold.js';
import { hasUnknownText, knownStart } from '../rules/known-text.js';
import type { Space } from '../schema/model.js';
import { getOrAdd } from '../util.js';

/** Keys are told apart by this many letters, which keeps the sets small. */
const START_LENGTH = 3;

interface Starts {
  /** Of the keys, stored or logged, that are not known text. */
  unknown: Set<string>;
  /** Of the writes that the files do not settle. */
  unsettled: Set<string>;
}

export class Spellings {
  /** By space id. Plain data. */
  readonly starts = new Map<number, Starts>();

  #of(spaceId: number): Starts {
    return getOrAdd(this.starts, spaceId, () => ({ unknown: new Set<string>(), unsettled: new Set<string>() }));
  }

  #add(set: keyof Starts, space: Space, key: Buffer): void {
    const start = knownStart(space.indexes[0]!.parts, key);
    if (start !== undefined) this.#of(space.id)[set].add(fold(start).slice(0, START_LENGTH));
  }

  seeKey(space: Space, key: Buffer): void {
    if (this.starts.get(space.id)?.unknown.has('')) return;
    if (hasUnknownText(space.indexes[0]!.parts, key)) this.#add('unknown', space, key);
  }

  seeUnsettledWrite(space: Space, key: Buffer): void {
    if (hasUnknownText(space.indexes[0]!.parts, key)) this.doubt(space);
    else this.#add('unsettled', space, key);
  }

  /** The empty start matches every other. */
  doubt({ id }: Space): void {
    this.#of(id).unknown.add('');
    this.#of(id).unsettled.add('');
  }

  /** Takes in what another thread saw. */
  merge(starts: Map<number, Starts>): void {
    for (const [spaceId, { unknown, unsettled }] of starts) {
      for (const start of unknown) this.#of(spaceId).unknown.add(start);
      for (const start of unsettled) this.#of(spaceId).unsettled.add(start);
    }
  }

  /** Known once the space's rows have been read. */
  isInDoubt(spaceId: number): boolean {
    const { unknown, unsettled } = this.#of(spaceId);
    for (const start of unknown.size > 0 ? unsettled : [])
      for (let length = 0; length <= start.length; length++) if (unknown.has(start.slice(0, length))) return true;
    return false;
  }
}

export function spellingCure({ engine }: Space): string {
  const compact = engine === 'vinyl' ? ' and compact the primary index (`space.index[0]:compact()`)' : '';
  return `Run box.snapshot() on the server${compact} first.`;
}

export const spellingDoubt = (space: Space): string =>
  `its rows are not known, because only the server's own collation can tell which row some writes hit. ${spellingCure(space)}`;
