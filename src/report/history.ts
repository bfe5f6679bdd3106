/**
 * The runs of a scheduled check, in LevelDB under the state directory.
 *
 *   version         the format's version
 *   open            the findings that stood after the last run
 *   seen            the instances of the last run, and the rows of their findings; absent from the first histories
 *   run!<number>    one run: its counts, what appeared and what cleared
 *
 * A run is one synced batch, so a kill leaves all of it or none. LevelDB's lock keeps runs from overlapping, and
 * the system drops that lock when its holder dies.
 */
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { ClassicLevel } from 'classic-level';
import { countOf } from '../audit/answer.js';
import type { AuditReport, Finding, Verdict } from '../audit/report-types.js';
import { SpacecheckError, io, ioError, loadModule, malformed, systemCode } from '../errors.js';
import { withNewRows } from './novelty.js';
import { couldSee, findingsOf } from './outlook.js';
import { type KnownInstance, entryOf, isSameInstance, rollOf } from './roll.js';

const VERSION = 1;
const RUNS = { gt: 'run!', lt: 'run"' };

export interface Tracked extends Pick<Finding, 'id' | 'kind' | 'cause' | 'severity' | 'space' | 'index' | 'rowCount'> {
  path: string;
  uuid: string | null;
  /** When it appeared. */
  since: string;
}

export interface RunRecord {
  checkedAt: string;
  verdict: Verdict | 'failed';
  errors: number;
  warnings: number;
  appeared: Tracked[];
  cleared: Tracked[];
  /** Why a failed run failed. */
  failure?: string;
}

interface Seen {
  roll: KnownInstance[];
  rows: (Pick<Tracked, 'path' | 'uuid'> & { byFinding: Record<string, number[]> })[];
}

export interface HistoryReport {
  schemaVersion: 1;
  /** Oldest first. */
  runs: RunRecord[];
  open: Tracked[];
}

export class RunHistory {
  private constructor(
    readonly dir: string,
    readonly db: ClassicLevel<string, unknown>,
  ) {}

  /** Holds the state's lock while `work` runs. */
  static async with<T>(dir: string, create: boolean, work: (history: RunHistory) => Promise<T>): Promise<T> {
    const path = join(dir, 'history');
    if (create) io('create', dir, () => mkdirSync(path, { recursive: true, mode: 0o700 }));
    else if (!existsSync(join(path, 'CURRENT')))
      throw new SpacecheckError('NOT_FOUND', `${dir} holds no history; \`spacecheck audit --state\` starts one`);
    const { ClassicLevel } = await loadModule('the native module classic-level', () => import('classic-level'));
    const history = new RunHistory(dir, new ClassicLevel<string, unknown>(path, { valueEncoding: 'json' }));
    try {
      await history.#guard(history.db.open());
      const version = (await history.#guard(history.db.get('version'))) ?? VERSION;
      if (version !== VERSION)
        throw malformed(`the history in ${dir} has format version ${JSON.stringify(version)}; upgrade spacecheck`);
      return await work(history);
    } finally {
      await history.db.close();
    }
  }

  async #guard<T>(operation: Promise<T>): Promise<T> {
    try {
      return await operation;
    } catch (error) {
      const cause = (error as Error).cause ?? error;
      if (systemCode(cause) !== 'LEVEL_LOCKED') throw ioError('use the history in', this.dir, cause);
      throw new SpacecheckError('BUSY', `another spacecheck run is using ${this.dir}; try again when it has finished`);
    }
  }

  async #open(): Promise<Tracked[]> {
    return ((await this.#guard(this.db.get('open'))) ?? []) as Tracked[];
  }

  async read(): Promise<HistoryReport> {
    return {
      schemaVersion: 1,
      runs: (await this.#guard(this.db.values(RUNS).all())) as RunRecord[],
      open: await this.#open(),
    };
  }

  async #seen(): Promise<Seen | undefined> {
    return (await this.#guard(this.db.get('seen'))) as Seen | undefined;
  }

  async roll(): Promise<KnownInstance[]> {
    return (await this.#seen())?.roll ?? [];
  }

  /** Marks the findings and rows that the last run did not have. The first run has nothing to differ from. */
  async markNew(report: AuditReport): Promise<AuditReport> {
    const [open, seen, { runs }] = [await this.#open(), await this.#seen(), await this.read()];
    if (runs.every(({ verdict }) => verdict === 'failed')) return report;
    const lastPaths = new Set(seen?.rows.map(({ path }) => path));
    const instances = report.instances.map((instance) => {
      // A directory is held against its own last run, and a new one against that of its original.
      const last = lastPaths.has(instance.path) ? instance.path : entryOf(instance, seen?.roll ?? [])?.path;
      const isOwn = (own: Pick<Tracked, 'path' | 'uuid'>): boolean =>
        isSameInstance(own, instance) && (last === undefined || own.path === last || !lastPaths.has(own.path));
      const earlier = new Map(open.filter(isOwn).map((tracked) => [tracked.id, tracked]));
      const rowIds = seen?.rows.find(isOwn)?.byFinding ?? {};
      const findings = instance.findings.map((finding): Finding => {
        const [tracked, known] = [earlier.get(finding.id), rowIds[finding.id] && new Set(rowIds[finding.id])];
        if (!tracked) return { ...withNewRows(finding, () => false), isNew: true };
        if (known) return withNewRows(finding, (id) => known.has(id));
        return finding.rowCount > tracked.rowCount
          ? { ...finding, newRows: finding.rowCount - tracked.rowCount }
          : finding;
      });
      return { ...instance, findings };
    });
    return { ...report, instances };
  }

  async #append(run: RunRecord, open: Tracked[], keptRuns: number, seen?: Seen): Promise<void> {
    const keys = await this.#guard(this.db.keys(RUNS).all());
    const key = `run!${String(Number(keys.at(-1)?.slice(4) ?? 0) + 1).padStart(12, '0')}`;
    const batch = this.db.batch().put('version', VERSION).put('open', open).put(key, run);
    if (seen) batch.put('seen', seen);
    for (const old of keys.slice(0, Math.max(0, keys.length + 1 - keptRuns))) batch.del(old);
    await this.#guard(batch.write({ sync: true }));
  }

  /** A finding clears only when the run could have seen it and did not. */
  async record(report: AuditReport, keptRuns: number): Promise<void> {
    const { checkedAt, verdict, instances } = report;
    const before = new Map<string, Tracked[]>();
    for (const tracked of await this.#open()) before.set(tracked.id, [...(before.get(tracked.id) ?? []), tracked]);
    const appeared: Tracked[] = [];
    const [paths, lastPaths] = [instances, (await this.#seen())?.rows ?? []].map(
      (all) => new Set(all.map(({ path }) => path)),
    ) as [Set<string>, Set<string>];
    // A finding stays with its directory while that is there. Only then may it pass to another with the same uuid.
    const passesTo = (tracked: Tracked, own: Pick<Tracked, 'path' | 'uuid'>): boolean =>
      paths.has(tracked.path) ? tracked.path === own.path : isSameInstance(tracked, own);
    const firstSeen = new Map([...before.values()].flat().map(({ id, uuid, since }) => [`${id} ${uuid}`, since]));
    const standing = instances.flatMap(({ path, uuid, findings }) =>
      findings.map(({ id, kind, cause, severity, space, index, rowCount }) => {
        const candidates = before.get(id) ?? [];
        const here = candidates.findIndex((tracked) => tracked.path === path);
        const at = here >= 0 ? here : candidates.findIndex((tracked) => passesTo(tracked, { path, uuid }));
        // Tonight's backup has the faults of last night's.
        const copied = uuid === null || lastPaths.has(path) ? undefined : firstSeen.get(`${id} ${uuid}`);
        const tracked = {
          id,
          kind,
          cause,
          severity,
          space,
          index,
          rowCount,
          path,
          uuid,
          since: at < 0 ? (copied ?? checkedAt) : candidates.splice(at, 1)[0]!.since,
        };
        if (at < 0 && copied === undefined) appeared.push(tracked);
        return tracked;
      }),
    );
    const stands = new Set(standing.map(({ id, uuid }) => `${id} ${uuid}`));
    // The fault of a backup that was deleted has not cleared while another copy has it.
    const absent = [...before.values()]
      .flat()
      .filter(({ id, uuid, path }) => paths.has(path) || uuid === null || !stands.has(`${id} ${uuid}`));
    const isCleared = (tracked: Tracked): boolean =>
      tracked.kind === 'missing-data' ||
      instances.some((instance) => passesTo(tracked, instance) && couldSee(instance, tracked));
    const of = (severity: string): number =>
      countOf(findingsOf(report).filter((finding) => finding.severity === severity));
    const run = {
      checkedAt,
      verdict,
      errors: of('error'),
      warnings: of('warning'),
      appeared,
      cleared: absent.filter(isCleared),
    };
    const rows = instances.map(({ path, uuid, findings }) => ({
      path,
      uuid,
      byFinding: Object.fromEntries(findings.flatMap(({ id, rowIds }) => (rowIds ? [[id, rowIds]] : []))),
    }));
    const seen = { roll: rollOf(report, await this.roll()), rows };
    await this.#append(run, [...standing, ...absent.filter((tracked) => !isCleared(tracked))], keptRuns, seen);
  }

  async recordFailure(failure: string, keptRuns: number): Promise<void> {
    const run: RunRecord = {
      checkedAt: new Date().toISOString(),
      verdict: 'failed',
      errors: 0,
      warnings: 0,
      appeared: [],
      cleared: [],
      failure,
    };
    await this.#append(run, await this.#open(), keptRuns);
  }
}

export const readHistory = (dir: string): Promise<HistoryReport> =>
  RunHistory.with(dir, false, (history) => history.read());
