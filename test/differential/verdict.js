// Holds an audit against what a server finds when it starts on the same files. Each generator yields disagreements.
// A finding excuses only the rows that it names. docs/coverage.md lists the few things that no finding can name.
import { itemsAt } from '../../dist/src/msgpack/cursor.js';
import { BUILT_IN_COLLATIONS } from '../../dist/src/rules/collation.js';
import { Fingerprint, grainOf } from '../../dist/src/rules/fingerprint.js';
import { inspect } from '../../dist/src/audit/inspect.js';
import { dumpHex, rowsOf } from '../support/compare.js';
import { askOrders, falseClaims } from './claims.js';

const isError = ({ severity }) => severity === 'error';
const withCause = (findings, ...causes) => findings.filter(({ cause }) => causes.includes(cause));
const ofKind = (findings, ...kinds) => findings.filter(({ kind }) => kinds.includes(kind));

/** The log may rename a space after the write that stops the server; the workload does so by adding an `r`. */
const stem = (name) => name?.replace(/r+$/, '');

/** The space that a server was busy with when it stopped, by its last words. */
function spaceOfFailure(failure, spaces) {
  const mentions = [...failure.matchAll(/space_id"?: ?(\d+)|[sS]pace ['"]([^'"]+)['"]/g)];
  const [, id, name] = mentions.at(-1) ?? [];
  return spaces.find((space) => space.id === Number(id) || stem(space.name) === stem(name))?.name ?? name;
}

/** Why a server may fail though no finding says that it blocks the start, as the name to tally it under. */
function excuseOfFailure(findings, { started, failure }, spaces) {
  if (started && ofKind(findings.filter(isError), 'misordered').length > 0)
    return 'server crashes in a misordered index';
  if (failure.includes("Can't find snapshot") && withCause(findings, 'cut-checkpoint').length > 0)
    return 'refused starts after a cut checkpoint';
  const culprit = spaceOfFailure(failure, spaces);
  if (!culprit) return undefined;
  const own = findings.filter(({ space }) => stem(space) === stem(culprit));
  if (withCause(own, 'possible-duplicate').length > 0) return 'refused starts said to be not known';
  if (ofKind(own.filter(isError), 'replay-conflict').length > 0) return 'refused starts after a replay conflict';
  if (withCause(own, 'nan-order').some(({ index }) => index === 'pk'))
    return 'refused starts with a NaN in a primary key';
  return undefined;
}

function* compareStart({ rule, findings, seen, spaces }, tally) {
  const errors = findings.filter(isError);
  const blocking = errors.filter(({ blocksStartup }) => blocksStartup.includes(rule));
  if (blocking.length > 0) tally('refused starts');
  // Whether an update in the log meets its twin depends on the shape of the tree, and a primary twin that the log
  // made overwrites the other; the audit says that both stop the server.
  const doubtful = withCause(errors, 'log-keys', 'log-emptied');
  const isDoubtful = (finding) =>
    doubtful.includes(finding) ||
    finding.rows.some((row) =>
      doubtful.some(
        (other) => other.space === finding.space && other.rows.some(({ primaryKey }) => primaryKey === row.primaryKey),
      ),
    );
  if (!seen.failure) {
    if (!blocking.every(isDoubtful)) yield `${rule}: blocksStartup is true, and the server starts`;
    else if (blocking.length > 0) tally('starts despite twins in the log');
    return;
  }
  if (blocking.length > 0) return;
  const excuse = excuseOfFailure(findings, seen, spaces);
  if (excuse) tally(excuse);
  else yield `${rule}: blocksStartup is false, and the server ${seen.failure}`;
}

/** Names a row by its primary key, alike for all the keys that any release takes for one. */
function primaryKeyNamer({ indexes: [{ parts }] }) {
  const grains = parts.map(({ collation }) =>
    grainOf({ type: 'scalar', collation: collation && BUILT_IN_COLLATIONS.unicode_ci }),
  );
  const nameOf = (bytes, places) =>
    places.reduce((print, at, i) => print.value(grains[i], bytes, at), new Fingerprint().start(0)).finish().high;
  return (hex) => {
    const bytes = Buffer.from(hex, 'hex');
    const items = itemsAt(bytes, 0);
    // A write that has only a key is listed as that key.
    const isKey = items.length === parts.length;
    return nameOf(
      bytes,
      parts.map(({ field }, i) => items[isKey ? i : field - 1]),
    );
  };
}

/** Returns the rows that the two disagree on and that a finding names. */
function* compareRows({ rule, space, ours, theirs, findings }, tally) {
  const nameOf = primaryKeyNamer(space);
  const naming = findings.filter(
    ({ kind, index, cause }) =>
      kind === 'replay-conflict' ||
      cause === 'log-upsert' ||
      (index === 'pk' &&
        ['duplicate', 'unreachable'].includes(kind) &&
        (space.engine === 'vinyl' || kind === 'duplicate')),
  );
  const named = new Set(rowsOf(naming.filter(({ cause }) => cause !== 'log-emptied')).map(nameOf));
  const differing = [...ours.filter((row) => !theirs.includes(row)), ...theirs.filter((row) => !ours.includes(row))];
  const unnamed = differing.find((row) => !named.has(nameOf(row)));
  if (unnamed)
    yield `${rule}: rows of ${space.name} (${space.engine}): ${ours.length} against ${theirs.length}; no finding names ${unnamed}, which is only ${ours.includes(unnamed) ? 'ours' : 'theirs'}`;
  else if (differing.length === 0 && ours.length !== theirs.length && named.size === 0)
    yield `${rule}: ${space.name} repeats a row`;
  tally('rows', theirs.length - differing.filter((row) => theirs.includes(row)).length);
  tally('rows that a finding says will differ', differing.length);
  return (row) => named.has(nameOf(row)) && (differing.length > 0 || ofKind(naming, 'replay-conflict').length > 0);
}

/** `findings` are those of one index, and `missed` the rows that the server's lookups did not return. */
function* compareLookups(place, findings, missed, isExcused, tally) {
  const losses = [...findings.filter(isError), ...withCause(findings, 'half-dumped')];
  // Which rows a NaN or a cycle hides depends on the shape of the tree, and a comparison with a decimal on chance.
  if (
    withCause(findings, 'decimal-vs-nan').length > 0 ||
    ofKind(losses, 'misordered').some(({ cause }) => !['run-order', 'contradictory-keys'].includes(cause))
  )
    return tally('indexes with no order');
  tally('lost rows', missed.length);
  const named = new Set(rowsOf(losses));
  const overlooked = missed.find((row) => !named.has(row) && !isExcused(row));
  // A missing vinyl entry cannot be told from one that a search among contradictory keys passes by.
  const mayHideGaps = place.endsWith('(vinyl)') && withCause(losses, 'contradictory-keys').length > 0;
  if (overlooked && (mayHideGaps || withCause(losses, 'run-order').length > 0))
    tally('misordered indexes with a lost row that is not named');
  else if (overlooked) yield `${place}: a lost row is not named: ${overlooked}`;
  // No witness looks up a key with a null in it, and a false positive may let a row through an inferred filter.
  const certain = losses.filter(
    ({ kind, cause }) =>
      ['unreachable', 'missing-entry', 'risk'].includes(kind) && !['bloom-inferred', 'run-order'].includes(cause),
  );
  const blamed = certain
    .flatMap(({ rows }) => rows)
    .find(({ key, tupleHex }) => !/\bnull\b/.test(key) && !missed.includes(tupleHex) && !isExcused(tupleHex));
  if (blamed && ofKind(losses, 'misordered').length === 0)
    yield `${place}: a row that the server finds is called lost: ${blamed.tupleHex}`;
}

function* compareSpace({ rule, space, ours, seen, findings, unchecked }, tally) {
  const errors = findings.filter(isError);
  // The scan of a primary index that has been shown to be out of order, or of one that a NaN was written to, is no witness.
  if (ofKind(errors, 'misordered').some(({ index }) => index === 'pk') || withCause(errors, 'log-nan').length > 0)
    return tally('spaces with no sound scan');
  // The delete of one of two twins can free a row that the index still holds. Its memory then shows another row twice.
  if (
    space.engine === 'memtx' &&
    withCause(errors, 'log-keys').length > 0 &&
    new Set(seen.rows).size < seen.rows.length
  )
    return tally('spaces with a freed row');
  const hasOtherRow = yield* compareRows({ rule, space, ours, theirs: seen.rows, findings }, tally);
  for (const [index, { missed }] of Object.entries(seen.indexes)) {
    if (unchecked.includes(index)) continue;
    // A lookup returns one of two twins, and twins in a vinyl primary index share their entries.
    const twins = rowsOf(
      ofKind(errors, 'duplicate').filter(
        (finding) => finding.index === index || (finding.index === 'pk' && space.engine === 'vinyl'),
      ),
    );
    const isExcused = (row) => twins.includes(row) || hasOtherRow(row);
    const own = findings.filter((finding) => finding.index === index);
    yield* compareLookups(`${rule}: ${space.name}.${index} (${space.engine})`, own, missed, isExcused, tally);
  }
}

/**
 * `instance` is the audit's report, `spaces` their definitions and `rows` our rows by space. `seen` is what the server
 * found, and `ordersOf` asks its comparator. `rule` is how the report names the server's rules.
 */
export function* disagreements({ rule, instance, spaces, rows, seen, ordersOf }, tally = () => {}) {
  const findings = instance.findings.filter(({ rules }) => rules.length === 0 || rules.includes(rule));
  for (const { kind, cause, space, index } of falseClaims(findings, spaces, ordersOf))
    yield `${rule}: ${space}.${index}: the server's own comparator refutes the ${kind} (${cause})`;
  yield* compareStart({ rule, findings, seen, spaces }, tally);
  for (const [name, seenOfSpace] of Object.entries(seen.spaces ?? {})) {
    // Where the audit says that it does not know, it has given no answer to hold against the server's.
    const unchecked = instance.skipped.filter(({ space }) => space === name).map(({ index }) => index);
    const space = spaces.find((own) => own.name === name);
    const own = findings.filter((finding) => finding.space === name);
    if (unchecked.includes(null)) tally('spaces said to be not known');
    else yield* compareSpace({ rule, space, ours: rows[name], seen: seenOfSpace, findings: own, unchecked }, tally);
  }
}

/** Returns whether the server starts. */
export async function* compareAudit(server, rule, dir, report, tally) {
  const seen = server.witness(dir);
  const { spaces } = await inspect(dir);
  const rows = {};
  for (const name of Object.keys(seen.spaces ?? {})) rows[name] = await dumpHex(dir, name);
  yield* disagreements(
    { rule, instance: report.instances[0], spaces, rows, seen, ordersOf: (pairs) => askOrders(server, pairs) },
    tally,
  );
  return !seen.failure;
}
