/**
 * Plans to clear an audit's errors with the least that works: store keys in their ordinary form, rebuild vinyl
 * indexes, remove the duplicates that the operator gives up, and change the schema only where the rest cannot do.
 */
import type { Located } from '../audit/findings.js';
import type { Finding } from '../audit/types.js';
import { isFloating } from '../rules/field-types.js';
import { RAW_HASHED, shapeBits } from '../rules/ordinary.js';
import { SOURCE_BIT } from '../rules/rule-sets.js';
import { type Index, type Space, samePlace } from '../schema/model.js';
import { requirementsOf } from '../schema/validate.js';
import { isCatalogSpace } from '../storage/catalog.js';
import { VinylSpace } from '../storage/vinyl/space.js';
import { count } from '../util.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';
import { orderDissent } from './entries.js';
import { type KeepPolicy, chooseRows } from './keep.js';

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

function cure(draft: Draft, space: Space, { bucket, finding }: Located, live: boolean): void {
  const index = space.indexes.find(({ id }) => id === Math.max(0, bucket.indexId))!;
  // A conflict is gone with the log, except that vinyl would keep both versions of the key in its runs.
  if (bucket.kind === 'replay-conflict' && bucket.cause !== 'log-nan' && space.engine === 'memtx') return;
  const serverMisreads =
    bucket.cause === 'run-upsert' || (bucket.kind === 'misordered' && bucket.cause === 'signed-header-hint');
  if (live && serverMisreads && bucket.rules & SOURCE_BIT)
    draft.refuse(
      'needs-out',
      `The source does not read ${space.name}.${index.name} rightly, so a script cannot be trusted with its rows.`,
      'Use --out.',
      space,
      index,
    );
  if (bucket.cause === 'log-keys' && bucket.rules & SOURCE_BIT)
    draft.note(
      `${space.name}: a restart brings back rows that the log deletes, and so does this plan. If the source is running, take a snapshot and plan again.`,
    );
  const change = draft.change(space);
  if (bucket.kind !== 'missing-entry') useOrdinaryKeys(change, index);
  if (space.engine === 'vinyl') change.rebuild(index, `it has a fault on disk (${finding.kind})`);
  else if (!change.decisions.has(index.id))
    change.decisions.set(index.id, {
      action: 'validated',
      reason: 'its rows are corrected, and the index follows them',
    });
  if (
    index.kind === 'tree' &&
    bucket.rules & SOURCE_BIT &&
    (bucket.kind === 'duplicate' || bucket.cause === 'nan-order')
  )
    change.ambiguous.add(index.id);

  if (bucket.cause === 'nan-order') useNumber(change, index, 'NaN has no place in the order of this type');
  else if (bucket.cause === 'hash-json-path' || bucket.cause === 'hash-double-part') useTree(change, index);
  if (index.id === 0 && (bucket.cause === 'nan-order' || bucket.cause === 'log-nan') && bucket.rules & SOURCE_BIT) {
    const doubt = `The source calls a NaN in the primary key of ${space.name} equal to every key, so it may have overwritten or deleted rows that are kept here.`;
    if (live) draft.refuse('needs-out', `${doubt} Only --out can reach them.`, 'Use --out.', space, index);
    else draft.note(doubt);
  }
}

/** Folding the log in, or a script's snapshot, puts rows into runs, where today's warnings would become errors. */
function forestall(draft: Draft, space: Space, live: boolean): void {
  const { instance, input, rules } = draft;
  const buckets = [...input.buckets.values()].filter(({ spaceId }) => spaceId === space.id);
  const isDoomed = buckets.some(({ cause }) => cause === 'deferred-delete');
  if (!isDoomed && !draft.changes.has(space.id) && !new VinylSpace(instance, space).hasTail) return;
  for (const { indexId, cause } of buckets) {
    if (!['double-precision', 'undumped-key', 'half-dumped', 'deferred-delete', 'revived-row'].includes(cause))
      continue;
    const [change, index] = [draft.change(space), space.indexes.find(({ id }) => id === Math.max(0, indexId))!];
    change.rebuild(index, 'it has keys that a start or a new run would lose or misplace');
    if (cause === 'undumped-key') useOrdinaryKeys(change, index);
  }
  if (!live) return;
  const hashesFloatsApart =
    !rules[0]!.wholeFloatsHashAsIntegers && rules.some((under) => under.wholeFloatsHashAsIntegers);
  const warn = (text: string): void => draft.note(`${text} Audit again after the script; --out cures that too.`);
  if (hashesFloatsApart)
    warn("The source's own bloom filters hash whole floats apart from integers, unlike the targets.");
  if (buckets.some(({ cause }) => cause === 'undumped-upsert' || cause === 'log-upsert'))
    warn(
      `${space.name}: the script's snapshot puts upserts into a run, which the targets read otherwise until it is compacted.`,
    );
  const misread = rules[0]!.doublePart === 'float64' && rules.some(({ doublePart }) => doublePart !== 'float64');
  for (const index of space.indexes.filter(({ parts }) => misread && parts.some(({ type }) => type === 'double'))) {
    useNumber(draft.change(space), index, 'the source writes bloom filters for double that the targets misread');
  }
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
        errors.some(({ bucket }) => bucket.spaceId === id))
    ) {
      for (const index of space.indexes) change.rebuild(index, 'the rows of this vinyl space are written anew');
    }
    for (const index of space.indexes) {
      if (
        index.kind === 'hash' &&
        errors.some(
          ({ bucket }) => bucket.spaceId === id && bucket.indexId === index.id && bucket.kind === 'unreachable',
        )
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
        draft.rules,
      );
      if (dissent || (live && change.undumpable.has(index.id))) useOrdinaryKeys(change, index);
      if (
        change.recodings.length > known ||
        (dissent && useNumber(change, index, 'no order of its runs suits both the source and the targets'))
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
  for (const error of draft.errors) {
    const { bucket, finding } = error;
    if (bucket.kind === 'type-mismatch') draft.blockers.push(finding);
    else if (bucket.kind === 'broken-reference') draft.remaining.push(finding);
    else if (isCatalogSpace(bucket.spaceId) && bucket.kind !== 'replay-conflict')
      draft.blockers.push({ ...finding, remedy: 'The schema itself is at fault. Correct it on a running server.' });
    else {
      cure(draft, spaceOf(bucket.spaceId), error, live);
      draft.resolved.push(finding);
    }
  }
  for (const space of instance.readable.filter(({ engine }) => engine === 'vinyl')) forestall(draft, space, live);
  if (draft.changes.size === 0) return [];

  const maxGroups = Math.floor(memoryLimit / GROUP_BYTES);
  const trial = (): Promise<Located[]> =>
    draft.trial({ maxRows: options.listing.maxRows, maxGroups, wholeGroups: true, identifyRows: false });
  let errors = await trial();
  while (await escalate(draft, errors, live)) errors = await trial();

  const groups = errors.filter(({ finding }) => finding.kind === 'duplicate' && !finding.groupCount);
  const listed = (finding: Finding): Finding => ({ ...finding, rows: finding.rows.slice(0, options.listing.maxRows) });
  for (const { finding } of errors.filter((error) => error.finding.kind !== 'duplicate' || error.finding.groupCount)) {
    if (finding.groupCount)
      draft.refuse(
        'too-many-duplicates',
        `${finding.space}.${finding.index} has more than ${maxGroups} duplicate groups, which do not fit in memory.`,
        'Raise --memory-limit by 4 KiB for each group.',
      );
    else if (!draft.blockers.some(({ id }) => id === finding.id)) draft.blockers.push(finding);
  }
  for (const [id, change] of draft.changes) {
    const undecided = chooseRows(
      change,
      groups.filter(({ bucket }) => bucket.spaceId === id),
      keep,
    );
    const shown = undecided.slice(0, options.listing.maxGroups);
    for (const [{ finding }, remedy] of shown) draft.blockers.push({ ...listed(finding), remedy });
    if (shown.length < undecided.length)
      draft.notes.push(
        `${count(undecided.length - shown.length, 'more group')} in ${spaceOf(id).name} block the plan and are not listed.`,
      );
  }
  const blocking = new Set(draft.blockers.map(({ id }) => id));
  draft.resolved = draft.resolved.filter(({ id }) => !blocking.has(id));
  return groups.map(({ finding }) => finding);
}
