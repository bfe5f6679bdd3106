/**
 * Takes replica sets from one release to another, in either direction, with writes stopped only during a switch.
 *
 *   a (primary), b, c     restart b, restart c, make a read-only, wait for b, make b writable, restart a
 */
import { type Version, formatVersion, hasTrait } from '../rules/version.js';
import type { Node, NodeSet } from './cluster.js';
import * as lua from './console.js';
import type { StepList } from './steps.js';

export interface Roll {
  to: Version;
  /** Whether an instance does not run that release yet. */
  isDue: (node: Node) => boolean;
  /** What an instance needs just before it stops. */
  prepare?: (node: Node) => void;
}

export function restart(list: StepList, node: Node, { to, prepare }: Roll, readOnly: boolean): void {
  const release = formatVersion(to);
  prepare?.(node);
  list.add(node, 'lua', 'Take a snapshot, so that there is little log to replay.', { lua: lua.SNAPSHOT });
  const text = `Stop it, and start it on ${release}, ${readOnly ? 'read-only' : 'writable. It serves nothing meanwhile'}.`;
  list.add(node, 'restart', text, { release, readOnly, until: lua.IS_UP });
  if (readOnly)
    list.add(node, 'lua', 'Take a snapshot, by which a later audit knows its release.', { lua: lua.SNAPSHOT });
  if (node.isStorage)
    list.add(node, 'lua', 'Hold the rebalancer again, since a restart lets it go.', { lua: lua.HOLD_REBALANCER });
}

function makeWritable(list: StepList, set: NodeSet, node: Node, { to }: Roll): void {
  const promotes = set.needsPromotion && hasTrait(to, 'queueNeedsOwner');
  const text = `Let it take writes${promotes ? ', and own the queue of synchronous writes' : ''}.`;
  list.add(node, 'lua', text, { lua: lua.takeWrites(promotes), until: lua.IS_WRITABLE });
}

/** The replica that takes over. An anonymous one cannot. */
export const successorIn = ({ replicas }: NodeSet, preferred?: Node): Node | undefined =>
  replicas.find((node) => node === preferred) ?? replicas.find(({ member }) => member.id !== null);

export function restartReplicas(list: StepList, { replicas }: NodeSet, roll: Roll): void {
  for (const replica of replicas.filter(roll.isDue)) restart(list, replica, roll, true);
}

/** After `restartReplicas`. Returns the set as it is afterwards. */
export function restartPrimary(list: StepList, set: NodeSet, roll: Roll, successor = successorIn(set)): NodeSet {
  const { primary } = set;
  if (!primary || !roll.isDue(primary)) return set;
  if (!successor) {
    // Once promoted, an instance starts read-only whatever it is told.
    restart(list, primary, roll, set.needsPromotion);
    if (set.needsPromotion) makeWritable(list, set, primary, roll);
    return set;
  }
  list.add(primary, 'lua', `Stop its writes, and wait until ${successor.name} has them all.`, {
    lua: lua.STOP_WRITES,
    until: lua.hasAllWrites(successor.member.id!),
  });
  // A release that has no promotion stops replicating at one, so it must be gone first.
  const goesFirst = set.needsPromotion && !hasTrait(primary.release, 'queueNeedsOwner');
  if (goesFirst) restart(list, primary, roll, true);
  makeWritable(list, set, successor, roll);
  list.add(
    successor,
    'configure',
    `Name it as the primary, in place of ${primary.name}, wherever that is written down: in config.yaml, in vshard's configuration on routers and storages, and in the clients. vshard needs nothing with master = 'auto'.`,
  );
  if (!goesFirst) restart(list, primary, roll, true);
  if (set.needsPromotion && !goesFirst)
    list.add(successor, 'lua', 'Promote it again, if it lost its quorum during that restart.', {
      lua: lua.KEEP_THE_LEAD,
      until: lua.IS_WRITABLE,
    });
  return { ...set, primary: successor, replicas: [primary, ...set.replicas.filter((node) => node !== successor)] };
}

/** `change` upgrades or downgrades the schema on the primary. It reaches the replicas through the log. */
export function changeSchema(list: StepList, node: Node, replicas: Node[], text: string, change: string): void {
  const ids = replicas.flatMap(({ member }) => member.id ?? []);
  list.add(node, 'lua', text, { lua: change, until: lua.haveTheSchema(ids) });
}
