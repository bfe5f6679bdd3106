/**
 * Invariant: whatever a system row refers to exists, in the snapshot and after each write of the log (alter.cc).
 *
 * The end of the log does not show all. Here the grant has its space at the end, and a start stops at the second line:
 *
 *   grant on space 512    the snapshot
 *   drop space 512        an old release leaves the grant
 *   create space 512      another space takes the id
 */
import { NONE, type RuleSubset, either, except } from '../../rules/subset.js';
import { SystemSpace } from '../../schema/model.js';
import { getOrAdd } from '../../util.js';
import type { Obstacle } from './obstacle.js';
import { REFERRING, type Reference, definedBy, keyOf } from './references.js';
import type { UpgradePath } from './upgrade-path.js';

interface Link extends Reference {
  table: number;
  /** Of the row that refers, as Lua. */
  key: string;
}

export interface Leftover extends Link {
  /** False if the log goes on to mend it. */
  isLive: boolean;
  /** The targets that are known to stop at it on these files. */
  stopping: RuleSubset;
  /** The others that are known to stop at it once it is in a snapshot, as it will be after the upgrade. */
  stoppingLater: RuleSubset;
}

const nameOf = ({ table, key, role, object }: Link): string => `${table} ${key} ${role} ${object}`;

/** The objects that exist at a point of the log, and the links to each object, whether it exists or not. */
class Links {
  readonly #objects = new Set<string>();
  readonly #links = new Map<string, Map<string, Link>>();

  /** Returns the row's links. */
  add(table: number, fields: unknown[]): Link[] {
    const defined = definedBy(table, fields);
    if (defined) this.#objects.add(defined);
    const links = this.#linksOf(table, fields);
    for (const link of links) getOrAdd(this.#links, link.object, () => new Map<string, Link>()).set(nameOf(link), link);
    return links;
  }

  /** Returns the links to what the row defined. */
  remove(table: number, fields: unknown[]): Link[] {
    for (const link of this.#linksOf(table, fields)) this.#links.get(link.object)?.delete(nameOf(link));
    const defined = definedBy(table, fields);
    if (!defined) return [];
    this.#objects.delete(defined);
    return [...(this.#links.get(defined)?.values() ?? [])];
  }

  #linksOf(table: number, fields: unknown[]): Link[] {
    const key = keyOf(table, fields);
    return REFERRING.get(table)!
      .references(fields)
      .map((reference) => ({ ...reference, table, key }));
  }

  readonly isBroken = ({ object }: Link): boolean => !this.#objects.has(object);

  broken(): Link[] {
    return [...this.#links].flatMap(([object, links]) => (this.#objects.has(object) ? [] : [...links.values()]));
  }
}

/** The targets that stop when they read the row, from a snapshot or else from a log. */
function stoppingAt(path: UpgradePath, { table, isLookedUp }: Link, isInSnapshot: boolean): RuleSubset {
  const checking = isLookedUp ? path.targetsHaving('checksReferences') : NONE;
  if (table === SystemSpace.truncate && isInSnapshot) return except(checking, path.having('skipsSnapshotTruncates'));
  const isSqlConstraint = table === SystemSpace.ckConstraint || table === SystemSpace.fkConstraint;
  return isSqlConstraint ? except(checking, path.having('sqlConstraintsAreCore')) : checking;
}

function findLeftovers(path: UpgradePath): Leftover[] {
  const links = new Links();
  const leftovers = new Map<string, Leftover>();
  const note = (link: Link, stopping: RuleSubset): Leftover => {
    const fresh = { ...link, isLive: false, stopping, stoppingLater: NONE };
    const leftover = getOrAdd(leftovers, nameOf(link), () => fresh);
    leftover.stopping = either(leftover.stopping, stopping);
    return leftover;
  };
  for (const table of REFERRING.keys()) for (const fields of path.inSnapshot(table)) links.add(table, fields);
  for (const link of links.broken()) if (link.isLookedUp) note(link, stoppingAt(path, link, true));

  for (const { table, before, after } of path.changes()) {
    if (!REFERRING.has(table)) continue;
    const inward = before ? links.remove(table, before) : [];
    const outward = after ? links.add(table, after) : [];
    for (const link of inward.filter(links.isBroken))
      if (link.guardsDrop) note(link, path.targetsHaving('checksReferences'));
    for (const link of outward.filter(links.isBroken)) if (link.isLookedUp) note(link, stoppingAt(path, link, false));
  }

  for (const link of links.broken()) {
    const leftover = note(link, NONE);
    leftover.isLive = true;
    leftover.stoppingLater = except(stoppingAt(path, link, true), leftover.stopping);
  }
  return [...leftovers.values()];
}

/** Both the obstacles and the doubts ask, and a schema may have many thousands of rows. */
const found = new WeakMap<UpgradePath, Leftover[]>();

export function leftoversIn(path: UpgradePath): Leftover[] {
  if (!found.has(path)) found.set(path, findLeftovers(path));
  return found.get(path)!;
}

/** Reads on from the name of the system space. */
export const describeLeftover = ({ key, role, object, isLive }: Leftover): string =>
  `${isLive ? 'has' : 'had'} the row ${key}, whose ${role} is the missing ${object}`;

/** A snapshot takes the values from memory, not from `_sequence_data`. Only dropping a sequence clears one there. */
const dropValue = (key: string): string =>
  [
    `do local id = unpack(${key})`,
    `box.space._sequence:replace({id, 1, 'spacecheck_leftover', 1, 1, 2, 1, 0, false})`,
    `box.space._sequence_data:replace({id, 1}) box.space._sequence_data:delete({id}) box.space._sequence:delete({id}) end`,
  ].join(' ');

/** A grant is still of use without its grantor, so it passes to `admin`. The server's own triggers refuse both writes. */
function cureOf({ table, key, role }: Leftover): string {
  if (table === SystemSpace.sequenceData) return dropValue(key);
  const write = role === 'grantor' ? `s.update, s, ${key}, {{'=', 1, 1}}` : `s.delete, s, ${key}`;
  return `do local s = box.space[${table}] s:run_triggers(false) local ok, problem = pcall(${write}) s:run_triggers(true) assert(ok, problem) end`;
}

export function* checkLeftovers(path: UpgradePath): Generator<Obstacle> {
  for (const leftover of leftoversIn(path)) {
    const { table, key, role, isLive, stopping, stoppingLater } = leftover;
    const space = path.spaceName(table);
    const subject = `${space} ${describeLeftover(leftover)}.`;
    const common = { space, subject, identity: `${key} ${role}`, before: isLive ? [cureOf(leftover)] : [] };
    yield { ...common, cause: isLive ? 'leftover-system-row' : 'retired-definition', under: stopping };
    yield {
      ...common,
      cause: 'leftover-system-row',
      kind: 'behaviour-change',
      under: stoppingLater,
      subject: `${subject} The server starts on these files, but not on its next snapshot.`,
    };
  }
}
