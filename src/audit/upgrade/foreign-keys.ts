/** Invariant: a foreign key can be made by the new release, and works there as it did (tuple_constraint_fkey.c). */
import { STEPS } from '../../rules/schema-steps.js';
import { luaString } from '../../escape.js';
import type { ForeignKey } from '../../schema/dependents.js';
import { type Space, SystemSpace } from '../../schema/model.js';
import { FORMAT_AT } from './formats.js';
import type { Obstacle } from './obstacle.js';
import { addToOptions, editAsLua, sqlAsLua, sqlName } from './row-edit.js';
import type { UpgradePath } from './upgrade-path.js';

const columnsOf = (space: Space, fields: number[]): string =>
  fields.map((field) => sqlName(space.format[field]?.name ?? '')).join(', ');

function* checkSqlKey(path: UpgradePath, key: ForeignKey, child: Space, parent: Space): Generator<Obstacle> {
  const place = {
    under: path.runningStep(STEPS.convertsSqlConstraints),
    space: child.name,
    subject: `It is ${key.name}, to ${parent.name}.`,
    identity: `It is ${key.name}, to ${parent.name}.`,
  };
  const row = path
    .live(SystemSpace.fkConstraint)
    .find(({ fields }) => fields[0] === key.name && fields[1] === child.id);
  const [, , , isDeferred, , onDelete, onUpdate] = row?.fields ?? [];
  if (isDeferred === true || [onDelete, onUpdate].some((action) => action !== 'no_action' && action !== 'restrict')) {
    // Before 2.11 a key cannot be added to a table that has rows.
    const before = [sqlAsLua(`ALTER TABLE ${sqlName(child.name)} DROP CONSTRAINT ${sqlName(key.name)}`)];
    const nameOf = (space: Space, field: number): string => luaString(space.format[field]?.name ?? '');
    const pairs = key.childFields.map(
      (field, i) => `[${nameOf(child, field)}] = ${nameOf(parent, key.parentFields[i]!)}`,
    );
    const after = [
      addToOptions(child.id, 'foreign_key', key.name, `{space = ${parent.id}, field = {${pairs.join(', ')}}}`),
    ];
    yield { cause: 'lost-cascade', ...place, before, after };
  }
  if (child.id === parent.id) yield { cause: 'own-parent', ...place };
  const isServing = ({ parts }: Space['indexes'][number]): boolean =>
    parts.length === key.childFields.length &&
    key.childFields.every((field) => parts.some((part) => part.field === field));
  if (!child.indexes.some(isServing)) {
    const before = [
      sqlAsLua(
        `CREATE INDEX ${sqlName(`${key.name}_index`)} ON ${sqlName(child.name)} (${columnsOf(child, key.childFields)})`,
      ),
    ];
    yield {
      cause: 'unindexed-foreign-key',
      ...place,
      before,
      newIndex: { spaceId: child.id, name: `${key.name}_index`, fields: key.childFields },
    };
  }
}

export function* checkReferences(path: UpgradePath): Generator<Obstacle> {
  const { catalog, dependents } = path.instance;
  for (const key of dependents.foreignKeys) {
    const [child, parent] = [catalog.space(key.childId)!, catalog.space(key.parentId)!];
    if (key.declaredIn === 'sql') yield* checkSqlKey(path, key, child, parent);
    if (!((parent.local && !child.local) || (parent.temporary && !child.temporary))) continue;
    const subject = `It is ${key.name}, to ${parent.name}.`;
    const identity = `It is ${key.name}, to ${parent.name}.`;
    const owner = key.declaredIn === 'field' ? [FORMAT_AT, key.childFields[0]!] : [5];
    if (key.declaredIn === 'sql') {
      const before = [sqlAsLua(`ALTER TABLE ${sqlName(child.name)} DROP CONSTRAINT ${sqlName(key.name)}`)];
      yield {
        cause: 'foreign-key-to-local',
        stops: 'schema-upgrade',
        formerKind: 'behaviour-change',
        under: path.runningStep(STEPS.convertsSqlConstraints),
        space: child.name,
        subject,
        identity,
        before,
      };
    } else {
      const before = [editAsLua('_space', [child.id], [...owner, 'foreign_key', key.name], undefined)];
      yield {
        cause: 'foreign-key-to-local',
        under: path.crossing('refusesForeignKeyToLocal'),
        space: child.name,
        subject,
        identity,
        before,
      };
    }
  }
}
