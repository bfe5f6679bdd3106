/** Runs every check over chosen spaces of an open instance. Audits and plans both start here. */
import { isBadData } from '../errors.js';
import { Shape } from '../rules/ordinary.js';
import { type RuleSet, SOURCE_BIT, maskOf, releasesOf } from '../rules/rule-sets.js';
import { type Space, SystemSpace } from '../schema/model.js';
import type { Instance } from '../storage/instance.js';
import { conflictRecorder, foldFormer, formerSubject } from './conflicts.js';
import { checkMemtx } from './memtx.js';
import type { Subject } from './space-check.js';
import { type Fault, type Listing, Tally, type TallyData, emptySpaceTally } from './tally.js';
import { type VinylRemarks, checkVinylSpace } from './vinyl/space.js';
import { checkForeignKeys } from './orphans.js';

export interface Examination extends TallyData, VinylRemarks {
  subjects: Map<number, Subject>;
  rules: readonly RuleSet[];
}

export interface ExamineOptions {
  /** The source first. */
  rules: readonly RuleSet[];
  listing: Listing;
  /** Whether the number of threads was chosen by the user. */
  jobsGiven: boolean;
  /** Judge the rows as if every index were built afresh from them. */
  rowsOnly?: boolean;
  /** Which of the spaces that the log truncates or drops to check as they were before; all by default. */
  includes?: (former: Space) => boolean;
}

export const wholeSubjects = (instance: Instance): Subject[] =>
  instance.readable.map((space) => ({ space, excludedIndexes: [], recodings: [] }));

/** Drops the counts that the space as a whole shows to be harmless, and the warnings that an error makes needless. */
function dropHarmless(data: TallyData): void {
  const losing = new Set(
    [...data.buckets.values()]
      .filter(({ kind }) => kind === 'unreachable')
      .map(({ spaceId, indexId }) => `${spaceId}/${indexId}`),
  );
  for (const [key, { kind, cause, spaceId, indexId, rows }] of data.buckets) {
    const { rows: spaceRows, shapes } = data.spaces.get(spaceId) ?? emptySpaceTally();
    // These are judged row by row, but do harm only in company.
    const harmless =
      (cause === 'decimal-vs-nan' && !(shapes[indexId]! & (1 << Shape.decimal))) ||
      (cause === 'nan-order' && spaceRows < 2) ||
      (kind === 'misordered' && cause === 'signed-header-hint' && !(shapes[indexId]! & (1 << Shape.infinity)));
    const superseded =
      ['non-ordinary-key', 'undumped-key', 'double-bloom'].includes(cause) && losing.has(`${spaceId}/${indexId}`);
    if (harmless || superseded || (rows === 0 && cause !== 'double-bloom')) data.buckets.delete(key);
  }
}

/** Where it is a guess which row a write hit, a row too many would look like a duplicate or a missing entry. */
function dropGuessed({ buckets, groups }: TallyData, { spellings }: Instance): void {
  const isGuessed = ({ cause, spaceId }: Fault): boolean =>
    ['same-key', 'collation', 'secondary-gap'].includes(cause) && spellings.isInDoubt(spaceId);
  for (const [key, bucket] of buckets) if (isGuessed(bucket)) buckets.delete(key);
  for (const [key, own] of groups)
    groups.set(
      key,
      own.filter((group) => !isGuessed(group)),
    );
}

export async function examine(instance: Instance, subjects: Subject[], options: ExamineOptions): Promise<Examination> {
  const { rules, listing, jobsGiven, rowsOnly = false } = options;
  const { workspace } = instance;
  const tally = new Tally(listing);
  const remarks: VinylRemarks = { notes: [], skipped: [], unordered: new Set() };
  const former = rowsOnly ? [] : instance.history.former.filter(({ space }) => options.includes?.(space) ?? true);
  const memtx = [...subjects.filter(({ space }) => space.engine === 'memtx'), ...former.map(formerSubject)];
  // An audit reads the whole snapshot even for no space of its own, so that every checksum is verified.
  if (memtx.length > 0 || !rowsOnly) await workspace.scope(() => checkMemtx(instance, memtx, rules, tally, jobsGiven));
  for (const subject of subjects.filter(({ space }) => space.engine === 'vinyl')) {
    try {
      await workspace.scope(() => checkVinylSpace(instance, subject, rules, tally, remarks, rowsOnly));
    } catch (error) {
      if (!isBadData(error)) throw error;
      const file = instance.files.location.vinylDir!;
      instance.onDamage({
        cause: 'bad-row',
        file,
        offset: 0,
        spaceId: subject.space.id,
        message: `the runs of ${subject.space.name} cannot be read to the end: ${error.message}`,
      });
    }
  }

  if (!rowsOnly)
    remarks.skipped.push(
      ...(await checkForeignKeys(
        instance,
        subjects.map(({ space }) => space),
        rules,
        tally,
      )),
    );

  for (const { cause, spaceId, indexId, rules: mask } of tally.data.buckets.values()) {
    if ((cause === 'log-nan' || (cause === 'nan-order' && indexId === 0)) && mask & SOURCE_BIT)
      instance.uncertain.add(spaceId);
  }
  foldFormer(tally, former, releasesOf(rules));
  const byId = new Map([...subjects, ...memtx].map((subject) => [subject.space.id, subject]));
  const refusing = maskOf(rules, (under) => under.release !== undefined && under.refusesDependentRebuild);
  if (refusing !== 0 && !rowsOnly && byId.has(SystemSpace.index)) {
    const record = conflictRecorder(tally, byId);
    for (const tuple of instance.history.dependentRebuilds)
      record({ cause: 'log-alter', spaceId: SystemSpace.index, rules: refusing, blocks: refusing, tuple });
  }

  const data = tally.finish();
  // The source has run with whatever rows it really has there, so these do not show that it stops.
  for (const group of [...data.groups.values()].flat())
    if (instance.uncertain.has(group.spaceId)) group.runsAnyway = SOURCE_BIT;
  dropHarmless(data);
  dropGuessed(data, instance);
  return { ...data, ...remarks, rules, subjects: byId };
}
