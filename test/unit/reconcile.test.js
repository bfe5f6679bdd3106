import { expect, it } from 'vitest';
import { suspectsOf } from '../../src/audit/upgrade/reconcile.js';
import { meaningOf } from '../../src/server/error-meaning.js';

const SPACES = [
  { id: 512, name: 't' },
  { id: 513, name: 'users' },
  { id: 514, name: 'other' },
];
const FINDINGS = [
  { id: 't.pk', space: 't', index: 'pk', kind: 'duplicate' },
  { id: 't.name', space: 't', index: 'name', kind: 'duplicate' },
  { id: 't.name lost', space: 't', index: 'name', kind: 'unreachable' },
  { id: 'users.pk', space: 'users', index: 'pk', kind: 'duplicate' },
];

it.each([
  [`Duplicate key exists in unique index 'pk' in space 'users'`, ['users.pk']],
  [`Duplicate key exists in unique index "name" in space "t" with old tuple - [1, "users"]`, ['t.name']],
  [`Can't modify space 't': the space is a view`, ['t.pk', 't.name', 't.name lost']],
  [`error at request: {type: 'INSERT', lsn: 1, space_id: 280, index_id: 0, tuple: [513, 1, "users"]}`, ['users.pk']],
  [`error at request: {type: 'INSERT', lsn: 1, space_id: 513, index_id: 0, tuple: [512, 1]}`, ['users.pk']],
  [`Failed to build a key for functional index 'f' of space 'other': can't evaluate function`, []],
  ['Tuple field 2 type does not match one required by operation: expected unsigned', FINDINGS.map(({ id }) => id)],
])('ties to the findings that fit it: %s', (said, ids) => {
  expect(suspectsOf(FINDINGS, meaningOf(said, SPACES)).map(({ id }) => id)).toEqual(ids);
});
