/** What the logs did to the schema on the way to its present form. */
import { type Index, type Part, type Space, carriesPrimary, sameParts } from '../schema/model.js';
import { getOrAdd } from '../util.js';
import type { SystemRow } from './catalog.js';
import { LoggedSizes } from './logged-sizes.js';

/** The log signatures at which an index was last made empty and last altered; 0 for before the snapshot. */
export interface IndexHistory {
  born: number;
  altered: number;
  /** The log names rows by their keys in this index, so a replay needs it. */
  isWrittenThrough?: true;
}

/** A tree that carries the primary key is rebuilt when its parts change in more than their types. */
function rebuildsOthers(before: Space, after: Space): boolean {
  const untyped = ({ entryParts }: Index): Part[] => entryParts.map((part) => ({ ...part, type: 'any' }));
  return before.indexes.some((index, i) => {
    const [old, fresh] = [untyped(index), untyped(after.indexes[i] ?? index)];
    const same = sameParts(old, fresh) && old.every((part, n) => part.descending === fresh[n]!.descending);
    return carriesPrimary(before, index) && !same;
  });
}

export class LogHistory {
  /** Spaces with writes that cannot be replayed here, and why. */
  readonly unreplayed = new Map<number, string>();
  /** The `_index` rows that changed a primary key and so rebuilt other indexes. */
  readonly dependentRebuilds: Buffer[] = [];
  /** Inserts of a system row that was already there, exactly so (gh-8530). They are passed over. */
  readonly repeated: SystemRow[] = [];
  /** The writes that make or change the schema, as a row's type and body. */
  readonly schemaWrites: { type: number; body: Buffer }[] = [];
  /** The signatures at which a space was redefined or emptied. */
  readonly redefinitions: number[] = [];
  /** The id of the replica that last set the schema's version in the log. */
  versionSetBy: number | undefined;
  /** The names of the memtx spaces whose primary key the log changes. */
  readonly rekeyed = new Set<string>();
  readonly sizes = new LoggedSizes();
  readonly #indexes = new Map<string, IndexHistory>();

  ofIndex(spaceId: number, indexId: number): IndexHistory {
    return getOrAdd(this.#indexes, `${spaceId}/${indexId}`, () => ({ born: 0, altered: 0 }));
  }

  /** Whether any space is redefined between two writes. Vinyl then starts a new tree in memory for each index. */
  changesSchemaBetween(from: number, to: number): boolean {
    return this.redefinitions.some((signature) => signature > from && signature < to);
  }

  alterPrimary(old: Space, fresh: Space, indexRow: Buffer): void {
    if (rebuildsOthers(old, fresh)) this.dependentRebuilds.push(indexRow);
    if (old.engine === 'memtx' && !sameParts(old.indexes[0]?.parts ?? [], fresh.indexes[0]?.parts ?? []))
      this.rekeyed.add(old.name);
  }
}
