/**
 * Numbers whose comparisons contradict each other.
 *
 * A server compares floats and integers exactly, but rounds a float to 15 digits before it compares it with a decimal:
 *
 *   0.3  <  0.30000000000000004        two doubles
 *   0.3  =  decimal 0.3  =  0.30000000000000004
 *
 * No order of those three satisfies every comparison, so a search among them turns the wrong way. Any two are fine.
 */
import * as mp from '../msgpack/cursor.js';
import { DECIMAL_EXT } from '../msgpack/decimal.js';
import { type KeyPart, compareKeys } from './compare.js';
import { type TreeKey, compareInTree } from './hint.js';
import type { Traits } from './version.js';

/** Whether a part may hold floats beside decimals. */
export const mixesNumbers = ({ type }: KeyPart): boolean => type === 'number' || type === 'scalar';

/** The kinds of number that an index has been seen to hold, as bits. Integers alone contradict nothing. */
export const NumberKinds = { none: 0, floats: 1, decimals: 2, both: 3 } as const;

export function numberKindAt(bytes: Buffer, at: number): number {
  const kind = mp.kindAt(bytes, at);
  if (mp.isFloat(kind)) return NumberKinds.floats;
  return kind === mp.EXT && mp.extTypeAt(bytes, at) === DECIMAL_EXT ? NumberKinds.decimals : NumberKinds.none;
}

export function numberKindsIn(parts: readonly KeyPart[], key: Buffer): number {
  let kinds: number = NumberKinds.none;
  const length = Math.min(parts.length, mp.lengthAt(key, 0));
  for (let i = 0, at = mp.contentAt(key, 0); i < length; i++, at = mp.skip(key, at))
    if (mixesNumbers(parts[i]!)) kinds |= numberKindAt(key, at);
  return kinds;
}

/** How many items at the start of a sorted list satisfy `isBefore`. */
function countBefore(sorted: Buffer[], isBefore: (item: Buffer) => boolean): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(sorted[middle]!)) low = middle + 1;
    else high = middle;
  }
  return low;
}

const endsInDecimal = (key: Buffer): boolean => numberKindAt(key, mp.itemsAt(key, 0).at(-1)!) === NumberKinds.decimals;

/**
 * Three of the keys that no order satisfies, the decimal in the middle. The keys end with the part in question.
 *
 * The decimals have an order among themselves, and so have the other numbers. The two orders make one if each two
 * neighbours among the others leave no decimal on the wrong side of them both.
 */
export function contradictionIn(tree: TreeKey, under: Traits, keys: readonly Buffer[]): Buffer[] | undefined {
  const compare = (a: Buffer, b: Buffer): number => compareInTree(tree, under, a, b);
  const decimals = keys.filter(endsInDecimal).sort(compare);
  if (decimals.length === 0) return undefined;
  const others = keys.filter((key) => !endsInDecimal(key)).sort(compare);
  const ranked = others.map((key) => ({
    key,
    below: countBefore(decimals, (decimal) => compare(decimal, key) < 0),
    notAbove: countBefore(decimals, (decimal) => compare(decimal, key) <= 0),
  }));
  for (let i = 1; i < ranked.length; i++) {
    const [first, second] = [ranked[i - 1]!, ranked[i]!];
    const withDecimal = (place: number): Buffer[] => [first.key, decimals[place]!, second.key];
    if (compare(first.key, second.key) < 0) {
      if (second.below < first.notAbove) return withDecimal(second.below);
    } else if (first.below !== second.below) return withDecimal(Math.min(first.below, second.below));
    else if (first.notAbove !== second.notAbove) return withDecimal(Math.min(first.notAbove, second.notAbove));
  }
  return undefined;
}

/**
 * A decimal and a float that their hints order otherwise than the comparator does. The keys have one part.
 *
 *   2.9999999999999996  <  decimal 3      by their hints, which are their whole parts
 *   2.9999999999999996  =  decimal 3      by the comparator
 *
 * That is harmless as long as every search looks at the hints first.
 */
export function disputedByHints(tree: TreeKey, under: Traits, keys: readonly Buffer[]): Buffer[] | undefined {
  const byValue = (a: Buffer, b: Buffer): number => Math.sign(compareKeys(tree.parts, under, a, b));
  const withHints = (a: Buffer, b: Buffer): number => Math.sign(compareInTree(tree, under, a, b));
  const decimals = keys.filter(endsInDecimal).sort(byValue);
  for (const other of keys.filter((key) => !endsInDecimal(key))) {
    // If the two ways differ about any decimal, they differ about one of the nearest.
    const place = countBefore(decimals, (decimal) => byValue(decimal, other) < 0);
    const after = countBefore(decimals, (decimal) => byValue(decimal, other) <= 0);
    const nearest = [decimals[place - 1], decimals[place], decimals[after]];
    const disputed = nearest.find((decimal) => decimal && byValue(decimal, other) !== withHints(decimal, other));
    if (disputed) return [other, disputed];
  }
  return undefined;
}
