import { countOf, releaseName } from '../audit/answer.js';
import { shellWord } from '../escape.js';
import type { IndexPlan, Plan, ScriptPlan, SpacePlan, TypeChange, Written } from '../migrate/plan-types.js';
import type { ShardPlans } from '../migrate/shards.js';
import { count, sum } from '../util.js';
import { detailFor, groupLines } from './findings-text.js';
import { groupsOf } from './grouping.js';
import { planSteps } from './next-steps.js';
import { asOfSnapshot, placeOf } from './outlook.js';
import { stoppedBy } from './plain-words.js';
import { type Line, formatBytes, wrap } from './terminal.js';

const changeText = ({ field, from, to }: TypeChange): string => `${field} ${from} -> ${to}`;

function* indexLines({ name, action, reason, parts, type, serverGap }: IndexPlan): Generator<Line> {
  const changes = [...parts.map(changeText), ...(type ? [`${type.from} -> ${type.to}`] : [])];
  yield action === 'untouched'
    ? [`  index ${name}: untouched`, 'dim']
    : `  index ${name}: ${action}${changes.length > 0 ? ` (${changes.join('; ')})` : ''}: ${reason}`;
  if (serverGap) yield* wrap(serverGap, '    ');
}

function* scriptLines({
  method,
  pauseSeconds,
  seconds,
  memoryBytes,
  noUndoFrom,
  declaration,
}: ScriptPlan): Generator<Line> {
  const pause = pauseSeconds === 0 ? 'writes go on' : `writes are refused for about ${pauseSeconds} s`;
  yield `  script: ${method === 'copy' ? 'emptied and filled again from a copy' : 'changed in place'}; ${pause}`;
  const memory = memoryBytes > 0 ? `, and up to ${formatBytes(memoryBytes)} more memtx memory` : '';
  yield `  expect: about ${seconds} s${memory}; no undo from ${noUndoFrom} on`;
  if (!declaration) return;
  // They are for pasting, so they are never wrapped.
  yield '  afterwards the application declares, with its other options as before:';
  if (declaration.format !== undefined) yield `    format: ${declaration.format}`;
  for (const { name, options } of declaration.indexes) yield `    index ${name}: ${options}`;
}

function* spaceLines(space: SpacePlan): Generator<Line> {
  yield [`${space.name} (${space.engine}, ${count(space.rows, 'row')})`, 'bold'];
  for (const change of space.format) yield `  format: ${changeText(change)}`;
  for (const index of space.indexes) yield* indexLines(index);
  for (const { field, kind, name } of space.dependents ?? []) yield `  depends on ${field}: ${kind} ${name}`;
  yield `  to rewrite: ${count(space.rowsToRewrite, 'row')}, ${formatBytes(space.bytesToRewrite)}; re-encoded: ${space.rowsReencoded}; quarantined: ${space.rowsQuarantined}`;
  if (space.script) yield* scriptLines(space.script);
  yield '';
}

function headline({
  verdict,
  blockers,
  spaces,
  resolved,
  remaining,
  written,
  targetOnly,
  laterWrites = 0,
}: Plan): Line {
  if (verdict === 'blocked') return [`BLOCKED: ${count(countOf(blockers), 'blocker')}; nothing was written`, 'red'];
  if (written?.onlyACopy ?? written?.swapRefusal)
    return [`DONE, but this is only a copy: wrote ${written.path}`, 'yellow'];
  if (written && targetOnly.length > 0) return [`DONE: wrote ${written.path}, for the target only`, 'yellow'];
  if (written && remaining.some(({ blocksStartup }) => blocksStartup.length > 0))
    return [`DONE: wrote ${written.path}, but errors remain that stop a release from starting`, 'yellow'];
  if (written) return [`DONE: wrote ${written.path}`, 'green'];
  return [
    spaces.length + resolved.length + laterWrites === 0
      ? 'SAFE: there is nothing to change'
      : 'SAFE: this is a dry run; --out DIR or --lua FILE carries it out',
    'green',
  ];
}

function* stopLines(plans: Plan[]): Generator<Line> {
  const reasons = new Set(plans.flatMap(({ spaces }) => spaces.flatMap(({ script }) => script?.stopApplication ?? [])));
  if (reasons.size > 0) yield ['The application must be stopped while the script runs:', 'yellow'];
  for (const reason of reasons) yield* wrap(`${reason}.`, '  ');
  const warnings = new Set(
    plans.flatMap(({ spaces }) => spaces.flatMap(({ script }) => script?.misleadsReaders ?? [])),
  );
  if (warnings.size === 0) return;
  yield ['Readers get other answers while the script runs, with no error:', 'yellow'];
  for (const warning of warnings) yield* wrap(warning, '  ');
  yield* wrap("Beside traffic the script stops unchanged, unless it is given 'reads-both-forms'.", '  ');
}

/** What the plan is made from and for, and what it does not promise. */
function* caveatLines(plan: Plan): Generator<Line> {
  const { path, source, targets, skipped, targetOnly, notes, written } = plan;
  if (written?.onlyACopy)
    yield* wrap(
      'A server is running on the input, and its later writes are not in the copy. To swap, stop the server and run this again.',
      '',
    );
  yield `${path}: from Tarantool ${source} to ${targets.map((name) => releaseName(plan, name)).join(', ')}${plan.asOf ? `, ${asOfSnapshot(plan.asOf)}` : ''}`;
  for (const note of notes) yield* wrap(`note: ${note}`, '');
  for (const item of skipped) yield [`not checked: ${placeOf(item)}: ${item.reason}`, 'yellow'];
  if (targetOnly.length > 0) yield [`The result can serve only the target, not ${source}:`, 'yellow'];
  for (const reason of targetOnly) yield* wrap(reason, '  ');
}

function remainingLine(plan: Plan): Line {
  const { path, source, remaining } = plan;
  const stopped = stoppedBy(remaining, plan, source);
  const cost = stopped.length > 0 ? ` The result will not start on: ${stopped.join(', ')}.` : '';
  return [
    `Errors that remain, in ${[...new Set(remaining.map(placeOf))].join(', ')}: ${countOf(remaining)}.${cost} See: spacecheck audit ${shellWord(path)}`,
    'yellow',
  ];
}

function* rowCountLines({ rowsIn, rowsOut, rowsQuarantined, quarantine }: Written): Generator<Line> {
  yield `Rows in ${rowsIn} = rows out ${rowsOut} + rows quarantined ${rowsQuarantined}.`;
  if (quarantine && rowsQuarantined > 0) yield `The removed rows are in ${quarantine}.`;
}

/** `command` is as `planSteps` wants it; without one there is no next step. */
export function* planLines(plan: Plan, command?: string[], isVerbose = false): Generator<Line> {
  const { path, source, spaces, blockers, resolved, remaining, written } = plan;
  yield headline(plan);
  yield* stopLines([plan]);
  yield* caveatLines(plan);
  yield '';
  for (const space of spaces) yield* spaceLines(space);
  const groups = groupsOf([{ label: path, source, findings: blockers }], plan);
  for (const group of groups) yield* groupLines(group, detailFor(groups, isVerbose), false);
  for (const { build, reached } of plan.rehearsals ?? []) if (reached === 'all') yield `Rehearsed on ${build}.`;
  if (resolved.length > 0) yield `Errors that this plan clears: ${countOf(resolved)}.`;
  if (remaining.length > 0) yield remainingLine(plan);
  if (plan.laterWrites)
    yield [`The result goes back in time, and lacks ${count(plan.laterWrites, 'later write')}.`, 'yellow'];
  if (written) yield* rowCountLines(written);
  if (command ?? written) yield* planSteps(plan, command ?? []);
}

function shardSummary({ verdict, spaces, blockers, written }: Plan): string {
  if (verdict === 'blocked') return `BLOCKED: ${count(countOf(blockers), 'blocker')}`;
  const total = (of: (space: SpacePlan) => number): number => sum(spaces.map(of));
  const rows = `${count(
    total((space) => space.rows),
    'row',
  )}, ${total((space) => space.rowsReencoded)} re-encoded, ${total((space) => space.rowsQuarantined)} quarantined`;
  return written ? `DONE: ${rows}; wrote ${written.path}` : `SAFE: ${rows}`;
}

/** A line for each shard, then the whole plan of those that are blocked, or else of the first and those that lose rows. */
export function* shardLines({ verdict, shards, leftOut, copies }: ShardPlans): Generator<Line> {
  const blocked = shards.filter(({ plan }) => plan.verdict === 'blocked');
  const all = count(shards.length, 'shard');
  if (verdict === 'blocked')
    yield [
      `BLOCKED: ${blocked.length} of ${all}${shards.some(({ plan }) => plan.written) ? '' : '; nothing was written'}`,
      'red',
    ];
  else
    yield [
      verdict === 'done' ? `DONE: ${all}` : `SAFE: ${all}; this is a dry run; --out DIR or --lua DIR carries it out`,
      'green',
    ];
  yield* stopLines(shards.map(({ plan }) => plan));
  for (const { plan, members } of shards) {
    const others = members.length > 1 ? ` (and ${count(members.length - 1, 'replica')})` : '';
    yield `  ${plan.path}${others}: ${shardSummary(plan)}${plan.skipped.length > 0 ? `; ${plan.skipped.length} not checked` : ''}`;
  }
  for (const path of leftOut) yield `  ${path}: left out, since it has no such space`;
  for (const { path, copyOf } of copies) yield `  ${path}: left out, since it is a copy of ${copyOf}`;
  const shown = shards.filter(
    ({ plan }, i) => i === 0 || plan.spaces.some(({ rowsQuarantined }) => rowsQuarantined > 0),
  );
  for (const { plan } of blocked.length > 0 ? blocked : shown) {
    yield '';
    yield* planLines(plan);
  }
  if (verdict === 'done' && shown.length < shards.length) yield ['Do the same for each of the other shards.', 'bold'];
}
