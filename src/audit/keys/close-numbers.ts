/**
 * Brings together the close numbers of one part of a tree, and finds those that contradict each other.
 *
 * Numbers can only do that if they are the same to 15 digits, and if the parts before them are equal. Such keys have one
 * fingerprint, and make a *cluster*. A search for a key outside a cluster passes it by, so only its own rows are at risk.
 */
import * as mp from '../../msgpack/cursor.js';
import { Writer, isWhole } from '../../msgpack/writer.js';
import { Class, classAt } from '../../rules/compare.js';
import { NumberKinds, contradictionIn, disputedByHints, numberKindAt } from '../../rules/contradiction.js';
import { Fingerprint, grainOf } from '../../rules/fingerprint.js';
import type { TreeKey } from '../../rules/hint.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, either, where } from '../../rules/subset.js';
import { Sorter } from '../../scratch/sorter.js';
import type { Workspace } from '../../scratch/workspace.js';

/** Money has few values and many rows, so a key that has just been seen is not sorted again. */
const RECENT_KEYS = 2 ** 16;
/** Past this many, clusters are no longer kept, and their rows are not counted. */
const MOST_CLUSTERS = 2 ** 20;

/** A whole number below this has all its digits after rounding. */
const ROUNDED_FROM = 1e15;

const asNumber = (high: number, low: number): number => (high >>> 11) * 2 ** 32 + (low >>> 0);

export class CloseNumbers {
  /** The rule sets under which some keys contradict each other. Known after `judge`, like the next. */
  holdsUnder: RuleSubset = NONE;
  /** The first two or three such keys, cut after the part. */
  example: Buffer[] = [];
  /** Those that the part has been seen to hold. */
  kinds: number = NumberKinds.none;
  readonly #broken = new Set<number>();
  readonly #grains: number[];
  readonly #sorter: Sorter;
  readonly #recent = new Float64Array(RECENT_KEYS);
  readonly #fingerprint = new Fingerprint();
  readonly #cut = new Writer();
  readonly #sortKey = new Writer();

  /** `tree` has the parts up to the one in question. `share` is its part of the memory for sorting. */
  constructor(
    readonly tree: TreeKey,
    readonly engine: string,
    workspace: Workspace,
    share: number,
  ) {
    this.#grains = tree.parts.map(grainOf);
    this.#sorter = new Sorter(workspace, undefined, share);
  }

  /** Where the part is in a key, or -1 if it is no finite number there. NaN and the infinities have causes of their own. */
  #numberIn(key: Buffer): number {
    const last = this.tree.parts.length - 1;
    if (mp.lengthAt(key, 0) <= last) return -1;
    let at = mp.contentAt(key, 0);
    for (let i = 0; i < last; i++) at = mp.skip(key, at);
    if (mp.isFloat(mp.kindAt(key, at))) return Number.isFinite(mp.numberAt(key, at)) ? at : -1;
    return classAt(key, at) === Class.number ? at : -1;
  }

  /** A key without its later parts. It is valid until the next call. */
  cut(key: Buffer, at = this.#numberIn(key)): Buffer {
    return this.#cut.clear().array(this.tree.parts.length).raw(key, mp.contentAt(key, 0), mp.skip(key, at)).view();
  }

  #clusterOf(key: Buffer): Fingerprint {
    return this.#fingerprint.start(0).key(this.#grains, key).finish();
  }

  add(key: Buffer): void {
    const at = this.#numberIn(key);
    if (at < 0) return;
    const bytes = this.#fingerprint.start(0).bytes(key, mp.contentAt(key, 0), mp.skip(key, at)).finish();
    const [slot, seen] = [bytes.low & (RECENT_KEYS - 1), asNumber(bytes.high, bytes.low)];
    if (this.#recent[slot] === seen) return;
    this.#recent[slot] = seen;
    this.kinds |= numberKindAt(key, at);
    const { high, low } = this.#clusterOf(key);
    this.#sorter.add(this.#sortKey.clear().int32(high).int32(low), this.cut(key, at));
    // Lua sends a whole float as an integer, and a decimal that equals the float may differ from that.
    const value = mp.isFloat(mp.kindAt(key, at)) ? mp.numberAt(key, at) : NaN;
    if (!isWhole(value) || Math.abs(value) < ROUNDED_FROM) return;
    const start = this.#cut.clear().array(this.tree.parts.length).raw(key, mp.contentAt(key, 0), at);
    this.#sorter.add(this.#sortKey, start.integer(BigInt(value)).view());
  }

  #exampleIn(keys: Buffer[], under: RuleSet): Buffer[] | undefined {
    const { tree, engine } = this;
    if (!under.roundsDoubleForDecimal) return undefined;
    const dropsHints = engine === 'vinyl' && under.searchesPagesWithoutHints && tree.parts.length === 1;
    return contradictionIn(tree, under, keys) ?? (dropsHints ? disputedByHints(tree, under, keys) : undefined);
  }

  #judgeCluster(cluster: number, keys: Buffer[], ruleSets: readonly RuleSet[]): void {
    if (keys.length < 2) return;
    // In the order of their bytes, so that the example does not depend on the order of the rows.
    const distinct = keys.sort((a, b) => a.compare(b)).filter((key, i) => i === 0 || !key.equals(keys[i - 1]!));
    const holdsUnder = where(ruleSets, (under) => {
      const found = this.#exampleIn(distinct, under);
      if (found && this.example.length === 0) this.example = found.map((key) => mp.copyOf(key));
      return found !== undefined;
    });
    this.holdsUnder = either(this.holdsUnder, holdsUnder);
    if (holdsUnder !== NONE && this.#broken.size < MOST_CLUSTERS) this.#broken.add(cluster);
  }

  /** Once, after every key has been added. */
  async judge(ruleSets: readonly RuleSet[]): Promise<void> {
    let [cluster, keys] = [-1, [] as Buffer[]];
    await this.#sorter.drain((bytes, sortKey, start, end) => {
      const own = asNumber(mp.i32(bytes, sortKey), mp.i32(bytes, sortKey + 4));
      if (own !== cluster) {
        this.#judgeCluster(cluster, keys, ruleSets);
        [cluster, keys] = [own, []];
      }
      keys.push(bytes.subarray(start, end));
    });
    this.#judgeCluster(cluster, keys, ruleSets);
  }

  /** Whether a key is in a cluster that has no order. */
  isAtRisk(key: Buffer): boolean {
    if (this.#numberIn(key) < 0) return false;
    const { high, low } = this.#clusterOf(key);
    return this.#broken.has(asNumber(high, low));
  }
}
