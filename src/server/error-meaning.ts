/** What can be read from a server's error. Its log has only the text, so no error code can stand in for this. */

export interface ErrorMeaning {
  /** The names that it quotes as those of spaces, and of indexes. */
  spaces: string[];
  indexes: string[];
  /** The function of a functional index failed, or gave a key that does not fit. */
  isFromIndexFunction: boolean;
}

/** Releases differ in their quotes: `in unique index 'pk' in space 't'`, and later `index "pk" in space "t"`. */
const SPACE_NAME = /\bspace (['"])(.*?)\1(?!\w)/gi;
const INDEX_NAME = /\bindex (['"])(.*?)\1(?!\w)/gi;

export function meaningOf(said: string): ErrorMeaning {
  const names = (pattern: RegExp): string[] => [...said.matchAll(pattern)].map(([, , name]) => name!);
  return { spaces: names(SPACE_NAME), indexes: names(INDEX_NAME), isFromIndexFunction: /functional index/.test(said) };
}
