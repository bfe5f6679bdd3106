/** Holds the model's findings against what a real server did. Where the two differ, the server wins. */
import { type Cause, spoilsSnapshot } from '../../causes/catalogue.js';
import type { FindingKind } from '../../causes/entry.js';
import { formatVersion } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import type { Binary } from '../../server/binary.js';
import { type ErrorMeaning, meaningOf } from '../../server/error-meaning.js';
import type { MissedRows } from '../../server/lookups.js';
import type { Observation, RehearsalMode } from '../../server/rehearsal.js';
import type { Refusal } from '../../server/server-process.js';
import type { RefusedRows } from '../../server/streams.js';
import { sum } from '../../util.js';
import { afterSentence, findingRow, generalFinding } from '../findings.js';
import type { Finding } from '../report-types.js';
import type { Obstacle } from './obstacle.js';

export interface Rehearsed {
  binary: Binary;
  mode: RehearsalMode;
  /** The names of the rule sets that it speaks for. */
  rules: string[];
  upgrades: boolean;
  seen: Observation;
}

const stopsUpgrade = ({ kind, blocksStartup }: Finding): boolean =>
  kind === 'upgrade-blocker' && blocksStartup.length === 0;

const isMisordered = ({ kind }: Finding): boolean => kind === 'misordered';

/** Whether the source and a target both refuse a piece of code, the target on no more rows. That is not the upgrade's doing. */
function failsOnBoth(key: string, run: Rehearsed, runs: Rehearsed[]): boolean {
  const refusedBy = ({ seen }: Rehearsed): number => {
    const { refusal } = seen.code.find((own) => own.key === key) ?? {};
    if (!refusal || refusal.lacks || refusal.needsOtherRows) return 0;
    return seen.refusedRows.find((rows) => rows === refusal)?.count ?? 1;
  };
  const source = runs.find(({ upgrades }) => !upgrades);
  const targets = run === source ? runs.filter(({ upgrades }) => upgrades) : [run];
  return !!source && targets.some((target) => refusedBy(target) > 0 && refusedBy(target) <= refusedBy(source));
}

/** Code that looks at other rows may refuse today what it once took. Only the source can show that the upgrade is at fault. */
export const needsSource = ({ readsOtherRows }: Refusal, runs: Rehearsed[]): boolean =>
  readsOtherRows === true && runs.every(({ upgrades }) => upgrades);

/** The kinds of finding that explain why a server has other rows, and why it fails to use a space. */
const ROW_FAULTS: FindingKind[] = [
  'duplicate',
  'unreachable',
  'misordered',
  'missing-entry',
  'replay-conflict',
  'type-mismatch',
  'damaged',
];
/** Those that may lose more rows than they name. */
const OPEN_ENDED: FindingKind[] = ['misordered', 'replay-conflict', 'damaged'];
const USE_FAULTS: FindingKind[] = ['behaviour-change', 'broken-reference', ...ROW_FAULTS];

/**
 * Of the findings that could explain an error, those that fit what it says best. With duplicates in t.pk and t.name:
 *
 *   index "pk" in space "t"   t.pk
 *   space "t", or no name     both
 *   space "users"             neither, since a fault of some rows stops a server only in their own space
 */
export function suspectsOf(explaining: Finding[], { spaces, indexes, isDuplicate }: ErrorMeaning): Finding[] {
  const preferring = (findings: Finding[], fits: (finding: Finding) => boolean): Finding[] =>
    findings.some(fits) ? findings.filter(fits) : findings;
  const isNamed = ({ space }: Finding): boolean => space !== null && spaces.includes(space);
  const namesUserSpace = spaces.some((name) => !name.startsWith('_'));
  const isElsewhere = (finding: Finding): boolean =>
    namesUserSpace && finding.space !== null && ROW_FAULTS.includes(finding.kind) && !isNamed(finding);
  const inSpace = preferring(
    explaining.filter((finding) => !isElsewhere(finding)),
    isNamed,
  );
  const inIndex = preferring(inSpace, ({ index }) => index !== null && indexes.includes(index));
  return preferring(inIndex, ({ kind }) => isDuplicate && kind === 'duplicate');
}

export class Reconciler {
  readonly notes: string[] = [];
  readonly findings: Finding[];

  constructor(
    modelled: readonly Finding[],
    readonly spaces: readonly Space[],
    /** By the ids of their findings. */
    readonly obstacles: ReadonlyMap<string, Obstacle>,
    /** The spaces whose rows the upgrade tests against SQL checks. */
    readonly checkedByUpgrade: ReadonlySet<number>,
    /** The spaces whose rows are not known here. */
    readonly inDoubt: ReadonlySet<number>,
    readonly maxRows: number,
  ) {
    this.findings = modelled.map((finding) => ({ ...finding }));
  }

  #errorsUnder({ rules }: Rehearsed): Finding[] {
    return this.findings.filter(
      (finding) => finding.severity === 'error' && rules.some((name) => finding.rules.includes(name)),
    );
  }

  #isWitnessed({ mode }: Rehearsed, { id }: Finding): boolean {
    const obstacle = this.obstacles.get(id);
    if (obstacle?.isBeyondRehearsal) return false;
    return mode === 'full' || (obstacle !== undefined && !obstacle.needsData);
  }

  #quote(finding: Finding, { binary }: Rehearsed, said: string, isShared = false): void {
    const release = formatVersion(binary.release);
    const isNew = !finding.confirmedBy?.some((earlier) => earlier.said === said);
    finding.confirmedBy = [...(finding.confirmedBy ?? []), { release, said }];
    if (!isNew) return;
    const quote = `${release} said${isShared ? ', of this or another finding' : ''}: ${said}${said.endsWith('.') ? '' : '.'}`;
    finding.message += ` ${quote}`;
    finding.wordParts &&= { ...finding.wordParts, particulars: `${finding.wordParts.particulars} ${quote}`.trim() };
  }

  /** Ties the server's words to each finding that may explain them, or else makes a finding of them. */
  #report(run: Rehearsed, explaining: Finding[], cause: Cause, said: string, facts: Partial<Finding> = {}): void {
    const meaning = meaningOf(said, this.spaces);
    // A name that no space has now is one from before a rename in the log.
    const named = meaning.spaces.filter((name) => this.spaces.some((space) => space.name === name));
    const suspects = suspectsOf(explaining, { ...meaning, spaces: facts.space ? [facts.space] : named });
    for (const suspect of suspects) this.#quote(suspect, run, said, suspects.length > 1);
    if (suspects.length > 0) return;
    const fresh = generalFinding(cause, `${facts.space} ${facts.index}`, { ...afterSentence(cause), ...facts });
    const finding = this.findings.find(({ id }) => id === fresh.id) ?? fresh;
    if (finding === fresh) this.findings.push(fresh);
    const joined = (names: string[], more: string[]): string[] => [...new Set([...names, ...more])];
    finding.rules = joined(finding.rules, run.rules);
    finding.blocksStartup = joined(finding.blocksStartup, fresh.blocksStartup);
    this.#quote(finding, run, said);
  }

  #refute(run: Rehearsed, finding: Finding, what: string): void {
    const others = (names: string[]): string[] => names.filter((name) => !run.rules.includes(name));
    finding.blocksStartup = others(finding.blocksStartup);
    // A fault of the rows is still there when the server starts on it.
    if (finding.kind === 'upgrade-blocker') finding.rules = others(finding.rules);
    if (finding.rules.length === 0 && finding.kind === 'upgrade-blocker')
      this.findings.splice(this.findings.indexOf(finding), 1);
    this.notes.push(
      `The model expected ${finding.cause} (${finding.id}) to stop ${what} of ${run.binary.build}. It did not, and the server's word stands.`,
    );
  }

  #takeRows(run: Rehearsed, { space, index, said, count, tuples }: RefusedRows, refusing: Cause): void {
    const rows = tuples.slice(0, this.maxRows).map((tuple) => findingRow(space, [], { tuple, key: undefined }));
    const facts = { space: space.name, index: index?.name ?? null, rowCount: count, rows };
    const inSpace = this.#errorsUnder(run).filter((finding) => finding.space === space.name);
    if (index) {
      const duplicates = inSpace.filter((finding) => finding.kind === 'duplicate' && finding.index === index.name);
      return this.#report(run, duplicates, 'server-duplicate', said, facts);
    }
    const explaining = inSpace.filter(({ kind }) => kind === 'behaviour-change' || kind === 'type-mismatch');
    // Memtx builds its functional indexes at each start.
    if (meaningOf(said).isFromIndexFunction)
      this.#report(run, [], 'server-refuses-start', said, { ...facts, blocksStartup: run.rules });
    else if (run.upgrades && this.checkedByUpgrade.has(space.id))
      this.#report(run, explaining, 'unchecked-rows', said, facts);
    else this.#report(run, explaining, refusing, said, facts);
  }

  #takeFailure(run: Rehearsed, { step, how, said }: NonNullable<Observation['failure']>): void {
    const errors = this.#errorsUnder(run).filter((finding) => this.#isWitnessed(run, finding));
    const stopping = errors.filter(({ blocksStartup }) => blocksStartup.some((name) => run.rules.includes(name)));
    const spoiling = this.findings.filter(
      (finding) => spoilsSnapshot(finding) && run.rules.some((name) => finding.rules.includes(name)),
    );
    // The sample is itself a new snapshot, which the source may fail on although it runs on the real files.
    const isSample =
      run.seen.reachedSample &&
      stopping.length === 0 &&
      (!run.upgrades || spoiling.some(({ severity }) => severity === 'error'));
    if (step === 'restart' || (step === 'start' && isSample)) {
      this.#report(run, spoiling, run.upgrades ? 'server-refuses-restart' : 'no-restart-after-snapshot', said);
    } else if (step === 'start') {
      const suspect = run.mode === 'full' ? this.findings.find(({ cause }) => cause === 'cut-checkpoint') : undefined;
      const facts = { blocksStartup: run.rules, ...(suspect && { remedy: suspect.remedy }) };
      this.#report(run, stopping, how === 'crashed' ? 'server-crash' : 'server-refuses-start', said, facts);
    } else if (how === 'crashed')
      this.#report(run, step === 'use' ? errors.filter(isMisordered) : [], 'server-crash', said);
    else if (step === 'upgrade') this.#report(run, errors.filter(stopsUpgrade), 'server-refuses-upgrade', said);
    else this.#report(run, [], 'server-refuses-use', said);
  }

  /** Withdraws what the model expected to stop a step that the server came through. */
  #takeSuccesses(run: Rehearsed): void {
    const { failure, wasReadOnly } = run.seen;
    const hasStarted = failure?.step !== 'start';
    const hasUpgraded = run.upgrades && (!failure || failure.step === 'restart') && !wasReadOnly;
    for (const finding of this.#errorsUnder(run).filter((own) => this.#isWitnessed(run, own))) {
      if (hasStarted && finding.blocksStartup.some((name) => run.rules.includes(name)))
        this.#refute(run, finding, 'the start');
      else if (hasUpgraded && stopsUpgrade(finding)) this.#refute(run, finding, 'the schema upgrade');
    }
  }

  #errorsAbout(run: Rehearsed, space: string, kinds: FindingKind[]): Finding[] {
    return this.#errorsUnder(run).filter(
      (finding) => [space, null].includes(finding.space) && kinds.includes(finding.kind),
    );
  }

  /** The model has foreseen the misses if it names as many rows there, or says that any row may be lost. */
  #takeMissed(run: Rehearsed, { space, index, said, count, tuples, keys }: MissedRows): void {
    const inSpace = this.#errorsAbout(run, space.name, ROW_FAULTS);
    const inIndex = inSpace.filter((finding) => finding.index === index.name);
    // A vinyl secondary index fetches its rows through the primary one.
    const isUpstream = (finding: Finding): boolean =>
      finding.index === null || (space.engine === 'vinyl' && finding.index === space.indexes[0]!.name);
    const foresees = (findings: Finding[]): boolean =>
      findings.some(({ kind }) => OPEN_ENDED.includes(kind)) || sum(findings.map(({ rowCount }) => rowCount)) >= count;
    const wider = inSpace.filter((finding) => inIndex.includes(finding) || isUpstream(finding));
    const rows = tuples.slice(0, this.maxRows).map((tuple, i) => findingRow(space, [], { tuple, key: keys[i] }));
    const facts = { space: space.name, index: index.name, rowCount: count, rows };
    this.#report(run, [inIndex, wider].find(foresees) ?? [], 'server-misses-rows', said, facts);
  }

  #takeRefusedCode(run: Rehearsed, runs: Rehearsed[]): void {
    for (const { key, space, refusal } of run.seen.code) {
      if (!refusal || refusal.lacks || refusal.needsOtherRows || needsSource(refusal, runs)) continue;
      const cause = failsOnBoth(key, run, runs) ? 'server-refuses-already' : 'server-refuses-use';
      const rows = run.seen.refusedRows.find((own) => own === refusal);
      if (rows) this.#takeRows(run, rows, cause);
      else this.#report(run, this.#errorsAbout(run, space, USE_FAULTS), cause, refusal.said, { space });
    }
  }

  /** `runs` are all the rehearsals of the instance. */
  take(run: Rehearsed, runs: Rehearsed[]): void {
    const { failure, otherRows, missedRows, refusedRows } = run.seen;
    this.#takeSuccesses(run);
    if (failure && failure.how !== 'timed-out' && failure.how !== 'lacking') this.#takeFailure(run, failure);
    for (const { space, said } of otherRows.filter(({ space }) => !this.inDoubt.has(space.id)))
      this.#report(run, this.#errorsAbout(run, space.name, ROW_FAULTS), 'server-other-rows', said, {
        space: space.name,
      });
    for (const missed of missedRows) this.#takeMissed(run, missed);
    this.#takeRefusedCode(run, runs);
    for (const twins of refusedRows.filter(({ index }) => index)) this.#takeRows(run, twins, 'server-duplicate');
  }
}
