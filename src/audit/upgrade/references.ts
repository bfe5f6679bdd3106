/** What the rows of the system spaces define, and what they refer to. */
import { luaString } from '../../escape.js';
import { SystemSpace } from '../../schema/model.js';
import { isRecord } from '../../util.js';

export interface Reference {
  /** In words, which also tell it from every other: `space 512`, `index 1 of space 512`. */
  object: string;
  /** What the object is to the row. */
  role: string;
  /** Whether a start that reads the row looks the object up, and stops if it is missing. */
  isLookedUp: boolean;
  /** Whether a start stops when the log drops the object while the row is there. */
  guardsDrop: boolean;
}

const { collation, space, sequence, sequenceData, index, func, user, priv, trigger, truncate } = SystemSpace;
const { spaceSequence, fkConstraint, ckConstraint, funcIndex } = SystemSpace;

const KINDS = new Map<number, string>([
  [collation, 'collation'],
  [space, 'space'],
  [sequence, 'sequence'],
  [func, 'function'],
  [user, 'user or role'],
]);

const objectIn = (table: number, id: unknown): string => `${KINDS.get(table)} ${String(id)}`;
const indexOf = (spaceId: unknown, id: unknown): string => `index ${String(id)} of ${objectIn(space, spaceId)}`;

export function definedBy(table: number, [id, second]: unknown[]): string | undefined {
  if (table === index) return indexOf(id, second);
  return KINDS.has(table) ? objectIn(table, id) : undefined;
}

const names = (role: string, object: string): Reference => ({ object, role, isLookedUp: false, guardsDrop: false });
const needs = (role: string, object: string): Reference => ({ object, role, isLookedUp: true, guardsDrop: false });
const guarding = ({ object, role, isLookedUp }: Reference): Reference => ({
  object,
  role,
  isLookedUp,
  guardsDrop: true,
});
const holds = (role: string, object: string): Reference => guarding(needs(role, object));
const ownedBy = (id: unknown): Reference => names('owner', objectIn(user, id));

/** The other types of object, such as `universe` and `lua_call`, are no rows. */
const GRANTED = new Map<unknown, number>([
  ['space', space],
  ['function', func],
  ['sequence', sequence],
  ['user', user],
  ['role', user],
]);

function inGrant([grantor, grantee, type, id]: unknown[]): Reference[] {
  const users = [holds('grantor', objectIn(user, grantor)), holds('grantee', objectIn(user, grantee))];
  const table = GRANTED.get(type);
  // An empty string stands for all objects of the type.
  if (table === undefined || id === '') return users;
  // box.schema.user.drop() itself leaves the grants that others have on the user.
  return [...users, (type === 'user' ? needs : holds)('object', objectIn(table, id))];
}

const valuesOf = (map: unknown): unknown[] => (isRecord(map) ? Object.values(map) : []);
const isId = (value: unknown): boolean => typeof value === 'number' && value > 0;

/** The options of a space and each field of its format have the same keys. Most have none of them. */
const REFERRING_KEYS = ['constraint', 'default_func', 'foreign_key', 'collation'];

function inOptions(options: unknown): Reference[] {
  if (!isRecord(options) || !REFERRING_KEYS.some((key) => key in options)) return [];
  const functions = [...valuesOf(options.constraint), options.default_func].filter(isId);
  const parents = valuesOf(options.foreign_key).map((key) => (isRecord(key) ? key.space : undefined));
  return [
    ...functions.map((id) => names('function', objectIn(func, id))),
    ...parents.filter(isId).map((id) => names('parent', objectIn(space, id))),
    ...[options.collation].filter(isId).map((id) => names('collation', objectIn(collation, id))),
  ];
}

interface Referring {
  /** The zero-based fields of the primary key. */
  key: number[];
  references: (fields: unknown[]) => Reference[];
}

const byId = (references: Referring['references']): Referring => ({ key: [0], references });
const ofSpace = (id: unknown): Reference => needs('space', objectIn(space, id));

export const REFERRING = new Map<number, Referring>([
  [collation, byId(([, , owner]) => [ownedBy(owner)])],
  [
    space,
    byId(([, owner, , , , options, format]) => [
      guarding(ownedBy(owner)),
      ...inOptions(options),
      ...(Array.isArray(format) ? format.flatMap(inOptions) : []),
    ]),
  ],
  [sequence, byId(([, owner]) => [guarding(ownedBy(owner))])],
  [sequenceData, byId(([id]) => [holds('sequence', objectIn(sequence, id))])],
  [
    index,
    {
      key: [0, 1],
      references: ([spaceId, , , , options]) => [
        guarding(ofSpace(spaceId)),
        ...(isRecord(options) && isId(options.func) ? [names('function', objectIn(func, options.func))] : []),
      ],
    },
  ],
  [func, byId(([, owner]) => [guarding(ownedBy(owner))])],
  [user, byId(([, owner]) => [ownedBy(owner)])],
  [priv, { key: [1, 2, 3], references: inGrant }],
  [trigger, byId(([, spaceId]) => [ofSpace(spaceId)])],
  [truncate, byId(([id]) => [guarding(ofSpace(id))])],
  [spaceSequence, byId(([id, own]) => [ofSpace(id), holds('sequence', objectIn(sequence, own))])],
  [
    fkConstraint,
    { key: [0, 1], references: ([, child, parent]) => [ofSpace(child), needs('parent', objectIn(space, parent))] },
  ],
  [ckConstraint, { key: [0, 1], references: ([spaceId]) => [ofSpace(spaceId)] }],
  [
    funcIndex,
    {
      key: [0, 1],
      references: ([spaceId, id, functionId]) => [
        needs('index', indexOf(spaceId, id)),
        needs('function', objectIn(func, functionId)),
      ],
    },
  ],
]);

/** A row's primary key as Lua. */
export function keyOf(table: number, fields: unknown[]): string {
  const values = REFERRING.get(table)!.key.map((field) => fields[field]);
  return `{${values.map((value) => (typeof value === 'string' ? luaString(value) : Number(value))).join(', ')}}`;
}
