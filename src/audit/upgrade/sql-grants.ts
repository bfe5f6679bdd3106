/** Invariant: a user who can send SQL today still can on the target (execute.c). No schema upgrade grants that right. */
import { luaString } from '../../escape.js';
import { NONE } from '../../rules/subset.js';
import { SystemSpace, isSystemId } from '../../schema/model.js';
import { getOrAdd, isRecord } from '../../util.js';
import type { Obstacle } from './obstacle.js';
import { isCalledBySql, isStoredLua } from './stored-functions.js';
import type { UpgradePath } from './upgrade-path.js';

const [READ, WRITE, EXECUTE, SESSION] = [1, 2, 4, 8];
const [ADMIN, REPLICATION_ROLE] = [1, 3];

interface Grant {
  type: unknown;
  /** An id, or '' for every object of the type. */
  object: unknown;
  rights: number;
}

/** SQL gives each column that it makes a `nullable_action`, and Lua does not. */
export function showsSql(path: UpgradePath): boolean {
  const isMadeBySql = ([id, , , , , options, format]: unknown[]): boolean =>
    !isSystemId(Number(id)) &&
    ((isRecord(options) && options.view === true) ||
      (Array.isArray(format) && format.some((field) => isRecord(field) && 'nullable_action' in field)));
  return (
    path.live(SystemSpace.space).some(({ fields }) => isMadeBySql(fields)) ||
    path.live(SystemSpace.func).some(({ fields }) => isStoredLua(fields) && isCalledBySql(fields)) ||
    path.instance.dependents.all.some(({ code }) => code === 'SQL') ||
    path.live(SystemSpace.fkConstraint).length > 0
  );
}

/** A user's own grants and those of its roles, however deep. `replication` reads everything, but not for a client. */
function grantsOf(byGrantee: Map<unknown, Grant[]>, user: unknown): Grant[] {
  const grantees = new Set([user]);
  for (const grantee of grantees)
    for (const { type, object, rights } of byGrantee.get(grantee) ?? [])
      if (type === 'role' && rights & EXECUTE && object !== REPLICATION_ROLE) grantees.add(object);
  return [...grantees].flatMap((grantee) => byGrantee.get(grantee) ?? []);
}

export function* checkSqlGrants(path: UpgradePath): Generator<Obstacle> {
  const under = path.crossing('sqlNeedsGrant');
  if (under === NONE || !showsSql(path)) return;
  const byGrantee = new Map<unknown, Grant[]>();
  for (const [, grantee, type, object, rights] of path.live(SystemSpace.priv).map(({ fields }) => fields))
    getOrAdd(byGrantee, grantee, () => []).push({ type, object, rights: Number(rights) });
  const tables = path.live(SystemSpace.space).filter(({ fields }) => !isSystemId(Number(fields[0])));
  const [tableIds, owners] = [0, 1].map((field) => new Set(tables.map(({ fields }) => fields[field])));
  const opensTable = ({ type, object, rights }: Grant): boolean =>
    (rights & (READ | WRITE)) !== 0 &&
    (type === 'universe' || (type === 'space' && (object === '' || tableIds!.has(object))));

  for (const [id, , name, type] of path.live(SystemSpace.user).map(({ fields }) => fields)) {
    if (type !== 'user' || id === ADMIN) continue;
    const grants = grantsOf(byGrantee, id);
    const has = (right: number, on: string): boolean => grants.some((own) => own.type === on && own.rights & right);
    if (!has(SESSION, 'universe') || has(EXECUTE, 'universe') || has(EXECUTE, 'sql')) continue;
    if (!owners!.has(id) && !grants.some(opensTable)) continue;
    yield {
      cause: 'sql-grant',
      under,
      subject: `The user ${String(name)} may use a table, and lacks that right.`,
      identity: String(name),
      after: [`box.schema.user.grant(${luaString(String(name))}, 'execute', 'sql')`],
    };
  }
}
