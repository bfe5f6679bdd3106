/** What the checks of the schema and of recovery find: something that stands between the files and a release. */
import { CAUSES, type Cause, kindOf, plainCircumstances, remedyFor } from '../../causes/catalogue.js';
import type { CauseEntry, FindingKind } from '../../causes/entry.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, both, namesOf } from '../../rules/subset.js';
import { shortId } from '../../util.js';
import { afterSentence, generalFinding } from '../findings.js';
import type { Finding, WordParts } from '../report-types.js';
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
  /** Which thing is at fault, in a sentence. */
  subject: string;
  /**
   * What the finding's id is made from, besides its kind, cause and place. Baselines and histories hold ids, so it
   * never changes, even where it reads like the subject and the subject is reworded. No one is shown it.
   */
  identity: string;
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

function statementsOf({ before = [], after = [], upgrade, isSchemaBehind }: Obstacle): Finding['statements'] {
  const steps = [...(isSchemaBehind ? asUpgradeStep(before) : before), ...(upgrade === undefined ? [] : [upgrade])];
  if (steps.length === 0) return after.length > 0 ? { before: [], after } : undefined;
  return { before: [...steps, 'box.snapshot()'], after, ...(isSchemaBehind && { isOnNewServer: true }) };
}

function remedyOf(obstacle: Obstacle, statements: Finding['statements']): NonNullable<WordParts['remedy']> {
  const { cause, kind = kindOf(cause), after = [], edit, newIndex } = obstacle;
  const general = remedyFor(cause, plainCircumstances(kind));
  const inConsole = [
    statements?.before.length && `${consoleOf(statements.isOnNewServer)}: ${statements.before.join(' ')}`,
    after.length > 0 && `After the upgrade: ${after.join(' ')}`,
  ];
  const byRepair = [
    statements && edit && 'Or let `spacecheck repair` with --out do it.',
    newIndex && 'Or let `spacecheck repair` do it.',
  ];
  return {
    whole: [general, ...inConsole, ...byRepair].filter(Boolean).join('\n'),
    advice: [general, ...byRepair].filter(Boolean).join(' '),
  };
}

export function obstacleFinding(obstacle: Obstacle, ruleSets: readonly RuleSet[]): Finding {
  const { cause, kind = kindOf(cause), under, space = null, index = null, upgradingAtStart = NONE } = obstacle;
  const failingAtStart = kind === 'upgrade-blocker' ? both(under, upgradingAtStart) : NONE;
  const statements = statementsOf(obstacle);
  const remedy = remedyOf(obstacle, statements);
  const { message, wordParts } = afterSentence(cause, obstacle.subject);
  const place = `${space} ${index} ${obstacle.identity}`;
  return generalFinding(cause, place, {
    id: shortId(obstacle.formerKind ?? kind, cause, place),
    kind,
    space,
    index,
    rules: namesOf(ruleSets, under),
    blocksStartup: namesOf(ruleSets, stopsStart(obstacle) ? under : failingAtStart),
    message,
    remedy: remedy.whole,
    wordParts,
    ...(statements && { statements, wordParts: { ...wordParts, remedy } }),
    ...obstacle.more,
  });
}
