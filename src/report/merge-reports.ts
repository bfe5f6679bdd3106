/** Reads the JSON reports of many hosts and makes one of them. */
import { basename } from 'node:path';
import { concluded } from '../audit/answer.js';
import { alone, checkAcross, markCopies } from '../audit/cluster/across.js';
import { isIntact } from '../audit/cluster/replica-sets.js';
import { unreadFinding } from '../audit/findings.js';
import { unopened } from '../audit/instance-report.js';
import {
  type AuditReport,
  type Finding,
  type InstanceReport,
  REPORT_VERSION,
  type WordParts,
  verdictOf,
} from '../audit/report-types.js';
import { CAUSES, isCause } from '../causes/catalogue.js';
import { malformed } from '../errors.js';
import { readJson, requireFormatVersion } from '../files/user-files.js';
import { isRecord } from '../util.js';
import { mapFindings } from './each-finding.js';

/** A shape is a type's name, `name?` if it may be null or absent, a one-item list, or an object of shapes. A key may end in `?` too. */
type Shape = string | [Shape] | { [key: string]: Shape };

const MOST_BUCKETS = 2 ** 24;

const FINDING: Shape = {
  ...Object.fromEntries(['id', 'kind', 'severity', 'cause', 'message', 'remedy'].map((key) => [key, 'string'])),
  ...Object.fromEntries(['space', 'index', 'file', 'settledBy'].map((key) => [key, 'string?'])),
  ...Object.fromEntries(['groupCount', 'offset'].map((key) => [key, 'number?'])),
  rules: ['string'],
  blocksStartup: ['string'],
  rowCount: 'number',
  'lostRows?': [{ space: 'string', fromKey: 'string?', toKey: 'string?' }],
  'statements?': { before: ['string'], after: ['string'] },
  rows: [
    {
      primaryKey: 'string',
      key: 'string',
      tupleHex: 'string',
      storedKey: 'string?',
      keyHex: 'string?',
      ordinaryKeyHex: 'string?',
      'sides?': { here: 'string?', there: 'string?' },
    },
  ],
};

const REPORT: Shape = {
  checkedAt: 'string?',
  targets: 'strings?',
  version: 'string?',
  releases: 'object?',
  instances: [
    {
      path: 'string',
      ...Object.fromEntries(
        ['name', 'host', 'source', 'uuid', 'replicaSet', 'dataTime', 'copyOf'].map((key) => [key, 'string?']),
      ),
      vclock: 'object?',
      'member?': {
        ...Object.fromEntries(['id', 'primaryId'].map((key) => [key, 'number?'])),
        peers: [{ id: 'number', uuid: 'string', name: 'string?' }],
        schemaVersion: 'string?',
        memtxBytes: 'number',
        largestRow: { memtx: 'number', vinyl: 'number' },
        'takingTurns?': ['number'],
        'cartridge?': { uri: 'string?', setName: 'string?', leaders: 'strings?' },
        'timeline?': {
          files: 'string',
          asOf: 'number?',
          writes: 'timed writes',
          lastOwnWrite: 'number',
          oldestSnapshot: {},
          'oldestLog?': { vclock: {}, time: 'number' },
        },
      },
      'buckets?': { active: [['bucket']], moving: [['bucket']], since: 'string' },
      'earlier?': [{ vclock: {}, spaces: [{ id: 'number', name: 'string', rows: 'number?', digest: 'string?' }] }],
      notes: 'strings?',
      spaces: [{ id: 'number', name: 'string', rows: 'number?', digest: 'string?', indexes: 'strings?' }],
      findings: [FINDING],
      skipped: [{ space: 'string', index: 'string?', reason: 'string', file: 'string?' }],
    },
  ],
};

/** The first place where `value` departs from `shape`. */
function departure(value: unknown, shape: Shape, place: string): string | undefined {
  if (typeof shape === 'string') {
    if (shape.endsWith('?') && (value === undefined || value === null)) return undefined;
    if (shape === 'bucket')
      return Number.isInteger(value) && Number(value) <= MOST_BUCKETS
        ? undefined
        : `${place} must be the number of a bucket`;
    if (shape === 'timed writes')
      return departure(isRecord(value) ? Object.values(value) : value, [[['number']]], place);
    if (shape === 'strings?') return departure(value, ['string'], place);
    return typeof value === shape.replace('?', '') ? undefined : `${place} must be of type ${shape.replace('?', '')}`;
  }
  if (Array.isArray(shape))
    return Array.isArray(value)
      ? value.map((item, i) => departure(item, shape[0], `${place}[${i}]`)).find(Boolean)
      : `${place} must be a list`;
  if (!isRecord(value)) return `${place} must be an object`;
  return Object.entries(shape)
    .filter(([key]) => !key.endsWith('?') || value[key.slice(0, -1)] !== undefined)
    .map(([key, inner]) => departure(value[key.replace('?', '')], inner, `${place}.${key.replace('?', '')}`))
    .find(Boolean);
}

/** Only the fields that every version 1 report has are required; the rest get their neutral values. */
function complete(instance: InstanceReport, host: string): InstanceReport {
  const given = <T extends object>(value: T): Partial<T> =>
    Object.fromEntries(Object.entries(value).filter(([, item]) => item !== null)) as Partial<T>;
  return {
    ...unopened(instance.path, []),
    host,
    ...given(instance),
    spaces: instance.spaces.map(
      (space) => ({ rows: null, digest: null, local: false, indexes: [], ...given(space) }) as typeof space,
    ),
    skipped: instance.skipped.map((item) => ({ index: null, ...given(item) }) as typeof item),
    findings: instance.findings.map(
      (finding) =>
        ({
          space: null,
          index: null,
          ...given(finding),
          rows: finding.rows.map((row) => ({ storedKey: row.key, keyHex: '', ...given(row) })),
        }) as typeof finding,
    ),
  };
}

/**
 * A stored report has each message and remedy only as a whole. This finds their parts again, for the layout alone:
 * where it does not, as after a change of wording, a sentence is merely shown twice.
 */
function wordPartsOf({ cause, message, remedy, statements }: Finding): WordParts {
  const pieces = isCause(cause) ? message.split(CAUSES[cause].sentence) : [message];
  const particulars = pieces
    .map((piece) => piece.trim())
    .filter(Boolean)
    .join(' ');
  const lua = [statements?.before, statements?.after].flatMap((list) => (list?.length ? [list.join(' ')] : []));
  const advice = remedy.split('\n').filter((line) => !lua.some((own) => line.endsWith(own)));
  return { particulars, remedy: { whole: remedy, advice: advice.join(' ') } };
}

export function readReport(path: string): AuditReport {
  const data = readJson(path);
  const host = basename(path, '.json');
  const empty = {
    schemaVersion: REPORT_VERSION,
    verdict: 'errors',
    checkedAt: '',
    targets: [],
    replicaSets: [],
  } satisfies Partial<AuditReport>;
  // What `audit --json` prints when it cannot run. That host must not drop out of the picture.
  if (isRecord(data) && isRecord(data.error)) {
    const finding = unreadFinding(undefined, data.error.code, `The audit failed: ${String(data.error.message)}`);
    return { ...empty, instances: [{ ...unopened(path, [finding]), host }] };
  }
  if (!isRecord(data) || data.schemaVersion === undefined)
    throw malformed(`${path} is not the output of \`spacecheck audit --json\``);
  requireFormatVersion(path, data.schemaVersion, REPORT_VERSION);
  const problem = departure(data, REPORT, 'report');
  if (problem) throw malformed(`${path}: ${problem}`);
  const report = { ...empty, ...data } as unknown as AuditReport;
  if (report.instances.length === 0) throw malformed(`${path}: the report has no instances`);
  const instances = report.instances.map((instance) => complete(instance, host));
  return mapFindings({ ...report, instances }, (finding) => ({ ...finding, wordParts: wordPartsOf(finding) }));
}

const identityOf = ({ host, path, uuid }: InstanceReport): string => JSON.stringify([host, path, uuid]);

/** The merged report has one `checkedAt`, so each member keeps its own. */
const datedInstancesOf = ({ instances, checkedAt }: AuditReport): InstanceReport[] =>
  instances.map((instance) => {
    const { member } = instance;
    if (!member?.timeline) return instance;
    return {
      ...instance,
      member: { ...member, timeline: { asOf: Date.parse(checkedAt) / 1000 || 0, ...member.timeline } },
    };
  });

/**
 * Of two reports on one instance the newer stands. But one with `--until` only adds a view to a whole one from before
 * it, for the comparison with peers.
 */
function newestOf(byTime: AuditReport[]): InstanceReport[] {
  const newest = new Map<string, InstanceReport>();
  for (const instance of byTime.flatMap(datedInstancesOf)) {
    const whole = newest.get(identityOf(instance));
    const { laterWrites, vclock, spaces, isUndecided } = instance;
    if (laterWrites === undefined || !whole || whole.laterWrites !== undefined)
      newest.set(identityOf(instance), instance);
    else if (isIntact(instance) && !isUndecided)
      newest.set(identityOf(instance), { ...whole, earlier: [...(whole.earlier ?? []), { vclock: vclock!, spaces }] });
  }
  return [...newest.values()];
}

/** What only the audit could know of a finding that the merge makes again: the keys that differ, and a baseline's word. */
function carryOver(before: InstanceReport, after: InstanceReport): void {
  after.findings = after.findings.map((finding) => {
    const { rows, rowCount, accepted } = before.findings.find(({ id }) => id === finding.id) ?? finding;
    return { ...finding, rows, rowCount, ...(accepted && { accepted }) };
  });
}

/** Replicas and shards are compared anew, now across hosts. */
export function mergeReports(all: AuditReport[]): AuditReport {
  const byTime = all.toSorted((a, b) => Date.parse(a.checkedAt) - Date.parse(b.checkedAt) || 0);
  const given = newestOf(byTime);
  const instances = given.map(alone);
  const wholeOnes = all.filter((report) => report.instances.some(({ laterWrites }) => laterWrites === undefined));
  const reports = wholeOnes.length > 0 ? wholeOnes : all;
  const targets = [...new Set(reports.flatMap((report) => report.targets))];
  const checkedAt = byTime.find((report) => report.checkedAt)?.checkedAt ?? '';
  markCopies(instances);
  const { replicaSets, sharding } = checkAcross(instances, { targets, checkedAt }, true);
  instances.forEach((instance, i) => carryOver(given[i]!, instance));
  for (const report of reports.filter((one) => one.targets.length > 0 && one.targets.length < targets.length)) {
    const note = `It was checked only under ${report.targets.join(', ')}.`;
    for (const instance of instances.filter(({ spaces }) => report.instances.some((own) => own.spaces === spaces))) {
      instance.notes = [...instance.notes, note];
      instance.targets ??= report.targets;
    }
  }
  const merged: AuditReport = {
    schemaVersion: REPORT_VERSION,
    verdict: verdictOf(instances),
    checkedAt,
    targets,
    instances,
    replicaSets,
    ...(sharding && { sharding }),
    ...(byTime.at(-1)!.version !== undefined && { version: byTime.at(-1)!.version }),
    ...(reports.some(({ releases }) => releases) && {
      releases: Object.assign({}, ...byTime.map(({ releases }) => releases)) as Record<string, string>,
    }),
    ...(reports.some(({ redacted }) => redacted) && { redacted: true }),
  };
  // Without the numbers that its targets stood for, as in the first reports, an answer would name no release.
  return merged.releases ? concluded(merged) : merged;
}
