/**
 * Invariant: a lookup of a row's ordinary key leads to the place where the index keeps the row.
 *
 * A memtx index is built afresh at each start, so that depends on the row alone: the stored and the ordinary key
 * must compare equal, and hash alike in a hash index. A key whose values are all plain is its own ordinary key,
 * and keys of the same shapes share one verdict, so the rules are run on few rows. For vinyl this covers the
 * comparator; what its files add is checked in `vinyl/`.
 */
import type { Cause } from '../../causes/catalogue.js';
import * as mp from '../../msgpack/cursor.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { castsToDouble, nanBreaksOrder } from '../../rules/compare.js';
import { prefixHashes } from '../../rules/hash.js';
import { cycleRules } from '../../rules/order-breakers.js';
import { RAW_HASHED, Shape, isNanShape, isUnusual, ordinaryKey, shapeAt, writeOrdinary } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, SOURCE, except, where } from '../../rules/subset.js';
import { KeyReader, entriesOf } from '../../schema/keys.js';
import type { Index, Space } from '../../schema/model.js';
import { misreadsTuples, areOneKey } from '../../schema/one-key.js';
import type { Bucket, Fault, Tally } from '../tally.js';

/** Four bits for each part must fit a double's integers. */
const MAX_MEMO_PARTS = 13;

export function causeOfShape(shape: number, index: Index): Cause {
  if (shape === Shape.signedHeaderHuge && index.kind === 'tree') return 'signed-header-hint';
  if (shape === Shape.negativeZero) return 'signed-zero';
  return shape <= Shape.signedHeaderHuge ? 'integer-width' : 'float-width';
}

export function misreadCause(index: Index, ruleSets: readonly RuleSet[]): Cause | undefined {
  const misread = ruleSets.map((under) => misreadsTuples(index, under)).find(Boolean);
  return misread && (misread === 'paths' ? 'hash-json-path' : 'hash-double-part');
}

/** The rule sets under which the comparator or the hash keeps the ordinary key from the stored one. */
export function lostUnder(index: Index, ruleSets: readonly RuleSet[], key: Buffer, tuple?: Buffer): RuleSubset {
  const ordinary = { key: ordinaryKey(index.parts, key) };
  return where(ruleSets, (under) => !areOneKey(index, under, { key, tuple }, ordinary));
}

export class Reachability {
  readonly #verdicts = new Map<number, Bucket[]>();
  readonly #misread: Cause | undefined;
  /** The buckets that the current row is in, since a multikey row counts once. */
  #counted: Bucket[] = [];
  #countedRow = -1;

  constructor(
    readonly space: Space,
    readonly index: Index,
    readonly ruleSets: readonly RuleSet[],
    readonly tally: Tally,
  ) {
    this.#misread = misreadCause(index, ruleSets);
  }

  /** Checks the reader's current key and tells whether it has a null. Faults are listed as `original`. */
  check(keys: KeyReader, tuple: TupleView, original: TupleView, rowNumber: number): boolean {
    const { at, bytes } = keys;
    let signature = 0;
    let hasNull = false;
    for (let i = 0; i < at.length; i++) {
      const shape = at[i]! < 0 ? Shape.null : shapeAt(bytes, at[i]!);
      if (shape === Shape.null) hasNull = true;
      signature = signature * 16 + shape;
    }
    if (signature !== 0 || this.#misread) this.#count(signature, keys, tuple, original, rowNumber);
    return hasNull;
  }

  #count(signature: number, keys: KeyReader, tuple: TupleView, original: TupleView, rowNumber: number): void {
    let buckets = this.#verdicts.get(signature);
    if (!buckets) {
      buckets = this.#judge(keys.key(), tuple).map((fault) => this.tally.bucket(fault));
      if (!this.#misread && keys.at.length <= MAX_MEMO_PARTS) this.#verdicts.set(signature, buckets);
    }
    for (const bucket of buckets) {
      if (this.index.multikey) {
        if (this.#countedRow !== rowNumber) [this.#counted, this.#countedRow] = [[], rowNumber];
        if (
          this.#counted.includes(bucket) ||
          (bucket.kind === 'unreachable' && this.#hasOrdinarySibling(keys.key(), tuple, bucket.holdsUnder))
        )
          continue;
        this.#counted.push(bucket);
      }
      this.tally.add(bucket, this.space, original, keys);
    }
  }

  #judge(key: Buffer, tuple: TupleView): Fault[] {
    const { space, index, ruleSets } = this;
    const shapes = mp.itemsAt(key, 0).map((at) => shapeAt(key, at));
    const seen = this.tally.space(space.id).shapes;
    // An infinity is of note only in the first part.
    for (const shape of shapes.filter((own, i) => i === 0 || own !== Shape.infinity))
      seen[index.id] = (seen[index.id] ?? 0) | (1 << shape);
    const anyPart = (holds: (shape: number, part: Index['parts'][number]) => boolean): boolean =>
      shapes.some((shape, i) => holds(shape, index.parts[i]!));

    const faults: Fault[] = [];
    const add = (kind: Fault['kind'], cause: Cause, holdsUnder: RuleSubset): void => {
      if (holdsUnder !== NONE)
        faults.push({ kind, cause, spaceId: space.id, indexId: index.id, holdsUnder, blocks: NONE });
    };
    // No client looks a row up by a key with a null in it.
    const lost = shapes.includes(Shape.null) ? NONE : lostUnder(index, ruleSets, key, tuple.copy());
    if (lost !== NONE) add('unreachable', this.#misread ?? this.#blame(key, shapes), lost);
    else if (ruleSets[0]!.hash === 'raw' && anyPart((shape, part) => isUnusual(shape) && part.type !== 'float32'))
      add('risk', space.engine === 'vinyl' && this.#hashesApart(key) ? 'undumped-key' : 'non-ordinary-key', SOURCE);

    if (index.kind === 'tree' && shapes[0] === Shape.signedHeaderHuge)
      add('misordered', 'signed-header-hint', cycleRules(index, ruleSets));
    if (index.kind === 'tree')
      add(
        'misordered',
        'nan-order',
        where(ruleSets, (under) => anyPart((shape, part) => isNanShape(shape) && nanBreaksOrder(part, under))),
      );
    if (this.#hashesRaw(shapes))
      add(
        'risk',
        'raw-hash',
        where(ruleSets, (under) => under.hash !== 'ideal'),
      );
    add(
      'risk',
      'double-precision',
      where(ruleSets, (under) => anyPart((shape, part) => shape === Shape.big && castsToDouble(part, under))),
    );
    if (
      anyPart(
        (shape, { type }) =>
          (isNanShape(shape) || shape === Shape.huge || shape === Shape.infinity) &&
          (type === 'number' || type === 'scalar'),
      )
    ) {
      add(
        'risk',
        'decimal-vs-nan',
        where(ruleSets, (under) => under.decimalVersusNanUndefined),
      );
    }
    return faults;
  }

  /** In vinyl only decimals are worth a warning: 19.9 and 19.90 are both ordinary, and a bloom filter tells them apart. */
  #hashesRaw(shapes: number[]): boolean {
    if (this.index.kind !== 'tree') return shapes.some((shape) => RAW_HASHED.includes(shape));
    return this.space.engine === 'vinyl' && this.index.bloomRate < 1 && shapes.includes(Shape.decimal);
  }

  #hashesApart(key: Buffer): boolean {
    const [{ parts }, source] = [this.index, this.ruleSets[0]!];
    return prefixHashes(parts, source, key).at(-1) !== prefixHashes(parts, source, ordinaryKey(parts, key)).at(-1);
  }

  /** A multikey row that also has the value in a form that the ordinary key leads to is found through that. */
  #hasOrdinarySibling(key: Buffer, tuple: TupleView, missedUnder: RuleSubset): boolean {
    const { index, ruleSets } = this;
    const [ordinary, siblings] = [{ key: ordinaryKey(index.parts, key) }, entriesOf(new KeyReader(index.parts), tuple)];
    const foundUnder = where(ruleSets, (under) =>
      siblings.some((sibling) => areOneKey(index, under, { key: sibling }, ordinary)),
    );
    return except(missedUnder, foundUnder) === NONE;
  }

  /** The cause is the first part that loses the row by itself. */
  #blame(key: Buffer, shapes: number[]): Cause {
    const { index } = this;
    const aloneUnusual = (part: number): Buffer => {
      const out = new Writer().array(shapes.length);
      mp.itemsAt(key, 0).forEach((at, i) =>
        i === part ? out.value(key, at) : writeOrdinary(out, index.parts[i]!, key, at),
      );
      return out.view();
    };
    return causeOfShape(
      shapes.find((_, i) => lostUnder(index, this.ruleSets, aloneUnusual(i)) !== NONE) ?? Shape.wide,
      index,
    );
  }
}
