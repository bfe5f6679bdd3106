/** A plan while it is being made: the audit that it starts from, its changes, and the trial that proves them. */
import { type Examination, type ExamineOptions, examine } from '../audit/examine.js';
import { type Located, generalFinding, rowFindings } from '../audit/findings.js';
import { dataTimeOf, skippedIn } from '../audit/instance-report.js';
import type { Judged } from '../audit/judge.js';
import { writerDoubt } from '../audit/recovery/divergences.js';
import { type Finding, type RehearsalReport, type Skipped, WHOLE_INSTANCE } from '../audit/report-types.js';
import { type Listing, emptySpaceTally } from '../audit/tally.js';
import { type Assessment, assess } from '../audit/upgrade/assess.js';
import type { RowEdit } from '../audit/upgrade/row-edit.js';
import type { Servers } from '../audit/upgrade/servers.js';
import { CAUSES } from '../causes/catalogue.js';
import { REFUSALS, type Refusal } from '../causes/refusals.js';
import { isServerRunning } from '../files/running.js';
import type { TupleView } from '../msgpack/tuple.js';
import { Writer } from '../msgpack/writer.js';
import { ownVersion } from '../package-file.js';
import { type RuleSet, releasesByName } from '../rules/rule-sets.js';
import { formatVersion } from '../rules/version.js';
import { holdsRows } from '../schema/decode.js';
import { type Space, SystemSpace } from '../schema/model.js';
import { type Instance, peersOf } from '../storage/instance.js';
import { withValue, without } from '../storage/update/apply.js';
import { getOrAdd } from '../util.js';
import { SpaceChange } from './change.js';
import { Definition } from './definition.js';
import type { Plan } from './plan-types.js';

export const errorsIn = (examination: Examination): Located[] =>
  rowFindings(examination).filter(({ finding }) => finding.severity === 'error');

export class Draft {
  readonly changes = new Map<number, SpaceChange>();
  readonly blockers: Finding[] = [];
  resolved: Finding[] = [];
  remaining: Finding[] = [];
  readonly targetOnly: string[] = [];
  readonly notes: string[];
  /** Of the result, on each binary. */
  rehearsals: RehearsalReport[] = [];
  choices: string | undefined;
  /** What the last trial counted. */
  tried: Judged[] = [];
  /** The errors that the input has. */
  readonly errors: Located[];

  /** Corrections to the schema that leave every row and index as it is. */
  readonly rowEdits: RowEdit[] = [];
  /** The vinyl spaces that a script compacts at its end, because its snapshot puts their upserts into a run. */
  readonly spacesWithUpserts = new Set<number>();
  /** The instance that the operator named. `instance` is a copy of it, if the source's binary had to replay its log. */
  origin: Instance;

  private constructor(
    readonly command: Plan['command'],
    readonly instance: Instance,
    readonly options: ExamineOptions,
    readonly servers: Servers,
    readonly input: Examination,
    readonly assessment: Assessment,
  ) {
    this.origin = instance;
    this.errors = errorsIn(input);
    this.notes = [...instance.notes, ...assessment.notes];
    const damage = assessment.findings.filter(({ kind }) => kind === 'damaged');
    for (const finding of damage.filter(({ losesNothing }) => !losesNothing || command !== 'repair'))
      this.blockers.push({ ...finding, rules: [], blocksStartup: [] });
    this.blockers.push(...assessment.findings.filter(({ kind }) => kind === 'unfinished'));
    const doubt = writerDoubt(instance, input);
    if (doubt) this.refuse(REFUSALS.unknownWriter(doubt));
  }

  static async begin(
    command: Plan['command'],
    instance: Instance,
    options: ExamineOptions,
    servers: Servers,
    input: Examination,
  ): Promise<Draft> {
    const assessment = await assess(instance, input, { servers, maxRows: options.listing.maxRows });
    return new Draft(command, instance, options, servers, input, assessment);
  }

  /** Each row of a system space that the plan changes, and what it becomes. */
  systemEdits(): { table: number; before: Buffer; after: Buffer }[] {
    const edits = new Map<string, { table: number; before: Buffer; after: Buffer }>();
    const entryOf = (table: number, before: Buffer): { after: Buffer } =>
      getOrAdd(edits, `${table} ${before.toString('hex')}`, () => ({ table, before, after: before }));
    for (const { before, after } of this.changes.values()) {
      entryOf(SystemSpace.space, before.spaceRow).after = after.spaceRow;
      before.indexRows.forEach((row, i) => (entryOf(SystemSpace.index, row).after = after.indexRows[i]!));
    }
    for (const { table, row, path, value } of this.rowEdits) {
      const entry = entryOf(table, row);
      const packed = typeof value === 'string' ? new Writer().string(value).take() : value;
      const { source } = this.instance;
      entry.after = packed ? withValue(source, entry.after, path, packed) : without(source, entry.after, path);
    }
    return [...edits.values()];
  }

  /** The rows that the plan adds to `_index`. */
  newIndexRows(): Buffer[] {
    return [...this.changes.values()].flatMap(({ newIndexes, after }) => newIndexes.map((index) => after.rowOf(index)));
  }

  /** Returns a function from a live row of any space to the row that takes its place, if any. */
  transformer(): (spaceId: number, tuple: TupleView) => TupleView | undefined {
    const bySpace = new Map([...this.changes].map(([id, change]) => [id, change.transformer()]));
    return (spaceId, tuple) => {
      const transform = bySpace.get(spaceId);
      return transform ? transform(tuple) : tuple;
    };
  }

  /** The source, then the targets. */
  get ruleSets(): readonly RuleSet[] {
    return this.options.ruleSets;
  }

  /** The rules that the result is written for: the source's, or the first release among the targets. */
  get server(): RuleSet | undefined {
    return this.targetOnly.length === 0 ? this.ruleSets[0] : this.ruleSets.slice(1).find(({ release }) => release);
  }

  change(space: Space): SpaceChange {
    return getOrAdd(this.changes, space.id, () => new SpaceChange(Definition.of(this.instance.catalog, space)));
  }

  note(text: string): void {
    if (!this.notes.includes(text)) this.notes.push(text);
  }

  /** A blocker that is about the request rather than about rows. Its message is a part of its id. */
  refuse({ cause, message, remedy }: Refusal, space?: Space, index?: { name: string }): void {
    const place = { space: space?.name ?? null, index: index?.name ?? null };
    this.blockers.push(generalFinding(cause, message + JSON.stringify(place), { message, remedy, ...place }));
  }

  /** Audits the changed spaces as they would be, with every index built afresh. */
  async trial(listing: Listing = this.options.listing): Promise<Located[]> {
    const changes = [...this.changes.values()];
    const examination = await examine(
      this.instance,
      changes.map(({ subject }) => subject),
      { ...this.options, listing, rowsOnly: true },
    );
    this.tried = examination.faults;
    for (const change of changes) {
      change.counts = examination.spaces.get(change.after.space.id) ?? emptySpaceTally();
      change.undumpable.clear();
    }
    for (const { cause, spaceId, indexId } of examination.faults)
      if (CAUSES[cause].deniedByNewFilters) this.changes.get(spaceId)!.undumpable.add(indexId);
    // The log is folded in or snapshotted away, so how it would be replayed no longer matters.
    return errorsIn(examination).filter(({ finding }) => finding.kind !== 'replay-conflict');
  }

  /** An alter answers only for the spaces that it changes. */
  #skipped(): Skipped[] {
    const { instance, input, assessment } = this;
    const spaces = instance.spaces.filter(holdsRows);
    if (this.command === 'repair') return skippedIn(instance, spaces, input, assessment);
    const changed = spaces.filter(({ id }) => this.changes.has(id));
    return skippedIn(instance, changed, input, { ...assessment, doubts: [] }).filter(
      ({ space }) => space === WHOLE_INSTANCE || changed.some(({ name }) => name === space),
    );
  }

  /** A script needs a server that starts, and leaves definitions and files as they are. */
  writer(): Plan['writer'] {
    const { files } = this.origin;
    const needsFiles =
      this.rowEdits.length > 0 ||
      this.origin.leftOut !== undefined ||
      this.resolved.some(({ blocksStartup, kind }) => kind === 'damaged' || blocksStartup.includes('source'));
    const hasReplicas = peersOf(this.origin).length > 0;
    if (!needsFiles && (hasReplicas || isServerRunning(files.location))) return '--lua';
    return hasReplicas ? '--out --allow-replicas' : '--out';
  }

  describe(): Plan {
    const { instance, blockers, resolved, remaining, targetOnly, notes } = this;
    return {
      schemaVersion: 1,
      command: this.command,
      verdict: blockers.length > 0 ? 'blocked' : 'safe',
      path: instance.files.location.path,
      source: formatVersion(instance.release),
      ...(this.origin.files.logs.length === 0 && { asOf: dataTimeOf(instance) }),
      ...(this.origin.leftOut && { laterWrites: this.origin.leftOut.writes }),
      targets: this.ruleSets.slice(1).map(({ name }) => name),
      version: ownVersion(),
      releases: releasesByName(this.ruleSets.slice(1)),
      writer: this.writer(),
      ...(this.choices !== undefined && { choices: this.choices }),
      spaces: [...this.changes.values()].map((change) => change.describe()),
      blockers,
      resolved,
      remaining,
      skipped: this.#skipped(),
      targetOnly,
      notes,
      ...(this.rehearsals.length > 0 && { rehearsals: this.rehearsals }),
    };
  }
}
