/** What a reading of the files met besides rows. Storage only collects it; what it means is for the audit to say. */
import type { Damage, DamageSink } from '../files/damage.js';
import { type Validity, validityIn, worseOf } from '../rules/valid-extensions.js';
import { Spellings } from './spellings.js';

/** A logged write that does not apply. Replay has no offsets, so it is named by its place in the vclock's sum. */
export interface FailedWrite {
  spaceId: number;
  signature: number;
  message: string;
}

/** Plain data, for worker threads. */
export interface FactsData {
  damage: Damage[];
  failedWrites: FailedWrite[];
  spellings: Spellings['starts'];
  oddValues: Map<number, Validity>;
  largeRows: Map<number, number>;
}

/** No one sets a limit on rows that is lower. */
export const LARGE_ROW = 1024;

export class ReadFacts {
  readonly failedWrites: FailedWrite[] = [];
  readonly spellings = new Spellings();
  /** By space id, the worst extension value that any of its rows has had, if some release refuses it. */
  readonly oddValues = new Map<number, Validity>();
  /** By space id, the size of the largest row in the snapshot, live or not, if it is above `LARGE_ROW`. */
  readonly largeRows = new Map<number, number>();
  /** A place that is read twice is listed once. */
  readonly #places = new Map<string, Damage>();

  readonly onDamage: DamageSink = (damage) => {
    const { file, offset, cause, spaceId, indexId } = damage;
    // One unknown row tells as much as all the others in its file.
    const place = cause === 'unknown-row' ? file : `${file}:${offset}:${cause}:${spaceId}:${indexId}`;
    if (cause !== 'unknown-row' || !this.#places.has(place)) this.#places.set(place, damage);
  };

  seeValues(spaceId: number, bytes: Buffer, start: number, end: number): void {
    this.#noteValidity(spaceId, validityIn(bytes, start, end));
  }

  seeLargeRow(spaceId: number, size: number): void {
    if (size > (this.largeRows.get(spaceId) ?? 0)) this.largeRows.set(spaceId, size);
  }

  #noteValidity(spaceId: number, validity: Validity): void {
    if (validity !== 'valid') this.oddValues.set(spaceId, worseOf(validity, this.oddValues.get(spaceId) ?? validity));
  }

  get damage(): Damage[] {
    return [...this.#places.values()].filter(({ cause }) => cause !== 'unknown-row');
  }

  /** In each file that has any, the first row of a type that is not known here. What it does to the data is unknown. */
  get unknownRows(): { file: string; text: string }[] {
    return [...this.#places.values()]
      .filter(({ cause }) => cause === 'unknown-row')
      .map(({ file, offset, message }) => ({ file, text: `${file} holds, at offset ${offset}, ${message}` }));
  }

  get data(): FactsData {
    return {
      damage: [...this.#places.values()],
      failedWrites: this.failedWrites,
      spellings: this.spellings.starts,
      oddValues: this.oddValues,
      largeRows: this.largeRows,
    };
  }

  /** Takes in what another reading met. */
  add({ damage, failedWrites, spellings, oddValues, largeRows }: FactsData): this {
    for (const [spaceId, size] of largeRows) this.seeLargeRow(spaceId, size);
    for (const [spaceId, validity] of oddValues) this.#noteValidity(spaceId, validity);
    damage.forEach(this.onDamage);
    for (const write of failedWrites) this.failedWrites.push(write);
    this.spellings.merge(spellings);
    return this;
  }
}
