/** The schema as plain data, so that it crosses to worker threads. */
import { type Step, formatPath, samePath } from '../msgpack/path.js';
import { sameCollation } from '../rules/collation.js';
import type { KeyPart } from '../rules/compare.js';
import type { FieldType } from '../rules/field-types.js';

export const SystemSpace = {
  deferredDelete: 257,
  schema: 272,
  collation: 276,
  space: 280,
  sequence: 284,
  sequenceData: 285,
  index: 288,
  func: 296,
  user: 304,
  priv: 312,
  cluster: 320,
  trigger: 328,
  truncate: 330,
  spaceSequence: 340,
  fkConstraint: 356,
  ckConstraint: 364,
  funcIndex: 372,
  gcConsumers: 388,
} as const;

export const isSystemId = (id: number): boolean => id >= 256 && id < 512;

/** A place in a tuple. */
export interface Place {
  /** Zero-based. */
  field: number;
  path: Step[];
}

/** A type that the format or an index part demands of a place. */
export interface Demand extends Place {
  type: FieldType;
  nullable: boolean;
  /** Of a fixed-point decimal. */
  scale: number;
}

export interface Field extends Demand {
  name: string;
}

export interface Part extends Demand, KeyPart {
  excludeNull: boolean;
  /** Where the part's type stands in its `_index` row. */
  typeAt: Step[];
}

export interface Index {
  id: number;
  name: string;
  /** `tree`, `hash`, `bitset` or `rtree`. */
  kind: string;
  unique: boolean;
  parts: Part[];
  /** The parts, then those of the primary key that they lack: what a vinyl entry holds and is ordered by. */
  entryParts: Part[];
  multikey: boolean;
  functional: boolean;
  hinted: boolean;
  dimension: number;
  pageSize: number;
  bloomRate: number;
  /** Why its keys cannot be computed here. */
  unchecked: string | undefined;
}

export interface Space {
  id: number;
  name: string;
  engine: string;
  /** 0 for any. */
  fieldCount: number;
  format: Field[];
  /** False in schemas from before servers checked tuples against it. */
  formatEnforced: boolean;
  /** By id; the primary first. */
  indexes: Index[];
  local: boolean;
  temporary: boolean;
  synchronous: boolean;
  defersDeletes: boolean | undefined;
  upgrading: boolean;
  /** Why its rows cannot be read here. */
  unchecked: string | undefined;
}

export const primaryOf = (space: Space): Index | undefined =>
  space.indexes[0]?.id === 0 ? space.indexes[0] : undefined;

export const isKeyed = (index: Index): boolean => !index.unchecked && (index.kind === 'tree' || index.kind === 'hash');

export const hasCollation = (parts: readonly Part[]): boolean => parts.some((part) => part.collation);

export const isCollated = (index: Index): boolean => hasCollation(index.parts);

export const samePlace = (a: Place, b: Place): boolean => a.field === b.field && samePath(a.path, b.path);

/** Whether the primary key takes part in the order of a secondary index. */
export const carriesPrimary = (space: Space, index: Index): boolean =>
  index.id > 0 &&
  index.kind === 'tree' &&
  (space.engine === 'vinyl' || !index.unique || index.parts.some((part) => part.nullable));

export const placeName = (space: Space, { field, path }: Place): string =>
  (space.format[field]?.name ?? (path.length > 0 ? `[${field + 1}]` : String(field + 1))) + formatPath(path);

/** Whether two lists of parts pick and compare the same values. */
export const sameParts = (a: readonly Part[], b: readonly Part[]): boolean =>
  a.length === b.length &&
  a.every(
    (part, i) => samePlace(part, b[i]!) && part.type === b[i]!.type && sameCollation(part.collation, b[i]!.collation),
  );
