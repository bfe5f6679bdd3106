/** The way back to the old release, from either side of the point of no return. */
import { downgradeArgumentFor } from '../audit/upgrade/distance.js';
import { type Version, formatVersion, hasTrait, schemaVersionOf } from '../rules/version.js';
import { holdStill, letGoAndAsk } from './asking.js';
import { type NodeSet, nodesOf } from './cluster.js';
import * as lua from './console.js';
import { type Roll, changeSchema, makeWritable, restartPrimary, restartReplicas } from './rolling.js';
import { type Step, StepList } from './steps.js';

/** Whether the old release starts on what the new one has written, as long as the schema is the old one. */
export function canRollBack(old: Version, target: Version): boolean {
  if (hasTrait(target, 'queueVclock') && !hasTrait(old, 'queueVclock')) return false;
  if (schemaVersionOf(old) === schemaVersionOf(target)) return true;
  return hasTrait(target, 'downgrades') && hasTrait(old, 'reachedByDowngrade');
}

/** A config.yaml gives instances their names by itself, and the first 3.x releases then refuse to downgrade. */
const canDowngrade = (old: Version, target: Version): boolean =>
  !hasTrait(target, 'namedInstances') || hasTrait(old, 'namedInstances') || hasTrait(target, 'downgradesWithNames');

/** The replicas start from their backups and catch up with a primary that still runs the old release. */
function replicasFromBackups(list: StepList, sets: NodeSet[], old: Version): void {
  const release = formatVersion(old);
  list.stage = 'Before the point of no return, leaving out the instances that still run the old release';
  for (const { primary } of sets.filter(({ isRouter, primary }) => primary && !isRouter))
    list.add(primary!, 'lua', 'Let it take writes, if they were stopped.', {
      lua: lua.WRITE_AGAIN,
      until: lua.IS_WRITABLE,
    });
  const due = sets.flatMap((set) => (set.isRouter ? nodesOf(set) : set.replicas).map((node) => ({ set, node })));
  for (const { node } of due) list.add(node, 'manual', 'Stop it, and put its backup in place of its files.');
  const text = `Start it on ${release}, with a short replication_connect_timeout, since other replicas may be down. If the primary no longer has the logs that it needs, move its files away and let it join anew.`;
  for (const { set, node } of due)
    list.add(node, 'restart', text, { release, readOnly: node !== set.primary, until: lua.HAS_STARTED });
  for (const { set, node } of due)
    list.add(node, 'manual', 'Wait until it has caught up.', { until: lua.hasCaughtUp(release, set.sources) });
}

/** Every member starts read-only, so that none writes before it has what the others' backups have. */
function allFromBackups(list: StepList, sets: NodeSet[], old: Version): void {
  const release = formatVersion(old);
  list.stage = 'Past the point of no return';
  const all = sets.flatMap((set) =>
    nodesOf(set)
      .toReversed()
      .map((node) => ({ set, node })),
  );
  const text = `${release} does not start on what the new release has written. Stop it, keep its files aside, and put its backup in their place, with its old configuration. The writes since the backup are lost.`;
  for (const { node } of all) list.add(node, 'manual', text);
  for (const { set, node } of all) {
    const readOnly = nodesOf(set).length > 1 || set.needsPromotion;
    const how =
      readOnly && !set.isCartridge
        ? ', read-only, with a short replication_connect_timeout, since the others may be down'
        : '';
    list.add(node, 'restart', `Start it on ${release}${how}.`, { release, readOnly, until: lua.HAS_STARTED });
  }
  for (const { set, node } of all)
    list.add(node, 'manual', 'Wait until it has caught up.', { until: lua.hasCaughtUp(release, set.sources) });
  for (const set of sets) if (set.primary) makeWritable(list, set, set.primary, old);
}

function rollBack(
  list: StepList,
  before: NodeSet[],
  after: NodeSet[],
  old: Version,
  target: Version,
  side: string,
): NodeSet[] {
  const roll: Roll = { to: old, isDue: () => true };
  const due = after.toReversed().map((set): NodeSet => {
    const original = before[after.indexOf(set)]!.primary;
    // It is the new release that now gives the lead away.
    const primary = set.primary && { ...set.primary, release: target };
    return { ...set, primary, successor: original === set.primary ? set.successor : original };
  });
  const stage = `restart on ${formatVersion(old)} with its own configuration, leaving out only the restart of an instance that still runs it`;
  list.stage = `${side}, the replicas: ${stage}`;
  for (const set of due) restartReplicas(list, set, roll);
  list.stage = `${side}, the primaries: ${stage}`;
  return due.map((set) => restartPrimary(list, set, roll));
}

function holdAgain(list: StepList, sets: NodeSet[]): void {
  list.stage = 'Hold failover and the rebalancer';
  for (const node of sets.flatMap(nodesOf))
    list.add(node, 'lua', 'Note how it is set up, if the upgrade has ended.', { lua: lua.REMEMBER });
  holdStill(list, sets);
}

/** `before` are the sets as they stand, and `after` as the runbook leaves them. */
export function wayBack(before: NodeSet[], after: NodeSet[], old: Version, target: Version, isPassed: boolean): Step[] {
  const list = new StepList();
  const changesSchema = schemaVersionOf(old) !== schemaVersionOf(target);
  if (!canRollBack(old, target)) {
    if (!isPassed) list.onSide('before', () => replicasFromBackups(list, before, old));
    list.onSide('past', () => allFromBackups(list, before, old));
    letGoAndAsk(list, before, old, 'From either side');
  } else if (changesSchema && !canDowngrade(old, target)) {
    if (!isPassed)
      list.onSide('before', () => rollBack(list, before, after, old, target, 'Before the point of no return'));
    list.onSide('past', () => allFromBackups(list, before, old));
    letGoAndAsk(list, before, old, 'From either side');
  } else {
    holdAgain(list, after);
    list.stage = 'Past the point of no return: downgrade the schema';
    const text = `Downgrade the schema. If the application has begun to use what ${formatVersion(old)} lacks, this refuses and names it.`;
    const downgrade = lua.downgradeSchema(downgradeArgumentFor(old));
    for (const set of after.filter(({ primary }) => primary && changesSchema))
      list.onSide('past', () => changeSchema(list, set, text, downgrade));
    letGoAndAsk(list, rollBack(list, before, after, old, target, 'From either side'), old);
  }
  return list.steps;
}
