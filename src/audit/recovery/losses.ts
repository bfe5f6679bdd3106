/** What is known of the rows that were at a damaged place. */
import { SpacecheckError, isBadData } from '../../errors.js';
import { BlockReader } from '../../files/block-reader.js';
import type { Damage } from '../../files/damage.js';
import { closeFile, openDataFile } from '../../files/data-file.js';
import { Row, RowType, eachRow } from '../../files/row.js';
import { RunIndex } from '../../files/run-index.js';
import { show } from '../../msgpack/display.js';
import { viewOf } from '../../msgpack/tuple.js';
import { keyOf } from '../../schema/keys.js';
import type { Space } from '../../schema/model.js';
import type { Instance } from '../../storage/instance.js';
import type { Loss } from '../report-types.js';

interface StoredRow {
  spaceId: number;
  tuple: Buffer;
}

/** The rows on either side of a damaged place. */
interface Hole {
  before: StoredRow | undefined;
  after: StoredRow | undefined;
}

interface SnapshotMap {
  /** By the offset of the damage. */
  holes: Map<number, Hole>;
  spacesWithRows: Set<number>;
}

function mapSnapshot({ files }: Instance): SnapshotMap {
  const map: SnapshotMap = { holes: new Map(), spacesWithRows: new Set() };
  let before: StoredRow | undefined;
  let open: Hole[] = [];
  const blocks = new BlockReader(files.snapshot, ({ offset }) => {
    open.push({ before, after: undefined });
    map.holes.set(offset, open.at(-1)!);
  });
  const row = new Row();
  while (blocks.next()) {
    eachRow(blocks, row, ({ type, spaceId, tuple, end }) => {
      if (type !== RowType.insert) return;
      map.spacesWithRows.add(spaceId);
      for (const hole of open) hole.after = { spaceId, tuple: tuple.copy() };
      if (open.length > 0) open = [];
      if (end === blocks.end) before = { spaceId, tuple: tuple.copy() };
    });
  }
  blocks.requireMarker();
  return map;
}

/** A snapshot has a tree's rows in the order of their keys, and those of a hash in no order. */
function keyIn(space: Space | undefined, row: StoredRow | undefined): string | null {
  const primary = space?.indexes[0];
  if (primary?.kind !== 'tree' || row?.spaceId !== space!.id) return null;
  try {
    return show(keyOf(primary.parts, viewOf(row.tuple)));
  } catch (error) {
    if (isBadData(error)) return null;
    throw error;
  }
}

/** A snapshot has each space in one piece. A hole between two may have swallowed others, which then show no row. */
function lossInSnapshot({ spaces, memtx }: Instance, { holes, spacesWithRows }: SnapshotMap, offset: number): Loss[] {
  const hole = holes.get(offset);
  if (!hole) return [];
  const { before, after } = hole;
  const isWithinOne = before !== undefined && before.spaceId === after?.spaceId;
  const mayBeSwallowed = ({ id, engine, name }: Space): boolean =>
    !isWithinOne &&
    engine === 'memtx' &&
    memtx.snapshotSpaces.has(id) &&
    !spacesWithRows.has(id) &&
    !name.startsWith('_');
  return spaces
    .filter((space) => space.id === before?.spaceId || space.id === after?.spaceId || mayBeSwallowed(space))
    .map((space) => ({ space: space.name, fromKey: keyIn(space, before), toKey: keyIn(space, after) }));
}

function pagesOf(run: string): RunIndex | undefined {
  try {
    const file = openDataFile(run.replace(/run$/, 'index'), 'INDEX');
    closeFile(file);
    return RunIndex.read(file, () => undefined);
  } catch (error) {
    if (error instanceof SpacecheckError) return undefined;
    throw error;
  }
}

/** The page index has the first key of each page. */
function lossInRun(space: Space, { cause, file, offset, indexId }: Damage): Loss {
  const pages = file.endsWith('.run') && indexId === 0 && cause !== 'bad-page-index' ? pagesOf(file) : undefined;
  if (!pages) return { space: space.name, fromKey: null, toKey: null };
  let page = 0;
  while (page + 1 < pages.pageCount && pages.page(page + 1).offset <= offset) page++;
  const isOnePage = cause === 'bad-checksum' && page + 1 < pages.pageCount;
  return {
    space: space.name,
    fromKey: show(pages.minKeyOf(page)),
    toKey: show(isOnePage ? pages.minKeyOf(page + 1) : pages.maxKey),
  };
}

/** Returns a function from a place that loses rows to their spaces and keys. The snapshot is read once, if at all. */
export function lossesIn(instance: Instance): (damage: Damage) => Loss[] {
  let map: SnapshotMap | undefined;
  return (damage) => {
    const space = instance.spaces.find(({ id }) => id === damage.spaceId);
    if (space) return [lossInRun(space, damage)];
    if (damage.file !== instance.files.snapshot.path) return [];
    return lossInSnapshot(instance, (map ??= mapSnapshot(instance)), damage.offset);
  };
}
