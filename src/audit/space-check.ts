/** Runs the checks that need only the rows, over one space of either engine. */
import { isBadData } from '../errors.js';
import type { TupleView } from '../msgpack/tuple.js';
import { Fingerprint } from '../rules/fingerprint.js';
import { type RuleSet, maskOf } from '../rules/rule-sets.js';
import { KeyReader, valuesAt } from '../schema/keys.js';
import { type Index, type Space, isKeyed, placeName } from '../schema/model.js';
import { type Recoding, Rewriter } from '../schema/rewrite.js';
import { type BitFilter, filterHas } from '../scratch/bit-filter.js';
import { Conformance } from './conformance.js';
import type { KeySpool } from './duplicates/collisions.js';
import type { SuspectSpool } from './duplicates/suspects.js';
import { Reachability } from './reachability.js';
import { type SpaceTally, type Tally, addToDigest } from './tally.js';

/** What to check in one space. A plan's trial gives the definition and the encodings that it would have. Plain data. */
export interface Subject {
  space: Space;
  excludedIndexes: number[];
  recodings: Recoding[];
}

interface IndexCheck {
  index: Index;
  seed: number;
  keys: KeyReader;
  reachability: Reachability;
}

export const checkedIndexes = ({ space, excludedIndexes }: Subject): Index[] =>
  space.indexes.filter((index) => !index.unchecked && !excludedIndexes.includes(index.id));

export class SpaceCheck {
  readonly #space: Space;
  readonly #counts: SpaceTally;
  readonly #conformance: Conformance;
  readonly #indexes: IndexCheck[];
  readonly #rewriter: Rewriter | undefined;
  readonly #fingerprint = new Fingerprint();

  constructor(
    subject: Subject,
    readonly rules: readonly RuleSet[],
    readonly tally: Tally,
  ) {
    const space = (this.#space = subject.space);
    this.#counts = tally.space(space.id);
    this.#conformance = new Conformance(space, rules, tally, (id) => !subject.excludedIndexes.includes(id));
    this.#rewriter = subject.recodings.length > 0 ? new Rewriter(subject.recodings) : undefined;
    this.#indexes = checkedIndexes(subject)
      .filter(isKeyed)
      .map((index) => ({
        index,
        seed: (space.id * 128 + index.id) | 0,
        keys: new KeyReader(index.parts),
        reachability: new Reachability(space, index, rules, tally),
      }));
  }

  /** The first look at a row. Its unique keys go to `spool`, tagged with the unit of work. */
  check(original: TupleView, spool: KeySpool, unit: number, unitMask: number): void {
    const tuple = this.#rewriter ? this.#rewrite(this.#rewriter, original) : original;
    addToDigest(this.#counts, tuple);
    const sound = this.#conformance.check(tuple, original);
    for (const { index, seed, keys, reachability } of this.#indexes) {
      try {
        for (let more = keys.first(tuple); more; more = keys.next()) {
          const hasNull = reachability.check(keys, tuple, original, this.#counts.rows);
          if (index.unique && !hasNull) spool.add(keys.fingerprint(this.#fingerprint, seed), unit, unitMask);
        }
      } catch (error) {
        // A value too broken to compare has just been reported as not fitting its part.
        if (sound || !isBadData(error)) throw error;
      }
    }
  }

  /** The second look: passes on the keys whose fingerprints collided. */
  collect(original: TupleView, filter: BitFilter, suspects: SuspectSpool): void {
    const tuple = this.#rewriter?.rewrite(original) ?? original;
    for (const { index, seed, keys } of this.#indexes) {
      try {
        for (let more = index.unique && keys.first(tuple); more; more = keys.next()) {
          const fingerprint = keys.fingerprint(this.#fingerprint, seed);
          if (filterHas(filter, fingerprint.high) && !keys.hasNull())
            suspects.add(fingerprint, this.#space, index, keys, original, tuple);
        }
      } catch (error) {
        if (!isBadData(error)) throw error;
      }
    }
  }

  #rewrite(rewriter: Rewriter, original: TupleView): TupleView {
    const tuple = rewriter.rewrite(original);
    const [space, { lossy }] = [this.#space, rewriter];
    if (tuple !== original) {
      this.#counts.rewrittenRows++;
      this.#counts.rewrittenBytes += tuple.end - tuple.start;
    }
    if (lossy) {
      const [rules, detail] = [maskOf(this.rules, () => true), `field ${placeName(space, lossy)} as ${lossy.type}`];
      const bucket = this.tally.bucket({
        kind: 'type-mismatch',
        cause: 'lossy-conversion',
        spaceId: space.id,
        indexId: -1,
        rules,
        blocks: 0,
        detail,
      });
      this.tally.add(bucket, space, original, { key: () => valuesAt(original, lossy) });
    }
    return tuple;
  }
}
