// Each quick way is held against an independent slow one: ICU's own comparison, or JavaScript's parser of numbers.
import { statfsSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { shortDecimalToDouble, writeDecimal } from '../../src/msgpack/decimal.js';
import { Writer } from '../../src/msgpack/writer.js';
import { TailoredFold } from '../../src/rules/tailored-fold.js';
import { defaultTempDir } from '../../src/scratch/temp-dir.js';
import { getOrAdd } from '../../src/util.js';
import { SEEDED } from './values.js';

describe('the fold of a tailored collation', () => {
  const PIECES = [
    ...'aAeEoOuvwWyüÜäÄæåøöőßsSchCHlLñnzžđdðþtĥčçšjgǟǆıIİiиИйЙеёЁгґіїьъ 0-',
    '\u0308',
    '\u030a',
    '\u0306',
    '\0',
  ];
  const texts = PIECES.flatMap((first) => ['', ...PIECES].map((second) => first + second));
  const longer = fc.sample(fc.array(fc.constantFrom(...PIECES), { minLength: 3, maxLength: 4 }), {
    ...SEEDED,
    numRuns: 5000,
  });

  it.each(['de-u-co-phonebk', 'da', 'sv', 'fi', 'cs', 'hu', 'tr', 'es-u-co-trad', 'uk', 'ru', 'is', 'hr'])(
    'is alike for strings that ICU calls equal in %s, and tells most others apart',
    (locale) => {
      const { compare } = new Intl.Collator(locale, { sensitivity: 'base' });
      const tailored = new TailoredFold(compare, false);
      const sorted = [...texts, ...longer.map((pieces) => pieces.join(''))].sort(compare);
      const classes = new Map();
      let first = sorted[0];
      for (const text of sorted)
        getOrAdd(classes, (first = compare(first, text) === 0 ? first : text), () => []).push(text);
      const split = [...classes.values()].filter((equal) => new Set(equal.map((text) => tailored.fold(text))).size > 1);
      expect(split.slice(0, 3)).toEqual([]);
      expect(new Set(sorted.map((text) => tailored.fold(text))).size).toBeGreaterThan(classes.size / 4);
    },
  );
});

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

it.runIf(process.platform === 'linux' && statfsSync('/dev/shm').type !== statfsSync('/var/tmp').type)(
  'spills go to a disk when the usual place is in memory, unless the user chose it',
  () => expect([defaultTempDir('/dev/shm', false), defaultTempDir('/dev/shm', true)]).toEqual(['/var/tmp', '/dev/shm']),
);
