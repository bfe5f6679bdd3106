/**
 * The model knows what the API and the bootstrap of each release write into the system spaces. About anything else it
 * has no opinion, and says so: an upgrade reads these rows with code that the model does not have.
 */
import { BRANCH_SCHEMAS, NEW_SPACES, SCHEMA_VERSIONS, STEPS } from '../../rules/schema-steps.js';
import type { TraitName } from '../../rules/trait-table.js';
import { hasTrait, since } from '../../rules/version.js';
import { storedType } from '../../schema/decode.js';
import { SystemSpace, isSystemId } from '../../schema/model.js';
import { isRecord } from '../../util.js';
import { FORMAT_AT, READ_LATER } from './formats.js';
import { FUNCTION_OPTIONS_AT } from './system-rows.js';
import { FIRST_SPACES, oddsInSystemSpace } from './system-spaces.js';
import type { DecodedRow, UpgradePath } from './upgrade-path.js';

export interface Unrecognised {
  /** The space that the row defines, or else the system space that holds it. */
  space: string;
  /** Reads on from the space's name. */
  what: string;
}

/** For each key, the trait of the releases that write it. */
type Keys = Record<string, TraitName | 'always'>;
const always = (...keys: string[]): Keys => Object.fromEntries(keys.map((key) => [key, 'always']));

const SPACE_OPTIONS: Keys = {
  ...always('temporary', 'group_id', 'view', 'sql', 'checks'),
  is_sync: 'synchronousSpaces',
  defer_deletes: 'deferringIsAnOption',
  constraint: 'constraints',
  foreign_key: 'constraints',
  type: 'spaceTypes',
};
const INDEX_OPTIONS: Keys = {
  ...always('unique', 'dimension', 'distance', 'range_size', 'page_size'),
  ...always('run_count_per_level', 'run_size_ratio', 'bloom_fpr', 'lsn', 'sql'),
  func: 'functionalIndexes',
  hint: 'hintOption',
  covers: 'coveringIndexes',
  layout: 'coveringIndexes',
  aggregates: 'aggregatingIndexes',
};
const PART_OPTIONS: Keys = {
  ...always('field', 'type', 'collation', 'is_nullable', 'nullable_action', 'sort_order'),
  path: 'jsonPaths',
  exclude_null: 'excludeNull',
  scale: 'wideDecimals',
};
const FUNCTION_OPTIONS: Keys = { is_multikey: 'always', takes_raw_args: 'constraints' };

const OBJECT_TYPES = ['universe', 'space', 'function', 'sequence', 'user', 'role', 'lua_call', 'lua_eval', 'sql'];

/** The most fields that any release gives a row. */
const FIELD_COUNTS = new Map<number, number>([
  [SystemSpace.collation, 6],
  [SystemSpace.space, 7],
  [SystemSpace.sequence, 9],
  [SystemSpace.index, 6],
  [SystemSpace.func, 20],
  [SystemSpace.user, 8],
  [SystemSpace.priv, 6],
  [SystemSpace.cluster, 3],
  [SystemSpace.trigger, 3],
  [SystemSpace.spaceSequence, 5],
  [SystemSpace.fkConstraint, 9],
  [SystemSpace.ckConstraint, 6],
  [SystemSpace.funcIndex, 3],
]);

/** What the step that lengthens `_func` writes after the language. It cannot change a function that has anything else. */
const PLAIN_FUNCTION = ['', 'function', [], 'any', 'none', 'none', false, false, true, ['LUA'], {}];
const FUNCTION_BODY_AT = 5;

const isSystemSpace = (id: number, name: string): boolean => isSystemId(id) && name.startsWith('_');

const recordsIn = (list: unknown): Record<string, unknown>[] => (Array.isArray(list) ? list.filter(isRecord) : []);

function strangeKeys({ instance }: UpgradePath, options: unknown, known: Keys): string[] {
  return Object.keys(isRecord(options) ? options : {}).filter((key) => {
    const trait = Object.hasOwn(known, key) ? known[key] : undefined;
    return trait !== 'always' && !(trait && hasTrait(instance.release, trait));
  });
}

/** `storedType` also takes what people type, such as `int`, which no server does. */
function isStoredType(spelling: unknown): boolean {
  if (typeof spelling !== 'string') return false;
  const word = spelling.toLowerCase();
  return storedType(word) === word || word === '*' || 'num'.startsWith(word) || 'str'.startsWith(word);
}

function* inNamesAndTypes(format: unknown): Generator<string> {
  if (!Array.isArray(format)) {
    yield 'has a format that is not a list';
    return;
  }
  const names = new Set<unknown>();
  for (const [i, spec] of format.entries()) {
    const { name, type = 'any' } = isRecord(spec) ? spec : ({} as Record<string, unknown>);
    if (typeof name !== 'string' || names.has(name)) yield `has no name of its own for field ${i + 1}`;
    if (!isStoredType(type)) yield `has a type that no release knows in field ${i + 1}`;
    names.add(name);
  }
}

/** A key that no release reads, such as a comment, is skipped by all of them. */
function* inFormat({ instance }: UpgradePath, format: unknown): Generator<string> {
  for (const [i, spec] of recordsIn(format).entries()) {
    for (const [key, [trait]] of READ_LATER)
      if (spec[key] !== undefined && !hasTrait(instance.release, trait))
        yield `has the key "${key}" in field ${i + 1}, which its own release does not read`;
    if (spec.is_nullable !== undefined && typeof spec.is_nullable !== 'boolean')
      yield `has an is_nullable that is not a boolean in field ${i + 1}`;
  }
}

function* inSpace(path: UpgradePath, { fields }: DecodedRow): Generator<string> {
  const [id, , name, , , options] = fields as [number, unknown, string, ...unknown[]];
  if (isSystemSpace(id, name)) {
    yield* oddsInSystemSpace(path, id, name, fields[FORMAT_AT]);
    return;
  }
  for (const key of strangeKeys(path, options, SPACE_OPTIONS)) yield `has the option "${key}"`;
  yield* inFormat(path, fields[FORMAT_AT]);
  // Earlier formats were free text, which the upgrade puts in order.
  if (hasTrait(path.schemaVersion, 'enforcesFormats')) yield* inNamesAndTypes(fields[FORMAT_AT]);
}

function* inIndex(path: UpgradePath, { fields }: DecodedRow): Generator<string> {
  const [, , name, , options, parts] = fields as [number, number, string, ...unknown[]];
  for (const key of strangeKeys(path, options, INDEX_OPTIONS)) yield `has the option "${key}" in the index ${name}`;
  for (const key of recordsIn(parts).flatMap((part) => strangeKeys(path, part, PART_OPTIONS)))
    yield `has the option "${key}" in a part of the index ${name}`;
}

function* inFunction(path: UpgradePath, { fields }: DecodedRow): Generator<string> {
  const name = String(fields[2]);
  for (const key of strangeKeys(path, fields[FUNCTION_OPTIONS_AT], FUNCTION_OPTIONS))
    yield `has the option "${key}" in the function ${name}`;
  const later = fields.slice(FUNCTION_BODY_AT, FUNCTION_OPTIONS_AT + 1);
  const isPlain = later.length === 0 || JSON.stringify(later) === JSON.stringify(PLAIN_FUNCTION);
  if (!isPlain && !since(path.schemaVersion, STEPS.foldsFunctionNames))
    yield `has the function ${name}, with options that are newer than the schema`;
}

/**
 * The last field of a grant or a user tells what config.yaml made and what the application did: `{origins: {config: 4}}`.
 * It outlives a downgrade and reaches older replicas, so any release may hold it.
 */
function* inOrigins(row: string, options: unknown, type: 'number' | 'boolean'): Generator<string> {
  if (options === undefined || options === null) return;
  const { origins = {}, ...others } = isRecord(options) ? options : { origins: null };
  const isUsual = isRecord(origins) && Object.values(origins).every((value) => typeof value === type);
  if (!isUsual || Object.keys(others).length > 0) yield `has options that no release writes in ${row}`;
}

function* inGrant({ fields: [, grantee, type, , , options] }: DecodedRow): Generator<string> {
  const row = `a grant to user ${String(grantee)}`;
  if (!OBJECT_TYPES.includes(String(type))) yield `has the object type "${String(type)}" in ${row}`;
  yield* inOrigins(row, options, 'number');
}

function* inUser({ fields: [, , name, , , , , options] }: DecodedRow): Generator<string> {
  yield* inOrigins(`the user ${String(name)}`, options, 'boolean');
}

function* inVersion(path: UpgradePath): Generator<Unrecognised> {
  const text = path.instance.catalog.schemaVersion;
  if (!SCHEMA_VERSIONS.includes(text ?? '') && !BRANCH_SCHEMAS.some(({ version }) => version === text)) {
    yield { space: '_schema', what: `has the version ${text ?? 'of no release'}` };
    return;
  }
  const added = NEW_SPACES.filter(([step]) => since(path.schemaVersion, step));
  for (const [id, space] of [...FIRST_SPACES, ...added.map(([, id, name]) => [id, name] as const)])
    if (path.spaceName(id) !== space || !path.instance.catalog.row(SystemSpace.space, id))
      yield { space, what: `is missing from a schema of version ${text}` };
}

export function* unrecognisedIn(path: UpgradePath): Generator<Unrecognised> {
  yield* inVersion(path);
  for (const [table, most] of FIELD_COUNTS) {
    for (const row of path.live(table)) {
      const isOfSpace = table === SystemSpace.space || table === SystemSpace.index;
      const space = path.spaceName(isOfSpace ? row.fields[0] : table);
      const whats = [
        ...(row.fields.length > most ? [`has a row of ${row.fields.length} fields, ${String(row.fields[0])}`] : []),
        ...(table === SystemSpace.space ? inSpace(path, row) : []),
        ...(table === SystemSpace.index ? inIndex(path, row) : []),
        ...(table === SystemSpace.func ? inFunction(path, row) : []),
        ...(table === SystemSpace.priv ? inGrant(row) : []),
        ...(table === SystemSpace.user ? inUser(row) : []),
      ];
      for (const what of whats) yield { space, what };
    }
  }
}
