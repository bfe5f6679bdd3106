// Every shortcut gives the report that the long way gives; see src/shortcuts.ts.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { audit } from '../dist/src/index.js';
import { makeSeed } from './differential/seed.js';
import { describeWithServer, edit, findingsOf } from './support/cli.js';
import { copyOf, fromRoot, server } from './support/server.js';
import { eachInTiers, everyNth } from './support/tiers.js';

afterEach(() => vi.unstubAllEnvs());

async function expectEqualReports(dir, options) {
  const reports = [];
  for (const mode of ['off', 'always']) {
    vi.stubEnv('SPACECHECK_SHORTCUTS', mode);
    reports.push({ ...(await audit(dir, { targets: ['rfc', '2.11.5', 'latest'], ...options })), checkedAt: '' });
  }
  expect(reports[1]).toEqual(reports[0]);
  return reports[0];
}

describe('the fixtures', () => {
  const dirs = readdirSync(fromRoot('fixtures'), { recursive: true }).filter((path) => path.endsWith('/data'));
  eachInTiers([...dirs, 'small', 'cluster'], everyNth(4))('give one report both ways: %s', (dir) =>
    expectEqualReports(fromRoot('fixtures', dir)),
  );
});

describeWithServer('random workloads', () => {
  eachInTiers([1, 2, 3, 4, 5, 6, 18, 20, 23, 27, 33, 36], everyNth(4))('give one report both ways: seed %i', (seed) =>
    expectEqualReports(makeSeed(server, seed).dir),
  );

  // A small budget fills the table again and again; a snapshot of several units is read late, or not at all.
  it.each([
    { stored: 0, scratchBytes: 2 ** 26 },
    { stored: 300, scratchBytes: 2 ** 26 },
    { stored: 3000, scratchBytes: 2 ** 18 },
    { stored: 60_000, scratchBytes: 2 ** 21 },
  ])(
    'give the rows of the server over $stored stored ones, in $scratchBytes bytes',
    async ({ stored, scratchBytes }) => {
      const dir = server.make(`math.randomseed(${stored})
      local a, b = box.schema.space.create('a'), box.schema.space.create('b')
      a:create_index('pk') b:create_index('pk', {type = 'hash', parts = {1, 'string', 4, 'unsigned'}})
      local function row(s, k, n) return {s == a and k or 'k' .. k, n, string.rep('x', math.random(80)), k % 3} end
      box.atomic(function() for k = 1, ${stored} do a:insert(row(a, k, 0)) b:insert(row(b, k, 0)) end end) box.snapshot()
      for _ = 1, 40 do box.atomic(function() for n = 1, 1000 do
        local s, k, choice = n % 2 == 0 and a or b, math.random(n % 5 == 0 and 4000 or 50), math.random(100)
        local key = s == a and {k} or {'k' .. k, k % 3}
        if choice <= 15 then if not s:get(key) then s:insert(row(s, k, n)) end
        elseif choice <= 25 then s:replace(row(s, k, n))
        elseif choice <= 45 then s:delete(key)
        elseif choice <= 70 then s:update(key, {{'+', 2, n}, {'=', 3, string.rep('y', math.random(90))}})
        elseif choice <= 98 then s:upsert(row(s, k, n), {{'-', 2, 1}})
        else s:update(key, {{':', 3, 1, 1, 'z'}}) end
      end end) end`);
      const { instances } = await expectEqualReports(dir, { shares: { scratchBytes } });
      const counts = instances[0].spaces.filter(({ id }) => id >= 512).map(({ rows }) => rows);
      expect(counts.join('\t')).toBe(server.run(dir, 'print(box.space.a:len(), box.space.b:len())'));
    },
  );

  // More batches than the thread holds at once, and in the second log a transaction that no batch can hold.
  it('give one report of long logs, whole and damaged', async () => {
    const whole = server.make(`local s = box.schema.space.create('s') s:create_index('pk') box.snapshot()
      for n = 0, 149 do box.atomic(function() for i = 1, 1000 do s:replace{n * 500 + i, string.rep('x', 40)} end end) end`);
    const [log] = readdirSync(whole).sort((a, b) => statSync(join(whole, b)).size - statSync(join(whole, a)).size);
    server.run(
      whole,
      `local s = box.space.s s:insert{1e6}
      box.atomic(function() for i = 1, 30 do s:replace{i, string.rep('y', 1e5)} end end) s:insert{1e6 + 1}`,
    );
    const { verdict, instances } = await expectEqualReports(whole);
    expect(verdict).toBe('clean');
    expect(String(instances[0].spaces.find(({ name }) => name === 's').rows)).toBe(
      server.run(copyOf(whole), 'print(box.space.s:len())'),
    );

    const flipped = (bytes) => void (bytes[bytes.length >> 1] ^= 0xff);
    const cut = (bytes) => bytes.subarray(0, bytes.length >> 1);
    for (const [damage, cause] of [
      [flipped, 'bad-checksum'],
      [cut, 'log-gap'],
    ]) {
      const dir = copyOf(whole);
      edit(join(dir, log), damage);
      expect(findingsOf(await expectEqualReports(dir))).toContainEqual(expect.objectContaining({ cause }));
    }
  });

  it('name a twin in the snapshot of a key that the log inserts and deletes', async () => {
    const dir =
      server.make(`local s = box.schema.space.create('s') s:create_index('pk', {type = 'hash', parts = {1, 'integer'}})
      mp.insert(s, {mp.u32(5)}) box.snapshot() s:insert{5} s:delete{5}`);
    const { instances } = await expectEqualReports(dir);
    expect(instances[0].findings).toContainEqual(
      expect.objectContaining({ cause: 'log-keys', blocksStartup: ['latest'] }),
    );
  });
});
