/** The message and the remedy of a finding about rows. Neither ever holds a key, so both survive `--redact`. */
import { CAUSES, remedyFor } from '../causes/catalogue.js';
import type { FindingKind } from '../causes/entry.js';
import { shellWord } from '../escape.js';
import { count } from '../util.js';
import type { Judged } from './judge.js';
import type { Unmet } from './unmet.js';

export function nameOfUnmet(unmet: Unmet | undefined): string {
  if (!unmet) return 'the schema';
  if (unmet.what === 'field-count') return `exactly ${unmet.count} fields`;
  if (unmet.what === 'foreign-key') return `foreign key ${unmet.name}`;
  if (unmet.what === 'order') return `an order of field ${unmet.name}`;
  if (unmet.dimension === undefined) return `field ${unmet.name} as ${unmet.type}`;
  return `field ${unmet.name} as a point or box of dimension ${unmet.dimension}`;
}

function headlineOf({ kind, cause, rows, events, unmet, place, identity }: Judged): string {
  const many = count(rows, 'row');
  const verb = (one: string, several: string): string => (rows === 1 ? one : several);
  const unlisted = `${count(events, 'more group')} of equal keys, with ${many}, ${events === 1 ? 'is' : 'are'} not listed.`;
  const headlines: Partial<Record<FindingKind, string>> = {
    duplicate: identity ? `${many} share one key in a unique index.` : unlisted,
    unreachable: `A lookup of ${verb('its', 'their')} own key does not find ${many}.`,
    misordered: place
      ? `The order is broken in ${count(events, 'place')}, first between ${place}.`
      : `The order is broken by ${many}.`,
    'missing-entry': `${many} ${verb('is', 'are')} missing from the index.`,
    'broken-reference': `${many} ${verb('has', 'have')} no parent under ${nameOfUnmet(unmet)}.`,
    'type-mismatch': `${many} ${verb('does', 'do')} not fit ${nameOfUnmet(unmet)}.`,
    'replay-conflict': `${count(rows, 'write')} in the log would be replayed differently.`,
  };
  return CAUSES[cause].headline?.replace('{rows}', many) ?? headlines[kind] ?? `${many} ${verb('is', 'are')} fragile.`;
}

export const particularsOf = (fault: Judged): string => (fault.rows === 0 ? '' : headlineOf(fault));

const REBUILD_PRIMARY =
  'This is a vinyl primary index, which no server rebuilds in place: `spacecheck repair` writes it anew, with --out, or with --lua while the application is stopped.';
const REBUILD_SECONDARY =
  'This vinyl secondary index can be rebuilt online (`spacecheck repair` with --lua), or offline with --out.';

export function remedyOf({ cause, circumstances, space, index, unmet }: Judged): string {
  const remedy = remedyFor(cause, circumstances);
  if (unmet?.what === 'order')
    return remedy.replace('SPACE.FIELD=decimal', () => shellWord(`${space.name}.${unmet.name}=decimal`));
  const { cure } = CAUSES[cause];
  if (space.engine !== 'vinyl' || !index || cure.by !== 'repair' || !cure.steps.includes('rebuild')) return remedy;
  return `${remedy} ${index.id === 0 ? REBUILD_PRIMARY : REBUILD_SECONDARY}`;
}
