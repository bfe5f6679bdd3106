/** The model's answer to "will each release start, upgrade its schema and work?", beyond the keys of indexes. */
import { STEPS } from '../../rules/schema-steps.js';
import { NONE } from '../../rules/subset.js';
import { SystemSpace } from '../../schema/model.js';
import type { Instance } from '../../storage/instance.js';
import type { Examination } from '../examine.js';
import { findingRow } from '../findings.js';
import { checkExtensionValues } from '../recovery/extension-values.js';
import { checkLogShape } from '../recovery/log-shape.js';
import { identityOfUnmet } from '../unmet.js';
import { nameOfUnmet } from '../wording.js';
import { checkUpgradeSteps } from './collisions-with-upgrade.js';
import { checkConfiguration } from './configuration.js';
import { checkDistance } from './distance.js';
import { type Doubt, doubtsAbout } from './doubts.js';
import { checkReferences } from './foreign-keys.js';
import { checkFormat } from './formats.js';
import { checkHalfway } from './halfway.js';
import { checkLeftovers } from './leftovers.js';
import { judgeLimits } from './limits.js';
import { checkNextSnapshot } from './next-snapshot.js';
import { type Obstacle, stopsStart } from './obstacle.js';
import { checkSqlConstraints } from './sql-constraints.js';
import { checkSqlGrants } from './sql-grants.js';
import { checkStoredFunctions } from './stored-functions.js';
import { checkScans, checkStoredSql } from './stored-sql.js';
import { checkSystemRow } from './system-rows.js';
import { type DecodedRow, UpgradePath } from './upgrade-path.js';

export interface Readiness {
  obstacles: Obstacle[];
  doubts: Doubt[];
}

const { schema, collation, space, index, func, user, cluster, trigger, ckConstraint } = SystemSpace;
const DEFINING_TABLES = [schema, collation, space, index, func, user, cluster, trigger, ckConstraint];

function checkDefinitions(path: UpgradePath): Obstacle[] {
  const rows = DEFINING_TABLES.flatMap((table) => path.history(table));
  const obstaclesIn = (row: DecodedRow): Obstacle[] =>
    [checkFormat, checkStoredSql, checkSystemRow]
      .flatMap((check) => [...check(path, row)])
      .filter(({ under }) => under !== NONE);
  const keyOf = (obstacle: Obstacle): string =>
    `${obstacle.cause} ${obstacle.space} ${obstacle.index} ${obstacle.identity}`;
  const live = rows.filter(({ isRetired }) => !isRetired).flatMap(obstaclesIn);
  const retired = new Map(
    rows
      .filter(({ isRetired }) => isRetired)
      .flatMap(obstaclesIn)
      .filter(stopsStart)
      .map((old) => [keyOf(old), old]),
  );
  // The cure of the live definition ends with a snapshot.
  for (const obstacle of live) retired.delete(keyOf(obstacle));
  return [
    ...live,
    ...[...retired.values()].map(({ under, space, index, subject, identity }): Obstacle => ({
      cause: 'retired-definition',
      under,
      space,
      index,
      subject,
      identity,
    })),
  ];
}

/** Rows without a parent do no more than refuse updates, until the upgrade tests an SQL foreign key against them. */
function checkOrphans(path: UpgradePath, { faults }: Examination): Obstacle[] {
  const sqlChildren = path.instance.dependents.foreignKeys
    .filter((key) => key.declaredIn === 'sql')
    .map((key) => key.childId);
  return faults
    .filter(({ cause, spaceId }) => cause === 'missing-parent' && sqlChildren.includes(spaceId))
    .map((fault) => ({
      cause: 'unchecked-rows',
      under: path.runningStep(STEPS.convertsSqlConstraints),
      space: fault.space.name,
      subject: `They have no parent for ${nameOfUnmet(fault.unmet)}.`,
      identity: `They have no parent for ${identityOfUnmet(fault.unmet)}.`,
      more: { rowCount: fault.rows, rows: fault.samples.map((sample) => findingRow(fault.space, [], sample)) },
      needsData: true,
    }));
}

export async function judgeReadiness(
  instance: Instance,
  examination: Examination,
  maxRows: number,
): Promise<Readiness> {
  const path = new UpgradePath(instance, examination.ruleSets);
  const inFiles = [...checkLogShape(path), ...(await checkExtensionValues(path, examination.facts.oddValues, maxRows))];
  const limits = judgeLimits(path, examination);
  const obstacles = [
    ...inFiles.map((obstacle): Obstacle => ({ ...obstacle, needsData: true })),
    ...checkDefinitions(path),
    ...checkReferences(path),
    ...(await checkSqlConstraints(path, maxRows)),
    ...checkScans(path),
    ...checkSqlGrants(path),
    ...checkStoredFunctions(path),
    ...checkUpgradeSteps(path),
    ...checkHalfway(path),
    ...checkLeftovers(path),
    ...checkConfiguration(path),
    ...limits.obstacles,
    ...checkDistance(path),
    ...checkNextSnapshot(path, examination),
    ...checkOrphans(path, examination),
  ].filter(({ under }) => under !== NONE);
  const isSchemaBehind = path.isSchemaBehind || obstacles.some(({ cause }) => cause === 'half-upgraded');
  const circumstances = { upgradingAtStart: path.upgradingAtStart(), isSchemaBehind };
  return {
    obstacles: obstacles.map((own) => ({ ...own, ...circumstances })),
    doubts: [...doubtsAbout(path, obstacles), ...limits.doubts],
  };
}
