/** Splits stored SQL into tokens, which is enough to see what it names. */

export interface SqlToken {
  /** `word` is a keyword or a name without quotes. */
  kind: 'word' | 'quoted-name' | 'string' | 'number' | 'mark';
  /** A quoted name or a string without its quotes. */
  text: string;
  /** The token is `sql[start..end)`. */
  start: number;
  end: number;
}

const TOKEN =
  /--[^\n]*|\/\*[^]*?(?:\*\/|$)|"(?<quoted>(?:[^"]|"")*)"|[xX]?'(?<string>(?:[^']|'')*)'|(?<number>0[xX][\da-fA-F]+|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?<word>[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*)|(?<mark>\|\||[<>=!]=|<>|\S)/g;

export function sqlTokens(sql: string): SqlToken[] {
  return [...sql.matchAll(TOKEN)].flatMap(({ 0: whole, index: start, groups }): SqlToken[] => {
    const place = { start, end: start + whole.length };
    const { quoted, string, number, word, mark } = groups!;
    if (quoted !== undefined) return [{ kind: 'quoted-name', text: quoted.replaceAll('""', '"'), ...place }];
    if (string !== undefined) return [{ kind: 'string', text: string.replaceAll("''", "'"), ...place }];
    if (word !== undefined) return [{ kind: 'word', text: word, ...place }];
    if (number !== undefined) return [{ kind: 'number', text: number, ...place }];
    return mark === undefined ? [] : [{ kind: 'mark', text: mark, ...place }];
  });
}

/** Whether a name may be meant anywhere in the SQL. Without quotes it is matched in any case, as some release does. */
export const mentions = (tokens: readonly SqlToken[], name: string): boolean =>
  tokens.some(({ kind, text }) =>
    kind === 'word' ? text.toUpperCase() === name.toUpperCase() : kind === 'quoted-name' && text === name,
  );

/** `SELECT *` and `t.*` read every column; `COUNT(*)` and `a * b` do not. */
export const selectsAll = (tokens: readonly SqlToken[]): boolean =>
  tokens.some(
    ({ kind, text }, i) =>
      kind === 'mark' && text === '*' && /^(select|distinct|all|[.,])$/i.test(tokens[i - 1]?.text ?? ''),
  );

const ENDS_FROM = /^(where|group|having|order|limit|union|except|intersect|select|values)$/i;

/** Where a table is expected, a subquery or SEQSCAN may stand instead. */
const mayNameTable = ({ kind, text }: SqlToken): boolean =>
  kind === 'quoted-name' || (kind === 'word' && !/^(select|seqscan|with|values)$/i.test(text));

/** The names that stand for tables in `FROM a, b JOIN c`, at any depth. */
export function tableNames(tokens: readonly SqlToken[]): SqlToken[] {
  /** For each open bracket, whether a FROM clause is being read at that depth. */
  const inFrom = [false];
  let expectsTable = false;
  return tokens.filter((token) => {
    const word = token.kind === 'word' ? token.text : '';
    const mark = token.kind === 'mark' ? token.text : '';
    const isTable = expectsTable && mayNameTable(token);
    if (mark === '(') inFrom.push(expectsTable);
    else if (mark === ')' && inFrom.length > 1) inFrom.pop();
    else if (/^from$/i.test(word) || ENDS_FROM.test(word)) inFrom[inFrom.length - 1] = /^from$/i.test(word);
    const goesOn = expectsTable && (mark === '(' || /^seqscan$/i.test(word));
    expectsTable = goesOn || /^(from|join)$/i.test(word) || (mark === ',' && inFrom.at(-1)!);
    return isTable;
  });
}
