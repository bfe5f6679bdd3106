/** Which instances of a cluster's configuration have their files on this host, and under which of its conditions. */
import { join } from 'node:path';
import {
  LATEST,
  type Version,
  firstWith,
  formatVersion,
  newestReleases,
  parseVersion,
  since,
} from '../rules/version.js';
import { getOrAdd } from '../util.js';
import { type ConfiguredInstance, readClusterConfig } from './cluster-config.js';
import { isDirectory, listDirectory, numbered } from './directory.js';
import { headerOf } from './nearby.js';
import { fileName } from './vclock.js';

const FIRST_WITH_CONFIG = firstWith('namedInstances');

const newestSnapshotIn = (dir: string): number | undefined =>
  isDirectory(dir) ? numbered(listDirectory(dir), 'snap').at(-1) : undefined;

const hasSnapshot = (dir: string): boolean => newestSnapshotIn(dir) !== undefined;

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
  const readings = new Map<string, Map<string, ConfiguredInstance>>();
  const readBy = (release: Version): Map<string, ConfiguredInstance> =>
    getOrAdd(
      readings,
      formatVersion(release),
      () => new Map(readClusterConfig(path, release).map((own) => [own.name, own])),
    );
  const latest = readClusterConfig(path, parseVersion(LATEST)!);
  const series = latest.some(({ hasConditions }) => hasConditions)
    ? newestReleases().filter((release) => since(release, FIRST_WITH_CONFIG))
    : [];
  return latest.map((own) => {
    const found = [own, ...series.toReversed().map((release) => readBy(release).get(own.name))]
      .map(withSnapshots)
      .find(Boolean);
    if (!found || series.length === 0) return found ?? own;
    const header = headerOf(join(found.snapDir, fileName(newestSnapshotIn(found.snapDir)!, 'snap')));
    const writer = parseVersion(header?.version ?? '');
    return (writer && since(writer, FIRST_WITH_CONFIG) && withSnapshots(readBy(writer).get(own.name))) || found;
  });
}
