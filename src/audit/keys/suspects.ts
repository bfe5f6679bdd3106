/**
 * The second look: rows whose fingerprints collided are brought together and handed to the comparators.
 *
 *   record   13 | size u32 | fingerprint 8 | judge u32 | index | key | row as found | row as rewritten, if it differs
 *
 * That is a sorter's record, whose sort key is the 13 bytes from the fingerprint to the index.
 */
import * as mp from '../../msgpack/cursor.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { compareValues } from '../../rules/compare.js';
import type { Fingerprint } from '../../rules/fingerprint.js';
import type { KeyReader } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';
import { Sorter } from '../../scratch/sorter.js';
import { Spool, readPages } from '../../scratch/spool.js';
import type { Workspace } from '../../scratch/workspace.js';
import type { GroupJudge, Member } from './duplicates.js';

/** Counted back from the key. */
const [FINGERPRINT_AT, JUDGE_AT, INDEX_AT] = [-13, -5, -1];

export class SuspectSpool extends Spool {
  add(
    { high, low }: Fingerprint,
    judge: number,
    index: Index,
    keys: KeyReader,
    original: TupleView,
    tuple: TupleView,
  ): void {
    const page = this.append(low, 2 * (original.end - original.start));
    const start = page.int32(-FINGERPRINT_AT).claim(4);
    keys
      .write(page.int32(high).int32(low).int32(judge).byte(index.id))
      .raw(original.bytes, original.start, original.end);
    if (tuple !== original) page.raw(tuple.bytes, tuple.start, tuple.end);
    page.bytes.writeUInt32BE(page.length - start - 4 + FINGERPRINT_AT, start);
  }
}

export async function confirmSuspects(
  workspace: Workspace,
  pages: number[] | undefined,
  judges: readonly GroupJudge[],
): Promise<void> {
  if (!pages) return;
  const judgeAt = (bytes: Buffer, at: number): GroupJudge => judges[mp.i32(bytes, at + JUDGE_AT)]!;
  const indexAt = (bytes: Buffer, at: number): Index =>
    judgeAt(bytes, at).space.indexes.find(({ id }) => id === bytes[at + INDEX_AT])!;

  /** A fingerprint may say little of a collated string, so those are sorted by the collator itself. */
  const compareCollated = (a: Buffer, i: number, b: Buffer, j: number): number => {
    const { parts } = indexAt(a, i);
    let [x, y] = [mp.contentAt(a, i), mp.contentAt(b, j)];
    for (let n = 0; n < parts.length; n++, x = mp.skip(a, x), y = mp.skip(b, y)) {
      if (!parts[n]!.collation) continue;
      const strings = Number(mp.kindAt(a, x) === mp.STR) + 2 * Number(mp.kindAt(b, y) === mp.STR);
      const result =
        strings === 3 ? compareValues(parts[n]!, judgeAt(a, i).ruleSets[0]!, a, x, b, y) : [0, 1, -1][strings]!;
      if (result !== 0) return result;
    }
    return 0;
  };
  const collated = judges.some(({ space }) =>
    space.indexes.some(({ parts, unique }) => unique && parts.some((part) => part.collation)),
  );

  const sorter = new Sorter(workspace, collated ? compareCollated : undefined, 0.5);
  for (const page of readPages(workspace, pages)) {
    sorter.addRecords(page);
    await workspace.pause();
  }

  // The sorter's buffers do not change while it drains, so records are held in place.
  let run: { bytes: Buffer; at: number; end: number }[] = [];
  const memberOf = ({ bytes, at, end }: (typeof run)[number]): Member => {
    const originalAt = mp.skip(bytes, at);
    const tupleAt = mp.skip(bytes, originalAt);
    const original = bytes.subarray(originalAt, tupleAt);
    return {
      key: mp.copyOf(bytes, at, originalAt),
      original,
      tuple: tupleAt < end ? bytes.subarray(tupleAt, end) : original,
    };
  };
  const flush = (): void => {
    if (run.length > 1) judgeAt(run[0]!.bytes, run[0]!.at).judge(indexAt(run[0]!.bytes, run[0]!.at), run.map(memberOf));
    run = [];
  };
  await sorter.drain((bytes, _, at, end) => {
    const first = run[0];
    const differs =
      first && mp.compareBytes(first.bytes, first.at + FINGERPRINT_AT, first.at, bytes, at + FINGERPRINT_AT, at) !== 0;
    if (differs || (first && collated && compareCollated(first.bytes, first.at, bytes, at) !== 0)) flush();
    run.push({ bytes, at, end });
  });
  flush();
}
