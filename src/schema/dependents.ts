/** What depends on the values in a space's rows: foreign keys, constraints, defaults, functional indexes and SQL. */
import { isRecord } from '../util.js';
import { decodeRow } from './decode.js';
import { type Space, SystemSpace } from './model.js';
import { type SqlToken, mentions, selectsAll, sqlTokens } from './sql.js';

export interface ForeignKey {
  name: string;
  childId: number;
  parentId: number;
  /** Zero-based, in matching order. */
  childFields: number[];
  parentFields: number[];
  /** A field's own key, a key of the whole tuple, or a row of `_fk_constraint`, which only SQL enforces. */
  declaredIn: 'field' | 'tuple' | 'sql';
}

export interface Dependent {
  kind: 'foreign key' | 'constraint' | 'default' | 'functional index' | 'view' | 'trigger';
  name: string;
  /** The space whose rows it reads. */
  spaceId: number;
  /** `all` when it is Lua that gets the whole row, or SQL that selects every column. */
  fields: number[] | 'all';
  /** The language of the code that it runs, if any. */
  code: 'Lua' | 'SQL' | undefined;
}

export interface SchemaRows {
  rows(table: number): Buffer[];
}

const recordOf = (value: unknown): Record<string, unknown> => (isRecord(value) ? value : {});
const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** Foreign keys name a field by its number from zero or by its name; -1 when there is no such field. */
function fieldIn(space: Space | undefined, field: unknown): number {
  if (typeof field === 'number') return field;
  const named = space?.format.findIndex(({ name }) => name === field) ?? -1;
  // The keys of a map have been turned into strings by now.
  return named < 0 && /^\d+$/.test(String(field)) ? Number(field) : named;
}

export class Dependents {
  readonly foreignKeys: ForeignKey[] = [];
  readonly all: Dependent[] = [];
  readonly #spaces: Map<number, Space>;
  /** By function id, the text of the functions that are SQL expressions. */
  readonly #expressions = new Map<unknown, string>();

  constructor(schema: SchemaRows, spaces: readonly Space[]) {
    this.#spaces = new Map(spaces.map((space) => [space.id, space]));
    const rowsOf = (table: number): unknown[][] => schema.rows(table).map(decodeRow);
    for (const [id, , , , language, body] of rowsOf(SystemSpace.func))
      if (language === 'SQL_EXPR') this.#expressions.set(id, String(body));
    for (const [id, , , , , options, format] of rowsOf(SystemSpace.space)) {
      const space = this.#spaces.get(id as number);
      if (space) this.#readSpace(space, recordOf(options), listOf(format).map(recordOf));
    }
    for (const [name, spaceId, options] of rowsOf(SystemSpace.trigger))
      this.#readSql('trigger', String(name), String(recordOf(options).sql), spaceId as number);
    for (const [spaceId, name, , , code] of rowsOf(SystemSpace.ckConstraint)) {
      const space = this.#spaces.get(spaceId as number);
      if (space) this.#addSql('constraint', String(name), space, sqlTokens(String(code)));
    }
    for (const [name, childId, parentId, , , , , child, parent] of rowsOf(SystemSpace.fkConstraint)) {
      this.#addForeignKey({
        name: String(name),
        childId: childId as number,
        parentId: parentId as number,
        childFields: listOf(child).map(Number),
        parentFields: listOf(parent).map(Number),
        declaredIn: 'sql',
      });
    }
  }

  /** What reads a field. */
  of(space: Space, field: number): Dependent[] {
    return this.all.filter(
      ({ spaceId, fields }) => spaceId === space.id && (fields === 'all' || fields.includes(field)),
    );
  }

  #readSpace(space: Space, options: Record<string, unknown>, format: Record<string, unknown>[]): void {
    if (options.view === true) this.#readSql('view', space.name, String(options.sql));
    this.#readConstraints(space, options.constraint, 'all');
    this.#readForeignKeys(space, options.foreign_key, undefined);
    format.forEach((spec, field) => {
      this.#readConstraints(space, spec.constraint, [field]);
      this.#readForeignKeys(space, spec.foreign_key, field);
      if (spec.default === undefined && spec.default_func === undefined) return;
      const code = spec.default_func === undefined ? undefined : this.#languageOf(spec.default_func);
      this.all.push({ kind: 'default', name: space.format[field]!.name, spaceId: space.id, fields: [field], code });
    });
    for (const { name } of space.indexes.filter(({ functional }) => functional))
      this.all.push({ kind: 'functional index', name, spaceId: space.id, fields: 'all', code: 'Lua' });
  }

  #languageOf(functionId: unknown): Dependent['code'] {
    return this.#expressions.has(functionId) ? 'SQL' : 'Lua';
  }

  #readConstraints(space: Space, constraints: unknown, fields: Dependent['fields']): void {
    for (const [name, functionId] of Object.entries(recordOf(constraints))) {
      const expression = this.#expressions.get(functionId);
      if (expression !== undefined && fields === 'all') this.#addSql('constraint', name, space, sqlTokens(expression));
      else this.all.push({ kind: 'constraint', name, spaceId: space.id, fields, code: this.#languageOf(functionId) });
    }
  }

  /** `ownField` is undefined for the keys of the whole tuple. */
  #readForeignKeys(child: Space, keys: unknown, ownField: number | undefined): void {
    for (const [name, definition] of Object.entries(recordOf(keys))) {
      const { space, field } = recordOf(definition);
      const parentId = typeof space === 'number' && space !== 0 ? space : child.id;
      const pairs = ownField === undefined ? Object.entries(recordOf(field)) : [[ownField, field]];
      this.#addForeignKey({
        name,
        childId: child.id,
        parentId,
        childFields: pairs.map(([own]) => fieldIn(child, own)),
        parentFields: pairs.map(([, foreign]) => fieldIn(this.#spaces.get(parentId), foreign)),
        declaredIn: ownField === undefined ? 'tuple' : 'field',
      });
    }
  }

  #addForeignKey(key: ForeignKey): void {
    const [child, parent] = [this.#spaces.get(key.childId), this.#spaces.get(key.parentId)];
    // Before 2.10 a server kept these keys without looking at them.
    if (!child || !parent || key.childFields.length === 0 || [...key.childFields, ...key.parentFields].includes(-1))
      return;
    this.foreignKeys.push(key);
    const name = `${key.name} (${child.name} to ${parent.name})`;
    this.all.push(
      { kind: 'foreign key', name, spaceId: child.id, fields: key.childFields, code: undefined },
      { kind: 'foreign key', name, spaceId: parent.id, fields: key.parentFields, code: undefined },
    );
  }

  /** A view or a trigger depends on every space that it names, and a trigger on its own too. */
  #readSql(kind: 'view' | 'trigger', name: string, sql: string, ownerId?: number): void {
    const tokens = sqlTokens(sql);
    for (const space of this.#spaces.values()) {
      if (space.id === ownerId || (space.name !== name && mentions(tokens, space.name)))
        this.#addSql(kind, name, space, tokens);
    }
  }

  #addSql(kind: Dependent['kind'], name: string, space: Space, tokens: SqlToken[]): void {
    // An INSERT with no list of columns fills them all without naming one.
    const inserts = tokens.some(
      ({ text }, i) =>
        /^into$/i.test(text) && mentions(tokens.slice(i + 1, i + 2), space.name) && tokens[i + 2]?.text !== '(',
    );
    const named = space.format.filter((field) => mentions(tokens, field.name)).map(({ field }) => field);
    this.all.push({
      kind,
      name,
      spaceId: space.id,
      fields: inserts || selectsAll(tokens) ? 'all' : named,
      code: 'SQL',
    });
  }
}

/** Names a piece of stored code for a rehearsal. The constraints of a space all run when a row is written. */
export const codeKeyOf = ({ kind, name, spaceId }: Pick<Dependent, 'kind' | 'name' | 'spaceId'>): string =>
  kind === 'view' || kind === 'trigger' ? `${kind} ${name}` : `rows ${spaceId}`;
