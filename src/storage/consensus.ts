/** The election and synchronous-queue state that ends a snapshot, moved forward by the log. */
import { Key, type Row, RowType } from '../files/row.js';
import * as mp from '../msgpack/cursor.js';
import { Writer } from '../msgpack/writer.js';

/** The body of a confirm, rollback, promote or demote. */
export function decodeSynchro({ bytes, bodyAt }: Row): {
  owner: number;
  lsn: number;
  term: number;
  vclockAt: number | undefined;
} {
  const entries = mp.entriesAt(bytes, bodyAt);
  const number = (key: number): number => (entries.has(key) ? mp.uintAt(bytes, entries.get(key)!) : 0);
  return {
    owner: number(Key.replica),
    lsn: number(Key.lsn),
    term: number(Key.term),
    vclockAt: entries.get(Key.vclock),
  };
}

export class Consensus {
  /** The body of the last election row: each one holds the whole state. */
  election: Buffer | undefined;
  /** Whether a snapshot has these rows after the user's spaces rather than before them. */
  comesLast = false;
  /** Absent until a release that has queue owners writes a snapshot or logs a promotion. */
  #queue: { owner: number; term: number } | undefined;
  readonly #confirmed = new Map<number, number>();
  #keepsVclock = false;

  record(row: Row, inSnapshot: boolean): void {
    if (row.type === RowType.raft) {
      this.election = mp.copyOf(row.bytes, row.bodyAt, row.end);
      return;
    }
    const { owner, lsn, term, vclockAt } = decodeSynchro(row);
    if (vclockAt !== undefined) {
      this.#keepsVclock = true;
      for (const [id, at] of mp.entriesAt(row.bytes, vclockAt)) this.#confirmed.set(id, mp.uintAt(row.bytes, at));
    }
    if (row.type !== RowType.rollback && owner !== 0)
      this.#confirmed.set(owner, Math.max(lsn, this.#confirmed.get(owner) ?? 0));
    if (inSnapshot) this.#queue = { owner, term };
    else if (row.type === RowType.promote || row.type === RowType.demote) {
      const newOwner = row.type === RowType.promote ? row.replica : 0;
      this.#queue = { owner: newOwner, term: Math.max(term, this.#queue?.term ?? 0) };
    }
  }

  /** The id of the replica that was promoted, or 0. */
  get queueOwner(): number {
    return this.#queue?.owner ?? 0;
  }

  /** The body of the promote row that a snapshot of this state has. */
  queue(): Buffer | undefined {
    if (!this.#queue) return undefined;
    const { owner, term } = this.#queue;
    const body = new Writer()
      .map(this.#keepsVclock ? 4 : 3)
      .integer(Key.replica)
      .integer(owner);
    body
      .integer(Key.lsn)
      .integer(this.#confirmed.get(owner) ?? 0)
      .integer(Key.term)
      .integer(term);
    if (this.#keepsVclock) {
      const components = [...this.#confirmed].filter(([, lsn]) => lsn > 0).sort(([a], [b]) => a - b);
      body.integer(Key.vclock).map(components.length);
      for (const [id, lsn] of components) body.integer(id).integer(lsn);
    }
    return body.take();
  }
}
