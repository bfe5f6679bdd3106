/**
 * Invariant: a default means the same after the upgrade.
 *
 *   DEFAULT 0       2.x keeps the text `0`       3.x sees a string in an integer field, and does not start
 *   DEFAULT 'new'   2.x keeps the text `'new'`   3.x stores five characters
 */
import { firstWith } from '../../rules/version.js';
import { luaString } from '../../escape.js';
import { parseLiteral } from '../../msgpack/literal.js';
import { Writer, fitsInteger } from '../../msgpack/writer.js';
import { type FieldType, fits } from '../../rules/field-types.js';
import { ruleSet } from '../../rules/rule-sets.js';
import { sqlTokens } from '../../schema/sql.js';
import type { Obstacle } from './obstacle.js';
import { editAsLua } from './row-edit.js';
import type { DecodedRow, UpgradePath } from './upgrade-path.js';

const FIRST_RELEASE = firstWith('valueDefaults');

/** The value of a literal, as MessagePack and as Lua. Undefined for an expression. */
function valueOf(sql: string, type: FieldType): { packed: Buffer; lua: string } | undefined {
  const text = sql
    .trim()
    .replace(/^\((.*)\)$/s, '$1')
    .trim();
  const [token, ...more] = sqlTokens(text);
  const out = new Writer();
  if (token?.kind === 'string' && more.length === 0) {
    if (text.startsWith("'")) return { packed: out.string(token.text).take(), lua: luaString(token.text) };
    const lua = `require('varbinary').new(string.fromhex(${luaString(token.text)}))`;
    return { packed: out.binary(Buffer.from(token.text, 'hex')).take(), lua };
  }
  if (/^(true|false)$/i.test(text))
    return { packed: out.byte(/^t/i.test(text) ? 0xc3 : 0xc2).take(), lua: text.toLowerCase() };
  if (!/^[-+]?\d+(\.\d+)?(e[-+]?\d+)?$/i.test(text)) return undefined;
  const number = text.replace('+', '');
  if (type === 'decimal')
    return { packed: parseLiteral(`decimal:${number}`), lua: `require('decimal').new('${number}')` };
  if (type === 'double' || /[.e]/i.test(number))
    return { packed: out.float64(Number(number)).take(), lua: `require('ffi').cast('double', ${number})` };
  return fitsInteger(BigInt(number))
    ? { packed: out.integer(BigInt(number)).take(), lua: `tonumber64('${number}')` }
    : undefined;
}

export function sqlDefault(
  path: UpgradePath,
  row: DecodedRow,
  field: number,
  type: FieldType,
  sql: string,
  { name, fieldIdentity }: { name: string; fieldIdentity: string },
): Obstacle {
  const [id, , space] = row.fields as [number, unknown, string];
  const place = [6, field, 'default'];
  const isNull = /^null$/i.test(sql.trim());
  const literal = valueOf(sql, type);
  const value = literal && fits(type, ruleSet(FIRST_RELEASE), literal.packed, 0) ? literal : undefined;
  const setAgain = `do local format = box.space[${id}]:format() format[${field + 1}].default = ${value?.lua} box.space[${id}]:format(format) end`;
  return {
    cause: 'sql-default',
    kind: ['string', 'scalar', 'any'].includes(type) ? 'behaviour-change' : 'upgrade-blocker',
    under: path.crossing('valueDefaults'),
    space,
    subject: `${name} has DEFAULT ${sql}.`,
    identity: `${fieldIdentity} has DEFAULT ${sql}.`,
    before: [editAsLua('_space', [id], place, undefined)],
    after: value ? [setAgain] : [],
    edit:
      value || isNull
        ? { ...row, path: place, value: value?.packed, ...(value && { onlyFrom: FIRST_RELEASE }) }
        : undefined,
  };
}
