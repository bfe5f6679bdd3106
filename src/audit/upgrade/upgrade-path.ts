/** The schema as the checks read it, and which of the run's releases a change in Tarantool concerns. */
import { TRAITS, type TraitName } from '../../rules/trait-table.js';
import { isBadData } from '../../errors.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, SOURCE, both, except, where } from '../../rules/subset.js';
import { type Version, hasStep, hasTrait, isOlder, parseVersion, schemaVersionOf, since } from '../../rules/version.js';
import { decodeRow } from '../../schema/decode.js';
import { SystemSpace } from '../../schema/model.js';
import type { SystemRow } from '../../storage/catalog.js';
import type { Instance } from '../../storage/instance.js';
import { getOrAdd } from '../../util.js';

export interface DecodedRow extends SystemRow {
  fields: unknown[];
  /** The log goes on to change or delete it. */
  isRetired: boolean;
}

export class UpgradePath {
  readonly #fields = new Map<Buffer, unknown[]>();
  readonly #rows = new Map<number, DecodedRow[]>();
  readonly #live = new Map<number, DecodedRow[]>();
  readonly schemaVersion: Version;
  #spaces: Map<unknown, DecodedRow> | undefined;

  constructor(
    readonly instance: Instance,
    readonly ruleSets: readonly RuleSet[],
  ) {
    this.schemaVersion = parseVersion(instance.catalog.schemaVersion ?? '') ?? instance.release;
  }

  #fieldsOf(row: Buffer): unknown[] | undefined {
    try {
      return getOrAdd(this.#fields, row, () => decodeRow(row));
    } catch (error) {
      if (isBadData(error)) return undefined;
      throw error;
    }
  }

  /** The rows that a start has before it reads the log. */
  inSnapshot(table: number): unknown[][] {
    const { catalog, schemaChanges } = this.instance;
    return schemaChanges
      .snapshotRows(table, catalog)
      .map((row) => this.#fieldsOf(row))
      .filter((fields) => fields !== undefined);
  }

  /** What the log then does to them, in order. */
  changes(): { table: number; before: unknown[] | undefined; after: unknown[] | undefined }[] {
    return this.instance.schemaChanges.all.map(({ table, before, after }) => ({
      table,
      before: before && this.#fieldsOf(before),
      after: after && this.#fieldsOf(after),
    }));
  }

  /** Every version of every row that a start reads. A row that does not decode is reported elsewhere, as damage. */
  history(table: number): DecodedRow[] {
    const { catalog } = this.instance;
    const decoded = (row: Buffer, isRetired: boolean): DecodedRow[] => {
      const fields = this.#fieldsOf(row);
      return fields ? [{ table, row, fields, isRetired }] : [];
    };
    return getOrAdd(this.#rows, table, () => [
      ...catalog.retired.flatMap((old) => (old.table === table ? decoded(old.row, true) : [])),
      ...catalog.rows(table).flatMap((row) => decoded(row, false)),
    ]);
  }

  live(table: number): DecodedRow[] {
    return getOrAdd(this.#live, table, () => this.history(table).filter(({ isRetired }) => !isRetired));
  }

  /** The last `_space` row that an id has had. */
  spaceRow(id: unknown): DecodedRow | undefined {
    this.#spaces ??= new Map(this.history(SystemSpace.space).map((row) => [row.fields[0], row]));
    return this.#spaces.get(id);
  }

  spaceName(id: unknown): string {
    return String(this.spaceRow(id)?.fields[2] ?? id);
  }

  /** The releases, the source among them, that have a trait. */
  having(trait: TraitName): RuleSubset {
    return where(this.ruleSets, ({ release }) => release !== undefined && hasTrait(release, trait));
  }

  /**
   * The targets that have a trait, if the schema was made without it. A newer release in the header does not show
   * that: it may not have upgraded the schema yet, or `--out` may have written the files for it.
   */
  crossing(trait: TraitName): RuleSubset {
    const { firsts } = TRAITS[trait];
    const isSchemaAsNew = firsts.some((first) => since(this.schemaVersion, schemaVersionOf(parseVersion(first)!)));
    return hasTrait(this.instance.release, trait) && isSchemaAsNew ? NONE : this.targetsHaving(trait);
  }

  /** The targets that have a trait. The source has run with the schema, whatever the model thinks of it. */
  targetsHaving(trait: TraitName): RuleSubset {
    return except(this.having(trait), SOURCE);
  }

  /** The releases, the source among them, whose box.schema.upgrade() runs the step to a schema version. */
  pendingStep(version: string): RuleSubset {
    if (since(this.schemaVersion, version)) return NONE;
    return both(
      this.#newerSchemas(),
      this.#whereSchema((own) => hasStep(own, version)),
    );
  }

  /** The releases whose own schema passes a test. */
  #whereSchema(holds: (schema: Version) => boolean): RuleSubset {
    return where(
      this.ruleSets,
      ({ release }) => release !== undefined && holds(parseVersion(schemaVersionOf(release))!),
    );
  }

  #newerSchemas(): RuleSubset {
    return this.#whereSchema((own) => isOlder(this.schemaVersion, own));
  }

  /** The targets among those. */
  runningStep(version: string): RuleSubset {
    return except(this.pendingStep(version), SOURCE);
  }

  /** The targets that run any step. */
  upgrading(): RuleSubset {
    return except(this.#newerSchemas(), SOURCE);
  }

  /** The targets that do so inside box.cfg, as older releases do on an instance that has no replicas. */
  upgradingAtStart(): RuleSubset {
    const isAlone = this.instance.catalog.members.length === 1;
    return isAlone ? except(this.upgrading(), this.having('upgradesOnlyOnRequest')) : NONE;
  }

  /** Whether the source has been started on an older schema. It then changes definitions only as an upgrade does. */
  get isSchemaBehind(): boolean {
    const { release } = this.instance;
    return hasTrait(release, 'upgradesOnlyOnRequest') && !since(this.schemaVersion, schemaVersionOf(release));
  }
}
