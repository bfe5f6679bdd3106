/**
 * A fold for a collation that is tailored to a language: a few codes for each character, alike for equal strings.
 *
 * It is worked out by sorting letters and pairs of letters with the collator itself. In German phonebook order
 *
 *   a < ad < ae = ä < af      so ä gets the codes of a and e
 *
 * A letter that joins with its neighbour, as in Czech ch, gets no code, and nor does a character that nothing is
 * known of. That makes more strings look alike, which costs time and hides no duplicate. One case is missed: a
 * letter with two accents of which the language joins the second, as ş with a caron, which Czech takes for š.
 */
type Compare = (a: string, b: string) => number;

const range = (first: number, last: number): string[] =>
  Array.from({ length: last - first + 1 }, (_, i) => String.fromCharCode(first + i));

/** Latin and Cyrillic, the scripts in which tailorings join letters or spell one as two. */
const PAIRED = [range(0x61, 0x7a), range(0x430, 0x44f)];
/** ASCII, Latin, Greek, Cyrillic, Hebrew and Arabic. */
const PROBED = [
  [0x20, 0x7e],
  [0xc0, 0x17f],
  [0x3b1, 0x3c9],
  [0x400, 0x45f],
  [0x490, 0x491],
  [0x5d0, 0x5ea],
  [0x621, 0x64a],
] as const;
const MARKS = /\p{M}/u;
const TOP = '\uffff';

/** Sorts strings, and puts the equal ones together. */
function runsOfEqual(texts: string[], compare: Compare): string[][] {
  const runs: string[][] = [];
  for (const text of texts.toSorted(compare)) {
    const last = runs.at(-1);
    if (last && compare(last[0]!, text) === 0) last.push(text);
    else runs.push([text]);
  }
  return runs;
}

export class TailoredFold {
  /** One string of each class of equal ones, in order, with the codes that all of its class get. */
  readonly #classes: [text: string, codes: string][] = [];
  /** By UTF-16 code unit. */
  readonly #codes = new Array<string | undefined>(0x10000).fill(undefined);

  /** `compare` is at primary strength. In Chinese orders each ideograph stands apart, but not in Japanese or Korean. */
  constructor(
    readonly compare: Compare,
    readonly keepsIdeographs: boolean,
  ) {
    const pairs = PAIRED.flatMap((letters) => letters.flatMap((first) => letters.map((second) => first + second)));
    const isJoined = (pair: string): boolean => compare(pair, pair[0]!) <= 0 || compare(pair, pair[0]! + TOP) >= 0;
    const joining = new Set(pairs.filter(isJoined).join(''));
    // Where digits are compared as numbers, 007 is 7.
    const codeless = new Set([...joining, ...(compare('07', '7') === 0 ? ['0'] : [])]);
    const letters = new Set(PAIRED.flat());
    const probed = PROBED.flatMap(([first, last]) => range(first, last));
    const runs = runsOfEqual(['', ...new Set([...letters, ...pairs, ...probed])], compare);
    const spelled = (run: string[]): string[] => run.filter((text) => [...text].every((letter) => letters.has(letter)));
    // Where two spellings are equal, such as v and w, the letters that they differ in tell nothing.
    for (const run of runs.map(spelled).filter(({ length }) => length > 1))
      for (const letter of run.join(''))
        if (new Set(run.map((text) => text.split(letter).length)).size > 1) codeless.add(letter);
    // A letter joins with an accent on it too: in Danish aä is aa with a diaeresis, and so equals å.
    const joins = (run: string[]): boolean =>
      run.some((text) => text.length === 1 && joining.has(text.normalize('NFD')[0]!.toLowerCase()));
    for (const letter of runs.filter(joins).flatMap(spelled).join('')) codeless.add(letter);
    for (const run of runs) {
      const spelling = joins(run) ? '' : (spelled(run)[0] ?? run[0]!);
      const codes = [...spelling].filter((letter) => !codeless.has(letter)).join('');
      this.#classes.push([run[0]!, codes]);
    }
  }

  #search(character: string): string {
    let [low, high] = [0, this.#classes.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const [text, codes] = this.#classes[middle]!;
      const result = this.compare(text, character);
      if (result === 0) return codes;
      if (result < 0) low = middle + 1;
      else high = middle;
    }
    // The ligature ǆ is d and ž, before it is d, z and a caron.
    const composed = character.normalize('NFKC');
    const parts = composed === character ? character.normalize('NFKD') : composed;
    if (parts !== character) return [...parts].map((part) => this.#search(part)).join('');
    return this.keepsIdeographs && /[\u4e00-\u9fa5]/.test(character) ? character : '';
  }

  /** For a character that is not a mark and has none after it. */
  codesOf(unit: number): string {
    return (this.#codes[unit] ??= this.#search(String.fromCharCode(unit)));
  }

  fold(text: string): string {
    const characters = [...(MARKS.test(text) ? text.normalize('NFC') : text)];
    return characters
      .map((character) => (character.length === 1 ? this.codesOf(character.charCodeAt(0)) : this.#search(character)))
      .join('');
  }
}
