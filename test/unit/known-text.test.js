import { expect, it } from 'vitest';
import { Writer } from '../../src/msgpack/writer.js';
import { BUILT_IN_COLLATIONS } from '../../src/rules/collation.js';
import { isOrderKnown } from '../../src/rules/known-text.js';
import { ruleSet } from '../../src/rules/rule-sets.js';

const keyOf = (text) => new Writer().array(1).string(text).take();
const isKnown = (collation, a, b) =>
  isOrderKnown([{ type: 'string', collation }], ruleSet('latest'), keyOf(a), keyOf(b));

it.each([
  ['Ann', 'Ёж', true],
  ['O’Brien', 'Smith', true],
  ['O’Brien', 'O’Brien', true],
  ['O’Brien', "O'Connor", false],
  ['佣', '佤', false],
  // The breve makes й of the и, and й is a letter of its own.
  ['и\u0306', 'ия', false],
])('the order of %s and %s is known: %s', (a, b, known) => {
  expect(isKnown(BUILT_IN_COLLATIONS.unicode, a, b)).toBe(known);
});

it.each([[{ locale: 'sv' }], [{ options: { numeric_collation: 'on' } }], [{ options: { strength: 'identical' } }]])(
  'no order is known under %j',
  (change) => expect(isKnown({ ...BUILT_IN_COLLATIONS.unicode, ...change }, 'a', 'b')).toBe(false),
);
