/**
 * Releases refuse different operations and round differently, so one logged update or upsert can leave a target with
 * another row than the source. Such a row is followed through the later writes, one of which may then fail.
 */
import { isBadData } from '../../errors.js';
import { DECIMAL_EXT } from '../../msgpack/decimal.js';
import type { RuleSet } from '../../rules/rule-sets.js';
import { NONE, type RuleSubset, either, onlyAt } from '../../rules/subset.js';
import type { Traits } from '../../rules/version.js';
import type { Space } from '../../schema/model.js';
import { type Request, applyChecked } from './apply.js';

/** By the position of each rule set, the row as it has it; absent where that is the source's row. */
export type Variants = (Buffer | undefined)[];

/** The bytes of 38 digits, where an old decimal starts to round. */
const FULL_DECIMAL_BYTES = 21;

function mayHoldFullDecimal(row: Buffer): boolean {
  for (let at = row.indexOf(0xc7); at >= 0; at = row.indexOf(0xc7, at + 1))
    if (row[at + 1]! >= FULL_DECIMAL_BYTES && row[at + 2] === DECIMAL_EXT) return true;
  return false;
}

/** Whether `under` may get another `result` from operations that the source has all accepted. */
const mayDiffer = (source: Traits, under: Traits, result: Buffer): boolean =>
  (source.updatePadsTuple && !under.updatePadsTuple) ||
  (source.updateRepeatsField && !under.updateRepeatsField) ||
  (source.updateSplicesBinary && !under.updateSplicesBinary) ||
  (source.updateGivesFloat32 !== under.updateGivesFloat32 && (result.includes(0xca) || result.includes(0xcb))) ||
  (source.wideDecimals !== under.wideDecimals && mayHoldFullDecimal(result));

/** An old release queues a vinyl upsert without a look at its result. */
const isUnchecked = ({ engine }: Space, source: Traits, { isUpsert }: Request): boolean =>
  isUpsert && engine === 'vinyl' && !source.groupsUpserts;

/** Undefined when the replay stops at the request. */
export function attempt(space: Space, under: Traits, tuple: Buffer, request: Request): Buffer | undefined {
  try {
    return applyChecked(space, under, tuple, request);
  } catch (error) {
    if (isBadData(error)) return undefined;
    throw error;
  }
}

/** What the source made of one request. */
export interface Outcome {
  old: Buffer;
  result: Buffer;
  /** Whether it passed over an operation, or refused them all. */
  refused: boolean;
}

/** The variants after a request, and the releases whose replay stops at it. */
export function follow(
  space: Space,
  ruleSets: readonly RuleSet[],
  request: Request,
  { old, result, refused }: Outcome,
  before: Variants | undefined,
): { variants: Variants | undefined; stops: RuleSubset } | undefined {
  let variants: Variants | undefined;
  let stops = NONE;
  const source = ruleSets[0]!;
  const isUnsure = refused || isUnchecked(space, source, request);
  for (let i = 1; i < ruleSets.length; i++) {
    const under = ruleSets[i]!;
    const variant = before?.[i];
    if (!under.release || !(variant || isUnsure || mayDiffer(source, under, result))) continue;
    const own = attempt(space, under, variant ?? old, request);
    if (!own) stops = either(stops, onlyAt(i));
    else if (!own.equals(result)) (variants ??= [])[i] = own;
  }
  return variants || stops !== NONE ? { variants, stops } : undefined;
}
