/**
 * Cuts a tree that is in order into spans of keys, which can be merged apart from each other, on any thread.
 *
 *   range   -inf .. +inf       runs 22, 14
 *   spans   -inf .. 5000, 5000 .. 9000, 9000 .. +inf, each with its part of both runs
 */
import type { DamageSink } from '../../files/damage.js';
import type { RunFiles } from '../../files/pin-vinyl.js';
import { RunIndex } from '../../files/run-index.js';
import type { Interval } from '../../files/vylog.js';
import type { Index } from '../../schema/model.js';
import { asBuffer, sum } from '../../util.js';
import type { Instance } from '../instance.js';
import { type Comparator, type OrderedRanges, comparatorOf, openSlice } from './merge.js';
import { Run } from './run.js';
import type { Range, Tree } from './tree.js';

const LEAST_SPAN_PAGES = 200;
const SPANS_PER_TREE = 32;

/** What another thread needs to open a run. */
export interface RunToOpen {
  runId: number;
  files: RunFiles;
}

/** Plain data: its slices, newest first. */
export type Span = (Interval & RunToOpen)[];

/** The first key of every so many pages of the range's largest slice. */
function cutsIn({ slices }: Range, compare: Comparator, step: number): Buffer[] {
  const opened = slices.map((slice) => openSlice(slice, compare));
  const [largest] = opened.toSorted((a, b) => b.stop.page - b.cursor.page - (a.stop.page - a.cursor.page));
  const cuts: Buffer[] = [];
  if (!largest) return cuts;
  const { cursor, stop } = largest;
  for (let page = cursor.page + step; page < stop.page; page += step)
    cuts.push(Buffer.from(cursor.run.index.minKeyOf(page)));
  return cuts;
}

export function spansOf({ files, source }: Instance, tree: Tree): Span[] {
  const compare = comparatorOf(tree, source);
  const later = (a?: Buffer, b?: Buffer): Buffer | undefined => (!a || (b && compare(b, a) > 0) ? b : a);
  const earlier = (a?: Buffer, b?: Buffer): Buffer | undefined => (!a || (b && compare(b, a) < 0) ? b : a);
  const pages = sum(tree.runs.map(({ index }) => index.pageCount));
  const step = Math.max(LEAST_SPAN_PAGES, Math.ceil(pages / SPANS_PER_TREE));
  return tree.ranges.flatMap((range) => {
    const cuts = cutsIn(range, compare, step);
    return [undefined, ...cuts].map((from, i) =>
      range.slices.map(({ run, begin, end }) => ({
        runId: run.id,
        files: files.runs.get(run.id)!,
        begin: later(begin, from),
        end: earlier(end, cuts[i]),
      })),
    );
  });
}

/** Opens runs on one thread. Neighbouring pieces of work share their runs, so the last ones are kept. */
export class ReopenedRuns {
  #last = new Map<number, Run | undefined>();

  constructor(readonly onDamage: DamageSink) {}

  /** Undefined for a run whose index is damaged. */
  open(index: Index, wanted: RunToOpen[]): (Run | undefined)[] {
    const runs = wanted.map(({ runId, files }) => {
      const known = this.#last.get(runId);
      const runIndex = known ? undefined : files.index && RunIndex.read(files.index, this.onDamage);
      return known ?? (runIndex && new Run(runId, index, files.data, runIndex, this.onDamage));
    });
    this.#last = new Map(wanted.map(({ runId }, i) => [runId, runs[i]]));
    return runs;
  }

  openSpan(index: Index, span: Span): OrderedRanges {
    const slices = this.open(index, span).flatMap((run, i) => {
      const { begin, end } = span[i]!;
      return run ? [{ run, begin: begin && asBuffer(begin), end: end && asBuffer(end) }] : [];
    });
    return { parts: index.entryParts, hinted: index.hinted, ranges: [{ slices }] };
  }
}
