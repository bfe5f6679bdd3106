/**
 * Writes the vinyl files of the output. A rebuilt index gets one new run. Any other keeps its run files byte for
 * byte, with one more run for the writes that were only in the log, as a server's dump would have made.
 */
import { closeSync, fsyncSync, mkdirSync, openSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { encode } from '@msgpack/msgpack';
import { io } from '../../errors.js';
import { type DataFile, type FileType, readAt } from '../../files/data-file.js';
import type { FileWriter } from '../../files/file-writer.js';
import { runPath } from '../../files/pin-vinyl.js';
import { fileName, signatureOf } from '../../files/vclock.js';
import { type TreeInfo, writeVylog } from '../../files/vylog.js';
import { formatPath } from '../../msgpack/path.js';
import { isFixedPoint } from '../../rules/field-types.js';
import { compareInTree } from '../../rules/hint.js';
import type { Index, Space } from '../../schema/model.js';
import { MIB } from '../../scratch/budget.js';
import { writeFully } from '../../scratch/fd.js';
import type { Tree } from '../../storage/vinyl/tree.js';
import { VinylSpace } from '../../storage/vinyl/vinyl-space.js';
import { asBuffer } from '../../util.js';
import type { Draft } from '../draft.js';
import { type SortedEntries, entriesAfter, undumpedEntries } from '../entries.js';
import { writeRun } from './run-writer.js';
import type { Staging } from './staging.js';

/** Options that are at their defaults are left out, because older releases refuse those they do not know. */
function encodeParts({ parts }: Index): Buffer {
  const specs = parts.map(({ field, type, collation, nullable, excludeNull, descending, path, scale }) => ({
    field,
    type,
    ...(collation && { collation: collation.id }),
    ...(nullable && { is_nullable: true }),
    ...(excludeNull && { exclude_null: true }),
    ...(descending && { sort_order: 'desc' }),
    ...(path.length > 0 && { path: formatPath(path) }),
    ...(isFixedPoint(type) && { scale }),
  }));
  return asBuffer(encode(specs));
}

export class VinylWriter {
  readonly #signature: number;
  #lastId: number;

  constructor(
    readonly draft: Draft,
    readonly staging: Staging,
    readonly create: (path: string, type: FileType) => FileWriter,
  ) {
    this.#signature = signatureOf(draft.instance.vclock);
    this.#lastId = draft.instance.files.vylog?.state.maxId ?? 0;
  }

  async write(): Promise<void> {
    const { instance } = this.draft;
    const trees: TreeInfo[] = [];
    for (const space of instance.spaces.filter(({ engine }) => engine === 'vinyl')) {
      const vinyl = new VinylSpace(instance, space);
      const changed = this.draft.changes.get(space.id)?.after.space ?? space;
      for (const [i, index] of changed.indexes.entries()) {
        instance.workspace.meter.begin(`Writing ${space.name}.${index.name}`);
        trees.push(
          await instance.workspace.scope(() =>
            this.#writeIndex(vinyl, changed, index, space.indexes[i] && vinyl.tree(space.indexes[i])),
          ),
        );
      }
    }
    if (trees.length === 0) return;
    const log = this.create(join(this.staging.dir, fileName(this.#signature, 'vylog')), 'VYLOG');
    writeVylog(log, trees, () => ++this.#lastId);
    log.close();
  }

  /** `old` is absent for an index that the plan creates. */
  async #writeIndex(vinyl: VinylSpace, space: Space, index: Index, old: Tree | undefined): Promise<TreeInfo> {
    const { instance, changes, ruleSets } = this.draft;
    const change = changes.get(space.id);
    const isRebuilt = change?.rebuilds(index) ?? false;
    const tree = this.#emptyTree(space, index, old?.info);
    if (!old || isRebuilt) {
      await this.#addRun(tree, await entriesAfter(vinyl, change, index, isRebuilt ? ruleSets[1]! : instance.source));
      return tree;
    }
    await this.#keepRuns(tree, old);
    if (old.info.dumpLsn < this.#signature && vinyl.hasUndumpedWrites)
      await this.#addRun(tree, await undumpedEntries(vinyl, index, old));
    return tree;
  }

  /** What the metadata log says of an index that has one range and no run. */
  #emptyTree(space: Space, index: Index, old: TreeInfo | undefined): TreeInfo {
    const createLsn = old && old.createLsn > 0 ? old.createLsn : this.#signature;
    return {
      id: old?.id ?? ++this.#lastId,
      spaceId: space.id,
      indexId: index.id,
      group: Number(space.local),
      parts: encodeParts(index),
      createLsn,
      modifyLsn: Math.max(createLsn, this.#signature),
      dumpLsn: Math.max(this.#signature, old?.dumpLsn ?? 0),
      dropped: false,
      ranges: [{ begin: undefined, end: undefined, slices: [] }],
    };
  }

  async #keepRuns(tree: TreeInfo, old: Tree): Promise<void> {
    tree.ranges = old.info.ranges.map((range) => ({ ...range }));
    for (const { id } of old.runs) {
      const { data, index: pageIndex } = this.draft.instance.files.runs.get(id)!;
      await this.#copy(data, this.#pathOf(tree, id, 'run'));
      await this.#copy(pageIndex!, this.#pathOf(tree, id, 'index'));
    }
  }

  /** The run becomes the newest slice of each range that its keys reach into. No entries make no run. */
  async #addRun(tree: TreeInfo, entries: SortedEntries): Promise<void> {
    if (entries.count === 0) return entries.drain(() => undefined);
    const { server, ruleSets } = this.draft;
    const run = { id: ++this.#lastId, dumpLsn: tree.dumpLsn, dumpCount: 1 };
    const readers = server === ruleSets[0] ? ruleSets : ruleSets.slice(1);
    const [first, last] = await writeRun(entries, tree.dumpLsn, readers, (extension) =>
      this.create(this.#pathOf(tree, run.id, extension), extension === 'run' ? 'RUN' : 'INDEX'),
    );
    const compare = (a: Buffer, b: Buffer): number => compareInTree(entries.tree, entries.under, a, b);
    for (const range of tree.ranges) {
      const { begin, end } = range;
      if ((!begin || compare(begin, last) <= 0) && (!end || compare(first, end) < 0))
        range.slices = [{ run, begin, end }, ...range.slices];
    }
  }

  #pathOf(tree: TreeInfo, run: number, extension: 'run' | 'index'): string {
    const path = runPath(this.staging.dir, tree, run, extension);
    io('create', dirname(path), () => mkdirSync(dirname(path), { recursive: true, mode: 0o700 }));
    return path;
  }

  /** From the open descriptor, since a live server may have deleted the name. */
  async #copy(from: DataFile, path: string): Promise<void> {
    const fd = io('create', path, () => openSync(path, 'wx', this.staging.fileMode));
    const chunk = Buffer.allocUnsafe(Math.min(from.size, MIB));
    try {
      for (let at = 0; at < from.size; at += chunk.length) {
        const length = readAt(from, chunk, Math.min(chunk.length, from.size - at), at);
        io('write', path, () => writeFully(fd, chunk, length));
        await this.draft.instance.workspace.pause();
      }
      io('write', path, () => fsyncSync(fd));
    } finally {
      closeSync(fd);
    }
  }
}
