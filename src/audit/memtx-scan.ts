/** Leads the threads through the memtx audit: scan, find colliding fingerprints, look again at those rows only. */
import type { RuleSet } from '../rules/rule-sets.js';
import { MIB, threadsFor } from '../scratch/budget.js';
import { type Pages, joinPages, partitionsFor } from '../scratch/spool.js';
import type { Instance } from '../storage/instance.js';
import { UNIT_BYTES, joinDiverted, phasesOf } from '../storage/memtx.js';
import type { ReadFacts } from '../storage/read-facts.js';
import { newSuspects } from './keys/collisions.js';
import { Pool, newCounter } from './pool.js';
import { Scanner } from './scanner.js';
import type { Subject } from './space-check.js';
import type { Tallies } from './tally.js';

/** With fewer units than this, starting a thread takes longer than it saves. */
const UNITS_PER_JOB = 48;

export async function checkMemtx(
  instance: Instance,
  facts: ReadFacts,
  subjects: Subject[],
  ruleSets: readonly RuleSet[],
  tallies: Tallies,
): Promise<void> {
  const { workspace, memtx: source } = instance;
  const phases = phasesOf(source);
  const units = phases.flat();
  const bytes = units.length * UNIT_BYTES;
  const suspects = newSuspects(units.length, bytes / 100);
  const setup = {
    source,
    subjects,
    ruleSets,
    listing: tallies.listing,
    partitions: partitionsFor(bytes, 4 * MIB),
    suspects,
    taken: newCounter(),
  };
  // A unit of the log that has no write is no work.
  const busyUnits = source.bounds.length + source.overlay.writes.flatMap((pages) => pages.filter(Boolean)).length;
  const wanted = threadsFor(workspace.shared.budget, busyUnits / UNITS_PER_JOB);
  await Pool.with(Scanner, 'memtx', setup, workspace, wanted, async (pool) => {
    let diverted: Pages[] = [];
    for (const phase of phases) {
      if (phase === phases[0]) workspace.meter.begin('Checking memtx', source.snapshot.size);
      else workspace.meter.begin('Replaying logs');
      diverted = joinDiverted([diverted, ...(await pool.all('scan', phase, diverted))]);
    }
    workspace.meter.begin('Looking for duplicates');
    await pool.all('collide', joinPages(await pool.all('sealKeys')));
    const again = units.filter((unit) => suspects.units[unit & (suspects.units.length - 1)]);
    if (again.length > 0) {
      const partitions = partitionsFor(again.length * UNIT_BYTES, 2 * MIB);
      await pool.all('confirm', joinPages(await pool.all('collect', again, diverted, partitions)));
    }
    for (const result of await pool.all('result')) {
      for (const [former, data] of result.tallies) tallies.of(former).merge(data);
      facts.add(result.facts);
    }
  });
}
