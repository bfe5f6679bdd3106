/**
 * Which release wrote the files. The newest header usually tells, but not always:
 *
 *   2.11.5 stops cleanly      and leaves 7.xlog, empty, with the header "Version: 2.11.5"
 *   3.8.0 starts              and appends to 7.xlog, under that header
 *
 * Until that server takes a snapshot or stops cleanly, only what it does can give it away.
 */
import { SpacecheckError } from '../errors.js';
import type { DataFile } from '../files/data-file.js';
import type { PinnedFiles } from '../files/pin.js';
import { signatureOf } from '../files/vclock.js';
import { runsOf } from '../files/vylog.js';
import { type Version, formatVersion, parseVersion, releaseOfFormat, since } from '../rules/version.js';
import type { Instance } from './instance.js';

export interface SourceRelease {
  release: Version;
  /** The `Version:` of a file that it wrote, if that is where it comes from. */
  build: string | undefined;
  /** False if a newer release may have gone on with the last log. */
  isCertain: boolean;
}

function releaseIn(file: DataFile): Version {
  // Headers have carried a version since 1.7.4.
  const version = parseVersion(file.version ?? releaseOfFormat(file.format));
  if (version) return version;
  throw new SpacecheckError('NOT_TARANTOOL', `${file.path}: the version in its header cannot be read; give --source`);
}

/** A run that was dumped after a log had begun is the work of that log's writer. */
function runDumpedAfter({ vylog, runs }: PinnedFiles, signature: number): DataFile | undefined {
  const all = [...(vylog?.state.trees.values() ?? [])].flatMap(runsOf);
  const late = all.filter(({ id, dumpLsn }) => dumpLsn > signature && runs.has(id)).sort((a, b) => b.id - a.id)[0];
  return late && runs.get(late.id)!.data;
}

/** `log` is the last one that counts, or null if none does. */
export function releaseInHeaders(files: PinnedFiles, log = files.logs.at(-1) ?? null): SourceRelease {
  const { snapshot } = files;
  const isLogNewest = log !== null && signatureOf(log.vclock!) >= signatureOf(snapshot.vclock!);
  const run = isLogNewest ? runDumpedAfter(files, signatureOf(log.vclock!)) : undefined;
  const newest = run ?? (isLogNewest ? log : snapshot);
  return { release: releaseIn(newest), build: newest.version, isCertain: newest !== log };
}

/** The oldest release that could have made the schema upgrade in the log, if the headers' release could not. */
export function releaseThatUpgraded({ catalog, history, files, release }: Instance): Version | undefined {
  const schema = parseVersion(catalog.schemaVersion ?? '');
  // An old replica gets the upgrade from its new primary.
  const isOwn =
    history.versionSetBy !== undefined && history.versionSetBy === catalog.replicaIdOf(files.snapshot.instance);
  // A build on the way to a release has that release's schema, and may have the next one's.
  const isNewer = schema && !since({ ...release, patch: release.patch + 1, early: false }, formatVersion(schema));
  return isOwn && isNewer ? schema : undefined;
}
