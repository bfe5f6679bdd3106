/** The `Next:` lines. Followed as they stand, they lead from the first audit to files that can be upgraded. */
import { resolve } from 'node:path';
import { answersOf } from '../audit/answer.js';
import { replicaSetsOf } from '../audit/cluster/replica-sets.js';
import { layoutArguments } from '../audit/layout-arguments.js';
import type { AuditReport, Finding, InstanceReport } from '../audit/report-types.js';
import { CAUSES, isCause } from '../causes/catalogue.js';
import { PLAN_REMEDIES } from '../causes/plan-remedies.js';
import { luaString, shellWord } from '../escape.js';
import type { Plan, Written } from '../migrate/plan-types.js';
import { count, groupBy } from '../util.js';
import type { Standing } from './grouping.js';
import { type Outlook, placeOf } from './outlook.js';
import { freeName } from './output-place.js';
import { type Line, wrap } from './terminal.js';

const MAX_COMMANDS = 3;

const next = (...words: string[]): Line => [`Next: ${words.join(' ')}`, 'bold'];

export const consoleStep = (script: string): Line => [
  `Next, in the primary's console: dofile(${luaString(resolve(script))})`,
  'bold',
];

export function isForRepair({ cause, severity, kind, holdsNothing, losesNothing }: Finding): boolean {
  if (severity !== 'error' || !isCause(cause)) return false;
  return kind === 'damaged' ? (losesNothing ?? holdsNothing) === true : CAUSES[cause].cure.by === 'repair';
}

const asWords = (args: string[]): string[] => args.map((arg) => (/^--[a-z-]+$/.test(arg) ? arg : shellWord(arg)));

export const layoutWords = (instance: InstanceReport): string[] => asWords(layoutArguments(instance));

/** A merge cannot go back to the files, so each host must. The commands are for pasting, and are never wrapped. */
export function* comparisonSteps({ replicaSets, instances }: AuditReport): Generator<Line> {
  const due = replicaSets.flatMap(({ toCompare }) =>
    (toCompare?.members ?? []).map((position, i) => ({
      instance: instances[position]!,
      args: toCompare!.arguments[i]!,
    })),
  );
  if (due.length === 0) return;
  yield* wrap(
    'Some replicas were not compared, since they stand at different vclocks. Run these soon, and give their files to `spacecheck report` with the others:',
    '',
  );
  for (const [host, own] of groupBy(due, ({ instance }) => instance.host)) {
    yield `  on ${host}:`;
    for (const { instance, args } of own)
      yield `    spacecheck audit ${asWords(args).join(' ')} --json > ${shellWord(`until-${instance.uuid}.json`)}`;
  }
}

/** A script that repairs a primary reaches its replicas, so those are left out. */
export function toRepair(faulty: InstanceReport[], { instances }: AuditReport): InstanceReport[] {
  const primaries = replicaSetsOf(instances).flatMap(({ primary }) => primary ?? []);
  const isPrimary = ({ uuid, copyOf }: InstanceReport): boolean =>
    !copyOf && primaries.some((own) => own.uuid === uuid);
  return faulty.filter(
    (own) => isPrimary(own) || !faulty.some((other) => isPrimary(other) && other.replicaSet === own.replicaSet),
  );
}

/** What was typed for the audit, as words of a shell command. */
export interface Typed {
  paths: string[];
  /** Those that another command needs too. */
  flags: string[];
}

function runbookCommand(report: AuditReport, { paths, flags }: Typed): string {
  const inputs = paths.length > 0 ? paths : report.instances.map(({ path }) => path);
  const others = flags.filter((flag) => !/^--(target|until) /.test(flag));
  return ['spacecheck runbook', ...inputs.map(shellWord), ...others, '--target', answersOf(report).at(-1)!.target].join(
    ' ',
  );
}

export function* auditSteps(
  report: AuditReport,
  standings: Standing[],
  outlook: Outlook,
  typed: Typed,
  isVerbose: boolean,
): Generator<Line> {
  const isLost = (finding: Finding): boolean => finding.kind === 'damaged' && !isForRepair(finding);
  const faulty = standings.filter(({ findings }) => findings.some(isForRepair) && !findings.some(isLost));
  const repairable = toRepair(
    faulty.map(({ instance }) => instance),
    report,
  );
  const shown = isVerbose ? repairable : repairable.slice(0, MAX_COMMANDS);
  for (const instance of shown) {
    const layout = layoutWords(instance);
    const others = typed.flags.filter((flag) => !layout.includes(flag.split(' ')[0]!));
    yield next('spacecheck repair', shellWord(instance.path), ...layout, ...others);
  }
  if (shown.length < repairable.length)
    yield `And so on for ${count(repairable.length - shown.length, 'more instance')} (--verbose lists them).`;
  if (repairable.length > 0) return;
  if (standings.some(({ errors }) => errors > 0)) yield 'Apply the remedies above, then audit again.';
  else if (outlook.answer === 'Yes' && report.baseline === undefined) {
    yield `To upgrade: ${runbookCommand(report, typed)}`;
    yield 'That writes the steps in their order, from the backup to the way back.';
  }
}

function* blockedSteps({ blockers, choices, path }: Plan, command: string[]): Generator<Line, void, undefined> {
  const others = blockers.filter(({ remedy }) => remedy !== PLAN_REMEDIES.noKeepPolicy);
  if (choices !== undefined && others.length === 0) {
    yield* wrap(`Wrote ${choices}. In it, set each "keep" to the number of the row that stays.`, '');
    yield next(...command, '--keep', shellWord(choices));
  } else if (others.length > 0) {
    if (choices !== undefined) yield `Wrote ${choices}.`;
    yield* wrap(
      `Apply the remedies for ${[...new Set(others.map((finding) => placeOf(finding) || finding.cause))].join(', ')}, then plan again.`,
      '',
    );
  } else {
    yield `To choose for each group: ${[...command, '--write-choices', shellWord(freeName(path, '.choices.json'))].join(' ')}`;
    yield 'Or keep the row with the lowest primary key in each; the others go to a quarantine file.';
    yield next(...command, '--keep first');
  }
}

function* swapSteps(
  { skipped, rehearsals }: Plan,
  { path, onlyACopy, swapRefusal }: Written,
  swap: string,
): Generator<Line, void, undefined> {
  if (onlyACopy) return;
  if (swapRefusal !== undefined) return yield* wrap(`It cannot be swapped in: ${swapRefusal}.`, '');
  if (skipped.length === 0 || rehearsals) return yield next('sh', shellWord(swap));
  yield* wrap(
    `Something was not checked, so rehearse before you run ${swap}. BINARY is the new release's tarantool.`,
    '',
  );
  yield next('spacecheck audit', shellWord(path), '--server BINARY');
}

/** `command` is the one that made the plan, less its --dry-run and --write-choices. */
export function* planSteps(plan: Plan, command: string[]): Generator<Line, void, undefined> {
  const { verdict, written, writer, path, spaces, resolved, choices } = plan;
  if (verdict === 'blocked') return yield* blockedSteps(plan, command);
  if (choices !== undefined) yield `Wrote ${choices}.`;
  if (written?.swap === undefined && written) return yield consoleStep(written.path);
  if (written?.swap !== undefined) return yield* swapSteps(plan, written, written.swap);
  if (spaces.length + resolved.length === 0 && !plan.laterWrites) return;
  const [flag, ...more] = writer.split(' ');
  const output = flag === '--lua' ? `${freeName(path, '.script')}/${plan.command}.lua` : freeName(path, '.new');
  yield next(...command, flag!, shellWord(output), ...more);
}
