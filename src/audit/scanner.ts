/** One thread's share of the memtx audit. Every thread runs the same steps and takes units from one counter. */
import type { RuleSet } from '../rules/rule-sets.js';
import type { Pages } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import { MemtxReader, type MemtxSource, type RowVisitor } from '../storage/memtx.js';
import { OtherReleases } from '../storage/other-releases.js';
import { type FactsData, ReadFacts } from '../storage/read-facts.js';
import { KeySpool, type Suspects, markCollisions } from './keys/collisions.js';
import { GroupJudge } from './keys/duplicates.js';
import { SuspectSpool, confirmSuspects } from './keys/suspects.js';
import { share } from './pool.js';
import { countDivergence } from './recovery/divergences.js';
import { SpaceCheck, type Subject } from './space-check.js';
import { type Listing, Tallies } from './tally.js';

/** Plain data. */
export interface ScanSetup {
  source: MemtxSource;
  subjects: Subject[];
  ruleSets: readonly RuleSet[];
  listing: Listing;
  partitions: number;
  suspects: Suspects;
  /** How many items of the current step have been taken. */
  taken: Int32Array;
}

export interface ScanResult {
  tallies: Tallies['data'];
  facts: FactsData;
}

export class Scanner {
  readonly #facts = new ReadFacts();
  readonly #tallies: Tallies;
  readonly #reader: MemtxReader;
  readonly #keys: KeySpool;
  /** Where each subject is in the setup's list: by space id, and for former spaces by their own number. */
  readonly #places = { current: new Map<number, number>(), former: new Map<number, number>() };
  readonly #checks: (SpaceCheck | undefined)[] = [];
  #last: { spaceId: number; former: number | undefined; place: number } = { spaceId: -1, former: undefined, place: 0 };

  constructor(
    readonly setup: ScanSetup,
    readonly workspace: Workspace,
  ) {
    this.#tallies = new Tallies(setup.listing);
    setup.subjects.forEach(({ space, former }, place) =>
      former === undefined ? this.#places.current.set(space.id, place) : this.#places.former.set(former, place),
    );
    const others = new OtherReleases(setup.ruleSets, (divergence) => {
      const { space, former } = divergence.owner;
      countDivergence(this.#tallies.of(former), setup.subjects[this.#placeOf(space.id, former)]!.space, divergence);
    });
    this.#reader = this.#newReader(this.#facts, others);
    this.#keys = new KeySpool(workspace, setup.partitions);
  }

  #newReader(facts: ReadFacts, others?: OtherReleases): MemtxReader {
    const { workspace, setup } = this;
    const wanted = { spaceIds: new Set(this.#places.current.keys()), former: new Set(this.#places.former.keys()) };
    return new MemtxReader(setup.source, wanted, { workspace, source: setup.ruleSets[0]!, facts, others });
  }

  #share(count: number, work: (item: number) => Promise<void> | void): Promise<void> {
    return share(this.setup.taken, count, this.workspace, work);
  }

  /** Rows come in long runs of one space. */
  #placeOf(spaceId: number, former: number | undefined): number {
    if (spaceId !== this.#last.spaceId || former !== this.#last.former)
      this.#last = {
        spaceId,
        former,
        place: (former === undefined ? this.#places.current.get(spaceId) : this.#places.former.get(former))!,
      };
    return this.#last.place;
  }

  #checkAt(place: number): SpaceCheck {
    const { subjects, ruleSets } = this.setup;
    return (this.#checks[place] ??= new SpaceCheck(
      subjects[place]!,
      ruleSets,
      this.#tallies.of(subjects[place]!.former),
    ));
  }

  /** Checks the rows of one phase, and returns those that it diverted to later ones. */
  async scan(units: number[], diverted: Pages[]): Promise<Pages[]> {
    const mask = this.setup.suspects.units.length - 1;
    let unit = 0;
    const visit: RowVisitor = (spaceId, tuple, former) =>
      this.#checkAt(this.#placeOf(spaceId, former)).check(tuple, this.#keys, unit, mask);
    await this.#share(units.length, (item) => this.#reader.read((unit = units[item]!), diverted, visit));
    return this.#reader.diverter.spools.seal();
  }

  sealKeys(): Promise<Pages> {
    return Promise.resolve(this.#keys.seal());
  }

  collide(keys: Pages): Promise<void> {
    return this.#share(keys.length, (partition) =>
      markCollisions(this.workspace, keys[partition], this.setup.suspects),
    );
  }

  /** Reads some units again for their rows alone; what else is in them is known by now. */
  async collect(units: number[], diverted: Pages[], partitions: number): Promise<Pages> {
    const reader = this.#newReader(new ReadFacts());
    reader.diverter.keeps = false;
    const spool = new SuspectSpool(this.workspace, partitions);
    const visit: RowVisitor = (spaceId, tuple, former) => {
      const place = this.#placeOf(spaceId, former);
      this.#checkAt(place).collect(tuple, this.setup.suspects.filter, spool, place);
    };
    await this.#share(units.length, (item) => reader.read(units[item]!, diverted, visit));
    return spool.seal();
  }

  confirm(suspects: Pages): Promise<void> {
    const { subjects, ruleSets } = this.setup;
    const judges = subjects.map(({ space, former }) => new GroupJudge(space, ruleSets, this.#tallies.of(former)));
    return this.#share(suspects.length, (partition) => confirmSuspects(this.workspace, suspects[partition], judges));
  }

  result(): Promise<ScanResult> {
    return Promise.resolve({ tallies: this.#tallies.data, facts: this.#facts.data });
  }
}
