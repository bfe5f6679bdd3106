/** Field types: their spellings, and the values that each one holds. */
import type { TraitName } from './trait-table.js';
import { isBadData, usage } from '../errors.js';
import * as mp from '../msgpack/cursor.js';
import { DECIMAL_EXT, decimalAt, isShortDecimal, magnitude, trimmed } from '../msgpack/decimal.js';
import { DATETIME_EXT, INTERVAL_EXT, UUID_EXT, datetimeAt } from '../msgpack/extensions.js';
import { didYouMean } from '../suggest.js';
import { type Traits, type Version, hasTrait } from './version.js';

interface TypeFacts {
  kinds: number[];
  extensions?: number[];
  range?: [bigint, bigint];
  /** For the fixed-point decimals. */
  precision?: number;
  /** What a release needs to have it. */
  trait?: TraitName;
}

const INTEGERS = [mp.UINT, mp.INT];
const NUMBERS = [...INTEGERS, mp.FLOAT32, mp.FLOAT64];
const SCALARS = [...NUMBERS, mp.BOOL, mp.STR, mp.BIN];
const signed = (bits: bigint): TypeFacts => ({
  kinds: INTEGERS,
  range: [-(1n << (bits - 1n)), (1n << (bits - 1n)) - 1n],
  trait: 'fixedSizeTypes',
});
const unsigned = (bits: bigint): TypeFacts => ({
  kinds: [mp.UINT],
  range: [0n, (1n << bits) - 1n],
  trait: 'fixedSizeTypes',
});
const extension = (type: number, trait: TraitName): TypeFacts => ({ kinds: [], extensions: [type], trait });
const fixedPoint = (precision: number): TypeFacts => ({ ...extension(DECIMAL_EXT, 'wideDecimals'), precision });

const TYPES = {
  any: { kinds: [...SCALARS, mp.NIL, mp.EXT, mp.ARRAY, mp.MAP] },
  unsigned: { kinds: [mp.UINT] },
  integer: { kinds: INTEGERS },
  number: { kinds: NUMBERS, extensions: [DECIMAL_EXT] },
  double: { kinds: NUMBERS, trait: 'doubleAndDecimalTypes' },
  string: { kinds: [mp.STR] },
  boolean: { kinds: [mp.BOOL] },
  varbinary: { kinds: [mp.BIN], trait: 'varbinaryType' },
  scalar: { kinds: SCALARS, extensions: [DECIMAL_EXT, UUID_EXT, DATETIME_EXT] },
  decimal: extension(DECIMAL_EXT, 'doubleAndDecimalTypes'),
  uuid: extension(UUID_EXT, 'uuidType'),
  datetime: extension(DATETIME_EXT, 'timeTypes'),
  interval: extension(INTERVAL_EXT, 'timeTypes'),
  array: { kinds: [mp.ARRAY] },
  map: { kinds: [mp.MAP] },
  int8: signed(8n),
  int16: signed(16n),
  int32: signed(32n),
  int64: signed(64n),
  uint8: unsigned(8n),
  uint16: unsigned(16n),
  uint32: unsigned(32n),
  uint64: unsigned(64n),
  float32: { kinds: [mp.FLOAT32], trait: 'fixedSizeTypes' },
  float64: { kinds: [mp.FLOAT64], trait: 'fixedSizeTypes' },
  decimal32: fixedPoint(9),
  decimal64: fixedPoint(18),
  decimal128: fixedPoint(38),
  decimal256: fixedPoint(76),
} satisfies Record<string, TypeFacts>;

export type FieldType = keyof typeof TYPES;
const FIELD_TYPES = Object.keys(TYPES) as FieldType[];
/** All with the same properties, which keeps the reading of them fast. */
const FACTS = new Map(
  Object.entries<TypeFacts>(TYPES).map(([type, { kinds, extensions, range, precision, trait }]) => [
    type,
    { kinds, extensions, range, precision, trait },
  ]),
);
const factsOf = (type: FieldType): TypeFacts => FACTS.get(type)!;

/** Old schemas spell three types otherwise; the rest are what people type, SQL's names among them. */
const ALIASES = new Map<string, FieldType>([
  ['num', 'unsigned'],
  ['str', 'string'],
  ['*', 'any'],
  ['uint', 'unsigned'],
  ['int', 'integer'],
  ['bool', 'boolean'],
  ['text', 'string'],
  ['binary', 'varbinary'],
]);

export function typeNamed(name: string): FieldType | undefined {
  const word = name.trim().toLowerCase();
  return FIELD_TYPES.find((type) => type === word) ?? ALIASES.get(word);
}

export function requireType(name: string): FieldType {
  const type = typeNamed(name);
  if (type) return type;
  throw usage(`"${name}" is not a field type.${didYouMean(name, FIELD_TYPES) || ` Types: ${FIELD_TYPES.join(', ')}.`}`);
}

export const existsIn = (type: FieldType, release: Version): boolean => {
  const { trait } = factsOf(type);
  return trait === undefined || hasTrait(release, trait);
};
export const isComparable = (type: FieldType): boolean => !['any', 'array', 'map', 'interval'].includes(type);
/** Under the old rules these compare their header byte first. */
export const isUnsigned = (type: FieldType): boolean => type === 'unsigned' || type.startsWith('uint');
export const isFloating = (type: FieldType): boolean => type === 'double' || type === 'float32' || type === 'float64';
export const rangeOf = (type: FieldType): [bigint, bigint] | undefined => factsOf(type).range;
export const isFixedPoint = (type: FieldType): boolean => factsOf(type).precision !== undefined;

export const holdsKind = (type: FieldType, kind: number, traits: Traits): boolean =>
  type === 'double' && traits.doublePart === 'float64' ? kind === mp.FLOAT64 : factsOf(type).kinds.includes(kind);

/** True when a value's kind alone proves that it fits. */
export const kindFits = (type: FieldType, kind: number, traits: Traits): boolean =>
  kind !== mp.EXT && holdsKind(type, kind, traits) && !factsOf(type).range;

/** Whether rule sets can disagree on what fits a type. */
export const fitDiffers = (type: FieldType): boolean =>
  type === 'double' || type === 'number' || type === 'scalar' || type === 'decimal';

/** With a `precision`, for a fixed-point type. Throws at a decimal that is not validly packed. */
function decimalFits(precision: number | undefined, scale: number, traits: Traits, bytes: Buffer, at: number): boolean {
  if (!precision && isShortDecimal(bytes, at)) return true;
  const value = trimmed(decimalAt(bytes, at));
  if (value.digits === 0n) return true;
  if (precision) return -value.exponent <= scale && magnitude(value) + scale <= precision;
  return traits.wideDecimals || (magnitude(value) <= 38 && value.exponent >= -38 && String(value.digits).length <= 38);
}

function extensionFits(type: FieldType, traits: Traits, bytes: Buffer, at: number, scale: number): boolean {
  const { extensions, precision } = factsOf(type);
  const extType = mp.extTypeAt(bytes, at);
  if (!extensions?.includes(extType)) return false;
  if (extType === UUID_EXT) return bytes[at] === 0xd8 && (type === 'uuid' || traits.scalarHoldsUuid);
  try {
    if (extType === DECIMAL_EXT) return decimalFits(precision, scale, traits, bytes, at);
    // It throws at a datetime of the wrong length.
    if (extType === DATETIME_EXT) datetimeAt(bytes, at);
    return true;
  } catch (error) {
    if (isBadData(error)) return false;
    throw error;
  }
}

export function fits(type: FieldType, traits: Traits, bytes: Buffer, at: number, scale = 0): boolean {
  const kind = mp.kindAt(bytes, at);
  if (!holdsKind(type, kind, traits)) return kind === mp.EXT && extensionFits(type, traits, bytes, at, scale);
  const { range } = factsOf(type);
  return !range || (mp.exactAt(bytes, at) >= range[0] && mp.exactAt(bytes, at) <= range[1]);
}

/** Whether every release that has both types lets `inner` stand on a field that is also `outer`. */
export function contains(outer: FieldType, inner: FieldType): boolean {
  if (outer === inner || outer === 'any') return true;
  const { kinds, extensions = [] } = factsOf(inner);
  const within = (allowed: number[], allowedExtensions: number[] = []): boolean =>
    kinds.every((kind) => allowed.includes(kind)) && extensions.every((type) => allowedExtensions.includes(type));
  if (outer === 'scalar') return within(SCALARS, [DECIMAL_EXT]);
  if (outer === 'number') return within(NUMBERS, [DECIMAL_EXT]);
  return outer === 'integer' ? within(INTEGERS) : outer === 'unsigned' && within([mp.UINT]);
}

/** Whether some value fits both types. */
export function shareValues(a: FieldType, b: FieldType): boolean {
  const [x, y] = [factsOf(a), factsOf(b)];
  if (a === 'any' || b === 'any') return true;
  return (
    x.kinds.some((kind) => y.kinds.includes(kind)) || (x.extensions ?? []).some((type) => y.extensions?.includes(type))
  );
}

export const commonType = (a: FieldType, b: FieldType): FieldType =>
  [a, b, ...(['integer', 'number', 'scalar'] as const)].find((type) => contains(type, a) && contains(type, b)) ?? 'any';
