/**
 * Plans to clear an audit's errors with the least that works: store keys in their ordinary form, rebuild vinyl
 * indexes, remove the duplicates that the operator gives up, and change the schema only where the rest cannot do.
 */
import type { Located } from '../audit/findings.js';
import type { Judged } from '../audit/judge.js';
import type { Finding } from '../audit/report-types.js';
import { CAUSES } from '../causes/catalogue.js';
import type { RepairStep } from '../causes/entry.js';
import { PLAN_REMEDIES } from '../causes/plan-remedies.js';
import { REFUSALS } from '../causes/refusals.js';
import { WIDE_INTEGERS } from '../rules/ordinary.js';
import { NONE, namesOf } from '../rules/subset.js';
import type { Index } from '../schema/model.js';
import { isCatalogSpace } from '../storage/catalog.js';
import { readableSpaces } from '../storage/instance.js';
import { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import { count } from '../util.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';
import { hasMixedNumbers, orderDissent } from './entries.js';
import { type KeepPolicy, chooseRows } from './keep.js';
import { prepareForDump } from './next-dump.js';
import { takeSteps, useNumber, useOrdinaryKeys, useTree } from './repair-steps.js';
import { cureObstacles } from './upgrade-cures.js';

/** About what one duplicate group costs while it is held for a decision. */
const GROUP_BYTES = 4096;

export interface RepairSettings {
  keep: KeepPolicy | undefined;
  /** A live source builds the indexes, with its own bloom filters, instead of this program. */
  live: boolean;
  memoryLimit: number;
}

function cure(draft: Draft, fault: Judged, steps: readonly RepairStep[], live: boolean): void {
  const { space, circumstances } = fault;
  const index = fault.index ?? space.indexes[0]!;
  const { defeatsScript, caveat } = CAUSES[fault.cause];
  const filledIn = (text: string): string =>
    text.replace(/\{(space|index)\}/g, (_, word) => (word === 'space' ? space : index).name);
  if (live && defeatsScript?.[0].holds(circumstances))
    draft.refuse({ cause: 'needs-out', message: filledIn(defeatsScript[1]) }, space, index);
  else if (caveat?.[0].holds(circumstances) && !(steps.includes('fold-log') && space.engine === 'memtx'))
    draft.note(filledIn(caveat[1]));
  takeSteps(draft, fault, steps, `it has a fault on disk (${fault.kind})`);
}

/** A hash index that still loses rows becomes a tree. Tells whether any did. */
function replaceFailingHashes(change: SpaceChange, errors: Located[]): boolean {
  const losesRows = ({ id }: Index): boolean =>
    errors.some(({ fault }) => fault.indexId === id && fault.kind === 'unreachable');
  const failing = change.after.space.indexes.filter((index) => index.kind === 'hash' && losesRows(index));
  for (const index of failing) useTree(change, index);
  return failing.length > 0;
}

/** Makes a rebuilt index one that every rule set reads alike: by ordinary keys, or else by `number`. Tells whether that took a change. */
async function makeRunsReadable(draft: Draft, change: SpaceChange, index: Index, live: boolean): Promise<boolean> {
  const vinyl = new VinylSpace(draft.instance, change.before.space);
  const isDisputed = (await orderDissent(vinyl, change, index, draft.ruleSets, live)) !== NONE;
  const known = change.recodings.length;
  if (isDisputed || (live && change.undumpable.has(index.id))) useOrdinaryKeys(change, index);
  if (change.recodings.length > known) return true;
  return isDisputed && useNumber(change, index, 'no order of its runs suits both the source and the targets');
}

/** Goes further where the trial shows that the steps so far are not enough. Tells whether another trial is needed. */
async function escalate(draft: Draft, allErrors: Located[], live: boolean): Promise<boolean> {
  let changed = false;
  for (const [id, change] of draft.changes) {
    const { engine, indexes } = change.after.space;
    const errors = allErrors.filter(({ fault }) => fault.spaceId === id);
    if (replaceFailingHashes(change, errors)) changed = true;
    if (engine !== 'vinyl') continue;
    if (change.counts.rewrittenRows > 0 || change.rebuilds({ id: 0 }) || errors.length > 0)
      for (const index of indexes) change.rebuildForRows(index, 'the rows of this vinyl space are written anew');
    for (const index of indexes)
      if (change.rebuilds(index) && (await makeRunsReadable(draft, change, index, live))) changed = true;
  }
  return changed;
}

/** No step of a repair makes the rule sets agree about a float beside a decimal. */
async function refuseDisputedRuns(draft: Draft, change: SpaceChange): Promise<void> {
  const { space } = change.after;
  const { instance, ruleSets } = draft;
  for (const index of space.indexes.filter((own) => change.rebuilds(own) && hasMixedNumbers(change, own))) {
    const dissent = await orderDissent(new VinylSpace(instance, change.before.space), change, index, ruleSets, false);
    if (dissent !== NONE)
      draft.refuse(REFUSALS.noCommonOrder(ruleSets[1]!.name, namesOf(ruleSets, dissent).join(', ')), space, index);
  }
}

/** Each error of the input is cured, blocks the plan, or remains. */
function cureErrors(draft: Draft, live: boolean): void {
  const isEdited = ({ spaceId, rows, samples }: Judged): boolean =>
    rows === samples.length &&
    samples.every(({ tuple }) => draft.rowEdits.some(({ table, row }) => table === spaceId && row.equals(tuple)));
  for (const { fault, finding } of draft.errors) {
    const entry = CAUSES[fault.cause].cure;
    if (fault.kind === 'type-mismatch' && isEdited(fault)) draft.resolved.push(finding);
    else if (entry.by === 'operator') draft.blockers.push(finding);
    else if (entry.by === 'nobody') draft.remaining.push(finding);
    else if (isCatalogSpace(fault.spaceId) && !entry.steps.includes('fold-log'))
      draft.blockers.push({ ...finding, remedy: PLAN_REMEDIES.faultInSystemSpace });
    else {
      cure(draft, fault, entry.steps, live);
      draft.resolved.push(finding);
    }
  }
}

function noteWideWriter(draft: Draft): void {
  const { instance, input, changes } = draft;
  const hasWideKeys = [...changes.keys()].some((id) => input.spaces.get(id)?.shapes.some((own) => own & WIDE_INTEGERS));
  if (hasWideKeys && instance.source.unsignedByHeader && instance.catalog.members.length > 1)
    draft.note(
      'A client has written integers in more bytes than they need, and the repair does not change it. Cure or stop that client before a rolling upgrade: the old primary would take its next duplicate, and the upgraded replica would stop at it.',
    );
}

/** The trial saw the rows as they would be, with their keys made alike. The operator has them as they are. */
function withRowsAsStored({ errors }: Draft, groups: Located[]): Map<Located, Finding> {
  const today = new Map(errors.map(({ finding }) => [finding.id, finding]));
  const asStored = (finding: Finding): Finding => {
    const known = today.get(finding.id);
    if (known?.rowCount !== finding.rowCount) return { ...finding, blocksStartup: [] };
    return {
      ...known,
      rows: finding.rows.map((row) => known.rows.find(({ tupleHex }) => tupleHex === row.tupleHex) ?? row),
    };
  };
  return new Map(groups.map((group) => [group, asStored(group.finding)]));
}

/** Removes the rows that `keep` gives up, and lets each undecided group block the plan. Returns all the groups. */
function settleDuplicates(draft: Draft, groups: Located[], keep: KeepPolicy | undefined): Finding[] {
  const { maxRows, maxGroups } = draft.options.listing;
  const findings = withRowsAsStored(draft, groups);
  for (const [id, change] of draft.changes) {
    const own = groups.filter(({ fault }) => fault.spaceId === id);
    const undecided = chooseRows(change, own, keep);
    for (const [group, remedy] of undecided.slice(0, maxGroups)) {
      const finding = findings.get(group)!;
      draft.blockers.push({ ...finding, rows: finding.rows.slice(0, maxRows), remedy });
    }
    if (undecided.length > maxGroups)
      draft.notes.push(
        `${count(undecided.length - maxGroups, 'more group')} in ${change.before.space.name} block the plan and are not listed.`,
      );
  }
  return [...findings.values()];
}

/** Returns every duplicate group with all its rows, for a choices template. */
export async function planRepair(draft: Draft, { keep, live, memoryLimit }: RepairSettings): Promise<Finding[]> {
  cureObstacles(draft, live);
  cureErrors(draft, live);
  for (const space of readableSpaces(draft.instance).filter(({ engine }) => engine === 'vinyl'))
    prepareForDump(draft, space, live);
  if (draft.changes.size === 0) return [];
  noteWideWriter(draft);

  const maxGroups = Math.floor(memoryLimit / GROUP_BYTES);
  const listing = { maxRows: draft.options.listing.maxRows, maxGroups, wholeGroups: true, identifyRows: false };
  let errors = await draft.trial(listing);
  while (await escalate(draft, errors, live)) errors = await draft.trial(listing);

  for (const change of live ? [] : draft.changes.values())
    if (change.after.space.engine === 'vinyl') await refuseDisputedRuns(draft, change);

  // A duplicate with a `groupCount` stands for the groups that did not fit in memory.
  const isGroup = ({ finding }: Located): boolean => finding.kind === 'duplicate' && !finding.groupCount;
  for (const { finding } of errors.filter((error) => !isGroup(error))) {
    if (finding.groupCount)
      draft.refuse(REFUSALS.tooManyDuplicates(`${finding.space}.${finding.index}`, String(maxGroups)));
    else if (!draft.blockers.some(({ id }) => id === finding.id)) draft.blockers.push(finding);
  }
  const groups = settleDuplicates(draft, errors.filter(isGroup), keep);
  const blocking = new Set(draft.blockers.map(({ id }) => id));
  draft.resolved = draft.resolved.filter(({ id }) => !blocking.has(id));
  return groups;
}
