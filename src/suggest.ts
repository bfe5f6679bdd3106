import { distance } from 'fastest-levenshtein';

/** ` Did you mean "x"?` for the nearest of `known`, or nothing when none is near. */
export function didYouMean(typed: string, known: readonly string[]): string {
  let best: string | undefined;
  let least = Math.max(2, Math.floor(typed.length / 3)) + 1;
  for (const name of known) {
    const steps = distance(typed.toLowerCase(), name.toLowerCase());
    if (steps < least) [best, least] = [name, steps];
  }
  return best === undefined ? '' : ` Did you mean "${best}"?`;
}
