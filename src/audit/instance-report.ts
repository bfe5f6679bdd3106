/** Audits one open instance and describes the outcome. */
import { hostname } from 'node:os';
import { CAUSES } from '../causes/catalogue.js';
import { collatorOf } from '../rules/collation.js';
import { mixesNumbers } from '../rules/contradiction.js';
import { formatVersion } from '../rules/version.js';
import { holdsRows } from '../schema/decode.js';
import type { Index, Space } from '../schema/model.js';
import { withSettled } from '../server/settle.js';
import { type Instance, readableSpaces, whyUnreadable } from '../storage/instance.js';
import { spellingDoubt } from '../storage/spellings.js';
import { count } from '../util.js';
import { checkBuckets } from './cluster/buckets.js';
import { definitionOf, memberOf } from './cluster/member.js';
import { type Examination, type ExamineOptions, examine } from './examine.js';
import { writerDoubt } from './recovery/divergences.js';
import { type Finding, type InstanceReport, type Skipped, WHOLE_INSTANCE, skippedFiles } from './report-types.js';
import type { Selection } from './selection.js';
import { sequenceFindings, upcomingIn } from './sequence-behind.js';
import { type Subject, checkedIndexes } from './space-check.js';
import { digestOf, emptySpaceTally } from './tally.js';
import { type Assessment, assess } from './upgrade/assess.js';
import { unreadSizes } from './upgrade/limits.js';
import type { Servers } from './upgrade/servers.js';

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

/** A server has run the function of this index on every row. Only a search among all its keys shows that they have an order. */
const whyOrderUnknown = ({ parts }: Index, { hasSearchedAllRows }: Assessment): string | undefined =>
  parts.some(mixesNumbers) && !hasSearchedAllRows
    ? 'its function may give floats beside decimals, which can leave it with no order; give --rehearse full'
    : undefined;

export function skippedIn(
  instance: Instance,
  spaces: readonly Space[],
  examination: Examination,
  assessment: Assessment,
): Skipped[] {
  const { faults, facts, subjects } = examination;
  const reasons = new Map(
    faults.flatMap(({ spaceId, indexId, cause }) => {
      const { leavesUnchecked, toldAs } = CAUSES[cause];
      return leavesUnchecked
        ? [[toldAs === 'skipped' ? `${spaceId}` : `${spaceId}/${indexId}`, leavesUnchecked] as const]
        : [];
    }),
  );
  const own = spaces.flatMap((space): Skipped[] => {
    const reason = whyUnreadable(instance, space) ?? reasons.get(`${space.id}`);
    if (reason) return [{ space: space.name, index: null, reason }];
    const excluded = subjects.get(space.id)?.excludedIndexes ?? [];
    const indexes = space.indexes.flatMap((index) => {
      const { id, name, unchecked, functional } = index;
      const why =
        functional && assessment.hasRunFunctions
          ? whyOrderUnknown(index, assessment)
          : (unchecked ?? reasons.get(`${space.id}/${id}`));
      return why && !excluded.includes(id) ? [{ space: space.name, index: name, reason: why }] : [];
    });
    const inDoubt = facts.spellings.isInDoubt(space.id);
    return [...(inDoubt ? [{ space: space.name, index: null, reason: spellingDoubt(space) }] : []), ...indexes];
  });
  const unknown = facts.unknownRows.map(({ text }) => ({ space: WHOLE_INSTANCE, index: null, reason: text }));
  return [
    ...skippedFiles(instance.files.location),
    ...unknown,
    ...own,
    ...examination.skipped,
    ...assessment.doubts,
    ...unreadSizes(instance, examination.ruleSets),
  ];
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

const faultNotes = ({ faults }: Examination): string[] =>
  faults
    .filter(({ cause }) => CAUSES[cause].toldAs === 'note')
    .map(({ space, cause }) => `${space.name}: ${CAUSES[cause].sentence}`);

function rekeyNotes({ history: { rekeyed }, source }: Instance): string[] {
  if (rekeyed.size === 0 || source.hash !== 'raw') return [];
  return [
    `The log changes the primary key of ${count(rekeyed.size, 'memtx space')}, such as ${[...rekeyed][0]}. Duplicates under an earlier key were not looked for, and may stop a target; run box.snapshot() before the upgrade.`,
  ];
}

function writerNotes(instance: Instance, examination: Examination): string[] {
  const doubt = writerDoubt(instance, examination);
  return doubt === undefined ? [] : [`${doubt} If one has been started, give it as --source.`];
}

/** A file cannot hold a row that is newer than itself, whatever the clock said that stamped the row. */
export function dataTimeOf({ time, files }: Instance): string {
  const modified = Math.max(...[files.snapshot, ...files.logs].map(({ modifiedMs }) => modifiedMs));
  return new Date(time > 0 ? Math.min(time * 1000, modified) : modified).toISOString();
}

const aboutLaterWrites = ({ leftOut }: Instance): Partial<InstanceReport> =>
  leftOut ? { laterWrites: leftOut.writes, ...(leftOut.isUndecided && { isUndecided: true }) } : {};

const excludedIn = (space: Space, selection: Selection): number[] =>
  space.indexes.filter((index) => selection.excludes(space, index)).map(({ id }) => id);

export function examineSelected(
  instance: Instance,
  selection: Selection,
  options: ExamineOptions,
): Promise<Examination> {
  const subjects = readableSpaces(instance)
    .filter((space) => selection.includes(space))
    .map((space) => ({
      space,
      excludedIndexes: excludedIn(space, selection),
      recodings: [],
      bucketPlace: instance.sharding.bucketPlaceOf(space),
      upcoming: upcomingIn(instance, space),
    }));
  return examine(instance, subjects, { ...options, includes: (former) => selection.includes(former) });
}

export async function reportOn(
  instance: Instance,
  examination: Examination,
  selection: Selection,
  options: ExamineOptions,
  servers: Servers,
): Promise<InstanceReport> {
  const withRows = instance.spaces.filter(holdsRows);
  const spaces = withRows.filter((space) => selection.includes(space));
  const excludedIndexes = spaces.flatMap((space) => excludedIn(space, selection)).length;
  const filtered = spaces.length < withRows.length || excludedIndexes > 0;
  const assessment = await assess(instance, examination, { servers, maxRows: options.listing.maxRows });
  const isLeftOut = ({ space }: { space: string | null }): boolean =>
    withRows.some((own) => own.name === space && !spaces.includes(own));
  const dataTime = dataTimeOf(instance);
  const { buckets, findings: strays, skipped: unsharded = [] } = await checkBuckets(instance, examination, dataTime);
  const report: InstanceReport = {
    ...unopened(
      instance.files.location.path,
      [...assessment.findings, ...sequenceFindings(instance, examination), ...strays].filter(
        (finding) => finding.kind === 'damaged' || !isLeftOut(finding),
      ),
    ),
    source: formatVersion(instance.release),
    uuid: instance.files.snapshot.instance,
    replicaSet: instance.catalog.replicaSet ?? null,
    vclock: instance.vclock,
    dataTime,
    ...aboutLaterWrites(instance),
    member: memberOf(instance, examination),
    ...(buckets && { buckets }),
    ...(instance.files.logs.length === 0 && { snapshotOnly: true as const }),
    spaces: spaces.map((space) => {
      const { id, name, engine, local } = space;
      const subject = examination.subjects.get(id);
      const counts = subject && (examination.spaces.get(id) ?? emptySpaceTally());
      const indexes = subject ? checkedIndexes(subject).map((index) => index.name) : [];
      return {
        id,
        name,
        engine,
        rows: counts?.rows ?? null,
        digest: counts ? digestOf(counts) : null,
        local,
        indexes,
        ...(buckets && instance.sharding.bucketPlaceOf(space) && { definition: definitionOf(space) }),
      };
    }),
    skipped: [...skippedIn(instance, spaces, examination, assessment), ...unsharded].filter(
      (skipped) => !isLeftOut(skipped),
    ),
    notes: [
      ...(instance.files.location.notes ?? []),
      ...instance.notes,
      ...(filtered
        ? [
            `The filters left out ${count(withRows.length - spaces.length, 'space')} and ${count(excludedIndexes, 'index', 'indexes')}.`,
          ]
        : []),
      ...collationNotes([...examination.subjects.values()]),
      ...faultNotes(examination),
      ...rekeyNotes(instance),
      ...writerNotes(instance, examination),
      ...examination.notes,
      ...assessment.notes,
    ],
    filtered,
    ...(servers.binaries.length > 0 && {
      targets: options.ruleSets.slice(1).map(({ name }) => name),
      rehearsals: assessment.rehearsals,
    }),
  };

  const inDoubt = spaces.filter(({ id }) => examination.facts.spellings.isInDoubt(id));
  const source = instance.files.isAsServerReads ? servers.sourceOf(instance) : undefined;
  if (!source || inDoubt.length === 0 || report.findings.some(({ blocksStartup }) => blocksStartup.includes('source')))
    return report;
  const settled = await withSettled(instance, servers.stageFor(source, examination), inDoubt, async (copy) =>
    reportOn(copy, await examineSelected(copy, selection, options), selection, options, servers.withoutSource(copy)),
  );
  return withSpacesOf(settled, inDoubt, report);
}

/** The report, with what another says of some spaces in place of its own word on them. */
function withSpacesOf(other: InstanceReport, spaces: Space[], report: InstanceReport): InstanceReport {
  const isTaken = ({ space }: { space: string | null }): boolean => spaces.some(({ name }) => name === space);
  const merged = <T extends { space: string | null }>(own: T[], theirs: T[]): T[] => [
    ...own.filter((item) => !isTaken(item)),
    ...theirs.filter(isTaken),
  ];
  return {
    ...report,
    spaces: report.spaces.map((own) =>
      isTaken({ space: own.name }) ? other.spaces.find(({ id }) => id === own.id)! : own,
    ),
    findings: merged(report.findings, other.findings),
    skipped: merged(report.skipped, other.skipped),
    notes: [
      ...report.notes,
      `The source's own binary replayed the log for ${spaces.map(({ name }) => name).join(', ')}. Run box.snapshot() before the upgrade, since a target may match those writes otherwise.`,
    ],
  };
}
