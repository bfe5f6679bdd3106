/** What goes wrong while a field holds its old and its new form side by side. */
import { showsSql } from '../../audit/upgrade/sql-grants.js';
import { UpgradePath } from '../../audit/upgrade/upgrade-path.js';
import { hasTrait } from '../../rules/version.js';
import { type Index, type Place, type Space, placeName, samePlace } from '../../schema/model.js';
import type { Recoding } from '../../schema/rewrite.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import { activeRecodings, changedEncodings, familyOf } from './value-rules.js';

const FLOATS = ['float32', 'float64'];
/** In the order of a `scalar` index. */
const KINDS = ['boolean', 'number', 'string', 'binary', 'uuid', 'datetime'];
const SAMPLES: Record<string, string> = { boolean: 'true', number: '5', string: "'5'" };

const kindOf = (encoding: string): string => (KINDS.includes(encoding) ? encoding : 'number');
const indexesOn = ({ indexes }: Space, place: Place): Index[] =>
  indexes.filter(({ parts, functional }) => !functional && parts.some((part) => samePlace(part, place)));

/** The conversions of a change, each with the encodings that it turns from and to. */
function conversionsOf(draft: Draft, change: SpaceChange): { place: Recoding; from: string[]; to: string }[] {
  return activeRecodings(draft, change)
    .filter(({ to }) => to !== 'ordinary')
    .map((place) => ({ place, from: changedEncodings(change, place, draft.server!), to: familyOf(place.type) }));
}

/** Why a tree would have no order meanwhile; see rules/contradiction.ts. Rows that come after the plan count too. */
export function whyUnordered(draft: Draft, change: SpaceChange): string | undefined {
  const { space } = change.before;
  for (const { place, from, to } of conversionsOf(draft, change)) {
    const encodings = [...from, to];
    const mixes =
      (to === 'decimal' || FLOATS.includes(to)) &&
      encodings.includes('decimal') &&
      FLOATS.some((own) => encodings.includes(own));
    const tree = indexesOn(space, place).find(({ kind }) => kind === 'tree');
    if (mixes && tree)
      return `The index ${space.name}.${tree.name} would hold floats beside decimals meanwhile, and those have no common order`;
  }
  return undefined;
}

function exampleOf(index: Index, from: string, to: string): string {
  const asked = SAMPLES[from] ?? `a ${from}`;
  const lookup = `A lookup of ${asked} in ${index.name} misses a row that has been converted, so "create if missing" doubles it.`;
  if (index.kind !== 'tree') return lookup;
  const [sign, side] = KINDS.indexOf(to) < KINDS.indexOf(from) ? ['<', 'below'] : ['>', 'above'];
  return `${lookup} Every ${to} sorts ${side} every ${from}, so a purge of all that is ${sign} ${asked} deletes every converted row.`;
}

/** How lookups and ranges would get other answers meanwhile, with an example. */
export function readersWarning(draft: Draft, change: SpaceChange): string | undefined {
  const { space } = change.before;
  const warnings = conversionsOf(draft, change).flatMap(({ place, from, to }) => {
    const indexes = indexesOn(space, place);
    const opening = `${space.name}.${placeName(space, place)} has two forms while the script runs.`;
    const otherKind = from.map(kindOf).find((kind) => kind !== kindOf(to));
    if (otherKind && indexes[0]) return [`${opening} ${exampleOf(indexes[0], otherKind, kindOf(to))}`];
    // A hash index and a bloom filter hash a decimal by its bytes.
    const hashing = indexes.find(({ kind }) => kind === 'hash' || space.engine === 'vinyl');
    const isHashedApart = hashing && [...from, to].includes('decimal');
    return isHashedApart ? [`${opening} A lookup of 5 in ${hashing.name} misses the decimal 5, and the reverse.`] : [];
  });
  return warnings.length > 0 ? warnings.join(' ') : undefined;
}

/** `wide` is the space while its fields take both forms. SQL goes by a field's declared type, whatever a row holds. */
export function sqlWarning(draft: Draft, change: SpaceChange, wide: Space): string | undefined {
  if (!hasTrait(draft.server!.release!, 'sqlFormatKeys')) return undefined;
  const [before, after] = [change.before.space, change.after.space];
  const isConverted = (place: Place): boolean =>
    conversionsOf(draft, change).some((own) => samePlace(own.place, place));
  const loose = wide.format.filter((field, i) => {
    const isPassing = field.type !== before.format[i]?.type && field.type !== after.format[i]?.type;
    return isPassing || (isConverted(field) && field.type !== 'number');
  });
  const [first] = loose;
  if (!first) return undefined;
  const names = loose.map(({ name, type }) => `${wide.name}.${name} is ${type.toUpperCase()}`).join(', ');
  const comparison = first.type === 'number' ? '' : ` A comparison goes by the kind of value, so 5 < '1' is true.`;
  return `For SQL, ${names} while the script runs. From 2.10 on, "${first.name}" + 1 then fails.${comparison}`;
}

export const showsSignOfSql = ({ instance, ruleSets }: Draft): boolean => showsSql(new UpgradePath(instance, ruleSets));
