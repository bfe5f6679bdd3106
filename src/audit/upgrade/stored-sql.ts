/**
 * Invariant: the SQL of views, triggers and checks still parses, and names the same things (alter.cc, sql/).
 *
 * Before 3.0 a name without quotes is turned to upper case. From 3.0 on it stands as written; most lookups then try
 * the upper case too, but not those of a view's tables, a trigger's own name, or a check's columns.
 */
import type { TraitName } from '../../rules/trait-table.js';
import type { Cause } from '../../causes/catalogue.js';
import { luaString } from '../../escape.js';
import { hasTrait } from '../../rules/version.js';
import { SystemSpace } from '../../schema/model.js';
import { type SqlToken, mentions, sqlTokens, tableNames } from '../../schema/sql.js';
import { isRecord } from '../../util.js';
import { FORMAT_AT } from './formats.js';
import type { Obstacle } from './obstacle.js';
import { type RowEdit, addToOptions, sqlAsLua, sqlName } from './row-edit.js';
import type { DecodedRow, UpgradePath } from './upgrade-path.js';

const RESERVED: [TraitName, words: string[]][] = [
  ['reservesScalar', ['SCALAR']],
  [
    'reservesTypeNames',
    'BOOL BOOLEAN BOTH FALSE LEADING NUMBER STRING TRAILING TRIM TRUE UNKNOWN UNSIGNED VARBINARY'.split(' '),
  ],
  ['reservesColumnRef', ['COLUMN_REF']],
  ['reservesContainerNames', ['ARRAY', 'DEC', 'INTERVAL', 'MAP', 'WILDCARD']],
  ['reservesSeqscan', ['SEQSCAN']],
];

export interface StoredSql {
  what: 'view' | 'trigger' | 'check';
  name: string;
  spaceId: unknown;
  sql: string;
  place: Pick<RowEdit, 'table' | 'row' | 'path'>;
}

/** From 2.11 on, a check is a function that the options of its space name. */
function checkMadeOf(path: UpgradePath, row: DecodedRow): StoredSql[] {
  const [id, , , , language, sql] = row.fields;
  if (language !== 'SQL_EXPR') return [];
  return path.live(SystemSpace.space).flatMap(({ fields: [spaceId, , , , , options] }) =>
    Object.entries(isRecord(options) && isRecord(options.constraint) ? options.constraint : {})
      .filter(([, functionId]) => functionId === id)
      .map(([name]): StoredSql => ({ what: 'check', name, spaceId, sql: String(sql), place: { ...row, path: [5] } })),
  );
}

export function sqlIn(path: UpgradePath, row: DecodedRow): StoredSql[] {
  const { table, fields } = row;
  const options = fields[table === SystemSpace.space ? 5 : 2];
  const sql = isRecord(options) ? String(options.sql) : '';
  if (table === SystemSpace.space && isRecord(options) && options.view === true)
    return [{ what: 'view', name: String(fields[2]), spaceId: fields[0], sql, place: { ...row, path: [5, 'sql'] } }];
  if (table === SystemSpace.trigger)
    return [{ what: 'trigger', name: String(fields[0]), spaceId: fields[1], sql, place: { ...row, path: [2, 'sql'] } }];
  if (table === SystemSpace.ckConstraint)
    return [
      {
        what: 'check',
        name: String(fields[1]),
        spaceId: fields[0],
        sql: String(fields[4]),
        place: { ...row, path: [4] },
      },
    ];
  return table === SystemSpace.func ? checkMadeOf(path, row) : [];
}

/** The first word that only its upper case makes the name that it must be. */
function miscasedWord(path: UpgradePath, { what, name, spaceId }: StoredSql, tokens: SqlToken[]): SqlToken | undefined {
  const format = path.spaceRow(spaceId)?.fields[FORMAT_AT];
  const among = (candidates: SqlToken[], names: unknown[]): SqlToken | undefined =>
    candidates.find(
      ({ kind, text }) => kind === 'word' && text !== text.toUpperCase() && names.includes(text.toUpperCase()),
    );
  if (what === 'view')
    return among(
      tableNames(tokens),
      path.history(SystemSpace.space).map(({ fields }) => fields[2]),
    );
  // CREATE TRIGGER [IF NOT EXISTS] name
  if (what === 'trigger')
    return among(
      tokens
        .slice(2, 6)
        .filter(({ text }) => !/^(if|not|exists)$/i.test(text))
        .slice(0, 1),
      [name],
    );
  const columns = tokens.filter((_, i) => tokens[i + 1]?.text !== '(');
  return among(columns, Array.isArray(format) ? format.filter(isRecord).map((field) => field.name) : []);
}

/** The words that the source takes for names and a later release reserves. */
const laterReserved = ({ instance }: UpgradePath): typeof RESERVED =>
  RESERVED.filter(([trait]) => !hasTrait(instance.release, trait));

/** The same SQL to the source, and to every release after it. */
function portable(path: UpgradePath, sql: string): string {
  const reserved = laterReserved(path).flatMap(([, words]) => words);
  let result = '';
  let copied = 0;
  for (const { text, start, end } of sqlTokens(sql).filter(({ kind }) => kind === 'word')) {
    const upper = text.toUpperCase();
    result += sql.slice(copied, start) + (reserved.includes(upper) ? sqlName(upper) : upper);
    copied = end;
  }
  return result + sql.slice(copied);
}

/** A view can be dropped only after those that read it, and its triggers and its grants go with it. */
function remakeView(path: UpgradePath, view: StoredSql): string[] {
  const views = [view];
  for (const other of path.live(SystemSpace.space).flatMap((row) => sqlIn(path, row)))
    if (other.name !== view.name && views.some(({ name }) => mentions(tableNames(sqlTokens(other.sql)), name)))
      views.push(other);
  const triggers = path
    .live(SystemSpace.trigger)
    .flatMap((row) => sqlIn(path, row))
    .filter(({ spaceId }) => views.some((own) => own.spaceId === spaceId));
  const grants = path.live(SystemSpace.priv).flatMap(({ fields: [grantor, grantee, type, id, bits] }) => {
    const own = type === 'space' ? views.find(({ spaceId }) => spaceId === id) : undefined;
    const row = `${Number(grantor)}, ${Number(grantee)}, 'space', box.space[${luaString(own?.name ?? '')}].id, ${Number(bits)}`;
    return own ? [`box.space._priv:replace({${row}})`] : [];
  });
  const statements = [
    ...views.toReversed().map(({ name }) => `DROP VIEW ${sqlName(name)}`),
    ...[...views, ...triggers].map(({ sql }) => portable(path, sql)),
  ];
  return [...statements.map(sqlAsLua), ...grants];
}

function remake(path: UpgradePath, stored: StoredSql): Pick<Obstacle, 'before' | 'after'> {
  const { what, name, sql, spaceId, place } = stored;
  if (what === 'view') return { before: remakeView(path, stored) };
  if (what === 'trigger') return { before: [`DROP TRIGGER ${sqlName(name)}`, portable(path, sql)].map(sqlAsLua) };
  // SQL adds no check to a table that has rows. From 2.11 on, Lua can.
  const space = path.spaceName(spaceId);
  const drop = sqlAsLua(`ALTER TABLE ${sqlName(space)} DROP CONSTRAINT ${sqlName(name)}`);
  const func = luaString(`check_${space}_${name}`);
  const add = [
    `box.schema.func.drop(${func}, {if_exists = true})`,
    `box.schema.func.create(${func}, {language = 'SQL_EXPR', is_deterministic = true, body = ${luaString(portable(path, sql))}})`,
    addToOptions(Number(spaceId), 'constraint', name, `box.func[${func}].id`),
  ];
  return place.table === SystemSpace.func ? { before: [drop, ...add] } : { before: [drop], after: add };
}

export function* checkStoredSql(path: UpgradePath, row: DecodedRow): Generator<Obstacle> {
  if (hasTrait(path.instance.release, 'exactSqlNames')) return;
  for (const stored of sqlIn(path, row)) {
    const { what, name, sql, spaceId } = stored;
    const tokens = sqlTokens(sql);
    // A start does not compile a check.
    const kind = what === 'check' ? 'behaviour-change' : 'upgrade-blocker';
    const obstacle = (cause: Cause, trait: TraitName, { text }: SqlToken): Obstacle => ({
      cause,
      kind,
      under: path.crossing(trait),
      space: path.spaceName(spaceId),
      subject: `The ${what} ${name} has the name ${text}.`,
      identity: `The ${what} ${name} has the name ${text}.`,
      ...remake(path, stored),
      edit: { ...stored.place, value: portable(path, sql) },
    });
    for (const [trait, words] of laterReserved(path)) {
      const used = tokens.find((token) => token.kind === 'word' && words.includes(token.text.toUpperCase()));
      if (used) yield obstacle('sql-reserved-word', trait, used);
    }
    const miscased = miscasedWord(path, stored, tokens);
    if (miscased) yield obstacle('sql-name-case', 'exactSqlNames', miscased);
  }
}

/** Only a server's planner knows which statements scan, so any that reads a table may. */
export function* checkScans(path: UpgradePath): Generator<Obstacle> {
  const stored = [SystemSpace.space, SystemSpace.trigger]
    .flatMap((table) => path.live(table))
    .flatMap((row) => sqlIn(path, row));
  const reading = stored.filter(({ sql }) => {
    const tokens = sqlTokens(sql);
    const body = tokens.slice(
      Math.max(
        0,
        tokens.findIndex(({ text }) => /^begin$/i.test(text)),
      ),
    );
    return mentions(body, 'UPDATE') || (tableNames(body).length > 0 && !mentions(body, 'SEQSCAN'));
  });
  if (reading.length === 0) return;
  const subject = `These read tables: ${reading.map(({ what, name }) => `the ${what} ${name}`).join(', ')}.`;
  yield { cause: 'sql-scan', under: path.crossing('refusesSqlScans'), subject, identity: '' };
}
