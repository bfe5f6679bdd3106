/**
 * Works out what damage in the logs costs. Each write has the next LSN of its replica, and each log's header tells
 * where the one before it ended:
 *
 *   0.xlog     1:1 ... 1:40   bad block   1:61 ... 1:99     1:41 to 1:60 are lost
 *   99.xlog    1:100          bad block                     nothing is, since the next log starts at 1:100
 *   100.xlog   1:101          bad block                     any number may be: no later header tells
 */
import { isBlankFrom } from '../files/blank-end.js';
import type { Damage, DamageCause, DamageSink, LostWrites } from '../files/damage.js';
import type { LogEntry } from '../files/pin.js';
import type { Vclock } from '../files/vclock.js';

/** Past these the replay has counted the write, and not applied it. */
const ABOUT_A_ROW: DamageCause[] = ['bad-row', 'unknown-row'];

export class LogLosses {
  /** What has been met since the last sound header. */
  #open: Damage[] = [];
  #missing: LostWrites[] = [];
  #wholeUntil: Vclock | undefined;

  constructor(readonly report: DamageSink) {}

  get hasOpenDamage(): boolean {
    return this.#open.length > 0;
  }

  /** `vclock` is how far the logs have been read. */
  add(damage: Damage, vclock: Vclock): void {
    if (ABOUT_A_ROW.includes(damage.cause)) return this.report(damage);
    this.#open.push({ ...damage, wholeUntil: this.#wholeUntil ?? { ...vclock } });
  }

  /** After damage, a replica's LSNs have jumped. */
  miss(writes: LostWrites): void {
    const last = this.#open.at(-1)!;
    last.lostWrites = [...(last.lostWrites ?? []), writes];
    this.#wholeUntil ??= this.#open[0]!.wholeUntil;
    this.#missing.push(writes);
  }

  /** At a sound header. Where no write is missing up to there, the damage held none. */
  settle(): void {
    this.#close((damage) => damage.salvage ?? (damage.cause === 'foreign-file' ? 'stranger' : 'no-write-missing'));
  }

  /** At the end of the logs, which is at `signature`. */
  finish(entries: readonly LogEntry[], signature: number): void {
    this.#close(({ cause, file, offset, salvage }) => {
      const entry = entries.find(({ path }) => path === file);
      if (salvage !== undefined || !entry) return salvage;
      // With the name that the next log would have, it may have been copied over that log.
      if (cause === 'foreign-file')
        return entry.named !== signature && entries.some((own) => own.file) ? 'stranger' : undefined;
      // A log whose name is past the last write shows that a whole log before it is lost.
      const mayBeBlank = (cause === 'bad-header' || cause === 'bad-block') && entry === entries.at(-1);
      return mayBeBlank && entry.named <= signature && isBlankFrom(file, offset) ? 'blank-end' : undefined;
    });
  }

  #close(salvageOf: (damage: Damage) => Damage['salvage']): void {
    for (const { wholeUntil, ...damage } of this.#open) {
      const salvage = this.#missing.length > 0 ? undefined : salvageOf(damage);
      this.report({ ...damage, salvage, ...(!salvage && wholeUntil && { wholeUntil }) });
    }
    [this.#open, this.#missing] = [[], []];
  }
}
