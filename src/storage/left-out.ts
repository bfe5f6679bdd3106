/** What a reading with `--until` leaves out. */
import { type Row, RowType, isWrite } from '../files/row.js';
import { decodeRow } from '../schema/decode.js';
import { SystemSpace } from '../schema/model.js';
import { idNamedBy } from './schema-changes.js';

const EMPTYING: number[] = [SystemSpace.space, SystemSpace.index, SystemSpace.truncate];

export class LeftOut {
  writes = 0;
  /** The logs end before the point, which is a time. */
  endsSooner = false;
  /** Some of the later logs cannot be read, so there may be more. */
  mayBeMore = false;
  /**
   * The rows at the point depend on them. They roll back a synchronous write that a server then still showed, or a
   * trigger has skipped another replica's write, perhaps in favour of one of them.
   */
  isUndecided = false;
  /** The uuids of the replicas that joined in them. */
  readonly members: string[] = [];
  /** The spaces whose rows they may change. */
  readonly spaceIds = new Set<number>();

  add(row: Row): void {
    const { type, spaceId } = row;
    // Vinyl logs those deletes by itself, when it compacts.
    if (!isWrite(type) || spaceId === SystemSpace.deferredDelete) return;
    this.writes++;
    this.spaceIds.add(spaceId);
    if (EMPTYING.includes(spaceId)) this.spaceIds.add(idNamedBy(row));
    if (spaceId === SystemSpace.cluster && type === RowType.insert)
      this.members.push(String(decodeRow(row.tuple.copy())[1]));
  }
}
