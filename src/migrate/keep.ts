/** Which row of each duplicate group stays. That is the operator's decision: a policy, or a file of choices. */
import type { Located } from '../audit/findings.js';
import { PLAN_REMEDIES } from '../causes/plan-remedies.js';
import { malformed } from '../errors.js';
import { readJson, requireFormat } from '../files/user-files.js';
import { viewOf } from '../msgpack/tuple.js';
import { compareKeys } from '../rules/compare.js';
import { ruleSet } from '../rules/rule-sets.js';
import { keyOf } from '../schema/keys.js';
import type { Part } from '../schema/model.js';
import { getOrAdd, isRecord } from '../util.js';
import type { SpaceChange } from './change.js';

export const CHOICES_FORMAT = 'spacecheck-choices';
export const CHOICES_VERSION = 1;
const BY_VALUE = ruleSet('rfc');

export interface Choice {
  /** A position in `rows` from 1, `first`, `last`, or null for undecided. */
  keep: number | 'first' | 'last' | null;
  rows: { tupleHex: string }[];
}

/** `first` and `last` go by primary key. A map holds choices by finding id. */
export type KeepPolicy = 'first' | 'last' | Map<string, Choice>;

export function readChoices(path: string): Map<string, Choice> {
  const { choices } = requireFormat(path, readJson(path), CHOICES_FORMAT, CHOICES_VERSION);
  if (!Array.isArray(choices)) throw malformed(`${path}: "choices" must be a list`);
  const byId = new Map<string, Choice>();
  choices.forEach((item: unknown, i) => {
    const problem = (text: string): Error => malformed(`${path}: choice ${i + 1} ${text}`);
    const { id, keep = null, rows = [] } = isRecord(item) ? item : {};
    if (typeof id !== 'string' || byId.has(id)) throw problem('needs a finding id of its own');
    if (!Array.isArray(rows) || !rows.every((row) => isRecord(row) && typeof row.tupleHex === 'string'))
      throw problem('has a row with no tupleHex');
    const word = typeof keep === 'string' ? keep.trim().toLowerCase() : keep;
    const numbers = (rows as { row?: unknown }[]).map(({ row }, n) => row ?? n + 1);
    const choice = word === null || word === 'first' || word === 'last' ? word : numbers.indexOf(Number(word)) + 1;
    if (choice === 0 || typeof word === 'boolean')
      throw problem(`keeps ${JSON.stringify(keep)}, which is neither a row number of its own, "first" nor "last"`);
    byId.set(id, { keep: choice, rows: rows as Choice['rows'] });
  });
  return byId;
}

interface Candidate {
  tuple: Buffer;
  primaryKey: Buffer;
  groups: Located[];
}

/** A group, and what the operator must do about it. */
type Undecided = [group: Located, remedy: string];

const inPrimaryOrder =
  (parts: readonly Part[]) =>
  (a: Candidate, b: Candidate): number =>
    compareKeys(parts, BY_VALUE, a.primaryKey, b.primaryKey) ||
    Buffer.compare(a.primaryKey, b.primaryKey) ||
    Buffer.compare(a.tuple, b.tuple);

/** All the rows, and those of each group, in the order of the primary key. A row in several groups is one candidate. */
function candidatesIn(
  groups: Located[],
  parts: readonly Part[],
): { all: Candidate[]; byGroup: Map<Located, Candidate[]> } {
  const byBytes = new Map<string, Candidate>();
  const byGroup = new Map<Located, Candidate[]>();
  for (const group of groups) {
    const own = group.fault.samples.map(({ tuple }) =>
      getOrAdd(byBytes, tuple.toString('hex'), () => ({ tuple, primaryKey: keyOf(parts, viewOf(tuple)), groups: [] })),
    );
    for (const candidate of own) candidate.groups.push(group);
    byGroup.set(group, own.sort(inPrimaryOrder(parts)));
  }
  return { all: [...byBytes.values()].sort(inPrimaryOrder(parts)), byGroup };
}

/** The row of a group that a choice keeps. There is none if the group has a row that the chooser did not see. */
function chosenBy({ keep, rows }: Choice, group: Candidate[]): Candidate | undefined {
  const byHex = new Map(group.map((candidate) => [candidate.tuple.toString('hex'), candidate]));
  const listed = rows.map(({ tupleHex }) => byHex.get(tupleHex.toLowerCase()));
  if (rows.length > 0 && group.some((candidate) => !listed.includes(candidate))) return undefined;
  if (typeof keep === 'number') return listed[keep - 1];
  return group.at(keep === 'last' ? -1 : 0);
}

/** Takes the choices of a file, if the policy is one. */
function takeChoices(
  byGroup: Map<Located, Candidate[]>,
  policy: KeepPolicy,
): { winners: Map<Located, Candidate>; undecided: Undecided[] } {
  const winners = new Map<Located, Candidate>();
  const undecided: Undecided[] = [];
  for (const [group, own] of byGroup) {
    if (new Set(own).size < own.length) undecided.push([group, PLAN_REMEDIES.identicalRows]);
    if (typeof policy === 'string') continue;
    const choice = policy.get(group.finding.id);
    if (!choice || choice.keep === null) {
      undecided.push([group, PLAN_REMEDIES.noChoice]);
      continue;
    }
    const winner = chosenBy(choice, own);
    if (winner) winners.set(group, winner);
    else undecided.push([group, PLAN_REMEDIES.staleChoice]);
  }
  return { winners, undecided };
}

/**
 * Fills in the space's removals and returns the groups that stay undecided.
 *
 * A row may be in groups of several indexes. Under `first` or `last`, rows are taken in order and each stays unless
 * one that already stays shares a group with it, so no row is removed for the sake of one that is removed too:
 *
 *   rows 1 and 2 share an email, rows 2 and 3 a phone; `first` removes 2, and keeps both 1 and 3
 */
export function chooseRows(change: SpaceChange, groups: Located[], policy: KeepPolicy | undefined): Undecided[] {
  if (!policy) return groups.map((group) => [group, PLAN_REMEDIES.noKeepPolicy]);
  const { all, byGroup } = candidatesIn(groups, change.after.space.indexes[0]!.parts);
  const { winners, undecided } = takeChoices(byGroup, policy);
  for (const candidate of policy === 'last' ? all.reverse() : all) {
    const lost = candidate.groups.find((group) => (winners.get(group) ?? candidate) !== candidate);
    if (!lost) {
      if (typeof policy === 'string') for (const group of candidate.groups) winners.set(group, candidate);
      continue;
    }
    const { tuple } = candidate;
    const { id: finding, index } = lost.finding;
    change.removals.set(tuple.toString('latin1'), { tuple, index: index!, finding, kept: winners.get(lost)!.tuple });
    for (const group of candidate.groups.filter((other) => winners.get(other) === candidate))
      undecided.push([group, PLAN_REMEDIES.contraryChoices(finding)]);
  }
  return undecided;
}
