/** Runs every check over chosen spaces of an open instance. Audits and plans both start here. */
import { isBadData } from '../errors.js';
import type { Damage } from '../files/damage.js';
import type { RuleSet } from '../rules/rule-sets.js';
import { releasesOf } from '../rules/subset.js';
import { type Space, SystemSpace } from '../schema/model.js';
import { type Instance, newReading, readableSpaces } from '../storage/instance.js';
import type { ReadFacts } from '../storage/read-facts.js';
import { type Judged, type Judgement, judge } from './judge.js';
import { checkForeignKeys } from './keys/orphans.js';
import { checkTreeOrder } from './keys/tree-order.js';
import { checkMemtx } from './memtx-scan.js';
import { damageIn } from './recovery/damage.js';
import { checkLoggedAlters } from './recovery/divergences.js';
import { formerSubject, stoppingFaults } from './recovery/emptied.js';
import type { Subject } from './space-check.js';
import { type Listing, type SpaceTally, Tallies, type Tally } from './tally.js';
import { VinylCheck, type VinylRemarks, doubtUnorderedRows } from './vinyl/vinyl-check.js';

export interface Examination extends VinylRemarks {
  ruleSets: readonly RuleSet[];
  /** By space id. */
  subjects: Map<number, Subject>;
  spaces: Map<number, SpaceTally>;
  faults: Judged[];
  damage: Damage[];
  facts: ReadFacts;
}

export interface ExamineOptions {
  /** The source first. */
  ruleSets: readonly RuleSet[];
  listing: Listing;
  /** Judge the rows as if every index were built afresh from them. */
  rowsOnly?: boolean;
  /** Which of the spaces that the log truncates or drops to check as they were before; all by default. */
  includes?: (former: Space) => boolean;
}

export const wholeSubjects = (instance: Instance): Subject[] =>
  readableSpaces(instance).map((space) => ({ space, excludedIndexes: [], recodings: [] }));

async function checkVinyl(
  check: VinylCheck,
  instance: Instance,
  facts: ReadFacts,
  { rowsOnly = false }: ExamineOptions,
): Promise<void> {
  try {
    await instance.workspace.scope(() => check.run(rowsOnly));
  } catch (error) {
    if (!isBadData(error)) throw error;
    const { id: spaceId, name } = check.subject.space;
    const message = `the runs of ${name} cannot be read to the end: ${error.message}`;
    facts.onDamage({ cause: 'bad-row', file: instance.files.location.vinylDir!, offset: 0, spaceId, message });
  }
}

/** The faults of the spaces that the log empties, the last one emptied first. */
function judgeFormer(
  instance: Instance,
  tallies: Map<number, Tally>,
  { ruleSets, listing }: ExamineOptions,
): Judgement[] {
  return [...tallies]
    .sort(([a], [b]) => b - a)
    .map(([place, tally]) => {
      const former = instance.layouts.former[place]!;
      const context = { spaceOf: () => former.space, areRowsGuessed: () => false };
      const counted = tally.finish();
      const { faults } = judge(stoppingFaults(counted, former, releasesOf(ruleSets), listing), context);
      return { faults, unsettled: judge(counted, context).unsettled };
    });
}

export async function examine(instance: Instance, subjects: Subject[], options: ExamineOptions): Promise<Examination> {
  const { ruleSets, listing, rowsOnly = false, includes = () => true } = options;
  const facts = newReading(instance);
  const tallies = new Tallies(listing);
  const tally = tallies.current;
  const remarks: VinylRemarks = { notes: [], skipped: [], uncertain: new Map() };
  const byId = new Map(subjects.map((subject) => [subject.space.id, subject]));

  const former = rowsOnly ? [] : instance.layouts.former.map(formerSubject).filter(({ space }) => includes(space));
  const memtx = [...subjects.filter(({ space }) => space.engine === 'memtx'), ...former];
  // An audit reads the whole snapshot even for no space of its own, so that every checksum is verified.
  if (memtx.length > 0 || !rowsOnly)
    await instance.workspace.scope(() => checkMemtx(instance, facts, memtx, ruleSets, tallies));
  for (const subject of subjects.filter(({ space }) => space.engine === 'vinyl'))
    await checkVinyl(new VinylCheck(instance, facts, subject, ruleSets, tally, remarks), instance, facts, options);
  const unordered = await instance.workspace.scope(() => checkTreeOrder(instance, subjects, options, tally));
  if (!rowsOnly) {
    for (const space of unordered.filter(({ engine }) => engine === 'vinyl'))
      doubtUnorderedRows(instance, space, remarks);
    remarks.skipped.push(
      ...(await checkForeignKeys(
        instance,
        facts,
        subjects.map(({ space }) => space),
        ruleSets,
        tally,
      )),
    );
    if (byId.has(SystemSpace.index)) checkLoggedAlters(instance, byId.get(SystemSpace.index)!.space, ruleSets, tally);
  }

  const counted = tally.finish();
  const judgements = [
    ...judgeFormer(instance, tallies.former, options),
    judge(counted, { spaceOf: (id) => byId.get(id)!.space, areRowsGuessed: (id) => facts.spellings.isInDoubt(id) }),
  ];
  const damage = damageIn(instance, facts, new Set(judgements.flatMap(({ unsettled }) => [...unsettled])));
  return {
    ...remarks,
    ruleSets,
    subjects: byId,
    spaces: counted.spaces,
    faults: judgements.flatMap(({ faults }) => faults),
    damage,
    facts,
  };
}
