/** Invariant: each target can work with a schema of this version, and upgrade it if it is older (lua/upgrade.lua). */
import { luaString } from '../../escape.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { BRANCH_SCHEMAS, STEPS } from '../../rules/schema-steps.js';
import { NONE, type RuleSubset, SOURCE, both, except, onlyAt, where } from '../../rules/subset.js';
import {
  type Version,
  formatVersion,
  hasTrait,
  isOlder,
  parseVersion,
  schemaVersionOf,
  since,
} from '../../rules/version.js';
import type { Obstacle } from './obstacle.js';
import type { UpgradePath } from './upgrade-path.js';

/** `latest` is a default, so one that is older than the source does not ask for a downgrade. */
const isNamedRelease = ({ name, release }: RuleSet): boolean => release !== undefined && !/^latest$/i.test(name.trim());

export const olderTargets = ({ instance, ruleSets }: UpgradePath): RuleSubset =>
  where(ruleSets, (under) => isNamedRelease(under) && isOlder(under.release!, instance.release));

/** box.schema.downgrade() takes the number of a release that it has heard of, and the first one with a schema is such. */
export function downgradeArgumentFor(release: Version): string {
  const first = schemaVersionOf(release);
  return since(parseVersion(first)!, STEPS.firstNamedAfterRelease) ? first : formatVersion(release);
}

function* checkDowngrades(path: UpgradePath): Generator<Obstacle> {
  // What a branch adds to its base changes no definition, so any release that has the base can work with it.
  const branch = BRANCH_SCHEMAS.find(({ version }) => version === formatVersion(path.schemaVersion));
  const needed = branch ? parseVersion(branch.base)! : path.schemaVersion;
  for (const [place, under] of path.ruleSets.entries()) {
    if (place === 0 || !isNamedRelease(under)) continue;
    const release = under.release!;
    if (!isOlder(parseVersion(schemaVersionOf(release))!, needed)) continue;
    const canDowngrade = hasTrait(path.instance.release, 'downgrades') && hasTrait(release, 'reachedByDowngrade');
    const schema = `The schema is that of ${formatVersion(path.schemaVersion)}.`;
    yield {
      cause: 'not-downgraded',
      under: onlyAt(place),
      subject: canDowngrade ? schema : `${schema} No downgrade leads from it to ${formatVersion(release)}.`,
      identity: formatVersion(release),
      before: canDowngrade ? [`box.schema.downgrade(${luaString(downgradeArgumentFor(release))})`] : [],
    };
  }
}

export function* checkDistance(path: UpgradePath): Generator<Obstacle> {
  yield* checkDowngrades(path);
  const failing = except(path.targetsHaving('sqlFormatKeys'), path.having('upgradesOnlyOnRequest'));
  const coping = since(path.schemaVersion, STEPS.addsTruncate) ? path.having('upgradesEarlySchemas') : NONE;
  // On such a schema the newest releases only log a warning and upgrade nothing, which a rehearsal takes for success.
  const isBeforeSteps = !since(path.schemaVersion, STEPS.first);
  if (!since(path.schemaVersion, STEPS.addsSuperRole))
    yield {
      cause: 'schema-too-old',
      under: isBeforeSteps ? path.targetsHaving('sqlFormatKeys') : except(failing, coping),
      ...(isBeforeSteps && { isBeyondRehearsal: true }),
      subject: `The schema is that of ${formatVersion(path.schemaVersion)}.`,
      identity: `The schema is that of ${formatVersion(path.schemaVersion)}.`,
    };
  const frozen = both(path.upgradingAtStart(), path.having('freezesQueueAtStart'));
  if (path.instance.consensus.queueOwner !== 0)
    yield {
      cause: 'promoted-before-upgrade',
      under: except(frozen, SOURCE),
      subject: '',
      identity: '',
      before: ['box.ctl.demote()'],
      after: ['box.ctl.promote()'],
      needsData: true,
    };
}
