/** One change for a folder of instances: a plan for each replica set, and no output unless all of them are safe. */
import { join, relative } from 'node:path';
import { usage } from '../errors.js';
import { type Location, inputsOf, locate } from '../files/locate.js';
import { requireOutside } from '../files/user-files.js';
import { Workspace } from '../scratch/workspace.js';
import type { Instance } from '../storage/instance.js';
import { withInstance } from '../storage/load.js';
import { getOrAdd } from '../util.js';
import type { RepairOptions } from './migrate.js';
import { type Plan, planExitCode } from './plan-types.js';

export interface Shard {
  replicaSet: string | null;
  /** The paths of its instances that were found. */
  members: string[];
  /** Made from the primary's files. With --out there is a shard for every instance. */
  plan: Plan;
}

export interface ShardPlans {
  schemaVersion: 1;
  command: Plan['command'];
  verdict: Plan['verdict'];
  path: string;
  shards: Shard[];
}

interface Member {
  location: Location;
  replicaSet: string | null;
  isPrimary: boolean;
}

/** Files do not say who is read-only. The primary is taken to be whoever wrote last, or else most. */
function isPrimary({ catalog, files, lastWriter, vclock }: Instance): boolean {
  const ownId = catalog.replicaIdOf(files.snapshot.instance);
  const [busiest] =
    Object.entries(vclock)
      .filter(([id]) => id !== '0')
      .sort(([, a], [, b]) => b - a)[0] ?? [];
  return ownId === (lastWriter || Number(busiest));
}

/** The instances under a path, if there are several. */
export function shardsUnder(path: string, options: RepairOptions): Location[] | undefined {
  const locations = locate(path, options);
  return locations.length > 1 ? locations : undefined;
}

/** `out` and `lua` name folders, which get a directory for each instance or a script for each replica set. */
export async function planShards(
  path: string,
  locations: Location[],
  options: RepairOptions,
  plan: (location: Location, own: RepairOptions) => Promise<Plan>,
): Promise<ShardPlans> {
  const { out, lua } = options;
  if (options.writeChoices !== undefined)
    throw usage(`choices are made for one instance; give one of them, such as ${locations[0]!.path}`);
  for (const folder of [out, lua]) if (folder !== undefined) requireOutside(folder, locations.flatMap(inputsOf));
  const sets = new Map<string, Member[]>();
  await Workspace.with(options, async (workspace) => {
    for (const location of locations) {
      const member = await withInstance(location, options.source, workspace, (instance) =>
        Promise.resolve({ location, replicaSet: instance.catalog.replicaSet ?? null, isPrimary: isPrimary(instance) }),
      );
      getOrAdd(sets, member.replicaSet ?? location.path, () => []).push(member);
    }
  });
  const planned = [...sets.values()].flatMap((members) => {
    const chosen = out === undefined ? [members.find((member) => member.isPrimary) ?? members[0]!] : members;
    return chosen.map((member) => ({ ...member, members: members.map(({ location }) => location.path) }));
  });
  const planAll = async (optionsOf: (name: string) => RepairOptions): Promise<Shard[]> => {
    const shards: Shard[] = [];
    for (const { location, replicaSet, members, isPrimary: isOwn } of planned) {
      const own = await plan(location, { ...options, ...optionsOf(location.name ?? relative(path, location.path)) });
      if (lua !== undefined && !isOwn)
        own.notes.push(
          "The primary's files are not here, so this is planned from a replica's. Run the script on the primary.",
        );
      shards.push({ replicaSet, members, plan: own });
    }
    return shards;
  };
  const outputs = (name: string): RepairOptions => ({
    out: out && join(out, name),
    lua: lua && join(lua, name, 'migrate.lua'),
  });
  let shards = await planAll((name) => ({ ...outputs(name), withoutWriting: true }));
  const isBlocked = (): boolean => shards.some((shard) => shard.plan.verdict === 'blocked');
  if ((out ?? lua) !== undefined && !isBlocked()) shards = await planAll(outputs);
  return {
    schemaVersion: 1,
    command: shards[0]!.plan.command,
    verdict: isBlocked() ? 'blocked' : shards[0]!.plan.verdict,
    path,
    shards,
  };
}

export function shardsExitCode({ shards }: ShardPlans): number {
  const codes = shards.map(({ plan }) => planExitCode(plan));
  return codes.includes(1) ? 1 : Math.max(...codes);
}
