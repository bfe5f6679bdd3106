/**
 * Sorts records by an order-preserving key, in memory while they fit and through LevelDB once they do not.
 *
 *   record    key length u32 | payload length u32 | key | payload
 *   LevelDB   run u32 | page number u32  ->  a page of sorted records
 *
 * No key may be another key followed only by zero bytes: the two may be taken for equal. Keys of one length are safe,
 * and so are those of `writeSortKey` for one list of parts.
 *
 * LevelDB holds pages rather than single records because a call into it costs more than sorting a record does,
 * and each run has a prefix of its own so that its keys arrive in order and are never compacted twice. Pages are
 * fetched one by one: an iterator for each run would keep a table of each mapped into memory.
 */
import { compareBytes, i32 } from '../msgpack/cursor.js';
import { Writer } from '../msgpack/writer.js';
import { Heap } from './heap.js';
import { PAUSE_BYTES, type Store, type Workspace } from './workspace.js';

const HEADER = 8;
const DIGIT_BYTES = 4;
const PAGE_BYTES = 120_000;
/** A merge holds a page of each run. More runs than this are merged in several rounds. */
const MAX_MERGED_RUNS = 256;
/** A record's number shares a double's 53 bits with 32 bits of its key. */
const MAX_RECORDS = 2 ** 21;
/** What sorting needs for each record besides its bytes. */
const RECORD_OVERHEAD = 16;

const payloadOf = (bytes: Buffer, at: number): number => at + HEADER + i32(bytes, at);
const endOf = (bytes: Buffer, at: number): number => payloadOf(bytes, at) + i32(bytes, at + 4);

/** The key is `bytes[key..payload)` and the payload `bytes[payload..end)`. */
export type RecordVisitor = (bytes: Buffer, key: number, payload: number, end: number) => void;

/** Orders records with equal keys, given where each one's payload starts, and where the key is in `a`. */
export type TieBreaker = (a: Buffer, i: number, b: Buffer, j: number, keyAt: number) => number;

/**
 * Sorts `starts[from..to)` by each key's *digit*: its four bytes at `depth`, padded with zeros. A digit and its
 * record's place share one double in `digits`, so that the native sort of numbers does the work.
 */
function sortByDigit(
  bytes: Buffer,
  starts: Uint32Array,
  digits: Float64Array,
  from: number,
  to: number,
  depth: number,
): void {
  let ascending = true;
  for (let n = from; n < to; n++) {
    const end = payloadOf(bytes, starts[n]!);
    let digit = 0;
    for (let i = 0, at = starts[n]! + HEADER + depth; i < DIGIT_BYTES; i++, at++)
      digit = digit * 256 + (at < end ? bytes[at]! : 0);
    digits[n] = digit * MAX_RECORDS + (n - from);
    if (n > from && digits[n]! < digits[n - 1]!) ascending = false;
  }
  if (ascending) return;
  digits.subarray(from, to).sort();
  const before = starts.slice(from, to);
  for (let n = from; n < to; n++) starts[n] = before[digits[n]! - Math.floor(digits[n]! / MAX_RECORDS) * MAX_RECORDS]!;
}

let nextRun = 0;

const pageKey = (run: number, page: number): Buffer => new Writer(8).bigEndian(run, 4).bigEndian(page, 4).take();

/** Stores sorted records as the pages of one run. */
class RunWriter {
  readonly run = nextRun++;
  readonly page = new Writer(2 * PAGE_BYTES);
  #pages = 0;

  constructor(
    readonly workspace: Workspace,
    readonly store: Store,
  ) {}

  async flush(): Promise<void> {
    if (this.page.length === 0) return;
    await this.workspace.spilling(this.store.put(pageKey(this.run, this.#pages++), this.page.view()));
    this.page.clear();
  }
}

export class Sorter {
  readonly #arena = new Writer(4096);
  #count = 0;
  readonly #runs: number[] = [];
  #leaveStore: (() => Promise<void>) | undefined;
  readonly #capacity: number;
  readonly #stopSpillingAtPauses: () => void;

  /** `share` is the part of the thread's sort budget that this sorter may use. */
  constructor(
    readonly workspace: Workspace,
    readonly tie?: TieBreaker | undefined,
    share = 1,
  ) {
    this.#capacity = Math.floor(workspace.shared.budget.sortBytes * share);
    this.#stopSpillingAtPauses = workspace.onPause(async () => {
      const full = this.#arena.length + this.#count * RECORD_OVERHEAD > this.#capacity;
      if (full || this.#count > MAX_RECORDS / 2) await this.#spill();
    });
  }

  /** One allocation instead of doubling, which would leave the old buffers resident until a collection. */
  #room(): Writer {
    const arena = this.#arena;
    if (arena.length > PAUSE_BYTES && arena.bytes.length < this.#capacity) {
      const grown = this.workspace.borrow(this.#capacity + 8 * PAUSE_BYTES);
      arena.bytes.copy(grown, 0, 0, arena.length);
      arena.bytes = grown;
    }
    return arena;
  }

  add(key: Writer, bytes: Buffer, start = 0, end = bytes.length): void {
    this.#room()
      .int32(key.length)
      .int32(end - start)
      .raw(key.bytes, 0, key.length)
      .raw(bytes, start, end);
    this.#count++;
  }

  /** Whole records, already in the layout above. */
  addRecords(page: Buffer): void {
    const arena = this.#room();
    const at = arena.claim(page.length);
    arena.bytes.fill(page, at, arena.length);
    for (let next = at; next < arena.length; next = endOf(arena.bytes, next)) this.#count++;
  }

  /** Visits every record in order, once. The buffers that it hands out stay as they are until another sorter fills. */
  async drain(visit: RecordVisitor): Promise<void> {
    this.#stopSpillingAtPauses();
    await (this.#runs.length > 0 ? this.#mergeAll(visit) : this.#visitSorted(visit));
    if (this.#arena.bytes.length > this.#capacity) this.workspace.giveBack(this.#arena.bytes);
  }

  async #visitSorted(visit: RecordVisitor): Promise<void> {
    const { bytes } = this.#arena;
    let passed = 0;
    for (const at of this.#sorted()) {
      visit(bytes, at + HEADER, payloadOf(bytes, at), endOf(bytes, at));
      if ((passed += endOf(bytes, at) - at) < PAUSE_BYTES) continue;
      passed = 0;
      await this.workspace.pause();
    }
  }

  #compare(a: Buffer, i: number, b: Buffer, j: number, depth = 0): number {
    const x = payloadOf(a, i);
    const y = payloadOf(b, j);
    const result = compareBytes(a, Math.min(x, i + HEADER + depth), x, b, Math.min(y, j + HEADER + depth), y);
    return result !== 0 || !this.tie ? result : this.tie(a, x, b, y, i + HEADER);
  }

  /** Where the records start, in order: a native sort on four key bytes at a time, deeper only where they tie. */
  #sorted(): Uint32Array {
    const { bytes } = this.#arena;
    const starts = new Uint32Array(this.#count);
    for (let n = 0, at = 0; n < starts.length; n++, at = endOf(bytes, at)) starts[n] = at;
    const digits = new Float64Array(starts.length);
    // What is still to sort, as triples: from, to, and the depth up to which the keys are known to be equal.
    const pending = [0, starts.length, 0];
    while (pending.length > 0) {
      const depth = pending.pop()!;
      const to = pending.pop()!;
      const from = pending.pop()!;
      const range = starts.subarray(from, to);
      const suitsDigits = range.length > 8 && range.length <= MAX_RECORDS;
      if (!suitsDigits || range.every((at) => i32(bytes, at) <= depth)) {
        range.sort((i, j) => this.#compare(bytes, i, bytes, j, depth));
        continue;
      }
      sortByDigit(bytes, starts, digits, from, to, depth);
      this.#settleTies(starts, digits, from, to, depth, pending);
    }
    return starts;
  }

  /** Among records with one digit, two are compared at once, and more go to `pending` for their next digit. */
  #settleTies(
    starts: Uint32Array,
    digits: Float64Array,
    from: number,
    to: number,
    depth: number,
    pending: number[],
  ): void {
    const { bytes } = this.#arena;
    for (let first = from, n = from + 1; n <= to; n++) {
      if (n < to && Math.floor(digits[n]! / MAX_RECORDS) === Math.floor(digits[first]! / MAX_RECORDS)) continue;
      if (n - first === 2) {
        const [i, j] = [starts[first]!, starts[first + 1]!];
        if (this.#compare(bytes, i, bytes, j, depth) > 0) [starts[first], starts[first + 1]] = [j, i];
      } else if (n - first > 2) pending.push(first, n, depth + DIGIT_BYTES);
      first = n;
    }
  }

  async #spill(): Promise<void> {
    if (this.#count === 0) return;
    if (this.#runs.length === 0) this.#leaveStore = this.workspace.useStore();
    const out = new RunWriter(this.workspace, await this.workspace.store());
    const { bytes } = this.#arena;
    const { page } = out;
    // Records that are neighbours both in the arena and in order are copied together.
    let [from, to] = [0, 0];
    for (const at of this.#sorted()) {
      if (at !== to || page.length + to - from >= PAGE_BYTES) {
        if (page.raw(bytes, from, to).length >= PAGE_BYTES) await out.flush();
        from = at;
      }
      to = endOf(bytes, at);
    }
    page.raw(bytes, from, to);
    await out.flush();
    this.#runs.push(out.run);
    this.#arena.clear();
    this.#count = 0;
  }

  async #mergeAll(visit: RecordVisitor): Promise<void> {
    await this.#spill();
    const store = await this.workspace.store();
    while (this.#runs.length > MAX_MERGED_RUNS) {
      const out = new RunWriter(this.workspace, store);
      const some = this.#runs.splice(0, Math.min(MAX_MERGED_RUNS, this.#runs.length - MAX_MERGED_RUNS + 1));
      await this.#merge(store, some, (bytes, key, _, end) => out.page.raw(bytes, key - HEADER, end), out);
      await out.flush();
      this.#runs.push(out.run);
    }
    await this.#merge(store, this.#runs, visit);
    await this.#leaveStore?.();
  }

  /** `out` is the run that `visit` fills, if it fills one. */
  async #merge(store: Store, runs: number[], visit: RecordVisitor, out?: RunWriter): Promise<void> {
    const cursors = runs.map((run) => ({ run, pages: 0, page: Buffer.alloc(0), at: 0 }));
    const turn = async (cursor: (typeof cursors)[number]): Promise<boolean> => {
      const page = await this.workspace.spilling(store.get(pageKey(cursor.run, cursor.pages++), { fillCache: false }));
      if (page) Object.assign(cursor, { page, at: 0 });
      return page !== undefined;
    };
    for (const cursor of cursors) await turn(cursor);
    const heap = new Heap(cursors, (a, b) => this.#compare(a.page, a.at, b.page, b.at));
    for (let cursor = heap.top, passed = 0; cursor; cursor = heap.top) {
      const { page, at } = cursor;
      cursor.at = endOf(page, at);
      visit(page, at + HEADER, payloadOf(page, at), cursor.at);
      if (out && out.page.length >= PAGE_BYTES) await out.flush();
      if ((passed += cursor.at - at) >= PAUSE_BYTES) {
        passed = 0;
        await this.workspace.pause();
      }
      if (cursor.at < page.length || (await turn(cursor))) heap.settle();
      else heap.pop();
    }
  }
}
