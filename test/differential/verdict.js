// Holds an audit against what a server finds when it starts on the same files. Each generator yields disagreements.
import { inspect } from '../../dist/src/audit/inspect.js';
import { itemsAt } from '../../dist/src/msgpack/cursor.js';
import { compareLosses, difference, dumpHex, rowsOf } from '../support/compare.js';

const isError = ({ severity }) => severity === 'error';
const withCause = (findings, ...causes) => findings.filter(({ cause }) => causes.includes(cause));

function* compareStart(rule, findings, seen, tally) {
  const errors = findings.filter(isError);
  const blocking = errors.filter(({ blocksStartup }) => blocksStartup.includes(rule));
  if (blocking.length > 0) tally('refused starts');
  // Whether an update in the log meets its twin depends on the shape of the tree, and a primary twin that the log
  // made overwrites the other; the audit says that both stop the server.
  const doubtful = withCause(errors, 'log-keys', 'log-emptied');
  const isDoubtful = (finding) =>
    doubtful.includes(finding) || (finding.index === 'pk' && doubtful.some(({ space }) => space === finding.space));
  if (!seen.failure) {
    if (!blocking.every(isDoubtful)) yield `${rule}: blocksStartup is true, and the server starts`;
    else if (blocking.length > 0) tally('starts despite twins in the log');
  } else if (seen.started && errors.some(({ kind }) => kind === 'misordered')) tally('server crashes');
  else if (blocking.length > 0) return;
  else if (seen.failure.includes("Can't find snapshot") && withCause(findings, 'cut-checkpoint').length > 0)
    tally('refused starts after a cut checkpoint');
  else if (withCause(findings, 'possible-duplicate').length > 0) tally('refused starts said to be not known');
  else if (errors.some(({ cause }) => cause.startsWith('log-'))) tally('refused starts after a replay conflict');
  else yield `${rule}: blocksStartup is false, and the server ${seen.failure}`;
}

/** A scan of a primary index that is out of order, or has lost a row to a twin, is no witness. */
const spoilsScan = (rule, engine, { kind, cause, index }) =>
  (kind === 'replay-conflict' && !['log-emptied', 'run-upsert'].includes(cause)) ||
  (index === 'pk' && (kind === 'misordered' || (kind === 'duplicate' && engine === 'vinyl' && rule !== 'source')));

async function primaryKeyReader(dir, name) {
  const { parts } = (await inspect(dir)).spaces.find((space) => space.name === name).indexes[0];
  return (hex) => {
    const bounds = [...itemsAt(Buffer.from(hex, 'hex'), 0), hex.length / 2];
    return parts.map(({ field }) => hex.slice(2 * bounds[field - 1], 2 * bounds[field])).join();
  };
}

async function* compareSpace(rule, dir, name, { engine, rows: theirs, indexes }, findings, tally) {
  const errors = findings.filter(isError);
  if (errors.some((finding) => spoilsScan(rule, engine, finding))) return tally('spaces with no sound scan');
  // A scan passes over a row that the delete of a former twin hides.
  const hidden = rowsOf(withCause(errors, 'shadowed-key')).filter((row) => !theirs.includes(row));
  const ours = (await dumpHex(dir, name)).filter((row) => !hidden.includes(row));
  const problem = difference(ours, theirs);
  if (problem) {
    // A finding shows the row as the runs have it, and the log may go on to change it.
    const keyOf = await primaryKeyReader(dir, name);
    const changed = rowsOf(withCause(findings, 'log-upsert', 'run-upsert')).map(keyOf);
    const isForetold =
      ours.length === theirs.length && ours.every((row) => theirs.includes(row) || changed.includes(keyOf(row)));
    return isForetold ? tally('spaces changed by upserts') : yield `${rule}: rows of ${name} (${engine}): ${problem}`;
  }
  tally('rows', theirs.length);
  for (const [index, { missed }] of Object.entries(indexes)) {
    const own = findings.filter((finding) => finding.index === index);
    if (withCause(own, 'decimal-vs-nan').length > 0) continue;
    tally('lost rows', missed.length);
    // Twins in a vinyl primary index share their entries.
    const twins = errors.filter(
      (finding) =>
        finding.kind === 'duplicate' && (finding.index === index || (finding.index === 'pk' && engine === 'vinyl')),
    );
    const losses = [...own.filter(isError), ...withCause(own, 'half-dumped')];
    yield* compareLosses(`${rule}: ${name}.${index} (${engine})`, losses, missed, [...rowsOf(twins), ...hidden]);
  }
}

/** `rule` is how the report names the server's rules. Returns whether it starts. */
export async function* compareAudit(server, rule, dir, report, tally) {
  const findings = report.instances[0].findings.filter(({ rules }) => rules.length === 0 || rules.includes(rule));
  const seen = server.witness(dir);
  yield* compareStart(rule, findings, seen, tally);
  const { skipped } = report.instances[0];
  for (const [name, space] of Object.entries(seen.spaces ?? {})) {
    // Where the audit says that it does not know, it has given no answer to hold against the server's.
    const unknown = skipped.filter((item) => item.space === name).map(({ index }) => index);
    if (unknown.includes(null)) {
      tally('spaces said to be not known');
      continue;
    }
    const indexes = Object.fromEntries(Object.entries(space.indexes).filter(([index]) => !unknown.includes(index)));
    const own = findings.filter((finding) => finding.space === name);
    yield* compareSpace(rule, dir, name, { ...space, indexes }, own, tally);
  }
  return !seen.failure;
}
