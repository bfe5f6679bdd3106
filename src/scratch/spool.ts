/** Append-only records, split into partitions that are each small enough to work on in memory. */
import { Writer } from '../msgpack/writer.js';
import { powerOfTwo } from '../util.js';
import { MIB } from './budget.js';
import type { Workspace } from './workspace.js';

/** For each partition, the address and length of each page in turn. */
export type Pages = number[][];

/** A power of two that cuts `bytes` into pieces of about `piece`. */
export const partitionsFor = (bytes: number, piece: number): number => powerOfTwo(bytes / piece, 1, 2048);

export class Spool {
  #pages: Pages = [];
  readonly #open: (Writer | undefined)[];
  readonly #pageSize: number;

  constructor(
    readonly workspace: Workspace,
    readonly partitions: number,
  ) {
    this.#open = new Array<undefined>(partitions).fill(undefined);
    this.#pageSize = Math.min(32768, Math.max(2048, (2 * MIB) / partitions));
  }

  /** The writer for one more record of about `size` bytes, in the partition that `hash` picks. */
  append(hash: number, size: number): Writer {
    const partition = hash & (this.partitions - 1);
    const page = (this.#open[partition] ??= new Writer(256));
    if (page.length + size > this.#pageSize) this.#flush(partition, page);
    return page;
  }

  #flush(partition: number, page: Writer): void {
    if (page.length > 0) (this.#pages[partition] ??= []).push(this.workspace.put(page.bytes, page.length), page.length);
    if (page.bytes.length > 2 * this.#pageSize) page.bytes = Buffer.allocUnsafe(this.#pageSize);
    page.clear();
  }

  /** Everything appended so far; the spool starts again. */
  seal(): Pages {
    this.#open.forEach((page, partition) => page && this.#flush(partition, page));
    this.#open.fill(undefined);
    const pages = this.#pages;
    this.#pages = [];
    return pages;
  }
}

export function joinPages(all: Pages[]): Pages {
  const joined: Pages = [];
  for (const pages of all) pages.forEach((list, i) => (joined[i] = (joined[i] ?? []).concat(list)));
  return joined;
}

export const bytesIn = (list: number[] = []): number => list.reduce((total, n, i) => total + (i % 2 ? n : 0), 0);

/** The pages of one partition. Each is valid until the next is asked for. */
export function* readPages(workspace: Workspace, list: number[] = []): Generator<Buffer> {
  let buffer = Buffer.alloc(0);
  const room = (length: number): Buffer => (buffer.length >= length ? buffer : (buffer = Buffer.allocUnsafe(length)));
  for (let i = 0; i < list.length; i += 2) yield workspace.get(list[i]!, list[i + 1]!, room);
}
