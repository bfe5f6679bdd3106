/** The order in which the text and HTML reports show instances and findings: worst first, and like with like. */
import { dirname, sep } from 'node:path';
import { type Named, countOf, stopsSchemaUpgrade } from '../audit/answer.js';
import { type AuditReport, type Finding, type InstanceReport, type Loss, unaccepted } from '../audit/report-types.js';
import { CAUSES, isCause } from '../causes/catalogue.js';
import { isSystemId } from '../schema/model.js';
import { count, getOrAdd, sum } from '../util.js';
import { placeOf } from './outlook.js';
import { listed, stoppedBy, whenOf } from './plain-words.js';
import { clip } from './terminal.js';

/** What findings need of their instance. A plan has one too. */
export interface Owner {
  label: string;
  source: string | null;
  findings: Finding[];
}

/** The findings of one cause and kind in one index of one instance. */
export interface Spot {
  owner: Owner;
  place: string;
  when: string;
  findings: Finding[];
}

export interface CauseGroup {
  cause: string;
  severity: Finding['severity'];
  spots: Spot[];
}

/** The lower, the sooner a finding or an instance is shown. */
const URGENCY = { stopsStart: 0, damaged: 1, stopsUpgrade: 2, error: 3, unchecked: 4, warning: 5, clean: 6 };

function urgencyOf(finding: Finding): number {
  if (finding.severity !== 'error') return URGENCY.warning;
  if (finding.blocksStartup.length > 0) return URGENCY.stopsStart;
  if (finding.kind === 'damaged') return URGENCY.damaged;
  return stopsSchemaUpgrade(finding) ? URGENCY.stopsUpgrade : URGENCY.error;
}

const rankOf = ({ findings, skipped }: InstanceReport): number =>
  findings.reduce(
    (worst, finding) => Math.min(worst, urgencyOf(finding)),
    skipped.length > 0 ? URGENCY.unchecked : URGENCY.clean,
  );

const STATES: Record<number, string> = {
  [URGENCY.damaged]: 'damaged',
  [URGENCY.stopsUpgrade]: 'schema upgrade fails',
  [URGENCY.error]: 'errors',
  [URGENCY.unchecked]: 'not all checked',
  [URGENCY.warning]: 'warnings',
  [URGENCY.clean]: 'clean',
};

function toneOf(rank: number): Standing['tone'] {
  if (rank <= URGENCY.error) return 'error';
  return rank === URGENCY.clean ? 'ok' : 'warning';
}

export function groupsOf(owners: Owner[], named: Named): CauseGroup[] {
  const byCause = new Map<string, Map<string, Spot>>();
  owners.forEach((owner, i) => {
    for (const finding of owner.findings) {
      const [place, when] = [placeOf(finding), whenOf(finding, named, owner.source)];
      // A finding that is not about rows says what it is about in its own message.
      const key = [
        i,
        place,
        finding.kind,
        when,
        finding.rowCount === 0 || finding.kind !== 'duplicate' ? finding.id : '',
      ].join('\n');
      const spots = getOrAdd(byCause, `${finding.severity} ${finding.cause}`, () => new Map<string, Spot>());
      getOrAdd(spots, key, () => ({ owner, place, when, findings: [] })).findings.push(finding);
    }
  });
  const urgency = ({ findings }: Spot): number => urgencyOf(findings[0]!);
  return [...byCause.values()]
    .map((spots) => [...spots.values()].sort((a, b) => urgency(a) - urgency(b)))
    .sort((a, b) => urgency(a[0]!) - urgency(b[0]!))
    .map((spots) => ({ cause: spots[0]!.findings[0]!.cause, severity: spots[0]!.findings[0]!.severity, spots }));
}

/** The sentence that all of a group's spots share. */
export const sentenceOf = ({ cause }: CauseGroup): string => (isCause(cause) ? CAUSES[cause].sentence : '');

/** The remedy, without the statements that are shown apart. */
export const adviceOf = ({ remedy, wordParts }: Finding): string =>
  wordParts?.remedy?.whole === remedy ? wordParts.remedy.advice : remedy.replaceAll('\n', ' ');

function keysInWords({ space, fromKey, toKey }: Loss): string {
  if (fromKey === null) return toKey === null ? '' : ` In ${space} their keys are up to ${clip(toKey)}.`;
  return ` In ${space} their keys are from ${clip(fromKey)} ${toKey === null ? 'on' : `to ${clip(toKey)}`}.`;
}

/** What is particular to a spot. */
export function summaryOf({ findings }: Spot): string {
  const [{ message, wordParts, kind, file, offset, lostRows = [] }] = findings as [Finding];
  if (findings.length > 1)
    return `${count(countOf(findings), 'group')} of duplicates, with ${count(sum(findings.map(({ rowCount }) => rowCount)), 'row')}.`;
  const first = kind === 'misordered' && file !== undefined ? ` First in ${file} at offset ${offset}.` : '';
  return `${wordParts?.particulars ?? message}${first}${lostRows.map(keysInWords).join('')}`;
}

/** Since the last run, or beyond the baseline. */
export function noveltyOf({ findings }: Spot): string {
  const fresh = findings.filter(({ isNew }) => isNew).length;
  const rows = sum(findings.map(({ newRows = 0 }) => newRows));
  if (fresh === findings.length) return 'NEW';
  if (rows > 0) return `${count(rows, 'row')} NEW`;
  return fresh > 0 ? `${fresh} NEW` : '';
}

export interface Standing extends Owner {
  instance: InstanceReport;
  rank: number;
  state: string;
  tone: 'error' | 'warning' | 'ok';
  userRows: number;
  systemRows: number;
  errors: number;
  warnings: number;
}

export function rowsIn({ spaces }: InstanceReport, isSystem: boolean): number {
  const own = spaces.filter(({ id, name }) => (isSystemId(id) && name.startsWith('_')) === isSystem);
  return sum(own.map(({ rows }) => rows ?? 0));
}

/** The folder that holds all the instances, with its last slash. Labels leave it out. */
export function commonFolder(instances: InstanceReport[]): string {
  if (instances.length < 2 || instances.some(({ name, host }) => name !== undefined || host !== instances[0]!.host))
    return '';
  let folder = dirname(instances[0]!.path);
  while (folder !== dirname(folder) && !instances.every(({ path }) => path.startsWith(folder + sep)))
    folder = dirname(folder);
  return folder === dirname(folder) ? '' : folder + sep;
}

function stateOf({ source, findings }: InstanceReport, rank: number, named: Named): string {
  const stopped = stoppedBy(findings, named, source);
  if (stopped.length > 0) return `will not start on ${listed(stopped)}`;
  if (source === null) return findings.some(({ kind }) => kind === 'missing-data') ? 'gone' : 'not read';
  return STATES[rank]!;
}

export function standingsOf(instances: InstanceReport[], named: Named): Standing[] {
  const folder = commonFolder(instances);
  const showsHost = instances.some(({ host }) => host !== instances[0]!.host);
  const standings = instances.map((instance): Standing => {
    const { name, path, host, source, findings } = instance;
    const of = (severity: string): number => countOf(findings.filter((finding) => finding.severity === severity));
    const rank = rankOf(instance);
    return {
      instance,
      source,
      findings,
      rank,
      label: `${showsHost ? `${host}:` : ''}${name ?? path.slice(folder.length)}`,
      state: stateOf(instance, rank, named),
      tone: toneOf(rank),
      userRows: rowsIn(instance, false),
      systemRows: rowsIn(instance, true),
      errors: of('error'),
      warnings: of('warning'),
    };
  });
  return standings.sort((a, b) => a.rank - b.rank);
}

/** The same without what a baseline has accepted. An instance still has those faults, so its state goes on telling of them. */
export function openStandingsOf(report: AuditReport): Standing[] {
  const open = unaccepted(report.instances);
  const standings = standingsOf(open, report).map((standing): Standing => {
    const whole = report.instances[open.indexOf(standing.instance)]!;
    const rank = rankOf(whole);
    if (rank === standing.rank) return standing;
    const accepted = `${stateOf(whole, rank, report)} (accepted)`;
    if (standing.rank !== URGENCY.clean) return { ...standing, state: `${standing.state}; ${accepted}` };
    return { ...standing, state: accepted, rank: URGENCY.warning, tone: 'warning' };
  });
  return standings.sort((a, b) => a.rank - b.rank);
}
