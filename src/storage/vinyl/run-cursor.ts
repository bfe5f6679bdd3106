/** Moves through a run, and searches it exactly as a server does, so that a broken order misleads both alike. */
import type { Page, Run, Statement } from './run.js';

/** Negative when the key that is sought sorts before `key`. */
export type Probe = (key: Buffer) => number;

export type PageSource = (run: Run, number: number) => Page | undefined;

const CACHED_BYTES = 2 * 2 ** 20;

/** Keeps the pages that were used last. */
export function pageCache(): PageSource {
  const pages = new Map<number, Page>();
  let bytes = 0;
  return (run, number) => {
    const key = run.id * 2 ** 24 + number;
    const cached = pages.get(key);
    const page = cached ?? run.page(number, false);
    if (!page) return undefined;
    if (cached) pages.delete(key);
    else bytes += page.bytes.length;
    pages.set(key, page);
    if (bytes <= CACHED_BYTES) return page;
    const [oldestKey, oldest] = pages.entries().next().value!;
    pages.delete(oldestKey);
    bytes -= oldest.bytes.length;
    return page;
  };
}

export class RunCursor {
  page = 0;
  row = 0;
  /** Undefined past the end. */
  statement: Statement | undefined;
  #current: Page | undefined;

  constructor(
    readonly run: Run,
    readonly pages: PageSource = (from, number) => from.page(number, true),
  ) {}

  /** Unreadable pages are passed over. */
  moveTo(page: number, row: number): this {
    for (; page < this.run.index.pageCount; page++, row = 0) {
      if (page !== this.page || !this.#current) this.#current = this.pages(this.run, page);
      this.page = page;
      if (this.#current && row < this.#current.length) break;
    }
    this.page = page;
    this.row = row;
    this.statement = page < this.run.index.pageCount ? this.#current!.at(row) : undefined;
    return this;
  }

  next(): this {
    return this.moveTo(this.page, this.row + 1);
  }

  /** Moves to the first statement that is not below the probe, and tells whether an equal key was met. */
  seek(probe: Probe): boolean {
    let met = false;
    const lowerBound = (low: number, high: number, keyAt: (n: number) => Buffer, bias: number): number => {
      while (low < high) {
        const middle = (low + high - bias) >> 1;
        const result = probe(keyAt(middle));
        met ||= result === 0;
        if (result > 0) low = middle + 1;
        else high = middle;
      }
      return low;
    };
    // Pages are known by their first keys, so the key may be in the page before the first that is not below it.
    const number = Math.max(0, lowerBound(0, this.run.index.pageCount, (n) => this.run.index.minKeyOf(n), 1) - 1);
    const page = (this.#current = number < this.run.index.pageCount ? this.pages(this.run, number) : undefined);
    this.page = number;
    this.moveTo(number, page ? lowerBound(0, page.length, (n) => page.at(n).key, 0) : 0);
    return met;
  }

  isBefore(other: { page: number; row: number }): boolean {
    return this.page < other.page || (this.page === other.page && this.row < other.row);
  }
}
