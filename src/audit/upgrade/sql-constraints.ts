/**
 * Invariant: SQL's checks and foreign keys take the same writes after the step that makes them constraints of the
 * space. SQL let NULL pass, and checked a foreign key at the end of a statement; a space does neither.
 */
import * as mp from '../../msgpack/cursor.js';
import { STEPS } from '../../rules/schema-steps.js';
import { NONE } from '../../rules/subset.js';
import type { ForeignKey } from '../../schema/dependents.js';
import { type Space, SystemSpace } from '../../schema/model.js';
import { mentions, sqlTokens } from '../../schema/sql.js';
import { whyUnreadable } from '../../storage/instance.js';
import { eachLiveRow } from '../../storage/rows.js';
import { findingRow } from '../findings.js';
import type { FindingRow } from '../report-types.js';
import type { Obstacle } from './obstacle.js';
import { sqlAsLua, sqlName } from './row-edit.js';
import type { UpgradePath } from './upgrade-path.js';

type Found = Omit<Obstacle, 'under'>;

function* aboutChecks(path: UpgradePath): Generator<Found> {
  for (const { fields } of path.live(SystemSpace.ckConstraint)) {
    const [spaceId, name, , , sql, isEnabled] = fields as [number, string, unknown, unknown, string, unknown];
    const space = path.instance.catalog.space(spaceId);
    const tokens = sqlTokens(sql);
    const nullable = space?.format.find((field) => field.nullable && mentions(tokens, field.name));
    const mindsNull = ['NULL', 'COALESCE', 'IFNULL'].some((word) => mentions(tokens, word));
    const place = { cause: 'stricter-constraint', space: space?.name } as const;
    if (isEnabled === false)
      yield {
        ...place,
        subject: `The check ${name} is disabled, and the upgrade turns it on.`,
        identity: `The check ${name} is disabled, and the upgrade turns it on.`,
      };
    else if (nullable && !mindsNull)
      yield {
        ...place,
        subject: `The check ${name} takes NULL in ${nullable.name} today, and will refuse it.`,
        identity: `The check ${name} takes NULL in ${nullable.name} today, and will refuse it.`,
      };
  }
}

async function partlyNullRows(
  { instance }: UpgradePath,
  key: ForeignKey,
  child: Space,
  maxRows: number,
): Promise<Found[]> {
  const rows: FindingRow[] = [];
  let rowCount = 0;
  await eachLiveRow(instance, whyUnreadable(instance, child) ? [] : [child], (_, tuple) => {
    const nulls = key.childFields
      .map((field) => tuple.field(field))
      .filter((at) => at < 0 || mp.kindAt(tuple.bytes, at) === mp.NIL);
    if (nulls.length === 0 || nulls.length === key.childFields.length) return;
    if (rowCount++ < maxRows) rows.push(findingRow(child, [], { tuple: tuple.copy(), key: undefined }));
  });
  const subject = `They have NULL in only some of the fields of ${key.name}.`;
  const identity = `They have NULL in only some of the fields of ${key.name}.`;
  return rowCount === 0
    ? []
    : [{ cause: 'unchecked-rows', space: child.name, subject, identity, more: { rowCount, rows }, needsData: true }];
}

export async function checkSqlConstraints(path: UpgradePath, maxRows: number): Promise<Obstacle[]> {
  const under = path.runningStep(STEPS.convertsSqlConstraints);
  if (under === NONE) return [];
  const { catalog, dependents } = path.instance;
  const found = [...aboutChecks(path)];
  for (const key of dependents.foreignKeys.filter(({ declaredIn }) => declaredIn === 'sql')) {
    const [child, parent] = [catalog.space(key.childId)!, catalog.space(key.parentId)!];
    const mayBePartlyNull =
      key.childFields.length > 1 && key.childFields.some((field) => child.format[field]?.nullable);
    const partly = mayBePartlyNull ? ' It will refuse a row with NULL in only some of its fields.' : '';
    found.push({
      cause: 'stricter-constraint',
      space: child.name,
      subject: `The foreign key ${key.name} will be checked at each row, not at the end of a statement, and will refuse a REPLACE in SQL of a row of ${parent.name} that has children.${partly}`,
      identity: key.name,
    });
    if (mayBePartlyNull) found.push(...(await partlyNullRows(path, key, child, maxRows)));
    if (child.engine !== parent.engine)
      found.push({
        cause: 'foreign-key-across-engines',
        space: child.name,
        subject: `It is ${key.name}, to ${parent.name}.`,
        identity: `It is ${key.name}, to ${parent.name}.`,
        before: [sqlAsLua(`ALTER TABLE ${sqlName(child.name)} DROP CONSTRAINT ${sqlName(key.name)}`)],
      });
  }
  return found.map((own) => ({ ...own, under }));
}
