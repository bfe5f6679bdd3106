/**
 * A quick proof that some pages of a run are sound: their keys are plain, in order and in its bloom filter.
 *
 * Every rule set orders plain keys alike, so one comparison serves for all, and the runs need no merging. It makes
 * no object for a statement and runs on any thread. At the first thing out of the ordinary it gives up, and the
 * tree gets the full survey, which says what that thing is.
 */
import { isBadData } from '../../errors.js';
import { Row, RowType, isWrite } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { Writer } from '../../msgpack/writer.js';
import { compareKeys } from '../../rules/compare.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { isPlainKey } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { KeyReader } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';
import type { Pages } from '../../scratch/spool.js';
import type { Workspace } from '../../scratch/workspace.js';
import { runAdmits } from '../../storage/vinyl/lookup.js';
import type { Page, Run } from '../../storage/vinyl/run.js';
import { ReopenedRuns, type RunToOpen } from '../../storage/vinyl/spans.js';
import { KeySpool } from '../keys/collisions.js';
import { probingWays } from './checked-tree.js';
import { EntryTag, TAG_MASK, entryFingerprint } from './expected-entries.js';

/** A statement's place in its run, as one number. */
export const positionOf = ({ page, row }: { page: number; row: number }): number => page * 2 ** 24 + row;

/** Plain data. */
export interface PageRange extends RunToOpen {
  index: Index;
  firstPage: number;
  endPage: number;
  /** The positions that the run's slices cover, each from its start up to its end. */
  visible: [number, number][];
  /** Of the spool for a secondary index's entries. */
  partitions: number;
}

export interface Proof {
  hasUpserts: boolean;
  entries: Pages;
}

/** How far one range of pages has been read. */
interface Reading extends Pick<PageRange, 'visible'> {
  run: Run;
  keys: KeyReader;
  ways: RuleSet[];
  entries: KeySpool | undefined;
  /** The first of `visible` that does not end before the statement at hand. */
  slice: number;
  hasUpserts: boolean;
}

/** Positions must come in order. */
function isVisible(reading: Reading, position: number): boolean {
  const { visible } = reading;
  while (reading.slice < visible.length && position >= visible[reading.slice]![1]) reading.slice++;
  return reading.slice < visible.length && position >= visible[reading.slice]![0];
}

export class PlainSurvey {
  readonly #row = new Row();
  readonly #fingerprint = new Fingerprint();
  /** The key at hand, and the one before it. */
  #key = new Writer();
  #previous = new Writer();
  readonly #runs = new ReopenedRuns(() => (this.#isSound = false));
  #isSound = true;

  constructor(
    readonly ruleSets: readonly RuleSet[],
    readonly workspace: Workspace,
  ) {}

  /** Reads a statement's key, and tells whether it is plain and not below the one before. */
  #readKey({ id, entryParts: parts }: Index, keys: KeyReader, page: Page, n: number): boolean {
    const { bytes } = page;
    const { type, end, tuple, keyAt } = this.#row.load(bytes, page.offsetOf(n), page.info.rowIndexAt);
    if (end !== page.offsetOf(n + 1) || !isWrite(type) || type === RowType.update) return false;
    const previous = this.#key;
    const key = this.#previous.clear();
    this.#previous = previous;
    this.#key = key;
    if (type === RowType.delete) key.value(bytes, keyAt);
    else if (id > 0) key.raw(bytes, tuple.start, tuple.end);
    else if (keys.first(tuple)) keys.write(key);
    if (key.length === 0 || mp.lengthAt(key.bytes, 0) !== parts.length) return false;
    if (!isPlainKey(parts, key.bytes)) return false;
    if (previous.length === 0) return true;
    // Equal keys in other bytes, such as 2 and 2.0, are versions of one entry that only a merge can see.
    const result = compareKeys(parts, this.ruleSets[0]!, previous.bytes, key.bytes);
    return (
      result < 0 ||
      (result === 0 && mp.compareBytes(previous.bytes, 0, previous.length, key.bytes, 0, key.length) === 0)
    );
  }

  #isKey({ entryParts }: Index, other: Buffer): boolean {
    return compareKeys(entryParts, this.ruleSets[0]!, this.#key.bytes, other) === 0;
  }

  /** Tells whether all is plain in it. */
  #readPage(reading: Reading, page: Page, number: number): boolean {
    const { run, keys, ways, entries } = reading;
    const index = run.owner;
    for (let n = 0; n < page.length; n++) {
      if (!this.#readKey(index, keys, page, n)) return false;
      if (n === 0 && !this.#isKey(index, page.info.minKey)) return false;
      if (n === 0 && number === 0 && !this.#isKey(index, run.index.minKey)) return false;
      const { bytes, length } = this.#key;
      for (const under of ways) if (!runAdmits(run, under, bytes)) return false;
      const { type } = this.#row;
      reading.hasUpserts ||= type === RowType.upsert;
      const tag = type === RowType.delete ? EntryTag.deleted : EntryTag.present;
      if (entries && isVisible(reading, positionOf({ page: number, row: n })))
        entries.add(entryFingerprint(this.#fingerprint, bytes, length), tag, TAG_MASK);
    }
    return true;
  }

  #prove({ index, firstPage, endPage, visible, partitions }: PageRange, run: Run): Proof | undefined {
    const keys = new KeyReader(index.parts);
    const ways = probingWays(run, this.ruleSets);
    const entries = index.id > 0 ? new KeySpool(this.workspace, partitions) : undefined;
    const reading: Reading = { run, keys, ways, entries, visible, slice: 0, hasUpserts: false };
    this.#key.clear();
    const before = firstPage > 0 ? run.peek(firstPage - 1) : undefined;
    if (before && !this.#readKey(index, keys, before, before.length - 1)) return undefined;
    for (let number = firstPage; number < endPage; number++) {
      const page = run.peek(number);
      if (!page || !this.#readPage(reading, page, number)) return undefined;
      this.workspace.meter.add(page.info.size, page.length);
    }
    if (endPage === run.index.pageCount && !this.#isKey(index, run.index.maxKey)) return undefined;
    if (firstPage === 0) run.checkCoverage();
    return { hasUpserts: reading.hasUpserts, entries: entries?.seal() ?? [] };
  }

  /** Undefined when it gives up. */
  survey(pages: PageRange): Proof | undefined {
    this.#isSound = true;
    try {
      const [run] = this.#runs.open(pages.index, [pages]);
      const proof = run && this.#prove(pages, run);
      return this.#isSound ? proof : undefined;
    } catch (error) {
      if (isBadData(error)) return undefined;
      throw error;
    }
  }
}
