/**
 * The drops and truncations in the logs, from the oldest snapshot on, each with the point just before it.
 *
 * Most releases log a drop as several transactions, and the point lies before all of them:
 *
 *   1:150   insert into orders          the point
 *   1:151   delete from _index          a secondary index
 *   1:152   delete from _index          the primary one, and with it the rows
 *   1:153   delete from _space
 */
import { isBadData } from '../errors.js';
import { BlockReader } from '../files/block-reader.js';
import type { DataFile } from '../files/data-file.js';
import type { Location } from '../files/locate.js';
import { PinnedFiles } from '../files/pin.js';
import { formatTime, vclockAsPoint } from '../files/point.js';
import { Row, RowType, eachRow, isWrite } from '../files/row.js';
import { type Vclock, signatureOf } from '../files/vclock.js';
import { decodeRow } from '../schema/decode.js';
import { SystemSpace, isSystemId } from '../schema/model.js';
import { breathe } from '../util.js';
import { Catalog } from './catalog.js';
import type { Instance } from './instance.js';
import { idNamedBy } from './schema-changes.js';

/** The steps of one drop follow each other sooner than this. */
const STEP_SECONDS = 1;

export interface Emptying {
  kind: 'drop' | 'truncate' | 'drop-primary-index';
  space: string;
  spaceId: number;
  time: string | null;
  /** For `--until`. */
  point: string;
}

class Watcher {
  readonly found: Emptying[] = [];
  readonly #vclock: Vclock;
  #signature: number;
  /** The open transaction's rows, as the replica and the LSN before each. */
  readonly #steps: [replica: number, lsn: number][] = [];
  /** Where the deletes from system spaces began that may be leading up to a drop. */
  #teardown: { vclock: Vclock; time: number } | undefined;
  /** By space id, the signature of its last write. */
  readonly #lastWrites = new Map<number, number>();

  constructor(
    readonly catalog: Catalog,
    start: Vclock,
  ) {
    this.#vclock = { ...start };
    this.#signature = signatureOf(start);
  }

  enter(log: DataFile): void {
    for (const [id, lsn] of Object.entries(log.vclock!)) this.#advance(Number(id), lsn);
    this.#steps.length = 0;
  }

  readonly see = (row: Row): void => {
    const known = this.#vclock[row.replica] ?? 0;
    if (row.lsn <= known) return;
    this.#steps.push([row.replica, known]);
    this.#advance(row.replica, row.lsn);
    try {
      if (isWrite(row.type) && isSystemId(row.spaceId)) this.#seeSystemWrite(row);
      else this.#lastWrites.set(row.spaceId, this.#signature);
    } finally {
      if (row.commits) this.#steps.length = 0;
    }
  };

  #advance(replica: number, lsn: number): void {
    const known = this.#vclock[replica] ?? 0;
    if (lsn <= known) return;
    this.#signature += lsn - known;
    this.#vclock[replica] = lsn;
  }

  #beforeTransaction(): Vclock {
    const vclock = { ...this.#vclock };
    for (const [replica, lsn] of this.#steps.toReversed()) vclock[replica] = lsn;
    return vclock;
  }

  #seeSystemWrite(row: Row): void {
    const { spaceId: table, type, time } = row;
    if (type !== RowType.delete && table !== SystemSpace.sequenceData) this.#teardown = undefined;
    if (type === RowType.delete) {
      const goesOn = this.#teardown !== undefined && time - this.#teardown.time < STEP_SECONDS;
      this.#teardown = { vclock: goesOn ? this.#teardown!.vclock : this.#beforeTransaction(), time };
    }
    if (table === SystemSpace.truncate && type !== RowType.delete) this.#add('truncate', idNamedBy(row), time);
    if (table === SystemSpace.space || table === SystemSpace.index) this.#seeDefinition(row);
  }

  #seeDefinition(row: Row): void {
    const { spaceId: table, time } = row;
    const { id, indexId, before, after } = this.catalog.apply(row);
    if (!before || after) return;
    if (table === SystemSpace.index && indexId === 0) this.#add('drop-primary-index', id, time);
    if (table !== SystemSpace.space) return;
    const last = this.found.findLast(({ spaceId }) => spaceId === id);
    if (last?.kind === 'drop-primary-index') last.kind = 'drop';
    this.#teardown = undefined;
  }

  #add(kind: Emptying['kind'], spaceId: number, time: number): void {
    const definition = this.catalog.row(SystemSpace.space, spaceId);
    const earlier = this.#teardown?.vclock;
    // A write that came between the steps matters more than the indexes that went before it.
    const hasEveryRow = earlier !== undefined && signatureOf(earlier) >= (this.#lastWrites.get(spaceId) ?? 0);
    this.found.push({
      kind,
      space: definition ? String(decodeRow(definition)[2]) : String(spaceId),
      spaceId,
      time: time > 0 ? formatTime(time) : null,
      point: vclockAsPoint(hasEveryRow ? earlier : this.#beforeTransaction()),
    });
  }
}

function readNames(snapshot: DataFile, catalog: Catalog): void {
  const blocks = new BlockReader(snapshot, () => undefined);
  const row = new Row();
  let isPast = false as boolean;
  while (!isPast && blocks.next()) {
    eachRow(blocks, row, ({ type, spaceId }) => {
      if (type !== RowType.insert) return;
      if (spaceId === SystemSpace.space || spaceId === SystemSpace.index) catalog.apply(row);
      isPast ||= !isSystemId(spaceId);
    });
  }
}

async function pinOldest(location: Location, { files, workspace }: Instance): Promise<PinnedFiles> {
  for (const snapshot of files.olderSnapshots.toReversed()) {
    try {
      const detour = { snapshot, usesCheckpointRuns: true, around: [] };
      return await PinnedFiles.open(location, { detour }, workspace.shared.tempDir);
    } catch (error) {
      if (!isBadData(error)) throw error;
    }
  }
  return files;
}

/** Oldest first. Damage is passed over here; it is for the reading of a point to report. */
export async function emptyingsIn(instance: Instance): Promise<Emptying[]> {
  const files = await pinOldest({ ...instance.files.location, vinylDir: undefined }, instance);
  try {
    const catalog = new Catalog(instance.source);
    readNames(files.snapshot, catalog);
    const watcher = new Watcher(catalog, files.snapshot.vclock!);
    const row = new Row();
    instance.workspace.meter.begin('Looking for drops');
    for (const log of files.logs) {
      watcher.enter(log);
      for (const blocks = new BlockReader(log, () => undefined); blocks.next(); await breathe())
        eachRow(blocks, row, watcher.see);
    }
    return watcher.found;
  } finally {
    if (files !== instance.files) files.close();
  }
}
