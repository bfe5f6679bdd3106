/** Leads the audit of one vinyl space: survey each tree, check the live rows, then look again at the suspects. */
import { viewOf } from '../../msgpack/tuple.js';
import { type RuleSet, maskOf } from '../../rules/rule-sets.js';
import { KeyReader, entriesOf } from '../../schema/keys.js';
import { isCollated } from '../../schema/model.js';
import { MIB } from '../../scratch/budget.js';
import { bytesIn, partitionsFor } from '../../scratch/spool.js';
import type { Instance } from '../../storage/instance.js';
import { VinylSpace } from '../../storage/vinyl/space.js';
import { sum } from '../../util.js';
import { KeySpool, markCollisions, newSuspects } from '../duplicates/collisions.js';
import { GroupJudge } from '../duplicates/groups.js';
import { SuspectSpool, confirmSuspects } from '../duplicates/suspects.js';
import { conflictRecorder } from '../conflicts.js';
import { SpaceCheck, type Subject, checkedIndexes } from '../space-check.js';
import type { Tally } from '../tally.js';
import type { Skipped } from '../types.js';
import { Findability } from './findability.js';
import { OrderCheck } from './order.js';
import { Undumped } from './undumped.js';
import { Watch } from './watch.js';

/** In runs that are out of order any row may be lost; up to this many rows, each is looked up to name them. */
const MAX_EXHAUSTIVE_ROWS = 100_000;

export const UNORDERED_RUNS = 'its primary runs are in no known order, so which rows are live is uncertain';

export interface VinylRemarks {
  /** The spaces that are skipped for `UNORDERED_RUNS`. */
  unordered: Set<number>;
  notes: string[];
  skipped: Skipped[];
}

/** Surveys the trees, and returns a watch on each one that can be searched here. */
async function watchTrees(
  vinyl: VinylSpace,
  subject: Subject,
  tally: Tally,
  { notes }: VinylRemarks,
): Promise<Watch[]> {
  const { space, context } = vinyl;
  const watches: Watch[] = [];
  for (const index of space.indexes) {
    const checked = checkedIndexes(subject).includes(index);
    const tree = checked || index.id === 0 ? vinyl.tree(index) : undefined;
    if (!tree) continue;
    context.workspace.meter.begin(`Reading ${space.name}.${index.name}`, sum(tree.runs.map(({ file }) => file.size)));
    const [watch, order] = [
      new Watch(tree, context.rules, context.workspace),
      new OrderCheck(space, index, context.rules, tally),
    ];
    watch.disorder = await vinyl.disorder(tree, {
      inversion: (inversion) => void (checked && order.add(inversion)),
      statement: (statement, run) => watch.inspect(statement, run),
    });
    watch.disorder |= vinyl.breakersOf(index).nan?.rules ?? 0;
    if (checked && isCollated(index) && tree.runs.some((run) => run.index.bloom)) {
      notes.push(
        `${space.name}.${index.name}: bloom filters were not probed from a collated string on, whose hash needs the server's ICU; the numbers after it were judged by their encoding.`,
      );
    }
    if (!tree.whole) continue;
    if (index.id > 0) await vinyl.eachKey(tree, ([newest], _, isDoomed) => watch.present(newest!, isDoomed));
    watches.push(watch);
  }
  return watches;
}

/** A fault of the schema, whatever the runs hold today. */
function noteDoubleBlooms(subject: Subject, rules: readonly RuleSet[], tally: Tally): void {
  const misreading = rules[0]!.doublePart === 'float64' ? maskOf(rules, (under) => under.doublePart !== 'float64') : 0;
  for (const { id, parts, bloomRate } of misreading ? checkedIndexes(subject) : []) {
    if (bloomRate >= 1 || !parts.some(({ type }) => type === 'double')) continue;
    tally.bucket({
      kind: 'risk',
      cause: 'double-bloom',
      spaceId: subject.space.id,
      indexId: id,
      rules: misreading,
      blocks: 0,
    });
  }
}

/** With `rowsOnly`, as in a plan's trial, the files are read for their rows and not judged themselves. */
export async function checkVinylSpace(
  instance: Instance,
  subject: Subject,
  rules: readonly RuleSet[],
  tally: Tally,
  remarks: VinylRemarks,
  rowsOnly: boolean,
): Promise<void> {
  const { workspace } = instance;
  const stored = instance.spaces.find(({ id }) => id === subject.space.id)!;
  const record = conflictRecorder(tally, new Map([[stored.id, subject]]));
  let secondLook = false;
  const vinyl = new VinylSpace(instance, stored, {
    ...instance.replayContext,
    rules,
    onConflict: (conflict) => void (secondLook || record(conflict)),
  });
  const watches = rowsOnly ? [] : await watchTrees(vinyl, subject, tally, remarks);
  noteDoubleBlooms(subject, rules, tally);
  const primaryTree = stored.indexes[0] && vinyl.tree(stored.indexes[0]);
  // With the primary damaged, an overwritten row may look live, and its entries are rightly gone.
  const whole = primaryTree?.whole === false ? [] : watches;
  const secondaries = whole.filter(({ tree }) => tree.index.id > 0);

  const estimate =
    sum(primaryTree?.runs.map((run) => run.index.statements) ?? []) +
    bytesIn(instance.vinylWrites.get(stored.id)?.[0]) / 50;
  const undumped = new Undumped(vinyl, secondaries);
  const fragile = (rowsOnly ? [] : checkedIndexes(subject))
    .map((index) => ({ index, keys: new KeyReader(index.entryParts), breakers: vinyl.breakersOf(index) }))
    .filter(({ breakers }) => breakers.isAtRisk);
  const check = new SpaceCheck(subject, rules, tally);
  const keys = new KeySpool(workspace, partitionsFor(8 * estimate * stored.indexes.length, MIB));
  workspace.meter.begin(`Checking ${stored.name}`);
  await vinyl.eachRow(
    (tuple, change) => {
      check.check(tuple, keys, 0, 1);
      for (const watch of secondaries)
        for (const { entry } of undumped.entriesOnDisk(watch, tuple, change)) watch.expect(entry);
    },
    (write) => {
      undumped.onWrite(write);
      for (const { keys: reader, breakers } of fragile)
        for (const entry of write.row.tuple ? entriesOf(reader, viewOf(write.row.tuple)) : []) breakers.see(entry);
    },
  );
  for (const { index, breakers } of fragile) new OrderCheck(stored, index, rules, tally).addBreakers(breakers);
  if (!vinyl.certain) {
    remarks.skipped.push({ space: stored.name, index: null, reason: UNORDERED_RUNS });
    remarks.unordered.add(stored.id);
  }

  secondLook = true;
  if (undumped.rivals.hasTwinsInLog) await vinyl.eachRow(() => undefined, undumped.onWrite);
  const suspects = newSuspects(1, estimate);
  for (const pages of keys.seal()) markCollisions(workspace, pages, suspects);
  for (const watch of secondaries) await watch.findAbsent();
  // The server sorted such runs by its own ICU, and Node cannot search them. That matters only if a row needs a search.
  const searchable = whole.filter(({ tree }) => !vinyl.foreignOrder.has(tree));
  for (const { tree, hasSuspects, disorder } of whole) {
    if (!vinyl.foreignOrder.has(tree) || (!hasSuspects && disorder === 0)) continue;
    const reason = "its runs cannot be searched with this machine's ICU";
    remarks.skipped.push({ space: stored.name, index: tree.index.name, reason });
  }
  const { rows, bytes } = tally.space(stored.id);
  const exhaustive = rows <= MAX_EXHAUSTIVE_ROWS;
  for (const { tree } of searchable.filter(({ disorder }) => disorder !== 0 && !exhaustive)) {
    remarks.notes.push(
      `${stored.name}.${tree.index.name} is out of order and too large to look up each row, so the rows that it loses are not named.`,
    );
  }
  const searches = searchable.some((watch) => (watch.disorder === 0 ? watch.hasSuspects : exhaustive));
  if (!searches && !suspects.units[0]) return;

  const reported = searchable.filter(({ tree }) => checkedIndexes(subject).includes(tree.index));
  const findability = new Findability(
    vinyl,
    undumped,
    searchable.find(({ tree }) => tree.index.id === 0),
    reported,
    rules,
    tally,
    exhaustive,
  );
  const spool = new SuspectSpool(workspace, partitionsFor(bytes, 2 * MIB));
  workspace.meter.begin(`Looking again at ${stored.name}`);
  await vinyl.eachRow((tuple, change) => {
    if (suspects.units[0]) check.collect(tuple, suspects.filter, spool);
    if (searches) findability.check(tuple, change);
  }, undumped.onWrite);
  const judge = new GroupJudge(rules, tally);
  for (const pages of spool.seal())
    await confirmSuspects(workspace, pages, new Map([[stored.id, subject.space]]), judge);
}
