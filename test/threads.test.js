// The quick ways through large vinyl trees and long logs, held against a real server's rows.
import { expect, it } from 'vitest';
import { audit } from '../dist/src/index.js';
import { describeWithServer } from './support/cli.js';
import { dumpHex, errorsOf, rowsOf } from './support/compare.js';
import { copyOf, server } from './support/server.js';

const countAndDigest = (report) =>
  report.instances[0].spaces.filter(({ name }) => name === 's').map(({ rows, digest }) => [rows, digest]);

describeWithServer('many rows', () => {
  it('in vinyl runs are each seen once, whichever thread takes their span', async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s', {engine = 'vinyl'})
      s:create_index('pk', {page_size = 64, run_count_per_level = 10, run_size_ratio = 100})
      s:create_index('by_code', {parts = {2, 'integer'}, page_size = 64, bloom_fpr = 0.0001})
      math.randomseed(1)
      for round = 1, 4 do
          box.snapshot()
          box.atomic(function()
              for i = 1, 12000 / round ^ 2 do
                  local id = round == 1 and i or math.random(13000)
                  if i % 5 == 0 then s:delete{id} else s:replace{id, id * 10 + round} end
              end
          end)
          if round == 2 then mp.insert(s, {20000, mp.u32(7)}) end
      end`);
    const { rows, indexes } = server.witness(dir).spaces.s;
    // The same rows, put into memtx by the server, are read in quite another way.
    const inMemtx = copyOf(dir);
    server.run(
      inMemtx,
      `
      local copy = box.schema.space.create('copy') copy:create_index('pk')
      for _, row in ipairs(box.space.s:select()) do copy:insert(row) end
      box.space.s:drop() copy:rename('s') box.snapshot()`,
    );
    const expected = countAndDigest(await audit(inMemtx));
    expect(expected[0][0]).toBe(rows.length);
    expect(indexes.by_code.missed).toHaveLength(1);
    for (const jobs of [1, 3]) {
      const report = await audit(dir, { jobs });
      expect(countAndDigest(report)).toEqual(expected);
      expect(rowsOf(errorsOf(report))).toEqual(indexes.by_code.missed);
    }
  });

  it("in a log end as the server's, though keys come and go and rows outgrow their place", async () => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk', {parts = {1, 'string'}})
      for i = 1, 500 do s:insert{'k' .. i, 0, ''} end
      box.snapshot()
      math.randomseed(1)
      for _ = 1, 100 do
          box.atomic(function()
              for _ = 1, 1000 do
                  local key, choice, text = 'k' .. math.random(3000), math.random(4), ('x'):rep(math.random(300))
                  if choice == 1 then s:delete{key}
                  elseif choice == 2 then s:replace{key, 1, text}
                  elseif choice == 3 then s:update(key, {{'=', 3, text}})
                  else s:upsert({key, 1, ''}, {{'+', 2, 100}}) end
              end
          end)
      end`);
    expect(await dumpHex(dir, 's')).toEqual(server.witness(dir).spaces.s.rows);
  });
});
