/**
 * Keys that leave a tree with no order at all. They mislead searches for other keys, even once they are stale.
 *
 * One is a NaN that its part has no place for. The other is a cycle in a first part of type `scalar`: an overflowed
 * hint puts an integer above the strings, while infinity, which has no hint, stays above it and below them.
 */
import * as mp from '../msgpack/cursor.js';
import { hasWildNan, nanBreaksOrder } from './compare.js';
import type { TreeKey } from './hint.js';
import { Shape, isNanShape, shapeAt } from './ordinary.js';
import { type RuleSet, maskOf } from './rule-sets.js';

export const cycleRules = ({ parts, hinted }: TreeKey, rules: readonly RuleSet[]): number =>
  hinted && parts[0]!.type === 'scalar' ? maskOf(rules, (under) => under.hints && under.hintOverflow) : 0;

export interface Breaker {
  key: Buffer;
  rules: number;
}

export class OrderBreakers {
  nan: Breaker | undefined;
  #overflow: Buffer | undefined;
  #hasInfinity = false;
  readonly #cycleRules: number;
  readonly #mindsNan: boolean;

  constructor(
    readonly tree: TreeKey,
    readonly rules: readonly RuleSet[],
  ) {
    this.#cycleRules = cycleRules(tree, rules);
    this.#mindsNan = tree.parts.some((part) => rules.some((under) => nanBreaksOrder(part, under)));
  }

  /** False when no key could break this tree. */
  get isAtRisk(): boolean {
    return this.#mindsNan || this.#cycleRules !== 0;
  }

  get cycle(): Breaker | undefined {
    return this.#overflow && this.#hasInfinity && this.#cycleRules !== 0
      ? { key: this.#overflow, rules: this.#cycleRules }
      : undefined;
  }

  see(key: Buffer): void {
    if (!this.isAtRisk) return;
    const first = mp.contentAt(key, 0);
    for (let at = first, left = mp.lengthAt(key, 0); left > 0; at = mp.skip(key, at), left--) {
      const shape = shapeAt(key, at);
      if (at === first && shape === Shape.signedHeaderHuge) this.#overflow ??= mp.copyOf(key);
      if (at === first && shape === Shape.infinity) this.#hasInfinity = true;
      if (this.nan || !isNanShape(shape)) continue;
      const rules = maskOf(this.rules, (under) => hasWildNan(this.tree.parts, under, key));
      if (rules !== 0) this.nan = { key: mp.copyOf(key), rules };
    }
  }
}
