/** Folding the log in, or a script's snapshot, puts vinyl rows into runs, where today's warnings would become errors. */
import type { Judged } from '../audit/judge.js';
import { CAUSES } from '../causes/catalogue.js';
import { sticksBeforeEnd } from '../rules/hash.js';
import { RAW_HASHED, shapeBits } from '../rules/ordinary.js';
import type { Space } from '../schema/model.js';
import { VinylSpace } from '../storage/vinyl/vinyl-space.js';
import type { Draft } from './draft.js';
import { takeSteps, useNumber } from './repair-steps.js';

const AUDIT_AGAIN = 'Audit again after the script; --out cures that too.';

/** Turns `double` parts into `number` where the bloom filters that the source builds for them are misread. */
function avoidDoubleFilters(draft: Draft, space: Space): void {
  const { ruleSets } = draft;
  const source = ruleSets[0]!;
  const misread = source.doublePart === 'float64' && ruleSets.some(({ doublePart }) => doublePart !== 'float64');
  for (const index of space.indexes.filter(({ parts }) => misread && parts.some(({ type }) => type === 'double')))
    useNumber(draft.change(space), index, 'the source writes bloom filters for double that the targets misread');
  // Such a source hashes the parts after a `double` in one way for some runs, and in another for a lookup.
  for (const index of space.indexes.filter(({ parts }) => sticksBeforeEnd(parts, source)))
    useNumber(draft.change(space), index, 'the source misreads its own bloom filters after a double');
}

/** With a script it is the source that writes the runs, with its own faults. */
function prepareForSourcesDump(draft: Draft, space: Space, faults: Judged[]): void {
  const { input, ruleSets } = draft;
  if (!ruleSets[0]!.wholeFloatsHashAsIntegers && ruleSets.some((under) => under.wholeFloatsHashAsIntegers))
    draft.note(
      `The source's own bloom filters hash whole floats apart from integers, unlike the targets. ${AUDIT_AGAIN}`,
    );
  if (faults.some(({ cause }) => CAUSES[cause].needsCompaction)) {
    draft.spacesWithUpserts.add(space.id);
    draft.note(
      `${space.name}: the script compacts its primary index, because the targets read upserts in a run otherwise. Upserts that come later need another compaction, just before the upgrade.`,
    );
  }
  avoidDoubleFilters(draft, space);
  for (const index of space.indexes) {
    if (index.multikey && (input.spaces.get(space.id)?.shapes[index.id] ?? 0) & shapeBits(...RAW_HASHED))
      draft.note(
        `${space.name}.${index.name}: where one row has a value in two forms, a server's own bloom filter keeps only one. ${AUDIT_AGAIN}`,
      );
  }
}

export function prepareForDump(draft: Draft, space: Space, live: boolean): void {
  const faults = draft.input.faults.filter(({ spaceId }) => spaceId === space.id);
  const warnings = faults.flatMap((fault) => {
    const { cure } = CAUSES[fault.cause];
    return cure.by === 'repair-before-dump' ? [{ fault, ...cure }] : [];
  });
  const writesRuns = draft.changes.has(space.id) || new VinylSpace(draft.instance, space).hasUndumpedWrites;
  if (!writesRuns && !warnings.some(({ isUrgent }) => isUrgent)) return;
  for (const { fault, steps } of warnings)
    takeSteps(draft, fault, steps, 'it has keys that a start or a new run would lose or misplace');
  if (live) prepareForSourcesDump(draft, space, faults);
}
