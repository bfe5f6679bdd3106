/**
 * The first look at the rows in a primary tree that is proved plain and holds no upserts, on all threads.
 * Rows that the log may touch are only diverted; the replay checks them.
 */
import { TupleView } from '../../msgpack/tuple.js';
import { RowType } from '../../files/row.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import type { Index } from '../../schema/model.js';
import type { Pages } from '../../scratch/spool.js';
import type { Workspace } from '../../scratch/workspace.js';
import { Diverter, type Overlay } from '../../storage/journal.js';
import type { Layout } from '../../storage/layouts.js';
import { type FactsData, ReadFacts } from '../../storage/read-facts.js';
import { eachOrderedKey } from '../../storage/vinyl/merge.js';
import { ReopenedRuns, type Span } from '../../storage/vinyl/spans.js';
import { KeySpool } from '../keys/collisions.js';
import { share } from '../pool.js';
import { SpaceCheck, type Subject } from '../space-check.js';
import { type Listing, Tally, type TallyData } from '../tally.js';
import { ExpectedEntries } from './expected-entries.js';

/** Plain data. */
export interface StoredRowsSetup {
  subject: Subject;
  primary: Index;
  spans: Span[];
  ruleSets: readonly RuleSet[];
  listing: Listing;
  keyPartitions: number;
  secondaries: { index: Index; partitions: number }[];
  log: { overlay: Overlay; layouts: readonly Layout[]; stages: readonly number[] };
  taken: Int32Array;
}

export interface StoredRowsResult {
  tally: TallyData;
  facts: FactsData;
  keys: Pages;
  /** In the order of `secondaries`. */
  expected: Pages[];
  diverted: Pages[];
}

export class StoredRows {
  constructor(
    readonly setup: StoredRowsSetup,
    readonly workspace: Workspace,
  ) {}

  async check(): Promise<StoredRowsResult> {
    const { workspace } = this;
    const { subject, primary, spans, ruleSets, listing, keyPartitions, secondaries, log, taken } = this.setup;
    const [tally, facts, tuple] = [new Tally(listing), new ReadFacts(), new TupleView()];
    const spaceId = subject.space.id;
    const rows = new SpaceCheck(subject, ruleSets, tally);
    const keys = new KeySpool(workspace, keyPartitions);
    const expected = secondaries.map(({ index, partitions }) => new ExpectedEntries(index, workspace, partitions));
    const diverter = new Diverter(log.overlay, log.layouts, workspace, facts.spellings);
    const runs = new ReopenedRuns((damage) => facts.onDamage({ ...damage, spaceId, indexId: 0 }));
    await share(taken, spans.length, workspace, (place) =>
      eachOrderedKey(runs.openSpan(primary, spans[place]!), ruleSets[0]!, workspace, (versions) => {
        const { type, bytes, tupleStart, tupleEnd } = versions[0]!;
        if (type === RowType.delete) return;
        tuple.load(bytes, tupleStart, tupleEnd);
        if (diverter.divert(log.stages, 0, tuple)) return;
        rows.check(tuple, keys, 0, 1);
        if (tuple.hasExtension) facts.seeValues(spaceId, bytes, tupleStart, tupleEnd);
        for (const entries of expected) entries.addRow(tuple);
      }),
    );
    return {
      tally: tally.data,
      facts: facts.data,
      keys: keys.seal(),
      expected: expected.map((entries) => entries.spool.seal()),
      diverted: diverter.spools.seal(),
    };
  }
}
