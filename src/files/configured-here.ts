/** Which instances of a cluster's configuration have their files on this host, and under which of its conditions. */
import { join } from 'node:path';
import { LATEST, type Version, formatVersion, hasTrait, newestReleases, parseVersion } from '../rules/version.js';
import { getOrAdd } from '../util.js';
import { type ConfiguredInstance, readClusterConfig } from './cluster-config.js';
import { isDirectory, listDirectory, storedFiles } from './directory.js';
import { headerOf } from './listings.js';

const readsConfig = (release: Version): boolean => hasTrait(release, 'namedInstances');

const newestSnapshotIn = (dir: string): string | undefined =>
  isDirectory(dir) ? storedFiles(listDirectory(dir), 'snap').at(-1)?.name : undefined;

const hasSnapshot = (dir: string): boolean => newestSnapshotIn(dir) !== undefined;

/** The release that wrote the newest snapshot of a directory that has one. */
const writerOf = (dir: string): Version | undefined =>
  parseVersion(headerOf(join(dir, newestSnapshotIn(dir)!))?.version ?? '');

/** The instance with the first of its possible snapshot directories that has one. */
function withSnapshots(own: ConfiguredInstance | undefined): ConfiguredInstance | undefined {
  const snapDir = own && [own.snapDir, ...own.otherSnapDirs].find(hasSnapshot);
  return snapDir === undefined ? undefined : { ...own!, snapDir };
}

/**
 * A `conditional` section depends on the release, which only the instance's files tell. So they are looked for as each
 * series would place them, and the configuration is then read as the release that wrote them reads it.
 */
export function configuredInstances(path: string): ConfiguredInstance[] {
  const readings = new Map<string, ConfiguredInstance[]>();
  const readBy = (release: Version): ConfiguredInstance[] =>
    getOrAdd(readings, formatVersion(release), () => readClusterConfig(path, release));
  const latest = readBy(parseVersion(LATEST)!);
  if (!latest.some(({ hasConditions }) => hasConditions)) return latest.map((own) => withSnapshots(own) ?? own);

  const newestFirst = newestReleases().filter(readsConfig).toReversed();
  return latest.map((own) => {
    const placedBy = (release: Version): ConfiguredInstance | undefined =>
      withSnapshots(readBy(release).findLast(({ name }) => name === own.name));
    const found = [withSnapshots(own), ...newestFirst.map(placedBy)].find(Boolean);
    if (!found) return own;
    const writer = writerOf(found.snapDir);
    return (writer && readsConfig(writer) && placedBy(writer)) || found;
  });
}
