/** A unique index is unique on its own shard. A key that two shards share keeps the bucket of either from moving to the other. */
import { findingRow, generalFinding } from '../audit/findings.js';
import type { Finding, FindingRow } from '../audit/report-types.js';
import { viewOf } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { compareKeys } from '../rules/compare.js';
import { Fingerprint } from '../rules/fingerprint.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { KeyReader, valuesAt } from '../schema/keys.js';
import type { Index, Place, Space } from '../schema/model.js';
import { Sorter } from '../scratch/sorter.js';
import type { Workspace } from '../scratch/workspace.js';
import { eachLiveRow } from '../storage/rows.js';
import { count, getOrAdd } from '../util.js';
import type { Draft } from './draft.js';

const MOST_ROWS_LISTED = 20;

/** One shard's entries of one index. */
interface Source {
  /** Counts the replica sets. */
  shard: number;
  path: string;
  space: Space;
  index: Index;
  bucketPlace: Place;
  under: RuleSet;
}

interface Entry {
  source: Source;
  key: Buffer;
  tuple: Buffer;
}

const placeOf = ({ space, index }: Source): string => `${space.name}.${index.name}`;

/** The indexes of sharded spaces that a plan makes unique. */
export function newUniqueIndexes({ instance, changes }: Draft): { space: Space; index: Index }[] {
  return [...changes.values()]
    .filter(({ before }) => instance.sharding.indexOf(before.space))
    .flatMap(({ before, after: { space } }) =>
      space.indexes
        .filter(({ unique }, i) => unique && !before.space.indexes[i]?.unique)
        .map((index) => ({ space, index })),
    );
}

/** A bucket that is being moved has its rows on both shards. */
function isSameRow(a: Entry, b: Entry): boolean {
  const identityOf = ({ source: { space, bucketPlace }, tuple }: Entry): string =>
    [bucketPlace, ...space.indexes[0]!.parts].map((place) => valuesAt(viewOf(tuple), place).toString('hex')).join();
  return identityOf(a) === identityOf(b);
}

const collide = (a: Entry, b: Entry): boolean =>
  a.source.shard !== b.source.shard &&
  placeOf(a.source) === placeOf(b.source) &&
  compareKeys(a.source.index.parts, a.source.under, a.key, b.key) === 0 &&
  !isSameRow(a, b);

export class SharedKeys {
  readonly #sorter: Sorter;
  readonly #sources: Source[] = [];

  constructor(readonly workspace: Workspace) {
    this.#sorter = new Sorter(workspace);
  }

  /** A record is the key's fingerprint, and then the source's number, the key's length, the key and the row. */
  async add(draft: Draft, shard: number): Promise<void> {
    const { instance } = draft;
    const [fingerprint, sortKey, key, record] = [new Fingerprint(), new Writer(), new Writer(), new Writer()];
    const stopSpilling = instance.workspace.onPause(() => this.workspace.pause());
    for (const { space, index } of newUniqueIndexes(draft)) {
      const change = draft.changes.get(space.id)!;
      const { path } = instance.files.location;
      const bucketPlace = draft.instance.sharding.bucketPlaceOf(space)!;
      const number = this.#sources.push({ shard, path, space, index, bucketPlace, under: draft.ruleSets.at(-1)! }) - 1;
      const [keys, transform] = [new KeyReader(index.parts), change.transformer()];
      await instance.workspace.scope(() =>
        eachLiveRow(instance, [change.before.space], (_, stored) => {
          const tuple = transform(stored)!;
          for (let more = keys.first(tuple); more; more = keys.next()) {
            if (keys.hasNull()) continue;
            const { high, low } = keys.fingerprint(fingerprint, 0);
            keys.write(key.clear());
            record.clear().int32(number).int32(key.length).raw(key.view()).raw(tuple.bytes, tuple.start, tuple.end);
            this.#sorter.add(sortKey.clear().int32(high).int32(low), record.bytes, 0, record.length);
          }
        }),
      );
    }
    stopSpilling();
  }

  /** For each shard that shares a key, by its number. */
  async findings(): Promise<{ shard: number; finding: Finding }[]> {
    const shared = new Map<Source, { rowCount: number; rows: FindingRow[]; others: Set<string> }>();
    let [group, groupKey]: [Entry[], string] = [[], ''];
    const judge = (): void => {
      for (const entry of group.length > 1 ? group : []) {
        const rivals = group.filter((other) => collide(entry, other));
        if (rivals.length === 0) continue;
        const own = getOrAdd(shared, entry.source, () => ({ rowCount: 0, rows: [], others: new Set<string>() }));
        for (const { source } of rivals) own.others.add(source.path);
        if (own.rowCount++ < MOST_ROWS_LISTED)
          own.rows.push(findingRow(entry.source.space, entry.source.index.parts, entry));
      }
    };
    await this.#sorter.drain((bytes, keyAt, at, end) => {
      const own = bytes.toString('latin1', keyAt, at);
      if (own !== groupKey) {
        judge();
        [group, groupKey] = [[], own];
      }
      const record = Buffer.from(bytes.subarray(at, end));
      const tupleAt = 8 + record.readInt32BE(4);
      group.push({
        source: this.#sources[record.readInt32BE(0)]!,
        key: record.subarray(8, tupleAt),
        tuple: record.subarray(tupleAt),
      });
    });
    judge();
    return [...shared].map(([source, { rowCount, rows, others }]) => ({
      shard: source.shard,
      finding: generalFinding('key-on-two-shards', placeOf(source), {
        space: source.space.name,
        index: source.index.name,
        message: `The key of ${count(rowCount, 'row')} is also on ${[...others].join(', ')}.`,
        rowCount,
        rows,
      }),
    }));
  }
}
