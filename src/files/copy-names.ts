/** What people call a copy of a directory. */
import { sep } from 'node:path';

const WORD = /(^|[^a-z])(back-?ups?|bak|bkp|cop(y|ies)|old|orig|before|archives?|saved?)($|[^a-z])/i;
const DATE = /(^|\D)20\d\d[-_.]?[01]\d[-_.]?[0-3]\d/;

/**
 * Whether `path` is named as a copy beside `other`. The steps that both have say nothing:
 *
 *   data/backup   beside data/wal     yes
 *   data/one.new  beside data/one     yes
 *   data/one/new  beside data/one     yes
 *   backup/snap   beside backup/wal   no
 */
export function isNamedAsCopy(path: string, other: string): boolean {
  if (path.startsWith(other) && /^[^a-z\d]/i.test(path.slice(other.length))) return true;
  return hasCopyWord(path, other);
}

/** The same, by its words and dates alone. */
export function hasCopyWord(path: string, other: string): boolean {
  const shared = other.split(sep);
  return path.split(sep).some((step) => !shared.includes(step) && (WORD.test(step) || DATE.test(step)));
}
