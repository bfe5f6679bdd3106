/** The message and the remedy of a finding about rows. Neither ever holds a key, so both survive `--redact`. */
import { isFloating } from '../rules/field-types.js';
import { SOURCE_BIT } from '../rules/rule-sets.js';
import type { Index, Space } from '../schema/model.js';
import { count } from '../util.js';
import { CAUSES } from './causes.js';
import type { Bucket } from './tally.js';

/** `unlisted` marks the finding that stands for the duplicate groups past the cap. */
export function messageOf(bucket: Bucket, unlisted: boolean): string {
  const { kind, rows, events, detail = '', place } = bucket;
  const [many, verb] = [count(rows, 'row'), (one: string, several: string): string => (rows === 1 ? one : several)];
  const headlines: Partial<Record<Bucket['kind'], string>> = {
    duplicate: unlisted
      ? `${count(events, 'more group')} of equal keys, with ${many}, ${events === 1 ? 'is' : 'are'} not listed.`
      : `${many} share one key in a unique index.`,
    unreachable: `A lookup of ${verb('its', 'their')} own key does not find ${many}.`,
    misordered: place
      ? `The order is broken in ${count(events, 'place')}, first between ${place}.`
      : `The order is broken by ${many}.`,
    'missing-entry': `${many} ${verb('is', 'are')} missing from the index.`,
    'broken-reference': `${many} ${verb('has', 'have')} no parent under ${detail}.`,
    'type-mismatch': `${many} ${verb('does', 'do')} not fit ${detail}.`,
    'replay-conflict':
      bucket.cause === 'run-upsert' || bucket.cause === 'split-key'
        ? `${many} would be read differently.`
        : bucket.cause === 'log-emptied'
          ? `${many} may stop the replay of the log.`
          : `${count(rows, 'write')} in the log would be replayed differently.`,
  };
  if (rows === 0) return CAUSES[bucket.cause];
  return `${headlines[kind] ?? `${many} ${verb('is', 'are')} fragile.`} ${CAUSES[bucket.cause]}`;
}

function rebuildOf(index: Index): string {
  return index.id === 0
    ? 'This is a vinyl primary index, which no server rebuilds in place: it needs a copy of the space (`spacecheck repair` with --out, or with --lua while writes pause).'
    : 'This vinyl secondary index can be re-created online (`spacecheck repair` with --lua), or offline with --out.';
}

export function remedyOf({ kind, cause, rules }: Bucket, space: Space, index: Index | undefined): string {
  const rebuild = space.engine === 'vinyl' && index ? ` ${rebuildOf(index)}` : '';
  if (kind === 'duplicate') {
    const widen = cause === 'double-cast' ? ' To keep them all, alter the field to `number` instead.' : '';
    return `Choose the row to keep and run \`spacecheck repair --keep\`; the others go to a quarantine file.${widen}${rebuild}`;
  }
  if (cause === 'run-upsert' && rules & SOURCE_BIT)
    return 'The source drops them already, and for good at its next compaction. `spacecheck repair` with --out applies them.';
  if (cause.endsWith('-upsert') && space.engine === 'vinyl')
    return 'Just before the upgrade stop the writers, run box.snapshot() and compact the primary index, then audit again. Or run `spacecheck repair` with --out.';
  if (cause === 'split-key') return 'Compact the primary index on the source, or run `spacecheck repair`.';
  if (cause === 'log-update' && rules & SOURCE_BIT)
    return 'If the source is running, run box.snapshot() before it stops. Otherwise `spacecheck repair` with --out leaves the write out, as the source did.';
  if (cause.startsWith('log-'))
    return 'Run box.snapshot() on the source just before the upgrade, so that no log is left to replay.';
  if (kind === 'type-mismatch')
    return 'Correct these rows, or give the field a type that holds them with `spacecheck alter` (--convert re-encodes values).';
  if (cause === 'nan-order' && !index?.entryParts.some(({ type }) => isFloating(type)))
    return `Remove the NaNs, or upgrade.${rebuild}`;
  if (cause === 'nan-order' || cause === 'double-precision' || cause === 'double-bloom')
    return `Alter the field to \`number\`, which orders every value exactly.${rebuild}`;
  if (cause === 'undumped-key') return 'Run `spacecheck repair`, and have clients send shortest integers and float64.';
  if (cause === 'half-dumped')
    return 'If the server is running, nothing: its dump will end. Otherwise run `spacecheck repair` before you start it.';
  if (cause === 'deferred-delete')
    return 'If the server is running, audit again after a snapshot. Otherwise, or if it stays, run `spacecheck repair`.';
  if (cause === 'revived-row') return 'Delete the row again after the next snapshot, or run `spacecheck repair`.';
  if (cause === 'collation-lookalike' || cause === 'collation-order')
    return 'Nothing, if the new server has the same ICU. Otherwise make such keys differ by more than their spelling, and re-create the vinyl indexes on them after the upgrade.';
  if (cause === 'possible-duplicate') return 'Look at the rows, and delete or change the ones that repeat a key.';
  if (cause === 'missing-parent') return 'Insert the missing rows, or delete the rows that name them.';
  if (cause === 'raw-hash') return 'Use a tree index, or have clients write each value in one form.';
  if (cause === 'decimal-vs-nan') return 'Remove the NaNs and infinities, or upgrade.';
  if (cause === 'non-ordinary-key')
    return 'Have clients send shortest integers and float64, and upgrade before adding a hash index on these fields.';
  if (space.engine === 'vinyl') return `An upgrade does not cure it; the index must be rebuilt.${rebuild}`;
  return rules === SOURCE_BIT
    ? 'The upgrade cures it, because memtx indexes are rebuilt at start. To cure it sooner, run `spacecheck repair`.'
    : 'Run `spacecheck repair`, which stores the keys in their ordinary form or changes the index.';
}
