// Binaries and data that make a rehearsal see things which the release on PATH would not show by itself.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileWith } from './cli.js';
import { replaceBytes } from './craft.js';
import { scratch, server } from './server.js';

/** The real server under another version number, running `lua` first. */
export function disguised(version, lua = '') {
  const dir = scratch();
  writeFileSync(join(dir, 'first.lua'), `${lua}\ndofile(arg[1])`);
  const script = `#!/bin/sh\n[ "$1" = --version ] && echo 'Tarantool ${version}-0-g0' && exit\nexec '${server.binary}' '${dir}/first.lua' "$1"\n`;
  writeFileSync(join(dir, 'tarantool'), script, { mode: 0o755 });
  return join(dir, 'tarantool');
}

/** Rows {i, i} under a unique functional index. In the snapshot, `swapped` takes the place of its expression. */
export function functional(expression, rows, swapped = expression) {
  const width = Math.max(expression.length, swapped.length);
  const dir = server.make(`local s = box.schema.space.create('s') s:create_index('pk')
    box.schema.func.create('key', {is_deterministic = true, is_sandboxed = true, body = "function(t) return {${expression.padEnd(width)}} end"})
    s:create_index('f', {func = 'key', parts = {{1, 'unsigned'}}})
    box.atomic(function() for i = 1, ${rows} do s:insert{i, i} end end) box.snapshot()`);
  const hex = (text) => Buffer.from(text.padEnd(width)).toString('hex');
  if (swapped !== expression) replaceBytes(fileWith(dir, '.snap'), hex(expression), hex(swapped));
  return dir;
}
