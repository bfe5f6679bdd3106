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
import { isFloating } from '../rules/field-types.js';
import { sticksBeforeEnd } from '../rules/hash.js';
import { RAW_HASHED, WIDE_INTEGERS, shapeBits } from '../rules/ordinary.js';
import { NONE, hasSource } from '../rules/subset.js';
import { type Index, type Space, samePlace } from '../schema/model.js';
import { requirementsOf } from '../schema/validate.js';
import { isCatalogSpace } from '../storage/catalog.js';
import { readableSpaces } from '../storage/instance.js';
import { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import { count } from '../util.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';
import { orderDissent } from './entries.js';
import { type KeepPolicy, chooseRows } from './keep.js';
import { cureObstacles } from './upgrade-cures.js';

/** About what one duplicate group costs while it is held for a decision. */
const GROUP_BYTES = 4096;

export interface RepairSettings {
  keep: KeepPolicy | undefined;
  /** A live source builds the indexes, with its own bloom filters, instead of this program. */
  live: boolean;
  memoryLimit: number;
}

function useOrdinaryKeys(change: SpaceChange, index: Index): void {
  const { space } = change.before;
  for (const part of space.engine === 'vinyl' ? index.entryParts : index.parts) {
    if (change.recodings.some((place) => samePlace(place, part))) continue;
    const isFloat32 = requirementsOf(space).some(({ demand }) => samePlace(demand, part) && demand.type === 'float32');
    change.recodings.push({
      field: part.field,
      path: part.path,
      to: 'ordinary',
      type: isFloat32 ? 'float32' : part.type,
      scale: 0,
    });
  }
}

/** Turns the index's floating-point parts into `number`. Tells whether it had any. */
function useNumber(change: SpaceChange, index: Index, why: string): boolean {
  const { space } = change.after;
  const current = space.indexes.find(({ id }) => id === index.id)!;
  const parts = (space.engine === 'vinyl' ? current.entryParts : current.parts).filter((part) => isFloating(part.type));
  for (const part of parts)
    change.after = change.after.retyped(part, { type: 'number' }, isFloating(space.format[part.field]?.type ?? 'any'));
  for (const other of space.indexes.filter(({ unchecked }) => !unchecked)) {
    const retyped = (space.engine === 'vinyl' ? other.entryParts : other.parts).some((own) =>
      parts.some((part) => samePlace(part, own)),
    );
    if (retyped) change.decisions.set(other.id, { action: 'rebuilt', reason: `${why}, so the part becomes number` });
  }
  return parts.length > 0;
}

function useTree(change: SpaceChange, index: Index): void {
  change.after = change.after.asTree(index);
  change.decisions.set(index.id, {
    action: 'rebuilt',
    reason: 'no encoding of its keys is hashed rightly, so it becomes a tree',
  });
}

/** Takes the steps that the catalogue gives for a fault. Choosing among duplicates comes after the trial. */
function takeSteps(draft: Draft, fault: Judged, steps: readonly RepairStep[], why: string): void {
  const { space } = fault;
  const index = fault.index ?? space.indexes[0]!;
  // A conflict is gone with the log, except that vinyl would keep both versions of the key in its runs.
  if (steps.includes('fold-log') && space.engine === 'memtx') return;
  const change = draft.change(space);
  if (steps.includes('ordinary-keys')) useOrdinaryKeys(change, index);
  if (space.engine === 'vinyl') change.rebuild(index, why);
  else if (!change.decisions.has(index.id))
    change.decisions.set(index.id, {
      action: 'validated',
      reason: 'its rows are corrected, and the index follows them',
    });
  const isHeldTwice = fault.kind === 'duplicate' && hasSource(fault.holdsUnder);
  if (index.kind === 'tree' && (isHeldTwice || CAUSES[fault.cause].confusesDeletes?.holds(fault.circumstances)))
    change.ambiguous.add(index.id);
  if (steps.includes('to-number')) useNumber(change, index, 'NaN has no place in the order of this type');
  if (steps.includes('to-tree')) useTree(change, index);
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

/** Folding the log in, or a script's snapshot, puts rows into runs, where today's warnings would become errors. */
function forestall(draft: Draft, space: Space, live: boolean): void {
  const { instance, input, ruleSets } = draft;
  const faults = input.faults.filter(({ spaceId }) => spaceId === space.id);
  const warnings = faults.flatMap((fault) => {
    const { cure } = CAUSES[fault.cause];
    return cure.by === 'repair-before-dump' ? [{ fault, ...cure }] : [];
  });
  const writesRuns = draft.changes.has(space.id) || new VinylSpace(instance, space).hasUndumpedWrites;
  if (!writesRuns && !warnings.some(({ isUrgent }) => isUrgent)) return;
  for (const { fault, steps } of warnings)
    takeSteps(draft, fault, steps, 'it has keys that a start or a new run would lose or misplace');
  if (!live) return;
  const hashesFloatsApart =
    !ruleSets[0]!.wholeFloatsHashAsIntegers && ruleSets.some((under) => under.wholeFloatsHashAsIntegers);
  const warn = (text: string): void => draft.note(`${text} Audit again after the script; --out cures that too.`);
  if (hashesFloatsApart)
    warn("The source's own bloom filters hash whole floats apart from integers, unlike the targets.");
  if (faults.some(({ cause }) => CAUSES[cause].needsCompaction)) {
    draft.spacesWithUpserts.add(space.id);
    draft.note(
      `${space.name}: the script compacts its primary index, because the targets read upserts in a run otherwise. Upserts that come later need another compaction, just before the upgrade.`,
    );
  }
  const misread = ruleSets[0]!.doublePart === 'float64' && ruleSets.some(({ doublePart }) => doublePart !== 'float64');
  for (const index of space.indexes.filter(({ parts }) => misread && parts.some(({ type }) => type === 'double'))) {
    useNumber(draft.change(space), index, 'the source writes bloom filters for double that the targets misread');
  }
  // Such a source hashes the parts after a `double` in one way for some runs, and in another for a lookup.
  for (const index of space.indexes.filter(({ parts }) => sticksBeforeEnd(parts, ruleSets[0]!)))
    useNumber(draft.change(space), index, 'the source misreads its own bloom filters after a double');
  for (const index of space.indexes) {
    if (index.multikey && (input.spaces.get(space.id)?.shapes[index.id] ?? 0) & shapeBits(...RAW_HASHED))
      warn(
        `${space.name}.${index.name}: where one row has a value in two forms, a server's own bloom filter keeps only one.`,
      );
  }
}

/** Changes the schema where the trial shows that no rewrite is enough. Tells whether it did. */
async function escalate(draft: Draft, errors: Located[], live: boolean): Promise<boolean> {
  let changed = false;
  for (const [id, change] of draft.changes) {
    const { space } = change.after;
    if (
      space.engine === 'vinyl' &&
      (change.counts.rewrittenRows > 0 ||
        change.rebuilds({ id: 0 }) ||
        errors.some(({ fault }) => fault.spaceId === id))
    ) {
      for (const index of space.indexes) change.rebuildForRows(index, 'the rows of this vinyl space are written anew');
    }
    for (const index of space.indexes) {
      if (
        index.kind === 'hash' &&
        errors.some(({ fault }) => fault.spaceId === id && fault.indexId === index.id && fault.kind === 'unreachable')
      ) {
        useTree(change, index);
        changed = true;
      }
      if (space.engine !== 'vinyl' || !change.rebuilds(index)) continue;
      const known = change.recodings.length;
      const dissent = await orderDissent(
        new VinylSpace(draft.instance, change.before.space),
        change,
        index,
        draft.ruleSets,
      );
      if (dissent !== NONE || (live && change.undumpable.has(index.id))) useOrdinaryKeys(change, index);
      if (
        change.recodings.length > known ||
        (dissent !== NONE && useNumber(change, index, 'no order of its runs suits both the source and the targets'))
      )
        changed = true;
    }
  }
  return changed;
}

/** Returns every duplicate group with all its rows, for a choices template. */
export async function planRepair(draft: Draft, { keep, live, memoryLimit }: RepairSettings): Promise<Finding[]> {
  const { instance, input, options } = draft;
  const spaceOf = (id: number): Space => input.subjects.get(id)!.space;
  cureObstacles(draft, live);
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
  for (const space of readableSpaces(instance).filter(({ engine }) => engine === 'vinyl'))
    forestall(draft, space, live);
  if (draft.changes.size === 0) return [];
  const hasWideKeys = [...draft.changes.keys()].some((id) =>
    input.spaces.get(id)?.shapes.some((own) => own & WIDE_INTEGERS),
  );
  if (hasWideKeys && instance.source.unsignedByHeader && instance.catalog.members.length > 1)
    draft.note(
      'A client has written integers in more bytes than they need, and the repair does not change it. Cure or stop that client before a rolling upgrade: the old primary would take its next duplicate, and the upgraded replica would stop at it.',
    );

  const maxGroups = Math.floor(memoryLimit / GROUP_BYTES);
  const trial = (): Promise<Located[]> =>
    draft.trial({ maxRows: options.listing.maxRows, maxGroups, wholeGroups: true, identifyRows: false });
  let errors = await trial();
  while (await escalate(draft, errors, live)) errors = await trial();

  const groups = errors.filter(({ finding }) => finding.kind === 'duplicate' && !finding.groupCount);
  // The trial saw the rows as they would be, with their keys made alike. The operator has them as they are.
  const today = new Map(draft.errors.map(({ finding }) => [finding.id, finding]));
  const asToday = (finding: Finding): Finding => {
    const known = today.get(finding.id);
    if (known?.rowCount !== finding.rowCount) return { ...finding, blocksStartup: [] };
    return {
      ...known,
      rows: finding.rows.map((row) => known.rows.find(({ tupleHex }) => tupleHex === row.tupleHex) ?? row),
    };
  };
  const listed = (finding: Finding): Finding => ({ ...finding, rows: finding.rows.slice(0, options.listing.maxRows) });
  for (const { finding } of errors.filter((error) => error.finding.kind !== 'duplicate' || error.finding.groupCount)) {
    if (finding.groupCount)
      draft.refuse(REFUSALS.tooManyDuplicates(`${finding.space}.${finding.index}`, String(maxGroups)));
    else if (!draft.blockers.some(({ id }) => id === finding.id)) draft.blockers.push(finding);
  }
  for (const [id, change] of draft.changes) {
    const undecided = chooseRows(
      change,
      groups.filter(({ fault }) => fault.spaceId === id),
      keep,
    );
    const shown = undecided.slice(0, options.listing.maxGroups);
    for (const [{ finding }, remedy] of shown) draft.blockers.push({ ...listed(asToday(finding)), remedy });
    if (shown.length < undecided.length)
      draft.notes.push(
        `${count(undecided.length - shown.length, 'more group')} in ${spaceOf(id).name} block the plan and are not listed.`,
      );
  }
  const blocking = new Set(draft.blockers.map(({ id }) => id));
  draft.resolved = draft.resolved.filter(({ id }) => !blocking.has(id));
  return groups.map(({ finding }) => asToday(finding));
}
