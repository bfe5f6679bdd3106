/**
 * Cuts a tree that is in order into spans of keys, which can be merged apart from each other, on any thread.
 *
 *   range   -inf .. +inf       runs 22, 14
 *   spans   -inf .. 5000, 5000 .. 9000, 9000 .. +inf, each with its part of both runs
 */
import type { DamageSink, DataFile } from '../../files/data-file.js';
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

/** Plain data: its slices, newest first. */
export type Span = (Interval & { runId: number; files: { data: DataFile; index: DataFile } })[];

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

/** Opens spans on one thread. Neighbours share their runs, so those of the last span are kept. */
export class SpanReader {
  #runs = new Map<number, Run>();

  constructor(
    readonly index: Index,
    readonly onDamage: DamageSink,
  ) {}

  open(span: Span): OrderedRanges {
    const { index, onDamage } = this;
    const slices = span.flatMap(({ runId, files, begin, end }) => {
      const runIndex = this.#runs.get(runId)?.index ?? RunIndex.read(files.index, onDamage);
      if (!runIndex) return [];
      const run = this.#runs.get(runId) ?? new Run(runId, index, files.data, runIndex, onDamage);
      return [{ run, begin: begin && asBuffer(begin), end: end && asBuffer(end) }];
    });
    this.#runs = new Map(slices.map(({ run }) => [run.id, run]));
    return { parts: index.entryParts, hinted: index.hinted, ranges: [{ slices }] };
  }
}
