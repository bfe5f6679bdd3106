// Every cut and every flipped byte gives the same rows, a finding, a notice or a declared error: never a false "clean".
import { appendFileSync, readFileSync, readdirSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { frameBlock } from '../dist/src/files/file-writer.js';
import { SpacecheckError, audit } from '../dist/src/index.js';
import { show, toJson } from '../dist/src/msgpack/display.js';
import { skip } from '../dist/src/msgpack/cursor.js';
import { parseLiteral } from '../dist/src/msgpack/literal.js';
import { ruleSet } from '../dist/src/rules/rule-sets.js';
import { applyUpdate } from '../dist/src/storage/update/apply.js';
import { cli, describeWithServer, fileWith, filesIn, findingsOf, shell } from './support/cli.js';
import { blocksOf, randomInts, replaceBytes, writeBlocks } from './support/craft.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';
import { LONG, sweepInTiers } from './support/tiers.js';

const SMALL = fromRoot('fixtures/small');
const KINDS = ['.snap', '15.xlog', '19.xlog', '.vylog', '06.run', '06.index', '04.run', '04.index'];
/** The snapshot is mostly one compressed block, where one byte is like the next. `SPACECHECK_SWEEP=all` takes each. */
const places = (length) =>
  Array.from({ length }, (_, at) => at).filter(
    (at) => process.env.SPACECHECK_SWEEP === 'all' || at < 600 || at > length - 60 || at % 37 === 0,
  );

async function declared(work) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof SpacecheckError)) throw error;
  }
}

describe.each(KINDS)('a %s file', (kind) => {
  async function sweep(takes, change) {
    const dir = copyOf(SMALL);
    const [path, expected] = [fileWith(dir, kind), await audit(dir)];
    expect(expected.verdict).toBe('clean');
    const original = readFileSync(path);
    const outcomes = new Set();
    for (const at of places(original.length).filter((_, i) => takes(i))) {
      writeFileSync(path, change(Buffer.from(original), at));
      const report = await declared(() => audit(dir));
      const [instance] = report?.instances ?? [];
      if (!report) outcomes.add('refused');
      else if (instance.findings.some((finding) => finding.kind === 'damaged')) outcomes.add('damaged');
      else if (kind === '19.xlog' && instance.notes.some((note) => note.includes('unfinished')))
        outcomes.add('unfinished');
      else expect(instance.spaces, `at ${at}`).toEqual(expected.instances[0].spaces);
    }
    return outcomes;
  }

  // The stride shares no factor with the 2 and the 7 that choose the bits to flip.
  const QUICK_STRIDE = 11;

  sweepInTiers('cut at any length', QUICK_STRIDE, async (takes) =>
    expect(await sweep(takes, (bytes, at) => bytes.subarray(0, at))).toContain('damaged'),
  );

  sweepInTiers('with any byte flipped', QUICK_STRIDE, async (takes) => {
    expect(
      await sweep(takes, (bytes, at) => bytes.fill(bytes[at] ^ (at % 2 ? 0xff : 1 << (at % 7)), at, at + 1)),
    ).toContain('damaged');
  });

  // The last log is empty.
  if (kind !== '19.xlog')
    sweepInTiers(
      'with random bytes behind a valid checksum raises only declared errors',
      QUICK_STRIDE,
      async (takes) => {
        const [dir, random] = [copyOf(SMALL), randomInts(kind.length)];
        const path = fileWith(dir, kind);
        const original = blocksOf(path);
        const verdicts = new Set();
        for (let round = 0; round < Number(process.env.SPACECHECK_FUZZ ?? 250); round++) {
          const blocks = original.map((block) => Buffer.from(block));
          const block = blocks[random(blocks.length)];
          // Schema rows are a small part of a snapshot, so they are aimed at.
          const from =
            kind === '.snap' && random(2)
              ? Math.max(0, block.indexOf(['accounts', 'by_owner', 'unicode_ci'][random(3)]) - 20)
              : 0;
          for (let n = random(3); n >= 0; n--)
            block[from + random(from ? 120 : block.length)] = [
              0,
              1,
              0x90,
              0x91,
              0x80,
              0xa0,
              0xc0,
              0xc7,
              0xcf,
              0xdd,
              0xff,
              random(256),
            ][random(12)];
          // Both tiers draw every round's numbers, so a round is the same in each.
          if (!takes(round)) continue;
          writeBlocks(path, blocks);
          verdicts.add((await declared(() => audit(dir)))?.verdict);
        }
        expect(verdicts).toContain('errors');
      },
    );
});

describe('parsers under random input raise only declared errors', () => {
  const random = randomInts(7);
  const mutated = (hex) => {
    const bytes = Buffer.from(hex, 'hex');
    for (let n = random(3); n >= 0; n--)
      bytes[random(bytes.length)] = random(2) ? random(256) : bytes[random(bytes.length)];
    return bytes;
  };
  const TUPLE = '9601cb3ff800000000000082a16192010da162c7030102150ca3616263d7040000000000000000c40100';
  const OPERATIONS =
    '9593a12b02cf000000000000000193a13da85b335d2e615b315d0795a13a040101a17893a123ff0193a121a55b335d2e6390';

  it('the cursor, the display and update operations', async () => {
    let applied = 0;
    for (let round = 0; round < 20_000; round++) {
      const [tuple, operations] = [
        round % 2 ? mutated(TUPLE) : Buffer.from(TUPLE, 'hex'),
        round % 2 ? Buffer.from(OPERATIONS, 'hex') : mutated(OPERATIONS),
      ];
      await declared(() => {
        const whole = tuple.subarray(0, skip(tuple, 0));
        expect([typeof show(whole, 0, true), JSON.parse(toJson(whole)) !== undefined]).toEqual(['string', true]);
        if (whole[0] >> 4 !== 9 || skip(operations, 0) === 0) return;
        const result = applyUpdate(undefined, ruleSet(round % 4 < 2 ? '2.6.0' : 'latest'), whole, operations, 0, 1);
        expect(skip(result, 0)).toBe(result.length);
        applied++;
      });
    }
    expect(applied).toBeGreaterThan(2000);
  });

  it('VALUE literals', async () => {
    const pieces = [
      'uint8:',
      'int64:',
      'float32:',
      'decimal:',
      'hex:',
      'uuid:',
      'datetime:',
      'constructor:',
      '-',
      '0x',
      '.',
      'p',
      'e',
      '1',
      '99999',
      'cb',
      'c1',
      'nan',
      '2024-13-01T00:00:00Z',
    ];
    let parsed = 0;
    for (let round = 0; round < 20_000; round++) {
      const bytes = await declared(() =>
        parseLiteral(Array.from({ length: 1 + random(5) }, () => pieces[random(pieces.length)]).join('')),
      );
      if (bytes) expect(skip(bytes, 0)).toBe(bytes.length);
      if (bytes) parsed++;
    }
    expect(parsed).toBeGreaterThan(2000);
  });
});

describe('limits', () => {
  /** The heap is capped, and the CPU time, so a refusal that first did the work would fail. */
  const capped = (dir) =>
    findingsOf(shell(`ulimit -t 20; NODE_OPTIONS=--max-old-space-size=64 spacecheck audit ${dir} --json`).json);

  it('refuses a block that unpacks to 8 GiB', () => {
    const dir = copyOf(SMALL);
    const repeats = (last) => Buffer.from([2 | last, 0, 0x10, 0]);
    const bomb = Buffer.concat([Buffer.from('28b52ffd0050', 'hex'), ...Array(65535).fill(repeats(0)), repeats(1)]);
    writeBlocks(fileWith(dir, '.snap'), [...blocksOf(fileWith(dir, '.snap')), { framed: frameBlock(bomb, true) }]);
    expect(capped(dir)).toMatchObject([
      { cause: 'over-limit', message: expect.stringContaining('larger than the limit of 512 MiB') },
    ]);
  });

  it('refuses a stored block past the limit, and reads on beyond 4 GiB', LONG, () => {
    const dir = copyOf(SMALL);
    const path = fileWith(dir, '.snap');
    const original = readFileSync(path);
    const body = original.indexOf('\n\n') + 2;
    // Two sparse blocks of 2.25 GiB each, then the real ones.
    const giant = Buffer.from('d5ba0babce9000000000ce00000000a3000000', 'hex');
    writeFileSync(path, Buffer.concat([original.subarray(0, body), giant]));
    for (const next of [giant, original.subarray(body)]) {
      truncateSync(path, statSync(path).size + 0x90000000);
      appendFileSync(path, next);
    }
    const { json } = cli('audit', dir, '--json');
    expect(findingsOf(json)).toMatchObject([{ cause: 'over-limit', offset: body }]);
    expect(json.instances[0].spaces).toEqual(cli('audit', SMALL, '--json').json.instances[0].spaces);
  });

  it('takes a value nested a million deep, and refuses a tuple that claims four billion fields', () => {
    const dir = copyOf(SMALL);
    replaceBytes(fileWith(dir, '.snap'), 'a46e6f7465', `${'91'.repeat(1e6)}01`);
    expect(capped(dir)).toEqual([]);
    expect(cli('dump', dir, '--space', 'accounts').stdout).toContain('[[[{"$hex":"919191');
    replaceBytes(fileWith(dir, '.snap'), '219301', '21ddffffffff01');
    expect(capped(dir)).toContainEqual(expect.objectContaining({ cause: 'bad-row' }));
  });
});

describeWithServer('large data', () => {
  it('audits, dumps and repairs a 100 MB tuple', LONG, () => {
    const config = 'memtx_max_tuple_size = 2^27, memtx_memory = 2^30';
    const dir = server.make(
      `
      local s = box.schema.space.create('s') s:create_index('pk', {type = 'hash', parts = {1, 'integer'}})
      mp.insert(s, {mp.i32(1), ('0123456789'):rep(1e7), 0}) box.snapshot() s:update(raw.tuple(raw.array{raw.i32(1)}), {{'+', 3, 1}})`,
      config,
    );
    expect(shell(`spacecheck dump ${dir} --space s | wc -c`).stdout.trim()).toBe(String(1e8 + '[1,"",1]\n'.length));
    const out = join(scratch(), 'out');
    expect(cli('repair', dir, '--out', out).status).toBe(0);
    expect(server.run(out, 'local t = box.space.s:get{1} print(#t[2], t[3])', config)).toBe('100000000\t1');
  });

  it('spills privately, says when the temporary disk is full, and leaves nothing behind', LONG, () => {
    const dir = server.make(`
      local s = box.schema.space.create('s') s:create_index('pk') box.begin()
      for i = 1, 60000 do s:insert{i, 60000 - i, require('digest').urandom(100):hex()} end
      box.commit()`);
    const temp = scratch();
    const dump = `spacecheck dump ${dir} --space s --format hex --temp-dir ${temp}`;
    const spilled = shell(`${dump} --memory-limit 128M | (head -c 1; stat -c %a ${temp}/* >&2; cat) | md5sum`);
    expect([spilled.stdout, spilled.stderr]).toEqual([shell(`${dump} | md5sum`).stdout, '700\n']);
    expect(shell(`ulimit -f 300; ${dump} --memory-limit 128M > /dev/null`)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(`temporary file in ${temp}`),
    });
    shell(`${dump} --memory-limit 128M | head -c 1`);
    expect([filesIn(temp), readdirSync(temp)]).toEqual([[], []]);
  });
});
