/**
 * Counts the rows whose key a sequence has yet to give.
 *
 *   next 5, step 5, max 20      5, 10 and 20 are ahead; 3, 7 and 25 are not
 */
import * as mp from '../../msgpack/cursor.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { locate } from '../../schema/keys.js';
import type { Place } from '../../schema/model.js';

/** The values that a sequence has left to give, and where it puts them. Plain data. */
export interface Upcoming {
  place: Place;
  next: bigint;
  step: bigint;
  /** Its `max`, or its `min` if it descends. */
  end: bigint;
}

export interface KeysAhead {
  rows: number;
  /** How many values the sequence gives before the first that is taken, and the row that has that one. */
  freeValues: bigint;
  tuple: Uint8Array;
}

export function joinKeysAhead(a: KeysAhead | undefined, b: KeysAhead | undefined): KeysAhead | undefined {
  if (!a || !b) return a ?? b;
  const isNearer =
    b.freeValues < a.freeValues || (b.freeValues === a.freeValues && Buffer.compare(b.tuple, a.tuple) < 0);
  return { ...(isNearer ? b : a), rows: a.rows + b.rows };
}

export class KeysAheadCheck {
  readonly #ascends: boolean;
  /** Rounding keeps the order, so doubles clear nearly every row. */
  readonly #roughNext: number;

  constructor(
    readonly upcoming: Upcoming,
    readonly counts: { keysAhead?: KeysAhead | undefined },
  ) {
    this.#ascends = upcoming.step > 0n;
    this.#roughNext = Number(upcoming.next);
  }

  check(tuple: TupleView): void {
    const at = locate(tuple, this.upcoming.place);
    if (at < 0 || !mp.isInteger(mp.kindAt(tuple.bytes, at))) return;
    const rough = mp.numberAt(tuple.bytes, at);
    if (this.#ascends ? rough >= this.#roughNext : rough <= this.#roughNext)
      this.#checkExactly(tuple, BigInt(mp.exactAt(tuple.bytes, at)));
  }

  #checkExactly(tuple: TupleView, key: bigint): void {
    const { next, step, end } = this.upcoming;
    const isInRange = this.#ascends ? key >= next && key <= end : key <= next && key >= end;
    if (!isInRange || (key - next) % step !== 0n) return;
    const [freeValues, { keysAhead }] = [(key - next) / step, this.counts];
    if (keysAhead && freeValues > keysAhead.freeValues) keysAhead.rows++;
    else this.counts.keysAhead = joinKeysAhead(keysAhead, { rows: 1, freeValues, tuple: tuple.copy() });
  }
}
