/**
 * Where Node's ICU may speak for a server's.
 *
 * The two are rarely the same release, and they disagree both ways:
 *
 *   O'Brien, O’Brien   under unicode_ci: one key in ICU 78, two in ICU 72
 *   佣, 佤             swap places between ICU 72 and 78
 *   a + U+0302 + U+0323, a + U+0323 + U+0302   one key in Node, which normalises, and two on a server
 *
 * So Node's word on two different strings counts only when both are *known text*: letters of the alphabet below,
 * under the root collation with no option but its strength. test/collations.test.js holds that alphabet against
 * a server's `key_def`, and against what older releases of ICU were recorded to do.
 */
import * as mp from '../msgpack/cursor.js';
import { type Collation, collatorOf, rootPrimaryOrder } from './collation.js';
import { type KeyPart, compareValues } from './compare.js';
import { TOP } from './fold.js';
import type { Traits } from './version.js';

/** Characters whose order and equality are the same in every ICU, as the body of a regular expression's class. */
export const ORDERED_CHARACTERS = [
  '\u0020-\u007e', // printable ASCII
  '\u00c0-\u017f\u01a0\u01a1\u01af\u01b0\u0218-\u021b\u1ea0-\u1ef9', // precomposed Latin letters
  '\u0386\u0388-\u038a\u038c\u038e-\u03a1\u03a3-\u03ce', // Greek
  '\u0401\u0404\u0406\u0410-\u044f\u0451\u0454\u0456', // Cyrillic, less the accented letters that Unicode 8 moved
  '\u05d0-\u05ea\u0627-\u063a\u0641-\u064a', // Hebrew and Arabic letters
  '\u3041-\u3094\u30a1-\u30f6\uac00-\ud7a3', // kana and Hangul syllables
].join('');

/** Every ICU tells these ideographs apart, but each orders them in its own way. */
export const DISTINCT_CHARACTERS = `${ORDERED_CHARACTERS}\u4e00-\u9fa5`;

const UNORDERED = new RegExp(`[^${ORDERED_CHARACTERS}]`);
const UNKNOWN = new RegExp(`[^${DISTINCT_CHARACTERS}]`);
const KNOWN_RUNS = new RegExp(`[${DISTINCT_CHARACTERS}]+`, 'g');

const isKnownText = (collation: Collation, text: string): boolean =>
  collatorOf(collation).isPlainRoot && !UNKNOWN.test(text);

/** A letter, a symbol or punctuation starts something new. A mark or a middle dot may join the letter before it. */
const STANDS_ALONE = /^(?![\u00b7\u0387])[\p{L}\p{S}\p{P}]/u;

/** The start of a string that no later character can change. */
function startBefore(unknown: RegExp, text: string): string {
  const at = text.search(unknown);
  if (at < 0) return text;
  return text.slice(0, STANDS_ALONE.test(text.slice(at)) ? at : Math.max(0, at - 1));
}

/** "O’Brien" is below "Smith" in every ICU, whatever becomes of the apostrophe. */
function isStringOrderKnown(collation: Collation, a: string, b: string): boolean {
  if (!collatorOf(collation).isPlainRoot) return false;
  const [x, y] = [startBefore(UNORDERED, a), startBefore(UNORDERED, b)];
  if (x === a && y === b) return true;
  const isBelow = (start: string, whole: string, other: string): boolean =>
    rootPrimaryOrder(start === whole ? start : start + TOP, other) < 0;
  return isBelow(x, a, y) || isBelow(y, b, x);
}

interface CollatedString {
  collation: Collation;
  bytes: Buffer;
  text: string;
}

function collatedStrings(parts: readonly KeyPart[], key: Buffer): CollatedString[] {
  return mp.itemsAt(key, 0).flatMap((at, i) => {
    const collation = parts[i]?.collation;
    if (!collation || mp.kindAt(key, at) !== mp.STR) return [];
    return [{ collation, bytes: mp.payloadAt(key, at), text: mp.textAt(key, at) }];
  });
}

export const hasUnknownText = (parts: readonly KeyPart[], key: Buffer): boolean =>
  collatedStrings(parts, key).some(({ collation, text }) => !isKnownText(collation, text));

/** The known start of a key's first collated string; undefined when it has none. */
export function knownStart(parts: readonly KeyPart[], key: Buffer): string | undefined {
  const [first] = collatedStrings(parts, key);
  return first && (collatorOf(first.collation).isPlainRoot ? startBefore(UNKNOWN, first.text) : '');
}

/**
 * Of the keys that Node calls equal, those with one spelling are equal on every server too. Known strings all
 * share a spelling, and any other string is spelled by its bytes.
 */
export const spellingOf = (parts: readonly KeyPart[], key: Buffer): string =>
  collatedStrings(parts, key)
    .map(({ collation, bytes, text }) => (isKnownText(collation, text) ? '' : `=${bytes.toString('hex')}`))
    .join();

/**
 * A guess, for readers that must show some rows and say that they are in doubt: keys that Node calls equal are
 * taken for one if they differ only in known letters. "Åsa" and "åsa" are; "O'Brien" and "O’Brien" are not.
 */
export function areLikelyOneKey(parts: readonly KeyPart[], a: Buffer, b: Buffer): boolean {
  const unknownCharacters = (key: Buffer): string =>
    collatedStrings(parts, key)
      .map(({ text }) => text.replace(KNOWN_RUNS, ''))
      .join();
  return unknownCharacters(a) === unknownCharacters(b);
}

/** Whether every server puts two keys in the order that Node does. */
export function isOrderKnown(parts: readonly KeyPart[], traits: Traits, a: Buffer, b: Buffer): boolean {
  const [x, y] = [mp.itemsAt(a, 0), mp.itemsAt(b, 0)];
  for (let n = 0; n < Math.min(parts.length, x.length, y.length); n++) {
    const [part, i, j] = [parts[n]!, x[n]!, y[n]!];
    if (part.collation && mp.kindAt(a, i) === mp.STR && mp.kindAt(b, j) === mp.STR) {
      if (mp.payloadAt(a, i).equals(mp.payloadAt(b, j))) continue;
      if (!isStringOrderKnown(part.collation, mp.textAt(a, i), mp.textAt(b, j))) return false;
    }
    if (compareValues(part, traits, a, i, b, j) !== 0) return true;
  }
  return true;
}

/** For two keys that are equal here: whether they are spelled otherwise, in text that a server may tell apart. */
export function areOnlyLookalikes(parts: readonly KeyPart[], a: Buffer, b: Buffer): boolean {
  if (!hasUnknownText(parts, a) && !hasUnknownText(parts, b)) return false;
  const [own, theirs] = [mp.itemsAt(a, 0), mp.itemsAt(b, 0)];
  return parts.some(({ collation }, i) => collation && !mp.valueAt(a, own[i]!).equals(mp.valueAt(b, theirs[i]!)));
}
