/** All that stands between an examined instance and its targets: by the model, and then by the servers that were given. */
import { NONE, SOURCE, except, hasTarget, namesOf, releasesOf, where } from '../../rules/subset.js';
import { decodeRow } from '../../schema/decode.js';
import type { ForeignKey } from '../../schema/dependents.js';
import { type Space, SystemSpace } from '../../schema/model.js';
import { isRelease } from '../../server/binary.js';
import { type Observation, type RehearsalMode, rehearse } from '../../server/rehearsal.js';
import type { Instance } from '../../storage/instance.js';
import type { Examination } from '../examine.js';
import { rowFindings, strayFindings } from '../findings.js';
import { damageFindings } from '../recovery/damage-findings.js';
import { type Finding, type RehearsalReport, type Skipped } from '../report-types.js';
import { unfinishedScripts } from '../unfinished.js';
import { type Obstacle, obstacleFinding } from './obstacle.js';
import { judgeReadiness } from './readiness.js';
import { Reconciler, type Rehearsed } from './reconcile.js';
import type { Servers } from './servers.js';
import { openDoubts } from './settle-doubts.js';

export interface Assessment {
  findings: Finding[];
  /** By the id of its finding. */
  obstacles: Map<string, Obstacle>;
  /** What is not known, beyond what the examination skipped. */
  doubts: Skipped[];
  /** Whether servers have run the functional indexes for every target that is a release. */
  hasRunFunctions: boolean;
  /** Whether they also had every row, and looked each up. */
  hasSearchedAllRows: boolean;
  rehearsals: RehearsalReport[];
  runs: Rehearsed[];
  notes: string[];
}

export interface AssessOptions {
  servers: Servers;
  maxRows: number;
  /** In place of the one that the operator chose. */
  mode?: RehearsalMode;
}

/**
 * The rows that a schema rehearsal gets. The sample is a new snapshot, so it leaves out what would stop a server on one:
 * the rows of a space with a known fault, and those whose parents may not be in it.
 */
function samplerOf(
  { dependents, spaces: all }: Instance,
  { spaces }: Examination,
  findings: Finding[],
): (space: Space) => Buffer[] {
  const isUnfit = ({ kind, cause }: Finding): boolean =>
    kind === 'duplicate' || kind === 'type-mismatch' || cause === 'no-restart-after-snapshot';
  const unfit = new Set(findings.filter(isUnfit).map(({ space }) => space));
  const empty = new Set(all.filter(({ name }) => unfit.has(name)).map(({ id }) => id));
  const isWhole = (id: number): boolean => !empty.has(id) && spaces.get(id)?.sample.length === spaces.get(id)?.rows;
  const isOrphaned = ({ childId, parentId }: ForeignKey): boolean => !empty.has(childId) && !isWhole(parentId);
  for (let key; (key = dependents.foreignKeys.find(isOrphaned));) empty.add(key.childId);
  return ({ id }) => (empty.has(id) ? [] : (spaces.get(id)?.sample ?? []));
}

async function rehearseAll(
  instance: Instance,
  examination: Examination,
  findings: Finding[],
  { servers, mode = servers.mode }: AssessOptions,
): Promise<Rehearsed[]> {
  const { ruleSets, spaces, subjects } = examination;
  const sampleOf = samplerOf(instance, examination, findings);
  const rowsIn = ({ id }: Space): number => spaces.get(id)?.rows ?? 0;
  const runs: Rehearsed[] = [];
  for (const binary of servers.binaries) {
    const speaksFor = where(ruleSets, ({ release }) => isRelease(binary, release));
    if (speaksFor === NONE) continue;
    const upgrades = hasTarget(speaksFor);
    const seen = await rehearse(instance, {
      ...servers.stageFor(binary, examination),
      mode,
      upgrades,
      sampleOf,
      rowsIn,
      includes: (space, index) => subjects.get(space.id)?.excludedIndexes.includes(index.id) === false,
    });
    runs.push({ binary, mode, upgrades, seen, rules: namesOf(ruleSets, speaksFor) });
  }
  return runs;
}

function reachedBy({ failure, wasReadOnly }: Observation): RehearsalReport['reached'] {
  if (failure?.step === 'start') return 'nothing';
  return failure || wasReadOnly ? 'start' : 'all';
}

export async function assess(
  instance: Instance,
  examination: Examination,
  options: AssessOptions,
): Promise<Assessment> {
  const { ruleSets, facts } = examination;
  const { obstacles: found, doubts } = await judgeReadiness(instance, examination, options.maxRows);
  const blockers = found.map((obstacle) => ({ obstacle, finding: obstacleFinding(obstacle, ruleSets) }));
  const obstacles = new Map(blockers.map(({ obstacle, finding }) => [finding.id, obstacle]));
  const reconciler = new Reconciler(
    [
      ...damageFindings(examination.damage, instance, ruleSets),
      ...unfinishedScripts(instance),
      ...blockers.map(({ finding }) => finding),
      ...rowFindings(examination).map(({ finding }) => finding),
      ...strayFindings(instance.files.strays),
    ],
    instance.spaces,
    obstacles,
    new Set(instance.catalog.rows(SystemSpace.ckConstraint).map((row) => decodeRow(row)[0] as number)),
    new Set(instance.spaces.map(({ id }) => id).filter((id) => facts.spellings.isInDoubt(id))),
    options.maxRows,
  );
  const wanted = options.mode ?? options.servers.mode;
  const mode = instance.files.isAsServerReads ? wanted : 'schema';
  const runs = await rehearseAll(instance, examination, reconciler.findings, { ...options, mode });
  for (const run of runs) reconciler.take(run, runs);

  const rehearsals = runs.map(({ binary, rules, mode, seen }) => ({
    build: binary.build,
    rules,
    mode,
    reached: reachedBy(seen),
  }));
  const settled = where(ruleSets, ({ name }) =>
    rehearsals.some(({ rules, reached }) => reached === 'all' && rules.includes(name)),
  );
  const hasRunFunctions = settled !== NONE && except(except(releasesOf(ruleSets), SOURCE), settled) === NONE;
  // Only a server's own collation can tell whether a possible duplicate is one.
  const isAnswered = ({ cause, space, index }: Finding): boolean => {
    const own = instance.spaces.find(({ name }) => name === space);
    const place = `${own?.id}/${own?.indexes.find(({ name }) => name === index)?.id}`;
    return (
      hasRunFunctions &&
      cause === 'possible-duplicate' &&
      runs.every(({ seen }) => seen.comparedIndexes.includes(place))
    );
  };
  return {
    findings: reconciler.findings.filter((finding) => !isAnswered(finding)),
    obstacles,
    doubts: openDoubts(doubts, runs, ruleSets),
    hasRunFunctions,
    hasSearchedAllRows: hasRunFunctions && runs.every(({ mode }) => mode === 'full'),
    rehearsals,
    runs,
    notes: [
      ...reconciler.notes,
      ...(mode !== wanted && runs.length > 0
        ? [
            'A server would not read these files in this way, so it got only the schema and a sample. `spacecheck repair` with --out and --server rehearses its result in full.',
          ]
        : []),
      ...(runs.some(({ seen }) => seen.wasReadOnly)
        ? ['This is an anonymous replica, so it was only started and read. Rehearse the schema upgrade on its primary.']
        : []),
    ],
  };
}
