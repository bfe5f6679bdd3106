import { describe, expect, it } from 'vitest';
import { jobsOf } from '../../src/migrate/lua/jobs.js';
import { decideIndexes } from '../../src/migrate/rebuilds.js';
import { BINARY_COLLATION, define, draftOf, formatOf, partsOf, retyping } from './migrate-spaces.js';

const SPACE_TABLE = 280;

/** Plans a new type for one field of a space that has the indexes `pk` and `by_value`. */
function plan({ engine = 'memtx', field = 1, from, to, recoding }) {
  const fields = field === 0 ? { id: from, value: 'string' } : { id: 'unsigned', value: from };
  const change = retyping(define(fields, { pk: ['id'], by_value: ['value'] }, { engine }), field, to, recoding);
  const draft = draftOf(change);
  decideIndexes(draft, change);
  return { change, job: jobsOf(draft)[0] };
}

function told({ table, key, row, builds }) {
  if (table === SPACE_TABLE) return `format ${formatOf({ spaceRow: row }).map(({ type }) => type)}`.trim();
  if (!row) return `drop ${key[1]}`;
  const [{ type, collation }] = partsOf(row);
  return `${builds ? 'build' : 'index'} ${key[1]} ${type}${collation === BINARY_COLLATION ? ' binary' : ''}`;
}

const WIDER = { from: 'unsigned', to: 'integer' };
const CAST = { from: 'string', to: 'unsigned', recoding: 'cast' };
const REORDERED = { from: 'double', to: 'number' };
const NEW_KEYS = { ...CAST, field: 0 };

it.each([
  [WIDER, ['untouched', 'validated']],
  [REORDERED, ['untouched', 'rebuilt']],
  [{ from: 'integer', to: 'unsigned' }, ['untouched', 'validated']],
  [{ from: 'integer', to: 'unsigned', engine: 'vinyl' }, ['untouched', 'rebuilt']],
  [{ ...CAST, engine: 'vinyl' }, ['rebuilt', 'rebuilt']],
])('decides on the indexes for %j', (request, actions) => {
  const { indexes } = plan(request).change.describe();
  expect(indexes.map(({ action }) => action)).toEqual(actions);
});

describe('a job in place', () => {
  it('widens the field before the rows are rewritten, and narrows it after', () => {
    const { kind, steps, widening } = plan(CAST).job;
    expect(kind).toBe('in_place');
    expect(steps.slice(0, widening).map(told)).toEqual(['format unsigned,scalar', 'index 1 scalar']);
    expect(steps.slice(widening).map(told)).toEqual(['index 1 unsigned', 'format unsigned,unsigned']);
  });

  it('makes a detour where the server would not rebuild an index whose order changes', () => {
    const { steps } = plan(REORDERED).job;
    expect(steps.filter(({ builds }) => builds).map(told)).toEqual(['build 1 scalar binary', 'build 1 number']);
  });
});

it('copies a space whose primary keys change', () => {
  const { kind, steps } = plan({ ...NEW_KEYS, engine: 'vinyl' }).job;
  expect(kind).toBe('copy');
  expect(steps.map(told)).toEqual(['drop 1', 'format', 'index 0 unsigned', 'format unsigned,string', 'index 1 string']);
});

it.each([WIDER, CAST, REORDERED, NEW_KEYS].flatMap((own) => [own, { ...own, engine: 'vinyl' }]))(
  'leads from the old definition to the new one without a gap, for %j',
  (request) => {
    const { change, job } = plan(request);
    const rowsOf = ({ spaceRow, indexRows }) =>
      new Map([['512', spaceRow], ...indexRows.map((row, id) => [`512,${id}`, row])]);
    const rows = rowsOf(change.before);
    for (const { key, was, row } of job.steps) {
      expect(was).toEqual(rows.get(key.join()));
      rows.set(key.join(), row);
    }
    expect(rows).toEqual(rowsOf(change.after));
  },
);
