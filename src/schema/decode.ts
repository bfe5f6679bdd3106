/** Turns rows of `_space`, `_index` and `_collation`, in the spellings of every release, into the model. */
import { Decoder } from '@msgpack/msgpack';
import { malformed } from '../errors.js';
import { ANY, type Step, parsePath } from '../msgpack/path.js';
import { type Collation, sameCollation } from '../rules/collation.js';
import { type FieldType, typeNamed } from '../rules/field-types.js';
import { isRecord } from '../util.js';
import { type Field, type Index, type Part, type Space, samePlace } from './model.js';

const decoder = new Decoder();

/** A metadata row as plain values. Its numbers are ids and sizes, which a double holds. */
export function decodeRow(row: Buffer): unknown[] {
  try {
    return list(decoder.decode(row), 'the row');
  } catch (error) {
    throw malformed(`a metadata row cannot be decoded: ${(error as Error).message}`);
  }
}

function list(value: unknown, what: string): unknown[] {
  if (Array.isArray(value)) return value;
  throw malformed(`${what} is not an array`);
}

function text(value: unknown, what: string): string {
  if (typeof value === 'string') return value;
  throw malformed(`${what} is not a string`);
}

function natural(value: unknown, what: string): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value < 2 ** 32) return value;
  throw malformed(`${what} is not an unsigned integer`);
}

const optionsOf = (value: unknown): Record<string, unknown> => (isRecord(value) ? value : {});
const positive = (value: unknown, fallback: number): number =>
  typeof value === 'number' && value > 0 ? value : fallback;
const isNullable = (options: Record<string, unknown>): boolean =>
  options.is_nullable === true || options.nullable_action === 'none';
const scaleOf = (options: Record<string, unknown>): number => (typeof options.scale === 'number' ? options.scale : 0);

/** Undefined for a collation that compares bytes. */
export function decodeCollation(row: Buffer): Collation | undefined {
  const [id, name, , type, locale, options] = decodeRow(row);
  if (text(type, 'a collation type').toUpperCase() !== 'ICU') return undefined;
  return {
    id: natural(id, 'a collation id'),
    name: text(name, 'a collation name'),
    locale: text(locale, 'a collation locale'),
    options: Object.fromEntries(Object.entries(optionsOf(options)).map(([key, value]) => [key, String(value)])),
  };
}

/** Some old releases compare only as many letters of `num` and `str` as they are given. */
const ABBREVIATIONS = new Map<string, FieldType>([
  ['n', 'unsigned'],
  ['nu', 'unsigned'],
  ['s', 'string'],
  ['st', 'string'],
]);

export const storedType = (spelling: string): FieldType | undefined =>
  typeNamed(spelling) ?? ABBREVIATIONS.get(spelling.toLowerCase());

export type CollationLookup = (id: number) => Collation | undefined;
const NO_COLLATION = 2 ** 32 - 1;

/** A part of a type that is unknown here gets `any`, which no index can really have. */
function decodePart(spec: unknown, typeAt: Step[], format: Field[], collationOf: CollationLookup): Part {
  const options = Array.isArray(spec) ? { field: spec[0] as unknown, type: spec[1] as unknown } : optionsOf(spec);
  const field = natural(options.field, 'a part field');
  const collation = options.collation ?? NO_COLLATION;
  return {
    field,
    path: options.path === undefined ? [] : parsePath(text(options.path, 'a part path')),
    type: storedType(text(options.type, 'a part type')) ?? 'any',
    nullable: Array.isArray(spec) ? (format[field]?.nullable ?? false) : isNullable(options),
    scale: scaleOf(options),
    collation: collation === NO_COLLATION ? undefined : collationOf(natural(collation, 'a part collation')),
    descending: options.sort_order === 'desc',
    excludeNull: options.exclude_null === true,
    typeAt,
  };
}

/** Parts as `_index` keeps them in its sixth field, and the vinyl metadata log in its records. */
export const decodeParts = (specs: unknown[], format: Field[], collationOf: CollationLookup): Part[] =>
  specs.map((spec, i) => decodePart(spec, [5, i, Array.isArray(spec) ? 1 : 'type'], format, collationOf));

const INDEX_KINDS = ['tree', 'hash', 'bitset', 'rtree'];

function whyIndexUnchecked(kind: string, parts: Part[], isFunctional: boolean): string | undefined {
  if (isFunctional)
    return 'it is functional: its keys come from a Lua function that only a server can run; give --server with the binary of each target';
  if (!INDEX_KINDS.includes(kind)) return `its type ${kind} is not known`;
  return parts.some((part) => part.type === 'any') ? 'a part has a field type that is not known' : undefined;
}

function decodeIndex(row: Buffer, space: Space, collationOf: CollationLookup): Index {
  const fields = decodeRow(row);
  const [, id, name, kindName, flags, specs] = fields;
  // Before 1.6.8 the fifth field is the unique flag, the sixth the part count, and the parts follow in pairs.
  const flat = typeof specs === 'number';
  const options = flat ? { unique: flags !== 0 } : optionsOf(flags);
  const parts = flat
    ? Array.from({ length: Math.min(specs, fields.length) }, (_, i) =>
        decodePart(fields.slice(6 + 2 * i), [7 + 2 * i], [], collationOf),
      )
    : decodeParts(list(specs, 'the list of index parts'), space.format, collationOf);
  if (parts.length === 0) throw malformed('an index has no parts');

  const kind = text(kindName, 'an index type').toLowerCase();
  const multikey = parts.some((part) => part.path.includes(ANY));
  // A collated part may hide differences that the primary key must still tell apart.
  const repeats = (own: Part, primary: Part): boolean =>
    samePlace(own, primary) && (!own.collation || sameCollation(own.collation, primary.collation));
  const lacking = (space.indexes[0]?.parts ?? []).filter((primary) => !parts.some((own) => repeats(own, primary)));
  return {
    id: natural(id, 'an index id'),
    name: text(name, 'an index name'),
    kind,
    unique: options.unique !== false && kind !== 'bitset' && kind !== 'rtree',
    parts,
    entryParts: [...parts, ...lacking],
    multikey,
    functional: Boolean(options.func),
    hinted: !multikey && (space.engine === 'vinyl' || options.hint !== false),
    dimension: positive(options.dimension, 2),
    pageSize: positive(options.page_size, 8192),
    bloomRate: positive(options.bloom_fpr, 0.05),
    unchecked: whyIndexUnchecked(kind, parts, Boolean(options.func)),
  };
}

/** Engines that keep no rows of their own. */
const ROWLESS_ENGINES = ['sysview', 'blackhole', 'service'];
export const holdsRows = (space: Space): boolean => !ROWLESS_ENGINES.includes(space.engine) && !space.temporary;

function decodeField(spec: Record<string, unknown>, field: number): Field {
  return {
    name: typeof spec.name === 'string' ? spec.name : String(field + 1),
    field,
    path: [],
    type: (typeof spec.type === 'string' ? storedType(spec.type) : undefined) ?? 'any',
    nullable: isNullable(spec) || spec.default !== undefined || spec.default_func !== undefined,
    scale: scaleOf(spec),
  };
}

function whySpaceUnchecked(space: Space): string | undefined {
  const { engine, upgrading, indexes } = space;
  if (engine !== 'memtx' && engine !== 'vinyl' && holdsRows(space)) return `its engine ${engine} is not supported`;
  if (upgrading) return 'a space upgrade is in progress, so its rows are in two formats';
  return indexes[0]?.unchecked && `its primary index cannot be read: ${indexes[0].unchecked}`;
}

/** `indexRows` are in the order of their ids. */
export function decodeSpace(
  row: Buffer,
  indexRows: Buffer[],
  formatEnforced: boolean,
  collationOf: CollationLookup,
): Space {
  const [id, , name, engineName, fieldCount, flags, specs = []] = decodeRow(row);
  const options = typeof flags === 'string' ? { temporary: flags.includes('temporary') } : optionsOf(flags);
  const format = (Array.isArray(specs) ? specs : []).map(optionsOf).map(decodeField);
  const engine = text(engineName, 'a space engine');
  const space: Space = {
    id: natural(id, 'a space id'),
    name: text(name, 'a space name'),
    engine,
    fieldCount: natural(fieldCount, 'a field count'),
    format,
    formatEnforced,
    indexes: [],
    local: options.group_id === 1,
    temporary: options.temporary === true || options.type === 'data-temporary' || options.type === 'temporary',
    synchronous: options.is_sync === true,
    defersDeletes: typeof options.defer_deletes === 'boolean' ? options.defer_deletes : undefined,
    upgrading: options.upgrade !== undefined,
    unchecked: undefined,
  };
  for (const indexRow of indexRows) space.indexes.push(decodeIndex(indexRow, space, collationOf));
  const primary = space.indexes[0];
  if (primary && (primary.id !== 0 || primary.multikey)) throw malformed('the space has no valid primary index');
  space.unchecked = whySpaceUnchecked(space);
  return space;
}
