/** Invariant: box.schema.upgrade() finds free what it adds, and unused what it drops (lua/upgrade.lua). */
import { NEW_FUNCTIONS, NEW_SPACES, STEPS } from '../../rules/schema-steps.js';
import { luaString } from '../../escape.js';
import { NONE } from '../../rules/subset.js';
import { SystemSpace } from '../../schema/model.js';
import { isRecord } from '../../util.js';
import { isAddedCollation, isAddedFunction } from './halfway.js';
import type { Obstacle } from './obstacle.js';
import { editAsLua } from './row-edit.js';
import { moveSchemaKey } from './system-rows.js';
import type { UpgradePath } from './upgrade-path.js';

const PUBLIC_ROLE = 2;
const LAST_BUILT_IN_COLLATION = 276;
const MOVED_COLLATION_IDS = 1000;

function* checkSpaces(path: UpgradePath): Generator<Obstacle> {
  for (const { fields } of path.live(SystemSpace.space)) {
    const [id, , space] = fields as [number, unknown, string];
    for (const [step, takenId, takenName] of NEW_SPACES) {
      if (id !== takenId && space !== takenName) continue;
      const place = { cause: 'name-taken', under: path.runningStep(step), space } as const;
      if (id === takenId && space !== takenName)
        yield {
          ...place,
          subject: `The space has the id ${id}, which ${takenName} gets; copy its rows to a new space and drop it.`,
          identity: `The space has the id ${id}, which ${takenName} gets; copy its rows to a new space and drop it.`,
        };
      else if (id !== takenId && space === takenName)
        yield {
          ...place,
          subject: 'The space has the name of a new system space.',
          identity: 'The space has the name of a new system space.',
          before: [`box.space[${id}]:rename(${luaString(`app${space}`)})`],
        };
    }
  }
  if (
    path.live(SystemSpace.schema).some(({ fields }) => fields[0] === 'replicaset_uuid') &&
    path.instance.catalog.row(SystemSpace.schema, 'cluster')
  )
    yield {
      cause: 'name-taken',
      under: path.runningStep(STEPS.renamesClusterKey),
      space: '_schema',
      subject: '_schema has the key replicaset_uuid.',
      identity: '_schema has the key replicaset_uuid.',
      before: [moveSchemaKey('replicaset_uuid')],
    };
}

/** From the step to 2.2.1 on, names of functions are compared without their case. */
function* checkFunctions(path: UpgradePath): Generator<Obstacle> {
  const seen = new Set<string>();
  for (const { fields } of path.live(SystemSpace.func).filter((row) => !isAddedFunction(row.fields))) {
    const name = String(fields[2]);
    const upper = name.toUpperCase();
    const step = seen.has(upper)
      ? STEPS.foldsFunctionNames
      : Object.entries(NEW_FUNCTIONS).find(([, names]) => names.includes(upper))?.[0];
    seen.add(upper);
    if (step === undefined) continue;
    const subject = `The function ${name} is in the way; drop it, and make it and its grants again after the upgrade.`;
    const identity = `The function ${name} is in the way; drop it, and make it and its grants again after the upgrade.`;
    yield {
      cause: 'name-taken',
      under: path.runningStep(step),
      space: '_func',
      subject,
      identity,
      before: [`box.schema.func.drop(${luaString(name)})`],
    };
  }
}

function* checkGrants(path: UpgradePath): Generator<Obstacle> {
  const functions = new Map(path.live(SystemSpace.func).map(({ fields }) => [fields[0], fields]));
  const users = new Map(path.live(SystemSpace.user).map(({ fields }) => [fields[0], fields]));
  for (const { fields } of path.live(SystemSpace.priv)) {
    const [, granteeId, objectType, objectId] = fields;
    const [, , name, setuid, language] = (objectType === 'function' && functions.get(objectId)) || [];
    if (name === undefined || granteeId === PUBLIC_ROLE) continue;
    const isRemade = setuid === 1 && (name === 'LUA' || name === 'box.schema.user.info');
    if (!isRemade && language !== 'SQL_BUILTIN') continue;
    const [, , grantee, type] = users.get(granteeId) ?? [];
    const call = (verb: string): string =>
      `box.schema.${type === 'role' ? 'role' : 'user'}.${verb}(${luaString(String(grantee))}, 'execute', 'function', ${luaString(name as string)})`;
    yield {
      cause: 'granted-builtin',
      under: path.runningStep(isRemade ? STEPS.remakesSetuidFunctions : STEPS.dropsSqlBuiltins),
      space: '_priv',
      subject: `${String(grantee)} has a grant on ${name as string}.`,
      identity: `${String(grantee)} has a grant on ${name as string}.`,
      before: [`box.space._priv:delete({${Number(granteeId)}, 'function', ${Number(objectId)}})`],
      after: isRemade ? [call('grant')] : [],
    };
  }
}

function* checkCollations(path: UpgradePath): Generator<Obstacle> {
  if (path.runningStep(STEPS.addsCollations) === NONE) return;
  const parts = path.live(SystemSpace.index).flatMap(({ fields: [spaceId, indexId, , , , specs] }) =>
    (Array.isArray(specs) ? specs : []).map((spec, i) => ({
      key: [spaceId, indexId] as number[],
      i,
      collation: isRecord(spec) ? spec.collation : undefined,
    })),
  );
  for (const row of path.live(SystemSpace.collation)) {
    const [id, name, , type, , options] = row.fields as [number, string, unknown, string, unknown, unknown];
    const users = parts.filter(({ collation }) => collation === id);
    const isBuiltIn = id <= 2 || (id === 3 && name === 'binary');
    const takesName = /^(none|binary|unicode_\w+_s[123])$/.test(name);
    if (isAddedCollation(row.fields)) continue;
    if (!isBuiltIn && (id <= LAST_BUILT_IN_COLLATION || takesName)) {
      const moved = MOVED_COLLATION_IDS + id;
      const before = [
        `do local row = box.space._collation:get({${id}}):totable() row[1], row[2] = ${moved}, ${luaString(`app_${name}`)} row[6].strength = row[6].strength or 'tertiary' box.space._collation:insert(row) end`,
        ...users.map(({ key, i }) => editAsLua('_index', key, [5, i, 'collation'], moved)),
        `box.space._collation:delete({${id}})`,
      ];
      yield {
        cause: 'name-taken',
        under: path.runningStep(STEPS.addsCollations),
        space: '_collation',
        subject: `The collation ${name} has the id ${id}.`,
        identity: `The collation ${name} has the id ${id}.`,
        before,
      };
    } else if (type === 'ICU' && isRecord(options) && options.strength === undefined && users.length > 0) {
      const subject = `The collation ${name} is used by ${[...new Set(users.map(({ key }) => path.spaceName(key[0])))].join(', ')}.`;
      const edit = { ...row, path: [5, 'strength'], value: 'tertiary' };
      yield {
        cause: 'collation-in-use',
        under: path.runningStep(STEPS.setsCollationStrengths),
        space: '_collation',
        subject,
        identity: name,
        edit,
      };
    }
  }
}

export function* checkUpgradeSteps(path: UpgradePath): Generator<Obstacle> {
  yield* checkSpaces(path);
  yield* checkFunctions(path);
  yield* checkGrants(path);
  yield* checkCollations(path);
}
