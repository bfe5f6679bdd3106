/** One thread's share of the memtx audit. Every thread runs the same steps and takes units from one counter. */
import type { Damage } from '../files/data-file.js';
import type { TupleView } from '../msgpack/tuple.js';
import type { RuleSet } from '../rules/rule-sets.js';
import type { Pages } from '../scratch/spool.js';
import type { Workspace } from '../scratch/workspace.js';
import type { Layout } from '../storage/journal.js';
import { MemtxReader, type MemtxSource } from '../storage/memtx.js';
import type { Conflict } from '../storage/conflicts.js';
import { getOrAdd } from '../util.js';
import { conflictRecorder } from './conflicts.js';
import { KeySpool, type Suspects, markCollisions } from './duplicates/collisions.js';
import { GroupJudge } from './duplicates/groups.js';
import { SuspectSpool, confirmSuspects } from './duplicates/suspects.js';
import { SpaceCheck, type Subject } from './space-check.js';
import { type Listing, Tally, type TallyData } from './tally.js';
import { Spellings } from '../storage/spellings.js';

/** Plain data. */
export interface ScanSetup {
  source: MemtxSource;
  layouts: readonly Layout[];
  subjects: Map<number, Subject>;
  rules: readonly RuleSet[];
  listing: Listing;
  partitions: number;
  suspects: Suspects;
  /** How many items of the current step have been taken. */
  taken: Int32Array;
}

export interface ScanResult {
  tally: TallyData;
  damage: Damage[];
  spellings: Spellings['starts'];
  failures: [spaceId: number, signature: number, message: string][];
}

export class Scanner {
  readonly #result: ScanResult;
  readonly #tally: Tally;
  readonly #reader: MemtxReader;
  readonly #keys: KeySpool;
  readonly #checks = new Map<number, SpaceCheck>();
  #lastSpaceId = -1;
  #lastCheck!: SpaceCheck;
  #secondLook = false;

  constructor(
    readonly setup: ScanSetup,
    readonly workspace: Workspace,
  ) {
    const { source, layouts, subjects, rules } = setup;
    this.#tally = new Tally(setup.listing);
    const spellings = new Spellings();
    this.#result = { tally: this.#tally.data, damage: [], failures: [], spellings: spellings.starts };
    const { damage, failures } = this.#result;
    const record = conflictRecorder(this.#tally, subjects);
    const onConflict = (conflict: Conflict): void => void (this.#secondLook || record(conflict));
    const context = {
      workspace,
      layouts,
      rules,
      spellings,
      onConflict,
      onFailure: (...failure: ScanResult['failures'][number]) => void failures.push(failure),
    };
    this.#reader = new MemtxReader(source, new Set(subjects.keys()), context, (found) => damage.push(found));
    this.#keys = new KeySpool(workspace, setup.partitions);
  }

  async #share(count: number, work: (item: number) => Promise<void> | void): Promise<void> {
    const { taken } = this.setup;
    try {
      for (let item = Atomics.add(taken, 0, 1); item < count; item = Atomics.add(taken, 0, 1)) {
        await work(item);
        await this.workspace.pause();
      }
    } catch (error) {
      Atomics.store(taken, 0, count);
      throw error;
    }
  }

  #checkOf(spaceId: number): SpaceCheck {
    if (spaceId !== this.#lastSpaceId) {
      this.#lastSpaceId = spaceId;
      this.#lastCheck = getOrAdd(
        this.#checks,
        spaceId,
        () => new SpaceCheck(this.setup.subjects.get(spaceId)!, this.setup.rules, this.#tally),
      );
    }
    return this.#lastCheck;
  }

  /** Checks the rows of one phase, and returns those that it diverted to later ones. */
  async scan(units: number[], diverted: Pages[]): Promise<Pages[]> {
    const mask = this.setup.suspects.units.length - 1;
    let unit = 0;
    const visit = (spaceId: number, tuple: TupleView): void =>
      this.#checkOf(spaceId).check(tuple, this.#keys, unit, mask);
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

  async collect(units: number[], diverted: Pages[], partitions: number): Promise<Pages> {
    this.#secondLook = true;
    this.#reader.diverter.keeps = false;
    const spool = new SuspectSpool(this.workspace, partitions);
    const visit = (spaceId: number, tuple: TupleView): void =>
      this.#checkOf(spaceId).collect(tuple, this.setup.suspects.filter, spool);
    await this.#share(units.length, (item) => this.#reader.read(units[item]!, diverted, visit));
    return spool.seal();
  }

  confirm(suspects: Pages): Promise<void> {
    const spaces = new Map([...this.setup.subjects].map(([id, { space }]) => [id, space]));
    const judge = new GroupJudge(this.setup.rules, this.#tally);
    return this.#share(suspects.length, (partition) =>
      confirmSuspects(this.workspace, suspects[partition], spaces, judge),
    );
  }

  result(): Promise<ScanResult> {
    return Promise.resolve(this.#result);
  }
}
