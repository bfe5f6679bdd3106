/**
 * Invariant: the keys of a tree have an order, which rules/contradiction.ts shows that they may lack.
 *
 * The first look at the rows notes which indexes hold both floats and decimals, and only those are read again here.
 * A vinyl search also meets the keys of rows that have since been changed, so those count too. A memtx tree is built
 * anew at each start, but see `checkReplay`. Which rows a server misses depends on the shape of its tree, so all that it may miss are named.
 */
import { isBadData } from '../../errors.js';
import * as mp from '../../msgpack/cursor.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { NumberKinds, mixesNumbers } from '../../rules/contradiction.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, except, hasSource, where } from '../../rules/subset.js';
import { KeyReader, entriesOf, primaryKeyIn } from '../../schema/keys.js';
import { type Index, type Space, placeName } from '../../schema/model.js';
import { Rewriter } from '../../schema/rewrite.js';
import type { Instance } from '../../storage/instance.js';
import { eachLoadedRow } from '../../storage/former-rows.js';
import { eachLiveRow, isTouchedByLog } from '../../storage/rows.js';
import { eachStaleKey } from '../../storage/vinyl/stale-keys.js';
import { groupBy } from '../../util.js';
import { type Subject, checkedIndexes } from '../space-check.js';
import type { Bucket, Fault, Sample, Tally } from '../tally.js';
import { CloseNumbers } from './close-numbers.js';

/** One part that may hold floats beside decimals. */
interface MixedPart {
  subject: Subject;
  index: Index;
  keys: KeyReader;
  numbers: CloseNumbers;
  place: Pick<Fault, 'spaceId' | 'indexId' | 'blocks' | 'unmet'>;
}

/** `isSuspect` picks the trees, given the kinds of number that their live rows have shown. */
function mixedPartsOf(
  { workspace }: Instance,
  subjects: readonly Subject[],
  tally: Tally,
  isSuspect: (space: Space, index: Index, kinds: number) => boolean,
): MixedPart[] {
  const found = subjects.flatMap((subject) => {
    const numberKinds = tally.data.spaces.get(subject.space.id)?.numberKinds ?? [];
    return checkedIndexes(subject)
      .filter(
        (index) => index.kind === 'tree' && isSuspect(subject.space, index, numberKinds[index.id] ?? NumberKinds.none),
      )
      .flatMap((index) =>
        index.parts.flatMap((part, position) => (mixesNumbers(part) ? [{ subject, index, position }] : [])),
      );
  });
  return found.map(({ subject, index, position }) => {
    const { space } = subject;
    const tree = { parts: index.parts.slice(0, position + 1), hinted: index.hinted };
    const unmet = { what: 'order', name: placeName(space, index.parts[position]!) } as const;
    return {
      subject,
      index,
      keys: new KeyReader(index.parts),
      // Reading a vinyl space may need half of the memory for sorting.
      numbers: new CloseNumbers(tree, space.engine, workspace, 0.5 / found.length),
      place: { spaceId: space.id, indexId: index.id, blocks: NONE, unmet },
    };
  });
}

/** Visits each live row with its entries in the index of each part, as a plan's trial would have them. */
async function eachRowOf(
  instance: Instance,
  parts: MixedPart[],
  visit: (part: MixedPart, entries: Buffer[], row: TupleView) => void,
): Promise<void> {
  const bySpace = new Map(
    parts.map(({ subject }) => [
      subject.space.id,
      { rewriter: new Rewriter(subject.recodings), own: parts.filter((part) => part.subject === subject) },
    ]),
  );
  const spaces = instance.spaces.filter(({ id }) => bySpace.has(id));
  await eachLiveRow(instance, spaces, (spaceId, row) => {
    const { rewriter, own } = bySpace.get(spaceId)!;
    const tuple = rewriter.rewrite(row);
    try {
      for (const part of own) visit(part, entriesOf(part.keys, tuple), row);
    } catch (error) {
      // A value too broken to compare has been reported as not fitting its part.
      if (!isBadData(error)) throw error;
    }
  });
}

/** Counts the rows at risk, and puts one for each key of the example at the head of their list. */
async function listRows(instance: Instance, parts: MixedPart[], tally: Tally): Promise<void> {
  const buckets = new Map<MixedPart, Bucket>();
  const examples = new Map<MixedPart, (Sample | undefined)[]>();
  for (const part of parts) {
    const { holdsUnder } = part.numbers;
    buckets.set(part, tally.bucket({ ...part.place, kind: 'misordered', cause: 'contradictory-keys', holdsUnder }));
    examples.set(part, []);
  }
  await eachRowOf(instance, parts, (part, entries, row) => {
    const { numbers, subject } = part;
    const atRisk = entries.filter((entry) => numbers.isAtRisk(entry));
    const example = examples.get(part)!;
    for (const entry of atRisk) {
      const key = numbers.cut(entry);
      const place = numbers.example.findIndex((own) => own.equals(key));
      const known = example[place]?.tuple;
      if (place >= 0 && (!known || known.compare(row.bytes, row.start, row.end) > 0))
        example[place] = { tuple: row.copy(), key: numbers.example[place] };
    }
    // A multikey row counts once.
    if (atRisk[0]) tally.add(buckets.get(part)!, subject.space, row, { key: () => mp.copyOf(numbers.cut(atRisk[0]!)) });
  });
  for (const part of parts) {
    const asStale = (key: Buffer): Sample => ({
      tuple: key,
      key,
      primaryKey: primaryKeyIn(part.subject.space, part.index, key),
    });
    const bucket = buckets.get(part)!;
    // Keys that no row has any more can still crash a search.
    bucket.rows ||= part.numbers.example.length;
    bucket.leading = part.numbers.example.map((key, place) => examples.get(part)![place] ?? asStale(key));
  }
}

/**
 * A start builds a memtx primary index before it replays the log, and with MVCC the others too. If the keys have no
 * order then, a logged delete can leave a freed entry behind, although the rows that remain are sound.
 */
async function checkReplay(
  instance: Instance,
  subjects: readonly Subject[],
  ruleSets: readonly RuleSet[],
  tally: Tally,
  reported: MixedPart[],
): Promise<void> {
  const isReplayedInto = (space: Space, index: Index): boolean =>
    space.engine === 'memtx' &&
    (index.id === 0 || instance.files.location.mvcc === true) &&
    isTouchedByLog(instance, space) &&
    !reported.some((part) => part.index === index);
  const parts = mixedPartsOf(instance, subjects, tally, isReplayedInto);
  if (parts.length === 0) return;
  const bySpace = groupBy(parts, ({ subject }) => String(subject.space.id));
  await eachLoadedRow(instance, (spaceId, tuple) => {
    for (const { keys, numbers } of bySpace.get(String(spaceId)) ?? [])
      for (const entry of entriesOf(keys, tuple)) numbers.add(entry);
  });
  for (const { numbers, place } of parts) {
    await numbers.judge(ruleSets);
    const { holdsUnder } = numbers;
    if (holdsUnder !== NONE)
      tally.bucket({ ...place, kind: 'replay-conflict', cause: 'log-contradiction', holdsUnder });
  }
}

/** With `rowsOnly` every index is taken to be built afresh. Returns the spaces whose primary index has no order on the source. */
export async function checkTreeOrder(
  instance: Instance,
  subjects: readonly Subject[],
  { ruleSets, rowsOnly = false }: { ruleSets: readonly RuleSet[]; rowsOnly?: boolean },
  tally: Tally,
): Promise<Space[]> {
  const parts = mixedPartsOf(instance, subjects, tally, (_space, _index, kinds) => kinds === NumberKinds.both);
  if (parts.length > 0)
    await eachRowOf(instance, parts, ({ numbers }, entries) => entries.forEach((entry) => numbers.add(entry)));

  const rounding = where(ruleSets, (under) => under.roundsDoubleForDecimal);
  for (const { subject, index, numbers, place } of parts) {
    const isMixedToday = numbers.kinds === NumberKinds.both;
    if (subject.space.engine === 'vinyl' && !rowsOnly)
      await eachStaleKey(instance, subject.space, index, (key) => numbers.add(key));
    await numbers.judge(ruleSets);
    const holdsUnder = except(rounding, numbers.holdsUnder);
    if (isMixedToday && holdsUnder !== NONE)
      tally.bucket({ ...place, kind: 'risk', cause: 'mixed-numbers', holdsUnder });
  }

  const broken = parts.filter(({ numbers }) => numbers.holdsUnder !== NONE);
  if (broken.length > 0) await listRows(instance, broken, tally);
  if (!rowsOnly) await checkReplay(instance, subjects, ruleSets, tally, broken);
  return broken
    .filter(({ index, numbers }) => index.id === 0 && hasSource(numbers.holdsUnder))
    .map(({ subject }) => subject.space);
}
