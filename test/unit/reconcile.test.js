import { expect, it } from 'vitest';
import { suspectsOf } from '../../src/audit/upgrade/reconcile.js';
import { meaningOf } from '../../src/server/error-meaning.js';

const PLACES = ['t.pk', 't.name', 'users.pk'];
const FINDINGS = PLACES.map((id) => ({ id, space: id.split('.')[0], index: id.split('.')[1] }));

it.each([
  [`Duplicate key exists in unique index 'pk' in space 'users'`, ['users.pk']],
  [`Duplicate key exists in unique index "name" in space "t" with old tuple - [1, "users"]`, ['t.name']],
  [`Can't modify space 't': the space is a view`, ['t.pk', 't.name']],
  ['Tuple field 2 type does not match one required by operation: expected unsigned', PLACES],
])('ties to the places that it names: %s', (said, places) => {
  expect(suspectsOf(FINDINGS, meaningOf(said)).map(({ id }) => id)).toEqual(places);
});
