/** Writes a plan as data, followed by the fixed Lua of lua/script that carries it out. */
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { FORMAT_AT } from '../../audit/upgrade/formats.js';
import { SpacecheckError } from '../../errors.js';
import { shellWord } from '../../escape.js';
import { type Owner, writeAtomically } from '../../files/user-files.js';
import { formatVclock } from '../../files/vclock.js';
import { follow } from '../../msgpack/path.js';
import { viewOf } from '../../msgpack/tuple.js';
import { luaProgramOf } from '../../package-file.js';
import { hasTrait } from '../../rules/version.js';
import { keyOf } from '../../schema/keys.js';
import { type Index, samePlace } from '../../schema/model.js';
import { shortId } from '../../util.js';
import type { SpaceChange } from '../change.js';
import { Definition } from '../definition.js';
import type { Draft } from '../draft.js';
import { QUARANTINE_NAME, lineStartOf, quarantineLines } from '../quarantine.js';
import { headerOf } from './header.js';
import { type CopyJob, type InPlaceJob, type Job, awaitsCompactions } from './jobs.js';
import { type LuaValue, luaLiteral } from './literal.js';
import { dependsOnRows, writesRows } from './refusals.js';
import { stateOf } from './steps.js';
import { activeRecodings, luaDemand, luaPath, luaRules, newDemands } from './value-rules.js';

/** For each row to remove, in hex: what it is known by, the start of its line in the quarantine, the row, its twin, and their index. */
function removalsOf(draft: Draft, change: SpaceChange): string {
  const { space } = change.before;
  return [...change.removals.values()]
    .map((removal) => {
      const [key, keptKey] = [removal.tuple, removal.kept].map((tuple) =>
        keyOf(space.indexes[0]!.parts, viewOf(tuple)),
      );
      const parts = [
        key!.equals(keptKey!) ? removal.tuple : key!,
        Buffer.from(lineStartOf(draft, space, removal)),
        removal.tuple,
        removal.kept,
        Buffer.from(removal.index),
      ];
      return parts.map((part) => part.toString('hex')).join(' ');
    })
    .join(',');
}

/** The indexes that the script counts and probes at its end. One with an error that the plan leaves is known to fail. */
function touchedBy(draft: Draft, change: SpaceChange, isCopied: boolean): LuaValue {
  const { name, indexes } = change.after.space;
  const hasError = (index: Index): boolean =>
    draft.remaining.some((own) => own.space === name && [index.name, indexes[0]!.name].includes(own.index ?? ''));
  return indexes
    .filter((index) => (isCopied || change.decisions.has(index.id)) && !index.unchecked && !hasError(index))
    .map(({ id, multikey, parts }) => ({
      id,
      has_every_row: !multikey && !parts.some(({ excludeNull }) => excludeNull),
      paths: multikey ? parts.map(luaPath) : undefined,
    }));
}

function taskOf(draft: Draft, change: SpaceChange, isCopied: boolean): Record<string, LuaValue> {
  const { id, name } = change.before.space;
  return {
    id,
    name,
    state: stateOf(Definition.of(draft.instance.catalog, change.before.space)),
    removals: removalsOf(draft, change),
    touched: touchedBy(draft, change, isCopied),
  };
}

function inPlaceAsLua(draft: Draft, job: InPlaceJob): Record<string, LuaValue> {
  const [change] = job.changes;
  const { space, spaceRow } = change.before;
  const { recodings, loosened } = job;
  const unique = space.indexes
    .filter((index) => index.unique && !index.unchecked && !index.multikey)
    // For each part, the number of its rule, or 0.
    .map(({ id, parts }) => ({
      id,
      rules: parts.map((part) => recodings.findIndex((own) => samePlace(own, part)) + 1),
    }))
    .filter(({ rules }) => rules.some(Boolean));
  const hasDefault = (field: number): boolean =>
    ['default', 'default_func'].some((key) => follow(spaceRow, 0, [FORMAT_AT, field, key]) >= 0);
  const task = {
    ...taskOf(draft, change, false),
    rules: luaRules(draft, change, recodings),
    demands: [...newDemands(change), ...loosened].map((demand) => luaDemand(draft, change.after.space, demand)),
    unique,
    defaults: space.format.filter(({ field }) => hasDefault(field)).map(({ field }) => field + 1),
  };
  return {
    spaces: [task],
    widening: job.widening,
    keeps_values: recodings.every(({ to }) => to === 'ordinary'),
    flushes_deletes: job.flushesDeletes,
    misleads_readers: job.misleadsReaders,
    misleads_sql: job.misleadsSql,
  };
}

function copyAsLua(draft: Draft, { changes, children, unlinking, redefining }: CopyJob): Record<string, LuaValue> {
  const spaces = changes.map((change) => ({
    ...taskOf(draft, change, true),
    rules: luaRules(draft, change, activeRecodings(draft, change)),
    bare: change.after.bareSpaceRow,
    indexes: change.after.indexRows,
  }));
  return { spaces, children: children.map(({ id, name }) => ({ id, name })), unlinking, redefining };
}

function jobAsLua(draft: Draft, job: Job): LuaValue {
  const isLocal = job.changes.some((change) => change.before.space.local && dependsOnRows(job, change));
  return {
    kind: job.kind,
    reason_to_stop: job.reasonToStop,
    writes_rows: job.changes.some((change) => writesRows(job, change)),
    needs_no_replicas: isLocal || (job.kind === 'in_place' && job.flushesDeletes),
    ...(job.kind === 'copy' ? copyAsLua(draft, job) : inPlaceAsLua(draft, job)),
    steps: job.steps,
  };
}

export function scriptText(draft: Draft, allJobs: Job[]): string {
  const { instance, server } = draft;
  const jobs = allJobs.map((job) => jobAsLua(draft, job));
  const { major, minor, patch } = server!.release!;
  const id = shortId(instance.files.snapshot.instance, formatVclock(instance.vclock), luaLiteral(jobs));
  const plan = {
    id,
    oldest_release: server === instance.source ? undefined : [major, minor, patch],
    replica_set: instance.catalog.replicaSet,
    jobs,
    spaces_with_upserts: server === instance.source ? [...draft.spacesWithUpserts] : [],
    mvcc_loses_writes: !hasTrait(server!.release!, 'altersBesideMvccWrites'),
    awaits_compactions: awaitsCompactions(draft),
  };
  return `${headerOf(draft, allJobs, id)}\n${luaProgramOf('script.main', luaLiteral(plan))}`;
}

function isReadableBy(path: string, owner: Owner): boolean {
  const { mode, uid, gid } = statSync(path);
  return uid === owner.uid || owner.uid === 0 || (mode & (gid === owner.gid ? 0o040 : 0o004)) !== 0;
}

/** Returns the quarantine file, if rows are removed. It is on disk before a script that removes them exists. */
export function writeScript(draft: Draft, text: string, path: string): string | null {
  const { owner } = draft.origin.files.snapshot;
  const mode = draft.origin.files.snapshot.mode & 0o666;
  const removed = [...quarantineLines(draft)].join('');
  const quarantine = removed === '' ? null : join(dirname(path), QUARANTINE_NAME);
  if (quarantine && existsSync(quarantine) && !['', removed].includes(readFileSync(quarantine, 'utf8')))
    throw new SpacecheckError(
      'REFUSED',
      `${quarantine} holds the rows of another repair; write this script into another directory`,
    );
  if (quarantine) writeAtomically(quarantine, [removed], mode, owner);
  writeAtomically(path, [text], mode, owner);
  if (!isReadableBy(path, owner))
    draft.note(`The server's user may not be able to read ${path}. As root: chown ${owner.uid} ${shellWord(path)}`);
  return quarantine;
}
