import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { checksums, cli, corpus, describeWith, fileWith, filesIn, findingsOf, onPath, shell } from './support/cli.js';
import { copyOf, scratch } from './support/server.js';

const FAULTY = corpus('hash-integer-widths@2.11.5');
const CLEAN = corpus('alter-candidates@2.11.5');

describe('audit', () => {
  it('reports a duplicate group with its cause, cost and bytes, and leaves the input alone', () => {
    const before = checksums(FAULTY);
    const { status, json, stderr } = cli('audit', FAULTY, '--json');
    expect([status, stderr, json.schemaVersion, json.verdict, json.instances[0].source]).toEqual([
      1,
      '',
      1,
      'errors',
      '2.11.5',
    ]);
    expect(findingsOf(json)[0]).toMatchObject({
      kind: 'duplicate',
      severity: 'error',
      cause: 'integer-width',
      space: 'accounts',
      index: 'by_number',
      rules: ['source', 'rfc', 'latest'],
      blocksStartup: ['latest'],
      rowCount: 3,
      rows: [
        { primaryKey: '[1]', key: '[5]' },
        { storedKey: '[5 as uint32]', keyHex: '91ce00000005' },
        { storedKey: '[5 as int8]' },
      ],
    });
    expect(checksums(FAULTY)).toEqual(before);
  });

  it('opens with the verdict and ends with the next command', () => {
    const lines = cli('audit', FAULTY, '--target', 'v3.8').stdout.trim().split('\n');
    expect(lines.slice(0, 2)).toEqual([
      expect.stringMatching(/^ERRORS: \d+ errors/),
      'Can we upgrade? No. 3.8.0 will not start on these files (modelled).',
    ]);
    expect(lines.at(-1)).toMatch(/^Next: spacecheck repair \S+ --target v3.8$/);
  });

  it('keeps counts exact and ids the same whatever is listed', () => {
    const dir = corpus('random-memtx-11@2.11.5');
    const [all, few] = [
      ['--max-rows', '0'],
      ['--max-rows', '1', '--max-groups', '1'],
    ].map((flags) => findingsOf(cli('audit', dir, '--json', ...flags).json));
    const total = (findings, measure) => findings.reduce((sum, finding) => sum + measure(finding), 0);
    expect(total(few, ({ rowCount }) => rowCount)).toBe(total(all, ({ rows }) => rows.length));
    expect(total(few, ({ groupCount = 1 }) => groupCount)).toBe(all.length);
    expect(few.filter(({ groupCount }) => groupCount).length).toBeGreaterThan(0);
    expect(few.every(({ rows }) => rows.length <= 1)).toBe(true);
    expect(all.map(({ id }) => id)).toEqual(
      expect.arrayContaining(few.filter(({ groupCount }) => !groupCount).map(({ id }) => id)),
    );
    expect(new Set(all.map(({ id }) => id)).size).toBe(all.length);
  });

  it('filters spaces and indexes, and says that it did', () => {
    const places = (...flags) => [
      ...new Set(
        findingsOf(cli('audit', FAULTY, '--json', ...flags).json).map(({ space, index }) => `${space}.${index}`),
      ),
    ];
    expect(places('--space', 'acc*')).toEqual(['accounts.by_number']);
    expect(places('--exclude-space', 'accounts', '--exclude-index', 'sessions.pk')).toEqual(['sessions.by_pair']);
    expect(cli('audit', FAULTY, '--space', '_user')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('Can we upgrade? Not known.'),
    });
  });

  it('fails on warnings only with --strict', () => {
    const flags = [
      corpus('tree-altered-to-double@2.11.5'),
      '--source',
      '3.8.0',
      '--target',
      '3.8.0',
      '--target',
      'latest',
    ];
    expect(cli('audit', ...flags, '--strict').status).toBe(0);
    const dir = copyOf(CLEAN);
    writeFileSync(join(dir, '00000000000000000000.xlog.corrupted'), '');
    writeFileSync(join(dir, '00000000000000099999.snap.inprogress'), 'junk');
    cpSync(fileWith(dir, '.run'), join(dir, '513/0/00000000000000009999.run'));
    const { status, json } = cli('audit', dir, '--json');
    expect([status, json.verdict, findingsOf(json).map(({ cause }) => cause)]).toEqual([
      0,
      'warnings',
      ['corrupted-log', 'orphan-file'],
    ]);
    expect(cli('audit', dir, '--strict').status).toBe(1);
  });

  it('reads one snapshot alone, and does not call its vinyl spaces clean', () => {
    const { status, json } = cli('audit', fileWith(CLEAN, '.snap'), '--json');
    expect([status, json.verdict, json.instances[0].skipped.map(({ space }) => space)]).toEqual([
      3,
      'incomplete',
      ['ids_vinyl'],
    ]);
    const alone = cli('audit', fileWith(corpus('wal-tail@2.6.0'), '.snap'), '--json').json;
    expect(alone.instances[0].spaces.map(({ name }) => name)).toContain('dropped');
  });

  it('serves a split layout, behind a link and with spaces in its path', () => {
    const [dir, root] = [copyOf(corpus('vinyl-clean-history@2.6.0')), join(scratch(), 'my app')];
    const expected = cli('audit', dir, '--json').json.instances[0].spaces;
    for (const name of ['w', 'v']) mkdirSync(join(root, name), { recursive: true });
    for (const name of filesIn(dir).filter((file) => !file.endsWith('.snap')))
      cpSync(join(dir, name), join(root, name.endsWith('.xlog') ? 'w' : 'v', name));
    for (const name of filesIn(dir).filter((file) => !file.endsWith('.snap'))) rmSync(join(dir, name));
    symlinkSync(dir, join(root, 'link'));
    const { status, json } = cli(
      'audit',
      join(root, 'link'),
      '--wal-dir',
      join(root, 'w'),
      '--vinyl-dir',
      join(root, 'v'),
      '--json',
    );
    expect([status, json.instances[0].spaces]).toEqual([0, expected]);
    expect(cli('audit', dir)).toMatchObject({ status: 1, stdout: expect.stringMatching(/give\s+--vinyl-dir/) });
  });

  it.each([
    ['a missing path', (dir) => [join(dir, 'absent')], /absent: no such file/],
    ['an empty directory', (dir) => [dir], /directory is empty/],
    [
      'a foreign file',
      (dir) => (writeFileSync(join(dir, 'a.snap'), 'hello\n\n'), [join(dir, 'a.snap')]),
      /a\.snap: not a Tarantool data file/,
    ],
    [
      'another format',
      (dir) => (writeFileSync(join(dir, 'a.xlog'), 'XLOG\n0.07\n\n'), [join(dir, 'a.xlog')]),
      /format version "0.07"/,
    ],
    [
      'an archive',
      (dir) => (writeFileSync(join(dir, 'b.tgz'), gzipSync('x')), [join(dir, 'b.tgz')]),
      /archive\. Unpack it/,
    ],
    ['a folder with an archive', (dir) => (writeFileSync(join(dir, 'b.tar.gz'), ''), [dir]), /unpack it first/],
    ['a log alone', () => [fileWith(FAULTY, '.xlog')], /holds no schema/],
    ['a near-miss space', () => [FAULTY, '--space', 'acounts'], /matches nothing\. Did you mean "accounts"/],
    ['a near-miss target', () => [FAULTY, '--target', 'lastest'], /Did you mean "latest"/],
    ['an unknown flag', () => [FAULTY, '--nope'], /--nope/],
    ['a bad size', () => [FAULTY, '--memory-limit', 'lots'], /not a size/],
    ['too little memory', () => [FAULTY, '--memory-limit', '1M'], /at least 128MB/],
    ['an output inside the input', () => [FAULTY, '--html', join(FAULTY, 'r.html')], /inside the input/],
  ])('refuses %s with exit 2 and the cause', (_, make, cause) => {
    const { status, json, stderr } = cli('audit', ...make(scratch()), '--json');
    expect([status, json.error.message, stderr]).toEqual([
      2,
      expect.stringMatching(cause),
      `spacecheck: ${json.error.message}\n`,
    ]);
  });

  it.each(['512M', '0.5GiB', '512 mb'])('takes the size %s', (size) =>
    expect(cli('audit', CLEAN, '--memory-limit', size).status).toBe(0),
  );

  it('prints nothing with --quiet when clean, and plain progress lines on request', () => {
    expect(cli('audit', CLEAN, '--quiet')).toMatchObject({ status: 0, stdout: '', stderr: '' });
    expect(cli('audit', FAULTY, '--quiet').stdout).toContain('ERRORS');
    expect(cli('audit', CLEAN, '--progress').stderr).toMatch(/^Opening files\n(.*\n)*Finished in [\d.]+ s\n$/);
  });

  it('keeps its exit code and its silence when the pipe closes', () => {
    const { stdout, stderr } = shell(
      `spacecheck audit ${corpus('random-memtx-11@2.11.5')} --max-rows 0 --json | true; echo \${PIPESTATUS[0]}`,
    );
    expect([stdout, stderr]).toEqual(['1\n', '']);
  });
});

describeWith('script', onPath('script'), 'on a terminal', () => {
  const onTerminal = (env) =>
    shell(`script -qec 'stty cols 100 rows 30; ${env} TERM=xterm node bin/run.js audit ${FAULTY}' /dev/null`).stdout;

  it('shows a spinner and colours, and no colours under NO_COLOR', () => {
    expect(onTerminal('NO_COLOR=')).toMatch(/Opening files.*\[31mERRORS/s);
    expect(onTerminal('NO_COLOR=1')).not.toMatch(/\[3\dm/);
  });
});

describe('inspect, dump and explain', () => {
  it('inspect shows files, indexes, runs, ranges and bloom generations', () => {
    const tree = (name) =>
      cli('inspect', corpus(name), '--json').json.spaces.find((space) => space.name === 'counters').indexes[0].tree;
    expect(tree('vinyl-clean-history@2.6.0').runs[0].bloomGeneration).toBe(2);
    expect(tree('vinyl-clean-history@3.8.0').runs[0].bloomGeneration).toBe(3);
    expect(tree('vinyl-clean-history@3.8.0').ranges.length).toBeGreaterThan(1);
    const { stdout } = cli('inspect', FAULTY);
    expect(stdout).toContain(basename(fileWith(FAULTY, '.snap')));
    expect(stdout).toContain('space 512 accounts: memtx, 6 rows');
    expect(stdout).toContain('index 1 by_number: unique hash (number integer)');
  });

  it('dump loses neither 64-bit integers nor invalid UTF-8, and follows the primary key', () => {
    const rows = (dir, space) => cli('dump', dir, '--space', space).stdout.trim().split('\n');
    expect(rows(CLEAN, 'ids_vinyl')[1]).toBe('[2,{"$int":"9007199254740993"},20,-1,2.0]');
    expect(JSON.parse(rows(corpus('clean-wide@2.6.0'), 'people_memtx')[9]).slice(0, 4)).toEqual([
      10,
      { $stringHex: 'fffe' },
      '10@example.org',
      { $decimal: '1.25' },
    ]);
    const ids = rows(corpus('wal-tail@2.6.0'), 'orders').map((line) => JSON.parse(line)[0]);
    expect(ids).toEqual(ids.toSorted((a, b) => a - b));
    expect(cli('dump', CLEAN, '--space', 'ids_vynil')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('Did you mean "ids_vinyl"'),
    });
    expect(
      shell(`set -o pipefail; spacecheck dump ${corpus('clean-wide@2.6.0')} --space people_memtx | head -c 3`),
    ).toMatchObject({ status: 0, stdout: '[1,', stderr: '' });
  });

  it('dump says when rows may be missing', () => {
    const dir = copyOf(corpus('wal-tail@2.6.0'));
    const complaint = () => cli('dump', dir, '--space', 'orders', '--format', 'hex');
    renameSync(fileWith(dir, '.xlog'), join(dir, '00000000000000000999.xlog'));
    expect(complaint()).toMatchObject({ status: 1, stderr: expect.stringContaining('no row is missing') });
    writeFileSync(fileWith(dir, '.xlog'), 'no log');
    expect(complaint()).toMatchObject({ status: 1, stderr: expect.stringContaining('rows may be missing') });
  });

  it('explain keeps the order of its values, repeated and negative ones too', () => {
    const { values } = cli(
      'explain',
      '5',
      '-inf',
      'uint64:5',
      '-0.0',
      '5',
      '--type',
      'NUMBER',
      '--target',
      '2.6',
      '--json',
    ).json;
    expect(values.map(({ input, rules }) => [input, rules['2.6'].rank])).toEqual([
      ['5', 2],
      ['-inf', 0],
      ['uint64:5', 2],
      ['-0.0', 1],
      ['5', 2],
    ]);
    expect(cli('explain', '5', 'uint64:5', '--type', 'int').stdout).toMatch(
      /2\.6\.0: 5 = uint64:5\n.*\n.*\n {2}equal but hashed apart/,
    );
    expect(cli('explain', 'uint8:300', '--type', 'num')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('not a valid uint8'),
    });
    expect(cli('explain', '1', '--type', 'dobule').stderr).toContain('Did you mean "double"');
  });

  it.each(['audit', 'inspect', 'dump', 'explain', 'alter', 'repair', 'history', 'report'])(
    '%s --help has examples',
    (command) => {
      expect(cli(command, '--help').stdout).toMatch(new RegExp(`EXAMPLES\\s+\\$ spacecheck ${command} `));
    },
  );
});
