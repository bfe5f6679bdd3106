/**
 * The upgrade of a cluster, from the report of its audit. Replicas go before primaries, and the schema last, because an
 * old release stops replicating at the rows of a newer schema.
 */
import { answersOf, releaseName } from '../audit/answer.js';
import type { AuditReport } from '../audit/report-types.js';
import { usage } from '../errors.js';
import { requireVersion, ruleSet } from '../rules/rule-sets.js';
import {
  type Version,
  formatVersion,
  hasTrait,
  isOlder,
  parseVersion,
  schemaVersionOf,
  since,
} from '../rules/version.js';
import { askFirst, holdStill, letGoAndAsk } from './asking.js';
import { backUp } from './backup.js';
import { type Node, type NodeSet, nameIn, nodesOf, setsOf, withoutCopies, writesIn } from './cluster.js';
import * as lua from './console.js';
import { compactVinyl, configure, cureClients, install, repairs } from './preparation.js';
import type { NamedRoles } from './roles.js';
import { type Roll, changeSchema, goesFirst, restartPrimary, restartReplicas } from './rolling.js';
import { RUNBOOK_VERSION, type Runbook, type SetSummary, type Step, StepList } from './steps.js';
import { warningsFor } from './traps.js';
import { canRollBack, wayBack } from './way-back.js';

const PRIMARIES = 'Primaries';

const schemaOf = ({ member, release }: Node): Version => parseVersion(member.schemaVersion ?? '') ?? release;

const hasOldSchema = (node: Node, target: Version): boolean => !since(schemaOf(node), schemaVersionOf(target));

export interface RunbookOptions extends NamedRoles {
  /** The release that the cluster ran before, if some or all of it has been restarted since. */
  from?: string | undefined;
}

/** The release to go back to. Where every instance has left it, only the operator knows: a schema outlives releases. */
function oldReleaseOf(nodes: Node[], target: Version, from: string | undefined): Version | undefined {
  const given = from === undefined ? undefined : requireVersion(from);
  if (given && !isOlder(given, target)) throw usage(`--from ${from} is not older than ${formatVersion(target)}`);
  const older = nodes.map(({ release }) => release).filter((release) => isOlder(release, target));
  return given ?? older.sort((a, b) => Number(isOlder(b, a)) - Number(isOlder(a, b)))[0];
}

function whatIsNotKnown(list: StepList, audit: AuditReport): void {
  for (const instance of audit.instances) {
    const reasons = instance.skipped.map(({ space, reason }) => `${space}: ${reason}.`);
    for (const { settledBy, message } of instance.findings.filter((own) => own.settledBy))
      list.add({ name: nameIn(audit, instance) }, 'manual', `${message} Go on only if this is so no longer.`, {
        until: settledBy!,
      });
    if (reasons.length > 0)
      list.add({ name: nameIn(audit, instance) }, 'manual', `Settle what could not be checked. ${reasons.join(' ')}`);
  }
}

function upgradeSchemas(list: StepList, sets: NodeSet[], target: Version): void {
  list.stage = 'The schema';
  const due = sets.filter((set) => set.primary && nodesOf(set).some((node) => hasOldSchema(node, target)));
  for (const { primary, absent } of due.filter((set) => set.absent.length > 0))
    list.add(
      primary!,
      'manual',
      `Make sure that ${absent.join(', ')} run ${formatVersion(target)} too, or are gone for good.`,
    );
  for (const set of due)
    changeSchema(list, set, 'Upgrade the schema, here alone, and wait until the replicas have it.', lua.UPGRADE_SCHEMA);
  for (const node of due.flatMap((set) => nodesOf(set).toReversed()))
    list.add(node, 'lua', 'Take a snapshot of the new schema.', { lua: lua.SNAPSHOT });
}

/** It is the first step at which the new release writes, to the only whole copy, something that the old one cannot take. */
function markPointOfNoReturn(
  steps: Step[],
  sets: NodeSet[],
  old: Version | undefined,
  target: Version,
): NonNullable<Runbook['pointOfNoReturn']> {
  if (!old) return 'unknown';
  if (canRollBack(old, target) && schemaVersionOf(old) === schemaVersionOf(target)) return 'none';
  const isEarly = !canRollBack(old, target) || !hasTrait(target, 'upgradesOnlyOnRequest');
  const primaries = sets.filter(({ isRouter }) => !isRouter).flatMap(({ primary }) => primary ?? []);
  const hasPassed = (node: Node): boolean => !isOlder(node.release, target) && (isEarly || !hasOldSchema(node, target));
  if (primaries.some(hasPassed)) return 'passed';
  const endsOldPrimary = ({ action, instance, typed, stage }: Step): boolean =>
    stage === PRIMARIES &&
    ((action === 'restart' && primaries.some(({ name }) => name === instance)) || typed?.until === lua.IS_WRITABLE);
  const first = steps.find((step) => step.typed?.lua === lua.UPGRADE_SCHEMA || (isEarly && endsOldPrimary(step)));
  if (first) first.isPointOfNoReturn = true;
  return first ? 'ahead' : 'none';
}

/** Returns the sets as they are afterwards. */
function upgrade(list: StepList, sets: NodeSet[], target: Version): NodeSet[] {
  const roll: Roll = {
    to: target,
    isDue: ({ release }) => isOlder(release, target),
    prepare: (node) => compactVinyl(list, node, target),
  };
  const [routers, others] = [sets.filter(({ isRouter }) => isRouter), sets.filter(({ isRouter }) => !isRouter)];
  const due = sets.flatMap(nodesOf).filter(roll.isDue);
  list.stage = 'Prepare';
  install(list, due, target);
  cureClients(list, sets);
  for (const node of due) configure(list, node, target);
  holdStill(list, sets);
  list.stage = 'Routers';
  for (const set of routers) restartReplicas(list, set, roll);
  const after = routers.map((set) => restartPrimary(list, set, roll));
  list.stage = 'Replicas';
  for (const set of others) restartReplicas(list, set, roll);
  list.stage = PRIMARIES;
  after.push(...others.map((set) => restartPrimary(list, set, roll)));
  list.stage = 'Check the application';
  list.add(
    nodesOf(after.at(-1)!).at(-1)!,
    'manual',
    "Once for the cluster: see that the application's reads and writes work, and that the logs have no new errors.",
  );
  upgradeSchemas(list, after, target);
  letGoAndAsk(list, after, target);
  return after;
}

function pauseIn(set: NodeSet, target: Version): string {
  if (!set.primary || !isOlder(set.primary.release, target)) return 'none';
  if (!set.successor || (goesFirst(set) && !set.isCartridge)) return 'while the primary restarts';
  return `${set.isCartridge ? 'twice, ' : ''}from one step to the next`;
}

function summaryOf(set: NodeSet, target: Version): SetSummary {
  const roleOf = (node: Node): 'primary' | 'successor' | 'replica' => {
    if (node === set.primary) return 'primary';
    return node === set.successor ? 'successor' : 'replica';
  };
  const members = nodesOf(set).map((node) => ({
    instance: node.name,
    host: node.host,
    release: formatVersion(node.release),
    ...(node.member.cartridge?.uri !== undefined && { uri: node.member.cartridge.uri }),
    role: roleOf(node),
    writes: writesIn(set, node),
  }));
  return { name: set.name, members, pause: pauseIn(set, target) };
}

function requireTarget(targetName: string): Version {
  const { release } = ruleSet(targetName);
  if (!release) throw usage(`no release ships the rules "${targetName}"; give a version as --target`);
  return release;
}

/** The steps that come first where errors stand in the way; none if none do. */
function cures(audit: AuditReport, release: string): Step[] {
  const list = new StepList();
  list.stage = 'Repairs';
  repairs(
    list,
    audit,
    audit.targets.filter((name) => releaseName(audit, name) === release),
    release,
  );
  return list.steps;
}

export function runbookOf(given: AuditReport, targetName: string, options: RunbookOptions = {}): Runbook {
  const { audit, warnings } = withoutCopies(given);
  const target = requireTarget(targetName);
  const release = formatVersion(target);
  const answer = answersOf(audit).find((own) => own.target === release);
  if (!answer) throw usage(`the reports were not made for ${release}; audit again with --target ${release}`);
  const sets = setsOf(audit, options);
  const nodes = sets.flatMap(nodesOf);
  const newer = nodes.find((node) => isOlder(target, node.release));
  if (newer)
    throw usage(`${newer.name} runs ${formatVersion(newer.release)} already; a runbook leads to a newer release`);
  const old = oldReleaseOf(nodes, target, options.from);

  const list = new StepList();
  const runbook: Runbook = { schemaVersion: RUNBOOK_VERSION, ...answer, warnings, steps: list.steps, wayBack: [] };
  const due = cures(audit, release);
  if (answer.answer === 'no' || due.length > 0) {
    backUp(list, sets, false);
    return { ...runbook, steps: [...list.steps, ...due] };
  }
  const isDone = nodes.every((node) => !isOlder(node.release, target) && !hasOldSchema(node, target));
  // A lone instance has had nothing turned off that must be turned on again.
  const hasClosingSteps =
    nodes.length > sets.length || nodes.some(({ isStorage, member }) => isStorage || member.cartridge);
  if (isDone && !hasClosingSteps && answer.answer === 'yes') return runbook;

  // An instance that has written nothing since its restart still has the files of the release before.
  const releasesOf = (node: Node): string[] => [
    ...new Set(
      [node.release, ...(options.from !== undefined && isOlder(node.release, target) ? [old!, target] : [])].map(
        formatVersion,
      ),
    ),
  ];
  if (!isDone) askFirst(list, sets, releasesOf);
  list.stage = 'Settle what is not known';
  whatIsNotKnown(list, audit);
  if (isDone) letGoAndAsk(list, sets, target);
  else backUp(list, sets, true);
  const after = isDone ? sets : upgrade(list, sets, target);
  const pointOfNoReturn = markPointOfNoReturn(list.steps, sets, old, target);
  const isWhole = sets.every(({ primary, absent }) => primary && absent.length === 0);
  return {
    ...runbook,
    ...(!isWhole && {
      answer: 'unknown',
      ground: 'not known',
      reason: 'Some members of the replica sets were not checked.',
    }),
    warnings: [...warnings, ...warningsFor(audit, sets, old, target)],
    sets: sets.map((set) => summaryOf(set, target)),
    pointOfNoReturn,
    wayBack: old ? wayBack(sets, after, old, target, pointOfNoReturn === 'passed') : [],
  };
}

export const runbookExitCode = ({ answer }: Runbook): number => ({ yes: 0, no: 1, unknown: 3 })[answer];
