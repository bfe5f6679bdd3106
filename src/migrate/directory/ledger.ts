/**
 * What the output must hold: the counts and digests of the input's audit, moved by exactly the rows that the plan
 * adds and removes. The writers do not feed it the rows they copy, so losing one cannot go unnoticed.
 */
import type { Examination } from '../../audit/examine.js';
import { type SpaceTally, addToDigest, digestOf, emptySpaceTally } from '../../audit/tally.js';
import { viewOf } from '../../msgpack/tuple.js';
import { SystemSpace } from '../../schema/model.js';
import { Rewriter } from '../../schema/rewrite.js';
import { readableSpaces } from '../../storage/instance.js';
import { getOrAdd } from '../../util.js';
import type { Draft } from '../draft.js';

export class Ledger {
  readonly #expected = new Map<number, SpaceTally>();

  constructor(readonly draft: Draft) {
    for (const [id, counts] of draft.input.spaces) this.#expected.set(id, { ...counts });
    for (const [id, { counts, removals, recodings }] of draft.changes) {
      this.#expected.set(id, { ...counts });
      const rewriter = new Rewriter(recodings);
      for (const { tuple } of removals.values()) addToDigest(this.#of(id), rewriter.rewrite(viewOf(tuple)), -1);
    }
    for (const { table, before, after } of draft.systemEdits()) {
      addToDigest(this.#of(table), viewOf(before), -1);
      addToDigest(this.#of(table), viewOf(after));
    }
    for (const row of draft.newIndexRows()) addToDigest(this.#of(SystemSpace.index), viewOf(row));
    this.#expected.delete(SystemSpace.sequenceData);
    for (const row of draft.instance.sequences.rows()) addToDigest(this.#of(SystemSpace.sequenceData), viewOf(row));
  }

  #of(id: number): SpaceTally {
    return getOrAdd(this.#expected, id, emptySpaceTally);
  }

  /** The first way in which the output's rows are not the expected ones. */
  discrepancy(output: Examination): string | undefined {
    for (const { id, name } of readableSpaces(this.draft.instance)) {
      const [expected, found] = [this.#of(id), output.spaces.get(id) ?? emptySpaceTally()];
      if (found.rows !== expected.rows) return `${name} has ${found.rows} rows where ${expected.rows} were expected`;
      if (digestOf(found) !== digestOf(expected)) return `the rows of ${name} are not the expected ones`;
    }
    return undefined;
  }
}
