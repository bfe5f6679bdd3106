/**
 * Picks out the keys of one vinyl index that a lookup might not find; the rest need no lookup.
 *
 * In runs that are in order, a lookup can only go wrong for a key that some run's bloom filter denies, that has a
 * version in an unusual form which other rules may take for it, whose entry is not there byte for byte,
 * or that another row has or had too in a unique index.
 */
import { RowType } from '../../files/row.js';
import * as mp from '../../msgpack/cursor.js';
import { compareKeys } from '../../rules/compare.js';
import { isFloating } from '../../rules/field-types.js';
import { Fingerprint } from '../../rules/fingerprint.js';
import { Shape, isUnusual, shapeAt } from '../../rules/ordinary.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { KeyReader } from '../../schema/keys.js';
import { type BitFilter, addToFilter, filterHas, newFilter } from '../../scratch/bit-filter.js';
import { MIB } from '../../scratch/budget.js';
import { partitionsFor } from '../../scratch/spool.js';
import type { Workspace } from '../../scratch/workspace.js';
import { hashesOtherwise, probeFor, runAdmits } from '../../storage/vinyl/lookup.js';
import type { Run, Statement } from '../../storage/vinyl/run.js';
import type { Tree } from '../../storage/vinyl/tree.js';
import { getOrAdd, sum } from '../../util.js';
import { KeySpool, matchEntries } from '../duplicates/collisions.js';

const [PRESENT, EXPECTED] = [0, 1];

export class Watch {
  /** Of whole entries. */
  readonly keys: KeyReader;
  /** The rule sets under which the runs are out of order. */
  disorder = 0;
  hasSuspects = false;
  /** Whether any key on disk is not plain. */
  hasOddKeys = false;
  /** Whether some rule set's lookup is stopped by another row's entry with the same unique key. */
  readonly stopsAtRivals: boolean;
  #previous: Buffer | undefined;
  readonly #hasDouble: boolean;
  readonly #filter: BitFilter;
  readonly #entries: KeySpool;
  readonly #fingerprint = new Fingerprint();
  readonly #probers = new Map<Run, RuleSet[]>();

  constructor(
    readonly tree: Tree,
    readonly rules: readonly RuleSet[],
    readonly workspace: Workspace,
  ) {
    const statements = sum(tree.runs.map((run) => run.index.statements));
    this.keys = new KeyReader(tree.index.entryParts);
    this.#hasDouble = tree.index.parts.some((part) => part.type === 'double');
    this.stopsAtRivals = tree.index.id > 0 && tree.index.unique && rules.some(({ stopsAtExactKey }) => stopsAtExactKey);
    this.#filter = newFilter(statements / 4);
    this.#entries = new KeySpool(workspace, Math.max(2, partitionsFor(16 * statements, MIB)));
  }

  #coarse(key: Buffer): number {
    return this.#fingerprint.start(0).key(this.keys.grains, key).finish().high;
  }

  #exact(key: Buffer): Fingerprint {
    return this.#fingerprint.start(1).bytes(key, 0, key.length).finish();
  }

  #suspect(hash: number): void {
    addToFilter(this.#filter, hash);
    this.hasSuspects = true;
  }

  /** One rule set for each distinct way of probing the run's filter. */
  #probersOf(run: Run): RuleSet[] {
    return getOrAdd(this.#probers, run, () => {
      const way = (under: RuleSet): string => {
        const traits = probeFor(run, under);
        return traits
          ? [
              traits.hash,
              traits.wholeFloatsHashAsIntegers,
              run.index.bloom!.generation === 1 && traits.loneUnsignedHash,
              this.#hasDouble && [traits.doublePart, traits.hashSticksOnDouble],
            ].join()
          : '';
      };
      return [...new Map(this.rules.map((under) => [way(under), under])).values()];
    });
  }

  /** Each statement of each run. */
  inspect(statement: Statement, run: Run): void {
    const { key } = statement;
    const { parts } = this.tree;
    let unusual = false;
    for (let i = 0, at = mp.contentAt(key, 0); i < parts.length && at < key.length; i++, at = mp.skip(key, at)) {
      const shape = shapeAt(key, at);
      const odd = shape !== Shape.plain && shape !== Shape.null;
      this.hasOddKeys ||= odd;
      // An upsert may name its row in another form, and the row keeps its own.
      unusual ||= odd && statement.type === RowType.upsert;
      unusual ||= isUnusual(shape) || shape === Shape.nan || (shape === Shape.big && isFloating(parts[i]!.type));
    }
    // Only then can a lookup hash a stored key's own bytes otherwise than the run's writer did.
    const hashesApart = this.#hasDouble || run.writer?.wholeFloatsHashAsIntegers === false;
    const isDenied = (under: RuleSet): boolean =>
      !runAdmits(run, under, key) || (hashesApart && hashesOtherwise(run, under, key, key));
    if (unusual || this.#probersOf(run).some(isDenied)) this.#suspect(this.#coarse(key));
  }

  doubt(entry: Buffer): void {
    this.#suspect(this.#coarse(entry));
  }

  /** The newest statement of each entry of a secondary index, in order. All must come before the first `expect`. */
  present({ key, type }: Statement, isDoomed: boolean): void {
    if (type !== RowType.delete && !isDoomed) this.#entries.add(this.#exact(key), PRESENT, 1);
    const previous = this.#previous;
    this.#previous = key;
    if (!this.stopsAtRivals || !this.hasOddKeys || !previous) return;
    if (compareKeys(this.tree.index.parts, this.rules.at(-1)!, previous, key) === 0)
      for (const entry of [previous, key]) this.doubt(entry);
  }

  /** An entry that a live row needs. */
  expect(key: Buffer): void {
    this.#entries.add(this.#exact(key), EXPECTED, 1);
  }

  async findAbsent(): Promise<void> {
    for (const pages of this.#entries.seal()) {
      matchEntries(
        this.workspace,
        pages,
        1,
        (high, low, earlier) => void (earlier === undefined && (low & 1) === EXPECTED && this.#suspect(high)),
        true,
      );
      await this.workspace.pause();
    }
  }

  suspects(key: Buffer): boolean {
    return (
      this.hasSuspects && (filterHas(this.#filter, this.#coarse(key)) || filterHas(this.#filter, this.#exact(key).high))
    );
  }
}
