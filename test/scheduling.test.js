import { cpSync, existsSync, mkdirSync, readFileSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { RunHistory } from '../dist/src/report/history.js';
import {
  cli,
  cliInBackground,
  corpus,
  describeWith,
  describeWithServer,
  fileWith,
  filesIn,
  findingsOf,
  flip,
  onPath,
  shell,
} from './support/cli.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';
import { eachInTiers } from './support/tiers.js';

const FAULTY = corpus('hash-integer-widths@2.6.0');
const CLEAN = corpus('clean-newest@3.8.0');
const fresh = (name) => join(scratch(), name);

describeWithServer('beside a live server', () => {
  // Later rounds meet more runs and longer compactions.
  eachInTiers([3, 12], (rounds) => rounds === 3)(
    'checks one consistent state %i times while the server writes, rotates, compacts and deletes',
    async (rounds) => {
      const dir = scratch();
      // Each transaction adds one row to both spaces, so the row count follows from the vclock that was checked.
      const live = await server.start(
        dir,
        `
      local spaces = {}
      for i, engine in ipairs{'memtx', 'vinyl'} do
        spaces[i] = box.schema.space.create(engine, {engine = engine})
        spaces[i]:create_index('pk') spaces[i]:create_index('by_value', {parts = {2, 'unsigned'}})
      end
      box.space._schema:insert{'base', box.info.lsn + 1} box.snapshot() print('ready') io.flush()
      fiber.create(function() while true do box.snapshot() fiber.sleep(0.03) end end)
      local deadline = fiber.clock() + 120
      for i = 1, 1e6 do
        for _, s in ipairs(spaces) do s:insert{i, i * 2} s:update({math.random(i)}, {{'=', 2, i * 2 + 1}}) end
        fiber.sleep(0.002)
        if fiber.clock() > deadline then break end
      end`,
        'checkpoint_count = 1, wal_max_size = 2000, vinyl_run_count_per_level = 1, vinyl_page_size = 256, vinyl_range_size = 4096',
      );
      try {
        const base = JSON.parse(
          cli('dump', dir, '--space', '_schema')
            .stdout.split('\n')
            .find((line) => line.includes('"base"')),
        )[1];
        const seen = new Set();
        for (let round = 0; round < rounds; round++) {
          const { status, stderr, json } = await cliInBackground([
            'audit',
            dir,
            '--json',
            '--strict',
            '--max-age',
            '10m',
          ]).done;
          expect([stderr, findingsOf(json), status]).toEqual(['', [], 0]);
          const [{ vclock, spaces }] = json.instances;
          const writes = vclock[1] - base;
          expect(spaces.slice(-2).map(({ rows }) => rows)).toEqual([
            Math.ceil(writes / 4),
            Math.floor((writes + 1) / 4),
          ]);
          seen.add(writes);
        }
        expect([live.isRunning(), seen.size]).toEqual([true, rounds]);
      } finally {
        await live.kill();
      }
    },
  );

  it('a baseline lets through only new findings and new rows, and names what no longer applies', () => {
    const [dir, baseline] = [copyOf(FAULTY), fresh('accepted.json')];
    const check = () => cli('audit', dir, '--baseline', baseline, '--max-rows', '1', '--source', '2.6.0', '--json');
    expect(cli('audit', dir, '--write-baseline', baseline, '--quiet')).toMatchObject({ status: 0, stdout: '' });
    server.run(dir, `box.space.accounts:update({2}, {{'=', 3, 'renamed'}}) box.space.accounts:delete{3}`);
    expect(check()).toMatchObject({ status: 0, json: { verdict: 'errors', baseline: { new: 0, obsolete: [] } } });
    server.run(dir, `box.space.accounts:delete{2}`);
    expect(check()).toMatchObject({
      status: 0,
      json: { baseline: { obsolete: [{ kind: 'duplicate', space: 'accounts' }] } },
    });
    expect(cli('audit', dir, '--baseline', baseline).stdout).toMatch(
      /^NOTHING NEW.*Can we upgrade\? No\..*no longer applies: duplicate in accounts.by_number/s,
    );
    server.run(dir, `mp.insert(box.space.accounts, {9, mp.i64(77), 'new'})`);
    const { status, json } = check();
    expect([
      status,
      findingsOf(json)
        .filter(({ accepted }) => !accepted)
        .map(({ kind, index }) => [kind, index]),
    ]).toEqual([1, [['unreachable', 'by_number']]]);
  });
});

describe('--max-age', () => {
  it('fails on old data, even in files that were copied just now', () => {
    const dir = copyOf(CLEAN);
    const { status, json } = cli('audit', dir, '--max-age', '1m', '--json');
    expect([status, findingsOf(json)]).toMatchObject([1, [{ kind: 'stale' }]]);
    expect(cli('audit', dir, '--max-age', '5200 weeks').status).toBe(0);
    for (const name of filesIn(dir)) utimesSync(join(dir, name), 0, 0);
    expect(cli('audit', dir, '--max-age', '2000w').status).toBe(1);
    expect(cli('audit', dir, '--max-age', 'soon').stderr).toContain('not a duration');
  });
});

describe('a baseline file', () => {
  it('is the same bytes each time, holds no keys, and survives a Windows editor', () => {
    const [first, second] = [fresh('a.json'), fresh('b.json')];
    cli('audit', FAULTY, '--write-baseline', first);
    cli('audit', copyOf(FAULTY), '--write-baseline', second, '--jobs', '2', '--max-rows', '1');
    const text = readFileSync(first, 'utf8');
    expect(readFileSync(second, 'utf8')).toBe(text);
    expect(text).not.toMatch(/tupleHex|primaryKey/);
    const windows = `\ufeff${text.replaceAll('\n', '\r\n')}`;
    for (const bytes of [
      Buffer.from(windows),
      Buffer.from(windows, 'utf16le'),
      Buffer.from(windows, 'utf16le').swap16(),
    ]) {
      writeFileSync(second, bytes);
      expect(cli('audit', FAULTY, '--baseline', second).status).toBe(0);
    }
  });

  it('never accepts damage, and is refused clearly when it is broken or too new', () => {
    const [dir, path] = [copyOf(FAULTY), fresh('a.json')];
    flip(fileWith(dir, '.snap'), -1);
    expect(cli('audit', dir, '--write-baseline', path).status).toBe(1);
    for (const [text, cause] of [
      ['{\n"a": 1,,}', /a\.json is not valid JSON at line 2/],
      ['{"format": "spacecheck-baseline", "version": 2}', /upgrade spacecheck/],
      ['[]', /not a spacecheck baseline/],
    ]) {
      writeFileSync(path, text);
      expect(cli('audit', FAULTY, '--baseline', path)).toMatchObject({
        status: 2,
        stderr: expect.stringMatching(cause),
      });
    }
  });
});

describe('history', () => {
  it('shows what appeared and what cleared, clears nothing that it did not look at, and keeps a bounded number of runs', () => {
    const [state, repaired] = [scratch(), fresh('out')];
    cli('repair', FAULTY, '--keep', 'first', '--out', repaired);
    const run = (...args) => cli('audit', ...args, '--state', state, '--keep-runs', '4').status;
    expect([run(FAULTY), run(FAULTY, '--space', '_user'), run(fresh('absent')), run(repaired)]).toEqual([1, 0, 2, 0]);
    const { runs, open } = cli('history', '--state', state, '--json').json;
    expect(runs.map(({ verdict, appeared, cleared }) => [verdict, appeared.length, cleared.length])).toEqual([
      ['errors', 5, 0],
      ['clean', 0, 0],
      ['failed', 0, 0],
      ['clean', 0, 5],
    ]);
    expect([open, runs[3].cleared[0].since]).toEqual([[], runs[0].checkedAt]);
    run(FAULTY);
    expect(cli('history', '--state', state).stdout).toMatch(
      /^4 runs kept; 5 findings open\n.*cleared {3}duplicate in accounts.by_number.*appeared {2}duplicate/s,
    );
    expect(cli('history', '--state', scratch())).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('holds no history'),
    });
  });

  it('tells a run that overlaps another so', async () => {
    const state = scratch();
    const second = await RunHistory.with(state, true, () => cliInBackground(['audit', CLEAN, '--state', state]).done);
    expect([second.status, second.stderr]).toEqual([2, expect.stringContaining('another spacecheck run is using')]);
  });
});

describe('--redact', () => {
  it('keeps keys and tuples out of every output', () => {
    const [dir, out] = [corpus('tree-signed-header@2.6.0'), scratch()];
    const secret = /170000000000000000|17979cfe362a|17 97 9c/;
    const outputs = (...flags) => [
      cli(
        'audit',
        dir,
        ...flags,
        '--html',
        join(out, 'r.html'),
        '--prometheus',
        join(out, 'm.prom'),
        '--write-baseline',
        join(out, 'b.json'),
        '--state',
        join(out, 'state'),
      ).stdout +
        filesIn(out)
          .map((name) => readFileSync(join(out, name), 'latin1'))
          .join(),
      ...[['audit'], ['audit', '--json'], ['repair'], ['repair', '--json']].map(
        ([command, ...more]) => cli(command, dir, ...more, ...flags).stdout,
      ),
    ];
    for (const text of outputs('--redact')) expect(text).not.toMatch(secret);
    for (const text of outputs()) expect(text).toMatch(secret);
  });
});

describeWith('promtool', onPath('promtool'), 'metrics', () => {
  it('are valid for a faulty run, an awkward path and a failed run', () => {
    const [dir, out] = [fresh('a "b"\\\nc'), scratch()];
    const metrics = join(out, 'spacecheck.prom');
    cpSync(FAULTY, dir, { recursive: true });
    const run = (path) => {
      cli('audit', path, '--prometheus', metrics);
      expect([shell(`promtool check metrics < ${metrics}`), readdirSync(out)]).toMatchObject([
        { status: 0, stderr: '' },
        ['spacecheck.prom'],
      ]);
      return readFileSync(metrics, 'utf8');
    };
    expect(run(dir)).toMatch(
      /last_run_success 1\n.*spacecheck_findings\{path=".*a \\"b\\"\\\\\\nc",kind="duplicate"\} 2\n.*startup_blocked\{.*\} 1\n/s,
    );
    expect(run(fresh('absent'))).toMatch(/last_run_success 0\n.*exit_code 2\n$/s);
  });

  it('have alert rules that fire on them', () => {
    const tests = fresh('tests.json');
    const metrics = fresh('m.prom');
    cli('audit', FAULTY, '--prometheus', metrics);
    const series = readFileSync(metrics, 'utf8')
      .split('\n')
      .filter((line) => /^\w/.test(line))
      .map((line) => /(.*) (\S+)$/.exec(line))
      .map(([, name, value]) => ({ series: name, values: `${value} ${value}` }));
    const firing = {
      expr: 'count by (alertname) (ALERTS)',
      eval_time: '1m',
      exp_samples: [
        { labels: '{alertname="SpacecheckNewErrors"}', value: 2 },
        { labels: '{alertname="SpacecheckStartupBlocked"}', value: 1 },
      ],
    };
    writeFileSync(
      tests,
      JSON.stringify({
        rule_files: [fromRoot('deploy/prometheus/alerts.yml')],
        tests: [{ interval: '1m', input_series: series, promql_expr_test: [firing] }],
      }),
    );
    expect(shell(`promtool test rules ${tests}`)).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('SUCCESS'),
    });
  });
});

describeWith('systemd-analyze', onPath('systemd-analyze'), 'the scheduled jobs', () => {
  it('pass systemd-analyze verify', () => {
    expect(
      shell('systemd-analyze verify deploy/systemd/spacecheck.service deploy/systemd/spacecheck.timer 2>&1'),
    ).toMatchObject({ status: 0, stdout: '' });
  });

  it.each([
    ['deploy/systemd/spacecheck.service', /ExecStart=\S+ ((?:.*\\\n)*.*)/],
    ['deploy/spacecheck.cron', /\* tarantool nice (.*)/],
  ])('%s has a command that is silent when clean and leaves metrics and history', (file, pattern) => {
    const state = fresh('state');
    mkdirSync(state);
    const command = pattern
      .exec(readFileSync(fromRoot(file), 'utf8'))[1]
      .replaceAll('/var/lib/spacecheck', state)
      .replace(/\/var\/lib\/tarantool|\$\{SPACECHECK_PATH\}/, CLEAN);
    expect(shell(command)).toMatchObject({ status: 0, stdout: '', stderr: '' });
    expect([
      existsSync(join(state, 'spacecheck.prom')),
      cli('history', '--state', state, '--json').json.runs.length,
    ]).toEqual([true, 1]);
  });
});
