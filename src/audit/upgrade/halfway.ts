/**
 * Invariant: box.schema.upgrade() has not stopped inside a step. A step is many transactions and sets the version
 * last, so the next attempt begins it again, and fails on the first thing that the earlier attempt made.
 */
import { luaString } from '../../escape.js';
import { NEW_SPACES, STEPS } from '../../rules/schema-steps.js';
import { NONE, either } from '../../rules/subset.js';
import { SystemSpace } from '../../schema/model.js';
import { isRecord } from '../../util.js';
import type { Obstacle } from './obstacle.js';
import type { UpgradePath } from './upgrade-path.js';

const FIRST_ADDED_COLLATION = 4;
const ADMIN = 1;

export const isAddedFunction = ([, , name, , language, body]: unknown[]): boolean =>
  language === 'SQL_BUILTIN' || (name === 'LUA' && Boolean(body));

export const isAddedCollation = ([id, name, owner]: unknown[]): boolean =>
  Number(id) >= FIRST_ADDED_COLLATION && owner === ADMIN && /^unicode_\w+_s[123]$/.test(String(name));

/** A system space cannot be dropped. So the upgrade runs with a trigger that passes over an insert of what is there. */
const UPGRADE_OVER_LEFTOVERS = [
  `do local function pass(old, new, space, operation)`,
  `if old and new and (operation == 'INSERT' or space == '_collation') then return old end end`,
  `local spaces = {box.space._space, box.space._index, box.space._priv, box.space._collation}`,
  `for _, space in ipairs(spaces) do space:before_replace(pass) end`,
  `local ok, problem = pcall(box.schema.upgrade)`,
  `for _, space in ipairs(spaces) do space:before_replace(nil, pass) end`,
  `assert(ok, problem) end`,
].join(' ');

const deleteFunctions = (ids: unknown[]): string =>
  [
    `for _, id in ipairs({${ids.map(Number).join(', ')}}) do`,
    `for _, grant in ipairs(box.space._priv.index.object:select({'function', id})) do`,
    `box.space._priv:delete({grant[2], 'function', id}) end box.space._func:delete({id}) end`,
  ].join(' ');

interface Leftover {
  step: string;
  what: string;
  /** Functions get new ids each time, so those that it made must go first. */
  statement?: string;
}

function* leftoversIn(path: UpgradePath): Generator<Leftover> {
  const rowsOf = (table: number): unknown[][] => path.live(table).map(({ fields }) => fields);
  for (const [step, id, name] of NEW_SPACES) {
    // The steps look before they make a view.
    const isMade = ([own, , ownName, engine]: unknown[]): boolean =>
      own === id && ownName === name && engine !== 'sysview';
    if (rowsOf(SystemSpace.space).some(isMade)) yield { step, what: `the space ${name}` };
  }
  if (rowsOf(SystemSpace.collation).some(isAddedCollation))
    yield { step: STEPS.addsCollations, what: 'built-in collations' };
  const functions = rowsOf(SystemSpace.func);
  const builtIns = functions.filter(isAddedFunction).map(([id]) => id);
  if (builtIns.length > 0)
    yield { step: STEPS.foldsFunctionNames, what: 'built-in functions', statement: deleteFunctions(builtIns) };
  for (const [spaceId, check] of rowsOf(SystemSpace.ckConstraint)) {
    const name = `check_${path.spaceName(spaceId)}_${String(check)}`;
    const [id] = functions.find((own) => own[2] === name) ?? [];
    if (id === undefined) continue;
    // Once the space has the constraint, all that was left to do is to delete the old row.
    const options = path.spaceRow(spaceId)?.fields[5];
    const isConverted =
      isRecord(options) && isRecord(options.constraint) && Object.values(options.constraint).includes(id);
    const statement = isConverted
      ? `box.space._ck_constraint:delete({${Number(spaceId)}, ${luaString(String(check))}})`
      : deleteFunctions([id]);
    yield { step: STEPS.convertsSqlConstraints, what: `the function ${name}`, statement };
  }
}

export function* checkHalfway(path: UpgradePath): Generator<Obstacle> {
  const leftovers = [...leftoversIn(path)].filter(({ step }) => path.pendingStep(step) !== NONE);
  if (leftovers.length === 0) return;
  yield {
    cause: 'half-upgraded',
    under: leftovers.map(({ step }) => path.pendingStep(step)).reduce(either),
    subject: `It has made ${leftovers.map(({ what }) => what).join(', ')}.`,
    identity: '',
    before: leftovers.flatMap(({ statement }) => statement ?? []),
    upgrade: UPGRADE_OVER_LEFTOVERS,
  };
}
