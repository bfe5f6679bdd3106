// Checks that take several instances, alters on shards, and what a runbook says of them.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { audit, repair, runbookOf } from '../dist/src/index.js';
import { cli, describeWithServer, findingsOf } from './support/cli.js';
import { recorded } from './support/recorded.js';
import { disguised } from './support/rehearsed.js';
import { scratch, server } from './support/server.js';
import { configOf, folderOf, pairOf, storage } from './support/shards.js';

const SPACE = `local s = box.schema.space.create('s') s:create_index('pk')`;
const causesOf = (report) => findingsOf(report).map(({ cause, severity }) => `${cause} ${severity}`);

function saved(value) {
  const path = join(scratch(), 'report.json');
  writeFileSync(path, JSON.stringify(value));
  return path;
}

describeWithServer('config.yaml', () => {
  it('is a No without the uuids of files that have no names, whatever a rehearsal says', async () => {
    const { path, uuid, setUuid } = configOf(SPACE);
    const report = await audit(path, { servers: [disguised('3.8.0')], rehearse: 'full' });
    expect(findingsOf(report)).toMatchObject([{ cause: 'config-lacks-uuids', blocksStartup: ['3.8.0'] }]);
    expect(findingsOf(report)[0].message).toMatch(new RegExp(`instance_uuid: ${uuid}.*replicaset_uuid: ${setUuid}`));
    expect(runbookOf(report, '3.8.0')).toMatchObject({
      steps: [{ action: 'backup' }, { action: 'configure' }],
      wayBack: [],
    });
  });

  it('is a Yes with them, and a No with those of another', async () => {
    expect(causesOf(await audit(configOf(SPACE, (database) => ({ database })).path))).toEqual([]);
    const swapped = configOf(SPACE, (own) => ({ database: { ...own, instance_uuid: own.replicaset_uuid } }));
    expect(causesOf(await audit(swapped.path))).toEqual(['config-mismatch error']);
  });

  it('gives a rehearsal its limits', async () => {
    const large = (settings) =>
      configOf(`${SPACE} s:insert{1, string.rep('x', 2e6)}`, settings, 'memtx_max_tuple_size = 4e6');
    const options = { servers: [disguised('3.8.0')], rehearse: 'full' };
    const report = await audit(large((database) => ({ database })).path, options);
    expect(findingsOf(report)).toMatchObject([
      { cause: 'config-limit', confirmedBy: [{ said: expect.stringContaining('too large') }] },
    ]);
    expect(
      causesOf(await audit(large((database) => ({ database, memtx: { max_tuple_size: 4e6 } })).path, options)),
    ).toEqual([]);
  });
});

describeWithServer('a replica set', () => {
  it('is warned of a replica with a schema of its own, and stopped once both have gone their ways', async () => {
    const own = `box.schema.space.create('mine')`;
    expect(causesOf(await audit(await pairOf(SPACE, own, '')))).toEqual(['own-schema-changes warning']);
    const report = await audit(await pairOf(SPACE, own, 'box.space.s:insert{1}'));
    expect([causesOf(report), report.upgrade[0].answer]).toEqual([['own-schema-changes error'], 'no']);
  });

  it('is not, for a replica that only lags behind a change', async () => {
    expect(causesOf(await audit(await pairOf(SPACE, '', `box.schema.space.create('new')`)))).toEqual([]);
  });

  it('is told to cure a client that writes wide integers, by the audit, the runbook and a repair', async () => {
    const folder = await pairOf(SPACE, '', 'mp.insert(box.space.s, {mp.u64(5)})');
    const report = await audit(folder, { targets: ['3.8.0'] });
    expect(causesOf(report)).toContain('wide-writer warning');
    const { steps } = runbookOf(report, '3.8.0');
    const cure = steps.findIndex(({ text }) => text.includes('shortest form'));
    expect([cure > 0, cure < steps.findIndex(({ action }) => action === 'restart')]).toEqual([true, true]);
    expect((await repair(join(folder, 'primary'))).notes.join()).toContain('Cure or stop that client');
  });

  it('has its primary named for a repair, and not its replica', async () => {
    const folder = await pairOf(`${SPACE} s:insert{5} mp.insert(s, {mp.u64(5)})`, '', '');
    expect(cli('audit', folder).stdout.match(/^Next: .*/gm)).toEqual([`Next: spacecheck repair ${folder}/primary`]);
    const { status, json } = cli('runbook', folder, '--target', '3.8.0', '--json');
    expect([status, json.steps.map(({ action }) => action)]).toEqual([1, ['backup', 'backup', 'manual', 'manual']]);
  });

  it('goes back from its backups if no downgrade leads to its release, and is warned of a split brain', async () => {
    const folder = await pairOf(`box.schema.space.create('s', {is_sync = true})`, '', '');
    const { steps, wayBack, warnings } = runbookOf(await audit(folder, { targets: ['3.8.0'] }), '3.8.0');
    expect(steps.filter(({ isPointOfNoReturn }) => isPointOfNoReturn)).toMatchObject([
      { instance: join(folder, 'primary'), action: 'restart' },
    ]);
    expect(JSON.stringify(wayBack)).toMatch(/^(?!.*schema\.downgrade).*writes since the backup are lost/);
    expect(warnings.join()).toContain('Split-Brain');
  });

  it('goes back from its backups to 2.10, which does not start on a later snapshot', async () => {
    const own = recorded(
      'downgraded',
      ['2.10.8', SPACE],
      ['3.8.0', `box.schema.upgrade() box.schema.downgrade('2.10.5') box.snapshot()`],
    );
    expect(own.ask('2.10.8', own.data, '')).toMatch(/^FAILED: .*Invalid MsgPack/);
    const report = await audit(await pairOf(SPACE, '', ''), { source: '2.10.8', targets: ['3.8.0'] });
    expect(JSON.stringify(runbookOf(report, '3.8.0').wayBack)).not.toContain('schema.downgrade');
  });

  it('is not known to a runbook when a member is missing', async () => {
    const { status, json } = cli(
      'runbook',
      join(await pairOf(SPACE, '', ''), 'replica'),
      '--target',
      '3.8.0',
      '--json',
    );
    expect([status, json.steps.some(({ lua }) => lua?.includes('schema.upgrade'))]).toEqual([3, false]);
  });
});

describeWithServer("a runbook's Markdown", () => {
  it('keeps names as text', () => {
    const folder = folderOf({ '`a` <b>\n# c': SPACE });
    const { stdout } = cli('runbook', folder, '--target', '3.8.0');
    expect(stdout).toContain(`1. \`\` ${folder}/\`a\` <b> # c \`\`: `);
    expect(stdout).not.toMatch(/^# c/m);
  });
});

describeWithServer('shards', () => {
  it('have a doubled bucket named, as an error only if their files overlap in time', async () => {
    const folder = folderOf({ a: storage('active = {1, 7}'), b: storage('active = {2, 7}') });
    const report = await audit(folder);
    expect(causesOf(report)).toEqual(['doubled-bucket warning', 'doubled-bucket warning']);
    expect(findingsOf(report)[0].message).toContain('bucket 7 active');
    const sinceYesterday = report.instances.map((own) =>
      saved({
        ...report,
        instances: [{ ...own, buckets: { ...own.buckets, since: new Date(Date.now() - 864e5).toISOString() } }],
      }),
    );
    expect(causesOf(cli('report', ...sinceYesterday, '--json').json)).toEqual([
      'doubled-bucket error',
      'doubled-bucket error',
    ]);
  });

  it('raise nothing during a move, and say which are missing', async () => {
    const row = `{1, 3, 'x'}`;
    const folder = folderOf({
      a: storage('active = {1}, sending = {3}', row),
      b: storage('active = {4}, receiving = {3}', row),
    });
    expect(await audit(folder)).toMatchObject({ verdict: 'clean', sharding: { shards: 2, seen: 3, missing: 1 } });
    expect(cli('audit', folder).stdout).toContain('Shards are missing');
  });

  it('have rows of a foreign bucket named, and a definition that differs', async () => {
    const report = await audit(
      folderOf({ a: storage('active = {1}', `{1, 1, 'x'}, {2, 2, 'y'}`), b: storage('active = {2}', '', 'integer') }),
    );
    expect(causesOf(report)).toEqual(['foreign-bucket error', 'shards-differ warning', 'shards-differ warning']);
    expect(findingsOf(report)[0]).toMatchObject({ rowCount: 1, message: expect.stringContaining('bucket 2') });
  });
});

describeWithServer("vshard's own rules", () => {
  const renamed = (lua) => lua.replace(`create_index('bucket_id'`, `create_index('shard'`);
  const upTo = (n) => `active = {${Array.from({ length: n }, (_, i) => i + 1)}}`;
  const longAgo = (report) =>
    saved({
      ...report,
      instances: report.instances.map((own) => ({
        ...own,
        buckets: { ...own.buckets, since: '2020-01-01T00:00:00Z' },
      })),
    });

  it('block a plan after which a space is not sharded, whatever the flags, and allow its cure', async () => {
    const dir = server.make(storage('active = {1}', `{1, 1, 'x'}`));
    const plan = (type, from = dir) =>
      cli('alter', from, `users.bucket_id=${type}`, '--allow-sharding-key', '--json').json;
    expect(['uint16', 'scalar'].map((type) => plan(type).blockers[0].cause)).toEqual([
      'unshards-space',
      'unshards-space',
    ]);
    expect(plan('number').verdict).toBe('safe');
    server.run(dir, `box.space.users:format{} box.space.users.index.bucket_id:alter{parts = {2, 'scalar'}}`);
    expect(causesOf(await audit(dir))).toEqual(['space-not-sharded error']);
    expect(cli('alter', dir, 'users.2=unsigned').status).toBe(0);
  });

  it('take the shard index from the flag or config.yaml, and say so when none is recognised', async () => {
    const lua = renamed(storage('active = {1}', `{1, 2, 'x'}`));
    const dir = server.make(lua);
    expect(cli('audit', dir)).toMatchObject({ status: 3, stdout: expect.stringContaining('--shard-index') });
    for (const change of [['users.id=string', '--cast'], ['users.bucket_id=uint16']])
      expect(cli('alter', dir, ...change, '--json').json.blockers).toMatchObject([
        { remedy: expect.stringContaining('--shard-index') },
      ]);
    for (const shardIndex of ['shard', '1'])
      expect(causesOf(await audit(dir, { shardIndex }))).toEqual(['foreign-bucket error']);
    const { path } = configOf(lua, (database) => ({ database, sharding: { shard_index: 'shard' } }));
    expect(causesOf(await audit(path))).toEqual(['foreign-bucket error']);
  });

  it('keep groups with their own spaces apart', async () => {
    const report = await audit(
      folderOf({ hot: storage(upTo(6)), cold: storage(upTo(2)).replaceAll('users', 'archive') }),
    );
    expect(cli('report', longAgo(report), '--json').json).toMatchObject({
      verdict: 'clean',
      sharding: { groups: 2, seen: 8, missing: 0 },
    });
  });

  it('leave it to the server whether shards with the same spaces are two groups, and remove nothing', async () => {
    const { json } = cli(
      'report',
      longAgo(await audit(folderOf({ cold: storage(upTo(2)), hot: storage(upTo(6)) }))),
      '--json',
    );
    expect([json.verdict, json.upgrade[0].answer]).toEqual(['warnings', 'unknown']);
    expect(findingsOf(json)[0].settledBy).toContain('total_bucket_count == 2');
    expect(JSON.stringify(json)).not.toContain('force_drop');
  });

  it('name a bucket that is doubled within one of two like groups, and ask about each such bucket', async () => {
    const folder = folderOf({ a: storage('active = {3, 5}'), b: storage(upTo(6)), c: storage(upTo(6)) });
    const report = await audit(folder);
    expect(findingsOf(report)[0].message).toContain('buckets 3, 5 active');
    const { settledBy } = findingsOf(report).find((own) => own.settledBy);
    const answers = `box.space._bucket:delete(3) print(${settledBy}) box.space._bucket:delete(5) print(${settledBy})`;
    expect(server.run(join(folder, 'a'), answers)).toMatch(/false\ntrue$/);
  });

  it('stop a script, unchanged, where bucket moves cannot be held off', () => {
    const [dir, script] = [server.make(storage('active = {1}', `{1, 1, 'x'}`)), join(scratch(), 'script.lua')];
    expect(cli('alter', dir, '--unique', 'users.email', '--lua', script).status).toBe(0);
    const run = (word) =>
      server.run(
        dir,
        `print(select(2, pcall(loadfile('${script}')${word}))) print(box.space.users.index.email.unique)`,
      );
    expect(run('')).toMatch(/vshard.storage is not loaded.*nothing was changed.*\nfalse$/s);
    expect(run(`, 'rebalancer-stopped'`)).toMatch(/steps? done\ntrue$/);
  });
});

describeWithServer('the members of a set', () => {
  it('are one replica set, and the one that made its own gets no uuids for config.yaml', async () => {
    const folder = folderOf({ 'var/lib/a': `${SPACE} s:insert{1}`, 'var/lib/b': '' });
    writeFileSync(join(folder, 'config.yaml'), 'groups: {g: {replicasets: {rs: {instances: {a: {}, b: {}}}}}}');
    const { instances } = await audit(folder);
    expect(instances.map(({ findings }) => findings.map(({ cause }) => cause))).toEqual([
      ['config-lacks-uuids'],
      ['other-replica-set'],
    ]);
  });

  it.each([
    [1, 'is_sync = true', []],
    [2, '', []],
    [2, 'is_sync = true', ['quorum-out-of-reach warning']],
  ])('with %i gone from a pair, and a space with {%s}, get %j', async (gone, options, expected) => {
    const ghosts = `for id = 3, ${2 + gone} do box.space._cluster:insert{id, require('uuid').str()} end`;
    const report = await audit(await pairOf(`box.schema.space.create('s', {${options}})`, '', ghosts));
    expect(causesOf(report).filter((own) => own.startsWith('quorum'))).toEqual(expected);
  });
});

describeWithServer('an alter on shards', () => {
  const two = (second = 'bob') =>
    folderOf({
      a: storage('active = {1}', `{1, 1, 'ann'}`),
      b: storage('active = {2}', `{2, 2, '${second}'}`),
      router: '',
    });

  it('does not change a sharding key unless it is told to', () => {
    const folder = two();
    const cast = (...flags) => cli('alter', folder, 'users.id=string', '--cast', '--json', ...flags).json;
    expect(cast().shards.map(({ plan }) => plan.blockers[0].cause)).toEqual(['sharding-key', 'sharding-key']);
    expect(cast('--allow-sharding-key').verdict).toBe('safe');
    expect(cli('alter', folder, 'users.id=integer', '--convert').status).toBe(0);
  });

  it('takes the key from the ddl module where there is one', () => {
    const dir = server.make(`${storage('active = {1}', `{1, 1, '7'}`)}
      box.schema.space.create('_ddl_sharding_key'):create_index('pk', {parts = {1, 'string'}})
      box.space._ddl_sharding_key:insert{'users', {'email'}}`);
    expect(
      ['users.id=string', 'users.email=unsigned'].map((change) => cli('alter', dir, change, '--cast').status),
    ).toEqual([0, 1]);
  });

  it('names a key that two shards share, and writes nothing', () => {
    const [folder, scripts] = [two('ann'), join(scratch(), 'scripts')];
    const { status, json } = cli('alter', folder, '--unique', 'users.email', '--lua', scripts, '--json');
    expect([status, existsSync(scripts)]).toEqual([1, false]);
    expect(json.shards.map(({ plan }) => plan.blockers[0].rows.map(({ primaryKey, key }) => primaryKey + key))).toEqual(
      [['[1]["ann"]'], ['[2]["ann"]']],
    );
    expect(cli('alter', join(folder, 'a'), '--unique', 'users.email').stdout).toContain('on this shard alone');
  });

  it('leaves a router out, and takes several paths', () => {
    const [folder, scripts] = [two(), join(scratch(), 'scripts')];
    expect(cli('alter', folder, '--unique', 'users.email', '--json').json).toMatchObject({
      verdict: 'safe',
      leftOut: [join(folder, 'router')],
    });
    expect(cli('alter', join(folder, 'a'), join(folder, 'b'), 'users.email=scalar', '--lua', scripts).status).toBe(0);
    expect(['a', 'b'].map((name) => existsSync(join(scripts, name, 'migrate.lua')))).toEqual([true, true]);
    expect(cli('alter', folder, 'userss.email=scalar')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('Did you mean "users"'),
    });
  });

  it('shows each shard that loses rows to the quarantine', () => {
    const twins = `${SPACE} s:insert{5} mp.insert(s, {mp.u64(5)})`;
    const { stdout } = cli(
      'repair',
      folderOf({ a: SPACE, b: twins, c: twins }),
      '--keep',
      'first',
      '--out',
      join(scratch(), 'out'),
    );
    expect(stdout.match(/(?<=The removed rows are in .*\/out\/)\w/g)).toEqual(['b', 'c']);
  });
});
