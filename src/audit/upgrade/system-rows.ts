/** Invariant: every release takes the options and values in the system spaces (key_def.c, alter.cc). */
import { luaString } from '../../escape.js';
import type { Step } from '../../msgpack/path.js';
import { typeNamed } from '../../rules/field-types.js';
import { except, releasesOf } from '../../rules/subset.js';
import { storedType } from '../../schema/decode.js';
import { SystemSpace } from '../../schema/model.js';
import { isRecord } from '../../util.js';
import { FORMAT_AT } from './formats.js';
import type { Obstacle } from './obstacle.js';
import { editAsLua } from './row-edit.js';
import type { DecodedRow, UpgradePath } from './upgrade-path.js';

export const FUNCTION_OPTIONS_AT = 15;

const EMPTY_MAP = Buffer.from([0x80]);
const NODE_NAME = /^[a-z][a-z\d_-]{0,62}$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
/** 3.0 took this id to mean "no space". */
const NO_SPACE_ID = 2 ** 31 - 1;

/** The keys of `_schema` that 3.0 reads, and the form that it wants their values in. */
const SCHEMA_KEYS: Record<string, RegExp> = {
  cluster_name: NODE_NAME,
  replicaset_name: NODE_NAME,
  bootstrap_leader_uuid: UUID,
  replicaset_uuid: UUID,
};

export const moveSchemaKey = (key: string): string =>
  `box.space._schema:insert({${luaString(`app_${key}`)}, box.space._schema:get({${luaString(key)}}):unpack(2)}) box.space._schema:delete({${luaString(key)}})`;

function* checkPartTypes(path: UpgradePath, row: DecodedRow): Generator<Obstacle> {
  const [spaceId, id, index, , , parts] = row.fields as [number, number, string, string, unknown, unknown];
  const place = { space: path.spaceName(spaceId), index };
  for (const [i, part] of (Array.isArray(parts) ? parts : []).entries()) {
    const step = Array.isArray(part) ? 1 : 'type';
    const spelling = String((part as Record<Step, unknown> | null)?.[step]);
    const meant = storedType(spelling);
    if (!meant || typeNamed(spelling)) continue;
    yield {
      cause: 'abbreviated-type',
      under: path.targetsHaving('needsWholeTypeNames'),
      ...place,
      subject: `Part ${i + 1} has the type "${spelling}".`,
      identity: `Part ${i + 1} has the type "${spelling}".`,
      before: [editAsLua('_index', [spaceId, id], [5, i, step], meant)],
      edit: { ...row, path: [5, i, step], value: meant },
    };
  }
}

function* checkIndex(path: UpgradePath, row: DecodedRow): Generator<Obstacle> {
  yield* checkPartTypes(path, row);
  const [spaceId, id, index, kind, options, parts] = row.fields as [number, number, string, string, unknown, unknown];
  const place = { space: path.spaceName(spaceId), index };
  const specs = Array.isArray(parts) ? parts.map((part) => (isRecord(part) ? part : {})) : [];
  for (const [i, { sort_order: order }] of specs.entries()) {
    const isTree = String(kind).toLowerCase() === 'tree';
    if (order === undefined || order === 'undef' || (isTree && order !== 'desc')) continue;
    yield {
      cause: isTree ? 'dormant-sort-order' : 'index-option',
      under: path.crossing('obeysSortOrder'),
      ...place,
      subject: `Part ${i + 1} of the ${kind} index has sort_order.`,
      identity: `Part ${i + 1} of the ${kind} index has sort_order.`,
      before: [editAsLua('_index', [spaceId, id], [5, i, 'sort_order'], undefined)],
      edit: { ...row, path: [5, i, 'sort_order'], value: undefined },
    };
  }
  if (path.instance.files.location.mvcc && path.spaceRow(spaceId)?.fields[3] === 'memtx')
    for (const obstacle of checkMvcc(path, options, specs)) yield { ...obstacle, ...place };
}

function* checkMvcc(path: UpgradePath, options: unknown, parts: Record<string, unknown>[]): Generator<Obstacle> {
  const refusing = path.targetsHaving('refusesMultikeyWithMvcc');
  if (parts.some((part) => typeof part.path === 'string' && part.path.includes('[*]')))
    yield {
      cause: 'mvcc-multikey',
      under: refusing,
      subject: 'The index is multikey.',
      identity: 'The index is multikey.',
    };
  if (!isRecord(options) || !options.func) return;
  const func = path.history(SystemSpace.func).findLast(({ fields }) => fields[0] === options.func);
  const functionOptions = func?.fields[FUNCTION_OPTIONS_AT];
  const isMultikey = isRecord(functionOptions) && functionOptions.is_multikey === true;
  yield {
    cause: 'mvcc-functional',
    under: isMultikey ? refusing : except(refusing, path.having('takesFunctionalIndexWithMvcc')),
    subject: isMultikey ? 'Its function is multikey.' : 'Its function is not multikey.',
    identity: '',
  };
}

function* checkValues(path: UpgradePath, { table, fields }: DecodedRow): Generator<Obstacle> {
  const [key, value, name] = fields;
  if (table !== SystemSpace.schema && table !== SystemSpace.cluster && key !== NO_SPACE_ID) return;
  const under = path.crossing('namedInstances');
  const fails = (form: RegExp | undefined, text: unknown): boolean =>
    form !== undefined && text !== undefined && text !== null && (typeof text !== 'string' || !form.test(text));
  if (
    table === SystemSpace.schema &&
    typeof key === 'string' &&
    Object.hasOwn(SCHEMA_KEYS, key) &&
    fails(SCHEMA_KEYS[key], value)
  )
    yield {
      cause: 'system-value',
      under,
      space: '_schema',
      subject: `_schema has the key ${key}.`,
      identity: `_schema has the key ${key}.`,
      before: [moveSchemaKey(key)],
    };
  if (table === SystemSpace.cluster && fails(NODE_NAME, name)) {
    const before = [`box.space._cluster:replace({${Number(key)}, ${luaString(String(value))}})`];
    yield {
      cause: 'system-value',
      under,
      space: '_cluster',
      subject: `Replica ${Number(key)} has a third field, which is its name from 3.0 on.`,
      identity: `Replica ${Number(key)} has a third field, which is its name from 3.0 on.`,
      before,
    };
  }
  if (table === SystemSpace.space && key === NO_SPACE_ID)
    yield {
      cause: 'system-value',
      under,
      space: String(name),
      subject: `The space has the id ${NO_SPACE_ID}; copy its rows to a new space.`,
      identity: `The space has the id ${NO_SPACE_ID}; copy its rows to a new space.`,
    };
}

const isEmptyArray = (value: unknown): boolean => Array.isArray(value) && value.length === 0;

function* checkMaps(path: UpgradePath, row: DecodedRow): Generator<Obstacle> {
  if (!row.fields.some(isEmptyArray)) return;
  const format = path.spaceRow(row.table)?.fields[FORMAT_AT];
  if (!Array.isArray(format) || !path.instance.catalog.space(row.table)?.formatEnforced) return;
  for (const [field, spec] of format.entries()) {
    if (!isRecord(spec) || spec.type !== 'map' || !isEmptyArray(row.fields[field])) continue;
    yield {
      cause: 'empty-array-for-map',
      under: releasesOf(path.ruleSets),
      space: path.spaceName(row.table),
      subject: `It is the field ${String(spec.name)} of row ${String(row.fields[0])}.`,
      identity: `It is the field ${String(spec.name)} of row ${String(row.fields[0])}.`,
      edit: { ...row, path: [field], value: EMPTY_MAP },
    };
  }
}

export function* checkSystemRow(path: UpgradePath, row: DecodedRow): Generator<Obstacle> {
  if (row.table === SystemSpace.index) yield* checkIndex(path, row);
  yield* checkValues(path, row);
  yield* checkMaps(path, row);
}
