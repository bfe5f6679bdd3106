/**
 * The model knows what the API and the bootstrap of each release write into the system spaces. About anything else it
 * has no opinion, and says so: an upgrade reads these rows with code that the model does not have.
 */
import { BRANCH_SCHEMAS, NEW_SPACES, SCHEMA_VERSIONS, STEPS } from '../../rules/schema-steps.js';
import type { TraitName } from '../../rules/trait-table.js';
import { hasTrait, since } from '../../rules/version.js';
import { SystemSpace, isSystemId } from '../../schema/model.js';
import { isRecord } from '../../util.js';
import { FORMAT_AT, READ_LATER } from './formats.js';
import { FUNCTION_OPTIONS_AT } from './system-rows.js';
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

/** The system spaces that every schema has, and its views of them. */
const FIRST_SPACES = [272, 280, 281, 288, 289, 296, 297, 304, 305, 312, 313, 320];
const SYSTEM_INDEXES = ['primary', 'owner', 'name', 'object', 'uuid', 'sequence', 'space_id', 'child_id', 'fid'];

/** The most fields that any release gives a row. */
const FIELD_COUNTS = new Map<number, number>([
  [SystemSpace.collation, 6],
  [SystemSpace.space, 7],
  [SystemSpace.sequence, 9],
  [SystemSpace.index, 6],
  [SystemSpace.func, 20],
  [SystemSpace.user, 7],
  [SystemSpace.priv, 5],
  [SystemSpace.cluster, 3],
  [SystemSpace.trigger, 3],
  [SystemSpace.spaceSequence, 5],
  [SystemSpace.fkConstraint, 9],
  [SystemSpace.ckConstraint, 6],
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
    if (!FIRST_SPACES.includes(id) && !NEW_SPACES.some(([, known]) => known === id))
      yield 'looks like a system space, and is none that a release makes';
    return;
  }
  for (const key of strangeKeys(path, options, SPACE_OPTIONS)) yield `has the option "${key}"`;
  yield* inFormat(path, fields[FORMAT_AT]);
}

function* inIndex(path: UpgradePath, { fields }: DecodedRow): Generator<string> {
  const [spaceId, , name, , options, parts] = fields as [number, number, string, ...unknown[]];
  if (isSystemSpace(spaceId, path.spaceName(spaceId)) && !SYSTEM_INDEXES.includes(name))
    yield `has an index of its own, ${name}`;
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

function* inVersion(path: UpgradePath): Generator<Unrecognised> {
  const text = path.instance.catalog.schemaVersion;
  if (!SCHEMA_VERSIONS.includes(text ?? '') && !BRANCH_SCHEMAS.some(({ version }) => version === text)) {
    yield { space: '_schema', what: `has the version ${text ?? 'of no release'}` };
    return;
  }
  for (const [step, id, space] of NEW_SPACES)
    if (since(path.schemaVersion, step) && !path.instance.catalog.row(SystemSpace.space, id))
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
      ];
      for (const what of whats) yield { space, what };
    }
  }
}
