/**
 * A stand-in for ICU's primary sort key, which `Intl.Collator` does not give.
 *
 * The alphabet holds letters that each have one primary weight of their own in the root locale and form no
 * contraction with each other. A string's fold is the longest run of them that its primary key starts with.
 * That depends on the key alone, so equal strings fold alike whatever they are spelled with; a string in
 * another script folds to little, which costs time but never hides a duplicate.
 */
import { rootPrimaryOrder as compare } from './collation.js';

const ALPHABET_RANGES = [
  [0x20, 0x40], // space, digits and punctuation
  [0x5b, 0x7e], // Latin small letters and the remaining punctuation
  [0x3b1, 0x3c1], // Greek, less the final sigma
  [0x3c3, 0x3c9],
  [0x430, 0x44f], // Cyrillic
  [0x4e00, 0x9fa5], // CJK ideographs
] as const;

/** Sorts above every letter, so `prefix + TOP` bounds the strings that start with `prefix`. */
export const TOP = '\uffff';
/** Searching costs a few comparisons of the whole prefix for each letter, so folds stop here. */
export const FOLD_LENGTH = 96;

const inAlphabet = (code: number): boolean => ALPHABET_RANGES.some(([first, last]) => code >= first && code <= last);

let letters: string[] | undefined;

export function alphabet(): string[] {
  return (letters ??= ALPHABET_RANGES.flatMap(([first, last]) =>
    Array.from({ length: last - first + 1 }, (_, i) => String.fromCharCode(first + i)),
  ).sort(compare));
}

const spellings: (string | undefined)[] = new Array<undefined>(0x10000).fill(undefined);

/** The letters that the collator confirms one character to equal, or '' when none are found. */
function spell(character: string): string {
  // Marks can contract with the letter before them, and so can the middle dot.
  if (/[\p{M}\p{Cs}·]/u.test(character.normalize('NFKD')[0]!)) return '';
  const lower = character.toUpperCase().toLowerCase();
  const guesses = [lower, lower.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()];
  const valid = (guess: string): boolean =>
    [...guess].every((letter) => inAlphabet(letter.codePointAt(0)!)) && compare(character, guess) === 0;
  return guesses.find(valid) ?? '';
}

/** The fold by comparisons alone: slow, and the definition that the table must agree with. */
export function foldBySearch(text: string): string {
  const sorted = alphabet();
  let prefix = '';
  while (prefix.length < FOLD_LENGTH) {
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (compare(prefix + sorted[middle]!, text) <= 0) low = middle + 1;
      else high = middle;
    }
    const longer = prefix + sorted[low - 1]!;
    if (low === 0 || compare(text, longer + TOP) >= 0) break;
    prefix = longer;
  }
  return prefix;
}

export function fold(text: string): string {
  let folded = '';
  for (let i = 0; i < text.length; i++) {
    const spelling = (spellings[text.charCodeAt(i)] ??= spell(text[i]!));
    if (spelling === '') return foldBySearch(text);
    folded += spelling;
  }
  return folded.slice(0, FOLD_LENGTH);
}
