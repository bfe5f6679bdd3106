import { decode } from '@msgpack/msgpack';
import { expect, it } from 'vitest';
import { Definition } from '../../src/migrate/definition.js';
import { BINARY_COLLATION, define, fieldAt, formatOf, partsOf } from './migrate-spaces.js';

const name = { type: 'string', collation: BINARY_COLLATION };
const users = define(
  { id: 'unsigned', name, age: { type: 'unsigned', default: 0 } },
  { pk: ['id'], by_name: { parts: [{ field: 1, ...name }] }, old_style: { parts: [[2, 'unsigned']] } },
);

it('changes a type in the format and in each part on the field, and in no other index', () => {
  const after = users.retyped(fieldAt(2), { type: 'integer' });
  expect(formatOf(after)[2]).toEqual({ name: 'age', type: 'integer', default: 0 });
  expect(partsOf(after.indexRows[2])).toEqual([[2, 'integer']]);
  expect(after.indexRows.slice(0, 2)).toEqual(users.indexRows.slice(0, 2));
  expect(formatOf(users)[2].type).toBe('unsigned');
});

it('keeps the encoding of what it does not change', () => {
  const withWideId = (row) => Buffer.concat([Buffer.from('97ce00000200', 'hex'), row.subarray(4)]);
  const wide = new Definition(users.catalog, withWideId(users.spaceRow), users.indexRows);
  const retype = (definition) => definition.retyped(fieldAt(0), { type: 'integer' }).spaceRow;
  expect(retype(wide)).toEqual(withWideId(retype(users)));
});

it('keeps a collation and a scale only with the types that take them', () => {
  const partAfter = (definition, to) => partsOf(definition.retyped(fieldAt(1), to).indexRows[1])[0];
  expect(partAfter(users, { type: 'scalar' })).toEqual({ field: 1, type: 'scalar', collation: BINARY_COLLATION });
  const fixed = { type: 'decimal64', scale: 2 };
  expect(partAfter(users, fixed)).toEqual({ field: 1, ...fixed });
  expect(partAfter(users.retyped(fieldAt(1), fixed), { type: 'decimal' })).toEqual({ field: 1, type: 'decimal' });
});

it('fills the gap before a new field with fields that take anything', () => {
  expect(formatOf(users.withField(4, false)).slice(3)).toEqual([
    { name: 'field_4', type: 'any', is_nullable: true },
    { name: 'field_5', type: 'any' },
  ]);
});

it('writes parts as maps once they need an option', () => {
  expect(partsOf(users.withNullable(fieldAt(2), true).indexRows[2])).toEqual([
    { field: 2, type: 'unsigned', is_nullable: true },
  ]);
});

it('gives a new index the next id, and the types and collations of the format', () => {
  const part = { field: 1, ...name, is_nullable: false };
  expect(decode(users.withNewIndex('fk', [1]).indexRows[3])).toEqual([512, 3, 'fk', 'tree', { unique: false }, [part]]);
});

it('leaves defaults out of a space that is being filled', () => {
  expect(formatOf({ spaceRow: users.bareSpaceRow })[2]).toEqual({ name: 'age', type: 'unsigned' });
});
