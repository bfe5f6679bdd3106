/** What an instance's files tell of time: when its writes were made, how far back it can go, and how current the files are. */
import { statSync } from 'node:fs';
import type { DataFile } from '../../files/data-file.js';
import { fromFirstRow } from '../../files/file-order.js';
import { isListedAsLocked, isServerRunning } from '../../files/running.js';
import type { Instance } from '../../storage/instance.js';
import type { Timeline } from '../report-types.js';

/** A server makes a log's file a moment after it has stamped the first row. */
const CREATION_SECONDS = 0.1;
/** No copy of one log takes longer. */
const COPYING_SECONDS = 600;

/** In seconds. A file system that does not record it gives 0. */
const birthOf = ({ path }: DataFile): number => (statSync(path, { throwIfNoEntry: false })?.birthtimeMs ?? 0) / 1000;

/** A server's own log is as old as its first row, or has grown for long. A copy is made after the rows, and at once. */
function isOriginal(log: DataFile): boolean {
  const birth = birthOf(log);
  if (birth === 0) return false;
  return (
    birth <= (fromFirstRow(log, ({ time }) => time) ?? 0) + CREATION_SECONDS ||
    log.modifiedMs / 1000 - birth > COPYING_SECONDS
  );
}

function currencyOf(instance: Instance): Pick<Timeline, 'files' | 'asOf'> {
  const { files, lastLog, isClosed } = instance;
  const { location } = files;
  if (isListedAsLocked(location.walDir ?? location.snapDir)) return { files: 'running' };
  // It takes a process to see the lock of a server in another container.
  if (lastLog && isOriginal(lastLog)) return { files: isServerRunning(location) ? 'running' : 'stopped' };
  const newest = files.logs.at(-1) ?? files.snapshot;
  return { files: isClosed ? 'copy-of-stopped' : 'copy', asOf: Math.max(birthOf(newest), newest.modifiedMs / 1000) };
}

export function timelineOf(instance: Instance): Timeline {
  const { snapshot, logs, oldestSnapshot, oldestLog } = instance.files;
  const writes = instance.writeTimes;
  // Whatever the snapshot has was written before its file was, and before the write that follows it.
  const snapshotTime = Math.min(snapshot.modifiedMs / 1000, ...Object.values(writes).map(([first]) => first![1]));
  const ids = Object.keys(instance.vclock).map(Number);
  const ofReplica = (id: number): Timeline['writes'][number] => [
    ...(snapshot.vclock![id] ? [[snapshot.vclock![id], snapshotTime] as [number, number]] : []),
    ...(writes[id] ?? []),
  ];
  const currency = currencyOf(instance);
  const hasLogs = oldestLog && logs.length > 0;
  return {
    ...currency,
    writes: Object.fromEntries(ids.filter((id) => id !== 0).map((id) => [id, ofReplica(id)])),
    lastOwnWrite: Math.max(
      ...[0, instance.catalog.replicaIdOf(snapshot.instance) ?? 0].map((id) => writes[id]?.at(-1)![1] ?? 0),
    ),
    oldestSnapshot: (oldestSnapshot ?? snapshot).vclock!,
    ...(hasLogs && { oldestLog: { vclock: oldestLog.vclock!, time: instance.files.oldestLogTime() || snapshotTime } }),
    // A server locks the directory of its logs, so these are not merely elsewhere. Its next log starts at the snapshot.
    ...(!hasLogs && currency.files === 'running' && { oldestLog: { vclock: snapshot.vclock!, time: snapshotTime } }),
  };
}
