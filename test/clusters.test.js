import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { extname, join, relative } from 'node:path';
import { describe, expect, it } from 'vitest';
import {
  BIN,
  cli,
  corpus,
  describeWith,
  describeWithServer,
  filesIn,
  findingsOf,
  onPath,
  shell,
} from './support/cli.js';
import { giveOwnUuid } from './support/craft.js';
import { copyOf, fromRoot, scratch, server } from './support/server.js';
import { eachInTiers, everyNth } from './support/tiers.js';

const CLEAN = corpus('vinyl-clean-history@2.6.0');

describe('an application folder', () => {
  eachInTiers(
    [
      ['tt', (name) => `var/lib/${name}`],
      ['Cartridge', (name) => `tmp/data/app.${name}`],
      ['Docker', (name) => `sys_env/app/${name}`],
      ['tt pack', (name, file) => `var/${{ '.snap': 'snap', '.xlog': 'wal' }[extname(file)] ?? 'vinyl'}/app/${name}`],
    ],
    everyNth(3),
  )('in the %s layout has every instance found', (_, placeOf) => {
    const root = scratch();
    for (const name of ['one', 'two'])
      for (const file of filesIn(CLEAN)) cpSync(join(CLEAN, file), join(root, placeOf(name, file), file));
    symlinkSync(root, join(root, 'loop'));
    const { status, json } = cli('audit', root, '--json');
    expect([status, json.instances.map(({ path }) => relative(root, path))]).toEqual([
      0,
      ['one', 'two'].map((name) => placeOf(name, '0.snap')),
    ]);
    expect(json.instances.map((own) => own.copyOf)).toEqual([undefined, json.instances[0].path]);
    expect(json.instances[1].spaces).toEqual(cli('audit', CLEAN, '--json').json.instances[0].spaces);
    expect(cli('dump', root, '--space', 'hits').stderr).toContain('holds 2 instances');
  });

  it('has the rest audited when one instance is broken', () => {
    const root = scratch();
    cpSync(CLEAN, join(root, 'c'), { recursive: true });
    for (const [dir, file] of [
      ['a', '00000000000000000001.snap'],
      ['b', '00000000000000000001.xlog'],
    ]) {
      mkdirSync(join(root, dir));
      writeFileSync(join(root, dir, file), 'junk');
    }
    const { status, json } = cli('audit', root, '--json');
    expect([
      status,
      json.instances.map(({ path, findings }) => [relative(root, path), ...findings.map(({ cause }) => cause)]).sort(),
    ]).toEqual([1, [['a', 'unreadable'], ['b', 'unreadable'], ['c']]]);
  });
});

describeWithServer('replicas', () => {
  it('that differ at the same vclock are reported, on one host or across hosts, local spaces aside', () => {
    const base = server.make(
      `for _, name in ipairs{'shared', 'same', 'own'} do box.schema.space.create(name, {is_local = name == 'own'}):create_index('pk', {type = 'hash'}) end`,
    );
    const dirs = [
      [1, 1, 2],
      [1, 2, 1],
      [2, 1, 2],
    ].map(([row, ...order], i) => {
      const dir = copyOf(base);
      server.run(
        dir,
        `box.space.shared:insert{${row}} for _, n in ipairs{${order}} do box.space.same:insert{n} end for n = 1, ${i} do box.space.own:insert{n} end`,
      );
      return giveOwnUuid(dir);
    });
    // Each is also warned that its new uuid is not in _cluster.
    const blamed = ({ instances }) =>
      instances.map(({ findings }) =>
        findings.filter(({ severity }) => severity === 'error').map(({ kind, space }) => `${kind} ${space}`),
      );
    expect(blamed(cli('audit', ...dirs, '--json').json)).toEqual([[], [], ['replica-mismatch shared']]);
    const reports = dirs.map((dir) => {
      const path = join(scratch(), 'report.json');
      expect(shell(`spacecheck audit ${dir} --json > ${path}`).status).toBe(0);
      return path;
    });
    const { status, json } = cli('report', ...reports, reports[0], '--json');
    expect([status, blamed(json)]).toEqual([1, [[], [], ['replica-mismatch shared']]]);
  });
});

describe('report', () => {
  it.each([
    ['{"schemaVersion": 2}', /format version 2/],
    ['{"schemaVersion": 1, "instances": [{"path": 5}]}', /report.instances\[0\].path must be of type string/],
    ['', /is empty/],
  ])('refuses %j', (text, cause) => {
    const path = join(scratch(), 'r.json');
    writeFileSync(path, text);
    expect(cli('report', path)).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
  });
});

describeWith('ansible-playbook', onPath('ansible-playbook'), 'the playbook', () => {
  it('fetches a report from each host, and one that failed is not lost in the merge', () => {
    const work = scratch();
    const hosts = { clean: CLEAN, faulty: corpus('wal-tail@2.6.0'), empty: scratch() };
    const lines = Object.entries(hosts).map(
      ([host, path]) => `${host} ansible_connection=local spacecheck_path=${path} spacecheck_program=${BIN}`,
    );
    writeFileSync(
      join(work, 'hosts.ini'),
      [...lines, 'bare ansible_connection=local spacecheck_program=/nonexistent'].join('\n'),
    );
    const played = shell(
      `cd ${work} && LC_ALL=C.UTF-8 ANSIBLE_HOME=${work} ansible-playbook -i hosts.ini ${fromRoot('deploy/ansible/audit.yml')} 2>&1 </dev/null | cat; exit \${PIPESTATUS[0]}`,
    );
    expect(played.status, played.stdout).toBe(0);
    expect(JSON.parse(readFileSync(join(work, 'reports/clean.json'), 'utf8')).verdict).toBe('clean');
    const { status, json } = shell(`spacecheck report ${work}/reports/*.json --json`);
    expect([
      status,
      json.instances.length,
      findingsOf(json)
        .map(({ cause }) => cause)
        .sort(),
    ]).toEqual([1, 4, ['float-width', 'integer-width', 'integer-width', 'unreadable', 'unreadable']]);
  });
});
