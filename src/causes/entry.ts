/** What the catalogue holds for each cause. docs/findings.md and `spacecheck explain CAUSE` are made from it. */

/** In the order in which one index's findings are listed. */
export const KIND_MEANINGS = {
  damaged: 'Files are not as a server leaves them.',
  'upgrade-blocker': 'A release does not start on these files, or its box.schema.upgrade() fails.',
  'behaviour-change': 'A release starts and upgrades, but something in the schema then works otherwise.',
  duplicate: 'A unique index holds rows whose keys compare equal.',
  'replay-conflict':
    'A release would replay the log, or the versions in vinyl runs, otherwise than the source ran them.',
  'type-mismatch': 'A value does not fit the format or an index part.',
  misordered: "The index is not in the comparator's order.",
  'missing-entry': 'A live row has no entry in a vinyl secondary index.',
  unreachable: "A lookup of the row's ordinary key does not return it.",
  'broken-reference': 'A foreign key names a row that is not there.',
  'replica-mismatch': 'Replicas hold different rows or definitions.',
  sharding: 'A bucket is on two shards, or rows are on a shard that does not own their bucket.',
  unfinished: 'A migration script has not come to its end.',
  'missing-data': 'An instance that an earlier run or the baseline had is gone, or has no rows.',
  stale: 'The data that was checked is too old.',
  unchecked: 'An instance could not be checked, through no fault of its files.',
  risk: 'A warning: harmless today, but fragile.',
  refused: 'A plan cannot be carried out. Audits have no such findings.',
};
export type FindingKind = keyof typeof KIND_MEANINGS;
/** Those that an audit reports. */
export const FINDING_KINDS = (Object.keys(KIND_MEANINGS) as FindingKind[]).filter((kind) => kind !== 'refused');
export type Severity = 'error' | 'warning';

/** What is known of one fault when it is judged and put into words. */
export interface Circumstances {
  kind: FindingKind;
  engine: string | undefined;
  /** Undefined for a fault of a whole space or instance. */
  index:
    | {
        isPrimary: boolean;
        hasFloatingPart: boolean;
        holdsDecimals: boolean;
        startsWithInfinity: boolean;
        losesRows: boolean;
        hasContradictoryKeys: boolean;
      }
    | undefined;
  holdsUnderSource: boolean;
  holdsUnderTargets: boolean;
  /** The rows that the fault names, and those of its space. */
  rows: number;
  spaceRows: number;
  /** It is a guess which row some write hit; see storage/spellings.ts. */
  rowsAreGuessed: boolean;
  /** For damage: why no row is lost, as files/damage.ts names it, and whether the file is one of vinyl's. */
  salvage?: string | undefined;
  inVinyl?: boolean;
}

export interface Condition {
  /** Reads on from "when". */
  text: string;
  holds(circumstances: Circumstances): boolean;
}

export const REPAIR_STEPS = {
  'fold-log': 'replaces the log by its outcome',
  'edit-schema': 'corrects the definition, where that keeps its meaning',
  'create-index': 'creates the index that is lacking',
  'ordinary-keys': 'stores the keys in their ordinary form',
  rebuild: 'writes a vinyl index anew',
  'keep-one': 'keeps the duplicate that you choose and quarantines the others',
  'to-number': 'changes floating-point parts to `number`',
  'to-tree': 'changes the index to a tree',
} as const;
export type RepairStep = keyof typeof REPAIR_STEPS;

export type Cure =
  /** `repair` takes these steps. */
  | { by: 'repair'; steps: readonly RepairStep[] }
  /** A warning that a new vinyl run would turn into an error. `repair` takes these steps if it is going to write one. */
  | { by: 'repair-before-dump'; steps: readonly RepairStep[]; isUrgent?: true }
  /** It takes a decision, and blocks a repair until then. */
  | { by: 'operator' }
  /** A repair leaves it as it is. */
  | { by: 'nobody' };

export interface CauseEntry {
  /** The kinds of finding that it is reported as, and the severity of each. */
  kinds: Partial<Record<FindingKind, Severity>>;
  /** When it is not reported at all. */
  harmless: readonly Condition[] | 'never';
  /** What is wrong. It never holds a key, so it survives `--redact`. */
  sentence: string;
  /** What happens if nothing is done. */
  cost: string;
  /** The first whose condition holds is the one to show; the last has none. */
  remedy: readonly [...(readonly [Condition, string])[], string];
  cure: Cure;
  /** A few lines that bring it about. */
  example: string;

  /** For what stands in the way of an upgrade: the step that fails. */
  stops?: 'start' | 'schema-upgrade';
  /** Some release does not start on a snapshot of this, and every writer ends with one. */
  spoilsSnapshot?: true;
  /** A warning that a runbook repeats, since it may strike during the upgrade. */
  isTrap?: true;
  /** Stands before the sentence, in place of its kind's usual headline. `{rows}` is a count such as "2 rows". */
  headline?: string;
  /** It is told as a note, or only as something that was not checked, and is no finding. */
  toldAs?: 'note' | 'skipped';
  /** Why it leaves its index or space not checked. */
  leavesUnchecked?: string;
  /** It is about the schema, and is reported even if no row shows it yet. */
  needsNoRows?: true;
  /** Only a rehearsal reports it. */
  seenByServer?: true;
  /** The source's own rows may not be the ones read here. */
  unsettlesRows?: Condition;
  /** The rows differ with the release that wrote the log. */
  turnsOnWriter?: true;

  // The rest is read only by plans.

  /** A live server cannot delete one row from the index without taking another's entry. */
  confusesDeletes?: Condition;
  /** A script cannot cure it, and why. `{space}` and `{index}` stand for their names. See refusals.ts before rewording. */
  defeatsScript?: readonly [Condition, string];
  /** What a plan that cures it must tell the operator. */
  caveat?: readonly [Condition, string];
  /**
   * On a server that has this fault in an index, no script may write to that index, or may rewrite rows if it is the
   * primary one. See refusals.ts before rewording the message.
   */
  misleadsScript?: { when: 'writing-index' | 'scanning-primary'; message: string; remedy?: string };
  /** A bloom filter that the source builds for these keys would deny them. */
  deniedByNewFilters?: true;
  /** A script's snapshot puts these upserts into a run, so the script then compacts the primary index. */
  needsCompaction?: true;
  /** A snapshot does not cure it, so a script does not. A new directory does. */
  outlastsSnapshot?: true;
  /** If a rehearsed server does not start, this is taken for the reason, and its cure for the cure. */
  explainsFailedStart?: true;
  /** Keys that a collation may call equal: whether the server has been seen to keep them apart. */
  lookalikeKeys?: 'kept-apart' | 'undecided';
  /** Of two findings for the same rows that do not fit a type, a plan shows this one. */
  explainsMisfit?: true;
}
