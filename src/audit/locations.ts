/** Audits each of some instances. A large one uses every core by itself; many small ones are shared among threads. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { type ErrorCode, SpacecheckError } from '../errors.js';
import { listDirectory } from '../files/directory.js';
import { type Location, inputsOf } from '../files/locate.js';
import { checkLoneFile } from '../files/lone-file.js';
import { DEFAULT_MEMORY_LIMIT, LEAST_MEMORY_LIMIT, MIB } from '../scratch/budget.js';
import { Workspace } from '../scratch/workspace.js';
import type { Instance } from '../storage/instance.js';
import { sum } from '../util.js';
import { type AuditOptions, examineOptionsFor } from './audit-options.js';
import type { Dated } from './backup-age.js';
import type { ExamineOptions } from './examine.js';
import { unreadFinding } from './findings.js';
import { examineSelected, reportOn, unopened } from './instance-report.js';
import { Pool, newCounter, share } from './pool.js';
import { damageFindings } from './recovery/damage-findings.js';
import { withWholeInstance } from './recovery/detour.js';
import { skippedFiles } from './report-types.js';
import { Selection } from './selection.js';
import { Servers } from './upgrade/servers.js';

/** An instance with fewer bytes than this in its directories starts no threads of its own. */
const SMALL_BYTES = 32 * MIB;
/** Starting a thread, and warming up its code, costs about as much as this many small instances or bytes. */
const [INSTANCES_PER_JOB, BYTES_PER_JOB] = [500, 16 * MIB];

/** Plain data. */
export interface Outcome extends Dated {
  /** Why it could not be opened. */
  failure?: { code: ErrorCode; message: string };
}

async function auditLocation(
  location: Location,
  servers: Servers,
  selection: Selection,
  workspace: Workspace,
  options: AuditOptions,
): Promise<Outcome> {
  const { name, path, walDir, vinylDir, mvcc, shardIndex } = location;
  const layout = { walDir, vinylDir, mvcc, shardIndex };
  const isSplit = (options.walDir ?? options.vinylDir) !== undefined;
  const configured = name === undefined ? isSplit && { layout } : { name, layout };
  try {
    const damage = checkLoneFile(location);
    if (damage.length > 0) return { report: unopened(path, damageFindings(damage, undefined, [])) };
    const examineOptions = (instance: Instance): ExamineOptions => examineOptionsFor(instance, servers, options);
    return await withWholeInstance(location, options, workspace, {
      look: (instance) => examineSelected(instance, selection, examineOptions(instance)),
      finish: async (instance, examination) => {
        const report = await reportOn(instance, examination, selection, examineOptions(instance), servers);
        return { report: { ...report, ...configured }, modifiedMs: instance.files.snapshot.modifiedMs };
      },
    });
  } catch (error) {
    if (!(error instanceof SpacecheckError) || error.code === 'DISK_FULL') throw error;
    const { code, message } = error;
    return {
      report: {
        ...unopened(path, [unreadFinding(path, code, `${message}.`)]),
        ...configured,
        skipped: skippedFiles(location),
      },
      failure: { code, message },
    };
  }
}

const progressName = (locations: Location[], place: number): string =>
  `${locations[place]!.name ?? locations[place]!.path}${locations.length > 1 ? ` (${place + 1} of ${locations.length})` : ''}`;

export class LocationWorker {
  constructor(
    readonly setup: { locations: Location[]; places: number[]; options: AuditOptions; taken: Int32Array },
    readonly workspace: Workspace,
  ) {}

  /** Each thread has scratch space of its own, since an instance takes back all of it when it is done. */
  audit(): Promise<Map<number, Outcome>> {
    const { locations, places, options, taken } = this.setup;
    const outcomes = new Map<number, Outcome>();
    return Workspace.with({ ...options, meter: this.workspace.meter }, async (workspace) => {
      await share(taken, places.length, workspace, async (item) => {
        const place = places[item]!;
        workspace.meter.instance = progressName(locations, place);
        outcomes.set(
          place,
          await auditLocation(locations[place]!, Servers.of({}), new Selection({}), workspace, options),
        );
      });
      return outcomes;
    });
  }
}

/** A guess: a folder of vinyl runs counts as a fixed size. Infinite if the directories cannot be listed. */
function bytesOf(location: Location): number {
  try {
    const names = [...new Set(inputsOf(location))].flatMap((dir) => listDirectory(dir).map((name) => join(dir, name)));
    return sum(
      names.map((path) => statSync(path)).map((stats) => (stats.isDirectory() ? SMALL_BYTES / 8 : stats.size)),
    );
  } catch {
    return Infinity;
  }
}

async function auditSmallOnes(
  locations: Location[],
  workspace: Workspace,
  options: AuditOptions,
): Promise<Map<number, Outcome>> {
  const { memoryLimit = DEFAULT_MEMORY_LIMIT, jobs: given } = options;
  const sizes = locations.map(bytesOf);
  const places = locations.flatMap((_, place) => (sizes[place]! < SMALL_BYTES ? [place] : []));
  const worthwhile = Math.ceil(
    Math.max(places.length / INSTANCES_PER_JOB, sum(places.map((place) => sizes[place]!)) / BYTES_PER_JOB),
  );
  const jobs = Math.min(
    workspace.shared.budget.jobs,
    places.length,
    given ?? worthwhile,
    Math.floor(memoryLimit / LEAST_MEMORY_LIMIT),
  );
  if (jobs < 2) return new Map();
  const own = { ...options, meter: undefined, jobs: 1, memoryLimit: memoryLimit / jobs };
  const results = await Pool.with(
    LocationWorker,
    'instances',
    { locations, places, options: own, taken: newCounter() },
    workspace,
    jobs,
    (pool) => pool.all('audit'),
  );
  return new Map(results.flatMap((outcomes) => [...outcomes]));
}

export function auditLocations(
  locations: Location[],
  servers: Servers,
  selection: Selection,
  options: AuditOptions,
): Promise<Outcome[]> {
  return Workspace.with(options, async (workspace) => {
    // Filters keep track of what they have matched, and a rehearsal needs the machine to itself.
    const isPlain =
      servers.binaries.length === 0 && !(options.spaces ?? options.excludeSpaces ?? options.excludeIndexes);
    const done =
      isPlain && locations.length > 1
        ? await auditSmallOnes(locations, workspace, options)
        : new Map<number, Outcome>();
    const outcomes: Outcome[] = [];
    for (const [place, location] of locations.entries()) {
      workspace.meter.instance = progressName(locations, place);
      outcomes.push(done.get(place) ?? (await auditLocation(location, servers, selection, workspace, options)));
    }
    return outcomes;
  });
}
