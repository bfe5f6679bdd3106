/** Holds the model's findings against what a real server did. Where the two differ, the server wins. */
import { CAUSES, type Cause, spoilsSnapshot } from '../../causes/catalogue.js';
import { formatVersion } from '../../rules/version.js';
import type { Binary } from '../../server/binary.js';
import type { Observation, RehearsalMode } from '../../server/rehearsal.js';
import type { Refusal } from '../../server/server-process.js';
import type { RefusedRows } from '../../server/streams.js';
import { findingRow, generalFinding } from '../findings.js';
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

export class Reconciler {
  readonly notes: string[] = [];
  readonly findings: Finding[];

  constructor(
    modelled: readonly Finding[],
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

  #quote(finding: Finding, { binary }: Rehearsed, said: string): void {
    const release = formatVersion(binary.release);
    const isNew = !finding.confirmedBy?.some((earlier) => earlier.said === said);
    finding.confirmedBy = [...(finding.confirmedBy ?? []), { release, said }];
    if (isNew) finding.message += ` ${release} said: ${said}`;
  }

  /** Ties the server's words to a finding that explains them, or else makes one of them. */
  #report(run: Rehearsed, explaining: Finding[], cause: Cause, said: string, facts: Partial<Finding> = {}): void {
    const isNamed = ({ space }: Finding): boolean => space !== null && said.includes(space);
    const known = explaining.find(isNamed) ?? explaining[0];
    if (known) return this.#quote(known, run, said);
    const fresh = generalFinding(cause, `${facts.space} ${facts.index}`, { message: CAUSES[cause].sentence, ...facts });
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
    if (/functional index/.test(said))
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
    } else if (how === 'crashed') this.#report(run, [], 'server-crash', said);
    else if (step === 'upgrade') this.#report(run, errors.filter(stopsUpgrade), 'server-refuses-upgrade', said);
    else this.#report(run, [], 'server-refuses-use', said);
  }

  /** `runs` are all the rehearsals of the instance. */
  take(run: Rehearsed, runs: Rehearsed[]): void {
    const { failure, otherRows, failedLookups, code, refusedRows, wasReadOnly } = run.seen;
    const hasStarted = failure?.step !== 'start';
    const hasUpgraded = run.upgrades && (!failure || failure.step === 'restart') && !wasReadOnly;
    for (const finding of this.#errorsUnder(run).filter((own) => this.#isWitnessed(run, own))) {
      if (hasStarted && finding.blocksStartup.some((name) => run.rules.includes(name)))
        this.#refute(run, finding, 'the start');
      else if (hasUpgraded && stopsUpgrade(finding)) this.#refute(run, finding, 'the schema upgrade');
    }
    if (failure && failure.how !== 'timed-out' && failure.how !== 'lacking') this.#takeFailure(run, failure);

    const explaining = (space: string, ...kinds: string[]): Finding[] =>
      this.#errorsUnder(run).filter((finding) => [space, null].includes(finding.space) && kinds.includes(finding.kind));
    const ROW_FAULTS = [
      'duplicate',
      'unreachable',
      'misordered',
      'missing-entry',
      'replay-conflict',
      'type-mismatch',
      'damaged',
    ];
    for (const { space, said } of otherRows.filter(({ space }) => !this.inDoubt.has(space.id)))
      this.#report(run, explaining(space.name, ...ROW_FAULTS), 'server-other-rows', said, { space: space.name });
    const inUse = (space: string): Finding[] =>
      explaining(space, 'behaviour-change', 'broken-reference', ...ROW_FAULTS);
    for (const { space, said } of failedLookups) this.#report(run, inUse(space), 'server-refuses-use', said, { space });
    for (const { key, space, refusal } of code) {
      if (!refusal || refusal.lacks || refusal.needsOtherRows || needsSource(refusal, runs)) continue;
      const cause = failsOnBoth(key, run, runs) ? 'server-refuses-already' : 'server-refuses-use';
      const rows = refusedRows.find((own) => own === refusal);
      if (rows) this.#takeRows(run, rows, cause);
      else this.#report(run, inUse(space), cause, refusal.said, { space });
    }
    for (const twins of refusedRows.filter(({ index }) => index)) this.#takeRows(run, twins, 'server-duplicate');
  }
}
