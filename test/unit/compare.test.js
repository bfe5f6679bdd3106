import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Writer } from '../../src/msgpack/writer.js';
import { compareKeys } from '../../src/rules/compare.js';
import { keyHash } from '../../src/rules/hash.js';
import { compareInTree } from '../../src/rules/hint.js';
import { writeSortKey } from '../../src/rules/sort-key.js';
import { ruleSet } from '../../src/index.js';
import { encodingsOf, SEEDED, compare, integers, keysOf, TYPES } from './values.js';

describe.each(['rfc', 'java'])('the laws under %s', (name) => {
  const rules = ruleSet(name);

  it.each(TYPES)('%s has a total order in which equal keys hash alike and sort keys agree', (type) => {
    const parts = [{ type }];
    const sign = (a, b) => Math.sign(compareKeys(parts, rules, a, b)) + 0;
    const sortKey = (bytes) => writeSortKey(new Writer(), parts, rules, bytes).take();
    fc.assert(
      fc.property(fc.array(keysOf(type), { minLength: 8, maxLength: 8 }), (keys) => {
        keys.sort(sign).forEach((a, i) => {
          for (const b of keys.slice(i)) {
            const order = sign(a, b);
            const consistent =
              order <= 0 && order + sign(b, a) === 0 && order === Buffer.compare(sortKey(a), sortKey(b));
            expect(consistent && (order !== 0 || keyHash(parts, rules, a) === keyHash(parts, rules, b))).toBe(true);
            expect(Math.sign(compareInTree({ parts, hinted: true }, rules, a, b)) + 0).toBe(order);
          }
        });
      }),
      { ...SEEDED, numRuns: 200 },
    );
  });

  it('orders integers as bigints do, whatever their encoding', () => {
    const encoded = integers.chain((n) => fc.tuple(fc.constant(n), fc.constantFrom(...encodingsOf(n))));
    fc.assert(
      fc.property(encoded, encoded, ([x, a], [y, b]) => compare('integer', name, a, b) === Math.sign(Number(x - y))),
      SEEDED,
    );
  });
});
