/** Releases, and the traits that tell how each one compares, hashes and replays. */
import { getOrAdd } from '../util.js';
import { BRANCH_SCHEMAS, FIRST_RELEASE_WITH_STEP, OLDEST_SCHEMA, SCHEMA_VERSIONS } from './schema-steps.js';
import { REVIEWED_UP_TO, TRAITS, type TraitName } from './trait-table.js';

export interface Version {
  major: number;
  minor: number;
  patch: number;
  /** A build on the way to this release, such as `3.4.0-entrypoint-26-g...`: it counts as before it. */
  early: boolean;
}

/** What `latest` means. */
export const LATEST = '3.8.0';

/** One release of each kind of rules: old, old with a casting `double` part, and fixed. */
export const ONE_OF_EACH_RULES = ['2.6.0', '2.11.5', 'latest'];

/** What is taken to have written a file whose header names no release, by the format that it names. */
export const releaseOfFormat = (format: string): string => (format === '0.12' ? '1.6.9' : '1.7.3');

/** The newest patch of each series, which is what a target such as `2.11` means. */
const NEWEST_PATCHES: Record<string, number> = {
  '1.6': 9,
  '1.7': 7,
  '1.9': 2,
  '1.10': 15,
  '2.1': 3,
  '2.2': 3,
  '2.3': 3,
  '2.4': 3,
  '2.5': 3,
  '2.6': 3,
  '2.7': 3,
  '2.8': 4,
  '2.10': 8,
  '2.11': 9,
  '3.0': 2,
  '3.1': 2,
  '3.2': 4,
  '3.3': 5,
  '3.4': 2,
  '3.5': 2,
  '3.6': 4,
  '3.7': 1,
  '3.8': 0,
};

export const newestPatchOf = ({ major, minor }: Version): number | undefined => NEWEST_PATCHES[`${major}.${minor}`];

/** The newest patch of each series, ascending. */
export const newestReleases = (): Version[] =>
  Object.entries(NEWEST_PATCHES).map(([series, patch]) => parseVersion(`${series}.${patch}`)!);

/** Whether the table of traits speaks for a release. */
export const isKnownRelease = ({ major, minor, patch, early }: Version): boolean =>
  !early &&
  REVIEWED_UP_TO.map((text) => parseVersion(text)!).some(
    (newest) => newest.major === major && newest.minor === minor && patch <= newest.patch,
  );

/** Reads `3.8`, `v3.8.0`, `2.11.5-0-g12a9ceb` and `Tarantool Enterprise 3.0.0-beta1`. */
export function parseVersion(text: string): Version | undefined {
  const match = /^(?:tarantool\s+(?:enterprise\s+)?)?v?(\d{1,3})\.(\d{1,3})(?:\.(\d{1,4}))?([-+.~ ].*)?$/i.exec(
    text.trim(),
  );
  if (!match) return undefined;
  const early = /^[-.~](entrypoint|alpha|beta|rc|dev)/i.test(match[4] ?? '');
  return { major: Number(match[1]), minor: Number(match[2]), patch: Number(match[3] ?? 0), early };
}

export const formatVersion = (v: Version): string => `${v.major}.${v.minor}.${v.patch}${v.early ? '-dev' : ''}`;

const rank = (v: Version): number => (v.major * 1000 + v.minor) * 20_000 + 2 * v.patch - (v.early ? 1 : 0);

const parsedFirsts = new Map<string, Version>();

/** Whether `version` has a change that came in each of `firsts` on its branch, and in all after the last. */
export function since(version: Version, ...firsts: string[]): boolean {
  return firsts.some((text, i) => {
    const first = getOrAdd(parsedFirsts, text, () => parseVersion(text)!);
    const onBranch = first.major === version.major && first.minor === version.minor;
    return (onBranch || i === firsts.length - 1) && rank(version) >= rank(first);
  });
}

export const hasTrait = (release: Version, name: TraitName): boolean => since(release, ...TRAITS[name].firsts);

/** The first release of the oldest branch that has a trait. */
export const firstWith = (name: TraitName): string => TRAITS[name].firsts[0]!;

export const isOlder = (a: Version, b: Version): boolean => rank(a) < rank(b);

/** The version of the schema that a release makes, and that its box.schema.upgrade() leads to. */
export function schemaVersionOf(release: Version): string {
  const last = SCHEMA_VERSIONS.findLast((step) => since(release, FIRST_RELEASE_WITH_STEP[step] ?? step));
  const own = BRANCH_SCHEMAS.find(
    ({ first, base }) => base === last && parseVersion(first)!.minor === release.minor && since(release, first),
  );
  return own?.version ?? last ?? OLDEST_SCHEMA;
}

/** Whether a schema of this version has been through a step of box.schema.upgrade(). */
export const hasStep = (schema: Version, step: string): boolean =>
  since(schema, step) || BRANCH_SCHEMAS.some((own) => own.step === step && own.version === formatVersion(schema));

export interface Traits {
  /** `unsigned` parts compare their header byte before their value. */
  unsignedByHeader: boolean;
  /** Trees compare a hint made from the first key part before they compare keys. */
  hints: boolean;
  /** The hint overflows for a positive integer of 2^59 or more under a signed header. */
  hintOverflow: boolean;
  /** `raw`: stored bytes. `value`: integers and floats by value. `ideal`: all equal keys alike. */
  hash: 'raw' | 'value' | 'ideal';
  wholeFloatsHashAsIntegers: boolean;
  /** A lone `unsigned` part is hashed by a formula of its own. */
  loneUnsignedHash: boolean;
  /** A tuple's hash reads on from the previous JSON path when the next part is in the next field (gh-11014). */
  hashMisreadsPaths: boolean;
  /** Hashing a `double` part does not move past it (gh-10090). */
  hashSticksOnDouble: boolean;
  /** What a `double` part holds and how it compares; see docs/rule-sets.md. */
  doublePart: 'float64' | 'cast' | 'exact' | 'rfc' | 'java';
  /** Comparing a decimal with NaN or an infinity is undefined (gh-6377). */
  decimalVersusNanUndefined: boolean;
  /** NaN is above negative integers and below all other numbers, which is no order. */
  nanAboveNegativeIntegers: boolean;
  wideDecimals: boolean;
  /** Earlier releases keep `sort_order` in an index's definition, and sort ascending all the same. */
  obeysSortOrder: boolean;
  scalarHoldsUuid: boolean;
  /** A decimal meets a double rounded to 15 digits, which is not transitive. */
  roundsDoubleForDecimal: boolean;
  /** A lookup in a unique vinyl secondary stops at the newest run that has the key, even for a deleted other row. */
  stopsAtExactKey: boolean;
  /** A page of a run is searched by the comparator alone, although hints had their say in its order. */
  searchesPagesWithoutHints: boolean;
  /** A run's bloom filter is asked even for the key that its slice starts at. */
  filtersSliceStart: boolean;
  /** A vinyl space defers the deletes in its secondary indexes unless its options say otherwise. */
  defersDeletes: boolean;
  /** It does not while its primary runs hold upserts. */
  upsertsEndDeferring: boolean;
  /** Each repeat of a value in a multikey row is an operation of its own in a vinyl transaction (gh-10869). */
  repeatsMultikey: boolean;
  /** The log is replayed in its transactions, not row by row. */
  replaysTransactions: boolean;
  /** A replay stops when an update that was logged under a secondary key finds a row. */
  stopsAtKeyedUpdate: boolean;
  /** A change of a memtx primary key that would rebuild other indexes is refused, in a log too (gh-10951). */
  refusesDependentRebuild: boolean;
  /** Update operations may set a field past the end, padding with nulls, and delete an absent one. */
  updatePadsTuple: boolean;
  /** One update may change a field more than once. */
  updateRepeatsField: boolean;
  /**
   * When arithmetic on floats gives a float32. `operands`: when neither operand is a float64. `mixed`: then, and also
   * when the result is exact as one. `exact`: only when it is exact.
   */
  updateGivesFloat32: 'operands' | 'mixed' | 'exact';
  updateSplicesBinary: boolean;
  /**
   * An upsert in a run holds a list of lists of operations, and the one flat list of earlier releases is dropped.
   * So is a queued upsert whose result does not fit the space, which earlier releases store.
   */
  groupsUpserts: boolean;
}

function doublePartOf(version: Version): Traits['doublePart'] {
  if (hasTrait(version, 'comparesIntegersByValue')) return 'exact';
  return hasTrait(version, 'castsDoubleParts') ? 'cast' : 'float64';
}

function float32RuleOf(version: Version): Traits['updateGivesFloat32'] {
  if (hasTrait(version, 'updateNeverRoundsToFloat32')) return 'exact';
  return hasTrait(version, 'updateKeepsExactFloats') ? 'mixed' : 'operands';
}

export function traitsOf(version: Version): Traits {
  const has = (name: TraitName): boolean => hasTrait(version, name);
  const old = !has('comparesIntegersByValue');
  const doublePart = doublePartOf(version);
  return {
    unsignedByHeader: old,
    hints: has('hints'),
    hintOverflow: old,
    hash: old ? 'raw' : 'value',
    wholeFloatsHashAsIntegers: has('wholeFloatsHashAsIntegers'),
    loneUnsignedHash: old,
    hashMisreadsPaths: !has('hashesPathsApart'),
    hashSticksOnDouble: doublePart === 'cast' && !has('hashesPastDouble'),
    doublePart,
    decimalVersusNanUndefined: !has('ordersDecimalAndNan'),
    nanAboveNegativeIntegers: !has('nanBelowAllNumbers'),
    defersDeletes: has('defersDeletes') && !has('deferringIsAnOption'),
    upsertsEndDeferring: has('upsertsEndDeferring'),
    repeatsMultikey: !has('mergesMultikeyRepeats'),
    replaysTransactions: has('replaysTransactions'),
    stopsAtKeyedUpdate: has('stopsAtKeyedUpdate'),
    wideDecimals: has('wideDecimals'),
    obeysSortOrder: has('obeysSortOrder'),
    scalarHoldsUuid: has('scalarHoldsUuid'),
    roundsDoubleForDecimal: true,
    stopsAtExactKey: has('stopsAtExactKey'),
    searchesPagesWithoutHints: has('searchesPagesWithoutHints'),
    filtersSliceStart: has('filtersSliceStart'),
    refusesDependentRebuild: has('refusesDependentRebuild'),
    updatePadsTuple: has('updatePadsTuple'),
    updateRepeatsField: has('updateRepeatsField'),
    updateGivesFloat32: float32RuleOf(version),
    updateSplicesBinary: has('updateSplicesBinary'),
    groupsUpserts: has('groupsUpserts'),
  };
}
