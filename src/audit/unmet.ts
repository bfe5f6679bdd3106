/** What a row fails to meet, where a cause alone does not say. It never holds a row's value. */
import type { FieldType } from '../rules/field-types.js';
import type { Place } from '../schema/model.js';

export type Unmet =
  /** `name` is that of the place. An rtree asks for a `dimension` besides the type. */
  | { what: 'type'; place: Place; name: string; type: FieldType; dimension?: number | undefined }
  /** The values at the place of this name have no order. */
  | { what: 'order'; name: string }
  | { what: 'field-count'; count: number }
  | { what: 'foreign-key'; name: string };

/** Finding ids are made from these strings, and baselines hold the ids, so they never change. No one reads them. */
export function identityOfUnmet(unmet: Unmet | undefined): string {
  if (!unmet) return '';
  if (unmet.what === 'field-count') return `exactly ${unmet.count} fields`;
  if (unmet.what === 'foreign-key') return `foreign key ${unmet.name}`;
  if (unmet.what === 'order') return `order of ${unmet.name}`;
  const { name, type, dimension } = unmet;
  return `field ${name} as ${dimension === undefined ? type : `a point or box of dimension ${dimension}`}`;
}

export const sameUnmet = (a: Unmet | undefined, b: Unmet | undefined): boolean =>
  a === b || identityOfUnmet(a) === identityOfUnmet(b);
