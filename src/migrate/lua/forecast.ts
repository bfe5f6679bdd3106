/** Tells in the plan what the application will see while a script runs. */
import { OLDEST_SCHEMA, STEPS } from '../../rules/schema-steps.js';
import { type Version, hasTrait, parseVersion, schemaVersionOf, since } from '../../rules/version.js';
import { type Space, placeName, samePlace } from '../../schema/model.js';
import { sum } from '../../util.js';
import type { Draft } from '../draft.js';
import { type CopyJob, type InPlaceJob, type Job, awaitsCompactions } from './jobs.js';

/** Rows a second, on a slow machine. */
const PACE = { built: 100_000, rewritten: 20_000, copied: 10_000 };
const LEAST_SECONDS = 0.1;

const secondsFor = (rows: number, pace: number): number => {
  const seconds = LEAST_SECONDS + rows / pace;
  return Number(seconds.toPrecision(seconds < 1 ? 1 : 2));
};
const namesOf = (list: { name: string }[]): string => list.map(({ name }) => name).join(', ');
const rowsOf = ({ input }: Draft, { id }: Space): number => input.spaces.get(id)?.rows ?? 0;

function forecastCopy(draft: Draft, { changes, children, reasonToStop }: CopyJob): void {
  const spaces = changes.map(({ before }) => before.space);
  const pauseSeconds = secondsFor(sum(spaces.map((space) => rowsOf(draft, space))), PACE.copied);
  for (const change of changes) change.script = { method: 'copy', pauseSeconds, stopApplication: reasonToStop };
  draft.note(
    `${namesOf(spaces)}: the script copies the rows out, empties the space and fills it again. It needs room for the copy. Writes${children.length > 0 ? `, those to ${namesOf(children)} too,` : ''} are refused for about ${pauseSeconds} s, and readers would miss rows meanwhile, on replicas too.`,
  );
}

function noteForms(draft: Draft, { changes: [{ before }], recodings }: InPlaceJob): void {
  const { space } = before;
  for (const place of recodings.filter(({ to }) => to !== 'ordinary')) {
    const indexes = space.indexes.filter(({ parts }) => parts.some((part) => samePlace(part, place)));
    const lookups =
      indexes.length > 0
        ? ` A lookup in ${namesOf(indexes)} may find only the rows that have the form it asks for, and a range may come in two parts.`
        : '';
    draft.note(
      `While the script runs, readers see ${space.name}.${placeName(space, place)} in both forms, the old one and ${place.type}.${lookups} Operations such as + meet the form that is stored. Rows are taken in either form until the last step, and then only ${place.type}; 'hold' keeps that step back until the application is ready.`,
    );
  }
}

function forecastInPlace(draft: Draft, job: InPlaceJob): void {
  const { changes, steps, built, reasonToStop, flushesDeletes } = job;
  const [change] = changes;
  const { space } = change.before;
  const rows = rowsOf(draft, space);
  const builds = steps.filter((step) => step.builds);
  const paused = draft.instance.files.location.mvcc ? builds : builds.filter(({ pauses }) => pauses);
  const buildSeconds = paused.length === 0 ? 0 : secondsFor(paused.length * rows, PACE.built);
  change.script = reasonToStop
    ? { method: 'in-place', pauseSeconds: secondsFor(rows, PACE.rewritten), stopApplication: reasonToStop }
    : { method: 'in-place', pauseSeconds: buildSeconds };
  for (const { id } of space.indexes.filter((index) => change.rebuilds(index) && !built.has(index.id)))
    change.decisions.set(id, { action: 'validated', reason: 'the server keeps it up to date as rows are rewritten' });
  if (!reasonToStop) noteForms(draft, job);
  if (flushesDeletes) draft.note(`The script takes a snapshot and compacts ${space.name} before it narrows an index.`);
  if (space.indexes.some(({ id }) => built.has(id)))
    draft.note(
      `${space.name}: a pairs() loop that is open on ${namesOf(space.indexes.filter(({ id }) => built.has(id)))} when the rebuild ends stops early with no error, here and on replicas. vshard's bucket moves are held off meanwhile.`,
    );
  if (paused.length < builds.length && hasTrait(draft.server!.release!, 'mvcc'))
    draft.note(
      `If the server runs with memtx_use_mvcc_engine, writes to ${space.name} are refused for about ${secondsFor(builds.length * rows, PACE.built)} s, since it builds no index beside writers.`,
    );
}

/** The oldest schema on which a release changes definitions. */
function leastSchemaFor(release: Version): string {
  if (hasTrait(release, 'definitionsOnOldSchema')) return STEPS.dropsMaxId;
  return hasTrait(release, 'definitionsNeedOwnSchema') ? schemaVersionOf(release) : OLDEST_SCHEMA;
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
  const rewrites = jobs.some((job) => job.kind === 'copy' || job.recodings.length > 0);
  if (rewrites && instance.catalog.members.length > 1)
    draft.note(
      "Triggers on replicas fire for rewritten rows. On each replica that could become the leader, run the script with 'guard' first.",
    );
}
