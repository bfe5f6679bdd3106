/** Writes the memtx rows and the changed schema as one snapshot at the vclock where the logs end. */
import type { FileWriter } from '../../files/file-writer.js';
import { RowType } from '../../files/row.js';
import { SnapshotWriter } from '../../files/snapshot-writer.js';
import { type TupleView, viewOf } from '../../msgpack/tuple.js';
import { type Space, SystemSpace, isSystemId } from '../../schema/model.js';
import { readableSpaces } from '../../storage/instance.js';
import { PrimaryOrder, eachLiveRow, isTouchedByLog } from '../../storage/rows.js';
import type { Draft } from '../draft.js';

export async function writeSnapshot(draft: Draft, out: FileWriter): Promise<void> {
  const { instance, changes } = draft;
  const { consensus, sequences } = instance;
  const rows = new SnapshotWriter(out, instance.time);
  const stored = readableSpaces(instance).filter(({ engine, indexes }) => engine === 'memtx' && indexes.length > 0);
  const spaces = new Map(stored.map((space) => [space.id, changes.get(space.id)?.after.space ?? space]));
  const transformRow = draft.transformer();
  const edits = new Map(
    draft.systemEdits().map(({ table, before, after }) => [`${table} ${before.toString('latin1')}`, after]),
  );
  const transform = (id: number, tuple: TupleView): TupleView | undefined => {
    const edited = isSystemId(id) && edits.get(`${id} ${tuple.bytes.toString('latin1', tuple.start, tuple.end)}`);
    return edited ? viewOf(edited) : transformRow(id, tuple);
  };
  /** Rows go straight through when the old snapshot already has them in the new primary order. */
  const keepsOrder = (space: Space): boolean => {
    const change = changes.get(space.id);
    const recodesPrimary = space.indexes[0]!.parts.some((part) => change?.recodes(part));
    return !isSystemId(space.id) && !isTouchedByLog(instance, space) && !change?.decisions.has(0) && !recodesPrimary;
  };

  for (const system of [true, false]) {
    const group = stored.filter(({ id }) => isSystemId(id) === system && id !== SystemSpace.sequenceData);
    const direct = new Set(group.filter(keepsOrder).map(({ id }) => id));
    const order = new PrimaryOrder(instance, spaces, draft.server);
    await eachLiveRow(instance, group, (id, original) => {
      const tuple = transform(id, original);
      if (tuple && direct.has(id)) rows.tuple(spaces.get(id)!, tuple.bytes, tuple.start, tuple.end);
      else if (tuple) order.add(id, tuple);
    });
    for (const row of system ? draft.newIndexRows() : []) order.add(SystemSpace.index, viewOf(row));
    if (system && spaces.has(SystemSpace.sequenceData))
      for (const row of sequences.rows()) order.add(SystemSpace.sequenceData, viewOf(row));
    instance.workspace.meter.begin('Writing the snapshot');
    await order.drain((id, bytes, start, end) => rows.tuple(spaces.get(id)!, bytes, start, end));
    if (system === consensus.comesLast) continue;
    rows.state(RowType.raft, consensus.election);
    rows.state(RowType.promote, consensus.queue());
  }
  out.close();
}
