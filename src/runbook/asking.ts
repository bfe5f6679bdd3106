/** The steps that ask the servers: first whether they are as the runbook assumes, and last whether they are as able as they were. */
import { type Version, formatVersion } from '../rules/version.js';
import { type Node, type NodeSet, idsOf, nodesOf, writesIn } from './cluster.js';
import * as lua from './console.js';
import type { StepList } from './steps.js';

function roleOf(set: NodeSet, node: Node): lua.Role {
  if (node === set.primary) return 'primary';
  if (writesIn(set, node)) return 'writer';
  return node === set.successor ? 'successor' : 'replica';
}

/** `releasesOf` gives those that an instance may be running. */
export function askFirst(list: StepList, sets: NodeSet[], releasesOf: (node: Node) => string[]): void {
  list.stage = 'Ask the servers';
  const text =
    'Check its release, its role and its replication. If this fails, write the runbook again with the flag that it names.';
  for (const set of sets)
    for (const node of nodesOf(set))
      list.add(node, 'lua', text, { lua: lua.check(roleOf(set, node), releasesOf(node), set.sources) });
}

export function holdStill(list: StepList, sets: NodeSet[]): void {
  list.stage = 'Hold failover and the rebalancer';
  const cartridges = sets.filter(({ isCartridge, primary }) => isCartridge && primary);
  for (const { primary } of cartridges.filter(({ successor }) => successor))
    list.add(primary!, 'lua', "Put it first in its set's priority, so that it still leads without failover.", {
      lua: lua.takeWrites(false),
    });
  // Its own pause is lost at a restart, and a restarted replica then takes writes for a moment.
  if (cartridges.length > 0)
    list.add(cartridges[0]!.primary!, 'lua', "Pause Cartridge's failover for the whole cluster, by disabling it.", {
      lua: lua.PAUSE_CARTRIDGE,
    });
  // Members leave a Raft failover one by one, and the last ones may start a term that the leader does not own.
  for (const { primary } of cartridges.filter((set) => set.successor && set.needsPromotion))
    list.add(primary!, 'lua', 'Promote it again, if that pause has made it read-only.', {
      lua: `require('fiber').sleep(1) ${lua.WRITE_AGAIN}`,
      until: lua.IS_WRITABLE,
    });
  for (const set of sets.filter(needsHandsOnFailover))
    list.add(
      nodesOf(set).at(-1)!,
      'configure',
      "Turn automatic failover off for its replica set. With elections, set election_mode = 'manual' on every candidate, for its restarts too.",
    );
  for (const node of storagesIn(sets))
    list.add(node, 'lua', 'Hold the rebalancer, and let the moves that have begun end.', {
      lua: lua.HOLD_REBALANCER,
      until: lua.NO_BUCKET_MOVES,
    });
}

const needsHandsOnFailover = (set: NodeSet): boolean => !set.isCartridge && nodesOf(set).length > 1;
const storagesIn = (sets: NodeSet[]): Node[] => sets.flatMap(nodesOf).filter(({ isStorage }) => isStorage);

/** A stateful failover remembers its leaders, and would give them the lead again without waiting for the last writes. */
function resumeCartridge(list: StepList, all: NodeSet[]): void {
  const sets = all.filter(({ isCartridge, primary }) => isCartridge && primary);
  if (sets.length === 0) return;
  const replicated = sets.filter(({ replicas }) => replicas.length > 0);
  for (const { primary, replicas } of replicated) {
    list.add(primary!, 'lua', 'If it did not lead before the upgrade, this stops its writes.', {
      lua: lua.GIVE_THE_LEAD_BACK,
      until: lua.hasGivenTheLeadBack(idsOf(replicas)),
    });
    for (const node of replicas)
      list.add(node, 'lua', 'If it led before the upgrade, this lets it lead again.', { lua: lua.TAKE_THE_LEAD_BACK });
  }
  list.add(sets[0]!.primary!, 'lua', "Resume Cartridge's failover, in the mode that it had.", {
    lua: lua.RESUME_CARTRIDGE,
  });
  for (const { primary } of replicated)
    list.add(primary!, 'lua', 'Give its set the priority that it had.', { lua: lua.RESTORE_PRIORITY });
}

/** Undoes each temporary setting, and then asks. `sets` are as they stand by now, and run `release`. */
export function letGoAndAsk(list: StepList, sets: NodeSet[], release: Version, prefix = ''): void {
  const named = (stage: string): string => (prefix ? `${prefix}: ${stage[0]!.toLowerCase()}${stage.slice(1)}` : stage);
  list.stage = named('Let failover and the rebalancer go');
  for (const set of sets.filter(needsHandsOnFailover))
    for (const node of nodesOf(set))
      list.add(
        node,
        'lua',
        'Undo the read-only start, if it is a writer or takes part in elections. Do the same in its configuration.',
        { lua: lua.restore(writesIn(set, node)) },
      );
  for (const node of storagesIn(sets)) list.add(node, 'lua', 'Let the rebalancer go.', { lua: lua.RELEASE_REBALANCER });
  for (const set of sets.filter(needsHandsOnFailover))
    list.add(
      nodesOf(set).at(-1)!,
      'configure',
      'Turn failover on again for its replica set, with the election_mode that each member had.',
    );
  resumeCartridge(list, sets);
  list.stage = named('Ask the servers again');
  for (const set of sets)
    for (const node of nodesOf(set))
      list.add(node, 'lua', 'Check that it replicates, and is as able to write and to be elected as before.', {
        lua: lua.finish(writesIn(set, node), formatVersion(release), set.sources),
      });
}
