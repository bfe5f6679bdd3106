/**
 * Keys that leave a tree with no order at all. They mislead searches for other keys, even once they are stale.
 *
 * One is a NaN that its part has no place for. The other is a cycle in a first part of type `scalar`: an overflowed
 * hint puts an integer above the strings, while infinity, which has no hint, stays above it and below them.
 *
 * Floats beside decimals may do so too (contradiction.ts). That takes a second look, so here they are only noted.
 */
import * as mp from '../msgpack/cursor.js';
import { hasWildNan, nanBreaksOrder } from './compare.js';
import { NumberKinds, mixesNumbers, numberKindsIn } from './contradiction.js';
import type { TreeKey } from './hint.js';
import { Shape, isNanShape, shapeAt } from './ordinary.js';
import type { RuleSet } from './rule-sets.js';
import { NONE, type RuleSubset, where } from './subset.js';

export const cycleRules = ({ parts, hinted }: TreeKey, ruleSets: readonly RuleSet[]): RuleSubset =>
  hinted && parts[0]!.type === 'scalar' ? where(ruleSets, (under) => under.hints && under.hintOverflow) : NONE;

export interface Breaker {
  key: Buffer;
  holdsUnder: RuleSubset;
}

export class OrderBreakers {
  nan: Breaker | undefined;
  numberKinds: number = NumberKinds.none;
  #overflow: Buffer | undefined;
  #hasInfinity = false;
  readonly #cycleRules: RuleSubset;
  readonly #mindsNan: boolean;
  readonly #mixesNumbers: boolean;

  constructor(
    readonly tree: TreeKey,
    readonly ruleSets: readonly RuleSet[],
  ) {
    this.#cycleRules = cycleRules(tree, ruleSets);
    this.#mindsNan = tree.parts.some((part) => ruleSets.some((under) => nanBreaksOrder(part, under)));
    this.#mixesNumbers = tree.parts.some(mixesNumbers);
  }

  /** False when no key could break this tree. */
  get isAtRisk(): boolean {
    return this.#mindsNan || this.#mixesNumbers || this.#cycleRules !== NONE;
  }

  get cycle(): Breaker | undefined {
    return this.#overflow && this.#hasInfinity && this.#cycleRules !== NONE
      ? { key: this.#overflow, holdsUnder: this.#cycleRules }
      : undefined;
  }

  see(key: Buffer): void {
    if (!this.isAtRisk) return;
    if (this.#mixesNumbers) this.numberKinds |= numberKindsIn(this.tree.parts, key);
    const first = mp.contentAt(key, 0);
    for (let at = first, left = mp.lengthAt(key, 0); left > 0; at = mp.skip(key, at), left--) {
      const shape = shapeAt(key, at);
      if (at === first && shape === Shape.signedHeaderHuge) this.#overflow ??= mp.copyOf(key);
      if (at === first && shape === Shape.infinity) this.#hasInfinity = true;
      if (this.nan || !isNanShape(shape)) continue;
      const holdsUnder = where(this.ruleSets, (under) => hasWildNan(this.tree.parts, under, key));
      if (holdsUnder !== NONE) this.nan = { key: mp.copyOf(key), holdsUnder };
    }
  }
}
