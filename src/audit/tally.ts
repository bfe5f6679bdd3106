/** What one thread has found. Counts are exact; only the listed rows are capped. */
import type { Cause } from '../causes/catalogue.js';
import type { FindingKind } from '../causes/entry.js';
import { compareBytes } from '../msgpack/cursor.js';
import type { TupleView } from '../msgpack/tuple.js';
import { Fingerprint } from '../rules/fingerprint.js';
import type { RuleSubset } from '../rules/subset.js';
import { keyOf } from '../schema/keys.js';
import type { Space } from '../schema/model.js';
import { asBuffer, getOrAdd } from '../util.js';
import { type KeysAhead, joinKeysAhead } from './keys/keys-ahead.js';
import { type Unmet, identityOfUnmet, sameUnmet } from './unmet.js';

export interface Listing {
  /** How much of each space to keep for a rehearsal. */
  sampleBytes?: number;
  /** Rows listed for each finding; Infinity lists all. */
  maxRows: number;
  /** Duplicate groups listed for each index. */
  maxGroups: number;
  /** List all the rows of a listed group, as a repair needs them. */
  wholeGroups?: boolean;
  identifyRows: boolean;
}

export interface Fault {
  kind: FindingKind;
  cause: Cause;
  spaceId: number;
  /** -1 for the space itself. */
  indexId: number;
  holdsUnder: RuleSubset;
  /** The releases among them that do not start. */
  blocks: RuleSubset;
  unmet?: Unmet;
}

export interface Sample {
  tuple: Buffer;
  key: Buffer | undefined;
  /** Where `tuple` is not a row, but only a key or a vinyl secondary entry. */
  primaryKey?: Buffer;
}

export interface Bucket extends Fault {
  rows: number;
  /** Duplicate groups or inversions. */
  events: number;
  samples: Sample[];
  rowIds: number[];
  /** Rows that show the fault best. They are listed first, in this order. */
  leading?: Sample[];
  /** Rows that sort after this one can no longer be listed. */
  cutoff?: Buffer;
  /** Of the first inversion. */
  place?: string;
  file?: string;
  offset?: number;
}

/** One duplicate group; `identity` is its key in a form that does not depend on the encodings. */
export interface Group extends Bucket {
  identity: Buffer;
}

export interface SpaceTally {
  rows: number;
  bytes: number;
  /** The size of its largest row. */
  largest: number;
  /** For a sharded space. */
  rowsByBucket: Map<number, number>;
  /** For a space with a sequence. */
  keysAhead: KeysAhead | undefined;
  /** Sums of the rows' fingerprints, so their order does not matter. */
  digestHigh: number;
  digestLow: number;
  rewrittenRows: number;
  rewrittenBytes: number;
  /** By index id, a bit for each shape that its keys have. */
  shapes: number[];
  /** By index id, the `NumberKinds` in its `number` and `scalar` parts. */
  numberKinds: number[];
  /** Its first few rows, with `Listing.sampleBytes`. */
  sample: Buffer[];
}

export interface TallyData {
  buckets: Map<string, Bucket>;
  /** The duplicate groups that are listed, for each index. All of them are counted in `buckets`. */
  groups: Map<number, Group[]>;
  spaces: Map<number, SpaceTally>;
}

export const faultKey = (f: Fault): string =>
  `${f.spaceId}/${f.indexId}/${f.kind}/${f.cause}/${f.holdsUnder}/${f.blocks}/${identityOfUnmet(f.unmet)}`;

const sameFault = (a: Fault, b: Fault): boolean =>
  a.spaceId === b.spaceId &&
  a.indexId === b.indexId &&
  a.cause === b.cause &&
  a.kind === b.kind &&
  a.holdsUnder === b.holdsUnder &&
  a.blocks === b.blocks &&
  sameUnmet(a.unmet, b.unmet);

const indexKey = ({ spaceId, indexId }: Fault): number => spaceId * 256 + indexId;

const compare = (a: Buffer, b: Buffer): number => compareBytes(a, 0, a.length, b, 0, b.length);
const bySample = (a: Sample, b: Sample): number => compare(a.tuple, b.tuple);
const byGroup = (a: Group, b: Group): number =>
  bySample(a.samples[0]!, b.samples[0]!) || compare(a.identity, b.identity) || a.holdsUnder - b.holdsUnder;

const fingerprint = new Fingerprint();

/** 48 bits from a row's primary key and its key in the index. */
export function rowIdOf(primaryKey: Buffer, key: Buffer | undefined): number {
  fingerprint.start(0).bytes(primaryKey, 0, primaryKey.length);
  if (key) fingerprint.bytes(key, 0, key.length);
  return (fingerprint.finish().high >>> 16) * 2 ** 32 + (fingerprint.low >>> 0);
}

export const emptySpaceTally = (): SpaceTally => ({
  rows: 0,
  bytes: 0,
  largest: 0,
  rowsByBucket: new Map(),
  keysAhead: undefined,
  digestHigh: 0,
  digestLow: 0,
  rewrittenRows: 0,
  rewrittenBytes: 0,
  shapes: [],
  numberKinds: [],
  sample: [],
});

export function addNumberKinds({ numberKinds }: SpaceTally, indexId: number, kinds: number): void {
  numberKinds[indexId] = (numberKinds[indexId] ?? 0) | kinds;
}

/** With a `sign` of -1, takes the row out again. */
export function addToDigest(tally: SpaceTally, { bytes, start, end }: TupleView, sign = 1): void {
  fingerprint.start(0).bytes(bytes, start, end).finish();
  tally.rows += sign;
  if (end - start > tally.largest) tally.largest = end - start;
  tally.bytes += sign * (end - start);
  tally.digestHigh = (tally.digestHigh + sign * fingerprint.high) | 0;
  tally.digestLow = (tally.digestLow + sign * fingerprint.low) | 0;
}

export const digestOf = ({ digestHigh, digestLow }: SpaceTally): string =>
  [digestHigh, digestLow].map((half) => (half >>> 0).toString(16).padStart(8, '0')).join('');

/** Listings keep the rows whose bytes sort first, so they do not depend on the order in which threads meet them. */
export class Tally {
  readonly data: TallyData = { buckets: new Map(), groups: new Map(), spaces: new Map() };
  readonly #groupCutoffs = new Map<number, Buffer>();
  #lastBucket: Bucket | undefined;

  constructor(readonly listing: Listing) {}

  space(id: number): SpaceTally {
    return getOrAdd(this.data.spaces, id, emptySpaceTally);
  }

  bucket(fault: Fault): Bucket {
    const last = this.#lastBucket;
    if (last && sameFault(last, fault)) return last;
    return (this.#lastBucket = getOrAdd(this.data.buckets, faultKey(fault), () => ({
      ...fault,
      rows: 0,
      events: 0,
      samples: [],
      rowIds: [],
    })));
  }

  add(bucket: Bucket, space: Space, tuple: TupleView, key?: { key(): Buffer }, primaryKey?: Buffer): void {
    bucket.rows++;
    if (this.listing.identifyRows)
      bucket.rowIds.push(rowIdOf(primaryKey ?? keyOf(space.indexes[0]!.parts, tuple), key?.key()));
    const { cutoff } = bucket;
    if (cutoff && compareBytes(tuple.bytes, tuple.start, tuple.end, cutoff, 0, cutoff.length) > 0) return;
    if (
      bucket.samples.push({ tuple: tuple.copy(), key: key?.key(), ...(primaryKey && { primaryKey }) }) >=
      2 * this.listing.maxRows
    )
      this.#trim(bucket);
  }

  #trim(bucket: Bucket): void {
    bucket.samples.sort(bySample).splice(this.listing.maxRows);
    bucket.cutoff = bucket.samples[this.listing.maxRows - 1]?.tuple;
  }

  #lead(bucket: Bucket, leading: Sample[]): void {
    const others = bucket.samples.filter(({ tuple }) => !leading.some((own) => own.tuple.equals(tuple)));
    bucket.samples = [...leading, ...others].slice(0, this.listing.maxRows);
  }

  /** Whether a group whose first row is `tuple` can still be listed. */
  listsGroup(fault: Fault, tuple: Buffer): boolean {
    const cutoff = this.#groupCutoffs.get(indexKey(fault));
    return !cutoff || compare(tuple, cutoff) <= 0;
  }

  addGroup(group: Group): void {
    const key = indexKey(group);
    const groups = getOrAdd(this.data.groups, key, () => []);
    if (groups.push(group) < 2 * this.listing.maxGroups) return;
    groups.sort(byGroup).splice(this.listing.maxGroups);
    this.#groupCutoffs.set(key, groups.at(-1)!.samples[0]!.tuple);
  }

  /** Takes in what another thread found. */
  merge({ buckets, groups, spaces }: TallyData): void {
    const revive = ({ tuple, key, primaryKey }: Sample): Sample => ({
      tuple: asBuffer(tuple),
      key: key && asBuffer(key),
      ...(primaryKey && { primaryKey: asBuffer(primaryKey) }),
    });
    for (const other of buckets.values()) {
      const bucket = this.bucket({ ...other, cutoff: undefined } as Fault);
      bucket.rows += other.rows;
      bucket.events += other.events;
      bucket.samples = bucket.samples.concat(other.samples.map(revive));
      bucket.rowIds = bucket.rowIds.concat(other.rowIds);
    }
    for (const group of [...groups.values()].flat())
      this.addGroup({ ...group, identity: asBuffer(group.identity), samples: group.samples.map(revive) });
    for (const [id, other] of spaces) {
      const space = this.space(id);
      for (const count of ['rows', 'bytes', 'rewrittenRows', 'rewrittenBytes'] as const) space[count] += other[count];
      space.largest = Math.max(space.largest, other.largest);
      for (const [bucket, rows] of other.rowsByBucket)
        space.rowsByBucket.set(bucket, (space.rowsByBucket.get(bucket) ?? 0) + rows);
      space.keysAhead = joinKeysAhead(space.keysAhead, other.keysAhead);
      if (space.sample.length === 0) space.sample = other.sample.map(asBuffer);
      space.digestHigh = (space.digestHigh + other.digestHigh) | 0;
      space.digestLow = (space.digestLow + other.digestLow) | 0;
      other.shapes.forEach((shapes, index) => (space.shapes[index] = (space.shapes[index] ?? 0) | shapes));
      other.numberKinds.forEach((kinds, index) => addNumberKinds(space, index, kinds));
    }
  }

  /** Cuts every listing to its size. Inversions stay in the order in which they lie on disk. */
  finish(): TallyData {
    for (const bucket of this.data.buckets.values()) if (bucket.file === undefined) this.#trim(bucket);
    for (const bucket of this.data.buckets.values()) if (bucket.leading) this.#lead(bucket, bucket.leading);
    for (const groups of this.data.groups.values()) groups.sort(byGroup).splice(this.listing.maxGroups);
    return this.data;
  }
}

/** The tally of the spaces as they are, and one for each former space, whose faults mean something else. */
export class Tallies {
  readonly current: Tally;
  readonly former = new Map<number, Tally>();

  constructor(readonly listing: Listing) {
    this.current = new Tally(listing);
  }

  of(former: number | undefined): Tally {
    return former === undefined ? this.current : getOrAdd(this.former, former, () => new Tally(this.listing));
  }

  /** Plain data, for worker threads. */
  get data(): [former: number | undefined, TallyData][] {
    return [undefined, ...this.former.keys()].map((former) => [former, this.of(former).data]);
  }
}
