/** The keys that a search in a vinyl index may meet besides those of the live rows. */
import type { Index, Space } from '../../schema/model.js';
import type { Instance } from '../instance.js';
import { entriesOfRow } from './row-entries.js';
import { RunCursor } from './run-cursor.js';
import { VinylSpace } from './vinyl-space.js';

/** Every key in the runs, and every one that the log writes. Those of live rows are among them. */
export async function eachStaleKey(
  instance: Instance,
  space: Space,
  index: Index,
  visit: (key: Buffer) => void,
): Promise<void> {
  const vinyl = new VinylSpace(instance, space);
  for (const run of vinyl.tree(index)?.runs ?? []) {
    for (const cursor = new RunCursor(run).moveTo(0, 0); cursor.statement; cursor.next()) {
      visit(cursor.statement.key);
      if (cursor.row === 0) await instance.workspace.pause();
    }
  }
  if (vinyl.hasUndumpedWrites)
    await vinyl.eachChange(() => undefined, { onWrite: ({ row }) => entriesOfRow(index, row.tuple).forEach(visit) });
}
