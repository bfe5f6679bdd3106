/** The definitions of the system spaces themselves. The steps of an upgrade edit them by position, and do not look first. */
import { LONGER_FORMATS, NEW_SPACES, STEPS } from '../../rules/schema-steps.js';
import { since } from '../../rules/version.js';
import { storedType } from '../../schema/decode.js';
import type { Space } from '../../schema/model.js';
import { isRecord } from '../../util.js';
import type { UpgradePath } from './upgrade-path.js';

interface Definition {
  engine: string;
  /** As the newest schema has them. A field is its name, and its type after a colon unless that is `unsigned`. */
  fields: string[];
  /** Each is its id, its name and the fields of its parts. */
  indexes: string[];
}

const memtx = (fields: string, ...indexes: string[]): Definition => ({
  engine: 'memtx',
  fields: fields.split(/\s+/),
  indexes,
});
const ID_INDEX = '0 primary 0';
const OWNED_INDEXES = [ID_INDEX, '1 owner 1', '2 name 2'];

const SYSTEM_SPACES: Record<string, Definition> = {
  _vinyl_deferred_delete: { ...memtx('space_id lsn tuple:array'), engine: 'blackhole' },
  _schema: memtx('key:string value:any', ID_INDEX),
  _collation: memtx('id name:string owner type:string locale:string opts:map', ID_INDEX, '1 name 1'),
  _space: memtx('id owner name:string engine:string field_count flags:map format:array', ...OWNED_INDEXES),
  _sequence: memtx(
    'id owner name:string step:integer min:integer max:integer start:integer cache:integer cycle:boolean',
    ...OWNED_INDEXES,
  ),
  _sequence_data: memtx('id value:integer', ID_INDEX),
  _index: memtx('id iid name:string type:string opts:map parts:array', '0 primary 0 1', '2 name 0 2'),
  _func: memtx(
    `id owner name:string setuid language:string body:string routine_type:string param_list:array returns:string
    aggregate:string sql_data_access:string is_deterministic:boolean is_sandboxed:boolean is_null_call:boolean
    exports:array opts:map comment:string created:string last_altered:string trigger:array`,
    ...OWNED_INDEXES,
  ),
  _user: memtx('id owner name:string type:string auth:map auth_history:array last_modified', ...OWNED_INDEXES),
  _priv: memtx(
    'grantor grantee object_type:string object_id:scalar privilege',
    '0 primary 1 2 3',
    '1 owner 0',
    '2 object 2 3',
  ),
  _cluster: memtx('id uuid:string name:string', ID_INDEX, '1 uuid 1'),
  _trigger: memtx('name:string space_id opts:map', ID_INDEX, '1 space_id 1'),
  _truncate: memtx('id count', ID_INDEX),
  _space_sequence: memtx('id sequence_id is_generated:boolean field path:string', ID_INDEX, '1 sequence 1'),
  _fk_constraint: memtx(
    `name:string child_id parent_id is_deferred:boolean match:string on_delete:string on_update:string
    child_cols:array parent_cols:array`,
    '0 primary 0 1',
    '1 child_id 1',
  ),
  _ck_constraint: memtx(
    'space_id name:string is_deferred:boolean language:string code:string is_enabled:boolean',
    '0 primary 0 1',
  ),
  _func_index: memtx('space_id index_id func_id', '0 primary 0 1', '1 fid 2'),
  _session_settings: { ...memtx('name:string value:any', ID_INDEX), engine: 'service' },
  _gc_consumers: memtx('uuid:string vclock:map opts:map', ID_INDEX),
  _recovery_point: memtx('timestamp replica_id lsn opts:map', '0 primary 0 1 2'),
};

/** The system spaces that every schema has. */
export const FIRST_SPACES = new Map([
  [272, '_schema'],
  [280, '_space'],
  [281, '_vspace'],
  [288, '_index'],
  [289, '_vindex'],
  [296, '_func'],
  [297, '_vfunc'],
  [304, '_user'],
  [305, '_vuser'],
  [312, '_priv'],
  [313, '_vpriv'],
  [320, '_cluster'],
]);

const NAMES = new Map([...FIRST_SPACES, ...NEW_SPACES.map(([, id, name]) => [id, name] as const)]);

/** A view, such as `_vfunc`, repeats the space that it shows. */
const definitionOf = (name: string): Definition =>
  SYSTEM_SPACES[name] ?? { ...SYSTEM_SPACES[name.replace('_v', '_')]!, engine: 'sysview' };

function fieldAsText(spec: unknown): string {
  const { name, type } = isRecord(spec) ? spec : ({} as Record<string, unknown>);
  const meant = storedType(String(type));
  return meant === 'unsigned' ? String(name) : `${String(name)}:${meant}`;
}

/** A format may be longer than the schema's version implies, since a downgrade leaves some as they are. */
function* inFormat({ schemaVersion }: UpgradePath, name: string, format: unknown): Generator<string> {
  // Until then a format was a comment, and that step writes them all anew.
  if (!since(schemaVersion, STEPS.addsTruncate)) return;
  const { fields } = definitionOf(name);
  const own = Array.isArray(format) ? format.map(fieldAsText) : [];
  const [, , least = fields.length] =
    LONGER_FORMATS.find(([step, space]) => space === name && !since(schemaVersion, step)) ?? [];
  if (own.length < least) yield `has ${own.length} fields in its format, where a schema of its version has ${least}`;
  const isEarlyObjectId = (field: string): boolean =>
    field === 'object_id' && !since(schemaVersion, STEPS.widensObjectIds);
  const odd = own.findIndex((field, i) => field !== fields[i] && !isEarlyObjectId(field));
  if (odd >= 0) yield `has a field ${odd + 1} in its format that no release gives it`;
}

function* inIndexes({ indexes }: Space, known: string[]): Generator<string> {
  const own = indexes.map(({ id, name, parts }) => [id, name, ...parts.map(({ field }) => field)].join(' '));
  for (const [i, { name }] of indexes.entries()) if (!known.includes(own[i]!)) yield `has an index of its own, ${name}`;
  for (const index of known) if (!own.includes(index)) yield `lacks its index ${index.split(' ')[1]}`;
}

/** How a system space differs from what a release makes. Each reads on from the space's name. */
export function* oddsInSystemSpace(path: UpgradePath, id: number, name: string, format: unknown): Generator<string> {
  if (NAMES.get(id) !== name) {
    yield 'looks like a system space, and is none that a release makes';
    return;
  }
  yield* inFormat(path, name, format);
  const space = path.instance.spaces.find((own) => own.id === id);
  if (!space) return;
  const { engine, indexes } = definitionOf(name);
  if (space.engine !== engine) yield `has the engine ${space.engine}`;
  yield* inIndexes(space, indexes);
}
