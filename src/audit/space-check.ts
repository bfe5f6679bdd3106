/** Runs the checks that need only the rows, over one space of either engine. */
import * as mp from '../msgpack/cursor.js';
import { isBadData } from '../errors.js';
import type { TupleView } from '../msgpack/tuple.js';
import { mixesNumbers, numberKindAt } from '../rules/contradiction.js';
import { Fingerprint } from '../rules/fingerprint.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { NONE, everyOne } from '../rules/subset.js';
import { KeyReader, locate, valuesAt } from '../schema/keys.js';
import { type Index, type Place, type Space, isKeyed, placeName } from '../schema/model.js';
import { type Recoding, Rewriter } from '../schema/rewrite.js';
import { type BitFilter, filterHas } from '../scratch/bit-filter.js';
import type { KeySpool } from './keys/collisions.js';
import { Conformance } from './keys/conformance.js';
import { KeysAheadCheck, type Upcoming } from './keys/keys-ahead.js';
import { Reachability } from './keys/reachability.js';
import type { SuspectSpool } from './keys/suspects.js';
import { type SpaceTally, type Tally, addNumberKinds, addToDigest } from './tally.js';

/** What to check in one space. A plan's trial gives the definition and the encodings that it would have. Plain data. */
export interface Subject {
  space: Space;
  excludedIndexes: number[];
  recodings: Recoding[];
  /** For rows that the log goes on to truncate or drop: their place among its former spaces. */
  former?: number;
  /** For a sharded space: where a row has its bucket. */
  bucketPlace?: Place | undefined;
  /** For a space with a sequence. */
  upcoming?: Upcoming | undefined;
}

const SAMPLE_ROWS = 100;
const MOST_BUCKETS = 2 ** 20;

interface IndexCheck {
  index: Index;
  seed: number;
  keys: KeyReader;
  reachability: Reachability;
  /** The positions of the parts that may hold floats beside decimals. */
  mixing: number[];
}

export const checkedIndexes = ({ space, excludedIndexes }: Subject): Index[] =>
  space.indexes.filter((index) => !index.unchecked && !excludedIndexes.includes(index.id));

export class SpaceCheck {
  readonly #space: Space;
  readonly #counts: SpaceTally;
  readonly #conformance: Conformance;
  readonly #indexes: IndexCheck[];
  readonly #rewriter: Rewriter | undefined;
  readonly #bucketPlace: Place | undefined;
  readonly #keysAhead: KeysAheadCheck | undefined;
  readonly #fingerprint = new Fingerprint();

  constructor(
    subject: Subject,
    readonly ruleSets: readonly RuleSet[],
    readonly tally: Tally,
  ) {
    const space = (this.#space = subject.space);
    this.#bucketPlace = subject.bucketPlace;
    this.#counts = tally.space(space.id);
    this.#keysAhead = subject.upcoming && new KeysAheadCheck(subject.upcoming, this.#counts);
    this.#conformance = new Conformance(space, ruleSets, tally, (id) => !subject.excludedIndexes.includes(id));
    this.#rewriter = subject.recodings.length > 0 ? new Rewriter(subject.recodings) : undefined;
    this.#indexes = checkedIndexes(subject)
      .filter(isKeyed)
      .map((index) => ({
        index,
        seed: (space.id * 128 + index.id + Math.imul(subject.former ?? -1, 0x9e3779b1)) | 0,
        keys: new KeyReader(index.parts),
        reachability: new Reachability(space, index, ruleSets, tally),
        mixing: index.parts.flatMap((part, position) => (mixesNumbers(part) ? [position] : [])),
      }));
  }

  /** The first look at a row. Its unique keys go to `spool`, tagged with the unit of work. */
  check(original: TupleView, spool: KeySpool, unit: number, unitMask: number): void {
    const tuple = this.#rewriter ? this.#rewrite(this.#rewriter, original) : original;
    addToDigest(this.#counts, tuple);
    if (this.#counts.rows <= SAMPLE_ROWS && this.#counts.bytes <= (this.tally.listing.sampleBytes ?? 0))
      this.#counts.sample.push(tuple.copy());
    if (this.#bucketPlace) this.#countInBucket(tuple, locate(tuple, this.#bucketPlace));
    this.#keysAhead?.check(tuple);
    const sound = this.#conformance.check(tuple, original);
    for (const { index, seed, keys, reachability, mixing } of this.#indexes) {
      try {
        for (let more = keys.first(tuple); more; more = keys.next()) {
          const hasNull = reachability.check(keys, tuple, original, this.#counts.rows);
          if (mixing.length > 0) this.#noteNumbers(index, keys, mixing);
          if (index.unique && !hasNull) spool.add(keys.fingerprint(this.#fingerprint, seed), unit, unitMask);
        }
      } catch (error) {
        // A value too broken to compare has just been reported as not fitting its part.
        if (sound || !isBadData(error)) throw error;
      }
    }
  }

  /** The second look: passes on the keys whose fingerprints collided, for the judge at a place in the caller's list. */
  collect(original: TupleView, filter: BitFilter, suspects: SuspectSpool, judge: number): void {
    const tuple = this.#rewriter?.rewrite(original) ?? original;
    for (const { index, seed, keys } of this.#indexes) {
      try {
        for (let more = index.unique && keys.first(tuple); more; more = keys.next()) {
          const fingerprint = keys.fingerprint(this.#fingerprint, seed);
          if (filterHas(filter, fingerprint.high) && !keys.hasNull())
            suspects.add(fingerprint, judge, index, keys, original, tuple);
        }
      } catch (error) {
        if (!isBadData(error)) throw error;
      }
    }
  }

  #noteNumbers({ id }: Index, { bytes, at }: KeyReader, mixing: number[]): void {
    for (const position of mixing)
      if (at[position]! >= 0) addNumberKinds(this.#counts, id, numberKindAt(bytes, at[position]!));
  }

  #countInBucket({ bytes }: TupleView, at: number): void {
    if (at < 0 || !mp.isInteger(mp.kindAt(bytes, at))) return;
    const [bucket, { rowsByBucket }] = [mp.numberAt(bytes, at), this.#counts];
    // An index of that name may hold something else than buckets.
    if (rowsByBucket.size < MOST_BUCKETS) rowsByBucket.set(bucket, (rowsByBucket.get(bucket) ?? 0) + 1);
  }

  #rewrite(rewriter: Rewriter, original: TupleView): TupleView {
    const tuple = rewriter.rewrite(original);
    const [space, { lossy }] = [this.#space, rewriter];
    if (tuple !== original) {
      this.#counts.rewrittenRows++;
      this.#counts.rewrittenBytes += tuple.end - tuple.start;
    }
    if (lossy) {
      const bucket = this.tally.bucket({
        kind: 'type-mismatch',
        cause: 'lossy-conversion',
        spaceId: space.id,
        indexId: -1,
        holdsUnder: everyOne(this.ruleSets),
        blocks: NONE,
        unmet: { what: 'type', place: lossy, name: placeName(space, lossy), type: lossy.type },
      });
      this.tally.add(bucket, space, original, { key: () => valuesAt(original, lossy) });
    }
    return tuple;
  }
}
