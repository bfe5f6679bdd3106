/** A sequence's definition, and the values that it will give (sequence.c). */
import * as mp from '../msgpack/cursor.js';

export interface Sequence {
  id: number;
  name: string;
  step: bigint;
  min: bigint;
  max: bigint;
  start: bigint;
  cycle: boolean;
}

const MP_TRUE = 0xc3;

/** A row of `_sequence`. Undefined for one that no server would have taken. */
export function decodeSequence(row: Buffer): Sequence | undefined {
  const [id, , name, step, min, max, start, , cycle] = mp.itemsAt(row, 0);
  if (cycle === undefined || mp.kindAt(row, name!) !== mp.STR) return undefined;
  if (![id, step, min, max, start].every((at) => mp.isInteger(mp.kindAt(row, at!)))) return undefined;
  const exact = (at: number | undefined): bigint => BigInt(mp.exactAt(row, at!));
  if (exact(step) === 0n) return undefined;
  return {
    id: mp.numberAt(row, id!),
    name: mp.textAt(row, name!),
    step: exact(step),
    min: exact(min),
    max: exact(max),
    start: exact(start),
    cycle: row[cycle] === MP_TRUE,
  };
}

/** `value` is the last that it gave or was set to, if any. Undefined if it has run out. */
export function nextValue({ step, min, max, start, cycle }: Sequence, value: bigint | undefined): bigint | undefined {
  if (value === undefined) return start;
  const first = step > 0n ? min : max;
  if (step > 0n ? value < min : value > max) return first;
  const next = value + step;
  if (next >= min && next <= max) return next;
  return cycle ? first : undefined;
}
