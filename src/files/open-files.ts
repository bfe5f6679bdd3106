/** The files that one reading holds open. */
import { SpacecheckError, isBadData } from '../errors.js';
import { BlockReader } from './block-reader.js';
import type { Damage, DamageSink } from './damage.js';
import {
  type DataFile,
  type FileType,
  type Header,
  MAX_HEADER_BYTES,
  closeFile,
  openDataFile,
  readAt,
  unpackFile,
} from './data-file.js';
import { affordableFiles } from './descriptors.js';

export const isMissing = (error: unknown): boolean => error instanceof SpacecheckError && error.code === 'NOT_FOUND';

/** Where the first block is, if it stands right behind what is left of a header, which ends with two line breaks. */
function firstBlockIn(file: DataFile): number | undefined {
  const blocks = new BlockReader(file, () => undefined, 0, Math.min(file.size, MAX_HEADER_BYTES));
  if (!blocks.next(false) || blocks.offset < 2) return undefined;
  const before = Buffer.alloc(2);
  readAt(file, before, 2, blocks.offset - 2);
  return before.includes('\n') ? blocks.offset : undefined;
}

export class OpenFiles {
  readonly #held: DataFile[] = [];

  constructor(readonly tempDir: string) {}

  /** `known` stands in for the file's own header. */
  async open(path: string, type: FileType, onDamage: DamageSink, known?: Header): Promise<DataFile> {
    const file = openDataFile(path, type, known && { ...known, type });
    if (type === 'SNAP' || file.packing || this.#held.length < affordableFiles()) this.#held.push(file);
    else closeFile(file);
    const problem = await unpackFile(file, this.tempDir);
    if (problem) onDamage({ cause: 'truncated', file: path, offset: file.size, message: problem });
    return file;
  }

  /** For a file whose header has a `problem`. With a neighbour's header in its place, its blocks may still be read. */
  async openLike(
    neighbour: Header | undefined,
    path: string,
    type: FileType,
    problem: string,
    onDamage: DamageSink,
  ): Promise<DataFile | undefined> {
    const damage: Damage = { cause: 'bad-header', file: path, offset: 0, message: problem };
    const file =
      neighbour &&
      (await this.open(path, type, onDamage, neighbour).catch((error: unknown) => {
        if (!isBadData(error)) throw error;
      }));
    const bodyOffset = file && firstBlockIn(file);
    onDamage(bodyOffset ? { ...damage, salvage: 'header' } : damage);
    return file && bodyOffset ? Object.assign(file, { bodyOffset }) : undefined;
  }

  /** A file that is missing or has a bad header is damage; one that may not be read stops the run. */
  async tryOpen(path: string, type: FileType, onDamage: DamageSink, neighbour?: Header): Promise<DataFile | undefined> {
    try {
      return await this.open(path, type, onDamage);
    } catch (error) {
      if (isBadData(error))
        return this.openLike(neighbour, path, type, error.message.replace(`${path}: `, ''), onDamage);
      if (!isMissing(error)) throw error;
      const owner = type === 'RUN' || type === 'INDEX' ? 'metadata log' : 'directory';
      onDamage({
        cause: 'missing-file',
        file: path,
        offset: 0,
        message: `the ${owner} names this file, but it is not there`,
      });
      return undefined;
    }
  }

  close(): void {
    for (const file of this.#held.splice(0)) closeFile(file);
  }
}
