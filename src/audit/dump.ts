import { usage } from '../errors.js';
import type { Damage } from '../files/damage.js';
import { locateOne } from '../files/locate.js';
import { requireSnapshot } from '../files/lone-file.js';
import { unreadWrites } from '../files/unread.js';
import type { Space } from '../schema/model.js';
import { Workspace } from '../scratch/workspace.js';
import { type Emptying, emptyingsIn } from '../storage/emptyings.js';
import { type Instance, newReading, whyUnreadable } from '../storage/instance.js';
import { endsSooner } from '../storage/load.js';
import { PrimaryOrder, eachLiveRow, findSpace, isTouchedByLog, requireSpace } from '../storage/rows.js';
import { spellingDoubt } from '../storage/spellings.js';
import type { ReadOptions } from './audit-options.js';
import { damageIn } from './recovery/damage.js';
import { damageOnDisk, withWholeInstance } from './recovery/detour.js';

export interface RowSink {
  /** The bytes are valid only during the call. */
  row(tuple: Buffer): void;
  /** Awaited every so often, so that a slow consumer can hold the reading back. */
  drain?(): Promise<void>;
}

export interface DumpOutcome {
  /** Rows in or after damaged places may be missing. */
  damage: Damage[];
  /** Why the space could not be read, if so. */
  whyNotRead: string | undefined;
  /** Why the rows may not be the server's, if so. */
  doubt?: string | undefined;
  /** Names each file that could hold later writes and was not read. */
  unread?: string[];
  note?: string | undefined;
}

/** For a space that is not there, the error says where in the logs it was dropped. */
async function requireLiveSpace(instance: Instance, name: string): Promise<Space> {
  if (!findSpace(instance, name)) {
    const isNamed = ({ space, spaceId }: Emptying): boolean =>
      space.normalize() === name.normalize() || String(spaceId) === name;
    const drop = (await emptyingsIn(instance)).findLast((own) => own.kind === 'drop' && isNamed(own));
    if (drop)
      throw usage(
        `${instance.files.location.path} has no space "${name}". The logs drop it${drop.time ? ` at ${drop.time}` : ''}; --until ${drop.point} gives its rows as they were just before`,
      );
  }
  return requireSpace(instance, name);
}

async function dumpFrom(instance: Instance, spaceName: string, sink: RowSink): Promise<DumpOutcome> {
  const facts = newReading(instance);
  if (instance.spaces.length === 0) return { damage: damageIn(instance, facts), whyNotRead: undefined };
  const space = await requireLiveSpace(instance, spaceName);
  const whyNotRead = whyUnreadable(instance, space);
  if (whyNotRead) return { damage: damageIn(instance, facts), whyNotRead };
  instance.workspace.onPause(async () => sink.drain?.());
  const order = isTouchedByLog(instance, space) ? new PrimaryOrder(instance, new Map([[space.id, space]])) : undefined;
  await eachLiveRow(
    instance,
    [space],
    (id, tuple) => (order ? order.add(id, tuple) : sink.row(tuple.bytes.subarray(tuple.start, tuple.end))),
    facts,
  );
  await order?.drain((_, bytes, start, end) => sink.row(bytes.subarray(start, end)));
  const doubt = facts.spellings.isInDoubt(space.id) ? spellingDoubt(space) : facts.unknownRows[0]?.text;
  const unread = unreadWrites(instance.files.location).map(({ reason }) => reason);
  const note = instance.leftOut?.endsSooner ? endsSooner(instance.vclock, instance.time) : undefined;
  return { damage: damageIn(instance, facts), whyNotRead, doubt, unread, note };
}

/** Passes on the live rows of one space in the order of its primary index. */
export function dump(path: string, spaceName: string, sink: RowSink, options: ReadOptions = {}): Promise<DumpOutcome> {
  const needs = (instance: Instance): Space[] =>
    [findSpace(instance, spaceName) ?? []].flat().filter((space) => !whyUnreadable(instance, space));
  return Workspace.with(options, (workspace) =>
    withWholeInstance(requireSnapshot(locateOne(path, options)), options, workspace, {
      needs,
      // A row that has been passed on cannot be taken back, so the files are checked first.
      look: async (instance) => ({ damage: await damageOnDisk(instance, needs(instance)) }),
      finish: (instance) => dumpFrom(instance, spaceName, sink),
    }),
  );
}
