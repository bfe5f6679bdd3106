/** The way back to the old release, from either side of the point of no return. */
import { downgradeArgumentFor } from '../audit/upgrade/distance.js';
import { type Version, formatVersion, hasTrait, schemaVersionOf } from '../rules/version.js';
import { type NodeSet, nodesOf } from './cluster.js';
import * as lua from './console.js';
import { holdStill, letGo } from './preparation.js';
import { type Roll, changeSchema, restartPrimary, restartReplicas, successorIn } from './rolling.js';
import { type Step, StepList } from './steps.js';

/** Whether the old release starts on what the new one has written, after a downgrade if that is needed. */
export function canReturn(old: Version, target: Version): boolean {
  if (hasTrait(target, 'queueVclock') && !hasTrait(old, 'queueVclock')) return false;
  if (schemaVersionOf(old) === schemaVersionOf(target)) return true;
  return hasTrait(target, 'downgrades') && hasTrait(old, 'reachedByDowngrade');
}

function byBackup(sets: NodeSet[], old: Version): Step[] {
  const [list, release] = [new StepList(), formatVersion(old)];
  list.stage = 'Before the point of no return, leaving out the instances that still run the old release';
  const replicas = sets.flatMap((set) => (set.isRouter ? nodesOf(set) : set.replicas));
  for (const { primary, isRouter } of sets)
    if (primary && !isRouter)
      list.add(primary, 'lua', 'Let it take writes, if they were stopped.', {
        lua: lua.takeWrites(false),
        until: lua.IS_WRITABLE,
      });
  for (const node of replicas) list.add(node, 'manual', 'Stop it, and put its backup in place of its files.');
  for (const node of replicas) {
    const text = `Start it on ${release}. If the primary no longer has the logs that it needs, empty its directory and let it join anew.`;
    list.add(node, 'restart', text, {
      release,
      readOnly: sets.every(({ primary }) => primary !== node),
      until: lua.HAS_STARTED,
    });
  }
  for (const node of replicas) list.add(node, 'manual', 'Wait until it has caught up.', { until: lua.IS_UP });
  for (const step of list.steps) step.side = 'before';
  list.stage = 'Past the point of no return';
  for (const node of sets.flatMap(nodesOf)) {
    const text = `${release} does not start on what the new release has written. Stop it, keep its files aside, and put its backup in their place. The writes since the backup are lost.`;
    list.add(node, 'manual', text, { side: 'past' });
  }
  for (const set of sets)
    for (const node of nodesOf(set).toReversed())
      list.add(node, 'restart', `Start it on ${release}.`, {
        side: 'past',
        release,
        readOnly: node !== set.primary,
        until: lua.HAS_STARTED,
      });
  list.stage = 'From either side: let failover and the rebalancer go';
  letGo(list, sets);
  return list.steps;
}

/** `before` are the sets as they stand, and `after` as the runbook leaves them. */
export function wayBack(before: NodeSet[], after: NodeSet[], old: Version, target: Version): Step[] {
  if (!canReturn(old, target)) return byBackup(before, old);
  const list = new StepList();
  const release = formatVersion(old);
  list.stage = 'Hold failover and the rebalancer';
  holdStill(list, after);
  if (schemaVersionOf(old) !== schemaVersionOf(target)) {
    list.stage = 'Past the point of no return: downgrade the schema';
    const first = list.steps.length;
    for (const { primary, replicas } of after) {
      if (!primary) continue;
      const text = `Downgrade the schema. If the application has begun to use what ${release} lacks, this refuses and names it.`;
      changeSchema(list, primary, replicas, text, lua.downgradeSchema(downgradeArgumentFor(old)));
    }
    for (const step of list.steps.slice(first)) step.side = 'past';
  }
  list.stage = `From either side: restart on ${release} with its own configuration, leaving out the steps of an instance that still runs it`;
  const roll: Roll = { to: old, isDue: () => true };
  const restored = after.toReversed().map((set) => {
    const original = before[after.indexOf(set)]!.primary;
    // It is the new release that now gives the lead away.
    const upgraded = { ...set, primary: set.primary && { ...set.primary, release: target } };
    restartReplicas(list, upgraded, roll);
    return restartPrimary(list, upgraded, roll, successorIn(set, original));
  });
  list.stage = 'Let failover and the rebalancer go';
  letGo(list, restored);
  return list.steps;
}
