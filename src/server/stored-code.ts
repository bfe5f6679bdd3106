/** Has a server run the views and triggers of an instance, and tells which of them met a row. */
import { decodeRow } from '../schema/decode.js';
import { codeKeyOf } from '../schema/dependents.js';
import { type Space, SystemSpace } from '../schema/model.js';
import { mentions, sqlTokens } from '../schema/sql.js';
import type { Instance } from '../storage/instance.js';
import { isRecord } from '../util.js';
import type { Refusal, ServerProcess } from './server-process.js';

export interface CodeOutcome {
  /** See `codeKeyOf`. */
  key: string;
  space: string;
  /** It came through, on rows that reach it. */
  hasRun: boolean;
  refusal?: Refusal | undefined;
}

/** How many rows of a space the copy has. */
export type Filling = (space: Space) => 'all' | 'some' | 'none';

interface Answer {
  refusal?: Refusal;
  has_run?: boolean;
}

const optionsOf = (options: unknown): Record<string, unknown> => (isRecord(options) ? options : {});

function viewsOf({ catalog }: Instance): Space[] {
  const rows = catalog.rows(SystemSpace.space).map(decodeRow);
  return rows.filter((row) => optionsOf(row[5]).view === true).map(([id]) => catalog.space(id as number)!);
}

/** A table, or those that a view reads, through other views too. */
function tablesUnder(instance: Instance, views: Space[], space: Space, seen = new Set([space.id])): Space[] {
  if (!views.some(({ id }) => id === space.id)) return [space];
  return instance.dependents.all
    .filter(({ kind, name, spaceId }) => kind === 'view' && name === space.name && !seen.has(spaceId))
    .flatMap(({ spaceId }) => tablesUnder(instance, views, instance.catalog.space(spaceId)!, seen.add(spaceId)));
}

/** The event of `CREATE TRIGGER t AFTER UPDATE ON a ... BEGIN INSERT INTO b ...`, and the tables that its body writes to. */
function readTrigger(sql: string, tables: readonly Space[]): { event: string; writes: number[] } {
  const tokens = sqlTokens(sql);
  const words = tokens.map(({ kind, text }) => (kind === 'word' ? text.toUpperCase() : ''));
  const body = words.indexOf('BEGIN');
  const followsVerb = (i: number): boolean =>
    ['INTO', 'UPDATE'].includes(words[i - 1]!) ||
    (words[i - 2] === 'DELETE' && words[i - 1] === 'FROM') ||
    (words[i - 3] === 'UPDATE' && words[i - 2] === 'OR');
  const targets = tokens.filter((_, i) => i > body && followsVerb(i));
  return {
    event: words.find((word) => ['INSERT', 'UPDATE', 'DELETE'].includes(word)) ?? 'INSERT',
    writes: tables.filter(({ name }) => mentions(targets, name)).map(({ id }) => id),
  };
}

export async function runViewsAndTriggers(
  instance: Instance,
  server: ServerProcess,
  fillingOf: Filling,
): Promise<CodeOutcome[]> {
  const views = viewsOf(instance);
  const fillingsUnder = (space: Space): string[] => tablesUnder(instance, views, space).map(fillingOf);
  const outcomes: CodeOutcome[] = [];
  for (const view of views) {
    const { refusal, has_run: hasRows = false } = await server.ask<Answer>('read_view', { space: view.id });
    const fillings = fillingsUnder(view);
    const isWhole = !fillings.includes('some');
    // A count or a sum has a row even when its tables have none.
    const hasRun = hasRows && isWhole && (fillings.length === 0 || fillings.includes('all'));
    const isSamplesFault = !isWhole && /division by zero/.test(refusal?.said ?? '');
    const key = codeKeyOf({ kind: 'view', name: view.name, spaceId: view.id });
    outcomes.push({ key, space: view.name, hasRun, refusal: isSamplesFault ? undefined : refusal });
  }
  for (const [name, spaceId, options] of instance.catalog.rows(SystemSpace.trigger).map(decodeRow)) {
    const space = instance.catalog.space(spaceId as number)!;
    const sql = String(optionsOf(options).sql);
    const others = instance.spaces.filter(({ id, indexes }) => id !== space.id && indexes.length > 0);
    const { refusal, has_run: hasRun = false } = await server.ask<Answer>('fire_trigger', {
      space: space.id,
      sql,
      is_whole: !fillingsUnder(space).includes('some'),
      ...readTrigger(sql, others),
    });
    const key = codeKeyOf({ kind: 'trigger', name: String(name), spaceId: space.id });
    outcomes.push({ key, space: space.name, hasRun, refusal });
  }
  return outcomes;
}
