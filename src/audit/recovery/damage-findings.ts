/** Damage as findings: whether rows are lost there, which, and the ways out that this instance has. */
import { basename } from 'node:path';
import { plainCircumstances, remedyFor } from '../../causes/catalogue.js';
import { type Damage, holdsNothing, losesRows } from '../../files/damage.js';
import { vclockAsPoint } from '../../files/point.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { namesOf, releasesOf } from '../../rules/subset.js';
import { type Instance, peersOf } from '../../storage/instance.js';
import { generalFinding } from '../findings.js';
import type { Finding, Loss } from '../report-types.js';
import { stopsEveryServer } from './damage.js';
import { lossesIn } from './losses.js';

const MOST_NAMED = 10;

const someOf = (words: string[]): string =>
  words.slice(0, MOST_NAMED).join(', ') + (words.length > MOST_NAMED ? ` and ${words.length - MOST_NAMED} more` : '');

/** Keys are left to `lost`, so that `--redact` can take them out. */
function costOf(damage: Damage, losses: Loss[]): string {
  const { lostWrites = [], wholeUntil } = damage;
  if (!losesRows(damage)) return holdsNothing(damage) ? '' : ' No row is lost by this.';
  const writes = lostWrites.map(
    ({ replica, from, to }) => `${replica}:${from}${to > from ? ` to ${replica}:${to}` : ''}`,
  );
  if (writes.length > 0) return ` These writes are lost, to any space: ${someOf(writes)}.`;
  if (wholeUntil) return ` Writes after ${vclockAsPoint(wholeUntil) || 'the start'} may be lost, to any space.`;
  return losses.length > 0 ? ` Rows may be lost from ${someOf(losses.map(({ space }) => space))}.` : '';
}

const costFieldsOf = (damage: Damage, losses: Loss[]): Partial<Finding> => ({
  ...(holdsNothing(damage) && { holdsNothing: true }),
  ...(!losesRows(damage) && { losesNothing: true }),
  ...(losses.length > 0 && { lostRows: losses }),
  ...(damage.lostWrites && { lostWrites: damage.lostWrites }),
});

/** What the catalogue's ways out mean for this instance. */
function particularsOf(instance: Instance, { wholeUntil }: Damage): string[] {
  const { spaces } = instance;
  const hasReplicas = peersOf(instance).length > 0;
  const local = spaces.filter((space) => space.local && !space.name.startsWith('_')).map(({ name }) => name);
  const point = vclockAsPoint(wholeUntil ?? {});
  return [
    !hasReplicas && spaces.length > 0 && 'The files of this instance name no replica.',
    hasReplicas && local.length > 0 && `A rejoin empties the local spaces, so dump them first: ${local.join(', ')}.`,
    point !== '' && `With --until ${point}, dump and repair give the instance as it was just before the loss.`,
  ].filter((text) => text !== false);
}

/** `instance` is undefined for a file that is checked alone. */
export function damageFindings(all: Damage[], instance: Instance | undefined, ruleSets: readonly RuleSet[]): Finding[] {
  const lossesAt = instance && lossesIn(instance);
  return all.map((damage) => {
    const { cause, file, offset, message, spaceId, indexId, salvage } = damage;
    const space = instance?.spaces.find(({ id }) => id === spaceId);
    const losses = (losesRows(damage) && lossesAt?.(damage)) || [];
    // Only a file that is checked alone gets here with an unknown row, and it has no schema that could be "not checked".
    const known = cause === 'unknown-row' ? 'bad-row' : cause;
    const remedy = remedyFor(known, {
      ...plainCircumstances('damaged'),
      salvage,
      inVinyl: /\.(run|index|vylog)$/.test(file),
    });
    return generalFinding(known, `${basename(file)} ${offset} ${spaceId} ${indexId}`, {
      space: space?.name ?? null,
      index: space?.indexes.find(({ id }) => id === indexId)?.name ?? null,
      rules: ruleSets.map(({ name }) => name),
      blocksStartup: stopsEveryServer(damage) ? namesOf(ruleSets, releasesOf(ruleSets)) : [],
      message: `${file} at offset ${offset}: ${message}.${costOf(damage, losses)}`,
      remedy: [remedy, ...(instance && losesRows(damage) ? particularsOf(instance, damage) : [])].join(' '),
      file,
      offset,
      ...costFieldsOf(damage, losses),
    });
  });
}
