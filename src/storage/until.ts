/**
 * Lets through the logged transactions up to a point, each whole or not at all. For the point 1:11,2:5
 *
 *   1:10              taken
 *   1:11  1:12        left out: one transaction, which ends past the point
 *   1:13              left out, as is all that replica 1 writes from here on
 *   2:5               taken, and the point is reached
 *
 * Two replicas may log the same writes in different orders, and both then give the same ones. A replica that the point
 * does not name is taken until something is left out. A time ends at the first transaction that is stamped later.
 */
import type { Point } from '../files/point.js';
import { Row } from '../files/row.js';
import { type Vclock, signatureOf } from '../files/vclock.js';
import { copyOf } from '../msgpack/cursor.js';

export class UntilGate {
  /** Of what has been let through. */
  readonly vclock: Vclock;
  isReached: boolean;
  #signature: number;
  /** The rows of the open transaction. */
  #held: Buffer[] = [];
  readonly #replicas = new Set<number>();
  #isPast = false;
  /** The replicas that have had a transaction left out. */
  readonly #closed = new Set<number>();
  readonly #row = new Row();

  constructor(
    readonly point: Point,
    start: Vclock,
    readonly take: (row: Row, signature: number) => void,
    readonly leaveOut: (row: Row) => void,
  ) {
    this.vclock = { ...start };
    this.#signature = signatureOf(start);
    this.isReached = this.#hasAllWrites();
  }

  see(row: Row): void {
    if (this.isReached) return this.leaveOut(row);
    const { point } = this;
    this.#isPast ||= 'time' in point ? row.time > point.time : row.lsn > (point.vclock[row.replica] ?? Infinity);
    this.#replicas.add(row.replica);
    if (row.commits) this.commit(row);
    else this.#held.push(copyOf(row.bytes, row.start, row.end));
  }

  /** `last` is the transaction's last row, unless the snapshot has that one already. */
  commit(last?: Row): void {
    const isLate = this.#isPast || this.#followsLateOne();
    const replicas = isLate ? [...this.#replicas] : [];
    const held = this.#held;
    this.abandon();
    for (const id of replicas) this.#closed.add(id);
    try {
      for (const bytes of held) this.#pass(this.#row.load(bytes), isLate);
      if (last) this.#pass(last, isLate);
    } finally {
      this.isReached ||= 'time' in this.point ? isLate : this.#hasAllWrites();
    }
  }

  /** Forgets the open transaction. */
  abandon(): void {
    if (this.#held.length > 0) this.#held = [];
    this.#replicas.clear();
    this.#isPast = false;
  }

  #followsLateOne(): boolean {
    if (this.#closed.size === 0 || 'time' in this.point) return false;
    const { vclock } = this.point;
    const replicas = [...this.#replicas];
    return replicas.some((id) => id in vclock && this.#closed.has(id)) || !replicas.some((id) => id in vclock);
  }

  #hasAllWrites(): boolean {
    if ('time' in this.point) return false;
    for (const key in this.point.vclock) {
      const id = Number(key);
      if ((this.vclock[id] ?? 0) < this.point.vclock[id]! && !this.#closed.has(id)) return false;
    }
    return true;
  }

  #pass(row: Row, isLate: boolean): void {
    if (isLate) return this.leaveOut(row);
    this.#signature += row.lsn - (this.vclock[row.replica] ?? 0);
    this.vclock[row.replica] = row.lsn;
    this.take(row, this.#signature);
  }
}
