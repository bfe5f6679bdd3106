import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { TailoredFold } from '../../src/rules/tailored-fold.js';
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
