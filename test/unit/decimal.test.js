import fc from 'fast-check';
import { expect, it } from 'vitest';
import { shortDecimalToDouble, writeDecimal } from '../../src/msgpack/decimal.js';
import { Writer } from '../../src/msgpack/writer.js';
import { SEEDED } from './values.js';

it('a short decimal gives the double that its text parses to', () => {
  const decimals = fc.record({
    negative: fc.boolean(),
    digits: fc.bigInt(0n, 10n ** 15n - 1n),
    exponent: fc.integer({ min: -22, max: 0 }),
  });
  const read = (decimal) => shortDecimalToDouble(writeDecimal(new Writer(), decimal).view(), 0);
  fc.assert(
    fc.property(decimals, (d) => Object.is(read(d), Number(`${d.negative ? '-' : ''}${d.digits}e${d.exponent}`))),
    { ...SEEDED, numRuns: 5000 },
  );
  expect(read({ negative: false, digits: 10n ** 15n, exponent: -2 })).toBeNaN();
});
