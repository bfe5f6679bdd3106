import { expect, it } from 'vitest';
import { luaLiteral } from '../../src/migrate/lua/literal.js';

it.each([
  [[1, true, 'a'], "{1, true, 'a'}"],
  [{ id: 512, was: undefined, row: Buffer.from([0x91, 0x01]) }, "{id = 512, row = '9101'}"],
  [{ jobs: [{}] }, '{jobs = {{}}}'],
])('writes %j', (value, text) => expect(luaLiteral(value)).toBe(text));

it("keeps a user's name a string, with decimal escapes for its bytes", () => {
  expect(luaLiteral("a'\\\n1é")).toBe(String.raw`'a\039\092\0101\195\169'`);
});

it('breaks a long table into lines, and every table around it', () => {
  const long = 'x'.repeat(80);
  expect(luaLiteral({ rows: [long] })).toBe(`{\n    rows = {\n        '${long}',\n    },\n}`);
});
