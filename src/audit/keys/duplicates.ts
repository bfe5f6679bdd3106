/**
 * Invariant: no two rows of a unique index have keys that the comparator calls equal.
 *
 * Keys with a null never collide, and one row may repeat a multikey value. Equality with a decimal is not
 * transitive on a server, so where decimals meet floats every pair is compared and a group is a chain of equals.
 */
import type { Cause } from '../../causes/catalogue.js';
import * as mp from '../../msgpack/cursor.js';
import { viewOf } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { Class, classAt, compareKeys, compareValues } from '../../rules/compare.js';
import { fold } from '../../rules/fold.js';
import { spellingOf } from '../../rules/known-text.js';
import { Shape, isUnusual, shapeAt } from '../../rules/ordinary.js';
import { type RuleSet, ruleSet } from '../../rules/rule-sets.js';
import { writeSortable } from '../../rules/sort-key.js';
import { NONE, type RuleSubset, either, onlyAt, overlap, where } from '../../rules/subset.js';
import { keyOf } from '../../schema/keys.js';
import { type Index, type Space, isCollated, isSystemId } from '../../schema/model.js';
import { type Keyed, hashOf } from '../../schema/one-key.js';
import { getOrAdd } from '../../util.js';
import { type Fault, type Tally, rowIdOf } from '../tally.js';
import { causeOfShape, misreadCause } from './reachability.js';

export interface Member extends Keyed {
  tuple: Buffer;
  /** The row as it is in the files, when a plan's trial has rewritten it. */
  original: Buffer;
}

const EXACT = ruleSet('rfc');
const byBytes = (a: Buffer, b: Buffer): number => mp.compareBytes(a, 0, a.length, b, 0, b.length);

function mixesDecimalsAndFloats(members: Member[]): boolean {
  const kinds = new Set(
    members.flatMap(({ key }) =>
      mp.itemsAt(key, 0).map((at) => (shapeAt(key, at) === Shape.decimal ? -1 : mp.kindAt(key, at))),
    ),
  );
  return kinds.has(-1) && (kinds.has(mp.FLOAT32) || kinds.has(mp.FLOAT64));
}

/** The classes of equal keys, each as ascending positions in `members`. */
function classesOf(index: Index, under: RuleSet, members: Member[]): number[][] {
  const compare = (a: number, b: number): number => compareKeys(index.parts, under, members[a]!.key, members[b]!.key);
  if (members.length === 2) return compare(0, 1) === 0 ? [[0, 1]] : [];
  const positions = members.map((_, i) => i);
  let classes: number[][] = [];
  if (under.roundsDoubleForDecimal && mixesDecimalsAndFloats(members)) {
    for (const position of positions) {
      const linked = classes.filter((others) => others.some((other) => compare(position, other) === 0));
      classes = [
        ...classes.filter((others) => !linked.includes(others)),
        [...linked.flat(), position].sort((a, b) => a - b),
      ];
    }
  } else {
    for (const position of positions.sort(compare)) {
      if (classes.length > 0 && compare(classes.at(-1)![0]!, position) === 0) classes.at(-1)!.push(position);
      else classes.push([position]);
    }
  }
  return classes.filter(({ length }) => length > 1);
}

function causeOfValues(index: Index, a: Buffer, i: number, b: Buffer, j: number): Cause {
  const valueClass = classAt(a, i);
  if (valueClass === Class.datetime) return 'datetime-zone';
  if (valueClass !== Class.number) return mp.payloadAt(a, i).equals(mp.payloadAt(b, j)) ? 'length-header' : 'collation';
  const [x, y] = [shapeAt(a, i), shapeAt(b, j)];
  if (x === Shape.decimal || y === Shape.decimal) return 'decimal-scale';
  if (Number.isNaN(mp.numberAt(a, i))) return 'nan-payload';
  if (compareValues({ type: 'number' }, EXACT, a, i, b, j) !== 0) return 'double-cast';
  return isUnusual(x) || isUnusual(y)
    ? causeOfShape(isUnusual(x) && (x > y || !isUnusual(y)) ? x : y, index)
    : 'integer-float';
}

/** The key by value, so that a group keeps its id when rows join or leave it. */
function identityOf(index: Index, key: Buffer): Buffer {
  const out = new Writer();
  mp.itemsAt(key, 0).forEach((at, i) => {
    const part = index.parts[i]!;
    if (part.collation && mp.kindAt(key, at) === mp.STR) {
      const text = mp.textAt(key, at);
      out.string(
        fold(text) +
          text
            .normalize('NFKD')
            .toLowerCase()
            .replace(/[\p{M}\p{ASCII}ß]/gu, ''),
      );
    } else writeSortable(out, part, EXACT, key, at);
  });
  return Buffer.from(out.view());
}

export class GroupJudge {
  constructor(
    readonly space: Space,
    readonly ruleSets: readonly RuleSet[],
    readonly tally: Tally,
  ) {}

  /** `members` are all the entries of an index that share a fingerprint. */
  judge(index: Index, members: Member[]): void {
    if (!isCollated(index)) return this.#judgeCertain(index, members);
    const bySpelling = new Map<string, Member[]>();
    for (const member of members) getOrAdd(bySpelling, spellingOf(index.parts, member.key), () => []).push(member);
    for (const alike of bySpelling.values()) if (alike.length > 1) this.#judgeCertain(index, alike);
    if (bySpelling.size > 1) this.#warnOfLookalikes(index, members);
  }

  /**
   * Keys that Node's ICU calls equal and the server's may not. If they differ in nothing but their strings, the server
   * has told them apart by keeping both. If a number differs too, the old rules may have let a duplicate in.
   */
  #warnOfLookalikes(index: Index, members: Member[]): void {
    const { parts } = index;
    const otherValues = ({ key }: Member): string =>
      mp
        .itemsAt(key, 0)
        .map((at, i) =>
          parts[i]!.collation && mp.kindAt(key, at) === mp.STR ? '' : mp.valueAt(key, at).toString('hex'),
        )
        .join();
    for (const member of members) {
      const isLookalike = (under: RuleSet, other: Member): boolean =>
        !other.original.equals(member.original) &&
        spellingOf(parts, other.key) !== spellingOf(parts, member.key) &&
        compareKeys(parts, under, other.key, member.key) === 0;
      const others = members.filter((other) => this.ruleSets.some((under) => isLookalike(under, other)));
      if (others.length === 0) continue;
      const bucket = this.tally.bucket({
        kind: 'risk',
        cause: others.every((other) => otherValues(other) === otherValues(member))
          ? 'collation-lookalike'
          : 'possible-duplicate',
        spaceId: this.space.id,
        indexId: index.id,
        holdsUnder: where(this.ruleSets, (under) => others.some((other) => isLookalike(under, other))),
        blocks: NONE,
      });
      this.tally.add(bucket, this.space, viewOf(member.original), { key: () => mp.copyOf(member.key) });
    }
  }

  #judgeCertain(index: Index, members: Member[]): void {
    if (members.length === 2 && !index.multikey) return this.#judgePair(index, members);
    members.sort((a, b) => byBytes(a.original, b.original) || byBytes(a.key, b.key));
    /** Rule sets that make the same group share its finding. */
    const groups = new Map<string, { rows: Member[]; holdsUnder: RuleSubset; blocks: RuleSubset }>();
    this.ruleSets.forEach((under, place) => {
      for (const positions of classesOf(index, under, members)) {
        let rows = positions.map((position) => members[position]!);
        if (index.multikey) rows = rows.filter((row, i) => i === 0 || !row.original.equals(rows[i - 1]!.original));
        if (rows.length < 2) continue;
        const group = getOrAdd(groups, positions.length === members.length ? '' : positions.join(), () => ({
          rows,
          holdsUnder: NONE,
          blocks: NONE,
        }));
        group.holdsUnder = either(group.holdsUnder, onlyAt(place));
        if (this.#stopsStartup(index, under, rows)) group.blocks = either(group.blocks, onlyAt(place));
      }
    });
    for (const { rows, holdsUnder, blocks } of groups.values()) {
      this.#record(index, rows, holdsUnder, blocks);
    }
  }

  /** The usual case, without the bookkeeping. */
  #judgePair(index: Index, pair: Member[]): void {
    if (byBytes(pair[0]!.original, pair[1]!.original) > 0) pair.reverse();
    const holdsUnder = where(
      this.ruleSets,
      (under) => compareKeys(index.parts, under, pair[0]!.key, pair[1]!.key) === 0,
    );
    const blocks = where(
      this.ruleSets,
      (under, itself) => overlap(holdsUnder, itself) && this.#stopsStartup(index, under, pair),
    );
    if (holdsUnder !== NONE) this.#record(index, pair, holdsUnder, blocks);
  }

  /** A hash index refuses a key that hashes like an equal one. A tree is loaded unchecked, except in a system space. */
  #stopsStartup(index: Index, under: RuleSet, rows: Member[]): boolean {
    if (!under.release || this.space.engine !== 'memtx') return false;
    if (index.kind !== 'hash') return isSystemId(this.space.id);
    if (rows.length === 2) return hashOf(index, under, rows[0]!) === hashOf(index, under, rows[1]!);
    return new Set(rows.map((row) => hashOf(index, under, row))).size < rows.length;
  }

  #causeOf(index: Index, rows: Member[]): Cause {
    const a = rows[0]!.key;
    const b = rows.find(({ key }) => byBytes(key, a) !== 0)?.key;
    if (!b) return misreadCause(index, this.ruleSets) ?? 'same-key';
    let [i, j] = [mp.contentAt(a, 0), mp.contentAt(b, 0)];
    while (mp.compareBytes(a, i, mp.skip(a, i), b, j, mp.skip(b, j)) === 0) [i, j] = [mp.skip(a, i), mp.skip(b, j)];
    return causeOfValues(index, a, i, b, j);
  }

  #record(index: Index, rows: Member[], holdsUnder: RuleSubset, blocks: RuleSubset): void {
    const { tally } = this;
    const fault: Fault = {
      kind: 'duplicate',
      cause: this.#causeOf(index, rows),
      spaceId: this.space.id,
      indexId: index.id,
      holdsUnder,
      blocks,
    };
    const { identifyRows, maxRows, wholeGroups } = tally.listing;
    const rowIds = identifyRows
      ? rows.map(({ original, key }) => rowIdOf(keyOf(this.space.indexes[0]!.parts, viewOf(original)), key))
      : [];
    const total = tally.bucket(fault);
    total.events++;
    total.rows += rows.length;
    for (const id of rowIds) total.rowIds.push(id);
    if (!tally.listsGroup(fault, rows[0]!.original)) return;
    const samples = rows
      .slice(0, wholeGroups ? Infinity : maxRows)
      .map(({ original, key }) => ({ tuple: mp.copyOf(original), key: mp.copyOf(key) }));
    tally.addGroup({
      ...fault,
      rows: rows.length,
      events: 1,
      samples,
      rowIds,
      identity: identityOf(index, rows[0]!.key),
    });
  }
}
