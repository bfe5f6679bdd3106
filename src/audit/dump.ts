import type { Damage } from '../files/data-file.js';
import { locateOne } from '../files/locate.js';
import { requireSnapshot } from '../files/lone-file.js';
import { Workspace } from '../scratch/workspace.js';
import { newReading, whyUnreadable } from '../storage/instance.js';
import { withInstance } from '../storage/load.js';
import { PrimaryOrder, eachLiveRow, isTouchedByLog, requireSpace } from '../storage/rows.js';
import { spellingDoubt } from '../storage/spellings.js';
import type { ReadOptions } from './audit-options.js';
import { damageIn } from './recovery/damage.js';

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
}

/** Passes on the live rows of one space in the order of its primary index. */
export function dump(path: string, spaceName: string, sink: RowSink, options: ReadOptions = {}): Promise<DumpOutcome> {
  return Workspace.with(options, (workspace) =>
    withInstance(requireSnapshot(locateOne(path, options)), options.source, workspace, async (instance) => {
      const facts = newReading(instance);
      if (instance.spaces.length === 0) return { damage: damageIn(instance, facts), whyNotRead: undefined };
      const space = requireSpace(instance, spaceName);
      const whyNotRead = whyUnreadable(instance, space);
      if (whyNotRead) return { damage: damageIn(instance, facts), whyNotRead };
      workspace.onPause(async () => sink.drain?.());
      const order = isTouchedByLog(instance, space)
        ? new PrimaryOrder(instance, new Map([[space.id, space]]))
        : undefined;
      await eachLiveRow(
        instance,
        [space],
        (id, tuple) => (order ? order.add(id, tuple) : sink.row(tuple.bytes.subarray(tuple.start, tuple.end))),
        facts,
      );
      await order?.drain((_, bytes, start, end) => sink.row(bytes.subarray(start, end)));
      const doubt = facts.spellings.isInDoubt(space.id) ? spellingDoubt(space) : facts.unknownRows[0]?.text;
      return { damage: damageIn(instance, facts), whyNotRead, doubt };
    }),
  );
}
