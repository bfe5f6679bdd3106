/** What the checks of the schema and of recovery find: something that stands between the files and a release. */
import { CAUSES, type Cause, kindOf, plainCircumstances, remedyFor } from '../../causes/catalogue.js';
import type { CauseEntry, FindingKind } from '../../causes/entry.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, both, namesOf } from '../../rules/subset.js';
import { shortId } from '../../util.js';
import { generalFinding } from '../findings.js';
import type { Finding } from '../report-types.js';
import type { RowEdit } from './row-edit.js';

export interface Obstacle {
  cause: Cause;
  /** Where it is not the cause's first. */
  kind?: FindingKind;
  /** The step that fails, where it is not the cause's usual one. */
  stops?: CauseEntry['stops'];
  /** A kind that earlier releases gave it. Baselines know it by the id that it had then. */
  formerKind?: FindingKind;
  under: RuleSubset;
  space?: string | undefined;
  index?: string | undefined;
  /** Which thing is at fault, in a sentence. The finding's id is made from `identity`, or else from this. */
  subject: string;
  identity?: string;
  /** Lua for the console of the old server, and of the new one. */
  before?: string[];
  after?: string[];
  /** Lua that follows `before`, and runs the schema upgrade in a way of its own. */
  upgrade?: string;
  /** What `repair` may do about it. */
  edit?: RowEdit | undefined;
  /** An index that `repair` may create for it. */
  newIndex?: { spaceId: number; name: string; fields: number[] };
  /** Whether a server that is given only the schema can confirm or refute it. */
  needsData?: true;
  /** No rehearsal can do either, since none reads a config.yaml. */
  isBeyondRehearsal?: true;
  /** The releases that run the schema upgrade as they start, and so do not start if it fails. */
  upgradingAtStart?: RuleSubset;
  /** The source is already the newer release, and its schema is still the older one's. */
  isSchemaBehind?: boolean;
  more?: Partial<Finding>;
}

export const stopsStart = ({ cause, kind = kindOf(cause), stops = CAUSES[cause].stops }: Obstacle): boolean =>
  kind === 'upgrade-blocker' && stops === 'start';

/** A newer release refuses to change the definitions of an older schema, except from inside its own upgrade. */
const asUpgradeStep = (statements: string[]): string[] =>
  statements.map(
    (lua) => `do local function step() ${lua} end local run = box.internal.run_schema_upgrade or step run(step) end`,
  );

export const consoleOf = (isOnNewServer: boolean | undefined): string =>
  isOnNewServer ? 'On the new server' : 'On the old server';

export function obstacleFinding(obstacle: Obstacle, ruleSets: readonly RuleSet[]): Finding {
  const { cause, kind = kindOf(cause), under, space = null, index = null, subject, identity = subject } = obstacle;
  const { after = [], edit, upgradingAtStart = NONE, isSchemaBehind } = obstacle;
  const corrections = isSchemaBehind ? asUpgradeStep(obstacle.before ?? []) : (obstacle.before ?? []);
  const before = obstacle.upgrade === undefined ? corrections : [...corrections, obstacle.upgrade];
  const failingAtStart = kind === 'upgrade-blocker' ? both(under, upgradingAtStart) : NONE;
  const remedy = [
    remedyFor(cause, plainCircumstances(kind)),
    before.length > 0 && `${consoleOf(isSchemaBehind)}: ${[...before, 'box.snapshot()'].join(' ')}`,
    after.length > 0 && `After the upgrade: ${after.join(' ')}`,
    before.length > 0 && edit && 'Or let `spacecheck repair` with --out do it.',
    obstacle.newIndex && 'Or let `spacecheck repair` do it.',
  ];
  const place = `${space} ${index} ${identity}`;
  return generalFinding(cause, place, {
    id: shortId(obstacle.formerKind ?? kind, cause, place),
    kind,
    space,
    index,
    rules: namesOf(ruleSets, under),
    blocksStartup: namesOf(ruleSets, stopsStart(obstacle) ? under : failingAtStart),
    message: `${CAUSES[cause].sentence} ${subject}`.trim(),
    remedy: remedy.filter(Boolean).join('\n'),
    ...(before.length > 0 && {
      statements: { before: [...before, 'box.snapshot()'], after, ...(isSchemaBehind && { isOnNewServer: true }) },
    }),
    ...obstacle.more,
  });
}
