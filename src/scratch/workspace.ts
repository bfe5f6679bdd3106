import { randomUUID } from 'node:crypto';
import { closeSync, mkdirSync, openSync, rmSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { ClassicLevel } from 'classic-level';
import { readShortcuts } from '../shortcuts.js';
import { io, ioError, loadModule } from '../errors.js';
import { breathe } from '../util.js';
import { type Budget, MIB, type ResourceOptions, budgetOf } from './budget.js';
import { removeOnExit } from './cleanup.js';
import { readFully, writeFully } from './fd.js';
import { collectBuffers } from './garbage.js';
import { Meter } from './meter.js';
import { removeAbandoned, scratchName } from './abandoned.js';
import { defaultTempDir } from './temp-dir.js';

export type Store = ClassicLevel<Buffer, Buffer>;

/** The part of a workspace that crosses to worker threads. */
export interface SharedWorkspace {
  budget: Budget;
  memory: SharedArrayBuffer;
  /** Bytes taken from the memory and from the file. */
  used: BigInt64Array;
  progress: BigInt64Array;
  tempDir: string;
  /** Made only when something spills. */
  spillDir: string;
  fd: number | undefined;
}

/**
 * Room for what a run must remember: memory up to the budget, then the temporary directory.
 * Pages are addressed in one space, where addresses past the memory's size fall in the spill file.
 */
export class Workspace {
  readonly #pauseListeners = new Set<() => Promise<void>>();
  #spare: Buffer | undefined;
  #store: Promise<Store> | undefined;
  #storeUsers = 0;
  #removeSpillDir: (() => void) | undefined;

  constructor(
    readonly shared: SharedWorkspace,
    readonly meter = new Meter(shared.progress),
  ) {
    readShortcuts();
  }

  static async with<T>(options: ResourceOptions, work: (workspace: Workspace) => Promise<T>): Promise<T> {
    const budget = budgetOf(options);
    const { tempDir = defaultTempDir(), meter = new Meter() } = options;
    const workspace = new Workspace(
      {
        budget,
        memory: new SharedArrayBuffer(0, { maxByteLength: budget.scratchBytes }),
        used: new BigInt64Array(new SharedArrayBuffer(16)),
        progress: meter.counters,
        tempDir,
        spillDir: join(tempDir, scratchName('spill')),
        fd: undefined,
      },
      meter,
    );
    removeAbandoned(tempDir);
    workspace.#removeSpillDir = removeOnExit(workspace.shared.spillDir);
    try {
      if (options.tempDir !== undefined) workspace.#file();
      return await work(workspace);
    } finally {
      await workspace.closeStore();
      if (workspace.shared.fd !== undefined) closeSync(workspace.shared.fd);
      workspace.#removeSpillDir();
    }
  }

  /** The spill file has no name once it is open, so not even SIGKILL leaves it behind. */
  #file(): number {
    return (this.shared.fd ??= io('create a temporary file in', this.shared.tempDir, () => {
      const path = `${this.shared.spillDir}.spill`;
      const fd = openSync(path, 'wx+', 0o600);
      unlinkSync(path);
      return fd;
    }));
  }

  /** Threads must share one spill file, so it is opened before they start. */
  forWorkers(): SharedWorkspace {
    this.#file();
    return this.shared;
  }

  put(bytes: Buffer, length: number): number {
    // Pages start at multiples of eight, so that they can be read as typed arrays.
    const take = (counter: number): number =>
      Number(Atomics.add(this.shared.used, counter, BigInt(Math.ceil(length / 8) * 8)));
    const at = take(0);
    const { memory } = this.shared;
    if (at + length <= memory.maxByteLength) {
      this.#growTo(at + length);
      // `fill` is a plain memcpy, where `copy` into shared memory goes byte by byte.
      Buffer.from(memory, at, length).fill(bytes.subarray(0, length));
      return at;
    }
    const position = take(1);
    io('write a temporary file in', this.shared.tempDir, () => writeFully(this.#file(), bytes, length, position));
    return memory.maxByteLength + position;
  }

  /** The memory grows as it is needed: taking the whole budget at once would cost every small run a collection. */
  #growTo(end: number): void {
    const { memory } = this.shared;
    try {
      if (memory.byteLength < end) memory.grow(Math.min(memory.maxByteLength, Math.ceil(end / MIB) * MIB));
    } catch (error) {
      // Another thread may have grown it further meanwhile.
      if (memory.byteLength < end) throw error;
    }
  }

  /** A page that was `put`. One that comes from the file is read into what `room` returns. */
  get(address: number, length: number, room: (length: number) => Buffer): Buffer {
    const { memory } = this.shared;
    if (address < memory.maxByteLength) return Buffer.from(memory, address, length);
    const page = room(length).subarray(0, length);
    const position = address - memory.maxByteLength;
    io('read a temporary file in', this.shared.tempDir, () => readFully(this.#file(), page, 0, length, position));
    return page;
  }

  /** Runs `work`, then takes back every page that was put meanwhile. */
  async scope<T>(work: () => Promise<T>): Promise<T> {
    const mark = this.shared.used.slice();
    try {
      return await work();
    } finally {
      this.shared.used.set(mark);
    }
  }

  /** A large buffer, the last one given back if that will do: memory that is already resident is not taken twice. */
  borrow(length: number): Buffer {
    const spare = this.#spare;
    this.#spare = undefined;
    return spare && spare.length >= length ? spare : Buffer.allocUnsafe(length);
  }

  giveBack(buffer: Buffer): void {
    this.#spare = buffer;
  }

  /** This thread's LevelDB, for sorted runs. */
  store(): Promise<Store> {
    return (this.#store ??= (async () => {
      const { ClassicLevel } = await loadModule('the native module classic-level', () => import('classic-level'));
      const path = join(this.shared.spillDir, randomUUID());
      io('create a temporary directory in', this.shared.tempDir, () =>
        mkdirSync(path, { recursive: true, mode: 0o700 }),
      );
      // LevelDB maps its open tables into memory: few and small tables keep that within the budget.
      const sizes = { writeBufferSize: MIB, maxFileSize: MIB, maxOpenFiles: 74, cacheSize: MIB, blockSize: 65536 };
      const store: Store = new ClassicLevel(path, { keyEncoding: 'buffer', valueEncoding: 'buffer', ...sizes });
      await this.spilling(store.open());
      return store;
    })());
  }

  /** The store is closed when its last user calls the function returned. That gives back its memory and its files. */
  useStore(): () => Promise<void> {
    this.#storeUsers++;
    return async () => {
      if (--this.#storeUsers === 0) await this.closeStore();
    };
  }

  /** Names the temporary directory in a failure of the store. */
  async spilling<T>(operation: Promise<T>): Promise<T> {
    try {
      return await operation;
    } catch (error) {
      throw ioError('use temporary files in', this.shared.tempDir, (error as Error).cause ?? error);
    }
  }

  async closeStore(): Promise<void> {
    // Whatever went wrong with the store has been reported by its user, and its files are about to go.
    const store = await this.#store?.catch(() => undefined);
    this.#store = undefined;
    await store?.close().catch(() => undefined);
    if (store) rmSync(store.location, { recursive: true, force: true });
  }

  /** Has `listener` called at each pause, until the function returned is called. */
  onPause(listener: () => Promise<void>): () => void {
    this.#pauseListeners.add(listener);
    return () => this.#pauseListeners.delete(listener);
  }

  /** Rows flow through synchronous callbacks; their sources call this every so often so that buffers can drain. */
  async pause(): Promise<void> {
    for (const listener of this.#pauseListeners) await listener();
    collectBuffers();
    await breathe();
  }
}

/** How many bytes a source passes on between pauses. */
export const PAUSE_BYTES = 256 * 1024;
