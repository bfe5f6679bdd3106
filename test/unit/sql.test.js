import { expect, it } from 'vitest';
import { mentions, selectsAll, sqlTokens } from '../../src/schema/sql.js';

it('finds names, and not the same words in strings or comments', () => {
  const tokens = sqlTokens(`SELECT a, "b""c" /* d */ FROM t WHERE e = 'it''s f' -- g`);
  expect(['A', 'b"c', 'B"C', 'd', 'T', 'f', 'g'].filter((name) => mentions(tokens, name))).toEqual(['A', 'b"c', 'T']);
});

it.each([
  ['SELECT * FROM t', true],
  ['SELECT a, t.* FROM t', true],
  ['SELECT count(*), a * 2 FROM t', false],
])('%s selects every column: %s', (sql, all) => expect(selectsAll(sqlTokens(sql))).toBe(all));
