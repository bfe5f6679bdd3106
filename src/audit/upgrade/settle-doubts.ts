/** A rehearsal settles a doubt only by running the thing that is in doubt. */
import { PRELOAD_FLAG } from '../../causes/server-causes.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { namesOf } from '../../rules/subset.js';
import { type Skipped, WHOLE_INSTANCE } from '../report-types.js';
import type { Doubt } from './doubts.js';
import { type Rehearsed, needsSource } from './reconcile.js';

/** Whether it answers the doubt, with a yes or with a refusal, or has a doubt of its own in its place. */
function answers({ mode, seen }: Rehearsed, { code, needsData }: Doubt): boolean {
  if (seen.failure || seen.wasReadOnly || (needsData && mode !== 'full')) return false;
  return !code || seen.code.some(({ key, hasRun, refusal }) => key === code.key && (hasRun || refusal));
}

function whyOpen(doubt: Doubt, run: Rehearsed | undefined): string {
  if (!doubt.code || !run || run.seen.wasReadOnly) return doubt.reason;
  if (run.seen.failure)
    return `${doubt.code.title} may work otherwise on ${run.binary.build}, and the rehearsal stopped before it`;
  const cure = run.mode === 'full' ? 'try it by hand on a copy' : 'give --rehearse full';
  return `${doubt.code.title} may work otherwise on ${run.binary.build}, and the rehearsal had no row that reaches it; ${cure}`;
}

function lacksOf({ binary, seen: { failure, code } }: Rehearsed, runs: Rehearsed[]): Skipped[] {
  const skipped = (space: string, text: string): Skipped => ({
    space,
    index: null,
    reason: `the rehearsal on ${binary.build} ${text}`,
  });
  if (failure?.how === 'timed-out')
    return [skipped(WHOLE_INSTANCE, 'did not finish in time; raise --rehearse-timeout')];
  if (failure?.how === 'lacking')
    return [skipped(WHOLE_INSTANCE, `could not go on (${failure.said}); give ${PRELOAD_FLAG}`)];
  return code.flatMap(({ space, refusal }) => {
    if (refusal?.needsOtherRows)
      return [skipped(space, 'had only a sample of the rows that its code may read; give --rehearse full')];
    if (refusal && needsSource(refusal, runs))
      return [
        skipped(
          space,
          `refused a row that it has, as code that reads other rows may on any release; give the source's binary too`,
        ),
      ];
    return refusal?.lacks ? [skipped(space, `lacks ${refusal.lacks}; give ${PRELOAD_FLAG}`)] : [];
  });
}

export function openDoubts(doubts: Doubt[], runs: Rehearsed[], ruleSets: readonly RuleSet[]): Skipped[] {
  const open = doubts.flatMap((doubt): Skipped[] => {
    const own = namesOf(ruleSets, doubt.under).map((name) => runs.find(({ rules }) => rules.includes(name)));
    const unanswered = own.filter((run) => !run || !answers(run, doubt));
    if (unanswered.length === 0) return [];
    const reason = unanswered.includes(undefined) ? doubt.reason : whyOpen(doubt, unanswered[0]);
    return [{ space: doubt.space, index: doubt.index, reason }];
  });
  const lacks = runs
    .filter(({ upgrades, seen }) => upgrades || seen.failure?.how === 'timed-out')
    .flatMap((run) => lacksOf(run, runs));
  return [...new Map([...lacks, ...open].map((skipped) => [JSON.stringify(skipped), skipped])).values()];
}
