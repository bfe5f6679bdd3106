/** When each replica made its writes: a few of them, spread over the logs, and the last. */

/** An LSN, and its time in seconds by the clock of the replica that made the write. */
export type TimedWrite = [lsn: number, time: number];

const MOST_KEPT = 16;
const FIRST_STEP_SECONDS = 0.1;

class OfReplica {
  kept: TimedWrite[] = [];
  step = FIRST_STEP_SECONDS;
  nextTime = 0;
  lastLsn = 0;
  lastTime = 0;
  turns = 0;

  keep(lsn: number, time: number): void {
    if (this.kept.length === MOST_KEPT) {
      this.kept = this.kept.filter((_, i) => i % 2 === 0);
      this.step = Math.max(2 * this.step, (time - this.kept[0]![1]) / MOST_KEPT);
    }
    this.kept.push([lsn, time]);
    this.nextTime = time + this.step;
  }
}

export class WriteTimes {
  readonly #replicas: (OfReplica | undefined)[] = [];
  #lastWriter = 0;

  see(replica: number, lsn: number, time: number): void {
    const own = (this.#replicas[replica] ??= new OfReplica());
    if (time >= own.nextTime) own.keep(lsn, time);
    own.lastLsn = lsn;
    own.lastTime = time;
    if (replica === this.#lastWriter || replica === 0) return;
    own.turns++;
    this.#lastWriter = replica;
  }

  /** The replicas that have written more than once, with another's writes in between. */
  get takingTurns(): number[] {
    return this.#replicas.flatMap((own, id) => (own && own.turns > 1 ? [id] : []));
  }

  /** By replica id, oldest first. */
  get all(): Record<number, TimedWrite[]> {
    const all: Record<number, TimedWrite[]> = {};
    this.#replicas.forEach((own, id) => {
      if (own) all[id] = [...own.kept.filter(([lsn]) => lsn < own.lastLsn), [own.lastLsn, own.lastTime]];
    });
    return all;
  }
}
