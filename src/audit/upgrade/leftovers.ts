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

interface Link {
  table: number;
  /** The row that refers. One row always comes as the same array. */
  fields: unknown[];
  reference: Reference;
}

export interface Leftover extends Reference {
  table: number;
  /** Of the row that refers, as Lua. */
  key: string;
  /** False if the log goes on to mend it. */
  isLive: boolean;
  /** The targets that are known to stop at it on these files. */
  stopping: RuleSubset;
  /** The others that are known to stop at it once it is in a snapshot, as it will be after the upgrade. */
  stoppingLater: RuleSubset;
}

/** The objects that exist at a point of the log, and the links to each object, whether it exists or not. */
class Links {
  readonly #objects = new Set<string>();
  readonly #to = new Map<string, Set<Link>>();
  readonly #from = new Map<unknown[], Link[]>();

  /** Returns the row's links. */
  add(table: number, fields: unknown[]): Link[] {
    const defined = definedBy(table, fields);
    if (defined) this.#objects.add(defined);
    const references = REFERRING.get(table)!.references(fields);
    const links = references.map((reference) => ({ table, fields, reference }));
    this.#from.set(fields, links);
    for (const link of links) getOrAdd(this.#to, link.reference.object, () => new Set<Link>()).add(link);
    return links;
  }

  /** Returns the links to what the row defined. */
  remove(table: number, fields: unknown[]): Link[] {
    for (const link of this.#from.get(fields) ?? []) this.#to.get(link.reference.object)!.delete(link);
    const defined = definedBy(table, fields);
    if (!defined) return [];
    this.#objects.delete(defined);
    return [...(this.#to.get(defined) ?? [])];
  }

  readonly isBroken = ({ reference }: Link): boolean => !this.#objects.has(reference.object);

  broken(): Link[] {
    const broken: Link[] = [];
    for (const [object, links] of this.#to) if (!this.#objects.has(object)) for (const link of links) broken.push(link);
    return broken;
  }
}

/** The targets that stop when they read the row, from a snapshot or else from a log. */
function stoppingAt(path: UpgradePath, { table, reference }: Link, isInSnapshot: boolean): RuleSubset {
  const checking = reference.isLookedUp ? path.targetsHaving('checksReferences') : NONE;
  if (table === SystemSpace.truncate && isInSnapshot) return except(checking, path.having('skipsSnapshotTruncates'));
  const isSqlConstraint = table === SystemSpace.ckConstraint || table === SystemSpace.fkConstraint;
  return isSqlConstraint ? except(checking, path.having('sqlConstraintsAreCore')) : checking;
}

function findLeftovers(path: UpgradePath): Leftover[] {
  const links = new Links();
  const leftovers = new Map<string, Leftover>();
  const note = ({ table, fields, reference }: Link, stopping: RuleSubset): Leftover => {
    const key = keyOf(table, fields);
    const fresh = { ...reference, table, key, isLive: false, stopping, stoppingLater: NONE };
    const leftover = getOrAdd(leftovers, `${table} ${key} ${reference.role} ${reference.object}`, () => fresh);
    leftover.stopping = either(leftover.stopping, stopping);
    return leftover;
  };
  for (const table of REFERRING.keys()) for (const fields of path.inSnapshot(table)) links.add(table, fields);
  for (const link of links.broken()) if (link.reference.isLookedUp) note(link, stoppingAt(path, link, true));

  for (const { table, before, after } of path.changes()) {
    if (!REFERRING.has(table)) continue;
    const inward = before ? links.remove(table, before) : [];
    const outward = after ? links.add(table, after) : [];
    for (const link of inward.filter(links.isBroken))
      if (link.reference.guardsDrop) note(link, path.targetsHaving('checksReferences'));
    for (const link of outward.filter(links.isBroken))
      if (link.reference.isLookedUp) note(link, stoppingAt(path, link, false));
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
