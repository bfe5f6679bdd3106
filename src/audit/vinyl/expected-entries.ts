/** Fingerprints of a secondary index's entries: those that its runs hold, and those that live rows need. */
import type { TupleView } from '../../msgpack/tuple.js';
import { Writer } from '../../msgpack/writer.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { KeyReader } from '../../schema/keys.js';
import type { Index } from '../../schema/model.js';
import type { Workspace } from '../../scratch/workspace.js';
import { KeySpool } from '../keys/collisions.js';

/** What a fingerprint in a tree's spool stands for. The first of equal ones is the newest statement. */
export const EntryTag = { present: 0, deleted: 1, expected: 2 } as const;
export const TAG_MASK = 3;

export const entryFingerprint = (into: Fingerprint, key: Buffer, length: number): Fingerprint =>
  into.start(1).bytes(key, 0, length).finish();

export class ExpectedEntries {
  readonly spool: KeySpool;
  readonly #keys: KeyReader;
  readonly #entry = new Writer();
  readonly #fingerprint = new Fingerprint();

  constructor(index: Index, workspace: Workspace, partitions: number) {
    this.spool = new KeySpool(workspace, partitions);
    this.#keys = new KeyReader(index.entryParts);
  }

  add(entry: Buffer, length = entry.length): void {
    this.spool.add(entryFingerprint(this.#fingerprint, entry, length), EntryTag.expected, TAG_MASK);
  }

  /** Each entry of a row that the log has not touched. */
  addRow(tuple: TupleView): void {
    for (let more = this.#keys.first(tuple); more; more = this.#keys.next()) {
      const { bytes, length } = this.#keys.write(this.#entry.clear());
      this.add(bytes, length);
    }
  }
}
