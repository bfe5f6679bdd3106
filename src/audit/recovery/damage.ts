/** Which of the things that a reading met are damage. */
import { type Damage, type DamageCause, isBypassed, losesRows } from '../../files/damage.js';
import { isPacked } from '../../files/directory.js';
import { signatureOf } from '../../files/vclock.js';
import type { Instance } from '../../storage/instance.js';
import type { ReadFacts } from '../../storage/read-facts.js';
import { count, order } from '../../util.js';

/** Past this many, damaged places are counted but not listed. */
const MAX_LISTED = 100;

/** A vinyl secondary index can be built from the primary one, unless the replay of the log needs it. */
function isInSpareIndex({ history }: Instance, { cause, spaceId, indexId }: Damage): boolean {
  if (spaceId === undefined || !indexId || cause === 'bad-metadata') return false;
  return !history.ofIndex(spaceId, indexId).isWrittenThrough;
}

/** Older files stand in for damaged ones only if they are whole themselves. */
function withSalvage(instance: Instance, found: Damage[]): Damage[] {
  const all = found.map((damage): Damage =>
    losesRows(damage) && isInSpareIndex(instance, damage) ? { ...damage, salvage: 'secondary-index' } : damage,
  );
  return all.some(losesRows) ? all.map((own) => (isBypassed(own) ? { ...own, salvage: undefined } : own)) : all;
}

/** In an `unsettled` space the rows read here may not be the server's, so a write that does not apply proves nothing. */
export function damageIn(instance: Instance, facts: ReadFacts, unsettled: ReadonlySet<number> = new Set()): Damage[] {
  const { files } = instance;
  const failures = new Map<string, Damage>();
  for (const { spaceId, signature, message } of facts.unknownRows.length > 0 ? [] : facts.failedWrites) {
    if (unsettled.has(spaceId) || facts.spellings.isInDoubt(spaceId)) continue;
    const { path } = files.logs.findLast((file) => signatureOf(file.vclock!) < signature) ?? files.snapshot;
    failures.set(`${path} ${spaceId}`, {
      cause: 'bad-row',
      file: path,
      offset: 0,
      spaceId,
      message: `write number ${signature}: ${message}`,
    });
  }
  const all = withSalvage(instance, [...facts.damage, ...failures.values()]).sort(
    (a, b) => order(a.file, b.file) || a.offset - b.offset || order(a.cause, b.cause),
  );
  if (all.length <= MAX_LISTED) return all;
  // A loss must not hide behind places that cost nothing.
  const last = all.slice(MAX_LISTED).find(losesRows) ?? all[MAX_LISTED]!;
  const more = count(all.length - MAX_LISTED - 1, 'more damaged place');
  return [...all.slice(0, MAX_LISTED), { ...last, message: `${last.message}; ${more} not listed` }];
}

const FATAL_CAUSES: DamageCause[] = ['bad-checksum', 'bad-block', 'bad-header', 'truncated', 'log-gap', 'foreign-file'];

/**
 * Without force_recovery a server stops at any fault in a file that it reads at its start. It does not read the rows
 * of vinyl runs then. A write that does not apply here may apply there, so that alone is not counted.
 */
export function stopsEveryServer({ cause, file, stopsStart }: Damage): boolean {
  if (stopsStart) return true;
  if (isPacked(file)) return false;
  if (cause === 'missing-file') return !file.endsWith('.xlog');
  if (file.endsWith('.run')) return cause === 'bad-header';
  return FATAL_CAUSES.includes(cause) || (cause === 'bad-row' && file.endsWith('.vylog'));
}
