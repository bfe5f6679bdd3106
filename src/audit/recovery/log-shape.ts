/** Invariant: the files are in a shape that every release starts from, whatever their rows are (box.cc, xlog.c, vy_log.c). */
import { basename } from 'node:path';
import { isServerRunning } from '../../files/running.js';
import { signatureOf } from '../../files/vclock.js';
import { NONE, either, except, releasesOf } from '../../rules/subset.js';
import { membershipOf } from '../../storage/instance.js';
import type { Obstacle } from '../upgrade/obstacle.js';
import type { UpgradePath } from '../upgrade/upgrade-path.js';

function* checkSynchronous(path: UpgradePath): Generator<Obstacle> {
  const { consensus, synchronousWrites, retriedWrites, spaces } = path.instance;
  const needingOwner = consensus.queueOwner !== 0 ? NONE : path.crossing('queueNeedsOwner');
  const trusting = path.targetsHaving('trustsSynchronousFlags');
  const { flagged, unflagged, rolledBack } = synchronousWrites;
  const stopping = either(flagged ? needingOwner : NONE, unflagged ? except(needingOwner, trusting) : NONE);
  yield { cause: 'unowned-sync-write', under: stopping, subject: '', identity: '' };
  const ignoring = unflagged && rolledBack ? except(trusting, stopping) : NONE;
  yield { cause: 'ignored-rollback', under: ignoring, subject: '', identity: '' };
  // Row by row, the writes before a transaction's first synchronous one are not queued, so no rollback reaches them.
  const rowByRow = except(releasesOf(path.ruleSets), path.having('replaysTransactions'));
  const colliding = either(retriedWrites.size > 0 ? ignoring : NONE, retriedWrites.has('early') ? rowByRow : NONE);
  yield { cause: 'retry-after-rollback', under: colliding, subject: '', identity: '' };
  for (const { name } of spaces.filter(({ synchronous }) => synchronous))
    yield { cause: 'unowned-sync-space', under: needingOwner, space: name, subject: '', identity: '' };
}

export function* checkLogShape(path: UpgradePath): Generator<Obstacle> {
  const { files, history, misnumbered, vclock } = path.instance;
  const releases = releasesOf(path.ruleSets);
  const inFile = (file: string, problem: string, offset = 0): Pick<Obstacle, 'subject' | 'identity' | 'more'> => ({
    subject: `${file}: ${problem}.`,
    identity: basename(file),
    more: { file, offset },
  });
  for (const { path: file, problem } of files.badOldFiles)
    yield { cause: 'bad-old-file', under: releases, ...inFile(file, problem) };
  for (const { table, row } of history.repeated)
    yield {
      cause: 'repeated-system-row',
      under: releases,
      space: path.spaceName(table),
      subject: '',
      identity: row.toString('hex'),
    };
  if (misnumbered) {
    const under = path.having('replaysTransactions');
    yield {
      cause: 'misnumbered-transaction',
      under,
      ...inFile(misnumbered.file, misnumbered.problem, misnumbered.offset),
    };
  }
  const start = signatureOf(files.snapshot.vclock!);
  const lastLog = files.logs.at(-1);
  if (lastLog && signatureOf(lastLog.vclock!) < start && signatureOf(vclock) > start)
    yield {
      cause: 'log-spans-snapshot',
      under: path.having('refusesLogSpanningSnapshot'),
      ...inFile(lastLog.path, 'it is the last log'),
    };
  // A running server is between its new metadata log and its new snapshot.
  const isAhead = files.strays.some(({ cause }) => cause === 'cut-checkpoint') && files.vylog?.state.goesPastCheckpoint;
  if (isAhead && !isServerRunning(files.location))
    yield {
      cause: 'metadata-ahead',
      under: releases,
      ...inFile(files.vylog!.file.path, 'it is newer than the newest snapshot'),
    };
  const fixed = path.targetsHaving('comparesIntegersByValue');
  for (const place of path.instance.wideWrites)
    yield { cause: 'wide-writer', under: fixed, ...place, subject: '', identity: '' };
  const membership = membershipOf(path.instance);
  if (membership !== 'member')
    yield {
      cause: membership === 'expelled' ? 'expelled-replica' : 'anonymous-replica',
      under: releases,
      subject: '',
      identity: '',
    };
  yield* checkSynchronous(path);
}
