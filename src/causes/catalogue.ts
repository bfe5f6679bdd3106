/** Every cause. Its name is a stable code: reports, baselines and scripts keep it. */
import { APPLICATION_CAUSES } from './application-causes.js';
import { CLUSTER_CAUSES } from './cluster-causes.js';
import type { CauseEntry, Circumstances, FindingKind, Severity } from './entry.js';
import { FILE_CAUSES } from './file-causes.js';
import { INSTANCE_CAUSES } from './instance-causes.js';
import { KEY_CAUSES } from './key-causes.js';
import { LOG_CAUSES } from './log-causes.js';
import { RECOVERY_CAUSES } from './recovery-causes.js';
import { REFUSAL_CAUSES } from './refusal-causes.js';
import { REPLICATION_CAUSES } from './replication-causes.js';
import { SCHEMA_CAUSES } from './schema-causes.js';
import { SERVER_CAUSES } from './server-causes.js';
import { VINYL_CAUSES } from './vinyl-causes.js';

export const CAUSE_GROUPS = {
  'Schemas that stand in the way of an upgrade': SCHEMA_CAUSES,
  'Files that stand in the way of an upgrade': RECOVERY_CAUSES,
  'What the application will meet': APPLICATION_CAUSES,
  'What a rehearsal saw': SERVER_CAUSES,
  'Keys and fields': KEY_CAUSES,
  'Vinyl files': VINYL_CAUSES,
  'The log': LOG_CAUSES,
  'Damaged and stray files': FILE_CAUSES,
  'Whole instances': INSTANCE_CAUSES,
  'Replica sets': REPLICATION_CAUSES,
  Clusters: CLUSTER_CAUSES,
  'Refusals of plans': REFUSAL_CAUSES,
};

type KeysOf<T> = T extends unknown ? keyof T : never;
export type Cause = KeysOf<(typeof CAUSE_GROUPS)[keyof typeof CAUSE_GROUPS]>;

export const CAUSES = Object.assign({}, ...Object.values(CAUSE_GROUPS)) as Record<Cause, CauseEntry>;

export const isCause = (name: string): name is Cause => Object.hasOwn(CAUSES, name);

/** For a finding that this program has just made, and not one from a stored report. */
export const entryOf = ({ cause }: { cause: string }): CauseEntry => CAUSES[cause as Cause];

/** The kind of a cause that has only one, or its usual one. */
export const kindOf = (cause: Cause): FindingKind => Object.keys(CAUSES[cause].kinds)[0] as FindingKind;

export function severityOf(cause: Cause, kind: FindingKind): Severity {
  const severity = CAUSES[cause].kinds[kind];
  if (!severity) throw new Error(`the catalogue does not list ${kind} among the kinds of ${cause}`);
  return severity;
}

export function isHarmless(cause: Cause, circumstances: Circumstances): boolean {
  const { harmless, needsNoRows } = CAUSES[cause];
  if (circumstances.rows === 0 && !needsNoRows) return true;
  return harmless !== 'never' && harmless.some((condition) => condition.holds(circumstances));
}

export function remedyFor(cause: Cause, circumstances: Circumstances): string {
  const fitting = CAUSES[cause].remedy.find((choice) => typeof choice === 'string' || choice[0].holds(circumstances))!;
  return typeof fitting === 'string' ? fitting : fitting[1];
}

/** For a fault that is not about rows. */
export const plainCircumstances = (kind: FindingKind): Circumstances => ({
  kind,
  engine: undefined,
  index: undefined,
  holdsUnderSource: true,
  holdsUnderTargets: true,
  rows: 0,
  spaceRows: 0,
  rowsAreGuessed: false,
});

export const plainIndex = (isPrimary: boolean): Circumstances['index'] => ({
  isPrimary,
  hasFloatingPart: false,
  holdsDecimals: false,
  startsWithInfinity: false,
  losesRows: false,
  hasContradictoryKeys: false,
});

/** Whether some release does not start on a snapshot that has this finding's fault. */
export const spoilsSnapshot = ({ cause }: { cause: string }): boolean =>
  isCause(cause) && CAUSES[cause].spoilsSnapshot === true;
