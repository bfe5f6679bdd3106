/**
 * Some of a run's rule sets.
 *
 * A run has one list of rule sets, the source first: [source, rfc, latest]. A subset is a number with a bit for each
 * place in that list, so {source, latest} is 0b101. It is a number so that it costs nothing on the path of every row
 * and crosses to worker threads; only this file knows that.
 */
import type { RuleSet } from './rule-sets.js';

declare const brand: unique symbol;
export type RuleSubset = number & { readonly [brand]: true };

export const NONE = 0 as RuleSubset;
export const SOURCE = 1 as RuleSubset;

/** The subset of just the rule set at a place in the list. */
export const onlyAt = (place: number): RuleSubset => (1 << place) as RuleSubset;

/** `holds` also gets the subset of just the rule set that it is asked about. */
export function where(
  ruleSets: readonly RuleSet[],
  holds: (under: RuleSet, itself: RuleSubset) => boolean,
): RuleSubset {
  let subset = 0;
  for (let place = 0; place < ruleSets.length; place++)
    if (holds(ruleSets[place]!, onlyAt(place))) subset |= 1 << place;
  return subset as RuleSubset;
}

export const everyOne = (ruleSets: readonly RuleSet[]): RuleSubset => where(ruleSets, () => true);
export const releasesOf = (ruleSets: readonly RuleSet[]): RuleSubset =>
  where(ruleSets, (under) => under.release !== undefined);

export const either = (a: RuleSubset, b: RuleSubset): RuleSubset => (a | b) as RuleSubset;
export const both = (a: RuleSubset, b: RuleSubset): RuleSubset => (a & b) as RuleSubset;
export const except = (a: RuleSubset, b: RuleSubset): RuleSubset => (a & ~b) as RuleSubset;

export const overlap = (a: RuleSubset, b: RuleSubset): boolean => (a & b) !== 0;
export const hasSource = (subset: RuleSubset): boolean => overlap(subset, SOURCE);
export const hasTarget = (subset: RuleSubset): boolean => except(subset, SOURCE) !== NONE;

export const namesOf = (ruleSets: readonly RuleSet[], subset: RuleSubset): string[] =>
  ruleSets.filter((_, place) => overlap(subset, onlyAt(place))).map(({ name }) => name);
