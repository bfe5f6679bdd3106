// Runs shop.lua on a real server.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, server } from './server.js';

/** `options` is a Lua table's fields. `moments` are oldest first, and the last is what the server acknowledged in all. */
export function shop(seed, options = '') {
  const file = join(scratch(), 'moments.json');
  const dir = server.make(`
    local moments = require('shop')(${seed}, {${options}})
    local file = io.open('${file}', 'w') file:write(require('json').encode(moments)) file:close()`);
  const moments = JSON.parse(readFileSync(file, 'utf8'));
  return { dir, moments, rows: moments.at(-1).rows };
}

/** `SPACECHECK_SEEDS=1000:50` takes fifty from 1000 on instead. */
export function seeds(usual) {
  const [from, length] = process.env.SPACECHECK_SEEDS?.split(':').map(Number) ?? [];
  return from === undefined ? usual : Array.from({ length }, (_, i) => from + i);
}
