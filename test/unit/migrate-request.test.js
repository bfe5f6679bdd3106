import { expect, it } from 'vitest';
import { parseRequest, resolveIndex, resolveRequest } from '../../src/migrate/request.js';
import { define, fieldAt } from './migrate-spaces.js';

const users = define({ id: 'unsigned', 'first.name': 'string', data: 'map' }, { pk: ['id'] }).space;
const placeOf = (target, spaces = [users]) => resolveRequest(spaces, { target }).place;

it.each([
  ['users.id=integer', { target: 'users.id', type: 'integer' }],
  ['users.id = integer ', { target: 'users.id', type: 'integer' }],
  ['users.price=decimal64(2)', { target: 'users.price', type: 'decimal64', scale: 2 }],
  ['users.at=datetime(MS)', { target: 'users.at', type: 'datetime', unit: 'ms' }],
])('parses %s', (text, request) => expect(parseRequest(text)).toEqual(request));

it.each([
  ['users=integer', 'SPACE.FIELD=TYPE'],
  ['users.id', 'SPACE.FIELD=TYPE'],
  ['users.id=integer(2)', 'takes no scale'],
  ['users.price=decimal64', 'needs its scale'],
  ['users.at=datetime(days)', 'not a unit of time'],
])('refuses %s', (text, words) => expect(() => parseRequest(text)).toThrow(words));

it.each([
  ['users.id', fieldAt(0)],
  ['users.first.name', fieldAt(1)],
  ['users.2', fieldAt(1)],
  ['users.9', fieldAt(8)],
  ['users.data.tags[1]', fieldAt(2, 'tags', 0)],
  ['users.[3].city', fieldAt(2, 'city')],
])('finds the field %s', (target, place) => expect(placeOf(target)).toEqual(place));

it.each([
  ['user.id', 'there is no space "user"'],
  ['users.idx', 'users has no field "idx"'],
  ['users.0', 'users has no field "0"'],
])('finds no field %s', (target, words) => expect(() => placeOf(target)).toThrow(words));

it('does not guess between two spaces whose names both fit', () => {
  const other = define({ name: 'string' }, { pk: ['name'] }, { name: 'users.first' }).space;
  expect(() => placeOf('users.first.name', [users, other])).toThrow('"users" or "users.first"');
});

it('finds an index by its whole name', () => {
  expect(resolveIndex([users], 'users.pk').index).toBe(users.indexes[0]);
  expect(() => resolveIndex([users], 'pk')).toThrow('SPACE.INDEX');
});
