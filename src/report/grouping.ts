/** The order in which the text and HTML reports show instances and findings: worst first, and like with like. */
import { dirname, sep } from 'node:path';
import { type Named, countOf, releaseName, stopsSchemaUpgrade } from '../audit/answer.js';
import type { Finding, InstanceReport } from '../audit/report-types.js';
import { CAUSES, isCause } from '../causes/catalogue.js';
import { isSystemId } from '../schema/model.js';
import { count, getOrAdd, sum } from '../util.js';
import { placeOf } from './outlook.js';
import { listed, whenOf } from './plain-words.js';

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

export function urgencyOf(finding: Finding): number {
  if (finding.severity !== 'error') return 4;
  return finding.blocksStartup.length > 0 ? 0 : finding.kind === 'damaged' ? 1 : stopsSchemaUpgrade(finding) ? 2 : 3;
}

const worstOf = (findings: Finding[]): number =>
  findings.reduce((worst, finding) => Math.min(worst, urgencyOf(finding)), 5);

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

/** A finding from a stored report has only its whole message, which may hold its cause's sentence. */
const showsWholeMessage = ({ findings }: Spot): boolean => findings.length === 1 && !findings[0]!.wordParts;

/** The sentence to put above a group's spots, unless they would repeat it. */
export const sentenceOf = ({ cause, spots }: CauseGroup): string =>
  isCause(cause) && !spots.some(showsWholeMessage) ? CAUSES[cause].sentence : '';

/** The remedy, without the statements that are shown apart. */
export const adviceOf = ({ remedy, wordParts }: Finding): string =>
  wordParts?.remedy?.whole === remedy ? wordParts.remedy.advice : remedy.replaceAll('\n', ' ');

/** What is particular to a spot. */
export function summaryOf({ findings }: Spot): string {
  const [{ message, wordParts, kind, file, offset }] = findings as [Finding];
  if (findings.length > 1)
    return `${count(countOf(findings), 'group')} of duplicates, with ${count(sum(findings.map(({ rowCount }) => rowCount)), 'row')}.`;
  const first = kind === 'misordered' && file !== undefined ? ` First in ${file} at offset ${offset}.` : '';
  return `${wordParts?.particulars ?? message}${first}`;
}

/** Since the last run, or beyond the baseline. */
export function noveltyOf({ findings }: Spot): string {
  const fresh = findings.filter(({ isNew }) => isNew).length;
  const rows = sum(findings.map(({ newRows = 0 }) => newRows));
  return fresh === findings.length ? 'NEW' : rows > 0 ? `${count(rows, 'row')} NEW` : fresh > 0 ? `${fresh} NEW` : '';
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

function stateOf({ source, findings, skipped }: InstanceReport, named: Named): string {
  const stopped = new Set(
    findings.flatMap(({ blocksStartup }) =>
      blocksStartup.map((name) => (name === 'source' ? (source ?? name) : releaseName(named, name))),
    ),
  );
  if (stopped.size > 0) return `will not start on ${listed([...stopped])}`;
  if (source === null) return findings.some(({ kind }) => kind === 'missing-data') ? 'gone' : 'not read';
  const worst = ['', 'damaged', 'schema upgrade fails', 'errors'][worstOf(findings)];
  return worst ?? (skipped.length > 0 ? 'not all checked' : findings.length > 0 ? 'warnings' : 'clean');
}

export function standingsOf(instances: InstanceReport[], named: Named): Standing[] {
  const folder = commonFolder(instances);
  const showsHost = instances.some(({ host }) => host !== instances[0]!.host);
  const standings = instances.map((instance): Standing => {
    const { name, path, host, source, findings, skipped } = instance;
    const of = (severity: string): number => countOf(findings.filter((finding) => finding.severity === severity));
    const rank = Math.min(worstOf(findings), skipped.length > 0 ? 3.5 : 5);
    return {
      instance,
      source,
      findings,
      rank,
      label: `${showsHost ? `${host}:` : ''}${name ?? path.slice(folder.length)}`,
      state: stateOf(instance, named),
      tone: rank <= 3 ? 'error' : rank < 5 ? 'warning' : 'ok',
      userRows: rowsIn(instance, false),
      systemRows: rowsIn(instance, true),
      errors: of('error'),
      warnings: of('warning'),
    };
  });
  return standings.sort((a, b) => a.rank - b.rank);
}
