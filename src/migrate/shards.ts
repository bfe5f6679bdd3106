/** One change for a folder of instances: a plan for each replica set, and no output unless all of them are safe. */
import { dirname, join, relative, resolve } from 'node:path';
import { type Copy, copiesAmong, doubtAbout } from '../audit/cluster/copies.js';
import { primaryIdOf } from '../audit/cluster/member.js';
import { dataTimeOf } from '../audit/instance-report.js';
import { SpacecheckError, usage } from '../errors.js';
import { type Location, carrying, inputsOf, locateAll } from '../files/locate.js';
import { requireOutside } from '../files/user-files.js';
import { Workspace } from '../scratch/workspace.js';
import type { Instance } from '../storage/instance.js';
import { withInstance } from '../storage/load.js';
import { groupBy } from '../util.js';
import type { RepairOptions } from './migrate.js';
import { type Plan, planExitCode } from './plan-types.js';
import { SharedKeys } from './shared-keys.js';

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
  /** The instances that have none of the spaces to change, such as routers. */
  leftOut: string[];
  /** The directories that were left out as copies of an instance. */
  copies: { path: string; copyOf: string }[];
}

interface Member extends Copy {
  location: Location;
  replicaSet: string;
  isPrimary: boolean;
  spaceNames: string[];
}

/** One plan to make: for a replica set, or with --out for an instance. */
interface Planned extends Member {
  /** Counts the replica sets. */
  shard: number;
  members: string[];
  /** The changes of spaces that only other instances have. */
  leaveOut: string[];
}

export type Planner = (location: Location, own: RepairOptions) => Promise<Plan>;

/** The instances under the paths, if there are several. */
export function shardsUnder(paths: string[], options: RepairOptions): Location[] | undefined {
  const locations = locateAll(paths, options);
  return locations.length > 1 ? locations : undefined;
}

function membersAt(locations: Location[], options: RepairOptions): Promise<Member[]> {
  const memberOf = (location: Location, instance: Instance): Member => ({
    location,
    path: location.path,
    ...(location.name !== undefined && { name: location.name }),
    uuid: instance.files.snapshot.instance,
    vclock: instance.vclock,
    dataTime: dataTimeOf(instance),
    ...(instance.files.logs.length === 0 && { snapshotOnly: true }),
    replicaSet: instance.catalog.replicaSet ?? location.path,
    isPrimary: instance.catalog.replicaIdOf(instance.files.snapshot.instance) === primaryIdOf(instance),
    spaceNames: instance.spaces.map(({ name }) => name.normalize()),
  });
  return Workspace.with(options, async (workspace) => {
    const members: Member[] = [];
    for (const location of locations)
      members.push(await withInstance(location, options, workspace, (own) => Promise.resolve(memberOf(location, own))));
    return members;
  });
}

function copiesIn(members: Member[]): ShardPlans['copies'] {
  return copiesAmong(members).flatMap(({ original, copies, doubtful }) => {
    const rivals = doubtful.map(({ path }) => path);
    if (rivals.length > 0) throw usage(doubtAbout(original.path, rivals));
    return copies.map(({ path }) => ({ path, copyOf: original.path }));
  });
}

/** `changes` each begin with SPACE and a dot. One that no instance has the space for stays in, and gets its error. */
function toPlan(members: Member[], changes: string[], isOffline: boolean): Planned[] {
  const has = ({ spaceNames }: Member, change: string): boolean =>
    spaceNames.some((name) => change.normalize().startsWith(`${name}.`));
  return [...groupBy(members, ({ replicaSet }) => replicaSet).values()].flatMap((set, shard) =>
    (isOffline ? set : [set.find(({ isPrimary }) => isPrimary) ?? set[0]!]).map((member) => ({
      ...member,
      shard,
      members: set.map(({ location }) => location.path),
      leaveOut: changes.filter((change) => !has(member, change) && members.some((other) => has(other, change))),
    })),
  );
}

/** The deepest folder that holds them all. */
function folderOf(paths: string[], locations: Location[]): string {
  if (paths.length === 1) return paths[0]!;
  let folder = dirname(resolve(locations[0]!.path));
  while (locations.some(({ path }) => relative(folder, path).startsWith('..') || resolve(path) === folder))
    folder = dirname(folder);
  return folder;
}

/** `out` and `lua` name folders, which get a directory for each instance or a script for each replica set. */
export async function planShards(
  paths: string[],
  locations: Location[],
  changes: string[],
  options: RepairOptions,
  plan: Planner,
): Promise<ShardPlans> {
  const { out, lua } = options;
  if (options.writeChoices !== undefined)
    throw usage(`choices are made for one instance; give one of them, such as ${locations[0]!.path}`);
  for (const folder of [out, lua]) if (folder !== undefined) requireOutside(folder, locations.flatMap(inputsOf));
  const found = await membersAt(locations, options);
  const copies = copiesIn(found);
  const copyPaths = new Set(copies.map(({ path }) => path));
  const originals = found.filter(({ path }) => !copyPaths.has(path));
  const all = toPlan(originals, changes, out !== undefined);
  const isLeftOut = ({ leaveOut }: Planned): boolean => changes.length > 0 && leaveOut.length === changes.length;
  const planned = all.filter((own) => !isLeftOut(own));
  // An archive among the shards may be one more of them, whichever instance it was noted with.
  const around = locations.flatMap(({ unread = [] }) => unread.filter(({ isOwn }) => !isOwn));
  if (planned[0]) planned[0].location = carrying(planned[0].location, around);
  const folder = folderOf(paths, locations);

  async function planOne(own: Planned, more: RepairOptions): Promise<Shard> {
    const { location, replicaSet, members, isPrimary, leaveOut } = own;
    const name = location.name ?? relative(folder, location.path);
    const outputs = { out: out && join(out, name), lua: lua && join(lua, name, 'migrate.lua') };
    const made = await plan(location, { ...options, ...outputs, leaveOut, ...more }).catch((error: unknown) => {
      const isAboutSchema = error instanceof SpacecheckError && error.code === 'USAGE';
      throw isAboutSchema ? usage(`${location.path}: ${error.message}`) : error;
    });
    if (lua !== undefined && !isPrimary)
      made.notes.push(
        "The primary's files are not here, so this is planned from a replica's. Run the script on the primary.",
      );
    return { replicaSet: replicaSet === location.path ? null : replicaSet, members, plan: made };
  }

  const shards = await Workspace.with(options, async (workspace) => {
    const [tried, keys] = [[] as Shard[], new SharedKeys(workspace)];
    for (const own of planned)
      tried.push(await planOne(own, { withoutWriting: true, amongShards: (draft) => keys.add(draft, own.shard) }));
    for (const { shard, finding } of await keys.findings()) {
      const { plan: blocked } = tried[planned.findIndex((own) => own.shard === shard)]!;
      if (!blocked.blockers.some(({ id }) => id === finding.id)) blocked.blockers.push(finding);
      blocked.verdict = 'blocked';
    }
    return tried;
  });
  const isBlocked = (): boolean => shards.some((shard) => shard.plan.verdict === 'blocked');
  if ((out ?? lua) !== undefined && !isBlocked())
    for (const [i, own] of planned.entries()) shards[i] = await planOne(own, { amongShards: () => Promise.resolve() });
  return {
    schemaVersion: 1,
    command: shards[0]!.plan.command,
    verdict: isBlocked() ? 'blocked' : shards[0]!.plan.verdict,
    path: folder,
    shards,
    leftOut: all.filter(isLeftOut).map(({ location }) => location.path),
    copies,
  };
}

export function shardsExitCode({ shards }: ShardPlans): number {
  const codes = shards.map(({ plan }) => planExitCode(plan));
  return codes.includes(1) ? 1 : Math.max(...codes);
}
