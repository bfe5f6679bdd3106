/**
 * The longer Lua of a runbook is in lua/runbook/procedures.lua. A person pastes that once and then types short calls.
 * A program gets each step's Lua whole, on one line, with the procedures that it calls.
 */
import { readFileSync } from 'node:fs';
import { packageFile } from '../package-file.js';

const NAME = /\bupgrade_[a-z_]+(?=\()/g;

/** By name, in the file's order. Each has its comment. */
function allProcedures(): Map<string, string> {
  const texts = readFileSync(packageFile('lua/runbook/procedures.lua'), 'utf8').trimEnd().split('\n\n');
  return new Map(texts.map((text) => [/^function (\w+)/m.exec(text)![1]!, text]));
}

let known: Map<string, string> | undefined;

/** Those that some Lua calls, directly or not. A procedure comes after those that it calls. */
export function proceduresFor(lua: string): string[] {
  known ??= allProcedures();
  const needed = new Set(lua.match(NAME));
  for (const name of needed) for (const inner of known.get(name)?.match(NAME) ?? []) needed.add(inner);
  return [...known].filter(([name]) => needed.has(name)).map(([, text]) => text);
}

const asLocal = (procedure: string): string => `local ${procedure.replace(/^ *--.*\n/gm, '').replace(/\n */g, ' ')}`;

export function wholeStatement(lua: string): string {
  const procedures = proceduresFor(lua).map(asLocal);
  return procedures.length === 0 ? lua : `do ${procedures.join(' ')} ${lua} end`;
}

export function wholeExpression(lua: string): string {
  const procedures = proceduresFor(lua).map(asLocal);
  return procedures.length === 0 ? lua : `(function() ${procedures.join(' ')} return ${lua} end)()`;
}
