/** Names the stored Lua functions that a target may run otherwise. Only the application knows how to call them. */
import { either } from '../../rules/subset.js';
import { SystemSpace } from '../../schema/model.js';
import { isRecord } from '../../util.js';
import type { Obstacle } from './obstacle.js';
import type { UpgradePath } from './upgrade-path.js';

/** What the one built-in function that has a body is known by. */
const BUILT_IN_IDENTITY = { name: 'LUA', body: 'function(code) return assert(loadstring(code))() end' };
const EXPORTS_FIELD = 14;
const RUNS_SQL = /\b(execute|prepare)\b/;

/** These take the fields of a `_func` row. */
export const isStoredLua = ([, , name, , language, body]: unknown[]): boolean =>
  language === 'LUA' &&
  typeof body === 'string' &&
  body !== '' &&
  !(name === BUILT_IN_IDENTITY.name && body === BUILT_IN_IDENTITY.body);

export const isCalledBySql = (fields: unknown[]): boolean => {
  const exports = fields[EXPORTS_FIELD];
  return Array.isArray(exports) && exports.includes('SQL');
};

/** The ids of the functions of constraints, defaults and indexes. A rehearsal runs those, or they are "not known". */
function calledBySchema(path: UpgradePath): Set<unknown> {
  const definitions = [
    ...path.live(SystemSpace.space).flatMap(({ fields }) => [fields[5], fields[6]].flat()),
    ...path.live(SystemSpace.index).map(({ fields }) => fields[4]),
  ].filter(isRecord);
  return new Set(
    definitions.flatMap(({ constraint, default_func, func }) => [
      ...(isRecord(constraint) ? Object.values(constraint) : []),
      default_func,
      func,
    ]),
  );
}

export function* checkStoredFunctions(path: UpgradePath): Generator<Obstacle> {
  const covered = calledBySchema(path);
  const functions = path
    .live(SystemSpace.func)
    .map(({ fields }) => fields)
    .filter((fields) => isStoredLua(fields) && !covered.has(fields[0]));
  const changes = [
    {
      identity: 'sql',
      under: (['strictSqlCasts', 'exactSqlNames', 'refusesSqlScans'] as const)
        .map((trait) => path.crossing(trait))
        .reduce(either),
      concerned: functions.filter((fields) => RUNS_SQL.test(String(fields[5])) || isCalledBySql(fields)),
      what: 'SQL becomes stricter, and these run SQL or are called by it',
    },
    {
      identity: 'binary',
      under: path.crossing('binaryObjects'),
      // Any function may be handed one, as an argument or in a row.
      concerned: functions,
      what: 'Binary values become objects, not strings, and may reach these',
    },
  ];
  for (const { identity, under, concerned, what } of changes) {
    const names = concerned.map(([, , name]) => String(name));
    if (names.length > 0) yield { cause: 'stored-function', under, subject: `${what}: ${names.join(', ')}.`, identity };
  }
}
