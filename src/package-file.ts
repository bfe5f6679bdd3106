import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** A file of this package by its path from the root, which is the same for bundled and unbundled code. */
export const packageFile = (path: string): string =>
  join(dirname(createRequire(import.meta.url).resolve('spacecheck/package.json')), path);

const luaModule = (name: string): string => readFileSync(packageFile(`lua/${name.replaceAll('.', '/')}.lua`), 'utf8');

/** Shadows `require`, so that our modules never enter the server's own `package.loaded`. */
const LUA_LOADER = `local loaded = {}
local function require(name)
    if not modules[name] then return _G.require(name) end
    loaded[name] = loaded[name] or modules[name]()
    return loaded[name]
end`;

/**
 * A Lua program as one text: `main`, after each module that it requires. `spacecheck.script.guard` is the file
 * `lua/script/guard.lua`, and `spacecheck.plan` is `plan`, the text of a Lua table.
 */
export function luaProgram(main: string, plan = '{}'): string {
  const sources = new Map<string, string>();
  const addRequiredBy = (source: string): void => {
    for (const [, name] of source.matchAll(/require\('spacecheck\.([\w.-]+)'\)/g)) {
      if (name === 'plan' || sources.has(name!)) continue;
      sources.set(name!, luaModule(name!));
      addRequiredBy(sources.get(name!)!);
    }
  };
  addRequiredBy(main);
  const definition = (name: string, source: string): string =>
    `modules['spacecheck.${name}'] = function()\n${source}end\n`;
  const definitions = [...sources].map(([name, source]) => definition(name, source));
  return ['local modules = {}', definition('plan', `return ${plan}\n`), LUA_LOADER, ...definitions, main].join('\n');
}

/** The program whose main file is a module of `lua/`, such as `script.main`. */
export const luaProgramOf = (name: string, plan?: string): string => luaProgram(luaModule(name), plan);

export const ownVersion = (): string =>
  (JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string }).version;
