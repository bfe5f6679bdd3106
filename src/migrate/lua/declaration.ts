/** The format and the parts of a changed space, as the application should declare them afterwards. */
import { FORMAT_AT } from '../../audit/upgrade/formats.js';
import { luaString } from '../../escape.js';
import { formatPath } from '../../msgpack/path.js';
import { decodeRow } from '../../schema/decode.js';
import { type Demand, type Field, type Part, SystemSpace } from '../../schema/model.js';
import type { SpaceChange } from '../change.js';
import type { Draft } from '../draft.js';
import type { Declaration } from '../plan-types.js';

const tableOf = (items: (string | false | undefined)[]): string => `{${items.filter(Boolean).join(', ')}}`;

const typeOptions = ({ type, nullable, scale }: Demand): (string | false)[] => [
  `type = '${type}'`,
  scale !== 0 && `scale = ${scale}`,
  nullable && 'is_nullable = true',
];

const pathAsLua = (path: string): string => (/^[\w.[\]*]+$/.test(path) ? `'${path}'` : luaString(path));

const PRINTED = ['name', 'type', 'is_nullable', 'nullable_action', 'scale', 'collation'];

/** Constraints, foreign keys and the like are stored by id. Their places do not compile, so none is lost in a paste. */
const placesToFill = (spec: Record<string, unknown>): string[] =>
  Object.keys(spec)
    .filter((option) => !PRINTED.includes(option) && /^\w+$/.test(option))
    .map((option) => `${option} = <as before>`);

function collationOption({ instance }: Draft, spec: Record<string, unknown>): string | undefined {
  const rows = instance.catalog.rows(SystemSpace.collation).map(decodeRow);
  const row = rows.find(([id]) => id === spec.collation);
  return row && `collation = ${luaString(String(row[1]))}`;
}

const partAsLua = (part: Part): string =>
  tableOf([
    `field = ${part.field + 1}`,
    part.path.length > 0 && `path = ${pathAsLua(formatPath(part.path))}`,
    ...typeOptions(part),
    part.collation && `collation = ${luaString(part.collation.name)}`,
    part.excludeNull && 'exclude_null = true',
    part.descending && "sort_order = 'desc'",
  ]);

export function declarationOf(draft: Draft, { before, after }: SpaceChange): Declaration | undefined {
  const { format, indexes } = after.space;
  // The model takes a field with a default for nullable, so the stored format is asked.
  const specs = decodeRow(after.spaceRow)[FORMAT_AT] as Record<string, unknown>[];
  const declaresNullable = ({ field }: Field): boolean => specs[field]?.is_nullable === true;
  const fieldAsLua = (field: Field): string =>
    tableOf([
      `name = ${luaString(field.name)}`,
      ...typeOptions({ ...field, nullable: declaresNullable(field) }),
      collationOption(draft, specs[field.field] ?? {}),
      ...placesToFill(specs[field.field] ?? {}),
    ]);
  const changed = indexes.filter((index, i) => !before.indexRows[i]?.equals(after.rowOf(index)));
  const changesFormat = format.length > 0 && !before.spaceRow.equals(after.spaceRow);
  if (!changesFormat && changed.length === 0) return undefined;
  return {
    ...(changesFormat && { format: tableOf(format.map(fieldAsLua)) }),
    indexes: changed.map(({ name, kind, unique, parts }) => ({
      name,
      options: tableOf([`type = '${kind}'`, `unique = ${unique}`, `parts = ${tableOf(parts.map(partAsLua))}`]),
    })),
  };
}
