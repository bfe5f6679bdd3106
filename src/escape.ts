/** Controls, line separators, and the marks that reverse the direction of text. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Names and values come from the data, so nothing in them may act on a terminal. Valid inside a JSON string too. */
export const escapeControls = (text: string): string =>
  text.replace(UNSAFE, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** A Lua string. Every byte but letters, digits and plain marks is a decimal escape, so no name can end it. */
export const luaString = (text: string): string =>
  `'${Buffer.from(text)
    .toString('latin1')
    .replace(/[^\w .,:;()<>=*+"/-]/g, (byte) => `\\${String(byte.charCodeAt(0)).padStart(3, '0')}`)}'`;

/** One word of a POSIX shell command. */
export function shellWord(text: string): string {
  const word = text.startsWith('-') ? `./${text}` : text;
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
