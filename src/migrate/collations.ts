/** Blocks a plan that would have to merge, drop or order rows on the word of an ICU that is not the server's. */
import type { Judged } from '../audit/judge.js';
import { CAUSES } from '../causes/catalogue.js';
import { REFUSALS } from '../causes/refusals.js';
import { collatorOf, sameCollation } from '../rules/collation.js';
import { isOrderKnown } from '../rules/known-text.js';
import { type Index, type Part, type Space, hasCollation, sameParts } from '../schema/model.js';
import { readableSpaces } from '../storage/instance.js';
import { spellingCure } from '../storage/spellings.js';
import { type Tree, isOneSequence } from '../storage/vinyl/tree.js';
import { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import { sum } from '../util.js';
import type { SpaceChange } from './change.js';
import type { Draft } from './draft.js';
import { type SortedEntries, entriesAfter, undumpedEntries } from './entries.js';

/** The server's keeping two lookalike keys shows that they differ, but only as long as the plan leaves them as they are. */
function checkNewLookalikes(draft: Draft, change: SpaceChange): void {
  const { space } = change.after;
  for (const index of space.indexes) {
    if (!change.decisions.has(index.id) && !index.parts.some((part) => change.recodes(part))) continue;
    const isHere = ({ spaceId, indexId }: Judged): boolean => spaceId === space.id && indexId === index.id;
    const rowsIn = (faults: Judged[]): number => sum(faults.filter(isHere).map(({ rows }) => rows));
    const keptApart = rowsIn(draft.input.faults.filter(({ cause }) => CAUSES[cause].lookalikeKeys === 'kept-apart'));
    const afterwards = rowsIn(draft.tried.filter(({ cause }) => CAUSES[cause].lookalikeKeys));
    if (afterwards > keptApart) draft.refuse(REFUSALS.newLookalikes(), space, index);
  }
}

/** Whole languages differ between versions of ICU: a and ā are one letter under unicode_lv_s1 in 72, and two in 78. */
function checkNewTailoring(draft: Draft, { before, after }: SpaceChange): void {
  after.space.indexes.forEach((index, i) => {
    const old = before.space.indexes[i];
    const isNew = ({ collation }: Part, n: number): boolean =>
      !old?.unique || !sameCollation(collation, old.parts[n]?.collation) || old.parts[n]?.type !== index.parts[n]!.type;
    const part = index.parts.find((own, n) => own.collation && !collatorOf(own.collation).isPlainRoot && isNew(own, n));
    if (!index.unique || !part) return;
    draft.refuse(REFUSALS.uniqueUnderTailoring(part.collation!.name), after.space, index);
  });
}

/** For a plan whose indexes no server will build before they are in use. */
export function checkUnbuiltCollations(draft: Draft): void {
  for (const change of draft.changes.values()) checkNewTailoring(draft, change);
}

/** `foldsLog` is for a writer that replaces the log by its outcome, for every space. */
export function checkCollatedRows(draft: Draft, foldsLog: boolean, isWitnessed: boolean): void {
  const { instance, changes } = draft;
  for (const space of readableSpaces(instance).filter(({ id }) => draft.input.facts.spellings.isInDoubt(id))) {
    const isFolded = foldsLog && (space.engine === 'memtx' || new VinylSpace(instance, space).hasUndumpedWrites);
    if (!isFolded && !changes.has(space.id)) continue;
    draft.refuse(REFUSALS.guessedRows(space.name, spellingCure(space)), space);
  }
  if (!isWitnessed) for (const change of changes.values()) checkNewLookalikes(draft, change);
}

/** If each key is surely below the next, the server would sort them all alike. A run is also cut at range bounds. */
async function isSurelySorted(entries: SortedEntries, bounds: Buffer[]): Promise<boolean> {
  const isKnown = (a: Buffer, b: Buffer): boolean => isOrderKnown(entries.tree.parts, entries.under, a, b);
  let first: Buffer | undefined;
  let previous: Buffer | undefined;
  let isSure = true;
  const follow = (key: Buffer): void => {
    isSure &&= !previous || isKnown(previous, key);
    first ??= key;
    previous = key;
  };
  await entries.drain(({ key }) => follow(key), follow);
  return isSure && bounds.every((bound) => !first || (isKnown(bound, first) && isKnown(bound, previous!)));
}

/** An index that is written anew only because other fields change can keep the order that the server gave it. */
function keepServersOrder(draft: Draft, change: SpaceChange, index: Index, tree: Tree): boolean {
  const spaceId = change.before.space.id;
  const hasFault = draft.input.faults.some(
    (fault) => fault.spaceId === spaceId && fault.indexId === index.id && CAUSES[fault.cause].cure.by !== 'nobody',
  );
  const keepsKeys =
    sameParts(tree.index.entryParts, index.entryParts) && !index.entryParts.some((part) => change.recodes(part));
  if (hasFault || !keepsKeys) return false;
  if (index.id === 0) return (change.keepsPrimaryOrder = isOneSequence(tree));
  // The entries of removed rows stay behind, and a vinyl secondary index passes over such entries.
  return change.decisions.delete(index.id);
}

/** Whether the run that --out writes for an index is in the server's order. `tree` is absent for a new index. */
async function isNewRunSorted(draft: Draft, vinyl: VinylSpace, index: Index, tree: Tree | undefined): Promise<boolean> {
  const change = draft.changes.get(vinyl.space.id);
  const isRebuilt = change?.rebuilds(index) ?? false;
  if (!tree || isRebuilt)
    return isSurelySorted(await entriesAfter(vinyl, change, index, draft.ruleSets[isRebuilt ? 1 : 0]!), []);
  if (!vinyl.hasUndumpedWrites) return true;
  const bounds = tree.ranges.flatMap(({ begin }) => begin ?? []);
  return isSurelySorted(await undumpedEntries(vinyl, index, tree), bounds);
}

async function checkRun(
  draft: Draft,
  vinyl: VinylSpace,
  index: Index,
  tree: Tree | undefined,
  isWitnessed: boolean,
): Promise<void> {
  const { space } = vinyl;
  const change = draft.changes.get(space.id);
  if (await isNewRunSorted(draft, vinyl, index, tree)) return;
  if (change && tree && !vinyl.hasUndumpedWrites && keepServersOrder(draft, change, index, tree)) return;
  if (isWitnessed) return;
  const name = `${space.name}.${index.name}`;
  if (change?.rebuilds(index)) draft.refuse(REFUSALS.unsortableRebuild(name, spellingCure(space)), space, index);
  else draft.refuse(REFUSALS.unsortableDump(name), space, index);
}

/** Memtx needs no such check: a server sorts its indexes as it loads them. */
export async function checkCollatedRuns(draft: Draft, isWitnessed: boolean): Promise<void> {
  const { instance } = draft;
  const isDecidable = ({ id, engine }: Space): boolean =>
    engine === 'vinyl' && !draft.input.facts.spellings.isInDoubt(id);
  for (const space of readableSpaces(instance).filter(isDecidable)) {
    const vinyl = new VinylSpace(instance, space);
    for (const [i, index] of (draft.changes.get(space.id)?.after.space ?? space).indexes.entries()) {
      if (hasCollation(index.entryParts))
        await instance.workspace.scope(() =>
          checkRun(draft, vinyl, index, space.indexes[i] && vinyl.tree(space.indexes[i]), isWitnessed),
        );
    }
  }
}
