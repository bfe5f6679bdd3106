/**
 * The upgrade of a cluster, from the report of its audit. Replicas go before primaries, and the schema last, because an
 * old release stops replicating at the rows of a newer schema.
 */
import { answersOf, releaseName } from '../audit/answer.js';
import type { AuditReport } from '../audit/report-types.js';
import { usage } from '../errors.js';
import { ruleSet } from '../rules/rule-sets.js';
import {
  type Version,
  formatVersion,
  hasTrait,
  isOlder,
  parseVersion,
  schemaVersionOf,
  since,
} from '../rules/version.js';
import { type Node, type NodeSet, nameIn, nodesOf, setsOf, withoutCopies } from './cluster.js';
import * as lua from './console.js';
import { backUp, compactVinyl, configure, cureClients, holdStill, letGo, repairs } from './preparation.js';
import { type Roll, changeSchema, restartPrimary, restartReplicas } from './rolling.js';
import { RUNBOOK_VERSION, type Runbook, type Step, StepList } from './steps.js';
import { warningsFor } from './traps.js';
import { canReturn, wayBack } from './way-back.js';

const schemaOf = ({ member, release }: Node): Version => parseVersion(member.schemaVersion ?? '') ?? release;

const hasOldSchema = (node: Node, target: Version): boolean => !since(schemaOf(node), schemaVersionOf(target));

/** The release to go back to. Where every instance has left it, the schema still names it. */
function oldReleaseOf(nodes: Node[], target: Version): Version {
  const older = nodes.map(({ release }) => release).filter((release) => isOlder(release, target));
  return (older.length > 0 ? older : nodes.map(schemaOf)).reduce((a, b) => (isOlder(a, b) ? a : b));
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
  for (const set of sets) {
    const nodes = nodesOf(set);
    if (!set.primary || !nodes.some((node) => hasOldSchema(node, target))) continue;
    if (set.absent.length > 0)
      list.add(
        set.primary,
        'manual',
        `Make sure that ${set.absent.join(', ')} run ${formatVersion(target)} too, or are gone for good.`,
      );
    const text = 'Upgrade the schema, here alone, and wait until the replicas have it.';
    changeSchema(list, set.primary, set.replicas, text, lua.UPGRADE_SCHEMA);
    for (const node of nodes.toReversed())
      list.add(node, 'lua', 'Take a snapshot of the new schema.', { lua: lua.SNAPSHOT });
  }
}

/** The first step at which the new release writes, to the only whole copy, something that the old one cannot take. */
function markPointOfNoReturn(steps: Step[], sets: NodeSet[], old: Version, target: Version): void {
  const isEarly = !canReturn(old, target) || !hasTrait(target, 'upgradesOnlyOnRequest');
  if (canReturn(old, target) && schemaVersionOf(old) === schemaVersionOf(target)) return;
  const primaries = sets.filter(({ isRouter }) => !isRouter).map(({ primary }) => primary?.name);
  const endsOldPrimary = ({ action, instance, until }: Step): boolean =>
    (action === 'restart' && primaries.includes(instance)) || until === lua.IS_WRITABLE;
  const first = steps.find((step) => step.lua === lua.UPGRADE_SCHEMA || (isEarly && endsOldPrimary(step)));
  if (first) first.isPointOfNoReturn = true;
}

/** Returns the sets as they are afterwards. */
function upgrade(list: StepList, sets: NodeSet[], target: Version): NodeSet[] {
  const roll: Roll = {
    to: target,
    isDue: ({ release }) => isOlder(release, target),
    prepare: (node) => compactVinyl(list, node, target),
  };
  const [routers, others] = [sets.filter(({ isRouter }) => isRouter), sets.filter(({ isRouter }) => !isRouter)];
  list.stage = 'Prepare';
  cureClients(list, sets);
  for (const node of sets.flatMap(nodesOf).filter(roll.isDue)) configure(list, node, target);
  list.stage = 'Hold failover and the rebalancer';
  holdStill(list, sets);
  list.stage = 'Routers';
  for (const set of routers) restartReplicas(list, set, roll);
  const after = routers.map((set) => restartPrimary(list, set, roll));
  list.stage = 'Replicas';
  for (const set of others) restartReplicas(list, set, roll);
  list.stage = 'Primaries';
  after.push(...others.map((set) => restartPrimary(list, set, roll)));
  list.stage = 'The schema';
  upgradeSchemas(list, after, target);
  list.stage = 'Let failover and the rebalancer go';
  letGo(list, after);
  return after;
}

export function runbookOf(given: AuditReport, targetName: string): Runbook {
  const { audit, warnings } = withoutCopies(given);
  const { release: target } = ruleSet(targetName);
  if (!target) throw usage(`no release ships the rules "${targetName}"; give a version as --target`);
  const release = formatVersion(target);
  const answer = answersOf(audit).find((own) => own.target === release);
  if (!answer) throw usage(`the reports were not made for ${release}; audit again with --target ${release}`);
  const sets = setsOf(audit);
  const nodes = sets.flatMap(nodesOf);
  const newer = nodes.find((node) => isOlder(target, node.release));
  if (newer)
    throw usage(`${newer.name} runs ${formatVersion(newer.release)} already; a runbook leads to a newer release`);

  const list = new StepList();
  const runbook: Runbook = { schemaVersion: RUNBOOK_VERSION, ...answer, warnings, steps: list.steps, wayBack: [] };
  const isDone = nodes.every((node) => !isOlder(node.release, target) && !hasOldSchema(node, target));
  if (isDone && answer.answer === 'yes') return runbook;
  list.stage = 'Back up';
  backUp(list, nodes);
  list.stage = 'Repairs';
  repairs(
    list,
    audit,
    audit.targets.filter((name) => releaseName(audit, name) === release),
    release,
  );
  const hasErrors = list.steps.some(({ action }) => action !== 'backup');
  if (answer.answer === 'no' || hasErrors) return runbook;
  whatIsNotKnown(list, audit);
  if (isDone) return runbook;

  const after = upgrade(list, sets, target);
  const old = oldReleaseOf(nodes, target);
  markPointOfNoReturn(list.steps, sets, old, target);
  const isWhole = sets.every(({ primary, absent }) => primary && absent.length === 0);
  return {
    ...runbook,
    ...(!isWhole && {
      answer: 'unknown',
      ground: 'not known',
      reason: 'Some members of the replica sets were not checked.',
    }),
    warnings: [...warnings, ...warningsFor(audit, sets, old, target)],
    wayBack: wayBack(sets, after, old, target),
  };
}

export const runbookExitCode = ({ answer }: Runbook): number => ({ yes: 0, no: 1, unknown: 3 })[answer];
