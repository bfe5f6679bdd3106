/** Audits one open instance and describes the outcome. */
import { hostname } from 'node:os';
import { collatorOf } from '../rules/collation.js';
import { formatVersion } from '../rules/version.js';
import { holdsRows } from '../schema/decode.js';
import type { Space } from '../schema/model.js';
import type { Instance } from '../storage/instance.js';
import { count } from '../util.js';
import { CAUSES } from './causes.js';
import { type Examination, type ExamineOptions, examine } from './examine.js';
import { damageFinding, rowFindings, strayFindings } from './findings.js';
import type { Selection } from './selection.js';
import { type Subject, checkedIndexes } from './space-check.js';
import { digestOf, emptySpaceTally } from './tally.js';
import { type Finding, type InstanceReport, type Skipped, WHOLE_INSTANCE } from './types.js';
import { spellingDoubt } from '../storage/spellings.js';

export const unopened = (path: string, findings: Finding[]): InstanceReport => ({
  path,
  host: hostname(),
  source: null,
  uuid: null,
  replicaSet: null,
  vclock: null,
  dataTime: null,
  spaces: [],
  findings,
  skipped: [],
  notes: [],
  filtered: false,
});

const UNDECIDED_KEYS = "only the server's own collation can tell whether some of its keys are duplicates";

export function skippedIn(instance: Instance, spaces: Space[], examination: Examination): Skipped[] {
  const compressed = new Set(
    [...examination.buckets.values()].filter(({ cause }) => cause === 'compressed-value').map(({ spaceId }) => spaceId),
  );
  const undecided = new Set(
    [...examination.buckets.values()]
      .filter(({ cause }) => cause === 'possible-duplicate')
      .map(({ spaceId, indexId }) => `${spaceId}/${indexId}`),
  );
  const own = spaces.flatMap((space): Skipped[] => {
    const reason =
      instance.obstacle(space) ??
      (compressed.has(space.id) ? 'it holds compressed fields, which only Tarantool Enterprise can read' : undefined);
    if (reason) return [{ space: space.name, index: null, reason }];
    const excluded = examination.subjects.get(space.id)?.excludedIndexes ?? [];
    const indexes = space.indexes.flatMap(({ id, name, unchecked }) => {
      const why = unchecked ?? (undecided.has(`${space.id}/${id}`) ? UNDECIDED_KEYS : undefined);
      return why && !excluded.includes(id) ? [{ space: space.name, index: name, reason: why }] : [];
    });
    const inDoubt = instance.spellings.isInDoubt(space.id);
    return [...(inDoubt ? [{ space: space.name, index: null, reason: spellingDoubt(space) }] : []), ...indexes];
  });
  const unknown = [...instance.unknownRows.values()].map((reason) => ({ space: WHOLE_INSTANCE, index: null, reason }));
  return [...unknown, ...own, ...examination.skipped];
}

function collationNotes(subjects: Subject[]): string[] {
  const inUse = subjects.flatMap((subject) =>
    checkedIndexes(subject).filter((index) => index.unique || subject.space.engine === 'vinyl'),
  );
  const collations = new Map(
    inUse.flatMap(({ parts }) =>
      parts.flatMap(({ collation }) => (collation ? [[collation.name, collation] as const] : [])),
    ),
  );
  if (collations.size === 0) return [];
  const approximations = [...collations].flatMap(([name, collation]) =>
    collatorOf(collation).approximations.map((text) => `Collation ${name}: ${text}.`),
  );
  return [
    `Collated keys (${[...collations.keys()].join(', ')}) were compared with ICU ${process.versions.icu ?? '?'}, which may differ from the server's.`,
    ...approximations,
  ];
}

const upsertNotes = ({ buckets, subjects }: Examination): string[] =>
  [...buckets.values()]
    .filter(({ cause }) => cause === 'undumped-upsert')
    .map(({ spaceId, cause }) => `${subjects.get(spaceId)!.space.name}: ${CAUSES[cause]}`);

function rekeyNotes({ history: { rekeyed }, source }: Instance): string[] {
  if (rekeyed.size === 0 || source.hash !== 'raw') return [];
  return [
    `The log changes the primary key of ${count(rekeyed.size, 'memtx space')}, such as ${[...rekeyed][0]}. Twins under an earlier key were not looked for, and may stop a target; run box.snapshot() before the upgrade.`,
  ];
}

/** A file cannot hold a row that is newer than itself, whatever the clock said that stamped the row. */
export function dataTimeOf({ time, files }: Instance): string {
  const modified = Math.max(...[files.snapshot, ...files.logs].map(({ modifiedMs }) => modifiedMs));
  return new Date(time > 0 ? Math.min(time * 1000, modified) : modified).toISOString();
}

export async function auditInstance(
  instance: Instance,
  selection: Selection,
  options: ExamineOptions,
): Promise<InstanceReport> {
  const withRows = instance.spaces.filter(holdsRows);
  const spaces = withRows.filter((space) => selection.includes(space));
  const subjects = spaces.map((space) => ({
    space,
    excludedIndexes: space.indexes.filter((index) => selection.excludes(space, index)).map(({ id }) => id),
    recodings: [],
  }));
  const examination = await examine(
    instance,
    subjects.filter(({ space }) => !instance.obstacle(space)),
    { ...options, includes: (former) => selection.includes(former) },
  );

  const excludedIndexes = subjects.flatMap((subject) => subject.excludedIndexes).length;
  const filtered = spaces.length < withRows.length || excludedIndexes > 0;
  const ruleNames = options.rules.map(({ name }) => name);
  return {
    ...unopened(instance.files.location.path, [
      ...instance.damage.map((damage) => damageFinding(damage, instance.spaces, ruleNames)),
      ...rowFindings(examination).map(({ finding }) => finding),
      ...strayFindings(instance.files.strays),
    ]),
    source: formatVersion(instance.release),
    uuid: instance.files.snapshot.instance,
    replicaSet: instance.catalog.replicaSet ?? null,
    vclock: instance.vclock,
    dataTime: dataTimeOf(instance),
    ...(instance.files.logs.length === 0 && { snapshotOnly: true as const }),
    spaces: spaces.map(({ id, name, engine, local }) => {
      const subject = examination.subjects.get(id);
      const counts = subject && (examination.spaces.get(id) ?? emptySpaceTally());
      const indexes = subject ? checkedIndexes(subject).map((index) => index.name) : [];
      return { id, name, engine, rows: counts?.rows ?? null, digest: counts ? digestOf(counts) : null, local, indexes };
    }),
    skipped: skippedIn(instance, spaces, examination),
    notes: [
      ...instance.notes,
      ...(filtered
        ? [
            `The filters left out ${count(withRows.length - spaces.length, 'space')} and ${count(excludedIndexes, 'index', 'indexes')}.`,
          ]
        : []),
      ...collationNotes([...examination.subjects.values()]),
      ...upsertNotes(examination),
      ...rekeyNotes(instance),
      ...examination.notes,
    ],
    filtered,
  };
}
