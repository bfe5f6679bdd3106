/**
 * Takes replica sets from one release to another, in either direction, with writes stopped only during a switch.
 *
 *   a (primary), b, c     restart b, restart c, make a read-only, wait for b, make b writable, restart a
 */
import { type Version, formatVersion, hasTrait } from '../rules/version.js';
import { type Node, type NodeSet, idsOf, nodesOf } from './cluster.js';
import * as lua from './console.js';
import type { StepList } from './steps.js';

export interface Roll {
  to: Version;
  /** Whether an instance does not run that release yet. */
  isDue: (node: Node) => boolean;
  /** What an instance needs just before it stops. */
  prepare?: (node: Node) => void;
}

/** `leader` is the member that takes writes meanwhile, if one does. */
function restart(
  list: StepList,
  set: NodeSet,
  node: Node,
  { to, prepare }: Roll,
  readOnly: boolean,
  leader?: Node,
): void {
  const release = formatVersion(to);
  prepare?.(node);
  list.add(node, 'lua', 'Take a snapshot, so that there is little log to replay.', { lua: lua.SNAPSHOT });
  const plainly = readOnly ? 'read-only' : 'writable. It serves nothing meanwhile';
  const text = `Stop it, and start it on ${release}, ${set.isCartridge ? 'with upgrade_schema off' : plainly}.`;
  list.add(node, 'restart', text, { release, readOnly, until: lua.isUp(release, set.sources) });
  // A snapshot waits for synchronous writes, and so for a leader.
  if (leader && set.needsPromotion && !set.isCartridge)
    list.add(leader, 'lua', 'Promote it again, if it lost its quorum during that restart.', { lua: lua.KEEP_THE_LEAD });
  if (readOnly)
    list.add(node, 'lua', 'Take a snapshot, by which a later audit knows its release.', { lua: lua.SNAPSHOT });
  if (node.isStorage)
    list.add(node, 'lua', 'Hold the rebalancer again, since a restart lets it go.', { lua: lua.HOLD_REBALANCER });
}

export function makeWritable(list: StepList, set: NodeSet, node: Node, release: Version): void {
  const promotes = set.needsPromotion && hasTrait(release, 'queueNeedsOwner');
  const text = `Let it take writes${promotes ? ', and own the queue of synchronous writes' : ''}.`;
  list.add(node, 'lua', text, { lua: lua.takeWrites(promotes), until: lua.IS_WRITABLE });
}

function stopWrites(list: StepList, node: Node, heir: Node): void {
  const text =
    'Stop its writes, and wait until the member that takes them over has them all. If that one cannot take over, set read_only to false here again.';
  list.add(node, 'lua', text, {
    lua: node.member.cartridge ? `${lua.NEED_HEALTHY_CARTRIDGE} ${lua.STOP_WRITES}` : lua.STOP_WRITES,
    until: lua.haveAllWrites([heir.member.id!]),
  });
}

export function restartReplicas(list: StepList, set: NodeSet, roll: Roll): void {
  for (const replica of set.replicas.filter(roll.isDue)) {
    list.turn = replica.name;
    if (set.primary && set.writers.includes(replica)) stopWrites(list, replica, set.primary);
    restart(list, set, replica, roll, true, set.primary);
  }
}

/** Whether the primary must be gone before its successor is promoted: a release that has no promotion stops replicating at one. */
export const goesFirst = ({ needsPromotion, primary }: NodeSet): boolean =>
  needsPromotion && !hasTrait(primary!.release, 'queueNeedsOwner');

/** The set once its successor leads. A primary that had a second writer for a successor stays a writer. */
export function switched(set: NodeSet): NodeSet {
  const [primary, successor] = [set.primary!, set.successor!];
  return {
    ...set,
    primary: successor,
    successor: primary,
    replicas: nodesOf(set).filter((node) => node !== successor),
    writers: set.writers.map((node) => (node === successor ? primary : node)),
  };
}

/** After `restartReplicas`. Returns the set as it is afterwards. */
export function restartPrimary(list: StepList, set: NodeSet, roll: Roll): NodeSet {
  const { primary, successor } = set;
  if (!primary || !roll.isDue(primary)) return set;
  list.turn = set.name;
  if (!successor) {
    // Once promoted, an instance starts read-only whatever it is told.
    restart(list, set, primary, roll, set.needsPromotion);
    if (set.needsPromotion) makeWritable(list, set, primary, roll.to);
    return set;
  }
  stopWrites(list, primary, successor);
  const isFirst = goesFirst(set) && !set.isCartridge;
  if (isFirst) restart(list, set, primary, roll, true);
  makeWritable(list, isFirst || !goesFirst(set) ? set : { ...set, needsPromotion: false }, successor, roll.to);
  if (!set.isCartridge)
    list.add(
      successor,
      'configure',
      "Name it as the primary wherever that is written down: in config.yaml, in vshard's configuration on routers and storages, and in the clients. vshard needs nothing with master = 'auto'.",
    );
  if (!isFirst) restart(list, set, primary, roll, true, successor);
  if (!set.isCartridge) return switched(set);
  // A stateful failover would give the lead back by itself when it is resumed, and not wait for the last writes.
  stopWrites(list, successor, primary);
  makeWritable(list, set, primary, roll.to);
  return set;
}

/** `change` upgrades or downgrades the schema on the primary. It reaches the replicas through the log. */
export function changeSchema(list: StepList, { primary, replicas }: NodeSet, text: string, change: string): void {
  list.add(primary!, 'lua', text, { lua: change, until: lua.haveNotedWrites(idsOf(replicas)) });
}
