/** What the model cannot decide about an upgrade. Only a real server can say. */
import { STEPS } from '../../rules/schema-steps.js';
import { NONE, type RuleSubset, SOURCE, either, except, namesOf, releasesOf, where } from '../../rules/subset.js';
import { formatVersion, isKnownRelease, isOlder } from '../../rules/version.js';
import { type Dependent, codeKeyOf } from '../../schema/dependents.js';
import { type Skipped, WHOLE_INSTANCE } from '../report-types.js';
import { olderTargets } from './distance.js';
import { describeLeftover, leftoversIn } from './leftovers.js';
import type { Obstacle } from './obstacle.js';
import { unrecognisedIn } from './unrecognised.js';
import type { UpgradePath } from './upgrade-path.js';

export interface Doubt extends Skipped {
  /** The releases whose rehearsals would settle it. */
  under: RuleSubset;
  /** Stored code that a rehearsal must have run on a row: its `codeKeyOf`, and its name in words. */
  code?: { key: string; title: string };
  /** It is about the files, which only a full rehearsal is given. */
  needsData?: true;
}

const GIVE_SERVER = "give --server with that release's binary";

/** 2.10 ended implicit casts in SQL. 3.0 made SQL names exact, and hands binary values to Lua as objects, not strings. */
function changingUnder(path: UpgradePath, { kind, code }: Dependent): RuleSubset {
  if (code === 'Lua') return kind === 'functional index' ? NONE : path.crossing('binaryObjects');
  if (code !== 'SQL') return NONE;
  const converted = kind === 'constraint' ? path.runningStep(STEPS.convertsSqlConstraints) : NONE;
  return either(converted, either(path.crossing('strictSqlCasts'), path.crossing('exactSqlNames')));
}

function aboutStoredCode(path: UpgradePath): Doubt[] {
  const doubts = new Map<string, Doubt>();
  for (const dependent of path.instance.dependents.all) {
    const { kind, name, code, spaceId } = dependent;
    const under = changingUnder(path, dependent);
    const space = kind === 'view' ? name : path.spaceName(spaceId);
    const key = kind === 'constraint' ? `${space} ${name}` : `${kind} ${name}`;
    const title = `the ${kind} ${name}`;
    const reason = `${title} is ${code} that may work otherwise on ${namesOf(path.ruleSets, under).join(', ')}; ${GIVE_SERVER}`;
    if (!doubts.has(key))
      doubts.set(key, { space, index: null, reason, under, code: { key: codeKeyOf(dependent), title } });
  }
  return [...doubts.values()];
}

function aboutSpace({ ruleSets }: UpgradePath, space: string, what: string, under: RuleSubset): Doubt {
  const releases = namesOf(ruleSets, under).join(', ');
  const reason = `${space} ${what}, and it is not known what ${releases} makes of that; ${GIVE_SERVER}`;
  return { space, index: null, reason, under };
}

/** Only a target that is newer than the source, or that upgrades its schema, reads the rows with other code. */
function aboutSystemRows(path: UpgradePath, obstacles: Obstacle[]): Doubt[] {
  const { instance, ruleSets } = path;
  const newer = where(ruleSets, ({ release }) => release !== undefined && isOlder(instance.release, release));
  const reading = either(newer, path.upgrading());
  return [...unrecognisedIn(path)].map(({ space, what }) => {
    const refusing = obstacles.filter((own) => own.space === space).reduce((all, own) => either(all, own.under), NONE);
    return aboutSpace(path, space, what, except(reading, refusing));
  });
}

/** Those at which a target is not known to stop. Its release may be the source's, which has not read them at a start. */
function aboutLeftovers(path: UpgradePath): Doubt[] {
  const targets = except(releasesOf(path.ruleSets), SOURCE);
  return leftoversIn(path).map((leftover) => {
    const space = path.spaceName(leftover.table);
    const under = except(targets, either(leftover.stopping, leftover.stoppingLater));
    return aboutSpace(path, space, describeLeftover(leftover), under);
  });
}

function aboutReleases(path: UpgradePath): Doubt[] {
  const { instance, ruleSets } = path;
  const source = formatVersion(instance.release);
  const unknown = where(
    ruleSets,
    ({ release }) => !!release && !isKnownRelease(release) && formatVersion(release) !== source,
  );
  const doubt = (under: RuleSubset, text: string): Doubt => ({
    space: WHOLE_INSTANCE,
    index: null,
    reason: `${namesOf(ruleSets, under).join(', ')} ${text}`,
    under,
  });
  return [
    doubt(except(unknown, SOURCE), `is not a release that this spacecheck knows; ${GIVE_SERVER}`),
    {
      ...doubt(
        olderTargets(path),
        `is older than ${source}, which wrote the files; ${GIVE_SERVER} and --rehearse full`,
      ),
      needsData: true,
    },
  ];
}

export const doubtsAbout = (path: UpgradePath, obstacles: Obstacle[]): Doubt[] =>
  [
    ...aboutReleases(path),
    ...aboutSystemRows(path, obstacles),
    ...aboutLeftovers(path),
    ...aboutStoredCode(path),
  ].filter(({ under }) => under !== NONE);
