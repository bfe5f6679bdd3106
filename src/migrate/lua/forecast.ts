/** Tells in the plan what the application will see while a script runs. */
import { OLDEST_SCHEMA, STEPS } from '../../rules/schema-steps.js';
import { type Version, hasTrait, parseVersion, schemaVersionOf, since } from '../../rules/version.js';
import { type Space, placeName } from '../../schema/model.js';
import { sum } from '../../util.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import type { ScriptPlan } from '../plan-types.js';
import { declarationOf } from './declaration.js';
import { type CopyJob, type InPlaceJob, type Job, awaitsCompactions } from './jobs.js';
import { showsSignOfSql } from './two-forms.js';

/** Rows a second, on a slow machine. */
const PACE = { built: 100_000, rewritten: 50_000, copied: 10_000, probed: 100_000 };
/** How many times slower vinyl is, and what a row and an entry take in memtx besides the row's bytes. */
const [VINYL_FACTOR, ROW_HEADER, ENTRY_BYTES] = [5, 16, 24];
const LEAST_SECONDS = 0.1;

const secondsFor = (rows: number, pace: number): number => {
  const seconds = LEAST_SECONDS + rows / pace;
  return Number(seconds.toPrecision(seconds < 1 ? 1 : 2));
};
const namesOf = (list: { name: string }[]): string => list.map(({ name }) => name).join(', ');
const rowsOf = ({ input }: Draft, { id }: Space): number => input.spaces.get(id)?.rows ?? 0;

/** `seconds` is the time of the work in memtx, before the check at the end. */
function costOf(
  draft: Draft,
  change: SpaceChange,
  seconds: number,
  memoryBytes: number,
): Pick<ScriptPlan, 'seconds' | 'memoryBytes' | 'declaration'> {
  const { space } = change.before;
  const whole = seconds + (change.decisions.size * rowsOf(draft, space)) / PACE.probed;
  const declaration = declarationOf(draft, change);
  const isMemtx = space.engine === 'memtx';
  return {
    seconds: secondsFor(isMemtx ? whole : whole * VINYL_FACTOR, 1),
    memoryBytes: isMemtx ? memoryBytes : 0,
    ...(declaration && { declaration }),
  };
}

function forecastCopy(draft: Draft, { changes, children, reasonToStop }: CopyJob): void {
  const spaces = changes.map(({ before }) => before.space);
  const pauseSeconds = secondsFor(sum(spaces.map((space) => rowsOf(draft, space))), PACE.copied);
  for (const change of changes) {
    const { space } = change.before;
    const { rows = 0, bytes = 0 } = draft.input.spaces.get(space.id) ?? {};
    const cost = costOf(
      draft,
      change,
      rows / PACE.copied,
      bytes + rows * (ROW_HEADER + ENTRY_BYTES * space.indexes.length),
    );
    change.script = {
      method: 'copy',
      pauseSeconds,
      stopApplication: reasonToStop,
      noUndoFrom: 'the emptying of the space',
      ...cost,
    };
  }
  draft.note(
    `${namesOf(spaces)}: the script copies the rows out, empties the space and fills it again. It needs room for the copy. Writes${children.length > 0 ? `, those to ${namesOf(children)} too,` : ''} are refused for about ${pauseSeconds} s. Readers would miss rows meanwhile, on replicas too, and an update or a delete of such a row would do nothing, with no error.`,
  );
}

function noteDeployment(draft: Draft, { changes: [change], recodings }: InPlaceJob): void {
  const { space } = change.before;
  const fields = recodings
    .filter(({ to }) => to !== 'ordinary')
    .map((place) => `${space.name}.${placeName(space, place)}`);
  if (fields.length > 0)
    draft.note(
      `Deploy in this order. First an application that reads ${fields.join(', ')} in both forms, and does not set the format or alter an index at its start, since a restart halfway would then fail. Then this script; its last step refuses writes in the old form, and 'hold' keeps that back. Then the final application.`,
    );
  else if (declarationOf(draft, change))
    draft.note(
      `Deploy in this order. First an application that does not set the format of ${space.name} or alter its indexes at its start, since a restart would then fail or put the old definition back. Then this script. Then the final application.`,
    );
}

function costInPlace(
  draft: Draft,
  { changes: [change], steps, recodings }: InPlaceJob,
): Pick<ScriptPlan, 'seconds' | 'memoryBytes' | 'noUndoFrom'> {
  const rows = rowsOf(draft, change.before.space);
  const builds = steps.filter((step) => step.builds).length;
  const { rewrittenRows, rewrittenBytes } = change.counts;
  const seconds = (recodings.length > 0 ? rows / PACE.rewritten : 0) + (builds * rows) / PACE.built;
  const memoryBytes = rewrittenBytes + rewrittenRows * ROW_HEADER + (builds > 0 ? rows * ENTRY_BYTES : 0);
  const converts = recodings.some(({ to }) => to !== 'ordinary');
  return {
    ...costOf(draft, change, seconds, memoryBytes),
    noUndoFrom: converts ? 'the first rewritten row' : 'the last step',
  };
}

/** The files cannot show that an application runs no SQL, so without a sign of it that warning is a note. */
function readersOf(draft: Draft, { misleadsReaders, misleadsSql }: InPlaceJob): Pick<ScriptPlan, 'misleadsReaders'> {
  const hasSql = misleadsSql !== undefined && showsSignOfSql(draft);
  if (misleadsSql && !hasSql) draft.note(`${misleadsSql} If the server runs SQL, the script asks first.`);
  const warning = [misleadsReaders, hasSql && misleadsSql].filter(Boolean).join(' ');
  return warning ? { misleadsReaders: warning } : {};
}

function forecastInPlace(draft: Draft, job: InPlaceJob): void {
  const { changes, steps, built, reasonToStop, flushesDeletes } = job;
  const [change] = changes;
  const { space } = change.before;
  const rows = rowsOf(draft, space);
  const builds = steps.filter((step) => step.builds);
  const paused = draft.instance.files.location.mvcc ? builds : builds.filter(({ pauses }) => pauses);
  const buildSeconds = paused.length === 0 ? 0 : secondsFor(paused.length * rows, PACE.built);
  change.script = {
    method: 'in-place',
    ...(reasonToStop
      ? { pauseSeconds: secondsFor(rows, PACE.rewritten), stopApplication: reasonToStop }
      : { pauseSeconds: buildSeconds, ...readersOf(draft, job) }),
    ...costInPlace(draft, job),
  };
  for (const { id } of space.indexes.filter((index) => change.rebuilds(index) && !built.has(index.id)))
    change.decisions.set(id, { action: 'validated', reason: 'the server keeps it up to date as rows are rewritten' });
  if (!reasonToStop) noteDeployment(draft, job);
  if (flushesDeletes) draft.note(`The script takes a snapshot and compacts ${space.name} before it narrows an index.`);
  if (space.indexes.some(({ id }) => built.has(id)))
    draft.note(
      `${space.name}: a pairs() loop that is open on ${namesOf(space.indexes.filter(({ id }) => built.has(id)))} when the rebuild ends stops early with no error, here and on replicas. vshard's bucket moves are held off meanwhile.`,
    );
  if (paused.length < builds.length && hasTrait(draft.server!.release!, 'altersBesideMvccWrites'))
    draft.note(
      `If the server runs with memtx_use_mvcc_engine, writes to ${space.name} are refused for about ${secondsFor(builds.length * rows, PACE.built)} s, since it builds no index beside writers.`,
    );
}

/** The oldest schema on which a release changes definitions. */
function leastSchemaFor(release: Version): string {
  if (hasTrait(release, 'definitionsOnOldSchema')) return STEPS.dropsMaxId;
  return hasTrait(release, 'definitionsNeedOwnSchema') ? schemaVersionOf(release) : OLDEST_SCHEMA;
}

function noteOldMvcc(draft: Draft): void {
  const { server, instance } = draft;
  const mayUseMvcc = instance.files.location.mvcc || instance.catalog.members.length > 1;
  if (mayUseMvcc && hasTrait(server!.release!, 'mvcc') && !hasTrait(server!.release!, 'altersBesideMvccWrites'))
    draft.note(
      `With memtx_use_mvcc_engine, ${server!.name} can lose writes when a definition changes. The script refuses a memtx space if that option is on here. See that it is off on the replicas too.`,
    );
}

export function forecast(draft: Draft, jobs: Job[]): void {
  const { server, instance } = draft;
  if (draft.targetOnly.length > 0)
    draft.note(`Run the script after the upgrade: it refuses a server older than ${server!.name}.`);
  const schema = parseVersion(instance.catalog.schemaVersion ?? '');
  const changesSchema = jobs.some(({ kind, steps }) => kind === 'copy' || steps.length > 0);
  if (schema && changesSchema && !since(schema, leastSchemaFor(server!.release!)))
    draft.note(
      `The schema is still that of ${instance.catalog.schemaVersion}, on which this server changes no definition. Run box.schema.upgrade() first. If the script then says that the schema is not the planned one, plan again.`,
    );
  for (const job of jobs) {
    if (job.kind === 'copy') forecastCopy(draft, job);
    else forecastInPlace(draft, job);
  }
  if (changesSchema && awaitsCompactions(draft))
    draft.note(
      `On ${server!.name}, a snapshot taken while a replaced vinyl index is being compacted leaves a server that does not start. Set checkpoint_interval = 0 on every instance first. Afterwards set it back on each one, once box.stat.vinyl().scheduler.tasks_inprogress is 0 there.`,
    );
  noteOldMvcc(draft);
  const rewrites = jobs.some((job) => job.kind === 'copy' || job.recodings.length > 0);
  if (rewrites && instance.catalog.members.length > 1)
    draft.note(
      "The script cannot keep triggers on replicas quiet, so it asks first if a space has triggers here. On each replica that could become the leader, run the script with 'guard' first.",
    );
}
