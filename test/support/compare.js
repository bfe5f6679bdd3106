// Holds spacecheck's answers against what a server found. Each generator yields its disagreements in words.
import { dump } from '../../dist/src/audit/dump.js';

export async function dumpHex(dir, space, options) {
  const rows = [];
  await dump(dir, space, { row: (tuple) => rows.push(tuple.toString('hex')) }, options);
  return rows;
}

export const errorsOf = (report) =>
  report.instances.flatMap(({ findings }) => findings).filter(({ severity }) => severity === 'error');
export const rowsOf = (findings) => findings.flatMap(({ rows }) => rows.map(({ tupleHex }) => tupleHex));

export function difference(ours, theirs) {
  const lacking = (a, b) => a.find((row) => !b.includes(row));
  if (ours.toSorted().join() === theirs.toSorted().join()) return undefined;
  return `${ours.length} against ${theirs.length}; only ours ${lacking(ours, theirs)}, only theirs ${lacking(theirs, ours)}`;
}

/**
 * `findings` are the errors of one index under the server's rules, and `missed` the rows that it did not return.
 * Which of two twins a lookup returns, and which rows a broken order hides, depends on the shape of a tree.
 */
export function* compareLosses(
  place,
  findings,
  missed,
  twins = rowsOf(findings.filter(({ kind }) => kind === 'duplicate')),
) {
  if (findings.some(({ kind }) => kind === 'misordered')) return;
  const named = new Set([...rowsOf(findings), ...twins]);
  const overlooked = missed.find((row) => !named.has(row));
  if (overlooked) yield `${place}: a lost row is not named: ${overlooked}`;
  // No witness looks up a key with a null in it.
  const sought = findings.map((finding) => ({
    ...finding,
    rows: finding.rows.filter(({ key }) => !/\bnull\b/.test(key)),
  }));
  const blamed = rowsOf(
    sought.filter(
      ({ kind, cause }) => (kind === 'unreachable' && cause !== 'bloom-inferred') || cause === 'half-dumped',
    ),
  ).find((row) => !missed.includes(row) && !twins.includes(row));
  if (blamed) yield `${place}: a row that the server finds is called unreachable: ${blamed}`;
}

/** A server that started on a result must hold exactly `expected` and find each row through every index. */
export function* compareSound(label, seen, expected) {
  if (seen.failure) return yield `${label}: the server does not start: ${seen.failure}`;
  for (const [name, rows] of Object.entries(expected)) {
    const problem = difference(rows, seen.spaces[name]?.rows ?? []);
    if (problem) yield `${label}: rows of ${name}: ${problem}`;
    for (const [index, { missed }] of Object.entries(seen.spaces[name]?.indexes ?? {})) {
      if (missed.length > 0) yield `${label}: ${name}.${index} loses ${missed.length} rows, such as ${missed[0]}`;
    }
  }
}

export async function rowsBySpace(dir, names) {
  const rows = {};
  for (const name of names) rows[name] = await dumpHex(dir, name);
  return rows;
}
