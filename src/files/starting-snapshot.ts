/** Chooses the snapshot that a reading starts from: the newest that opens, and with `--until` is not past the point. */
import { basename } from 'node:path';
import { type SpacecheckError, isBadData, usage } from '../errors.js';
import type { Damage } from './damage.js';
import { type DataFile, closeFile } from './data-file.js';
import { unpackedName } from './directory.js';
import { type Listed, fromFirstRow } from './file-order.js';
import type { OpenFiles } from './open-files.js';
import { type Point, formatPoint, formatTime, mayBePast, vclockAsPoint } from './point.js';
import { fileName, signatureOf } from './vclock.js';

export interface Start {
  snapshot: DataFile;
  /** The paths of the snapshots before it, newest first. */
  older: string[];
  /** In it, and in the newer ones that did not open. */
  damage: Damage[];
}

/** A file system's clock is this coarse. */
const MODIFIED_SLACK_SECONDS = 0.02;

/**
 * The earliest time that a snapshot is known to have no later write than. Its own rows do not tell: a server stamps
 * every snapshot with the time of the first that it made.
 */
async function knownTimeOf(files: OpenFiles, snapshot: DataFile, logs: Listed[]): Promise<number> {
  const next = logs.find(({ signature }) => signature >= signatureOf(snapshot.vclock!));
  const log = next && (await files.tryOpen(next.path, 'XLOG', () => undefined));
  const nextWrite = log && fromFirstRow(log, ({ time }) => time);
  if (log) closeFile(log);
  return Math.min(snapshot.modifiedMs / 1000 + MODIFIED_SLACK_SECONDS, nextWrite || Infinity);
}

function outOfReach(oldest: DataFile, time: number, point: Point): SpacecheckError {
  return usage(
    `the files do not reach back to ${formatPoint(point)}. The oldest snapshot, ${oldest.path}, is of ${vclockAsPoint(oldest.vclock!) || 'an empty instance'}, and serves times from ${formatTime(time)} on. Put an older one from a backup, with the logs since, beside a copy of these files`,
  );
}

/**
 * If a snapshot's header were wrong rather than its name, the logs would be replayed from the wrong write. So the
 * header is believed only where a log starts at it, or there is no log.
 */
export function misnaming(file: DataFile, listLogs = (): Listed[] => []): Damage[] {
  const signature = signatureOf(file.vclock!);
  const [, number, extension] = /^(\d+)\.(snap|xlog|vylog)$/.exec(unpackedName(file.path)) ?? [];
  if (number === undefined || unpackedName(file.path) === fileName(signature, extension!)) return [];
  const logs = listLogs();
  const isBelieved = logs.length === 0 || logs.some((log) => log.signature === signature);
  const fault =
    Number(number) === signature
      ? 'its name does not have 20 digits'
      : `its name says ${Number(number)} but its VClock sums to ${signature}`;
  const name = basename(file.path).replace(/^\d+/, String(signature).padStart(20, '0'));
  const message = `${fault}. By its header it is ${name}${isBelieved ? '' : ', but no log starts there'}`;
  return [{ cause: 'bad-header', file: file.path, offset: 0, message, ...(isBelieved && { salvage: 'renamed' }) }];
}

/** `snapshots` are paths, oldest first. The logs are listed only where they must tell something of a snapshot. */
export async function chooseStart(
  files: OpenFiles,
  snapshots: string[],
  listLogs: () => Listed[],
  until: Point | undefined,
): Promise<Start> {
  const timeOf = (snapshot: DataFile): Promise<number> => knownTimeOf(files, snapshot, listLogs());
  const isPast = async (snapshot: DataFile, point: Point): Promise<boolean> =>
    'vclock' in point ? mayBePast(snapshot.vclock!, point.vclock) : (await timeOf(snapshot)) > point.time;
  const passedOver: Damage[] = [];
  let failure: Error | undefined;
  let tooLate: DataFile | undefined;
  for (const [i, path] of [...snapshots.entries()].reverse()) {
    const damage: Damage[] = [];
    const onDamage = (found: Damage): void => void damage.push(found);
    const snapshot = await files.open(path, 'SNAP', onDamage).catch((error: unknown) => {
      if (!isBadData(error)) throw error;
      failure ??= error;
      // A server starts a new log with each snapshot, under the same header.
      const twin = listLogs().find(
        (log) => basename(log.path) === basename(path).replace(/snap$/, 'xlog') && !log.isMisnamed,
      )?.header;
      return files.openLike(twin, path, 'SNAP', error.message.replace(`${path}: `, ''), onDamage);
    });
    if (!snapshot) passedOver.push(...damage.map((found): Damage => ({ ...found, salvage: 'older-snapshot' })));
    else if (until && (await isPast(snapshot, until))) {
      closeFile(snapshot);
      tooLate = snapshot;
    } else {
      return {
        snapshot,
        older: snapshots.slice(0, i).reverse(),
        damage: [...(until ? [] : passedOver), ...damage, ...misnaming(snapshot, listLogs)],
      };
    }
  }
  throw tooLate ? outOfReach(tooLate, await timeOf(tooLate), until!) : failure!;
}
