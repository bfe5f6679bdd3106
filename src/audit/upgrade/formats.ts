/** Invariant: every release takes each field of each format, and means the same by it (field_def.c, tuple_format.c). */
import type { TraitName } from '../../rules/trait-table.js';
import { follow } from '../../msgpack/path.js';
import { type FieldType, fits, typeNamed } from '../../rules/field-types.js';
import { NONE, type RuleSubset, either, except } from '../../rules/subset.js';
import { hasTrait } from '../../rules/version.js';
import { storedType } from '../../schema/decode.js';
import { SystemSpace } from '../../schema/model.js';
import { sqlTokens } from '../../schema/sql.js';
import { isRecord } from '../../util.js';
import type { Obstacle } from './obstacle.js';
import { editAsLua } from './row-edit.js';
import { sqlDefault } from './sql-defaults.js';
import type { DecodedRow, UpgradePath } from './upgrade-path.js';

export const FORMAT_AT = 6;

const isFilled = (value: unknown): boolean => !isRecord(value) || Object.keys(value).length > 0;
const ACTIONS = /^(none|rollback|abort|fail|ignore|replace|default)$/i;

/** Each key that a format once ignored: the trait of the releases that read it, and what they refuse. */
export const READ_LATER = Object.entries<[trait: TraitName, refuses: (value: unknown, type: FieldType) => boolean]>({
  collation: [
    'sqlFormatKeys',
    (value, type) => !Number.isInteger(value) || !['string', 'scalar', 'any'].includes(type),
  ],
  nullable_action: ['sqlFormatKeys', (value) => typeof value !== 'string' || !ACTIONS.test(value)],
  constraint: ['constraints', isFilled],
  foreign_key: ['constraints', isFilled],
  compression: ['constraints', (value) => value !== 'none'],
  default_func: ['valueDefaults', () => true],
  scale: ['wideDecimals', () => true],
  layout: ['fieldLayouts', (value) => typeof value !== 'string'],
});

/** Before 2.1 `default` means nothing. 2.x compiles it as SQL, and 3.x wants a value of the field's type. */
function refusingIgnoredDefault(path: UpgradePath, value: unknown, fitsType: boolean): RuleSubset {
  const compiles = typeof value === 'string' && sqlTokens(value).length === 1;
  const asText = compiles ? NONE : except(path.crossing('sqlFormatKeys'), path.having('valueDefaults'));
  return either(asText, fitsType ? NONE : path.crossing('valueDefaults'));
}

function* checkField(
  path: UpgradePath,
  row: DecodedRow,
  field: number,
  spec: Record<string, unknown>,
): Generator<Obstacle> {
  const [id, , space] = row.fields as [number, unknown, string];
  const name = `Field ${field + 1} (${String(spec.name)})`;
  const fieldIdentity = `Field ${field + 1} (${String(spec.name)})`;
  const corrected = (key: string, value?: string): Pick<Obstacle, 'space' | 'before' | 'edit'> => ({
    space,
    before: [editAsLua('_space', [id], [FORMAT_AT, field, key], value)],
    edit: { ...row, path: [FORMAT_AT, field, key], value },
  });
  const spelling = typeof spec.type === 'string' ? spec.type : 'any';
  // The releases that take the first letters of `num` take none of them too.
  const meant = spelling === '' ? 'unsigned' : storedType(spelling);
  if (meant && !typeNamed(spelling)) {
    const subject = `${name} has the type "${spelling}".`;
    const identity = `${fieldIdentity} has the type "${spelling}".`;
    yield {
      cause: 'abbreviated-type',
      under: path.targetsHaving('needsWholeTypeNames'),
      subject,
      identity,
      ...corrected('type', meant),
    };
  }
  const type = meant ?? 'any';
  for (const [key, [trait, refuses]] of READ_LATER) {
    if (spec[key] !== undefined && refuses(spec[key], type))
      yield {
        cause: 'format-key',
        under: path.crossing(trait),
        subject: `${name} has "${key}".`,
        identity: `${fieldIdentity} has "${key}".`,
        ...corrected(key),
      };
  }
  if (spec.default === undefined) return;
  if (hasTrait(path.instance.release, 'sqlFormatKeys')) {
    if (typeof spec.default === 'string')
      yield sqlDefault(path, row, field, type, spec.default, { name, fieldIdentity });
    return;
  }
  const at = follow(row.row, 0, [FORMAT_AT, field, 'default']);
  const fitsType = path.ruleSets.slice(1).every((under) => fits(type, under, row.row, at));
  const under = refusingIgnoredDefault(path, spec.default, fitsType);
  yield {
    cause: 'format-key',
    under,
    subject: `${name} has "default".`,
    identity: `${fieldIdentity} has "default".`,
    ...corrected('default'),
  };
}

export function* checkFormat(path: UpgradePath, row: DecodedRow): Generator<Obstacle> {
  const format = row.fields[FORMAT_AT];
  if (row.table !== SystemSpace.space || !Array.isArray(format)) return;
  for (const [field, spec] of format.entries()) if (isRecord(spec)) yield* checkField(path, row, field, spec);
}
