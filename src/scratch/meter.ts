/** How far the current step has come. Threads add to it; a display reads it whenever it likes. */
export class Meter {
  /** The one that is being read. */
  instance = '';
  label = '';
  totalBytes = 0;
  startedMs = 0;

  constructor(readonly counters: BigInt64Array = new BigInt64Array(new SharedArrayBuffer(16))) {}

  /** `totalBytes` is 0 when it is not known. */
  begin(label: string, totalBytes = 0): void {
    Object.assign(this, { label, totalBytes, startedMs: Date.now() });
    this.counters.fill(0n);
  }

  add(bytes: number, rows: number): void {
    Atomics.add(this.counters, 0, BigInt(bytes));
    Atomics.add(this.counters, 1, BigInt(rows));
  }

  get bytes(): number {
    return Number(this.counters[0]);
  }

  get rows(): number {
    return Number(this.counters[1]);
  }
}
