/** Data as the text of a Lua table. */
import { luaString } from '../../escape.js';

/** A buffer becomes its hex. */
export type LuaValue = string | number | boolean | Buffer | undefined | LuaValue[] | { [key: string]: LuaValue };

export function luaLiteral(value: LuaValue, indent = ''): string {
  if (typeof value === 'string') return luaString(value);
  if (Buffer.isBuffer(value)) return `'${value.toString('hex')}'`;
  if (typeof value !== 'object') return String(value);
  const inner = `${indent}    `;
  const items = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => `${Array.isArray(value) ? '' : `${key} = `}${luaLiteral(item, inner)}`);
  const line = `{${items.join(', ')}}`;
  return line.length < 80 && !line.includes('\n')
    ? line
    : `{\n${items.map((item) => `${inner}${item},\n`).join('')}${indent}}`;
}
