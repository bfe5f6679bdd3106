/** All that stands between an examined instance and its targets: by the model, and then by the servers that were given. */
import { NONE, type RuleSubset, SOURCE, except, hasTarget, namesOf, releasesOf, where } from '../../rules/subset.js';
import { decodeRow } from '../../schema/decode.js';
import { SystemSpace } from '../../schema/model.js';
import { isRelease } from '../../server/binary.js';
import { type RehearsalMode, rehearse } from '../../server/rehearsal.js';
import type { Instance } from '../../storage/instance.js';
import type { Examination } from '../examine.js';
import { damageFinding, rowFindings, strayFindings } from '../findings.js';
import { type Finding, type RehearsalReport, type Skipped, WHOLE_INSTANCE } from '../report-types.js';
import { unfinishedScripts } from '../unfinished.js';
import { type Obstacle, obstacleFinding } from './obstacle.js';
import { judgeReadiness } from './readiness.js';
import { Reconciler, type Rehearsed } from './reconcile.js';
import type { Servers } from './servers.js';

export interface Assessment {
  findings: Finding[];
  /** By the id of its finding. */
  obstacles: Map<string, Obstacle>;
  /** What is not known, beyond what the examination skipped. */
  doubts: Skipped[];
  /** Whether servers have run the functional indexes for every target that is a release. */
  hasRunFunctions: boolean;
  rehearsals: RehearsalReport[];
  runs: Rehearsed[];
  notes: string[];
}

/** The warnings that stand for "only the server's collation can tell". */
const COLLATION_DOUBTS = ['possible-duplicate'];

export interface AssessOptions {
  servers: Servers;
  maxRows: number;
  /** In place of the one that the operator chose. */
  mode?: RehearsalMode;
}

async function rehearseAll(
  instance: Instance,
  examination: Examination,
  { servers, mode = servers.mode }: AssessOptions,
): Promise<Rehearsed[]> {
  const { ruleSets, spaces } = examination;
  const runs: Rehearsed[] = [];
  for (const binary of servers.binaries) {
    const speaksFor = where(ruleSets, ({ release }) => isRelease(binary, release));
    if (speaksFor === NONE) continue;
    const upgrades = hasTarget(speaksFor);
    const sampleOf = ({ id }: { id: number }): Buffer[] => spaces.get(id)?.sample ?? [];
    const seen = await rehearse(instance, { ...servers.stageFor(binary, examination), mode, upgrades, sampleOf });
    runs.push({ binary, mode, upgrades, seen, rules: namesOf(ruleSets, speaksFor) });
  }
  return runs;
}

function reportOf({ binary, rules, mode, seen: { failure, wasReadOnly } }: Rehearsed): RehearsalReport {
  const reached = failure?.step === 'start' ? 'nothing' : failure || wasReadOnly ? 'start' : 'all';
  return { build: binary.build, rules, mode, reached };
}

export async function assess(
  instance: Instance,
  examination: Examination,
  options: AssessOptions,
): Promise<Assessment> {
  const { ruleSets, facts } = examination;
  const { obstacles: found, doubts } = await judgeReadiness(instance, examination, options.maxRows);
  const blockers = found.map((obstacle) => ({ obstacle, finding: obstacleFinding(obstacle, ruleSets) }));
  const reconciler = new Reconciler(
    [
      ...examination.damage.map((damage) => damageFinding(damage, instance.spaces, ruleSets)),
      ...unfinishedScripts(instance),
      ...blockers.map(({ finding }) => finding),
      ...rowFindings(examination).map(({ finding }) => finding),
      ...strayFindings(instance.files.strays),
    ],
    new Set(blockers.filter(({ obstacle }) => !obstacle.needsData).map(({ finding }) => finding.id)),
    new Set(instance.catalog.rows(SystemSpace.ckConstraint).map((row) => decodeRow(row)[0] as number)),
    new Set(instance.spaces.map(({ id }) => id).filter((id) => facts.spellings.isInDoubt(id))),
    options.maxRows,
  );
  const runs = await rehearseAll(instance, examination, options);
  for (const run of runs) reconciler.take(run);

  const rehearsals = runs.map(reportOf);
  const settled = where(ruleSets, ({ name }) =>
    rehearsals.some(({ rules, reached }) => reached === 'all' && rules.includes(name)),
  );
  const isOpen = (under: RuleSubset): boolean => except(under, settled) !== NONE;
  const hasRunFunctions = settled !== NONE && !isOpen(except(releasesOf(ruleSets), SOURCE));
  const isAnswered = ({ cause, space, index }: Finding): boolean => {
    const own = instance.spaces.find(({ name }) => name === space);
    const place = `${own?.id}/${own?.indexes.find(({ name }) => name === index)?.id}`;
    return (
      hasRunFunctions &&
      COLLATION_DOUBTS.includes(cause) &&
      runs.every(({ seen }) => seen.comparedIndexes.includes(place))
    );
  };
  const unfinished = runs.filter(({ seen }) => seen.failure?.how === 'timed-out');
  return {
    findings: reconciler.findings.filter((finding) => !isAnswered(finding)),
    obstacles: new Map(blockers.map(({ obstacle, finding }) => [finding.id, obstacle])),
    doubts: [
      ...unfinished.map(({ binary }) => ({
        space: WHOLE_INSTANCE,
        index: null,
        reason: `the rehearsal on ${binary.build} did not finish in time; raise --rehearse-timeout`,
      })),
      ...doubts.filter(({ under }) => isOpen(under)).map(({ space, index, reason }) => ({ space, index, reason })),
    ],
    hasRunFunctions,
    rehearsals,
    runs,
    notes: [
      ...reconciler.notes,
      ...(runs.some(({ seen }) => seen.wasReadOnly)
        ? ['This is an anonymous replica, so it was only started and read. Rehearse the schema upgrade on its primary.']
        : []),
    ],
  };
}
