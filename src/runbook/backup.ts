/**
 * A backup of a replica set that restores. Its members are copied one after another while writes go on:
 *
 *   primary   snapshot at 1:100, and then its logs up to 1:130
 *   replica   snapshot at 1:120
 *
 * So the restored primary has every write of its own that a replica has, and the logs that each replica needs.
 */
import { spoilsSnapshot } from '../causes/catalogue.js';
import { type Node, type NodeSet, idsOf, nodesOf, writesIn } from './cluster.js';
import * as lua from './console.js';
import type { StepList } from './steps.js';

function copyText({ report, member }: Node, keepsLogs: boolean): string {
  const settings = member.cartridge
    ? 'its configuration, and the config/ folder and .tarantool.cookie of its working directory'
    : 'its configuration';
  const text = report.findings.some(spoilsSnapshot)
    ? `Copy all its snapshots, logs and vinyl files to another disk as they are, with ${settings}. Take no snapshot first: its release would not start on one.`
    : `Run box.snapshot(), then box.backup.start(). Copy the files that it lists to another disk, with their folders, and ${settings}.${keepsLogs ? '' : ' Then run box.backup.stop().'}`;
  return `${text} Keep any backup that was taken before the upgrade began.`;
}

/** With `waits`, no replica is copied before it has what the writers' snapshots have. That needs sound replication. */
export function backUp(list: StepList, sets: NodeSet[], waits: boolean): void {
  list.stage = 'Back up';
  const members = sets.flatMap((set) => nodesOf(set).map((node) => ({ set, node })));
  const writers = members.filter(({ set, node }) => writesIn(set, node) && nodesOf(set).length > 1);
  for (const { node } of writers) list.add(node, 'backup', copyText(node, true));
  for (const { set, node } of waits ? writers : [])
    list.add(node, 'lua', 'Wait until the other members have all that its snapshot has.', {
      lua: lua.NOTE_LSN,
      until: lua.haveNotedWrites(idsOf(nodesOf(set).filter((other) => other !== node))),
    });
  for (const { node } of members.filter((own) => !writers.includes(own)))
    list.add(node, 'backup', copyText(node, false));
  for (const { node } of writers)
    list.add(
      node,
      'manual',
      'Add all its .xlog files to its backup now, since they close the gaps between the members. Then run box.backup.stop().',
    );
}
