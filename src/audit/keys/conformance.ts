/**
 * Invariant: every row fits its space's format and each index part.
 *
 * A memtx server checks this as it loads a row and stops at the first that fails. Constraint functions and
 * foreign keys need a server and are left out.
 */
import type { Cause } from '../../causes/catalogue.js';
import { EXT, MAP, NIL, kindOfTag } from '../../msgpack/cursor.js';
import { DECIMAL_EXT, isShortDecimal } from '../../msgpack/decimal.js';
import { COMPRESSED_EXT, UUID_EXT, isExtension } from '../../msgpack/extensions.js';
import type { TupleView } from '../../msgpack/tuple.js';
import { type FieldType, fitDiffers, kindFits } from '../../rules/field-types.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, both, everyOne, releasesOf, where } from '../../rules/subset.js';
import { valuesAt } from '../../schema/keys.js';
import { type Space, placeName } from '../../schema/model.js';
import { type Requirement, hasFieldCount, meets, requirementsOf } from '../../schema/validate.js';
import { getOrAdd } from '../../util.js';
import type { Tally } from '../tally.js';
import type { Unmet } from '../unmet.js';

/** Tables are shared by the fields, of any space, that have the same demands. */
const tables = new Map<string, Uint8Array>();

/** For each first byte, 1 when it alone proves that a value meets all of a field's requirements. */
function quickTable(requirements: Requirement[], ruleSets: readonly RuleSet[]): Uint8Array {
  const deep = requirements.some(({ demand, index }) => demand.path.length > 0 || index?.kind === 'rtree');
  const key = deep
    ? ''
    : [
        ...requirements.map(({ demand }) => `${demand.type}/${demand.nullable}`),
        ...ruleSets.map((under) => under.doublePart),
      ].join();
  const passes = (kind: number): boolean =>
    requirements.every(
      ({ demand }) =>
        (kind === NIL && demand.nullable) || ruleSets.every((under) => kindFits(demand.type, kind, under)),
    );
  return getOrAdd(tables, key, () => {
    const byKind = Array.from({ length: MAP + 1 }, (_, kind) => Number(!deep && passes(kind)));
    return new Uint8Array(256).map((_, tag) => byKind[kindOfTag(tag)] ?? 0);
  });
}

/** The extension whose usual values meet all of a field's requirements under every rule set. */
function usualExtensionOf(requirements: Requirement[]): number | undefined {
  const allAre = (...types: FieldType[]): boolean =>
    requirements.every(({ demand }) => demand.path.length === 0 && types.includes(demand.type));
  if (allAre('uuid', 'any')) return UUID_EXT;
  return allAre('decimal', 'number', 'scalar', 'any') ? DECIMAL_EXT : undefined;
}

function isUsualExtension(extension: number | undefined, bytes: Buffer, at: number): boolean {
  if (extension === UUID_EXT) return bytes[at] === 0xd8 && bytes[at + 1] === UUID_EXT;
  return extension === DECIMAL_EXT && kindOfTag(bytes[at]!) === EXT && isShortDecimal(bytes, at);
}

export class Conformance {
  readonly #fields: number[];
  readonly #requirements: Requirement[][];
  readonly #tables: Uint8Array[];
  readonly #extensions: (number | undefined)[];

  constructor(
    readonly space: Space,
    readonly ruleSets: readonly RuleSet[],
    readonly tally: Tally,
    checksIndex: (id: number) => boolean,
  ) {
    const byField = new Map<number, Requirement[]>();
    for (const requirement of requirementsOf(space)) {
      if (!requirement.index || checksIndex(requirement.index.id))
        getOrAdd(byField, requirement.demand.field, () => []).push(requirement);
    }
    this.#fields = [...byField.keys()];
    this.#requirements = [...byField.values()];
    this.#tables = this.#requirements.map((requirements) => quickTable(requirements, ruleSets));
    this.#extensions = this.#requirements.map(usualExtensionOf);
  }

  /** Whether the row fits under every rule set. Faults are listed as `original`. */
  check(tuple: TupleView, original: TupleView): boolean {
    const fields = this.#fields;
    let sound = hasFieldCount(this.space, tuple);
    if (!sound) {
      const unmet = { what: 'field-count', count: this.space.fieldCount } as const;
      this.#report('field-count', -1, everyOne(this.ruleSets), unmet, original);
    }
    for (let i = 0; i < fields.length; i++) {
      const at = tuple.field(fields[i]!);
      if (at >= 0 && this.#tables[i]![tuple.bytes[at]!] === 1) continue;
      if (at >= 0 && isUsualExtension(this.#extensions[i], tuple.bytes, at)) continue;
      for (const requirement of this.#requirements[i]!) sound = this.#examine(requirement, tuple, original) && sound;
    }
    return sound;
  }

  #examine(requirement: Requirement, tuple: TupleView, original: TupleView): boolean {
    if (!fitDiffers(requirement.demand.type) && meets(requirement, this.ruleSets[0]!, tuple)) return true;
    const failing = where(this.ruleSets, (under) => !meets(requirement, under, tuple));
    if (failing === NONE) return true;
    const { demand, index } = requirement;
    const at = tuple.field(demand.field);
    const compressed = at >= 0 && isExtension(tuple.bytes, at, COMPRESSED_EXT);
    const dimension = index?.kind === 'rtree' ? index.dimension : undefined;
    const key = (): Buffer => valuesAt(tuple, demand);
    this.#report(
      compressed ? 'compressed-value' : 'field-type',
      index?.id ?? -1,
      failing,
      { what: 'type', place: demand, name: placeName(this.space, demand), type: demand.type, dimension },
      original,
      key,
    );
    return false;
  }

  #report(
    cause: Cause,
    indexId: number,
    holdsUnder: RuleSubset,
    unmet: Unmet,
    tuple: TupleView,
    key?: () => Buffer,
  ): void {
    const { space, tally } = this;
    const blocks = space.engine === 'memtx' ? both(holdsUnder, releasesOf(this.ruleSets)) : NONE;
    tally.add(
      tally.bucket({ kind: 'type-mismatch', cause, spaceId: space.id, indexId, holdsUnder, blocks, unmet }),
      space,
      tuple,
      key && { key },
    );
  }
}
