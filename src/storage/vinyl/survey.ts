/** Reads every run of a tree once: checks it against its index, and its order against each rule set. */
import { compareKeys } from '../../rules/compare.js';
import { compareInTree } from '../../rules/hint.js';
import { isOrderKnown } from '../../rules/known-text.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, where } from '../../rules/subset.js';
import { hasCollation } from '../../schema/model.js';
import type { Workspace } from '../../scratch/workspace.js';
import { RunCursor } from './run-cursor.js';
import type { Run, Statement } from './run.js';
import type { Tree } from './tree.js';

/** Two keys that stand in this order on disk although some rule sets order them the other way. */
export interface Inversion {
  holdsUnder: RuleSubset;
  /** False when it turns on strings that the server's ICU may order otherwise than Node's. */
  isCertain: boolean;
  place: 'statements' | 'pages' | 'ranges' | 'slice bounds';
  file: string;
  offset: number;
  first: Statement | Buffer;
  second: Statement | Buffer;
}

export interface SurveyVisitor {
  inversion(inversion: Inversion): void;
  statement?(statement: Statement, run: Run): void;
}

const keyOf = (item: Statement | Buffer): Buffer => (Buffer.isBuffer(item) ? item : item.key);

type OrderTest = (
  place: Inversion['place'],
  run: Run | undefined,
  offset: number,
  first: Statement | Buffer,
  second: Statement | Buffer,
  strict?: boolean,
) => void;

function orderTest(tree: Tree, ruleSets: readonly RuleSet[], visitor: SurveyVisitor): OrderTest {
  return (place, run, offset, first, second, strict = false) => {
    const holdsUnder = where(
      ruleSets,
      (under) => compareInTree(tree, under, keyOf(first), keyOf(second)) > (strict ? -0.5 : 0),
    );
    if (holdsUnder === NONE) return;
    const isCertain = isOrderKnown(tree.parts, ruleSets[0]!, keyOf(first), keyOf(second));
    visitor.inversion({ holdsUnder, isCertain, place, file: run?.file.path ?? '', offset, first, second });
  };
}

export async function survey(
  tree: Tree,
  ruleSets: readonly RuleSet[],
  workspace: Workspace,
  visitor: SurveyVisitor,
): Promise<void> {
  const check = orderTest(tree, ruleSets, visitor);
  const differ = (a: Buffer, b: Buffer): boolean => compareKeys(tree.parts, ruleSets[0]!, a, b) !== 0;

  for (const run of tree.runs) {
    run.checkCoverage();
    let previous: Statement | undefined;
    for (let number = 0; number < run.index.pageCount; number++) {
      const page = run.page(number, true);
      if (!page) continue;
      const { offset, size, minKey } = page.info;
      const { key } = page.at(0);
      const last = number === run.index.pageCount - 1 && page.at(page.length - 1).key;
      if (
        differ(key, minKey) ||
        (number === 0 && differ(key, run.index.minKey)) ||
        (last && differ(last, run.index.maxKey))
      ) {
        run.damage('bad-page-index', offset, `the keys that the index gives for page ${number} are not the page's own`);
      }
      for (let n = 0; n < page.length; n++) {
        const statement = page.at(n);
        if (previous) check(n === 0 ? 'pages' : 'statements', run, offset, previous, statement);
        visitor.statement?.(statement, run);
        previous = statement;
      }
      workspace.meter.add(size, page.length);
      await workspace.pause();
    }
  }
  surveyBounds(tree, ruleSets, visitor);
}

/** The statements on either side of the place where the source's search for a bound lands. */
function cutAt(
  tree: Tree,
  source: RuleSet,
  run: Run,
  bound: Buffer,
): { before?: Statement; after?: Statement; offset: number } {
  const cursor = new RunCursor(run);
  cursor.seek((key) => compareInTree(tree, source, bound, key));
  const { statement: after, page, row } = cursor;
  const { offset } = run.index.page(Math.min(page, run.index.pageCount - 1));
  if (row > 0) cursor.moveTo(page, row - 1);
  else if (page > 0) cursor.moveTo(page - 1, run.index.page(page - 1).rowCount - 1);
  return { ...(after && { after }), ...(cursor.isBefore({ page, row }) && { before: cursor.statement! }), offset };
}

export function surveyBounds(tree: Tree, ruleSets: readonly RuleSet[], visitor: SurveyVisitor): void {
  const check = orderTest(tree, ruleSets, visitor);
  for (const range of tree.ranges) {
    for (const { begin, end } of [range, ...range.slices])
      if (begin && end) check('ranges', undefined, 0, begin, end, true);
    // A bound cuts a run where the source's search lands; every rule set must cut it at the same place.
    // A compacted slice has no bounds of its own, and must lie within its range's.
    for (const { run, begin, end } of range.slices) {
      for (const bound of [begin ?? range.begin, end ?? range.end]) {
        if (!bound || run.index.pageCount === 0) continue;
        const { before, after, offset } = cutAt(tree, ruleSets[0]!, run, bound);
        if (after) check('slice bounds', run, offset, bound, after);
        if (before) check('slice bounds', run, offset, before, bound, true);
      }
    }
  }
}

/**
 * Whether only the server's own collation can tell where a slice starts or stops in its run.
 *
 *   run     "O'Neill", "Smith"
 *   slice   up to "O’Brien"      it has "O'Neill" in ICU 72, and nothing in ICU 78
 */
export function hasGuessedSlice(tree: Tree, source: RuleSet): boolean {
  const isGuess = (run: Run, bound: Buffer | undefined): boolean => {
    if (!bound || run.index.pageCount === 0) return false;
    const { before, after } = cutAt(tree, source, run, bound);
    if (after?.key.equals(bound)) return false;
    return [before, after].some((near) => near && !isOrderKnown(tree.parts, source, near.key, bound));
  };
  const slices = hasCollation(tree.index.entryParts) ? tree.ranges.flatMap((range) => range.slices) : [];
  return slices.some(({ run, begin, end }) => isGuess(run, begin) || isGuess(run, end));
}
