/** A correction to one row of a system space, which can be made on its bytes or said as Lua. */
import { luaString } from '../../escape.js';
import type { Step } from '../../msgpack/path.js';
import type { SystemRow } from '../../storage/catalog.js';

export interface RowEdit extends SystemRow {
  /** Zero-based. */
  path: Step[];
  /** MessagePack, or a string. Undefined removes the key. */
  value: Buffer | string | undefined;
  /** The first release that reads the result as meant, if the source does not. */
  onlyFrom?: string;
}

/** `table` is the name of the system space, and `key` the row's primary key. */
export function editAsLua(table: string, key: number[], path: Step[], value: string | number | undefined): string {
  const place = path.map((step) => `[${typeof step === 'number' ? step + 1 : luaString(step)}]`).join('');
  const assignment = `row${place} = ${typeof value === 'string' ? luaString(value) : (value ?? 'nil')}`;
  return `do local row = box.space.${table}:get({${key.join(', ')}}):totable() ${assignment} box.space.${table}:replace(row) end`;
}

export const sqlName = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** box.execute returns its error, where the statements that follow it need it raised. */
export const sqlAsLua = (sql: string): string => `assert(box.execute(${luaString(sql)}))`;

/** Gives a space a constraint or a foreign key of its own. `value` is Lua. */
export const addToOptions = (spaceId: number, option: string, name: string, value: string): string =>
  `do local row = box.space._space:get({${spaceId}}):totable() row[6].${option} = row[6].${option} or {} row[6].${option}[${luaString(name)}] = ${value} box.space._space:replace(row) end`;
