/** Invariant: every release ends a replay with the rows that the source has. Storage tells where one does not. */
import { CAUSES, type Cause, kindOf } from '../../causes/catalogue.js';
import { viewOf } from '../../msgpack/tuple.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, hasSource, hasTarget, where } from '../../rules/subset.js';
import { formatVersion } from '../../rules/version.js';
import { KeyReader, entriesOf } from '../../schema/keys.js';
import { type Space, isKeyed } from '../../schema/model.js';
import type { Instance } from '../../storage/instance.js';
import type { Divergence } from '../../storage/other-releases.js';
import type { Judged } from '../judge.js';
import type { Tally } from '../tally.js';

const CAUSE_OF: Record<Divergence['what'], Cause> = {
  'other-row': 'log-keys',
  'nan-key': 'log-nan',
  'other-result': 'log-upsert',
  'missed-write': 'log-update',
  'upsert-in-run': 'run-upsert',
  'upsert-in-memory': 'undumped-upsert',
  'key-in-two-forms': 'split-key',
  'cancelled-delete': 'revived-row',
};

const allKeys = (space: Space, tuple: Buffer): Buffer =>
  Buffer.concat(space.indexes.filter(isKeyed).flatMap(({ parts }) => entriesOf(new KeyReader(parts), viewOf(tuple))));

export function countDivergence(
  tally: Tally,
  space: Space,
  { what, holdsUnder, stops, tuple, key, instead }: Divergence,
): void {
  const cause = CAUSE_OF[what];
  // A row that a target starts with, and that differs only outside every index, is no more than a warning.
  const keepsKeys = instead?.every((other) => allKeys(space, other).equals(allKeys(space, tuple))) ?? false;
  const kind = keepsKeys ? 'risk' : kindOf(cause);
  const bucket = tally.bucket({ kind, cause, spaceId: space.id, indexId: -1, holdsUnder, blocks: stops });
  tally.add(bucket, space, viewOf(tuple), undefined, key);
}

/** Invariant: the log changes no primary key in a way that a release refuses to replay (gh-10951). */
export function checkLoggedAlters(
  instance: Instance,
  indexSpace: Space,
  ruleSets: readonly RuleSet[],
  tally: Tally,
): void {
  const refusing = where(ruleSets, (under) => under.release !== undefined && under.refusesDependentRebuild);
  for (const tuple of refusing === NONE ? [] : instance.history.dependentRebuilds) {
    const fault = { kind: 'replay-conflict', cause: 'log-alter', spaceId: indexSpace.id, indexId: -1 } as const;
    tally.add(tally.bucket({ ...fault, holdsUnder: refusing, blocks: refusing }), indexSpace, viewOf(tuple));
  }
}

/**
 * Says so if the rows turn on which release wrote the last log, and nothing tells. One thing does tell: a release that
 * would stop at these keys has not been running on them.
 */
export function writerDoubt(
  { isSourceCertain, release }: Instance,
  { faults }: { faults: Judged[] },
): string | undefined {
  const differing = faults.find(({ cause, holdsUnder }) => CAUSES[cause].turnsOnWriter && !hasSource(holdsUnder));
  if (isSourceCertain || !differing || faults.some(({ blocks }) => hasTarget(blocks))) return undefined;
  return `The last log has the header of ${formatVersion(release)}, but a newer release may have gone on writing it, and would have other rows in ${differing.space.name}.`;
}
