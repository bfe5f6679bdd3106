/** `alter` and `repair`: make the plan, and carry it out if it is safe and an output is asked for. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type CheckOptions, examineOptionsFor } from '../audit/audit-options.js';
import { type Examination, type ExamineOptions, examine, wholeSubjects } from '../audit/examine.js';
import { withWholeInstance } from '../audit/recovery/detour.js';
import { Servers } from '../audit/upgrade/servers.js';
import { REFUSALS } from '../causes/refusals.js';
import { SpacecheckError, usage } from '../errors.js';
import { SWAP_SCRIPT } from '../files/directory.js';
import { jsonText } from '../files/json.js';
import { type Location, inputsOf, locateOne } from '../files/locate.js';
import { requireSnapshot } from '../files/lone-file.js';
import { isServerRunning } from '../files/running.js';
import { requireOutside, writeAtomically } from '../files/user-files.js';
import { targetRules } from '../rules/rule-sets.js';
import { isSystemId } from '../schema/model.js';
import { DEFAULT_MEMORY_LIMIT } from '../scratch/budget.js';
import { Workspace } from '../scratch/workspace.js';
import { withSettled } from '../server/settle.js';
import type { Instance } from '../storage/instance.js';
import { didYouMean } from '../suggest.js';
import { sum } from '../util.js';
import { hasOptionChanges } from './alter-options.js';
import { type AlterSettings, planAlter } from './alter.js';
import { choicesTemplate } from './choices-template.js';
import { checkCollatedRows, checkCollatedRuns, checkUnbuiltCollations } from './collations.js';
import { checkDependents } from './dependent-checks.js';
import { requireDestination } from './directory/staging.js';
import { describeFiles, whyNoSwap } from './directory/swap.js';
import { checkOffline, writeDirectory } from './directory/write-directory.js';
import { Draft } from './draft.js';
import { type KeepPolicy, readChoices } from './keep.js';
import { forecast } from './lua/forecast.js';
import { type Job, jobsOf } from './lua/jobs.js';
import { refuseUnfinishable } from './lua/refusals.js';
import { rehearseScript } from './lua/rehearse-script.js';
import { scriptText, writeScript } from './lua/script.js';
import type { Plan, Written } from './plan-types.js';
import { QUARANTINE_NAME } from './quarantine.js';
import { planRepair } from './repair.js';
import { parseRequest } from './request.js';
import { checkShardingKeys, checkStillSharded } from './sharding-key.js';
import { newUniqueIndexes } from './shared-keys.js';
import { checkNextSnapshot } from './upgrade-cures.js';

/** With neither `out` nor `lua`, nothing is written. */
export interface PlanOptions extends CheckOptions {
  /** A new or empty directory for the changed data. */
  out?: string | undefined;
  /** A file for a script that makes the change on a live primary. */
  lua?: string | undefined;
  allowReplicas?: boolean | undefined;
  /** For the audit that swap.sh suggests when it is done, as words of a shell command. */
  auditFlags?: string[] | undefined;
  /** Check all that `out` or `lua` needs, and write nothing. */
  withoutWriting?: boolean | undefined;
  /** For one shard among several: the changes that are not for it, and what compares its keys with the others'. */
  leaveOut?: string[] | undefined;
  amongShards?: ((draft: Draft) => Promise<void>) | undefined;
}

export interface AlterOptions extends PlanOptions, AlterSettings {
  /** Let the plan change values that a row's bucket may be computed from. */
  allowShardingKey?: boolean | undefined;
}

export interface RepairOptions extends PlanOptions {
  /** `first`, `last`, or the path of a choices file. */
  keep?: string | undefined;
  /** A new file for a choices template. */
  writeChoices?: string | undefined;
}

/** What the input was like just before it was opened. */
interface InputState {
  files: string[];
  wasRunning: boolean;
}

/** It may add blockers and notes to the plan. */
function planJobs(draft: Draft): Job[] {
  if (!draft.server) return [];
  const jobs = jobsOf(draft);
  refuseUnfinishable(draft, jobs);
  forecast(draft, jobs);
  return jobs;
}

/** A dry run that leads on to a script says as much as the script's plan will, if the application must stop or be ready. */
function foreseeStop(draft: Draft): void {
  if (draft.blockers.length > 0 || draft.writer() !== '--lua') return;
  const stopping = jobsOf(draft).filter((job) => job.reasonToStop ?? (job.kind === 'in_place' && job.misleadsReaders));
  if (stopping.length > 0) forecast(draft, stopping);
}

/** The checks that both commands share. Some depend on how the plan is to be carried out. */
async function checkPlan(draft: Draft, { out, lua, allowReplicas = false }: PlanOptions): Promise<void> {
  const isForDirectory = out !== undefined;
  const hasServers = draft.servers.binaries.length > 0;
  // A result that servers will start on and search needs no trust in this program's collations.
  const isWitnessed = isForDirectory && hasServers;
  await checkDependents(draft);
  checkStillSharded(draft);
  checkCollatedRows(draft, isForDirectory, isWitnessed);
  const isOffline = isForDirectory || (lua === undefined && draft.writer() !== '--lua');
  if (isOffline && !hasServers) checkUnbuiltCollations(draft);
  checkNextSnapshot(draft, isForDirectory);
  if (isForDirectory) {
    checkOffline(draft, allowReplicas);
    if (draft.blockers.length === 0) await checkCollatedRuns(draft, isWitnessed);
  }
  if (!draft.server) draft.refuse(REFUSALS.noRelease());
}

function rowCountsOf({ input, changes }: Draft): Pick<Written, 'rowsIn' | 'rowsOut' | 'rowsQuarantined'> {
  const rowsIn = sum([...input.spaces].map(([id, { rows }]) => (isSystemId(id) && !changes.has(id) ? 0 : rows)));
  const rowsQuarantined = sum([...changes.values()].map(({ removals }) => removals.size));
  return { rowsIn, rowsOut: rowsIn - rowsQuarantined, rowsQuarantined };
}

/** Nothing is written if the rehearsal blocks the plan. */
async function toScript(draft: Draft, jobs: Job[], path: string): Promise<Written | undefined> {
  const text = scriptText(draft, jobs);
  await rehearseScript(draft, text);
  if (draft.blockers.length > 0) return undefined;
  return { path, quarantine: writeScript(draft, text, path), ...rowCountsOf(draft) };
}

/** Nothing is written if the check of the result blocks the plan. */
async function toDirectory(
  draft: Draft,
  path: string,
  options: PlanOptions,
  input: InputState,
): Promise<Written | undefined> {
  const { auditFlags = [], walDir } = options;
  const { files } = draft.origin;
  const refusal = whyNoSwap(files, options);
  await writeDirectory(draft, path, { input: input.files, auditFlags, isWalDirNamed: walDir !== undefined, refusal });
  if (draft.blockers.length > 0) return undefined;
  return {
    path,
    quarantine: draft.command === 'repair' ? join(path, QUARANTINE_NAME) : null,
    ...rowCountsOf(draft),
    swap: join(path, SWAP_SCRIPT),
    ...(refusal !== undefined && { swapRefusal: refusal }),
    ...((input.wasRunning || isServerRunning(files.location)) && { onlyACopy: true }),
  };
}

async function carryOut(draft: Draft, options: PlanOptions, input: InputState): Promise<Plan> {
  const { out, lua, withoutWriting } = options;
  await checkPlan(draft, options);
  const jobs = lua === undefined ? [] : planJobs(draft);
  const path = out ?? lua;
  if (path === undefined) foreseeStop(draft);
  if (path === undefined || withoutWriting || draft.blockers.length > 0) return draft.describe();
  const written =
    out === undefined ? await toScript(draft, jobs, path) : await toDirectory(draft, path, options, input);
  return written ? { ...draft.describe(), verdict: 'done', written } : draft.describe();
}

async function migrate(
  command: Plan['command'],
  path: string | Location,
  options: RepairOptions,
  plan: (draft: Draft) => Promise<void>,
): Promise<Plan> {
  const { out, lua, writeChoices } = options;
  if (out !== undefined && lua !== undefined) throw usage('give either an output directory or a script, not both');
  if (options.until !== undefined && (lua !== undefined || command !== 'repair'))
    throw usage('only `repair --out` can take an instance back to a point; to put rows back live, see `dump --until`');
  targetRules(options.targets);
  const servers = Servers.of(options);
  const location = requireSnapshot(typeof path === 'string' ? locateOne(path, options) : path);
  if (out !== undefined) requireDestination(out, location);
  for (const file of [lua, writeChoices]) if (file !== undefined) requireOutside(file, inputsOf(location));
  const input =
    out === undefined
      ? { files: [], wasRunning: false }
      : { files: describeFiles(location), wasRunning: isServerRunning(location) };
  const examineOptions = (instance: Instance): ExamineOptions => examineOptionsFor(instance, servers, options);
  const look = (instance: Instance): Promise<Examination> =>
    examine(instance, wholeSubjects(instance), examineOptions(instance));
  const begin = (instance: Instance, examination: Examination): Promise<Draft> =>
    Draft.begin(command, instance, examineOptions(instance), servers, examination);

  async function finish(instance: Instance, examination: Examination): Promise<Plan> {
    const complete = async (draft: Draft): Promise<Plan> => {
      draft.origin = instance;
      // No plan can be trusted that was made from a part of the rows.
      if (draft.blockers.length > 0) return draft.describe();
      await plan(draft);
      return carryOut(draft, options, input);
    };
    const draft = await begin(instance, examination);
    const inDoubt = instance.spaces.filter(({ id }) => examination.facts.spellings.isInDoubt(id));
    const canStart = instance.files.isAsServerReads && draft.blockers.length === 0 && instance.unconfirmed === 0;
    const source = servers.sourceOf(instance);
    if (!source || inDoubt.length === 0 || !canStart) return complete(draft);
    return withSettled(instance, servers.stageFor(source, examination), inDoubt, async (settled) =>
      complete(await begin(settled, await look(settled))),
    );
  }
  return Workspace.with(options, (workspace) => withWholeInstance(location, options, workspace, { look, finish }));
}

/** Plans changes such as `accounts.balance=number`, and carries them out if `out` or `lua` is given. */
export async function alter(path: string | Location, changes: string[], options: AlterOptions = {}): Promise<Plan> {
  if (changes.length === 0 && !hasOptionChanges(options))
    throw usage('give at least one SPACE.FIELD=TYPE, --nullable, --not-null, --collation or --unique');
  const own = (texts: string[] | undefined): string[] =>
    (texts ?? []).filter((text) => !options.leaveOut?.includes(text));
  const { nullable, notNull, collations, unique, allowShardingKey = false, amongShards } = options;
  const settings = {
    ...options,
    nullable: own(nullable),
    notNull: own(notNull),
    collations: own(collations),
    unique: own(unique),
  };
  const requests = own(changes).map(parseRequest);
  return migrate('alter', path, options, async (draft) => {
    await planAlter(draft, requests, settings);
    await checkShardingKeys(draft, allowShardingKey);
    if (amongShards) return amongShards(draft);
    for (const { space, index } of newUniqueIndexes(draft))
      draft.note(
        `${space.name}.${index.name} was checked on this shard alone. Give every shard, to find keys that two of them share.`,
      );
  });
}

function policyOf(keep: string | undefined): KeepPolicy | undefined {
  const word = keep?.toLowerCase();
  if (keep === undefined || word === 'first' || word === 'last') return word as KeepPolicy | undefined;
  if (!existsSync(keep))
    throw usage(
      `--keep takes first, last or a choices file, and there is no file "${keep}".${didYouMean(keep, ['first', 'last'])}`,
    );
  return readChoices(keep);
}

/** Plans to clear an audit's errors, and does so if `out` or `lua` is given. */
export async function repair(path: string | Location, options: RepairOptions = {}): Promise<Plan> {
  const { writeChoices, memoryLimit = DEFAULT_MEMORY_LIMIT } = options;
  const keep = policyOf(options.keep);
  if (writeChoices !== undefined && existsSync(writeChoices))
    throw new SpacecheckError('REFUSED', `${writeChoices} exists, and may hold decisions; give a new file`);
  return migrate('repair', path, options, async (draft) => {
    const groups = await planRepair(draft, { keep, live: options.lua !== undefined, memoryLimit });
    if (writeChoices === undefined) return;
    writeAtomically(
      writeChoices,
      jsonText(await choicesTemplate(draft.instance, groups)),
      draft.instance.files.snapshot.mode & 0o666,
    );
    draft.choices = writeChoices;
  });
}
