/** Carries a plan out into a new data directory: write, audit the result, compare its rows, and only then rename. */
import { basename, join, relative } from 'node:path';
import { PLAN_REMEDIES } from '../../causes/plan-remedies.js';
import { REFUSALS } from '../../causes/refusals.js';
import type { FileType } from '../../files/data-file.js';
import { SWAP_SCRIPT } from '../../files/directory.js';
import { FileWriter } from '../../files/file-writer.js';
import { unreadWrites } from '../../files/unread.js';
import { writeAtomically } from '../../files/user-files.js';
import { fileName, signatureOf } from '../../files/vclock.js';
import { formatVersion, hasTrait } from '../../rules/version.js';
import { decodeRow, holdsRows } from '../../schema/decode.js';
import { SystemSpace } from '../../schema/model.js';
import { peersOf, whyUnreadable } from '../../storage/instance.js';
import { count } from '../../util.js';
import type { Draft } from '../draft.js';
import { QUARANTINE_NAME, quarantineLines } from '../quarantine.js';
import { writeSnapshot } from './snapshot.js';
import { Staging } from './staging.js';
import { type SwapSettings, describeFile, describeFiles, swapScript } from './swap.js';
import { verifyOutput } from './verify-output.js';
import { VinylWriter } from './vinyl.js';

/** Before 2.11 a start tests each row of the snapshot against the SQL checks that are on, whenever it was written. */
function refuseUncheckedRows(draft: Draft): void {
  const { catalog } = draft.instance;
  const wereOff = catalog.retired
    .filter(({ table }) => table === SystemSpace.ckConstraint)
    .map(({ row }) => decodeRow(row))
    .filter(([, , , , , isEnabled]) => isEnabled === false);
  for (const [spaceId, name, , , , isEnabled] of catalog.rows(SystemSpace.ckConstraint).map(decodeRow)) {
    if (isEnabled === false || !wereOff.some((old) => old[0] === spaceId && old[1] === name)) continue;
    const space = catalog.space(spaceId as number)!;
    draft.refuse(REFUSALS.checkWasOff(String(name), space.name), space);
  }
}

function checkReplicas(draft: Draft, allowReplicas: boolean): void {
  const { instance } = draft;
  const replicas = peersOf(instance).length;
  const goesBack = Boolean(instance.leftOut?.writes);
  const remedy = goesBack ? `${PLAN_REMEDIES.rejoinAfterGoingBack} Give --allow-replicas to go on.` : undefined;
  if (replicas > 0 && !allowReplicas) draft.refuse({ ...REFUSALS.hasReplicas(count(replicas, 'replica')), remedy });
  else if (replicas > 0) draft.note(goesBack ? PLAN_REMEDIES.rejoinAfterGoingBack : PLAN_REMEDIES.noLogsForReplicas);
}

/** Adds a blocker for whatever a new directory would lose or leave behind. */
export function checkOffline(draft: Draft, allowReplicas: boolean): void {
  const { instance } = draft;
  checkReplicas(draft, allowReplicas);
  if (instance.unconfirmed > 0) draft.refuse(REFUSALS.unconfirmedWrites());
  for (const space of instance.spaces.filter(holdsRows)) {
    const unreadable = whyUnreadable(instance, space);
    const uncertain = draft.input.uncertain.get(space.id);
    if (unreadable) draft.refuse(REFUSALS.uncopiableSpace(space.name, unreadable), space);
    else if (space.engine === 'vinyl' && !hasTrait(instance.release, 'todaysVinylFiles'))
      draft.refuse(REFUSALS.oldVinylFiles(space.name), space);
    else if (uncertain) draft.refuse(REFUSALS.uncopiableSpace(space.name, uncertain), space);
  }
  if (!draft.servers.sourceOf(instance)) refuseUncheckedRows(draft);
  for (const { text } of draft.input.facts.unknownRows) draft.refuse(REFUSALS.unknownRow(text));
  for (const { reason } of unreadWrites(draft.origin.files.location)) draft.refuse(REFUSALS.unreadFile(reason));
}

/** Nothing is left if the result turns out to have blockers. */
export async function writeDirectory(draft: Draft, path: string, swap: SwapSettings): Promise<void> {
  const { instance, server } = draft;
  const { files, vclock } = instance;
  const staging = new Staging(path, draft.origin.files);
  try {
    // The header names the release that the files are for, which is what a later audit takes as the source.
    const version = (server === instance.source ? instance.build : undefined) ?? formatVersion(server!.release!);
    const create = (file: string, type: FileType): FileWriter =>
      new FileWriter(
        file,
        {
          type,
          format: files.snapshot.format,
          version,
          instance: files.snapshot.instance,
          vclock: type === 'RUN' || type === 'INDEX' ? undefined : vclock,
        },
        staging.fileMode,
      );
    const snapshot = join(staging.dir, fileName(signatureOf(vclock), 'snap.inprogress'));
    await instance.workspace.scope(() => writeSnapshot(draft, create(snapshot, 'SNAP')));
    await new VinylWriter(draft, staging, create).write();
    if (draft.command === 'repair')
      writeAtomically(join(staging.dir, QUARANTINE_NAME), quarantineLines(draft), staging.fileMode);
    await verifyOutput(draft, staging.dir, snapshot);
    if (draft.blockers.length > 0) return;
    const result = [
      ...describeFiles({ path, snapDir: staging.dir, walDir: staging.dir, vinylDir: staging.dir }, 'whole'),
      describeFile(staging.dir, basename(snapshot), 'whole').replace('.inprogress', ''),
    ];
    const executable = staging.fileMode | ((staging.fileMode & 0o444) >> 2);
    writeAtomically(join(staging.dir, SWAP_SCRIPT), swapScript(draft.origin.files, result, swap), executable);
    staging.publish(snapshot);
    // The result was audited under its staging name.
    draft.remaining = draft.remaining.map((finding) =>
      finding.file?.startsWith(staging.dir)
        ? { ...finding, file: join(path, relative(staging.dir, finding.file)) }
        : finding,
    );
  } finally {
    staging.discard();
  }
}
